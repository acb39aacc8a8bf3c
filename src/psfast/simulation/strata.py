"""Splits the tagged job's sizes into ranges, each with the tilt that suits its largest size.

A run picks a range in proportion to its bound on P(V > x, B in the range), and averages over the
sizes in it. Its weight is then at most the sum of the bounds.
"""

from __future__ import annotations

import math
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psfast.simulation.branching import Branching, Saddle
from psfast.simulation.hazard import Hazard
from psfast.simulation.tilts import Proposal

# Each costs a search for its tilt.
_MOST_STRATA = 64
# Splitting stops when the bounds at the ranges' two ends add up to within this factor.
_LOOSEST = 2.5
# Every range may be drawn, in case its bound is too low.
_LEAST_SHARE = 1e-6


class Strata(NamedTuple):
    """Sizes above x are late for sure, and have the log probability `log_known`."""

    proposals: list[Proposal]
    shares: list[float]
    log_bound: float
    log_known: float


class _SizeRange(NamedTuple):
    """Sizes from `least` to `most`, whose H lies between the `hazards`."""

    log_upper: float
    log_lower: float
    least: float
    most: float
    hazards: tuple[float, float]


@lru_cache(maxsize=8)
def choose_strata(law: Hazard, size: float | None, load: float, x: float, seconds: float) -> Strata:
    deadline = time.monotonic() + seconds
    own = law if size is None else Hazard.constant(size)
    tilts: dict[float, tuple[Branching, Saddle]] = {}

    def log_bound(horizon: float) -> float:
        if horizon <= 1e-9 * min(x, own.top):
            return -math.inf
        if horizon not in tilts:
            branching = Branching(law, horizon)
            tilts[horizon] = branching, branching.saddle(load, x)
        return tilts[horizon][1].log_bound

    def between(low: float, high: float) -> list[_SizeRange]:
        if not low < high:
            return []
        least, most = float(own.size_at(np.array(low))), float(own.size_at(np.array(high), "left"))
        log_mass = math.log(-math.expm1(low - high)) - low
        logs = log_mass + log_bound(most), log_mass + log_bound(least)
        return [_SizeRange(*logs, least, most, (low, high))] if most else []

    with np.errstate(all="ignore"):
        cut = float(own.hazard_at(np.array(x * (1 + 2.0**-44))))
        ranges = between(0.0, cut)
        while ranges and len(ranges) < _MOST_STRATA and time.monotonic() < deadline:
            upper, lower = np.array([(part.log_upper, part.log_lower) for part in ranges]).T
            uppers, lowers = np.exp(np.array([upper, lower]) - max(upper.max(), -cut))
            known = math.exp(-cut - max(upper.max(), -cut))
            if uppers.sum() + known <= _LOOSEST * (lowers.sum() + known):
                break
            index = int(np.argmax(uppers - lowers))
            _, _, least, most, (low, high) = ranges[index]
            middle = float(own.hazard_at(np.array(least + (most - least) / 2)))
            if not low < middle < high:
                break
            ranges[index : index + 1] = between(low, middle) + between(middle, high)
        ranges = [part for part in ranges if part.most in tilts]
        if not ranges:
            return Strata([], [], -math.inf, -cut)
        proposals = [
            tilts[part.most][0].proposal(tilts[part.most][1], x)._replace(hazards=part.hazards)
            for part in ranges
        ]
    total = float(np.logaddexp.reduce([part.log_upper for part in ranges]))
    shares = np.exp([part.log_upper - total for part in ranges]) + _LEAST_SHARE
    return Strata(proposals, (shares / shares.sum()).tolist(), total, -cut)
