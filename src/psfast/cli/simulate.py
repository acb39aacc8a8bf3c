"""`psfast simulate`: estimates for any queue, from one long path or from runs of a tagged job."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from psfast.cli import queues
from psfast.cli.output import INPUT_DIGITS, SIMULATED_DIGITS, Cell, Records
from psfast.cli.progress import say
from psfast.queue import Queue

if TYPE_CHECKING:
    from psfast.simulation.estimate import Estimate

SUMMARY = "estimates by simulation, for any queue"
EPILOG = (
    "With --jobs, one path of that many arrivals gives sf, mean, blocking and reneging. Without "
    "it, each value runs until it meets --rtol, and rare events are tilted."
)

_MAX_ROWS = 10**4
# The columns of an `Estimate` after its value.
_SPREAD = "stderr", "low", "high", "runs"
# The measures that take an x, that are of a stay, that take its size, and that a path has.
_OF_X = ("sf", "logsf", "cdf", "asymptote")
_OF_A_STAY = ("sf", "logsf", "cdf", "mean")
_OF_SIZE = (*_OF_A_STAY, "reneging")
_OF_A_PATH = ("sf", "mean", "blocking", "reneging")
_MEASURES = (*_OF_SIZE, "blocking", "mean-jobs", "reduced-rate", "asymptote", "exponent")
# With their places in `AdmissionLimits`.
_LIMITS = {"finish-capacity": 0, "safe-capacity": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    queues.add_service(parser)
    queues.add_traffic(parser)
    queues.add_slowdown(parser)
    queues.add_sharing(parser)
    add("--x", metavar="LIST", help="the times")
    add("--measure", metavar="NAMES", help="of " + ", ".join([*_MEASURES, *_LIMITS]))
    add("--jobs", type=float, metavar="N", help="simulate one path of N arrivals")
    add("--method", help="auto (the default), twisted or plain")
    add("--rtol", type=float, help="the standard error over the value (default: 0.01)")
    add("--max-runs", type=float, metavar="N", help="for each value (default: no limit)")
    add("--max-seconds", type=float, metavar="S", help="for each value (default: 30)")
    add("--seed", "--rng", type=int, metavar="N", help="the same seed gives the same result")
    add("--workers", type=int, default=1, metavar="N", help="threads, or -1 for all CPUs")


def compute(arguments: argparse.Namespace) -> Records:
    measures = _read_measures(arguments)
    source = queues.read_service(arguments.service, arguments)
    service, lists = source.law, queues.read_lists(arguments, ("x",), _MAX_ROWS, source)
    columns = {name: values.doubles().tolist() for name, values in lists.items()}
    options = queues.queue_keywords(arguments, service)
    traffic = [name for name in ("load", "arrival_rate") if name in columns]
    given: list[dict[str, Any]] = [
        {name: value} for name in traffic for value in columns[name]
    ] or [{}]
    models = [Queue(service, **options, **arrivals) for arrivals in given]
    questions = [
        (measure, size, x)
        for measure in measures
        for size, x in itertools.product(
            columns.get("size", [None]) if measure in _OF_SIZE else [None],
            columns["x"] if measure in _OF_X else [None],
        )
    ]

    rows: list[list[Cell | None]] = []
    step = len(questions) if arguments.jobs is not None else 1

    def progress(share: float) -> None:
        arguments.progress((len(rows) + share * step) / (len(models) * len(questions)))

    for queue, arrivals in zip(models, given, strict=True):
        answer = _by_runs if arguments.jobs is None else _by_path
        found = answer(queue, questions, arguments, progress)
        for (measure, size, x), estimate in zip(questions, found, strict=True):
            inputs = {**arrivals, "size": size, "x": x}
            label = [measure] if len(measures) > 1 else []
            spread = estimate if isinstance(estimate, tuple) else (estimate, *[None] * len(_SPREAD))
            rows.append([*(inputs[name] for name in columns), *label, *spread])
    labels = ["measure", "value"] if len(measures) > 1 else measures
    digits = [INPUT_DIGITS] * len(columns) + [SIMULATED_DIGITS] * (len(labels) + len(_SPREAD))
    return Records([*columns, *labels, *_SPREAD], rows, digits)


def _read_measures(arguments: argparse.Namespace) -> list[str]:
    has_path = arguments.jobs is not None
    if arguments.measure is not None:
        measures = [name.strip() for name in arguments.measure.split(",")]
    elif arguments.x is not None:
        measures = ["sf"]
    else:
        measures = ["mean"] + ["blocking"] * (has_path and arguments.capacity is not None)
        measures += ["reneging"] * (arguments.patience is not None)
    offered = _OF_A_PATH if has_path else (*_MEASURES, *_LIMITS)
    if unknown := [name for name in measures if name not in offered]:
        raise ValueError(f"--measure must be among {', '.join(offered)}, got {unknown[0]!r}")
    if any(name in _OF_X for name in measures) != (arguments.x is not None):
        raise ValueError(f"--x must be given for the measures {', '.join(_OF_X)}, and only then")
    if arguments.size is not None and not has_path and not set(measures) & set(_OF_SIZE):
        raise ValueError(f"--size is only for the measures {', '.join(_OF_SIZE)}")
    if (arguments.slowdown or arguments.job_class is not None) and set(measures) - set(_OF_A_STAY):
        raise ValueError(f"--job-class and --slowdown are for the measures {', '.join(_OF_A_STAY)}")
    for name in ("size", "job_class", "slowdown", "method", "rtol", "max_runs", "max_seconds"):
        if has_path and (value := getattr(arguments, name)) is not None and value is not False:
            raise ValueError(f"--jobs runs one plain path, and takes no --{name.replace('_', '-')}")
    return measures


def _by_path(
    queue: Queue,
    questions: list[tuple[str, Any, Any]],
    arguments: argparse.Namespace,
    progress: Callable[[float], None],
) -> Iterator[Estimate]:
    times = [x for _, _, x in questions if x is not None]
    seed, workers = arguments.seed, arguments.workers
    path = queue.simulate(
        arguments.jobs, rng=seed, keep=False, x=times, workers=workers, progress=progress
    )
    if path.warm_up:
        note = f"the steady state is not known, so {path.warm_up} jobs ran first as a warm-up"
        say("note", note)
    for measure, _, x in questions:
        if measure == "sf":
            yield path.sf(x)
        else:
            yield getattr(path, measure if measure == "mean" else measure + "_probability")()


def _by_runs(
    queue: Queue,
    questions: list[tuple[str, Any, Any]],
    arguments: argparse.Namespace,
    progress: Callable[[float], None],
) -> Iterator[Any]:
    effort = {"rng": arguments.seed, "workers": arguments.workers, "progress": progress}
    for name in ("rtol", "max_runs", "max_seconds"):
        if (value := getattr(arguments, name)) is not None:
            effort[name] = value
    limits = queue.admission_limits(**effort) if any(q[0] in _LIMITS for q in questions) else ()
    for measure, size, x in questions:
        if measure in _LIMITS:
            yield limits[_LIMITS[measure]]
        elif measure == "reneging":
            yield queue.reneging_probability(size, **effort)
        elif measure == "reduced-rate":
            yield queue.reduced_rate(**effort)
        elif measure == "exponent":
            yield queue.reneging_exponent(**effort)
        elif measure == "blocking":
            yield queue.blocking_probability()
        elif measure == "mean-jobs":
            yield queue.occupancy().mean()
        elif measure == "asymptote":
            yield queue.sojourn().asymptotic().sf(x)
        else:
            law = queues.tagged(queue, size, arguments)
            view = law.simulated(method=arguments.method or "auto", **effort)
            yield view.mean() if measure == "mean" else getattr(view, measure)(x)
