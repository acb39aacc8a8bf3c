"""How much a log of this length could differ from another of the same traffic.

It is a block bootstrap: a path is cut into blocks of consecutive jobs, which keeps the jobs of a
burst together, and a resample draws as many blocks as make one log. No resample holds a worse burst
than the path does, so the upper ends come from `_upper_share` and `UnseenTail` too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from psfast.arguments import Floats
from psfast.planning.workload import Jobs

# Fewer blocks give a rough variance, and shorter ones cut bursts apart.
_FEWEST_BLOCKS = 32
# Of 399 resamples, the tenth from each end bounds a 95% interval.
_RESAMPLES, _OUTSIDE, _UPPER_LEVEL = 399, 9, 0.975
# A calm log shows small clusters of late jobs, so they are taken to be this many times as large.
# It is tuned on simulated logs; bench/plan_intervals.py shows the result.
_CLUSTER_MARGIN = 2
# It keeps a quotient finite where no job, or every job, is late.
_TINY = 1e-15
# Mean stays whose variance is below this share of their square are taken to be equal.
_FLAT = 1e-12
# Where the interval of a quantile may end: the changes in the logit of its level.
_STEPS = np.geomspace(1e-3, 12, 64)
_OFFSETS = np.concatenate([-_STEPS, [0], _STEPS])


class Uncertain(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


class UnseenTail(NamedTuple):
    """The upper end of the share late past a path's percentile, `start`, falling exponentially.

    A short path's few late jobs may all be of one burst, and say little of longer ones.
    """

    start: float
    share: float
    scale: float

    def share_at(self, time: float) -> float:
        """It is 0 before the start, where the path itself has enough late jobs."""
        is_past = time >= self.start and self.scale > 0
        return self.share * math.exp((self.start - time) / self.scale) if is_past else 0.0

    def time_of(self, share: float) -> float:
        return self.start + self.scale * math.log(self.share / share)


class Blocks:
    """Of a path of `jobs`, whose resamples each hold about `logged` jobs."""

    def __init__(self, jobs: Jobs, logged: int, rng: np.random.Generator) -> None:
        total = jobs.size.size
        count = min(max(_FEWEST_BLOCKS, total // logged), total)
        self.starts = np.arange(count) * total // count
        self.lengths = np.diff(self.starts, append=total)
        draws = max(round(count * logged / total), 1)
        self._weights = rng.multinomial(draws, np.full(count, 1 / count), _RESAMPLES).astype(float)
        self._logged_share = logged / total
        spans = np.diff(jobs.arrival[self.starts], append=jobs.arrival[-1])
        work = np.add.reduceat(jobs.size, self.starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            self._loads = (self._weights @ work) / (self._weights @ spans)

    def share_late(
        self, stays: Floats, deadline: float, p: float, most_load: float
    ) -> tuple[Uncertain, float]:
        """And the `p` quantile. `most_load` is the path's load at which the cores would be full."""
        blocks = np.split(stays, self.starts[1:])
        late = _count_late(blocks, [deadline])
        value, low, high = (s.item() for s in self._shares(late, self.lengths, most_load))
        first, second = _tail_ranks(p, stays.size)
        top = np.partition(stays, first)[first:]
        middle, start = float(top[0]), float(np.partition(top, second - first)[second - first])
        unseen = self._unseen_tail(blocks, p, middle, start)
        return Uncertain(value, low, max(high, unseen.share_at(deadline))), unseen.start

    def quantiles(
        self, stays: Floats, chosen: NDArray[np.intp] | slice, levels: list[float], most_load: float
    ) -> list[Uncertain]:
        """Of the `chosen` jobs. An interval holds the times whose share late may be the level's."""
        own = stays[chosen]
        rising = np.sort(own)
        odds = np.multiply.outer([p / (1 - p) for p in levels], np.exp(_OFFSETS))
        times = np.unique(rising[rank_of(odds / (1 + odds), own.size)])
        cuts = self.starts if isinstance(chosen, slice) else chosen.searchsorted(self.starts)
        blocks, edges = np.split(own, cuts[1:]), np.append(times, np.inf)
        within = np.array([np.sort(block).searchsorted(edges, "right") for block in blocks])
        _, least, most = self._shares(within[:, -1:] - within[:, :-1], within[:, -1], most_load)
        bands = []
        for p in levels:
            unseen = self._unseen_tail(blocks, p, *rising[_tail_ranks(p, own.size)].tolist())
            too_short = times[least > 1 - p].max(initial=-1)
            low = rising[min(rising.searchsorted(too_short, "right"), own.size - 1)]
            high = max(float(times[most <= 1 - p].min(initial=math.inf)), unseen.time_of(1 - p))
            bands.append(Uncertain(unseen.start, min(float(low), unseen.start), high))
        return bands

    def correlation(self, stays: Floats) -> float:
        """Of the mean stays of neighbouring blocks. The resamples take it to be 0."""
        means = np.add.reduceat(stays, self.starts) / self.lengths
        shifts = means - means.mean()
        return float(shifts[1:] @ shifts[:-1] / (shifts @ shifts + _FLAT * means.mean() ** 2))

    def _unseen_tail(
        self, blocks: list[Floats], p: float, middle: float, start: float
    ) -> UnseenTail:
        """Of the stays in these `blocks`, of which `middle` and `start` are at `_tail_ranks`.

        Late jobs come in clusters. Their size is also measured at `middle`, where there are many
        more of them.
        """
        if self._logged_share < 1:
            # A simulated path is longer than the log, and has the bursts that a log may miss.
            return UnseenTail(start, 1 - p, 0.0)
        jobs = np.array([block.size for block in blocks])
        cluster = self._resampled(_count_late(blocks, [middle, start]), jobs)[2].max()
        share = self._upper_share(1 - p, _CLUSTER_MARGIN * cluster).item()
        # The tail runs on from the middle through this share. It falls at least as fast as any
        # exponential law, or Pareto law of finite mean, that has this percentile.
        fall = max(math.log(math.sqrt(1 - p) / share), _TINY)
        return UnseenTail(start, share, min((start - middle) / fall, start / p))

    def _shares(
        self, late: NDArray[np.number], jobs: NDArray[np.number], most_load: float
    ) -> tuple[Floats, Floats, Floats]:
        """The share late and its interval. `late` has a row of counts for each block of `jobs`."""
        value, shares, cluster = self._resampled(late, jobs)
        limit = self._upper_share(value, cluster)
        one_job = (1 - value) / (jobs.sum() * self._logged_share) + _TINY
        limit = np.maximum(limit, one_job * gammaincinv(1, _UPPER_LEVEL))
        # In the long run, every job of an overloaded queue is late.
        shares[self._loads >= most_load] = 1
        low, high = np.sort(shares, axis=0)[[_OUTSIDE, -1 - _OUTSIDE]]
        return value, np.minimum(low, value), np.clip(high, np.minimum(limit, 1), 1)

    def _resampled(
        self, late: NDArray[np.number], jobs: NDArray[np.number]
    ) -> tuple[Floats, Floats, Floats]:
        """The share late, that of each resample, and the share of a log that is one cluster."""
        value, drawn = late.sum(axis=0) / jobs.sum(), self._weights @ jobs
        shares = (self._weights @ late) / np.maximum(drawn, 1)[:, None]
        one_job = (1 - value) / (jobs.sum() * self._logged_share) + _TINY
        return value, shares, np.maximum(shares.var(axis=0) / np.maximum(value, _TINY), one_job)

    def _upper_share(self, share: Floats | float, cluster: Floats) -> Floats:
        """Garwood's limit for a Poisson count of clusters, as if the path had one more."""
        return np.asarray(cluster * gammaincinv(share / cluster + self._logged_share, _UPPER_LEVEL))


def _count_late(blocks: list[Floats], times: list[float]) -> NDArray[np.intp]:
    """A row for each block of stays, and a column for each time."""
    return np.array([[np.count_nonzero(block > time) for time in times] for block in blocks])


def _tail_ranks(p: float, count: int) -> NDArray[np.intp]:
    """Half-way to the percentile in the log of the share late, as the p90 to the p99; and at it."""
    return rank_of(np.array([1 - math.sqrt(1 - p), p]), count)


def quantile_of(stays: Floats, p: float) -> float:
    rank = int(rank_of(p, stays.size))
    return float(np.partition(stays, rank)[rank])


def rank_of(p: Floats | float, count: int) -> NDArray[np.intp]:
    """The place of the p quantile among rising values. 0.07 * 100 counts as 7."""
    return np.asarray(np.maximum(np.ceil(p * count * (1 - 2.0**-50)) - 1, 0), np.intp)
