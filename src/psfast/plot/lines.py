"""Values over named axes, as curves against the axis that varies most."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.plot.canvas import (
    AS_TEXT,
    MOST_CURVES,
    WIDE,
    WORDED,
    finish,
    in_words,
    shortened,
    spans_widely,
    spelled,
)

# A longer curve is thinned, and a shorter one has a dot at each point.
_MOST_POINTS, _MOST_MARKED = 2000, 15


def across(lengths: Mapping[str, int]) -> str:
    """The axis along the bottom: the longest of numbers, or of words if only those vary."""

    def rank(name: str) -> tuple[bool, bool, bool, int]:
        return lengths[name] > 1, name not in WORDED, name != "p", lengths[name]

    longest = max(lengths, key=lengths.__getitem__)
    return longest if lengths[longest] > MOST_CURVES else max(lengths, key=rank)


def curve_count(lengths: Mapping[str, int]) -> int:
    return math.prod(lengths.values()) // max(lengths[across(lengths)], 1)


def require_few_curves(lengths: Mapping[str, int]) -> None:
    if not 0 < (count := curve_count(lengths)) <= MOST_CURVES:
        others = [name for name in lengths if name != across(lengths) and lengths[name] != 1]
        raise ValueError(
            f"{' and '.join(others)} must make 1 to {MOST_CURVES} curves, got {count}; a sweep's "
            "plot() is a heat map of many"
        )


def draw_lines(
    ax: Any,
    axes: Mapping[str, NDArray[Any]],
    values: NDArray[Any],
    y_label: str,
    title: str,
    unit: str | None,
) -> Any:
    """`values` has a dimension for each of the `axes`. The legend names p, and those that vary."""
    lengths = {name: len(labels) for name, labels in axes.items()}
    require_few_curves(lengths)
    bottom = across(lengths)
    places, others = axes[bottom], [name for name in axes if name != bottom]
    rows = np.moveaxis(values, list(axes).index(bottom), -1)
    if is_worded := bottom in WORDED:
        order = np.arange(len(places))
        ax.set_xticks(order, [shortened(str(word)) for word in places], **AS_TEXT)
        ax.tick_params("x", labelrotation=20 if len(places) > 3 else 0)
        ax.set_xlim(-0.5, len(places) - 0.5)
        places = order
    else:
        order = places.argsort()
        order = order[np.isfinite(places[order])]
        order = order[np.linspace(0, order.size - 1, min(order.size, _MOST_POINTS), dtype=int)]
        if _is_geometric(places[order]):
            ax.set_xscale("log")
    style = {"marker": "." if order.size < _MOST_MARKED else ""}
    if is_worded:
        style = {"marker": "o", "linestyle": ""}
    for index in np.ndindex(rows.shape[:-1]):
        named = [
            spelled(name, axes[name][k], unit)
            for name, k in zip(others, index, strict=True)
            if lengths[name] > 1 or name == "p"
        ]
        ax.plot(places[order], rows[index][order], label=shortened(", ".join(named)), **style)
    if spans_widely(values) and not (values < 0).any():
        ax.set_yscale("log", nonpositive="mask")
    return finish(ax, in_words(bottom, unit), y_label, title)


def _is_geometric(places: NDArray[Any]) -> bool:
    """Whether rising points are wide apart, and spread more evenly on a log axis."""
    if places.size < 3 or not 0 < WIDE * places[0] < places[-1]:
        return False
    first, middle, last = places[0], np.median(places), places[-1]
    on_log = math.log(middle / first) / math.log(last / first)
    return bool(abs(on_log - 0.5) < abs((middle - first) / (last - first) - 0.5))
