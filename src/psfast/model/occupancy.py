"""The steady state beside k permanent jobs, with Poisson arrivals and any law of sizes.

With f(n) the rate of each of n jobs, n others have the weight w(n) = w(n - 1) load / (n f(n + k)).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.errors import TooCrowdedError, UnstableError
from psfast.model.sharing import Sharing

# Their logs take 270 MB.
_MOST_TERMS = 2**25
# A function is called for no more terms than this, and taken to go on as it does there.
_MOST_CALLS = 2**20
# A share of the weight that no sum of doubles would notice.
_NEGLIGIBLE = math.log(1e-18)
# Longer runs of logs would lose digits in their running sum.
_LONGEST_BLOCK = 4096
# Terms times loads in one block, which bounds the memory.
_BLOCK_CELLS = 2**20


class WeightSums(NamedTuple):
    """The logs of sum w(n), sum w(n) f(n + k) and the last w(n), up to one common factor."""

    total: Floats
    served: Floats
    last: Floats


def require_stable(sharing: Sharing, load: Floats) -> None:
    """The other rules have a plain limit on the load, or none."""
    is_limited = sharing.capacity or sharing.patience or sharing.concurrency
    if sharing.rates is None or is_limited or not load.size:
        return
    highest, limit = float(load.max()), float(_far_speeds(sharing)[1][-1])
    if not highest < limit * (1 - 1e-14):
        raise UnstableError(
            f"load must be below n rates(n) for large n, which is {limit:.6g} at n = "
            f"{_MOST_CALLS}, for a stable queue, got {highest}; a capacity makes any load stable"
        )
    try:
        sum_weights(sharing, np.array([highest]), 0, math.inf)
    except TooCrowdedError:
        raise UnstableError(
            "load must make the sum of load^n / (n! rates(1)...rates(n)) converge, within "
            f"{_MOST_CALLS} terms, for a stable queue, got {highest}; a capacity makes any load "
            "stable"
        ) from None


def sum_weights(sharing: Sharing, load: Floats, permanent: int, most: float) -> WeightSums:
    """Over n from 0 to `most`, for a flat array of loads. `last` is -inf if it is negligible."""
    first = sharing.each(range(max(permanent, 1), max(permanent, 1) + 1))[0]
    total, last = np.zeros(load.size), np.zeros(load.size)
    served = np.full(load.size, math.log(first))
    marks, speeds = _far_speeds(sharing)
    limit = most_states(sharing)
    rows, done = np.arange(load.size), 0
    while rows.size and done < most:
        if done >= limit:
            raise _too_crowded(limit)
        length = min(max(done, 64), _LONGEST_BLOCK, max(_BLOCK_CELLS // rows.size, 8))
        end = int(min(done + length, most))
        rates = sharing.each(range(done + 1 + permanent, end + 1 + permanent))
        with np.errstate(all="ignore"):
            paces = np.arange(done + 1, end + 1) * rates
            steps = np.log(load[rows, None] / paces)
            steps = np.where(steps < np.inf, steps, np.log(load[rows, None]) - np.log(paces))
            logs = last[rows, None] + steps.cumsum(axis=1)
            peak = np.maximum(logs.max(axis=1), total[rows])
            weights = np.exp(logs - peak[:, None])
            total[rows] = np.log(np.exp(total[rows] - peak) + weights.sum(axis=1))
            served[rows] = np.log(np.exp(served[rows] - peak) + weights @ rates)
            last[rows] = logs[:, -1] - peak
            # The rest is below a geometric series, unless the speed drops further out.
            slowest = speeds[marks > end + permanent].min(initial=math.inf)
            step = np.maximum(steps[:, -8:].mean(axis=1), np.log(load[rows] / slowest))
            settled = last[rows] - 2 * np.log(-np.expm1(step)) < _NEGLIGIBLE
        last[rows[settled]] = -np.inf
        rows, done = rows[~settled], end
    return WeightSums(total, served, last)


def steady_log_weights(sharing: Sharing, load: float, admitted: bool) -> Floats:
    """The log pmf of the number of jobs, or of the number that an admitted arrival finds.

    It ends where the rest is below 1e-18.
    """
    logs = log_weights(log_ratios(sharing, load, (sharing.capacity or math.inf) - admitted))
    logs -= math.log(np.exp(logs).sum())
    return logs


def log_ratios(
    sharing: Sharing, load: float, most: float, reach: int = 0, limit: int = _MOST_TERMS
) -> Floats:
    """log w(n) / w(n - 1) from n = 1 to `most`, or until the rest is negligible.

    It is negligible beside the weights from n = `reach` on.
    """
    if load == 0 or most == 0:
        return np.zeros(0)
    limit = min(limit, most_states(sharing))
    if sharing.rates is None and most > limit:
        spare = sharing.servers - load
        if spare <= 0 or load * max(1, -_NEGLIGIBLE / spare) > limit:
            raise _too_crowded(limit)
    marks, speeds = _far_speeds(sharing)
    blocks: list[Floats] = []
    done, last, peak = 0, 0.0, -math.inf if reach else 0.0
    while done < most:
        if done >= limit:
            raise _too_crowded(limit)
        end = int(min(done + min(max(done, 64), _BLOCK_CELLS), most, limit))
        steps = log_quotient(load, total_speeds(sharing, range(done + 1, end + 1)))
        logs = last + steps.cumsum()
        peak = max(peak, logs[max(reach - done - 1, 0) :].max(initial=-math.inf))
        slowest = speeds[marks > end].min(initial=math.inf)
        step = max(steps[-8:].mean(), math.log(load) - math.log(slowest))
        if step < 0:
            # The rest is below a geometric series.
            heavy = np.flatnonzero(logs - math.log(-math.expm1(step)) >= peak + _NEGLIGIBLE)
            needed = max(heavy[-1] + 2 if len(heavy) else 1, reach - done)
            if needed <= len(steps):
                return np.concatenate([*blocks, steps[:needed]])
        blocks.append(steps)
        done, last = end, logs[-1]
    return np.concatenate(blocks)


def log_weights(ratios: Floats) -> Floats:
    """From `log_ratios`, with the largest weight 1. Summing outward from it keeps the digits."""
    logs = np.zeros(len(ratios) + 1)
    mode = int(np.argmax(np.concatenate([[0], ratios.cumsum()])))
    logs[mode + 1 :] = ratios[mode:].cumsum(dtype=np.longdouble)
    logs[:mode][::-1] = -ratios[:mode][::-1].cumsum(dtype=np.longdouble)
    return logs


def log_quotient(load: float | Floats, speeds: Floats) -> Floats:
    """Relatively accurate also where the load is close to the speed."""
    with np.errstate(all="ignore"):
        excess = (load - speeds) / speeds
        is_moderate = (excess > -0.9) & (excess < 1e300)
        return np.where(is_moderate, np.log1p(excess), np.log(load) - np.log(speeds))


def total_speeds(sharing: Sharing, jobs: range) -> Floats:
    """n f(n), for these numbers of jobs present."""
    counts = np.arange(jobs.start, jobs.stop, dtype=float)
    if sharing.rates is None:
        return np.asarray(np.minimum(counts, sharing.servers))
    return np.asarray(counts * sharing.each(jobs))


def slowest_speed(sharing: Sharing, jobs: int) -> float:
    """The least total speed from about this many jobs on."""
    if sharing.rates is None:
        return min(jobs, sharing.servers)
    marks, speeds = _far_speeds(sharing)
    near = total_speeds(sharing, range(max(jobs - 7, 1), jobs + 1))
    return float(speeds[marks > jobs].min(initial=near.min()))


def most_states(sharing: Sharing) -> int:
    return _MOST_TERMS if sharing.rates is None else _MOST_CALLS


def _too_crowded(limit: int) -> TooCrowdedError:
    return TooCrowdedError(
        f"a queue that often holds over {limit} jobs is not covered; lower the load or the capacity"
    )


def _far_speeds(sharing: Sharing) -> tuple[Floats, Floats]:
    """Rising n, and the total speed n f(n) there. With `servers` it never drops."""
    if sharing.rates is None:
        return np.zeros(0), np.zeros(0)
    farthest = min(sharing.capacity or _MOST_CALLS, _MOST_CALLS)
    marks = [n for n in (farthest >> shift for shift in range(20, -1, -1)) if n > 1]
    # Two neighbours, since a rule may treat odd and even numbers differently.
    pairs = (np.sqrt(sharing.each(range(n - 1, n + 1)) * [n - 1, n]).prod() for n in marks)
    return np.array(marks, dtype=float), np.fromiter(pairs, float)
