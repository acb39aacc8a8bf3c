"""Axes to draw on, and what all plots share."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from psfast.arguments import Floats
from psfast.extras import import_extra
from psfast.model.family import Family

# As many as Matplotlib has colours by default.
MOST_CURVES = 10
# Values that span more than this factor get a log scale.
WIDE = 30
_LONGEST_LABEL = 60
# Text from a user is neither mathematics nor TeX, whatever it holds.
AS_TEXT = {"parse_math": False, "usetex": False}
# The axes whose labels are not numbers.
WORDED = {"service", "job_class"}
_WORDS = {
    "service": "law of the sizes",
    "load": "load (arrival rate times mean size)",
    "size": "size of the job",
    "x": "time in the system",
    "p": "share of jobs that are done",
    "sf": "share of jobs that take longer",
    "logsf": "log of the share of jobs that take longer",
    "quantile": "quantile of the time in the system",
    "mean": "mean time in the system",
    "slowdown": "slowdown (time in the system over size)",
    "slowdown_quantile": "quantile of the slowdown (time over size)",
}
_TIMES, _RATES = {"x", "size", "quantile", "mean"}, {"arrival_rate", "decay_rate"}


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


@contextmanager
def picture(path: str | None) -> Iterator[Any]:
    """Axes that need no screen and are saved at the end, or None without a path.

    What can be wrong with the path is found first, before any work is done.
    """
    if path is None:
        yield None
        return
    figure = import_extra("matplotlib.figure", "plot").Figure((7, 4.4), layout="constrained")
    # PGF needs TeX, which would also read a user's text as commands.
    kinds = sorted(set(figure.canvas.get_supported_filetypes()) - {"pgf"})
    if os.path.splitext(path)[1][1:].lower() not in kinds:
        raise ValueError(f"--plot must end in one of .{', .'.join(kinds)}, got {path!r}")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"--plot must be in a folder that exists, got {path!r}")
    yield figure.subplots()
    figure.savefig(path, dpi=130)


def spans_widely(values: Floats) -> bool:
    positive = values[(values > 0) & (values < np.inf)]
    return bool(positive.size and WIDE * positive.min() < positive.max())


def shortened(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"


def in_words(name: str, unit: str | None) -> str:
    """The label of an axis."""
    words = _WORDS.get(name, name.replace("_", " "))
    if name in _TIMES:
        return f"{words} ({unit or 'in the unit of the sizes'})"
    return f"{words} (per {unit or 'unit of the sizes'})" if name in _RATES else words


def spelled(name: str, label: Any, unit: str | None) -> str:
    """One value of a parameter, for a legend or a title."""
    if name in WORDED:
        return str(label)
    ending = f" {unit}" if name in _TIMES else f"/{unit}" if name in _RATES else ""
    return f"{name.replace('_', ' ')} {label:.10g}{ending * bool(unit)}"


def curve_labels(
    parameters: dict[str, Floats], shape: tuple[int, ...], unit: str | None
) -> list[str]:
    """One for each element of `shape`, naming the parameters."""
    if not 0 < np.prod(shape) <= MOST_CURVES:
        raise ValueError(
            f"{' and '.join(parameters)} must make 1 to {MOST_CURVES} curves, got "
            f"{np.prod(shape)}; a sweep's plot() is a heat map of many"
        )
    columns = {name: np.broadcast_to(values, shape) for name, values in parameters.items()}
    return [
        ", ".join(spelled(name, column[i], unit) for name, column in columns.items())
        for i in np.ndindex(shape)
    ]


def title_of(family: Family, title: str | None) -> str:
    if title is not None:
        return title
    return ", ".join([family.law._label, *family.sharing.keywords()])


def finish(ax: Any, x_label: str, y_label: str, title: str) -> Any:
    ax.set_xlabel(x_label, **AS_TEXT)
    ax.set_ylabel(y_label, **AS_TEXT)
    ax.set_title(shortened(title), **AS_TEXT)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small").get_texts():
            text.set(**AS_TEXT)
    return ax
