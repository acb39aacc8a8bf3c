"""`psfast quantile`: the time within which a share p of the jobs is done."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

from psfast.cli import grid, queues
from psfast.cli.output import INPUT_DIGITS, Records, Results, exact_cell
from psfast.cli.progress import say
from psfast.plot.canvas import picture
from psfast.plot.lines import require_few_curves
from psfast.plot.quantiles import draw_quantiles, with_fixed

SUMMARY = "percentiles of the latency, such as the p99"
EPILOG = grid.EPILOG

# As in `Sojourn.simulated`.
_SIMULATED_RTOL = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid.add_arguments(parser, "p", "the probabilities, such as 0.5,0.99 or 99%%")
    queues.add_seed(parser)
    queues.add_plot(parser, "the quantiles against the list that varies")


def compute(arguments: argparse.Namespace) -> Results | Records:
    with picture(arguments.plot) as ax:
        points = grid.read_points(arguments, "p")
        if ax is not None:
            axes = {name: labels.astype(float) for name, labels in points.columns.items()}
            require_few_curves({name: labels.size for name, labels in axes.items()})
        table: Results | Records
        if queues.is_solved(points.law) or arguments.digits is not None:
            table = grid.grid_results(points, arguments, "quantile")
            found = table.results
        else:
            table, found = _simulated(points, arguments)
        if ax is not None:
            what = "slowdown_quantile" if arguments.slowdown else "quantile"
            title = with_fixed(arguments.service, axes, points.unit)
            draw_quantiles(ax, axes, found.astype(float), what, title, points.unit)
    return table


def _simulated(points: grid.Points, arguments: argparse.Namespace) -> tuple[Records, Any]:
    """Also the quantiles alone."""
    if arguments.method != "auto":
        raise ValueError("this queue has to be simulated, and takes no --method")
    view = points.law.simulated(
        _SIMULATED_RTOL if arguments.rtol is None else arguments.rtol,
        arguments.seed,
        max_seconds=arguments.max_seconds,
        workers=arguments.workers,
        progress=arguments.progress,
    )
    found = view.ppf(points.last)
    note = "no exact method covers this queue, so the quantiles are simulated, with 95% intervals"
    say("note", note)
    inputs = itertools.product(*(map(exact_cell, c.tolist()) for c in points.columns.values()))
    outputs = zip(found.value.flat, found.low.flat, found.high.flat, strict=True)
    rows: list[Any] = [
        [*left, *right, "simulated"] for left, right in zip(inputs, outputs, strict=True)
    ]
    names = [*points.columns, "quantile", "low", "high", "method"]
    return Records(names, rows, [INPUT_DIGITS] * len(points.columns) + [4] * 4), found.value
