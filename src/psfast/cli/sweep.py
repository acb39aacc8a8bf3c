"""`psfast sweep`: any measure for each combination of laws, loads, sizes and x or p."""

from __future__ import annotations

import argparse
import itertools
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from psfast.arguments import Exact
from psfast.cli import queues
from psfast.cli.output import SIMULATED_DIGITS, Cell, Records, Text, digits_within, exact_cell
from psfast.cli.progress import wiped
from psfast.cli.values import MOST_EXACT, ValueList
from psfast.errors import NotSupportedError
from psfast.extras import import_extra
from psfast.model.family import Family
from psfast.plot.canvas import picture
from psfast.plot.sweep import KINDS, choose_kind
from psfast.sweeps.question import MEASURES

if TYPE_CHECKING:
    from psfast.sweeps.result import Sweep
    from psfast.sweeps.spec import SweepSpec

SUMMARY = "any measure on a large grid, in parallel and resumable"
EPILOG = (
    "--service may be repeated. With --out it prints the number of points of each status, and the "
    "same command resumes a sweep that was stopped."
)

_MAX_PRINTED = 10**6
_MAX_LISTED = 10**7
_OPTIONS = ("method", "rtol", "digits", "regime", "discipline", "rng", "max_runs", "max_seconds")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    queues.add_service(parser, "append")
    queues.add_traffic(parser)
    queues.add_sharing(parser, takes_lists=True)
    add("--x", metavar="LIST", help="the times")
    add("--p", metavar="LIST", help="the probabilities, such as 0.5,0.99")
    add("--measure", choices=MEASURES, help="default: tail with --x, quantile with --p")
    add("--method", help="of inversion or of simulation (default: auto)")
    add("--rtol", type=float, help="relative tolerance (default: the law's, or 0.01 if simulated)")
    add("--digits", type=int, metavar="N", help="prove N significant digits; decimals are exact")
    add("--regime", help="of the asymptotic formula (default: tail)")
    add("--discipline", help="of the decay rate (default: ps)")
    add("--seed", "--rng", dest="rng", type=int, metavar="N", help="of simulation and of --check")
    add("--max-runs", type=float, metavar="N", help="for each simulated point (default: no limit)")
    add("--max-seconds", type=float, metavar="S", help="for each simulated point (default: 30)")
    add("--out", metavar="PATH", help="a .parquet or .csv file, or a directory")
    add("--workers", type=int, default=1, metavar="N", help="on this machine, or -1 for all CPUs")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    add("--chunk", type=int, metavar="N", help="the most points in a chunk (default: by cost)")
    add("--check", type=int, metavar="N", help="compare N random points with the certified path")
    queues.add_plot(parser, "lines, or a heat map over two long lists")
    add("--plot-kind", choices=KINDS, default="auto", help="default: %(default)s")


def compute(arguments: argparse.Namespace) -> Records:
    from psfast.simulation.streams import read_seed
    from psfast.sweeps.check import checkable_laws, read_count
    from psfast.sweeps.run import Execution, run

    spec, unit = _read_spec(arguments)
    _require_printable(math.prod(spec.shape), arguments)
    if arguments.check is not None:
        read_count(arguments.check)
        read_seed(arguments.rng)
        checkable_laws(spec.inputs(), spec.question.column)
    with picture(arguments.plot) as ax:
        if ax is not None:
            choose_kind(
                dict(zip(["service", *spec.axes], spec.shape, strict=True)), arguments.plot_kind
            )
        with _cluster(arguments.scheduler) as client:
            execution = Execution(client, arguments.workers, arguments.chunk, arguments.progress)
            result = run(spec, arguments.out, execution, arguments.rng is None)
        if ax is not None:
            result.plot(ax=ax, unit=unit, kind=arguments.plot_kind)
    if arguments.check is not None:
        print(wiped(f"psfast: {_checked(result, arguments)}"), file=sys.stderr)
    if arguments.out is not None:
        return Records(["status", "points"], list(result.counts.items()))
    return _records(spec, result, arguments.format)


def _require_printable(points: int, arguments: argparse.Namespace) -> None:
    if arguments.out is None and points > _MAX_PRINTED:
        raise ValueError(f"at most {_MAX_PRINTED} rows are printed, got {points}; give --out")


def _read_spec(arguments: argparse.Namespace) -> tuple[SweepSpec, str | None]:
    """With the unit of the sizes."""
    from psfast.sweeps.spec import read_spec, require_few_points, require_few_queues

    is_exact = arguments.digits is not None or arguments.measure == "certified"
    texts = list(dict.fromkeys(arguments.service))
    read = [queues.read_service(text, arguments, exact=is_exact) for text in texts]
    services = {text: service.law for text, service in zip(texts, read, strict=True)}
    listed = queues.read_lists(arguments, ("x", "p"), math.inf, *read)
    points = len(texts) * math.prod(values.count for values in listed.values())
    require_few_points(points)
    _require_printable(points, arguments)
    lists: dict[str, Any] = {}
    for name, values in listed.items():
        if values.count > (most := MOST_EXACT if is_exact else _MAX_LISTED):
            raise ValueError(f"{name} must list at most {most} values, got {values.count}")
        lists[name] = values.read(is_exact)
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    if arguments.check is not None and arguments.measure != "simulated":
        del options["rng"]
    keywords = queues.queue_keywords(arguments, *services.values(), exact=is_exact)
    for name in ("servers", "capacity", "concurrency"):
        if isinstance(text := keywords[name], str):
            counts = ValueList("--" + name, text)
            require_few_queues(counts.count)
            keywords[name] = counts.doubles() if counts.count > 1 else counts.doubles()[0]
    if arguments.job_class is not None:
        labels = [queues.read_class(t, *services.values()) for t in arguments.job_class.split(",")]
        keywords["job_class"] = labels if len(labels) > 1 else labels[0]
    spec = read_spec(services, lists, arguments.measure, options, keywords)
    return spec, queues.unit_of_services(*read)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    with distributed.Client(address, set_as_default=False) as client:
        if not client.nthreads():
            print(wiped(f"psfast: waiting for a worker to join {address}"), file=sys.stderr)
        try:
            yield client
        except distributed.KilledWorker as error:
            raise OSError(f"the cluster at {address} gave up a chunk: {error}") from None


def _checked(result: Sweep, arguments: argparse.Namespace) -> str:
    try:
        points, worst, where = result.check(arguments.check, arguments.rng)
    except NotSupportedError as error:
        return f"warning: nothing was checked: {error}"
    place = ", ".join(f"{name} {label!r}" for name, label in where.items())
    return f"checked {points} points; the worst relative error is {worst:.1e}, at {place}"


def _records(spec: SweepSpec, result: Sweep, form: str) -> Records:
    source = result._source
    labels: list[Any] = [
        list(map(Text, axis.texts))
        if axis.texts
        else [_shown(v, form) for v in axis.given.tolist()]
        for axis in source.axes.values()
    ]
    results = {name: cells.tolist() for name, cells in source.whole.columns.items()}
    results["status"] = source.whole.texts("status").tolist()
    if result.messages:
        results["message"] = list(map(Text, source.whole.texts("message")))
    points = itertools.product(map(Text, source.labels), *labels)
    rows = [(*point, *cells) for point, *cells in zip(points, *results.values(), strict=True)]
    names = ["service", *source.axes, *results]
    return Records(names, rows, [_digits(spec)] * len(names))


def _shown(value: Exact, form: str) -> Cell:
    """In full, since a p next to 1 or an x next to a jump must not look like it."""
    label = exact_cell(value)
    return str(label).removesuffix(".0") if form == "table" else label


def _digits(spec: SweepSpec) -> int:
    """Those that the loosest tolerance covers."""
    from psfast.sweeps.check import tolerance_of

    if spec.question.measure == "simulated":
        return SIMULATED_DIGITS
    default = max(family.rtol for family in spec.families if isinstance(family, Family))
    return digits_within(tolerance_of(spec.question.options, default))
