"""A named method's own inversion of the general transform, at one time after another.

The sizes are tilted as for the default method, whose value measures the error.
"""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.inversion.one_time import invert_at
from psfast.solvers.mg1.bromwich import Group
from psfast.solvers.mg1.delay_terms import JUST_PAST
from psfast.solvers.mg1.design import DENSITY_SHARE, Demand, Target, design
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.mg1.tails import DENSITY_TURN, GivenSize, Tails
from psfast.solvers.mg1.volterra import OverBudgetError, Resolution

# For one time, which bounds the work.
_MOST_NODES = 3000
# A node this far left, over the time, weighs nothing.
_NEGLIGIBLE_NATS = 60


def invert_by_name(
    tails: Tails, method: str, time: float, request: TailRequest, log_value: float
) -> float:
    """The log of the value, which the default method gave as `log_value`; NaN if it fails."""
    target, upper = (
        tails.inversion.target,
        time > DENSITY_TURN * tails.mean if request.density else request.upper,
    )
    if isinstance(tails, GivenSize) and method != "talbot" and time < 1.9 * tails.start:
        # A method on a line inverts the first delay term alone.
        target, upper = tails.first_term(request.density).target, upper and not request.density
        time = max(time - tails.start, JUST_PAST * tails.start)
    log_value += math.log(DENSITY_SHARE * time) * request.density
    # The named methods lose more to rounding, so they are tilted sooner.
    demand = Demand(upper, request.density, time, time, request.tolerance, log_value - 5, -math.inf)
    target.equation.work = 0
    try:
        demand, survey, *_, horizon = design(target, demand)
        parts = [_invert(target, group, method, demand, horizon) for group in survey.groups]
    except OverBudgetError:
        return math.nan
    values, log_scales = np.array([*parts, (not (upper or request.density), target.log_zeros)]).T
    scale = max(log_scales.max(), -1e300)
    return float(np.log(values @ np.exp(log_scales - scale)) + scale)


def _invert(
    target: Target, group: Group, method: str, demand: Demand, horizon: float
) -> tuple[float, float]:
    equation, time, tilt = target.equation, demand.end, group.tilt

    def transform(s: Complexes) -> tuple[Complexes, Floats]:
        values, log_scale = np.zeros(len(s), complex), np.full(len(s), -1e300)
        near = (s.real - tilt) * time > -_NEGLIGIBLE_NATS
        if target.first_term and (s.real <= 0).any():
            raise OverBudgetError
        if near.any():
            frequency = float(np.abs(s[near]).max())
            resolution = Resolution(demand.tolerance, frequency, time / 2, 1.5 * horizon)
            equation.work = 0
            sums = (target.first_term or equation).solve(group.sizes, s[near], resolution)
            values[near] = sums.tail[0] if demand.upper else sums.transform[0] / s[near]
            log_scale[near] = sums.log_scale
        return values * (-s if demand.upper else s) if demand.density else values, log_scale

    # Euler's average must be long enough to keep the nearest multiple of a known size out.
    clearance = abs(math.remainder(time, target.size)) if target.has_multiples else time
    jump_nats = -math.log(demand.tolerance) - equation.arrival_rate * time - tilt * time
    if not (method == "euler" and target.has_multiples and clearance > time / 60):
        jump_nats = 0.0
    goal = demand.tolerance / 4
    return invert_at(method, transform, time, tilt, clearance, max(jump_nats, 0), goal, _MOST_NODES)
