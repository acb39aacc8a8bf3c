"""How much a log of this length could differ from another of the same traffic.

It is a block bootstrap: a path is cut into blocks of consecutive jobs, which keeps the jobs of a
burst together, and a resample draws as many blocks as make one log.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from psfast.arguments import Floats
from psfast.planning.workload import Jobs

_FEWEST_BLOCKS, _RESAMPLES = 32, 399
# Of 399 resamples, the tenth from each end bounds a 95% interval.
_OUTSIDE, _UPPER_LEVEL = 9, 0.975
_TINY = 1e-15
# Where the interval of a quantile may end: the changes in the logit of its level.
_STEPS = np.geomspace(1e-3, 12, 64)
_OFFSETS = np.concatenate([-_STEPS, [0], _STEPS])


class Uncertain(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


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

    def share_late(self, is_late: NDArray[np.bool_], most_load: float) -> Uncertain:
        """`most_load` is the path's load at which the cores would be full."""
        late = np.add.reduceat(is_late, self.starts, dtype=float)
        value, low, high = self._shares(late[:, None], self.lengths, most_load)
        return Uncertain(value.item(), low.item(), high.item())

    def quantiles(
        self, stays: Floats, chosen: NDArray[np.intp] | slice, levels: list[float], most_load: float
    ) -> list[Uncertain]:
        """Of the `chosen` jobs. An interval holds the times whose share late may be the level's."""
        own = stays[chosen]
        rising = np.sort(own)
        odds = np.multiply.outer([p / (1 - p) for p in levels], np.exp(_OFFSETS))
        times = np.unique(rising[rank_of(odds / (1 + odds), own.size)])
        cuts = self.starts if isinstance(chosen, slice) else chosen.searchsorted(self.starts)
        edges = np.append(times, np.inf)
        within = np.array(
            [np.sort(b).searchsorted(edges, "right") for b in np.split(own, cuts[1:])]
        )
        _, least, most = self._shares(within[:, -1:] - within[:, :-1], within[:, -1], most_load)
        bands = []
        for p in levels:
            value = float(rising[rank_of(p, own.size)])
            too_short = times[least > 1 - p].max(initial=-1)
            low = rising[min(rising.searchsorted(too_short, "right"), own.size - 1)]
            high = times[most <= 1 - p].min(initial=math.inf)
            bands.append(Uncertain(value, min(float(low), value), max(float(high), value)))
        return bands

    def correlation(self, stays: Floats) -> float:
        """Of the mean stays of neighbouring blocks. The resamples take it to be 0."""
        means = np.add.reduceat(stays, self.starts) / self.lengths
        shifts = means - means.mean()
        return float(shifts[1:] @ shifts[:-1] / (shifts @ shifts + 1e-12 * means.mean() ** 2))

    def _shares(
        self, late: NDArray[np.number], jobs: NDArray[np.number], most_load: float
    ) -> tuple[Floats, Floats, Floats]:
        """`late` has a row of counts for each block, out of its `jobs`."""
        value, drawn = late.sum(axis=0) / jobs.sum(), self._weights @ jobs
        shares = (self._weights @ late) / np.maximum(drawn, 1)[:, None]
        # Late jobs come in clusters, and no resample holds a worse one than the path does. So the
        # interval reaches up to Garwood's exact limit, as if the path had one cluster more.
        one_job = (1 - value) / (jobs.sum() * self._logged_share) + _TINY
        cluster = np.maximum(shares.var(axis=0) / np.maximum(value, _TINY), one_job)
        limit = cluster * gammaincinv(value / cluster + self._logged_share, _UPPER_LEVEL)
        limit = np.maximum(limit, one_job * gammaincinv(1, _UPPER_LEVEL))
        # In the long run, every job of an overloaded queue is late.
        shares[self._loads >= most_load] = 1
        low, high = np.sort(shares, axis=0)[[_OUTSIDE, -1 - _OUTSIDE]]
        return value, np.minimum(low, value), np.clip(high, np.minimum(limit, 1), 1)


def rank_of(p: Floats | float, count: int) -> NDArray[np.intp]:
    """The place of the p quantile among rising values. 0.07 * 100 counts as 7."""
    return np.asarray(np.maximum(np.ceil(p * count * (1 - 2.0**-50)) - 1, 0), np.intp)
