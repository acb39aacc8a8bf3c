"""The far tail, from Yashkov's theorem (15): P(V(u) > x) ~ C(u) exp(-theta(u) x).

Here -theta is the rightmost zero of a(., u). For any job the formula is integrated over u.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from psfast.arguments import Floats
from psfast.asymptotics import exponents
from psfast.asymptotics.cumulant import Gamma, Integrated
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.discretisation import SizeRule
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.mg1.volterra import (
    Equation,
    OverBudgetError,
    Resolution,
    TaggedSizes,
    chebyshev_rule,
)

# The rates that a round tries, as shares of its bracket.
_INNER = np.arange(1, 9) / 9
# theta and log C are interpolated over an octave of sizes from this many.
_POINTS = 12
# Sizes whose terms are this far below the largest are rounding.
_NEGLIGIBLE_NATS = 36
# Past this many decay lengths of a(s, .), a pole takes too long to find.
_LARGEST_TILTED_SIZE = 1500
# For all the poles of one mixture, in vector operations.
_MOST_WORK = 1.5e9
# Of a table of times by poles, which bounds the memory.
_ENTRIES_AT_ONCE = 2**20
# Irregular shares of a time, so that a ripple of any period shows at one of them.
_WITNESSES = 0.8 + 0.2 * np.sort(np.arange(1, 13) * (math.sqrt(5) - 1) / 2 % 1)


class Pole(NamedTuple):
    """theta and log C. The errors are relative."""

    rate: float
    log_coefficient: float
    rate_error: float
    coefficient_error: float

    def logs(self, times: Floats, density: bool) -> Logs:
        logs = self.log_coefficient + (np.log(self.rate) if density else 0) - self.rate * times
        return Logs(logs, self.coefficient_error + self.rate_error * self.rate * times)


def find_pole(
    equation: Equation, size: float, goal: float, bracket: tuple[float, float] = (0.0, math.inf)
) -> Pole:
    best = Pole(math.nan, math.nan, math.inf, math.inf)
    equation.work = 0
    with suppress(OverBudgetError):
        rate = rate_below_pole(equation, size, max(0.01 / (10 + size) ** 2, 1e-13), bracket)
        for level in range(4):
            pole = _polish(equation, size, rate, Resolution(goal, level=level))
            if not pole.rate_error < best.rate_error:
                break
            best, rate = pole, pole.rate
            if max(pole.rate_error, pole.coefficient_error / (100 + size**2)) <= goal:
                break
    law_error = equation.profile.accuracy + ULP * (8 + min(1 / equation.slack, 1 + size))
    return best._replace(rate_error=best.rate_error + law_error)


def rate_below_pole(
    equation: Equation, size: float, accuracy: float, bracket: tuple[float, float] = (0.0, math.inf)
) -> float:
    """A rate just short of the pole's. Past it, a(s, y) turns negative at some y <= u."""
    low, high = max(bracket[0], 0.9 * equation.least_decay / size), bracket[1]
    rule = SizeRule(np.array([size]), np.zeros(1), np.array([1]))
    while not high < low * (1 + accuracy):
        rates = low + (high - low) * _INNER if high < math.inf else low * (1 + 1.5 * _INNER)
        finite = int(np.argmax(np.append(equation.log_transforms(rule, -rates), np.inf) == np.inf))
        low = rates[finite - 1] if finite else low
        high = rates[finite] if finite < len(rates) else high
    return float(low)


def _polish(equation: Equation, size: float, rate: float, resolution: Resolution) -> Pole:
    """Newton's method, with the derivative from a complex step."""
    for _ in range(3):
        step = 1e-11 * rate / (1 + size) ** 2
        sums = equation.solve(TaggedSizes(size, size), np.array([-rate + 1j * step]), resolution)
        a, before = 1 / sums.transform[:, 0], rate
        rate, coarse = (before + step * a.real / a.imag).tolist()
        if not 0 < rate < math.inf:
            raise OverBudgetError
    log_fine, log_coarse = (sums.log_scale[0] - np.log(before * a.imag / step)).tolist()
    rate_error = 2 * (abs(rate - coarse) + abs(rate - before)) / rate
    return Pole(
        rate, log_fine, rate_error, 2 * abs(log_fine - log_coarse) + 16 * ULP * (4 + abs(log_fine))
    )


class BusyPeriod:
    """Its decay rate is V's for unbounded sizes (Mandjes and Zwart).

    `rate` is the largest v - load (E exp(v B) - 1), and `tilt` the v that gives it.
    """

    def __init__(self, equation: Equation) -> None:
        profile, self._equation = equation.profile, equation
        self.rate = self.tilt = self.rate_error = 0.0
        if profile.tail_rate == 0:
            self.rate_error = profile.extrapolation.rate_error(0.0)
            return
        cumulant = equation.law.kept.get("cumulant", lambda: Integrated(profile, steepest=1))
        load, slack = np.array([equation.load]), np.array([equation.slack])
        found = exponents.busy_period(cumulant, Gamma(1), load, slack)
        self.rate, self.tilt = found.rate.item(), found.tilt.item()
        # The end of E exp(v B) is no better known than the law.
        self.rate_error = max(float(np.max(found.rate_error)), 4 * (profile.accuracy + 8 * ULP))

    def log_bound(self, size: float) -> float:
        """P(V > x, B > size) is at most exp(this - rate x), since V ends with the busy period."""
        profile = self._equation.tagged.profile
        if not self.rate:
            return profile.log_moment_beyond(0, size)
        sizes, log_masses = profile.nodes(size * 2 ** (np.arange(81) / 2), 16)
        tilted = np.logaddexp.reduce(np.append(log_masses + self.tilt * sizes, -np.inf))
        return float(tilted) + math.log(self._equation.slack * self.tilt / self.rate) + 3


class _Octave(NamedTuple):
    """theta and log C, as two columns: at `sizes`, or as series in log u if that is None."""

    low: float
    high: float
    sizes: Floats | None
    table: Floats
    errors: Floats

    def at(self, sizes: Floats) -> Floats:
        if self.sizes is not None:
            return self.table.T
        place = 2 * np.log(sizes / self.low) / math.log(self.high / self.low) - 1
        return np.asarray(chebyshev.chebval(place, self.table))


class PoleMixture:
    """The formula for any job. `busy_period` is for unbounded sizes."""

    def __init__(
        self, equation: Equation, busy_period: BusyPeriod | None, tolerance: float
    ) -> None:
        self._equation, self._busy, self._tolerance = equation, busy_period, tolerance
        self._octaves: dict[int, _Octave | None] = {}
        self._rates = [(math.inf, 0.0 if busy_period is None else busy_period.rate)]
        self._work = 0.0

    def logs(self, times: Floats, density: bool) -> Logs:
        result, self._work = Logs.unknown(len(times)), 0.0
        groups = np.floor(np.log2(times))
        for group in np.unique(groups):
            where = np.flatnonzero(groups == group)
            result.log[where], result.error[where] = self._group(times[where], density)
        return result

    def _group(self, times: Floats, density: bool) -> Logs:
        profile, busy, ends = self._equation.tagged.profile, self._busy, times[[0, -1]]
        start = math.ceil(math.log2(profile.top if busy is None else max(1, 2 * profile.bottom)))
        parts, peaks = [], np.full(2, -np.inf)

        def include(index: int) -> bool:
            """Whether the octave matters."""
            if (part := self._terms(index, ends[1])) is None:
                return True
            parts.append(part)
            own = (part[1] - np.outer(ends, part[0])).max(axis=1)
            np.maximum(peaks, own, out=peaks)
            return bool((own >= peaks - _NEGLIGIBLE_NATS).any())

        include(start)
        highest, beyond = start, -math.inf
        while busy is not None:
            beyond = busy.log_bound(2.0**highest)
            if (beyond - busy.rate * ends < peaks - _NEGLIGIBLE_NATS).all():
                break
            if 2.0**highest * busy.tilt > _LARGEST_TILTED_SIZE or (
                self._work > _MOST_WORK and highest + 1 not in self._octaves
            ):
                break
            if 2.0**highest * busy.tilt > 30 and parts:
                found, rate = Logs(peaks, np.zeros(2)), float(parts[-1][0].min())
                wide = self._with_larger(found, ends, beyond, 2.0**highest, rate)
                if (wide.error < -0.1 * self._tolerance * wide.log).all():
                    break
            highest += 1
            include(highest)
        index = start
        while profile.below(2.0 ** (index - 1)) > profile.below(0.0) and include(index - 1):
            index -= 1
        rates, levels, errors = (np.concatenate(c, axis=-1) for c in zip(*parts, strict=True))
        if not np.isfinite(errors).all():
            return Logs.unknown(len(times))
        kept = (levels - np.outer(ends, rates) >= peaks[:, None] - _NEGLIGIBLE_NATS - 9).any(axis=0)
        kept[kept.argmax() : len(kept) - kept[::-1].argmax()] |= len(times) > 2
        rates, levels, errors = rates[kept], levels[kept], errors[:, kept]
        levels = levels + np.log(rates) if density else levels
        result, step = Logs.unknown(len(times)), 1 + _ENTRIES_AT_ONCE // len(rates)
        for first in range(0, len(times), step):
            some = times[first : first + step]
            logs = levels - np.outer(some, rates)
            top = logs.max(axis=1)
            shares = np.exp(logs - top[:, None])
            totals = shares.sum(axis=1)
            result.log[first : first + step] = top + np.log(totals)
            result.error[first : first + step] = (
                some * (shares @ errors[0]) + shares @ errors[1]
            ) / totals
        if busy is None:
            return result
        return self._with_larger(result, times, beyond, 2.0**highest, float(rates.min()))

    def _with_larger(
        self, found: Logs, times: Floats, beyond: float, size: float, rate: float
    ) -> Logs:
        """Sizes past the last octave lift the value, at most to the busy period's bound.

        theta(u) falls to that bound's rate as 1/u^2, so a slower fall gives a value from below.
        """
        assert self._busy is not None
        most = np.logaddexp(found.log, beyond - self._busy.rate * times)
        least = found.log
        if (most - least).max() > 1:
            for factor in 4.0 ** np.arange(1, 60):
                gap = (rate - self._busy.rate) * factor**-1.5 + 8 * ULP * rate
                level = self._equation.tagged.profile.log_moment_beyond(0, size * factor)
                least = np.fmax(least, level - (self._busy.rate + gap) * times)
        return Logs((least + most) / 2, found.error + (most - least) / 2)

    def _terms(self, index: int, time: float) -> tuple[Floats, Floats, Floats] | None:
        """Rates, log coefficients with their masses, and the errors of both."""
        if index not in self._octaves:
            self._octaves[index] = self._fit(2.0 ** (index - 1), 2.0**index)
        if (octave := self._octaves[index]) is None:
            return None
        profile, low = self._equation.tagged.profile, 2.0 ** (index - 1)
        fall = np.abs(np.diff(octave.at(np.array([octave.low, octave.high]))[0])).sum() * time
        fall = float(np.nan_to_num(fall))
        edges = np.linspace(low, 2 * low, 2 + int(min(math.sqrt(fall), 200)))
        if profile.top <= 2 * low:
            graded = profile.top * (1 - 0.5 ** np.arange(1, min(2 + math.log2(2 + fall), 48)))
            edges = np.union1d(edges, graded[graded > low])
        sizes, log_masses = profile.nodes(edges, 16)
        rates, levels = octave.at(sizes)
        return rates, levels + log_masses, np.outer(octave.errors, np.ones(len(sizes)))

    def _pole(self, size: float) -> Pole:
        """The rate falls as the size grows, so known poles bracket a new one."""
        low = max((rate for at, rate in self._rates if at >= size), default=0.0)
        high = min((rate for at, rate in self._rates if at <= size), default=math.inf)
        bracket = low * (1 - 1e-9), high * (1 + 1e-9)
        pole = find_pole(self._equation, size, 1e-3 * self._tolerance, bracket)
        self._work += self._equation.work
        if pole.rate_error < 1e-9:
            self._rates.append((size, pole.rate))
        return pole

    def _fit(self, low: float, high: float) -> _Octave | None:
        profile = self._equation.tagged.profile
        sizes = profile.nodes(np.array([low, high]), 16)[0]
        if not len(sizes):
            return None
        listed = not profile.has_density and len(sizes) <= _POINTS
        low, high = max(low, profile.bottom), min(high, profile.top)
        points, analysis = chebyshev_rule(_POINTS)
        if not listed:
            sizes = low * (high / low) ** ((1 + points) / 2)
        poles = np.array([self._pole(size) for size in sizes.tolist()])
        errors = np.array([(poles[:, 0] * poles[:, 2]).max(), poles[:, 3].max()])
        if listed:
            return _Octave(low, high, sizes, poles[:, :2], errors)
        series = analysis.T @ poles[:, :2]
        return _Octave(low, high, None, series, 2 * errors + 2 * np.abs(series[-2:]).sum(axis=0))


class FarTail:
    """The other poles fade faster, so a mismatch found at one time bounds that at later ones."""

    def __init__(
        self,
        formula: Callable[[Floats, bool], Logs],
        invert: Callable[[Floats, TailRequest], Logs],
        first: float,
    ) -> None:
        self._formula, self._invert, self._first = formula, invert, first
        self._mismatches: dict[bool, list[float]] = {False: [], True: []}

    def solve(self, times: Floats, request: TailRequest) -> Logs:
        result = Logs.unknown(len(times))
        pending, rung = np.flatnonzero(times > 2 * self._first), 0
        if not len(pending):
            return result
        leading, least = self._formula(times[pending], request.density), math.inf
        while len(pending) and (leading.error < math.inf).any():
            mismatch = self._mismatch(rung, request, float(np.min(request.relative(leading.log))))
            if math.isnan(mismatch) or (least < 1e-3 and mismatch > least):
                break
            least, rung = min(least, mismatch), rung + 1
            result.improve(pending, Logs(leading.log, leading.error + least))
            still = ~request.is_met(result.take(pending)) & (leading.error < 3 * least)
            still &= times[pending] > 2 * self._first * 4.0**rung
            pending, leading = pending[still], leading.take(still)
        result.log[result.error == math.inf] = math.inf
        return result

    def _mismatch(self, rung: int, request: TailRequest, allowed: float) -> float:
        """NaN where the inversion fails."""
        known = self._mismatches[request.density]
        if rung == len(known):
            times = self._first * 4.0**rung * _WITNESSES
            tolerance = min(1e-3, max(request.tolerance, allowed) / 8)
            near = self._invert(times, TailRequest(True, tolerance, request.density))
            far = self._formula(times, request.density)
            gap = float((np.abs(near.log - far.log) + near.error).max())
            known.append(
                math.nan if not near.error.max() < 0.1 else 3 * gap if gap < 0.3 else math.inf
            )
        return known[rung]
