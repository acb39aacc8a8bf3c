"""`psfast quantile`: the time within which a share p of the jobs is done."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from psfast.cli import grid, queues
from psfast.cli.output import Table
from psfast.plot.canvas import curve_labels, picture
from psfast.plot.quantiles import draw_quantiles

SUMMARY = "the least x with P(V <= x) >= p"
EPILOG = grid.EPILOG


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid.add_arguments(parser, "p", "the probabilities, such as 0.5,0.99")
    queues.add_plot(parser, "the quantiles against the load")


def compute(arguments: argparse.Namespace) -> Table:
    with picture(arguments.plot) as ax:
        points = grid.read_points(arguments, "p")
        traffic, *others = points.columns
        if ax is not None:
            axes: Any = np.ix_(*(points.columns[name].astype(float) for name in others))
            shape = np.broadcast(*axes).shape
            labels = curve_labels(dict(zip(others, axes, strict=True)), shape)
        table = grid.tabulate(points, arguments, "quantile")
        if ax is not None:
            loads = points.columns[traffic].astype(float)
            rows = table.results.astype(float).reshape(loads.size, -1).T
            draw_quantiles(ax, traffic, loads, rows, labels, arguments.service)
    return table
