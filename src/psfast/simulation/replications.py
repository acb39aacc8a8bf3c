"""Extends independent replications, round by round, until their mean is known well enough."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from psfast.arguments import nearest_double, read_exact, read_integer
from psfast.model.methods import MAX_SECONDS, read_workers
from psfast.progress import Progress, read_progress
from psfast.simulation.estimate import GROUPS, NORMAL, STUDENT, Estimate, interval, ratio_of
from psfast.simulation.runs import Runs
from psfast.simulation.streams import Rng, read_seed, stream
from psfast.simulation.threads import cancelling_pool, watch

if TYPE_CHECKING:
    from numpy.random import BitGenerator

# Of each replication, in the first round.
_FIRST_RUNS = 16
# Counts are held in doubles.
_MOST_RUNS = 2**53
# A round aims this far past the runs that seem needed, within these factors of the runs so far.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.03, 1.1, 2


@dataclass(frozen=True)
class Effort:
    """The goal of one estimate, and its budget."""

    rtol: float
    seed: int
    max_runs: int
    max_seconds: float
    workers: int = field(compare=False)
    progress: Progress = field(compare=False)

    @classmethod
    def read(
        cls,
        rtol: float = 0.01,
        rng: Rng = None,
        max_runs: int | None = None,
        max_seconds: float | None = MAX_SECONDS,
        workers: int = 1,
        progress: Progress | bool | None = None,
        **unknown: object,
    ) -> Effort:
        if unknown:
            raise TypeError(
                f"unexpected keyword argument {next(iter(unknown))!r}; a simulation takes rtol, "
                "rng, max_runs, max_seconds, workers and progress"
            )
        goal = nearest_double(read_exact("rtol", rtol))
        if not 0 < goal < 1:
            raise ValueError(f"rtol must be in (0, 1), got {rtol}")
        seconds = math.inf if max_seconds is None else read_exact("max_seconds", max_seconds)
        if not seconds > 0:
            raise ValueError(f"max_seconds must be positive or None, got {max_seconds}")
        runs = _MOST_RUNS if max_runs is None else read_integer("max_runs", max_runs, 1, _MOST_RUNS)
        watcher = read_progress(progress)
        return cls(
            goal, read_seed(rng), runs, nearest_double(seconds), read_workers(workers), watcher
        )


class Scheme(NamedTuple):
    """`log_unseen` is the log of the weight that a run too rare to have come up could have.

    The answer is at most `most`. exp(`log_known`) is added to it, and its tables add `error`.
    `missed` is the share of it that may be due to sizes too rare for a given number of runs.
    `tally` stands in for the mean of the weights, given the runs, this scheme and the rtol.
    """

    new_replication: Callable[[BitGenerator], Runs]
    log_unseen: Callable[[Sequence[Runs]], float]
    most: float = 1.0
    error: float = 0.0
    log_known: float = -math.inf
    missed: Callable[[float], float] | None = None
    tally: Callable[[Sequence[Runs], Scheme, float], Tally] | None = None


class Tally(NamedTuple):
    """An estimate in units of exp(`log_unit`), and how many times as many runs its goal needs."""

    scaled: Estimate
    log_unit: float
    shortfall: float

    @property
    def estimate(self) -> Estimate:
        if not self.log_unit and self.scaled.value:
            return self.scaled
        with np.errstate(all="ignore"):
            value, stderr, low, high = np.exp(np.log(self.scaled[:4]) + self.log_unit).tolist()
        least = math.ulp(0) if self.scaled.runs else 0.0
        return Estimate(value, max(stderr, least), low, max(high, least), self.scaled.runs)

    @property
    def log_estimate(self) -> Estimate:
        value, stderr, low, high, runs = self.scaled
        with np.errstate(all="ignore"):
            logs = (np.log([value, low, high]) + self.log_unit).tolist()
        spread = stderr / value if value else math.inf if runs else 0.0
        return Estimate(logs[0], spread, logs[1], logs[2], runs)

    @property
    def underflows(self) -> bool:
        return bool(self.scaled.value > 0 and self.estimate.value < sys.float_info.min)


def run_replications(
    scheme: Scheme, effort: Effort, is_settled: Callable[[Tally], bool] = lambda tally: False
) -> Tally:
    """The rounds depend on the seed alone, unless the time runs out."""
    start = time.monotonic()
    replications = [scheme.new_replication(stream(effort.seed, index)) for index in range(GROUPS)]
    servers = [
        s
        for replication in replications
        for s in (replication.server, replication.background)
        if s is not None
    ]
    total, expected, shown = min(_FIRST_RUNS * GROUPS, effort.max_runs), math.inf, 0.0

    def goes_on() -> bool:
        nonlocal shown
        spent = (time.monotonic() - start) / effort.max_seconds
        runs = sum(replication.count for replication in replications)
        shown = min(max(shown, runs / min(expected, effort.max_runs), spent), 1)
        effort.progress(shown)
        return spent < 1

    with cancelling_pool(effort.workers, lambda: servers) as pool:
        while _extend(pool, replications, total, effort.workers, goes_on):
            tally = _tally(replications, scheme, effort.rtol)
            if is_settled(tally):
                return tally._replace(shortfall=0.0)
            expected = total * tally.shortfall
            if tally.shortfall <= 1 or total == effort.max_runs or not goes_on():
                break
            growth = min(max(_OVERSHOOT * tally.shortfall, _LEAST_GROWTH), _MOST_GROWTH)
            total = min(math.ceil(total * growth / GROUPS) * GROUPS, effort.max_runs)
    effort.progress(1.0)
    return _tally(replications, scheme, effort.rtol)


def _extend(
    pool: Executor, replications: list[Runs], total: int, workers: int, goes_on: Callable[[], bool]
) -> bool:
    indices = iter(range(GROUPS))

    def work() -> None:
        for index in indices:
            replications[index].extend((total + GROUPS - 1 - index) // GROUPS)

    tasks = [pool.submit(work) for _ in range(min(workers, GROUPS))]
    return all(watch(task, goes_on) for task in tasks)


def _tally(all_replications: list[Runs], scheme: Scheme, rtol: float) -> Tally:
    if scheme.tally is not None:
        return scheme.tally(all_replications, scheme, rtol)
    replications = [replication for replication in all_replications if replication.count]
    if not replications:
        return Tally(Estimate(math.nan, math.inf, 0.0, scheme.most, 0), 0.0, math.inf)
    counts, largest, means, squares = np.array(
        [
            (replication.count, replication.log_largest, replication.mean, replication.squares)
            for replication in replications
        ]
    ).T
    runs, log_seen = int(counts.sum()), max(largest.max(), scheme.log_known)
    log_unseen = max(scheme.log_unseen(replications), largest.max())
    log_unit = log_seen if log_seen > -math.inf else log_unseen if log_unseen > -math.inf else 0.0
    with np.errstate(all="ignore"):
        scales = np.exp(largest - log_unit)
        most, unseen, known = np.exp(
            np.array([np.log(scheme.most), log_unseen, scheme.log_known]) - log_unit
        ).tolist()
    mean, stderr = ratio_of(means * scales * counts, counts)
    # Runs that copy one path are correlated, and only their replications are independent.
    is_independent = replications[0].background is None
    if is_independent:
        spread = squares @ scales**2 + counts @ (means * scales - mean) ** 2
        stderr = math.sqrt(spread / runs / max(runs - 1, 1))
    value = min(mean + known, most)
    # One more run of the largest weight allows for skew, and for weights that are all the same.
    stderr = math.hypot(stderr, (scales.max() if mean else min(unseen, most)) / runs)
    stderr = math.hypot(stderr, scheme.error * value)
    # One run of the rarest kind must not be able to move the mean by half the tolerance.
    hidden = max(unseen / runs, value * scheme.missed(runs) if scheme.missed else 0)
    goal = rtol * value
    shortfall = max((stderr / goal) * (stderr / goal), 2 * hidden / goal) if goal else math.inf
    if len(replications) < GROUPS or runs < _FIRST_RUNS * GROUPS:
        shortfall = max(shortfall, 2)
    low, high = interval(value, stderr, NORMAL if is_independent else STUDENT, most)
    if shortfall > 1:
        # With 95% confidence, what has not come up would do so under three times on average.
        high = min(max(high, value + 3 * hidden), most)
    return Tally(Estimate(value, stderr, low, high, runs), float(log_unit), shortfall)
