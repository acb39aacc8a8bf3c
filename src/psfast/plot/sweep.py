"""A sweep as lines, or as a heat map where two axes are long."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import nearest_double, read_exact
from psfast.plot.canvas import (
    AS_TEXT,
    MOST_CURVES,
    WORDED,
    axes_or_new,
    in_words,
    shortened,
    spans_widely,
    spelled,
)
from psfast.plot.lines import across, curve_count, draw_lines, require_few_curves

KINDS = "auto", "lines", "heat map"
_OF_A_SLOWDOWN = {"x": "slowdown", "quantile": "slowdown_quantile", "mean": "mean_slowdown"}
# Along one side of a heat map: about as many cells as it has pixels, and as many labels as fit.
_MOST_CELLS, _MOST_TICKS = 600, 20
# Steps count as even within this ratio, so one label may be missing from a range.
_EVEN = 2.1


def choose_kind(lengths: Mapping[str, int], kind: str) -> str:
    """It is an error if that kind cannot show axes of these lengths."""
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, got {kind!r}")
    if kind == "lines" or (kind == "auto" and curve_count(lengths) <= MOST_CURVES):
        require_few_curves(lengths)
        return "lines"
    _shown_axes(lengths)
    return "heat map"


def _shown_axes(lengths: Mapping[str, int]) -> list[str]:
    """The names of the two axes of a heat map: those that vary, then the last ones."""
    varying = [name for name, length in lengths.items() if length > 1]
    if len(varying) > 2:
        raise ValueError(
            f"a heat map has two axes, but {', '.join(varying)} all vary; give the others one value"
        )
    chosen = [*varying, *(name for name in reversed(list(lengths)) if name not in varying)][:2]
    if len(chosen) < 2:
        raise ValueError("a heat map needs an axis beside the service, such as load")
    return [name for name in lengths if name in chosen]


def plot_sweep(
    axes: dict[str, NDArray[Any]],
    values: NDArray[Any],
    column: str,
    fixed: Mapping[str, Any],
    ax: Any,
    title: str | None,
    unit: str | None,
    kind: str,
    is_slowdown: bool,
) -> Any:
    picks = {name: np.arange(len(labels)) for name, labels in axes.items()}
    for name, label in fixed.items():
        if name not in axes:
            raise ValueError(f"the axes are {', '.join(axes)}, got {name}")
        picks[name] = _position(name, axes[name], label)
    if is_slowdown:
        column = _OF_A_SLOWDOWN.get(column, column)
        axes = {_OF_A_SLOWDOWN.get(name, name): labels for name, labels in axes.items()}
        picks = dict(zip(axes, picks.values(), strict=True))
    lengths = {name: len(pick) for name, pick in picks.items()}
    is_lines = choose_kind(lengths, kind) == "lines"
    shown = [across(lengths), "p"] if is_lines else _shown_axes(lengths)
    if title is None:
        single = [name for name in axes if lengths[name] == 1 and name not in shown]
        title = ", ".join(spelled(name, axes[name][picks[name][0]], unit) for name in single)
    if not is_lines:
        return _heat_map(ax, axes, values, picks, in_words(column, unit), title, unit)
    picked = {name: axes[name][pick] for name, pick in picks.items()}
    cells = values[np.ix_(*picks.values())] if fixed else values
    return draw_lines(axes_or_new(ax), picked, cells, in_words(column, unit), title, unit)


def _heat_map(
    ax: Any,
    axes: dict[str, NDArray[Any]],
    values: NDArray[Any],
    picks: dict[str, NDArray[Any]],
    meaning: str,
    title: str,
    unit: str | None,
) -> Any:
    rows, columns = _shown_axes({name: len(pick) for name, pick in picks.items()})
    for name in {rows, columns} - WORDED:
        # Rising, and thinned to what a picture can show.
        order = picks[name][np.unique(axes[name][picks[name]], return_index=True)[1]]
        order = order[np.isfinite(axes[name][order])]
        if not order.size:
            raise ValueError(f"{name} must have a finite value to be plotted")
        picks[name] = order[np.linspace(0, order.size - 1, min(order.size, _MOST_CELLS), dtype=int)]
    cells = values[np.ix_(*picks.values())].reshape(len(picks[rows]), len(picks[columns]))
    is_wide = spans_widely(cells)

    ax = axes_or_new(ax)
    edges = [
        _lay_out(ax, side, name, axes[name][picks[name]])
        for side, name in zip("xy", (columns, rows), strict=True)
    ]
    shown = np.ma.masked_where(~np.isfinite(cells) | (is_wide & (cells <= 0)), cells)
    mesh = ax.pcolormesh(*edges, shown, norm="log" if is_wide else None, rasterized=True)
    ax.set_facecolor("lightgrey")
    ax.figure.colorbar(mesh, ax=ax).set_label(meaning, **AS_TEXT)
    ax.set_xlabel(in_words(columns, unit), **AS_TEXT)
    ax.set_ylabel(in_words(rows, unit), **AS_TEXT)
    ax.set_title(shortened(title), **AS_TEXT)
    return ax


def _position(name: str, labels: NDArray[Any], label: Any) -> NDArray[np.intp]:
    if name in WORDED:
        is_match = labels == str(label)
    else:
        is_match = np.isclose(labels, nearest_double(read_exact(name, label)), 1e-12, 0)
    if not is_match.any():
        raise ValueError(f"{name} must be one of the sweep's labels, got {label!r}")
    return np.flatnonzero(is_match)[:1]


def _lay_out(ax: Any, side: str, name: str, labels: NDArray[Any]) -> NDArray[Any]:
    """Sets up one side of the picture, and gives the edges of its cells."""
    is_spaced = name not in WORDED and labels.size > 2
    if is_spaced and labels[0] > 0 and _is_even(np.log(labels)) and not _is_even(labels):
        ax.set(**{side + "scale": "log"})
        return np.asarray(np.exp(_edges(np.log(labels))))
    if is_spaced and (labels.size > _MOST_TICKS or _is_even(labels)):
        return _edges(labels)
    ticks = range(0, labels.size, -(-labels.size // _MOST_TICKS))
    texts = [shortened(labels[k]) if name in WORDED else f"{labels[k]:.10g}" for k in ticks]
    getattr(ax, f"set_{side}ticks")(ticks, texts, **AS_TEXT)
    return np.arange(-0.5, labels.size)


def _is_even(points: NDArray[Any]) -> bool:
    steps = np.diff(points)
    return bool(steps.max() < _EVEN * steps.min())


def _edges(points: NDArray[Any]) -> NDArray[Any]:
    middles = (points[1:] + points[:-1]) / 2
    return np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
