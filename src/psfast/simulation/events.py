"""`Queue.simulate`: the jobs of one sample path, and estimates from them by batch means."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats, Values, either, read_integer, real_array, require
from psfast.errors import AccuracyWarning, NotSupportedError, warn
from psfast.labels import labelled
from psfast.laws.base import Law
from psfast.model.family import Family
from psfast.progress import Progress, read_progress
from psfast.simulation.estimate import (
    GROUPS,
    STUDENT,
    Estimate,
    exact,
    interval,
    ratio_of,
    scalars_or_arrays,
)
from psfast.simulation.jobs import JobClasses
from psfast.simulation.model import SimulatedModel
from psfast.simulation.path import BINS, STAYS, Path, run_path, select_jobs
from psfast.simulation.streams import Rng, read_seed

# Counts are held in doubles.
_MOST_JOBS = 2**53
# Each has a column in every batch.
_MOST_TIMES = 10_000
# Three doubles, an outcome and a class.
_BYTES_A_JOB = 29
# About a minute.
_MOST_WARM_UP_ARRIVALS = 3e9
_LATEST = 1e307
# A stay is kept to 37 bits, so one that is this close to x counts as x.
TIE = 1 + 2.0**-35
# Batches an eighth as long as those behind an interval must be correlated less than this.
_MOST_CORRELATION = 0.5
_FEWEST_HIT_GROUPS = 8
# Found by experiment: this many jobs past a level show how the late ones cluster.
_MORE_JOBS = 400


class Outcome(IntEnum):
    """What became of a simulated job.

    Examples
    --------
    >>> import psfast as ps
    >>> path = ps.replay([0, 1, 5], [2, 2, 2], capacity=1)
    >>> [ps.Outcome(code).name for code in path.outcome]
    ['SERVED', 'BLOCKED', 'SERVED']
    """

    SERVED = 0
    BLOCKED = 1
    RENEGED = 2


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """Consecutive arrivals in steady state, from `Queue.simulate`, or the jobs given to `replay`.

    Estimates of the stay are over the admitted jobs, whether they were served or gave up. Their
    intervals allow for the correlation between jobs, and warn if the path is too short for that.
    Where the jobs have classes, the keyword `job_class` restricts an estimate to one of them.

    Examples
    --------
    >>> import psfast as ps
    >>> path = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0)
    >>> path.sojourn.shape
    (100000,)
    >>> path
    <Simulation of 100000 jobs, from the steady state>
    """

    jobs: int
    seed: int
    _family: Family
    _path: Path
    _times: Floats
    _memory: float
    # The shares of the work and of the load that lie in sizes too rare for this path.
    _missed: tuple[float, float]
    _classes: JobClasses | None = None

    def __repr__(self) -> str:
        start = f"after a warm-up of {self.warm_up}" if self.warm_up else "from the steady state"
        return f"<Simulation of {self.jobs} jobs, {start}>"

    @property
    def warm_up(self) -> int:
        """How many jobs were run first and left out; 0 if it began in the exact steady state."""
        return self._path.warm_up

    @property
    def arrival(self) -> Floats:
        """When each job came, from 0."""
        return self._column(0)

    @property
    def size(self) -> Floats:
        """Each job's size."""
        return self._column(1)

    @property
    def sojourn(self) -> Floats:
        """How long each job stayed; NaN for a blocked one."""
        return self._column(2)

    @property
    def outcome(self) -> NDArray[np.int8]:
        """Each job's `Outcome`."""
        return self._column(3)

    @property
    def job_class(self) -> NDArray[Any] | None:
        """The label of each job's class, or None if the jobs have no classes."""
        return None if self._classes is None else self._classes.of_each_job

    def mean(self, *, job_class: Hashable | None = None) -> Estimate:
        """The mean stay.

        Parameters
        ----------
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0)
        >>> print(f"{path.mean().value:.1f}")
        2.0
        """
        if job_class is not None:
            return self._of_class(job_class).mean()
        warn_if_spread_is_infinite(self._family)
        return self._checked([self._ratio(self._path.batches[:, STAYS], math.inf)], ())

    @labelled("x")
    def sf(self, x: Values, *, job_class: Hashable | None = None) -> Estimate:
        """P(V > x). Without the arrays, x must be among those given to `simulate`.

        Parameters
        ----------
        x : array_like
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0)
        >>> print(f"{path.sf(2).value:.1f}")
        0.3
        """
        if job_class is not None:
            return self._of_class(job_class).sf(x)
        times = real_array("x", x).astype(float)
        return self._checked([self._tail(time) for time in times.flat], times.shape)

    @labelled("p", "q")
    def isf(
        self, p: Values | None = None, *, q: Values | None = None, job_class: Hashable | None = None
    ) -> Estimate:
        """The least x with sf(x) <= p. Its interval is where p lies in that of sf.

        Parameters
        ----------
        p, q : array_like
            Probabilities. `q` is SciPy's name for `p`.
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0)
        >>> print(f"{path.isf(0.1).value:.0f}")
        5
        """
        return self._of_class(job_class)._quantiles(read_levels(either(p=p, q=q)), is_upper=True)

    @labelled("p", "q")
    def ppf(
        self, p: Values | None = None, *, q: Values | None = None, job_class: Hashable | None = None
    ) -> Estimate:
        """The least x with P(V <= x) >= p.

        Parameters
        ----------
        p, q : array_like
            Probabilities. `q` is SciPy's name for `p`.
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0)
        >>> print(f"{path.ppf(0.5).value:.1f}")
        1.1
        """
        return self._of_class(job_class)._quantiles(read_levels(either(p=p, q=q)), is_upper=False)

    def slowdown(self, *, job_class: Hashable | None = None) -> Slowdowns:
        """Each job's stay over its size. Jobs of size 0 are left out.

        Parameters
        ----------
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Slowdowns
            It has the array `values`, and the estimates `mean`, `sf`, `isf` and `ppf`.

        Examples
        --------
        >>> import psfast as ps
        >>> ps.replay([0, 1, 10], [2, 2, 5]).slowdown().values.tolist()
        [1.5, 1.5, 1.0]
        """
        jobs = self._of_class(job_class)
        if not (is_chosen := jobs.size > 0).any():
            raise ValueError("size must be positive for some job to have a slowdown, got none")
        with np.errstate(all="ignore"):
            ratios = jobs._selected(is_chosen, jobs.sojourn / jobs.size)
        return Slowdowns(replace(ratios, _family=replace(self._family, slowdown=True)))

    def blocking_probability(self, *, job_class: Hashable | None = None) -> Estimate:
        """The share of all arrivals that found no room.

        Parameters
        ----------
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Exponential(1), load=1, capacity=3).simulate(100_000, rng=0)
        >>> print(f"{path.blocking_probability().value:.2f}")
        0.25
        """
        if job_class is not None:
            return self._of_class(job_class).blocking_probability()
        if self._family.sharing.capacity is None:
            return exact(0.0)
        blocked = self._path.batches[:, Outcome.BLOCKED]
        return self._checked([self._ratio(blocked, 1, blocked + self._admitted)], ())

    def reneging_probability(self, *, job_class: Hashable | None = None) -> Estimate:
        """The share of the admitted jobs that gave up.

        Parameters
        ----------
        job_class : optional
            The label of one class. By default, all jobs.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=1, patience=ps.Exponential(1))
        >>> print(f"{queue.simulate(100_000, rng=0).reneging_probability().value:.2f}")
        0.58
        """
        if job_class is not None:
            return self._of_class(job_class).reneging_probability()
        if self._family.sharing.patience is None:
            return exact(0.0)
        return self._checked([self._ratio(self._path.batches[:, Outcome.RENEGED], 1)], ())

    @property
    def _admitted(self) -> Floats:
        return self._path.batches[:, Outcome.SERVED] + self._path.batches[:, Outcome.RENEGED]

    def _of_class(self, job_class: Hashable | None) -> Simulation:
        if job_class is None:
            return self
        self._column(0)
        if self._classes is None:
            raise ValueError(f"job_class must be None for jobs without classes, got {job_class!r}")
        is_chosen = self._classes.codes == self._classes.find(job_class)
        if not is_chosen.any():
            raise ValueError(f"job_class must be that of one of these jobs, got {job_class!r}")
        return self._selected(is_chosen, self.sojourn)

    def _selected(self, is_chosen: NDArray[np.bool_], stays: Floats) -> Simulation:
        path = select_jobs([self.arrival, self.size, stays, self.outcome], is_chosen, self.warm_up)
        jobs = int(np.count_nonzero(is_chosen))
        memory = self._memory * jobs / self.jobs
        return replace(
            self, jobs=jobs, _path=path, _times=np.empty(0), _memory=memory, _classes=None
        )

    def _column(self, index: int) -> NDArray[Any]:
        if self._path.columns is None:
            raise ValueError(
                "keep must be True for the single jobs, classes and quantiles, got False"
            )
        column = self._path.columns[index]
        return np.broadcast_to(column, column.shape)

    def _tail(self, time: float) -> tuple[Estimate, bool]:
        if not 0 <= time < math.inf:
            return exact(time if math.isnan(time) else float(time < 0)), True
        batches = self._path.batches
        if time in self._times:
            return self._ratio(batches[:, BINS + 1 + self._times.searchsorted(time) :].sum(1), 1)
        if self._path.columns is None:
            raise ValueError(f"x must be among those given to simulate(keep=False), got {time}")
        counts = batches[:, :STAYS].sum(axis=1).astype(np.intp)
        late = self.sojourn > time * TIE
        return self._ratio(np.add.reduceat(late, counts.cumsum() - counts, dtype=float), 1)

    def _quantiles(self, levels: Floats, *, is_upper: bool) -> Estimate:
        stays = np.sort(self.sojourn)[: int(self._admitted.sum())]
        if not is_upper and stays.size:
            # Of 10 stays, 1 lies past ppf(0.9), though 1 - 0.9 rounds to below 0.1.
            beyond = stays.size - np.ceil(levels * stays.size * (1 - 2.0**-51))
            levels = np.maximum(1 - levels, beyond / stays.size * (1 + 2.0**-51))
            levels = np.minimum(levels, 1 - 0.5 / stays.size)
        return self._checked([self._quantile(stays, level) for level in levels.flat], levels.shape)

    def _quantile(self, stays: Floats, p: float) -> tuple[Estimate, bool]:
        def least_with(tail: float) -> float:
            beyond = math.floor(tail * stays.size)
            return math.inf if not beyond else float(stays[-1 - beyond]) if tail < 1 else 0.0

        if not stays.size:
            return self._ratio(self._admitted, math.inf)
        value = min(least_with(p), float(stays[-1]))
        tail, is_sure = self._tail(value)
        # A path that lacks a long burst understates both a quantile and its spread. So jobs are
        # taken to cluster at least as much as they do at a level that more of them pass.
        step = _MORE_JOBS / stays.size
        common, _ = self._tail(least_with(min(max(0.5, p - step), p + step)))
        stderr = tail.stderr
        if 0 < common.value < 1:
            scaled = common.stderr * math.sqrt(p * (1 - p) / (common.value * (1 - common.value)))
            stderr = max(stderr, scaled)
        least, most = interval(p, stderr, STUDENT, 1)
        low, high = least_with(most), least_with(least)
        return Estimate(value, (high - low) / (2 * STUDENT), low, high, tail.runs), is_sure

    def _ratio(
        self, sums: Floats, most: float, counts: Floats | None = None
    ) -> tuple[Estimate, bool]:
        """Also whether the interval can be trusted."""
        counts = self._admitted if counts is None else counts
        total = int(counts.sum())
        if not total:
            return Estimate(math.nan, math.inf, 0.0, most, 0), False
        group_sums, group_counts = _regrouped(sums, GROUPS), _regrouped(counts, GROUPS)
        value, stderr = ratio_of(group_sums, group_counts)
        if most == 1:
            stderr = math.hypot(stderr, 1 / total)
        rarer = group_counts - group_sums if most == 1 and value > 0.5 else group_sums
        misses = _regrouped(sums - value * counts, 8 * GROUPS) / (value or 1)
        bias = value * self._missed[0] if most > 1 else min(value, 1 - value) * self._missed[1]
        is_sure = (
            total >= GROUPS * (8 + 2 * self._memory)
            and bias <= stderr
            and (np.count_nonzero(rarer) >= _FEWEST_HIT_GROUPS or value == 1)
            and misses[1:] @ misses[:-1] <= _MOST_CORRELATION * (misses @ misses) + 1e-20 * total**2
        )
        return Estimate(value, stderr, *interval(value, stderr, STUDENT, most), total), bool(
            is_sure
        )

    def _checked(self, found: list[tuple[Estimate, bool]], shape: tuple[int, ...]) -> Estimate:
        if unsure := sum(not is_sure for _, is_sure in found):
            message = (
                f"{self.jobs} jobs are too few for {unsure} of {len(found)} intervals, which may "
                "be too narrow: the queue moves slowly, or the event or the largest sizes are "
                "rare. Simulate more jobs, or use V.simulated()"
            )
            warn(AccuracyWarning(message))
        return scalars_or_arrays([estimate for estimate, _ in found], shape)


@dataclass(frozen=True, repr=False, eq=False)
class Slowdowns:
    """The slowdowns of the jobs of a `Simulation`, with its estimates."""

    _jobs: Simulation

    def __repr__(self) -> str:
        return f"<Slowdowns of {self._jobs.jobs} jobs>"

    @property
    def values(self) -> Floats:
        """In order of arrival; NaN for a blocked job."""
        return self._jobs.sojourn

    def mean(self) -> Estimate:
        """The mean slowdown."""
        return self._jobs.mean()

    def sf(self, y: Values) -> Estimate:
        """The share of the slowdowns above y."""
        return self._jobs.sf(y)

    def isf(self, p: Values | None = None, *, q: Values | None = None) -> Estimate:
        """The least y with sf(y) <= p."""
        return self._jobs.isf(p, q=q)

    def ppf(self, p: Values | None = None, *, q: Values | None = None) -> Estimate:
        """The least y with 1 - sf(y) >= p."""
        return self._jobs.ppf(p, q=q)


def read_levels(p: Values) -> Floats:
    levels = real_array("p", p).astype(float)
    require("p", levels, (levels > 0) & (levels < 1), "in (0, 1)")
    return levels


def _regrouped(values: Floats, groups: int) -> Floats:
    return np.add.reduceat(values, np.unique(np.arange(groups) * values.size // groups))


def warn_if_spread_is_infinite(family: Family) -> None:
    patience = family.sharing.patience
    waits, is_any_size = family.sharing.concurrency is not None, family.size is None
    index = family.tagged_law._tail_index if is_any_size and not family.slowdown else math.inf
    if most := family.sharing.concurrency:
        # A long wait behind a residual size takes about this many large jobs at once.
        blockers = max(most * (1 - float(family.traffic.load.max()) / family.sharing.servers), 1)
        index = min(index, (family.law._tail_index - 1) * math.ceil(blockers))
    if index + (patience._tail_index if isinstance(patience, Law) else 0) <= 2:
        message = "the stay has no finite variance, so the interval of its mean is too narrow"
        warn(AccuracyWarning(message))
    elif waits and family.slowdown and is_any_size and not family.tagged_law._support[0]:
        message = "tiny jobs that wait can make the mean slowdown infinite; use its quantiles"
        warn(AccuracyWarning(message))


def simulate(
    family: Family,
    jobs: int,
    rng: Rng,
    x: Values,
    keep: bool,
    workers: int,
    progress: Progress | bool | None,
) -> Simulation:
    count, traffic = read_integer("jobs", jobs, 1, _MOST_JOBS), family.traffic
    if family.shape:
        raise ValueError(
            f"{traffic.keyword} must be a single number to simulate a path, got an array of shape "
            f"{family.shape}; sojourn().simulated() takes arrays"
        )
    require(traffic.keyword, traffic.given.doubles, traffic.load > 0, "positive to simulate a path")
    room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // (2 * _BYTES_A_JOB)
    if keep and count > room:
        raise ValueError(
            f"jobs must be at most {room} for their arrays to fit in memory, got {count}; "
            "keep=False streams any number"
        )
    times = np.unique(real_array("x", x).astype(float))
    times = times[np.isfinite(times)]
    if times.size > _MOST_TIMES:
        raise ValueError(f"x must hold at most {_MOST_TIMES} times, got {times.size}")
    bin_edges = np.append(-np.inf, np.nextafter(times * TIE, np.inf))
    model = SimulatedModel(family, float(traffic.load), float(traffic.slack), admitted=False)
    _require_reach(model, count if keep else 1)
    seed = read_seed(rng)
    path = run_path(model, count, seed, bin_edges, keep, workers, read_progress(progress))
    met = count - float(path.batches[:, Outcome.BLOCKED].sum())
    missed = model.missed_work(met), model.missed_load(met)
    classes = None
    if path.columns is not None and (known := family.law._classes):
        classes = JobClasses(known.labels, path.columns[4])
    return Simulation(count, seed, family, path, times, model.memory, missed, classes)


def _require_reach(model: SimulatedModel, timed: int) -> None:
    if timed * model.gaps.mean > _LATEST:
        raise NotSupportedError(
            f"the arrival times of {timed} jobs could overflow; use keep=False or a larger unit"
        )
    # Only Poisson arrivals can be skipped while the queue is full.
    lost = 0 if model.is_poisson else model.arrivals_per_admission - 1
    if lost and lost * model.warm_up > _MOST_WARM_UP_ARRIVALS:
        raise NotSupportedError(
            f"about {lost:.0e} arrivals are blocked for each one admitted, too many for a path to "
            "warm up; lower the load, or use Poisson arrivals"
        )
