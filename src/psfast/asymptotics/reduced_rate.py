"""The long-run rate of a job that stays for good (Guillemin, Robert and Zwart)."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from psfast.arguments import Floats, Numbers
from psfast.errors import NotSupportedError
from psfast.model.family import STATE_DEPENDENT, Family
from psfast.model.occupancy import sum_weights
from psfast.model.sharing import CHECKED_RATES, Sharing

_FEATURES = STATE_DEPENDENT | {"interarrival", "patience", "job_class", "slowdown"}
# Of permanent jobs, when a user's `rates` has to be called for each.
_MOST_SEARCHED = 2**16
# A rate this close to the target, relatively, counts as equal to it.
_SAME_RATE = 1e-13
# Given a load, a number of permanent jobs and a target: whether their rate is below it.
Judge: TypeAlias = Callable[[float, int, float], bool]


def reduced_rate(family: Family, permanent: int = 1) -> Floats:
    """The rate of each of this many permanent jobs."""
    _require_covered(family)
    traffic = family.traffic
    rates = _rate(family.sharing, traffic.load.ravel(), traffic.slack.ravel(), permanent)
    if family.sharing.rates is None:
        rates = np.minimum(rates, 1)
    return rates.reshape(traffic.load.shape)


def jobs_to_slow(family: Family, rate: Numbers, is_slower: Judge | None = None) -> Floats:
    """The least k for which each of k + 1 permanent jobs gets less than `rate`."""
    family.require_only(_FEATURES, "the reduced rate")
    if is_slower is None:
        _require_covered(family)
    sharing, traffic = family.sharing, family.traffic
    shape = family.shape_with("rate", rate.shape)
    load, slack, target = (
        np.broadcast_to(values, shape) for values in (traffic.load, traffic.slack, rate.doubles)
    )
    counts, searched = np.zeros(shape), np.ones(shape, dtype=bool)
    if sharing.load_limit < math.inf:
        # Jobs enough to fill the servers share the slack; fewer get less than that.
        with np.errstate(all="ignore"):
            ratios = slack / target
            # A ratio within rounding of a whole number is worked out exactly below.
            ties = (np.abs(ratios - np.rint(ratios)) < 1e-14 * ratios) & (ratios < 2**53)
        counts[...] = np.floor(ratios)
        for index in map(tuple, np.argwhere(ties)):
            counts[index] = (sharing.servers - traffic.exact_load(index)) // rate.at(index)
        searched = np.asarray((counts > 0) & (counts < sharing.servers))
    for index in map(tuple, np.argwhere(searched)):
        counts[index] = _search(sharing, load[index], slack[index], target[index], is_slower)
    return counts


def _require_covered(family: Family) -> None:
    family.require_only(_FEATURES, "the reduced rate")
    if family.sharing.patience is not None:
        raise NotSupportedError(
            "no theorem gives the reduced rate or the mean with patience; reduced_rate() and "
            "sojourn().simulated() estimate them"
        )
    if not (family.is_poisson or family.sharing.is_plain):
        raise NotSupportedError(
            "no theorem gives the reduced rate for interarrival together with servers, rates or "
            "capacity; it is known for Poisson arrivals: Queue(service, load=...)"
        )


def _rate(sharing: Sharing, load: Floats, slack: Floats, permanent: int) -> Floats:
    servers = sharing.servers
    if sharing.load_limit == math.inf:
        sums = sum_weights(sharing, load, permanent, (sharing.capacity or math.inf) - permanent)
        return np.exp(sums.served - sums.total)
    if permanent >= servers:
        return slack / permanent
    total, served, last = sum_weights(sharing, load, permanent, servers - permanent - 1)
    with np.errstate(all="ignore"):
        # From the state that fills the servers on, both sums are negative binomial tails.
        full = last + np.log(load / (servers - permanent)) - np.log(slack / servers)
        odds = np.log(load / slack)
        total = np.logaddexp(total, full + _log_tail(odds, servers, permanent))
        served = np.logaddexp(served, full + _log_tail(odds, servers - 1, permanent - 1))
    return np.asarray(np.exp(served - total))


def _log_tail(log_odds: Floats, s: int, k: int) -> Floats:
    """(1 - r) sum of r^j C(s + j, k) over j is the sum of (r / (1 - r))^j C(s, k - j).

    Returns its log, over C(s, k).
    """
    j = np.arange(k)
    logs = (log_odds[:, None] + np.log((k - j) / (s - k + 1 + j))).cumsum(axis=1)
    return np.asarray(np.logaddexp.reduce(logs, axis=1, initial=0.0))


def _search(
    sharing: Sharing, load: float, slack: float, target: float, is_slower: Judge | None
) -> float:
    def is_slow(others: int) -> bool:
        if is_slower is not None:
            return is_slower(load, others + 1, target)
        rate = _rate(sharing, np.array([load]), np.array([slack]), others + 1)[0]
        return bool(rate < target * (1 - _SAME_RATE))

    room, first = sharing.capacity or math.inf, sharing.first_rates()
    is_ever_slower = first.min() < target or (sharing.rates is None and sharing.servers < room)
    if is_slower is None and load > 0 and first.max() <= target and is_ever_slower:
        return 0
    if sharing.rates is not None and (np.diff(first) > 0).any():
        # One more job can speed the others up, so no count may be skipped.
        most = min(room, CHECKED_RATES)
        count = next(filter(is_slow, range(int(most))), most)
    else:
        most = room if sharing.rates is None else min(room, _MOST_SEARCHED)
        high = 1
        while high < most and not is_slow(high - 1):
            high = int(min(2 * high, most))
        count = bisect_left(range(high), True, key=is_slow)
    if count == most < room:
        raise NotSupportedError(
            f"{most} large jobs leave the rate at {target} or above, and more are not tried; "
            "reduced_rate(permanent) gives the rate for any one number"
        )
    return math.inf if count == room else count
