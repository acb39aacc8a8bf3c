"""What `tail` and `quantile` share: one result for each combination of their lists."""

from __future__ import annotations

import argparse
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import require_probabilities
from psfast.cli import queues
from psfast.cli.output import Results, digits_within, exact_cell
from psfast.cli.values import MOST_EXACT
from psfast.errors import NotSupportedError
from psfast.model.methods import read_workers
from psfast.queue import Queue
from psfast.slowdown import Slowdown
from psfast.sojourn import Sojourn

EPILOG = (
    "A LIST is numbers and START:END:STEP ranges, joined by commas. A range includes its end. A "
    "bare time is in the unit of the sizes, and a bare rate is per that unit. Where the unit is "
    "known, from --unit or from a trace, they may be written 250ms and 800/s."
)

_MAX_ROWS = 10**7


class Points(NamedTuple):
    """`last` is the last of the `columns`, set to broadcast with the models."""

    columns: dict[str, NDArray[Any]]
    law: Sojourn | Slowdown
    last: NDArray[Any]
    unit: str | None


def add_arguments(parser: argparse.ArgumentParser, last: str, meaning: str) -> None:
    add = parser.add_argument
    queues.add_service(parser)
    queues.add_traffic(parser)
    queues.add_sharing(parser)
    queues.add_slowdown(parser)
    add("--" + last, required=True, metavar="LIST", help=meaning)
    add("--method", default="auto", help="auto (the default), talbot, euler or iseger")
    add("--rtol", type=float, help="relative tolerance (default: the law's)")
    add("--workers", type=int, default=1, metavar="N", help="threads, or -1 for all CPUs")
    add("--digits", type=int, metavar="N", help="prove N significant digits; decimals are exact")


def read_points(arguments: argparse.Namespace, last: str) -> Points:
    certified = arguments.digits is not None
    if certified and (arguments.method != "auto" or arguments.rtol is not None):
        raise ValueError("--digits proves its result, and takes no --method or --rtol")
    read_workers(arguments.workers)
    service = queues.read_service(arguments.service, arguments, exact=certified)
    lists = queues.read_lists(arguments, (last,), MOST_EXACT if certified else _MAX_ROWS, service)
    columns = {name: values.read(certified) for name, values in lists.items()}
    axes: dict[str, Any] = dict(zip(columns, np.ix_(*columns.values()), strict=True))
    points, size = axes.pop(last), axes.pop("size", None)
    keywords = queues.queue_keywords(arguments, service.law, exact=certified)
    queue = Queue(service.law, **axes, **keywords)
    return Points(columns, queues.tagged(queue, size, arguments), points, service.unit)


def require_solved(points: Points) -> None:
    if not queues.is_solved(points.law):
        raise NotSupportedError(
            f"no exact method covers this job with {points.law._family.spell_features()}; psfast "
            "simulate takes the same queue, and estimates its tail at any --x"
        )


def grid_results(
    points: Points, arguments: argparse.Namespace, measure: Literal["sf", "quantile"]
) -> Results:
    require_solved(points)
    columns, V, last, _ = points
    inputs: dict[str, Any] = {
        name: [exact_cell(value) for value in cells] if cells.dtype == object else cells.tolist()
        for name, cells in columns.items()
    }
    if arguments.digits is not None:
        if isinstance(V, Slowdown):
            raise NotSupportedError(
                "--digits does not cover --slowdown; ask for the stay of a --size"
            )
        proven = V.certified(arguments.digits)
        if measure == "quantile":
            require_probabilities(last)
        balls = proven.sf(last) if measure == "sf" else proven.isf(1 - last)
        results = np.array([_decimal(ball, arguments.digits) for ball in balls.flat], dtype=object)
        return Results(inputs, measure, results, arguments.digits)
    method, rtol = arguments.method, V._solved._tolerance(arguments.method, arguments.rtol)
    evaluate = V.sf if measure == "sf" else V.ppf
    values = evaluate(last, method=method, rtol=rtol, workers=arguments.workers)
    return Results(inputs, measure, values, digits_within(rtol))


def _decimal(ball: Any, digits: int) -> str:
    """Within one unit in its last place of every point of the ball."""
    if not ball.is_finite():
        return repr(float(ball))
    return str(ball.str(digits, radius=False, more=ball.is_exact()))
