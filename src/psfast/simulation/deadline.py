"""The share of jobs that miss a deadline, simulated until it is told apart from a target.

Queues that are compared get the same jobs: each path starts empty, from the same seed.
"""

from __future__ import annotations

import math
import time

import numpy as np

from psfast.model.family import Family
from psfast.simulation import schemes
from psfast.simulation.estimate import GROUPS, ratio_of
from psfast.simulation.events import TIE, Outcome
from psfast.simulation.model import SimulatedModel
from psfast.simulation.path import BINS, run_from_empty
from psfast.simulation.replications import Effort, Tally, run_replications

# A share is above or below a target once they are this many standard errors apart.
_DECISIVE = 4
# A shorter path would cost little less than its set-up.
_FEWEST_JOBS = 2**15
# The first path is long enough for this many jobs on the rarer side of the deadline.
_FEWEST_MISSES = 300
# A path with this many misses and this many jobs is long enough, however close the call.
_MOST_MISSES, _LONG_PATH = 80_000, 2**22
# A path may grow by this factor to become steady, or to meet enough jobs of one class.
_GROWTH = 16
# A queue that starts empty has filled after this many arrivals for each job that it holds.
_FILLING_ARRIVALS = 20
# One class's stays are picked from the arrays of a path, which then take 250 MB.
_MOST_KEPT = 2**23


def share_missing(
    family: Family, deadline: float, target: float, effort: Effort
) -> tuple[float, float]:
    """And its standard error, which is infinite if the budget ended too soon to trust it."""
    traffic, rarer = family.traffic, min(target, 1 - target)
    model = SimulatedModel(family, float(traffic.load), float(traffic.slack), admitted=True)
    share = family.class_share
    enough = max(_MOST_MISSES / rarer / share, _LONG_PATH)
    is_rare = share < 1 and _FEWEST_MISSES / rarer > share * _MOST_KEPT / _GROWTH
    is_sluggish = model.counts is not None and 2 * GROUPS * model.memory > enough
    if family.size is not None or is_rare or is_sluggish:
        return _by_tagged_jobs(model, family, deadline, target, effort)
    end = time.monotonic() + effort.max_seconds
    present = min(model.load, family.users or math.inf, model.sharing.most_served)
    warm_up = model.warm_up + _FILLING_ARRIVALS * present
    most = _MOST_KEPT if family.job_class is not None else math.inf
    jobs = 2 ** math.ceil(math.log2(max(_FEWEST_JOBS, _FEWEST_MISSES / rarer / share)))
    found = target, math.inf
    while jobs <= most and (groups := _run(model, family, deadline, jobs, warm_up, effort, end)):
        value, stderr = ratio_of(*groups) if groups[1].any() else (target, math.inf)
        stderr = math.hypot(stderr, 1 / max(groups[1].sum(), 1))
        is_steady = jobs >= max(2 * warm_up, 2 * GROUPS * model.memory)
        # A path that is still filling up has too few misses, so too many are decisive even then.
        if value - target > _DECISIVE * stderr:
            return value, stderr
        found = value, stderr if is_steady else math.inf
        if target - value > _DECISIVE * found[1] or found[1] <= effort.rtol * rarer:
            break
        if jobs >= enough * (1 if is_steady else _GROWTH):
            break
        jobs *= 2 if 2 * jobs >= enough else 4
    return found


def _run(
    model: SimulatedModel,
    family: Family,
    deadline: float,
    jobs: int,
    warm_up: float,
    effort: Effort,
    end: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The late and the admitted jobs in each group. None if the time ran out."""
    edges = np.array([-np.inf, np.nextafter(deadline * TIE, np.inf)])
    keep = family.job_class is not None

    def goes_on() -> bool:
        # The search does not know how long this path will be, but its bar should show life.
        effort.progress(0.0)
        return time.monotonic() < end

    path = run_from_empty(model, jobs, effort.seed, edges, keep, goes_on)
    if path is None:
        return None
    late, admitted = path.batches[:, BINS + 1], path.batches[:, BINS:].sum(axis=1)
    if path.columns is not None:
        _, _, stays, outcomes, classes = path.columns
        is_counted = (classes == family.job_class) & (outcomes != Outcome.BLOCKED)
        late, admitted = (
            flags.reshape(len(late), -1).sum(axis=1, dtype=float)
            for flags in (is_counted & (stays >= edges[1]), is_counted)
        )
    first = math.ceil(len(late) * min(warm_up / jobs, 0.5))
    starts = np.linspace(first, len(late), GROUPS, endpoint=False).astype(int)
    return np.add.reduceat(late, starts), np.add.reduceat(admitted, starts)


def _by_tagged_jobs(
    model: SimulatedModel, family: Family, deadline: float, target: float, effort: Effort
) -> tuple[float, float]:
    """For a given size, a class that a path meets too seldom, or a queue too slow for a path."""
    size = None if family.size is None else float(family.size.doubles)
    choose = schemes.direct_scheme if model.needs_station else schemes.averaged_scheme

    def is_settled(tally: Tally) -> bool:
        """The top of the interval allows for runs too rare to have come up."""
        value, stderr, _, high, _ = tally.estimate
        return bool(abs(value - target) > _DECISIVE * stderr and not value < target <= high)

    tally = run_replications(choose(model, size, deadline, "late"), effort, is_settled)
    value, stderr = tally.estimate[:2]
    return 1 if math.isnan(value) else value, stderr if tally.shortfall <= 1 else math.inf
