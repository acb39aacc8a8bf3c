"""The sf, cdf and density of one model: closed forms where there are any, then the routes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from psfast.arguments import Floats
from psfast.kept import Kept, cached_property
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.delay_terms import FirstTerm
from psfast.solvers.mg1.design import Target
from psfast.solvers.mg1.inversion import Inversion
from psfast.solvers.mg1.poles import BusyPeriod, FarTail, Pole, PoleMixture, find_pole
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.mg1.volterra import Equation, log_tail_bound

Route: TypeAlias = Callable[[Floats, TailRequest], Logs]

# The poles go first where the log of the sf is surely below minus this.
_FAR_NATS = 300
# A bound this far below the floor stands for the value, even in 1 - sf.
_SPARE_NATS = 40
# A density is first sought by way of the cdf up to this share of the mean, and then of the sf.
DENSITY_TURN = 0.7
# Up to this multiple of the size, the cdf of the whole transform would need a huge tilt.
_JUST_STARTED = 1.02
# The poles are first checked at this multiple of the given size, of the largest size, or of the
# mean stay. They serve from twice that on.
_POLES_BY_SIZE, _POLES_BY_TOP, _POLES_BY_MEAN = 12, 24, 240
# A time this close to a size, relatively, may be that size.
_CLOSE = 1e-14


class Tails(ABC):
    """Times are finite and rising. For a given size they are not below it."""

    def __init__(self, equation: Equation, size: float) -> None:
        # For any job, the profile is that of its own size; for a given size, that of the others.
        self.equation, self.profile = equation, (equation.law if size else equation.tagged).profile
        self.start = size or self.profile.bottom
        self.mean = (size or equation.tagged_mean) / equation.slack
        self.inversion, self._far = Inversion(Target(equation, size, None)), Kept(2)

    @property
    def nbytes(self) -> int:
        return self.inversion.nbytes

    def logs(self, times: Floats, request: TailRequest) -> Logs:
        """A density is found by way of either tail, whichever `request` names."""
        if request.density or request.upper or times[-1] < 2 * self.mean:
            return self._with_law_error(times, request)
        # Past twice the mean the sf is below 1/2, by Markov's inequality.
        early = times.searchsorted(2 * self.mean)
        by_sf = request._replace(upper=True, floor=-0.7, log_target=None)
        late = self._with_law_error(times[early:], by_sf).complement()
        return Logs(*np.hstack([self._with_law_error(times[:early], request), late]))

    def _with_law_error(self, times: Floats, request: TailRequest) -> Logs:
        found = (self._density if request.density else self._solve)(times, request)
        if not len(times):
            return found
        added = self.equation.law_error(found.log, float(times[-1]))
        return Logs(found.log, np.add(found.error, added, out=found.error, where=added < np.inf))

    def jumps_between(self, start: float, end: float) -> list[float]:
        """The places of a few atoms between two times, which a search should look at."""
        sizes = self.profile.atoms[0]
        own = (
            []
            if end > 2 * self.start
            else sizes[slice(*sizes.searchsorted([start, end]))][:4].tolist()
        )
        return own + self.inversion.jumps_between(start, end)

    def _density(self, times: Floats, request: TailRequest) -> Logs:
        result, late = Logs.unknown(len(times)), times > DENSITY_TURN * self.mean
        for is_second_try in (False, True):
            missed = ~request.is_met(result)
            missed &= (np.abs(np.log(times / self.mean)) < 2) | (not is_second_try)
            for upper in (False, True):
                where = np.flatnonzero(missed & (late == (upper != is_second_try)))
                result.improve(where, self._solve(times[where], request._replace(upper=upper)))
        return result

    def _solve(self, times: Floats, request: TailRequest) -> Logs:
        if not len(times):
            return Logs.unknown(0)
        first, *others = self._routes(float(times[0]), float(times[-1]), request)
        result = first(times, request)
        for route in others:
            if not len(where := (~request.is_met(result)).nonzero()[0]):
                break
            result.improve(where, route(times[where], request))
        return result

    @abstractmethod
    def _routes(self, earliest: float, latest: float, request: TailRequest) -> list[Route]:
        """In the order to try them. Each leaves unknown what it does not cover."""

    def _by_poles(self, times: Floats, request: TailRequest) -> Logs:
        if not request.upper:
            return Logs.unknown(len(times))
        tolerance = request.tolerance
        return self._far.get(tolerance, lambda: self._far_tail(tolerance)).solve(times, request)

    def _by_far_poles(self, rate: float) -> Route:
        """Only where a tail that falls at least at this rate is very small."""

        def route(times: Floats, request: TailRequest) -> Logs:
            result, where = Logs.unknown(len(times)), np.flatnonzero(rate * times > _FAR_NATS)
            result.improve(where, self._by_poles(times[where], request))
            return result

        return route

    @abstractmethod
    def _far_tail(self, tolerance: float) -> FarTail: ...

    @abstractmethod
    def log_at_start(self, upper: bool) -> float:
        """Of the sf or the cdf, where the support begins."""

    @abstractmethod
    def guess_quantiles(self, log_tails: Floats) -> Floats: ...

    def _size_quantiles(self, sizes: Floats, depths: Floats) -> Floats:
        """Roughly where log P(V(u) > x) is minus each depth: a gamma law of the right variance.

        Its numbers, and those of the guesses, are fitted by experiment. They only start a search.
        """
        equation = self.equation
        rates, shares, _ = equation.law.scales
        share = np.interp(3 / sizes, rates, shares)
        speed = equation.slack + equation.load * share
        shape, scale = equation.load * speed / share, share / (equation.slack * speed)
        scale *= (
            equation.slack / min(equation.least_decay, 2 * equation.slack + 0.3)
            if equation.load < 0.9
            else 1
        )
        depths = np.maximum(depths, 0)
        gamma = np.maximum(
            depths + 0.9 * np.sqrt(shape * depths) + 0.45 * np.minimum(np.log(shape), 0) - 0.75,
            0.1 * depths,
        )
        return np.asarray(
            sizes
            * (
                1
                + np.maximum(equation.load / equation.slack * (1 - np.minimum(1 / shape, 1)), 0)
                + scale * gamma
            )
        )


class AnyJob(Tails):
    """The sojourn time of a job whose size is drawn from the law."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation, 0.0)

    @cached_property
    def busy_period(self) -> BusyPeriod:
        return BusyPeriod(self.equation)

    def logs(self, times: Floats, request: TailRequest) -> Logs:
        logs, errors = super().logs(times, request)
        if request.logarithmic and (doubts := self.profile.extrapolation.log_errors(logs)).any():
            share = self.profile.extrapolation.share(self.busy_period.tilt, self.profile.tail_rate)
            errors += doubts * share
        return Logs(logs, errors)

    def _routes(self, earliest: float, latest: float, request: TailRequest) -> list[Route]:
        profile, routes = self.profile, list[Route]([self.inversion.solve])
        if (
            request.upper
            and profile.tail_rate > 0
            and latest > 2 * _POLES_BY_TOP * min(self.mean, profile.top)
        ):
            routes.append(self._by_poles)
            rate = self.equation.least_decay / profile.top
            if profile.top == math.inf and request.logarithmic and latest > 1000:
                rate = self.busy_period.rate / 3
            if rate * latest > _FAR_NATS:
                routes.insert(0, self._by_far_poles(rate))
        return [self._near_start, *routes] if earliest <= 2 * self.start else routes

    def _far_tail(self, tolerance: float) -> FarTail:
        profile, is_bounded = self.profile, self.profile.top < math.inf
        poles = PoleMixture(self.equation, None if is_bounded else self.busy_period, tolerance)
        first = _POLES_BY_TOP * profile.top
        if not is_bounded:
            first = _POLES_BY_MEAN * self.mean / min(profile.tail_rate, 1)
        return FarTail(poles.logs, self.inversion.solve, first)

    def log_at_start(self, upper: bool) -> float:
        sizes, masses = self.profile.atoms
        equation, mass = self.equation, self.profile.zeros
        if len(sizes) and sizes[0] == self.start:
            mass += masses[0] * equation.slack * math.exp(-equation.arrival_rate * self.start)
        return math.log1p(-mass) if upper else math.log(mass) if mass else -math.inf

    def _near_start(self, times: Floats, request: TailRequest) -> Logs:
        """Up to the least size, only jobs of size 0 have left. For as long again as the least
        size of all, no job can come and go.
        """
        profile, result = self.profile, Logs.unknown(len(times))
        has_atoms = bool(len(profile.atoms[0]))
        begins_with_atom = has_atoms and profile.atoms[0][0] == self.start
        early = times < self.start * (1 - _CLOSE) if begins_with_atom else times <= self.start
        result.log[early] = np.log(1 - profile.zeros if request.upper else profile.zeros)
        if request.density:
            result.log[early] = -np.inf
            if (at_start := early & (times == self.start)).any():
                result.log[at_start] = self._log_first_density()
        result.error[early] = 0
        end = (self.start + self.equation.profile.bottom) * (1 - _CLOSE)
        if len(first := np.flatnonzero(~early & (times < end))):
            result.improve(first, self._before_twice_least(times[first], request))
        return result

    def _before_twice_least(self, times: Floats, request: TailRequest) -> Logs:
        """V(u) - u has the cdf atom (1 + 2z + z^2/2) at z over the arrival rate."""
        equation, profile, rate = self.equation, self.profile, self.equation.arrival_rate
        reached = times if profile.has_density else times * (1 + 0.4 * _CLOSE)
        sizes, log_masses = profile.nodes(np.append(self.start * (1 - _CLOSE), reached), 16)
        log_atoms = log_masses + equation.log_slack - rate * sizes
        offsets, z = rate * (sizes - self.start), rate * (times - self.start)
        powers = np.exp(log_atoms) * offsets ** np.arange(3)[:, None]
        sums = np.pad(np.cumsum(powers, axis=1), ((0, 0), (1, 0)))
        m0, m1, m2 = sums[:, sizes.searchsorted(reached, "right")]
        if request.density:
            alone = equation.slack * np.exp(profile.log_density(times) - rate * times)
            value = alone + rate * ((2 + z) * m0 - m1)
        else:
            value = profile.zeros + m0 * (1 + z * (2 + z / 2)) - m1 * (2 + z) + m2 / 2
        # The distance from the least size is only known to the rounding of a time.
        rounding = (
            times / np.maximum(times - self.start, ULP * times)
            if profile.has_density
            else len(sizes) ** 0.5
        )
        error = value * (4 * profile.accuracy + 8 * ULP * (1 + rounding)) + 1e-305
        return Logs.of(1 - value if request.upper and not request.density else value, error)

    def _log_first_density(self) -> float:
        """A job of the least size leaves at that size if alone; at 0, any number may be present."""
        equation = self.equation
        share = equation.log_slack - equation.arrival_rate * self.start
        if not self.start:
            share += math.log(-equation.log_slack / equation.load)
        return share + self.profile.log_first_density()

    def guess_quantiles(self, log_tails: Floats) -> Floats:
        """The latest of the guesses that count just the jobs above some size."""
        sizes, log_beyond = self.equation.tagged.survival(float(log_tails.min()))
        depths = log_beyond - log_tails[:, None]
        guesses = np.where(depths >= 0, self._size_quantiles(sizes, depths + 0.55), 0).max(axis=1)
        return np.asarray(
            np.maximum(1.12 * guesses, self.start - log_tails * (self.start or 1) / 2)
        )


class GivenSize(Tails):
    """The sojourn time of a job of known size."""

    def __init__(self, equation: Equation, size: float) -> None:
        super().__init__(equation, size)
        self.log_atom = equation.log_slack - equation.arrival_rate * size
        self._first_terms: dict[bool, Inversion] = {}
        self._poles = Kept(2)

    @property
    def nbytes(self) -> int:
        return self.inversion.nbytes + sum(own.nbytes for own in self._first_terms.values())

    def pole(self, tolerance: float) -> Pole:
        return self._poles.get(
            tolerance, lambda: find_pole(self.equation, self.start, tolerance / 1e3)
        )

    def jumps_between(self, start: float, end: float) -> list[float]:
        size, places = self.start, self.inversion.jumps_between(start, end)
        if False in self._first_terms:
            lags = self._first_terms[False].jumps_between(start - size, end - size)
            places += [size + lag for lag in lags]
        multiple = end // size * size
        return [*places, multiple] if multiple > max(start, end - 2 * size) else places

    def first_term(self, density: bool) -> Inversion:
        """In the lag from the size."""
        if density not in self._first_terms:
            term = FirstTerm(self.equation, self.start, with_atom=not density)
            self._first_terms[density] = Inversion(Target(self.equation, self.start, term))
        return self._first_terms[density]

    @property
    def _first_period(self) -> float:
        """The first term is all there is up to twice the size, but has false jumps just after."""
        return self.start * (
            1.6
            if len(self.profile.atoms[0]) or len(self.profile.breakpoints) > 16
            else 2 - _CLOSE * 4
        )

    def _routes(self, earliest: float, latest: float, request: TailRequest) -> list[Route]:
        routes, rate = list[Route]([self._whole]), self.equation.least_decay / self.start
        if request.upper and latest > 2 * _POLES_BY_SIZE * self.start:
            routes.append(self._by_poles)
            if rate * latest > _FAR_NATS:
                routes[:0] = [self._below_floor, self._by_far_poles(rate)]
        return [self._after_start, *routes] if earliest < self._first_period else routes

    def _far_tail(self, tolerance: float) -> FarTail:
        return FarTail(self.pole(tolerance).logs, self._whole, _POLES_BY_SIZE * self.start)

    def log_at_start(self, upper: bool) -> float:
        return math.log(-math.expm1(self.log_atom)) if upper else self.log_atom

    def _whole(self, times: Floats, request: TailRequest) -> Logs:
        if request.upper or times[0] > _JUST_STARTED * self.start:
            return self.inversion.solve(times, request)
        result, later = Logs.unknown(len(times)), np.flatnonzero(times > _JUST_STARTED * self.start)
        result.improve(later, self.inversion.solve(times[later], request))
        return result

    def _below_floor(self, times: Floats, request: TailRequest) -> Logs:
        bounds = log_tail_bound(self.equation.least_decay, times / self.start)
        is_below = (bounds < request.floor - _SPARE_NATS) & (not request.density)
        return Logs(np.where(is_below, bounds, np.inf), np.full(len(times), np.inf))

    def _after_start(self, times: Floats, request: TailRequest) -> Logs:
        result, rate = Logs.unknown(len(times)), self.equation.arrival_rate
        lags = times[: times.searchsorted(self._first_period)] - self.start
        # Before the least size no job can come and go, and the cdf is a quadratic.
        early = max(int(lags.searchsorted(self.profile.bottom * (1 - _CLOSE))), int(lags[0] == 0))
        if early:
            z = rate * lags[:early]
            logs = self.log_atom + (
                np.log(rate * (2 + z)) if request.density else np.log1p(z * (2 + z / 2))
            )
            if request.density and lags[0] == 0:
                logs[0] = self._log_first_density()
            found = Logs(logs, 4 * ULP * (abs(self.log_atom) + z * 4 + request.density))
            result.improve(
                np.arange(early),
                found.complement() if request.upper and not request.density else found,
            )
        if early < len(lags):
            asked = request._replace(upper=request.upper and not request.density)
            found = self.first_term(request.density).solve(lags[early:], asked)
            result.improve(np.arange(early, len(lags)), found)
        return result

    def _log_first_density(self) -> float:
        """One other job adds a moment: by ending early, by coming late, or by being tiny."""
        profile = self.profile
        tiny = -math.inf if profile.bottom else profile.log_first_density() + math.log(self.start)
        others = np.logaddexp(
            math.log(2 * self.equation.arrival_rate), tiny + math.log(self.equation.load)
        )
        return self.log_atom + float(others)

    def guess_quantiles(self, log_tails: Floats) -> Floats:
        lags = self._size_quantiles(np.full(len(log_tails), self.start), -log_tails) - self.start
        return np.asarray(self.start + lags * np.where(log_tails > -1, 1.25, 0.85))
