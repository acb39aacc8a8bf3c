"""`psfast tail`: P(V > x) for each combination of load, size and x."""

from __future__ import annotations

import argparse

from psfast.cli import grid, queues
from psfast.cli.output import Results
from psfast.plot.canvas import picture
from psfast.sojourn import Sojourn

SUMMARY = "the probability that a job takes longer than x"
EPILOG = grid.EPILOG

_OVERLAYS = ("asymptote", "bound", "simulation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid.add_arguments(parser, "x", "the times")
    queues.add_plot(parser, "the tail over the range of x")
    parser.add_argument("--plot-with", metavar="NAMES", help="any of " + ", ".join(_OVERLAYS))


def compute(arguments: argparse.Namespace) -> Results:
    overlays = [name.strip() for name in (arguments.plot_with or "").split(",") if name]
    if not set(overlays) <= set(_OVERLAYS if arguments.plot else ()):
        raise ValueError(
            f"--plot-with must come with --plot, and be among {', '.join(_OVERLAYS)}, got "
            f"{arguments.plot_with!r}"
        )
    with picture(arguments.plot) as ax:
        points = grid.read_points(arguments, "x")
        grid.require_solved(points)
        if ax is not None:
            if not isinstance(points.law, Sojourn):
                raise ValueError("--plot draws the tail of the stay, and takes no --slowdown")
            chosen = dict.fromkeys(overlays, True)
            points.law.plot(points.last, ax=ax, title=arguments.service, unit=points.unit, **chosen)
        return grid.grid_results(points, arguments, "sf")
