"""`psfast capacity`: the most traffic, or the fewest servers, that meet a deadline."""

from __future__ import annotations

import argparse
import itertools
import math
from decimal import ROUND_DOWN, ROUND_UP, Context
from typing import Any

import numpy as np

from psfast.capacity import max_load, min_servers
from psfast.cli import grid, queues
from psfast.cli.output import INPUT_DIGITS, Records, exact_cell
from psfast.cli.progress import say
from psfast.errors import EstimateWarning, NotSupportedError, collected, warn
from psfast.files.amounts import seconds_in, spell_rate
from psfast.laws.base import Law
from psfast.laws.reading import read_law
from psfast.model.arrivals import Users
from psfast.plot.canvas import picture
from psfast.queue import Queue

SUMMARY = "the largest load, or the fewest servers, at which a share p meets a deadline"
EPILOG = grid.EPILOG

_MAX_ROWS = 10**4
_PLOTTED_LOADS = 16
# Of a result in a table: one that is simulated, and the most accurate.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    queues.add_service(parser)
    add("--deadline", required=True, metavar="LIST", help="the longest acceptable time")
    add("--p", required=True, metavar="LIST", help="the share of jobs that must meet it")
    queues.add_size(parser)
    traffic = parser.add_mutually_exclusive_group()
    traffic.add_argument("--arrival-rate", metavar="LIST", help="find the fewest servers instead")
    queues.add_other_arrivals(traffic)
    add(
        "--find",
        choices=("load", "servers"),
        help="default: servers with --arrival-rate, else load",
    )
    queues.add_seed(parser)
    queues.add_sharing(parser)
    queues.add_plot(parser, "the quantile against the load, with the deadline")


def compute(arguments: argparse.Namespace) -> Records:
    service = queues.read_service(arguments.service, arguments)
    lists = queues.read_lists(arguments, ("deadline", "p"), _MAX_ROWS, service)
    columns = {name: values.doubles() for name, values in lists.items()}
    is_single = all(column.size == 1 for column in columns.values())
    finds_servers = arguments.find == "servers" or "arrival_rate" in columns
    if arguments.find == "load" and finds_servers:
        raise ValueError("--find load looks for the traffic, and takes no --arrival-rate")
    if arguments.plot is not None and (not is_single or finds_servers):
        raise ValueError("--plot takes one deadline, p and size, and no --arrival-rate")
    if finds_servers and (arguments.servers != 1 or arguments.rates is not None):
        raise ValueError("--arrival-rate looks for the servers, and takes no --servers or --rates")
    exact = {**columns, "p": np.array(lists["p"].exact(), dtype=object)}
    spread = [column[0] for column in exact.values()] if is_single else np.ix_(*exact.values())
    given: dict[str, Any] = dict(zip(columns, spread, strict=True))
    given["probability"] = given.pop("p")

    with picture(arguments.plot) as ax:
        law = read_law("service", service.law)
        sharing = queues.queue_keywords(arguments, law)
        given["job_class"] = queues.read_class(arguments.job_class, law)
        effort = {
            "rng": arguments.seed,
            "max_seconds": arguments.max_seconds,
            "progress": arguments.progress,
        }
        with collected() as heard:
            if finds_servers:
                results = _servers(law, given | effort, sharing)
            else:
                load = max_load(law, **given, **effort, **sharing)
                results = {"load": load, "arrival_rate": load / law.mean}
        # Both searches for servers tell of an impossible deadline.
        for warning in {str(warning): warning for warning in heard}.values():
            warn(warning)
        if ax is not None:
            _draw(ax, law, float(load), given, sharing, arguments.service, service.unit)
    if isinstance(users := sharing.get("arrivals"), Users) and not finds_servers:
        results = {"load": load, "think": users.count * law.mean / load}
    if service.unit and "arrival_rate" in results:
        _note_rate(
            _rounded(results["arrival_rate"], _FEWEST_DIGITS, "arrival_rate")[0], service.unit
        )
    is_simulated = any(isinstance(warning, EstimateWarning) for warning in heard)
    # A load is within ten times the tolerance of the tail.
    digits = (
        _FEWEST_DIGITS if is_simulated else min(round(-math.log10(law._rtol)) - 1, _MOST_DIGITS)
    )
    if arguments.format == "table" and "load" in results:
        results = {name: _rounded(values, digits, name) for name, values in results.items()}
    cells = {**columns, "p": np.frompyfunc(exact_cell, 1, 1)(exact["p"])}
    inputs = itertools.product(*(column.tolist() for column in cells.values()))
    outputs = zip(*(np.ravel(column).tolist() for column in results.values()), strict=True)
    rows = [[*left, *right] for left, right in zip(inputs, outputs, strict=True)]
    return Records(
        [*columns, *results], rows, [INPUT_DIGITS] * len(columns) + [digits] * len(results)
    )


def _note_rate(rate: float, unit: str) -> None:
    if seconds_in(unit) not in (None, 1) and 0 < rate < math.inf:
        say("note", f"arrival_rate is per {unit}, so {rate:.3g} is {spell_rate(rate, unit)}")


def _rounded(limits: Any, digits: int, name: str) -> list[float]:
    """To the safe side, or a limit would miss the deadline and 0.9996 become 1."""
    context = Context(prec=digits, rounding=ROUND_UP if name == "think" else ROUND_DOWN)
    return [float(context.create_decimal(repr(limit))) for limit in np.ravel(limits).tolist()]


def _servers(law: Law, given: dict[str, Any], sharing: dict[str, Any]) -> dict[str, Any]:
    given = given | {
        key: value for key, value in sharing.items() if key not in ("servers", "rates")
    }
    pooled = min_servers(law, **given)
    separate = np.full(np.shape(pooled), None)
    if "arrival_rate" in given:
        separate = min_servers(law, **given, pooled=False)
    as_count = np.frompyfunc(lambda n: int(n) if n and math.isfinite(n) else n, 1, 1)
    return {"servers": as_count(pooled), "separate_servers": as_count(separate)}


def _draw(
    ax: Any,
    law: Law,
    load: float,
    given: dict[str, Any],
    sharing: dict[str, Any],
    title: str,
    unit: str | None,
) -> None:
    """A little past the answer, or half-way from it to where the queue is unstable."""
    job = {"size": given.get("size"), "job_class": given["job_class"]}
    is_poisson = not sharing.keys() & {"interarrival", "arrivals"}
    if not (
        is_poisson and queues.is_solved((idle := Queue(law, load=0, **sharing)).sojourn(**job))
    ):
        raise NotSupportedError("--plot needs Poisson arrivals and a queue with an exact method")
    limit = idle._sharing.load_limit
    top = min(2 * load, (load + limit) / 2) if 0 < load < math.inf else sharing["servers"] / 2
    if sharing["rates"] is not None and sharing["capacity"] is None:
        top = load or top
    steps = np.linspace(0, 1, _PLOTTED_LOADS)
    # Closer together toward the top, where the curve bends.
    loads = np.union1d(top * steps * (2 - steps), [min(load, top)])
    ax.axhline(given["deadline"], color="grey", ls="--", lw=1, label="deadline")
    if load < math.inf:
        ax.axvline(load, color="grey", ls=":", label=f"largest load, {load:.4g}")
    V = Queue(law, load=loads, **sharing).sojourn(**job)
    V.plot_quantiles(given["probability"], ax=ax, title=title, unit=unit)
