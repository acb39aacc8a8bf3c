"""The options that describe a queue, which the commands share."""

from __future__ import annotations

import argparse
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from psfast.arguments import nearest_double, read_exact
from psfast.cli import traces
from psfast.cli.laws import parse_law
from psfast.cli.progress import say
from psfast.cli.values import ValueList
from psfast.files.amounts import has_unit, seconds_in, spell_number, spell_rate, spell_time
from psfast.files.units import UNIT_EXAMPLES, find_unit
from psfast.laws.reading import read_law
from psfast.model.methods import MAX_SECONDS
from psfast.queue import Queue
from psfast.slowdown import Slowdown
from psfast.sojourn import Sojourn
from psfast.solvers.table import find_solver

_MAX_RATES = 10**6


@dataclass(frozen=True)
class ListedRates:
    """Each job's rate with 1, 2, ... jobs present. Past the list, the total speed stays."""

    rates: tuple[float, ...]

    def __call__(self, n: int) -> float:
        last = len(self.rates)
        return self.rates[n - 1] if n <= last else self.rates[-1] * last / n


class ServiceOption(NamedTuple):
    """`unit` is that of its sizes, and so of all times."""

    law: Any
    unit: str | None
    is_trace: bool


def add_service(parser: argparse.ArgumentParser, action: str = "store") -> None:
    example = "a law such as 'Erlang(3, 1)' or 'lognorm(1.0)', a file of sizes, or - for stdin"
    parser.add_argument("--service", action=action, required=True, metavar="LAW|FILE", help=example)
    traces.add_trace_options(parser)


def add_traffic(parser: argparse.ArgumentParser) -> None:
    traffic = parser.add_mutually_exclusive_group(required=True)
    traffic.add_argument("--load", metavar="LIST", help="arrival rate times mean size")
    traffic.add_argument(
        "--arrival-rate", metavar="LIST", help="such as 800/s, or per unit of size"
    )
    add_other_arrivals(traffic)
    add_size(parser)


def add_other_arrivals(group: Any) -> None:
    group.add_argument("--interarrival", metavar="LAW", help="the law of the gaps")
    example = "'MMPP(rates, generator)', 'MAP(D0, D1)' or 'Users(count, think)'"
    group.add_argument("--arrivals", metavar="PROCESS", help=example)


def add_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", metavar="LIST", help="the job's own size (default: any job)")
    parser.add_argument("--job-class", metavar="LABEL", help="the job's own class, of a Mixture")


def add_slowdown(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--slowdown", action="store_true", help="of the stay over the job's size")


def add_seed(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", "--rng", type=int, default=0, metavar="N", help="if simulated (default: 0)")
    add(
        "--max-seconds",
        type=float,
        default=MAX_SECONDS,
        metavar="S",
        help="for each simulation (default: %(default)g)",
    )


def add_sharing(parser: argparse.ArgumentParser, *, takes_lists: bool = False) -> None:
    add = parser.add_argument
    count: dict[str, Any] = {"metavar": "LIST"} if takes_lists else {"metavar": "N", "type": int}
    add("--servers", **count, default=1, help="the cores that the jobs share (default: 1)")
    add("--rates", metavar="LIST", help="each job's rate with 1, 2, ... present; then they share")
    add("--capacity", **count, help="an arrival that finds N jobs is lost")
    add("--concurrency", **count, help="at most N jobs are in service, and the rest wait")
    add("--class-weights", metavar="LIST", help="of the classes, such as 4,1 or get=4,put=1")
    add("--patience", metavar="LAW", help="a law, or 'Proportional(theta)' for theta sizes")


def add_plot(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", help=f"also draw {what}; .png, .svg or .pdf")


def read_service(text: str, arguments: argparse.Namespace, *, exact: bool = False) -> ServiceOption:
    if traces.is_trace(text):
        return ServiceOption(*traces.read_trace_file(text, arguments), is_trace=True)
    law = parse_law(text, exact=exact)
    traces.refuse_idle_options(text, arguments)
    if (unit := arguments.trace_unit) is not None and find_unit(unit) is None:
        raise ValueError(f"--unit must be {UNIT_EXAMPLES}, got {unit[:80]!r}")
    return ServiceOption(law, unit, is_trace=False)


def queue_keywords(
    arguments: argparse.Namespace, *services: Any, exact: bool = False
) -> dict[str, Any]:
    """Those of `Queue` beside the service, the load and the arrival rate."""
    laws = {
        name: parse_law(text, exact=exact, option="--" + name)
        for name in ("interarrival", "arrivals", "patience")
        if (text := getattr(arguments, name, None)) is not None
    }
    rates = None
    if arguments.rates is not None:
        listed = ValueList("--rates", arguments.rates)
        if listed.count > _MAX_RATES:
            raise ValueError(f"--rates must list at most {_MAX_RATES} rates, got {listed.count}")
        rates = ListedRates(tuple(listed.doubles().tolist()))
    counts = {name: getattr(arguments, name) for name in ("servers", "capacity", "concurrency")}
    return {**counts, "rates": rates, "weights": _read_weights(arguments, services, exact), **laws}


def _read_weights(arguments: argparse.Namespace, services: tuple[Any, ...], exact: bool) -> Any:
    if arguments.class_weights is None:
        return None
    pairs = [item.rpartition("=") for item in arguments.class_weights.split(",")]
    given = [read_exact("--class-weights", number.strip()) for _, _, number in pairs]
    numbers = [number if exact else nearest_double(number) for number in given]
    if not any(sign for _, sign, _ in pairs):
        return numbers
    labels = [read_class(label.strip(), *services) for label, _, _ in pairs]
    if len(set(labels)) < len(labels):
        raise ValueError(
            f"--class-weights must name each class once, got {arguments.class_weights!r}"
        )
    return dict(zip(labels, numbers, strict=True))


def read_class(text: str | None, *services: Any) -> Any:
    """The label that is spelled so, or else a place."""
    for service in services if text is not None else ():
        classes = read_law("service", service)._classes
        for label in classes.labels if classes else ():
            if str(label) == text:
                return label
    return int(text) if text is not None and text.isdecimal() else text


def tagged(queue: Queue, size: Any, arguments: argparse.Namespace) -> Sojourn | Slowdown:
    """The law that is asked for: the stay or the slowdown, of the job that the options name."""
    law = queue.slowdown if arguments.slowdown else queue.sojourn
    return law(size, job_class=read_class(arguments.job_class, queue._law))


def is_solved(law: Sojourn | Slowdown) -> bool:
    return bool(find_solver(law._solved._family))


def unit_of_services(*services: ServiceOption) -> str | None:
    is_shared = len({find_unit(service.unit) for service in services}) == 1
    return services[0].unit if is_shared else None


def read_lists(
    arguments: argparse.Namespace, last: tuple[str, ...], most: float, *services: ServiceOption
) -> dict[str, ValueList]:
    """Those of the traffic, the size and the `last` options that are given, in that order."""
    unit = unit_of_services(*services)
    if getattr(arguments, "slowdown", False) and _has_units(x := getattr(arguments, "x", "") or ""):
        raise ValueError(f"with --slowdown, --x is a multiple of the job's size, got {x!r}")
    lists = {
        name: ValueList("--" + name.replace("_", "-"), text, unit)
        for name in ("load", "arrival_rate", "size", *last)
        if (text := getattr(arguments, name, None)) is not None
    }
    if math.prod(values.count for values in lists.values()) > most:
        raise ValueError(f"the lists must make at most {most} rows; use the Python API for more")
    if "arrival_rate" in lists and len(services) == 1:
        _note_load(lists["arrival_rate"].largest(), services[0], arguments.arrival_rate)
    return lists


def _has_units(listed: str) -> bool:
    return any(map(has_unit, re.split("[,:]", listed)))


def _note_load(rate: float, service: ServiceOption, typed: str) -> None:
    """A rate in the wrong unit is off a thousandfold, which the load shows."""
    if not (service.unit or service.is_trace) or not 0 < rate < math.inf:
        return
    unit, mean = service.unit, read_law("service", service.law).mean
    note = (
        f"an arrival rate of {spell_rate(rate, unit)} and a mean size of {spell_time(mean, unit)} "
        f"make a load of {spell_number(rate * mean)}"
    )
    if unit is None:
        note += ". The rate is per unit of the sizes; with --unit it may be written as 800/s"
    elif advice := about_a_bare_rate(typed, rate, unit):
        note += f". {advice}"
    say("note", note)


def about_a_bare_rate(typed: str | None, rate: float, unit: str | None) -> str:
    """Empty unless it may have been meant per second, and is not."""
    if typed is None or _has_units(typed) or seconds_in(unit) in (None, 1):
        return ""
    return f"A bare --arrival-rate is per {unit}; for one per second, write {rate:g}/s"
