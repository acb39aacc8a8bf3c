"""`plan`: reads the input and the question, and puts the answers together."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from psfast.arguments import Exact, Scalar, nearest_double, read_exact, read_integer
from psfast.errors import collected, warn
from psfast.files.amounts import read_rate, read_time
from psfast.files.log import Log
from psfast.files.log_reader import read_log, read_sizes_by_class
from psfast.files.options import Options
from psfast.files.traces import read_and_describe
from psfast.laws.base import Law
from psfast.laws.reading import read_law
from psfast.model.sharing import MOST_JOBS
from psfast.planning.forecasts import Poisson, Replayed, Scenario, forecast_all
from psfast.planning.judgement import choose_basis, doubts, requests_needed
from psfast.planning.replays import Objective, Replays
from psfast.planning.resampling import Blocks
from psfast.planning.result import CapacityPlan, JobClass
from psfast.planning.workload import Jobs, Workload
from psfast.progress import Progress, guessed_share, part_of, reporting
from psfast.queue import Queue
from psfast.simulation.streams import Rng, read_seed

_ONLY_WITH_TIME = "latency", "time_marks", "time_unit"
# The loads that are planned for, now and at the asked traffic.
_LEAST_LOAD, _MOST_LOAD = 1e-12, 1e6
# About as many replays as a forecast takes.
_USUAL_RUNS = 12
# About the share of the work that is the reading of a log.
_READING = 0.25


def plan(
    source: Any,
    *,
    deadline: Scalar,
    p: Scalar = "99%",
    traffic: Scalar = 1,
    servers: int | None = None,
    arrival_rate: Scalar | None = None,
    unit: str | None = None,
    rng: Rng = 0,
    progress: Progress | bool | None = None,
    **reading: Any,
) -> CapacityPlan:
    """Find the most traffic, and the fewest cores, that meet a deadline.

    Parameters
    ----------
    source : path, file, DataFrame, Arrow table, Log or law
        With the keyword `time` it is read by `read_log`, and otherwise by `read_trace`.
    deadline : float or str
        The longest acceptable latency, such as "250ms". A bare number is in `unit`.
    p : float or str
        The share of requests that must meet it, such as 0.99 or "99%".
    traffic : float
        The multiple of today's traffic to plan for.
    servers : int, optional
        The cores that the requests share today. By default 1, or those of a `Log`.
    arrival_rate : float or str, optional
        Today's traffic, such as "800/s", if there are no timestamps. A bare number is per `unit`.
    unit : str, optional
        The unit of the sizes or latencies, and of the result.
    rng : optional
        The seed of the resamples and of the Poisson path.
    progress : bool or callable, optional
        True shows a bar. A function is called with the share that is done.
    **reading
        The keywords of `read_log`, such as `time`, `latency`, `size` and `by`, or of `read_trace`.

    Returns
    -------
    CapacityPlan
        `print` gives it in words, `to_dict()` as data, and `to_html()` as a report.

    Examples
    --------
    >>> from psfast import Exponential, plan
    >>> found = plan(Exponential(10), unit="ms", arrival_rate="40/s", deadline="250ms", traffic=2)
    >>> round(found.most_traffic.value, 2), found.fewest_servers.value
    (1.8, 2)
    """
    name = Options(command_line=reading.get("command_line", False)).name
    level = nearest_double(read_exact(name("p"), p))
    if not 0 < level < 1:
        raise ValueError(f"{name('p')} must be between 0 and 1, such as 0.99 or 99%, got {p!r}")
    factor = _positive(name("traffic"), read_exact(name("traffic"), traffic), traffic)
    cores = None if servers is None else read_integer(name("servers"), servers, 1, MOST_JOBS)
    generator = np.random.default_rng(read_seed(rng))
    with reporting(progress) as report, collected() as heard:
        on_read = part_of(report, 0, _READING)
        workload = _read_workload(source, cores, arrival_rate, unit, reading, on_read)
        limit = read_time(name("deadline"), deadline, workload.unit)
        goal = Objective(_positive(name("deadline"), limit, deadline), level)
        question = Scenario(goal, factor, workload.log.servers if workload.log else cores or 1)
        found = _answer(workload, question, generator, part_of(report, _READING, 1), heard)
    for warning in {str(warning): warning for warning in heard}.values():
        warn(warning)
    return found


def _positive(name: str, value: Exact, given: object) -> float:
    if not 0 < (double := nearest_double(value)) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {given!r}")
    return double


def _read_workload(
    source: Any,
    servers: int | None,
    rate: Scalar | None,
    unit: str | None,
    reading: dict[str, Any],
    report: Progress,
) -> Workload:
    reading = {key: value for key, value in reading.items() if value is not None}
    name = Options(unit=unit, command_line=reading.get("command_line", False)).name
    is_law = isinstance(source, Law) or type(source).__module__.startswith("scipy.stats")
    if (is_law or isinstance(source, Log)) and (idle := reading.keys() - {"command_line"}):
        raise ValueError(f"{name(min(idle))} is for a file, but the source is {source!r:.80}")
    if isinstance(source, Log) or "time" in reading:
        if rate is not None:
            raise ValueError(
                f"timestamps give today's arrival rate, so leave out {name('arrival_rate')}; "
                f"{name('traffic')} multiplies it"
            )
        if not isinstance(source, Log):
            source = read_log(source, unit=unit, servers=servers or 1, progress=report, **reading)
        elif servers not in (None, source.servers) or unit not in (None, source.unit):
            raise ValueError("a Log has its own servers and unit; give them to read_log")
        return Workload.of_log(source)
    if needy := [key for key in _ONLY_WITH_TIME if key in reading]:
        remedy = f"; if the times are those of requests alone on a core, give {name('size')}"
        raise ValueError(
            f"{name(needy[0])} needs {name('time')}, the column of timestamps"
            + remedy * (needy[0] == "latency")
        )
    if rate is None:
        raise ValueError(
            f"give {name('time')}, the column of timestamps, or else today's "
            f"{name('arrival_rate')}, such as 800/s"
        )

    def per(unit: str | None) -> float:
        return _positive(name("arrival_rate"), read_rate(name("arrival_rate"), rate, unit), rate)

    if is_law:
        return Workload.of_law(read_law("source", source), per(unit), unit)
    if "size" in reading:
        reading["column"] = reading.pop("size")
    if "by" in reading:
        sizes, classes, unit = read_sizes_by_class(source, report, unit=unit, **reading)
        return Workload.of_sample(sizes, classes, per(unit), unit)
    law, _, unit = read_and_describe(source, Options(unit=unit, **reading), report)
    return Workload.of_law(law, per(unit), unit)


def _answer(
    workload: Workload,
    question: Scenario,
    rng: np.random.Generator,
    report: Progress,
    heard: list[Warning],
) -> CapacityPlan:
    """`heard` fills with the warnings of the work, which the plan keeps as notes."""
    (deadline, p), traffic, servers = question
    log, requests, load = workload.log, workload.requests, workload.load
    for planned in (load, traffic * load):
        if not _LEAST_LOAD <= planned <= _MOST_LOAD:
            raise ValueError(
                f"the load, arrival rate times mean size, must be from {_LEAST_LOAD:g} to "
                f"{_MOST_LOAD:g}, got {planned:.3g}; check the units and the traffic"
            )
    runs, usual = itertools.count(1), _USUAL_RUNS * (2 if log else 1)

    def on_run() -> None:
        report(guessed_share(next(runs), usual))

    sources: dict[str, Replayed] = {"poisson": Poisson(workload, question, rng, on_run)}
    if log is not None:
        jobs = Jobs(log.arrival, log.size, workload.codes)
        replays = Replays(jobs, Blocks(jobs, jobs.size.size, rng), load, question.goal, on_run)
        sources["replay"] = Replayed(workload, question, replays)
    forecasts = dict(zip(sources, forecast_all([*sources.values()], question, load), strict=True))
    replay, poisson = forecasts.get("replay"), forecasts["poisson"]
    basis, reason = choose_basis(workload, question, replay, poisson)
    warned = dict.fromkeys(f"Warning: {warning}." for warning in heard)
    return CapacityPlan(
        deadline=deadline,
        p=p,
        traffic=traffic,
        servers=servers,
        unit=workload.unit,
        requests=requests,
        duration=(log.size.size - 1) / log.arrival_rate if log else None,
        arrival_rate=workload.arrival_rate,
        mean_size=workload.law.mean,
        utilisation=load / servers,
        burstiness=log.burstiness if log else None,
        classes=tuple(
            JobClass(label, count, _is_too_short(count, p))
            for label, count in workload.counts.items()
        ),
        alone=float(Queue(workload.law, load=0).sojourn().ppf(repr(p))),
        is_too_short=_is_too_short(requests, p),
        observed=tuple(sources["replay"].observed()) if replay else (),
        replay=replay,
        poisson=poisson,
        basis=basis,
        reason=reason,
        notes=(*warned, *doubts(workload, question, sources[basis].replays.correlation)),
    )


def _is_too_short(requests: int | None, p: float) -> bool:
    return requests is not None and requests < requests_needed(p)
