"""What impatience does to large jobs (Guillemin, Robert and Zwart, Sections 5 and 6)."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from psfast.errors import BudgetWarning, NotSupportedError, warn
from psfast.model.family import Family
from psfast.model.patience import Proportional
from psfast.model.sharing import CHECKED_RATES, MOST_JOBS, Sharing
from psfast.simulation import schemes
from psfast.simulation.estimate import Estimate
from psfast.simulation.model import EQUAL_FEATURES, SimulatedModel
from psfast.simulation.points import estimate_points
from psfast.simulation.replications import Effort, Scheme, Tally, run_replications

# A rate is above or below a target once they are this many standard errors apart.
_DECISIVE = 4.5
# A rate within rounding of a target counts as equal to it.
_TIE = 1e-13


class AdmissionLimits(NamedTuple):
    """The largest capacities at which large jobs still finish, and at which no job gives up.

    Each is a float: 0 if there is none, and inf if unlimited room will do.
    """

    large_jobs_finish: Any
    none_reneges: Any


def proportional(sharing: Sharing, what: str) -> Proportional:
    patience = sharing.patience
    if not isinstance(patience, Proportional):
        raise NotSupportedError(
            f"{what} needs patience=Proportional(theta); reneging_probability(size) covers any "
            "patience"
        )
    return patience


def reneging_probability(family: Family, effort: Effort) -> Estimate:
    sharing, patience = family.sharing, family.sharing.patience
    never = patience is None or (
        isinstance(patience, Proportional)
        and not (sharing.weights or sharing.concurrency)
        and (sharing.capacity or math.inf) <= _safe_capacity(sharing, patience)
    )

    def choose(model: SimulatedModel, size: float | None, _: float) -> Scheme | float:
        return 0.0 if never else schemes.direct_scheme(model, size, math.inf, "gone")

    what = "the reneging probability"
    return estimate_points(family, effort, what, np.zeros(()), choose)


def rate_rtol(family: Family) -> float:
    """The default for a reduced rate, whose error falls too slowly if sizes have no variance."""
    return 0.001 if family.law._tail_index > 2 + 1e-6 else 0.01


def estimate_reduced_rate(family: Family, effort: Effort, permanent: int) -> Estimate:
    family.require_only(EQUAL_FEATURES, "the reduced rate")

    def choose(model: SimulatedModel, size: float | None, _: float) -> Scheme | float:
        return _rate_scheme(model, permanent)

    return estimate_points(family, effort, "the reduced rate", np.zeros(()), choose)


class Judge(NamedTuple):
    """Compares simulated rates with a target."""

    family: Family
    effort: Effort

    def is_slower(self, load: float, permanent: int, target: float) -> bool:
        """Whether each of this many permanent jobs gets less than `target`."""
        model = SimulatedModel(self.family, load, math.inf, admitted=True)
        scheme, sharing = _rate_scheme(model, permanent), model.sharing
        if not isinstance(scheme, Scheme):
            return scheme < target * (1 - _TIE)
        if sharing.rates is None:
            # The rate lies between those of the emptiest and the fullest queue.
            if min(sharing.servers / (sharing.capacity or math.inf), 1) >= target * (1 - _TIE):
                return False
            if min(sharing.servers / permanent, 1) <= target and model.is_poisson:
                return True

        def is_settled(tally: Tally) -> bool:
            return bool(abs(tally.estimate.value - target) > _DECISIVE * tally.estimate.stderr)

        tally = run_replications(scheme, replace(self.effort, rtol=1e-9), is_settled)
        if tally.shortfall > 1:
            message = (
                f"the budget ended before the rate of {permanent} permanent jobs at capacity "
                f"{sharing.capacity}, {tally.estimate.value:.6g} ± {tally.estimate.stderr:.1g}, "
                f"was told apart from {target:.6g}, so the count may be off. Raise max_seconds"
            )
            warn(BudgetWarning(message))
        return bool(tally.estimate.value < target)

    def at_capacity(self, capacity: int | None) -> Judge:
        sharing = replace(self.family.sharing, capacity=capacity)
        return self._replace(family=replace(self.family, sharing=sharing))


def admission_limits(judge: Judge) -> AdmissionLimits:
    """The queue's own capacity only bounds the search if `rates` may not be defined past it."""
    judge.family.require_only(EQUAL_FEATURES, "admission_limits")
    sharing = judge.family.sharing
    patience, room = proportional(sharing, "admission_limits"), sharing.rates and sharing.capacity
    if (np.diff(sharing.first_rates()) > 0).any():
        raise NotSupportedError(
            "admission_limits needs rates that never rise with the number of jobs; use "
            "reduced_rate() at each capacity"
        )
    safe = _safe_capacity(sharing, patience)

    def largest(load: float) -> float:
        def is_too_large(capacity: int | None) -> bool:
            return judge.at_capacity(capacity).is_slower(load, 1, 1 / patience.theta)

        if not safe or safe == (room or math.inf):
            return safe
        if not is_too_large(room):
            return room or math.inf
        low, step, most = int(safe), 1, room or MOST_JOBS
        while low + step < most and not is_too_large(low + step):
            low, step = low + step, 2 * step
        return low + bisect_left(range(low + 1, min(low + step, most)), True, key=is_too_large)

    finish = np.vectorize(largest, otypes=[float])(judge.family.traffic.load)
    return AdmissionLimits(finish[()], np.full(finish.shape, float(safe))[()])


def _rate_scheme(model: SimulatedModel, permanent: int) -> Scheme | float:
    """The rate itself, where no other job ever gets in."""
    if not model.load or permanent == model.sharing.capacity:
        return float(model.sharing.each(range(permanent, permanent + 1))[0])
    return schemes.rate_scheme(model, permanent)


def _safe_capacity(sharing: Sharing, patience: Proportional) -> float:
    """The most jobs that all keep a rate of 1 / theta."""
    if sharing.rates is None:
        theta = patience._theta.at() * (1 + Fraction(1, 2**50))
        return math.floor(theta * sharing.servers) if theta >= 1 else 0
    room = min(sharing.capacity or math.inf, CHECKED_RATES**2)
    known = 0
    while known < room:
        rates = sharing.each(range(known + 1, int(min(2 * known + 64, room)) + 1))
        if (slow := rates * patience.theta < 1 - 2.0**-50).any():
            return known + int(slow.argmax())
        known += rates.size
    return sharing.capacity or math.inf
