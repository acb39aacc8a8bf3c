"""`psfast tail`: P(V > x) for each combination of load, size and x."""

from __future__ import annotations

import argparse
import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np

from psfast.cli import queues
from psfast.cli.output import Cell, Table
from psfast.model.numbers import Exact, nearest_double
from psfast.queue import Queue
from psfast.solvers.grid import read_workers

SUMMARY = "the probability that a job takes longer than x"
EPILOG = "A LIST is numbers and START:END:STEP ranges, joined by commas. A range includes its end."

_MAX_ROWS = 10**7
_MAX_CERTIFIED_ROWS = 10**5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    queues.add_service(parser)
    queues.add_traffic(parser)
    queues.add_sharing(parser)
    add("--x", required=True, metavar="LIST", help="the times")
    add("--method", default="auto", help="auto (the default), talbot or euler")
    add("--rtol", type=float, help="relative tolerance (default: 1e-12, or 1e-8 with a method)")
    add("--workers", type=int, default=1, metavar="N", help="threads, or -1 for all CPUs")
    add("--digits", type=int, metavar="N", help="prove N significant digits; decimals are exact")


def compute(arguments: argparse.Namespace) -> Table:
    certified = arguments.digits is not None
    if certified and (arguments.method != "auto" or arguments.rtol is not None):
        raise ValueError("--digits proves its result, and takes no --method or --rtol")
    workers = read_workers(arguments.workers)
    lists = queues.read_lists(arguments, "x", _MAX_CERTIFIED_ROWS if certified else _MAX_ROWS)
    columns = {
        name: np.array(values.exact(), dtype=object) if certified else values.doubles()
        for name, values in lists.items()
    }
    axes: dict[str, Any] = dict(zip(columns, np.ix_(*columns.values()), strict=True))
    x, size = axes.pop("x"), axes.pop("size", None)
    service = queues.read_service(arguments.service, arguments, exact=certified)
    sojourn = Queue(service, **axes, **queues.read_sharing(arguments)).sojourn(size)
    if certified:
        balls = sojourn.certified(arguments.digits).sf(x)
        results = np.array([_decimal(ball, arguments.digits) for ball in balls.flat], dtype=object)
        inputs = {name: [_label(value) for value in cells] for name, cells in columns.items()}
        return Table(dict(inputs), "sf", results, arguments.digits)
    method, rtol = arguments.method, sojourn._tolerance(arguments.method, arguments.rtol)
    values = sojourn.sf(x, method=method, rtol=rtol, workers=workers)
    digits = max(1, math.floor(-math.log10(rtol) + 1e-9))
    return Table({name: cells.tolist() for name, cells in columns.items()}, "sf", values, digits)


def _label(value: Exact) -> Cell:
    """A double if its shortest decimal is the value, else the exact text."""
    double = nearest_double(value)
    if isinstance(value, float) or (math.isfinite(double) and Fraction(repr(double)) == value):
        return double
    with localcontext(Context(prec=4 * len(str(value)))):
        decimal = Decimal(value.numerator) / value.denominator
    return str(decimal if decimal == value else value)


def _decimal(ball: Any, digits: int) -> str:
    """Within one unit in its last place of every point of the ball."""
    return str(ball.str(digits, radius=False, more=ball.is_exact()))
