"""Moments and the transform itself, which need no inversion."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import pairwise

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.laws.density.gauss import gauss_rule
from psfast.numerics.logs import ULP
from psfast.solvers.mg1.discretisation import ORDERS, SizeRule
from psfast.solvers.mg1.poles import rate_below_pole
from psfast.solvers.mg1.volterra import Equation, OverBudgetError, Resolution, TaggedSizes

# Moments are refined to this, whatever the law's tolerance.
_GOAL = 1e-12
# Up to this order, two octaves of sizes share a circle. Above it, a quarter of an octave does.
_LOW_ORDER = 5
_QUARTERS = [k / 16 for k in (4, 5, 6, 7, 8, 10, 12, 14, 16)]
# For all the sizes of one moment, in vector operations.
_MOST_WORK = 1e10
# Sums over the sizes go two octaves at a time, up to 4 to this power.
_MOST_STEPS = 480


def size_moment(equation: Equation, size: float, order: int) -> tuple[float, float]:
    """The log of E V(u)^order, and its error."""
    log, error = _cauchy(equation, TaggedSizes(size, size), order)
    return log, error + order * equation.profile.accuracy


def any_job_moment(equation: Equation, order: int) -> tuple[float, float]:
    profile, log_slack = equation.tagged.profile, equation.log_slack
    if order >= profile.tail_index:
        return math.inf, 0.0
    logs: list[float] = []
    log_errors: list[float] = []
    work = 0.0

    def include(index: int) -> float:
        """Adds two octaves. Returns the log of their moment over that of B/slack."""
        nonlocal work
        edges = 4.0**index * np.array([0.25, 1] if order <= _LOW_ORDER else _QUARTERS)
        steady, first = -math.inf, len(logs)
        for low, high in pairwise(edges.tolist()):
            sizes, log_masses, _ = equation.tagged.rule((low, high), ORDERS[0])
            if len(sizes):
                log, error = _cauchy(equation, TaggedSizes(low, high), order)
                if math.isnan(log) or (work := work + equation.work) > _MOST_WORK:
                    raise OverBudgetError
                logs.append(log)
                log_errors.append(log + math.log(error))
                steady = np.logaddexp.reduce(log_masses + order * np.log(sizes), initial=steady)
        if first == len(logs):
            return math.inf
        return float(np.logaddexp.reduce(logs[first:]) - steady + order * log_slack)

    def is_negligible(log: float) -> bool:
        return bool(logs) and log <= np.logaddexp.reduce(logs) + math.log(_GOAL)

    # E V(u)^n/(u/slack)^n is at most exp(most), and falls to 1 as u grows. So its value over the
    # last octaves brackets it for the rest.
    most = math.lgamma(order + 1) + order * (1 + max(log_slack - math.log(equation.least_decay), 0))
    excess = most
    try:
        for index in range(_MOST_STEPS):
            found = include(index)
            excess = max(min(found, most), 1e-17) if found < math.inf else excess
            rest = profile.log_moment_beyond(order, 4.0**index) - order * log_slack
            doubt = rest + excess + math.log(-math.expm1(-excess))
            if rest == -math.inf or is_negligible(doubt):
                break
        logs.append(rest)
        log_errors.append(doubt)
        for index in range(-1, -_MOST_STEPS, -1):
            mass = profile.below(4.0**index) - profile.zeros
            largest = order * (index * math.log(4) - log_slack) + most
            if mass <= 0 or is_negligible(math.log(mass) + largest):
                break
            include(index)
    except OverBudgetError:
        return math.nan, math.inf
    total = float(np.logaddexp.reduce(logs))
    error = math.exp(np.logaddexp.reduce(log_errors) - total) + 2 * _GOAL
    return total, error + order * profile.accuracy


def _cauchy(equation: Equation, sizes: TaggedSizes, order: int) -> tuple[float, float]:
    """Cauchy's formula on a circle near the saddle point, and inside the largest size's pole."""
    top = sizes.high if sizes.is_single else min(sizes.high, equation.tagged.profile.top)
    equation.work, rate = 0, equation.least_decay / top
    if order > 2:
        # The bound serves too where the pole is out of reach.
        with suppress(OverBudgetError):
            rate = rate_below_pole(equation, top, 0.01 / order)
    radius = min(order * equation.slack / top, rate * math.exp(-2 / (order + 1)))
    pairs = math.ceil(max(order + 40 + 10 * math.sqrt(order), 42 / math.log(rate / radius)) / 2)
    angles = math.pi * (np.arange(pairs) + 0.5) / pairs
    s, waves = -radius * np.exp(1j * angles), np.exp(-1j * order * angles) / pairs
    offset = math.lgamma(order + 1) - order * math.log(radius)
    best = math.nan, math.inf
    with suppress(OverBudgetError):
        for level in range(5):
            sums = equation.solve(
                sizes, s, Resolution(_GOAL, radius, horizon=order / radius, level=level)
            )
            scale = float(sums.log_scale.max())
            terms = sums.transform * np.exp(sums.log_scale - scale)
            fine, coarse = (terms * waves).sum(axis=1)
            change, noise = 2 * abs(fine - coarse), 8 * ULP * float(np.abs(terms[0]).mean())
            if not 0 < change + noise < min(best[1], 0.5) * fine.real:
                break
            error = (change + noise) / fine.real + 4 * ULP * (abs(scale) + abs(offset))
            best = math.log(fine.real) + scale + offset, error
            if change <= max(_GOAL * fine.real, noise):
                break
    return best


def size_variation(equation: Equation, size: float) -> tuple[float, float]:
    """std/mean, and its relative error, from Var V(u) = 2/slack^2 integral (u - y) P(wait > y) dy.

    At s = 0 the forcing alone drives b to P(wait > y), so a huge forcing drowns the rest.
    """
    points, weights = gauss_rule(ORDERS[0])
    drowning, best = 2.0**100, (math.nan, math.inf)
    for level in range(1, 6):
        equation.work = 0
        mesh = equation.mesh(size, 0.0, 0.0, Resolution(_GOAL, level=level))
        edges = np.append(mesh.edges()[mesh.edges() < size], size)
        places = (edges[:-1, None] + np.outer(np.diff(edges), points)).ravel()
        masses = np.outer(np.diff(edges) / size, weights).ravel()
        rule, runs = SizeRule(places, np.log(masses), np.array([len(places)])), []
        for order in ORDERS:
            march = equation.march(mesh, order, rule, 0.0, 0.0, 1)
            _, tail, log_scale, _ = march(equation.load, drowning, np.zeros(1, complex))
            runs.append(tail[0, 0].real * math.exp(log_scale[0, 0]) / drowning / size)
        error = abs(runs[1] / runs[0] - 1) + 8 * ULP * (1 + math.sqrt(size))
        if error < best[1]:
            best = math.sqrt(equation.load) * math.sqrt(2 * runs[0]), error
        if error <= _GOAL:
            break
    return best[0], best[1] + equation.profile.accuracy


def transform(
    equation: Equation, size: float, s: Complexes, tolerance: float
) -> tuple[Complexes, Floats]:
    """E exp(-s V) and its relative errors. `size` is 0 for any job."""
    values, errors = np.zeros(len(s), complex), np.zeros(len(s))
    # Points of like modulus, on one side of the axis, share a mesh.
    keys = 2 * np.floor(np.log2(np.abs(s)) / 2) + (s.real < 0)
    # V is at least the size.
    vanishes = s.real * size > 750
    for key in np.unique(keys[~vanishes]):
        where = np.flatnonzero((keys == key) & ~vanishes)
        if size:
            found, lost, log_scale = _over_sizes(
                equation, TaggedSizes(size, size), s[where], tolerance
            )
            values[where] = found * np.exp(log_scale / 2) * np.exp(log_scale / 2)
        else:
            (found, lost), log_scale = _over_all_sizes(equation, s[where], tolerance), np.zeros(1)
            values[where] = found
        logs = log_scale + np.log(np.abs(found))
        errors[where] = lost / np.abs(found) + equation.law_error(logs, size or 1.0)
    errors[vanishes] = ULP
    return values, errors


def _over_all_sizes(equation: Equation, s: Complexes, tolerance: float) -> tuple[Complexes, Floats]:
    """Values and absolute errors. The sum runs outward from the sizes that s tells apart."""
    profile, goal, largest = equation.tagged.profile, 0.01 * tolerance, float(np.abs(s).max())
    total, error = np.full(len(s), profile.zeros, complex), np.zeros(len(s))
    middle = min(max(min(equation.slack / largest, 1), profile.bottom), profile.top)
    first = math.ceil(math.log(middle, 4) + 1e-9)
    if not abs(first) < _MOST_STEPS:
        return total, np.full(len(s), np.inf)

    def include(index: int, live: np.ndarray) -> Floats:
        """Adds two octaves. Returns the mean of |G| over them."""
        sizes = TaggedSizes(4.0 ** (index - 1), 4.0**index)
        log_mass = np.logaddexp.reduce(equation.tagged.rule(sizes, ORDERS[0])[1], initial=-np.inf)
        if log_mass == -np.inf:
            return np.full(len(live), np.nan)
        log_total = np.log(np.abs(total[live]))
        found, lost, log_scale = _over_sizes(equation, sizes, s[live], tolerance, log_total)
        total[live] += found * np.exp(log_scale)
        error[live] += lost * np.exp(log_scale)
        return np.asarray((np.abs(found) + lost) * np.exp(log_scale - log_mass))

    live, before = np.arange(len(s)), np.full(len(s), np.inf)
    for index in range(first, _MOST_STEPS):
        size, real = 4.0**index, s.real[live]
        height = include(index, live)
        mass = profile.beyond(size)[0] if size < profile.top else 0.0
        share = height * (profile.beyond(size / 4)[0] - mass)
        # To the right |G| falls with the size. To the left, the octaves' shares must be falling.
        rest = np.where(real >= 0, mass * np.fmin(np.exp(-real * size), 4 * height), np.inf)
        if not (real >= 0).all() and size > 1:
            rest = np.where((real < 0) & (share < before[live] / 4), share, rest)
        before[live] = share
        rest = rest if size < profile.top else np.zeros(len(live))
        ended = (rest <= goal * np.abs(total[live])) | ~(error[live] < np.inf)
        error[live[ended]] += rest[ended]
        if not len(live := live[~ended]):
            break
    error[live] = np.inf
    for index in range(first - 1, -_MOST_STEPS, -1):
        # Below here, G is within |s| size/slack of 1.
        mass = profile.below(4.0**index) - profile.zeros
        doubt = mass * min(2 * largest * 4.0**index / equation.slack, 3)
        if (doubt <= goal * np.abs(total + mass)).all() or not (error < np.inf).any():
            return total + mass, error + doubt
        include(index, np.arange(len(s)))
    return total, np.full(len(s), np.inf)


def _over_sizes(
    equation: Equation,
    sizes: TaggedSizes,
    s: Complexes,
    tolerance: float,
    log_total: Floats | float = -math.inf,
) -> tuple[Complexes, Floats, Floats]:
    """A value, its error and the log of their scale. `log_total` is what the value joins."""
    values, errors = np.full(len(s), np.nan, complex), np.full(len(s), np.inf)
    log_scale, live = np.zeros(len(s)), np.arange(len(s))
    horizon = max(min(4 * sizes.high / equation.slack, 30 / max(s.real.min(), 1e-300)), sizes.high)
    for level in range(6):
        equation.work = 0
        resolution = Resolution(0.05 * tolerance, float(np.abs(s).max()), 0, horizon, level=level)
        try:
            (fine, coarse), _, scales, _ = equation.solve(sizes, s[live], resolution)
        except OverBudgetError:
            break
        lost = 2 * np.abs(fine - coarse) + 16 * ULP * np.abs(fine)
        better = lost * np.exp(scales - log_scale[live]) < errors[live]
        where = live[better]
        values[where], errors[where], log_scale[where] = fine[better], lost[better], scales[better]
        scale = np.maximum(np.abs(values), np.exp(log_total - log_scale))
        live = live[(better | (level < 2)) & ~(errors <= 0.05 * tolerance * scale)[live]]
        if not len(live):
            break
    return values, errors, log_scale
