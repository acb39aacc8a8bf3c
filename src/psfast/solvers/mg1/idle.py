"""Load 0: the job is alone, so its sojourn time is its size."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from psfast._kernels.jumps import SAME_PLACE
from psfast.arguments import Complexes, Floats
from psfast.laws.profile import Profile
from psfast.numerics.logs import ULP, Logs
from psfast.numerics.sums import running_sums, tail_sums
from psfast.solvers.mg1.plan import transform_where_finite
from psfast.solvers.mg1.quantiles import find_quantiles
from psfast.solvers.plan import Accuracy, Atoms, Curve, Plan, Quantiles

# Of the quadrature of the transform.
_MOST_PIECES = 100_000
# Sums of masses this close differ by their rounding.
_SAME_MASS = 1e-11


class IdlePlan(Plan):
    def __init__(self, profile: Profile, mean: float = 1.0) -> None:
        self.profile, self._mean = profile, mean

    @property
    def nbytes(self) -> int:
        return 0

    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        profile = self.profile
        if curve == "pdf":
            logs = profile.log_density(times)
            if (at_start := times == profile.bottom).any() and profile.has_density:
                logs[at_start] = profile.log_first_density()
            return self._with_errors(logs, times)
        if curve == "cdf":
            return self._each(lambda time: float(np.log(profile.below(time))), times)

        def log_beyond(time: float) -> float:
            mass = profile.beyond(time)[0]
            return math.log(mass) if mass > 1e-300 else profile.log_moment_beyond(0, time)

        logs, errors = self._each(log_beyond, times)
        return Logs(logs, errors + accuracy.logarithmic * profile.extrapolation.log_errors(logs))

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        profile, (sizes, masses) = self.profile, self.profile.atoms
        if not profile.has_density:
            if upper:
                index = np.searchsorted(-tail_sums(masses)[1:], -p * (1 + _SAME_MASS))
            else:
                index = (profile.zeros + running_sums(masses)[1:]).searchsorted(
                    p * (1 - _SAME_MASS)
                )
            return Quantiles(sizes.take(index, mode="clip"), np.full(len(p), 4 * ULP), p > 0)

        def tail(times: Floats, enough: float, log_target: float) -> Logs:
            return self.logs("sf" if upper else "cdf", times, Accuracy(tolerance, -math.inf))

        guesses = np.full(len(p), profile.bottom + min(1, (profile.top - profile.bottom) / 2))

        def jumps_between(start: float, end: float) -> list[float]:
            return list(sizes[slice(*sizes.searchsorted([start, end], "right"))][:4].tolist())

        return find_quantiles(
            tail, upper, np.log(p), profile.bottom, guesses, tolerance, jumps_between
        )

    def decay_rate(self, tolerance: float) -> tuple[float, float]:
        profile, rate = self.profile, self.profile.tail_rate
        error = profile.accuracy if 0 < rate < math.inf else 0.0
        return rate, error + profile.extrapolation.rate_error(rate)

    def log_coefficient(self, tolerance: float) -> tuple[float, float]:
        return math.nan, math.inf

    def log_moment(self, order: int, tolerance: float) -> tuple[float, float]:
        log = self.profile.log_moment_beyond(order, 0.0)
        return log, (order + 4) * self.profile.accuracy if log < math.inf else 0.0

    def variation(self, tolerance: float) -> tuple[float, float]:
        profile, mean = self.profile, self._mean
        cut = 4 * mean
        if profile.bottom == profile.top and not profile.zeros:
            return 0.0, 0.0
        sizes, log_masses = profile.nodes(np.array([0, mean, cut]), 24)
        mass, excess = profile.beyond(cut)
        far = math.exp(profile.log_moment_beyond(2, cut)) - mean * (
            2 * (excess + cut * mass) - mean * mass
        )
        variance = np.exp(log_masses) @ (sizes - mean) ** 2 + profile.zeros * mean**2 + far
        return math.sqrt(variance) / mean, 4 * profile.accuracy if 0 < variance < math.inf else 0.0

    def atoms(self, upto: float) -> Atoms:
        sizes, masses = self.profile.atoms
        if self.profile.zeros:
            sizes, masses = np.append(0, sizes), np.append(self.profile.zeros, masses)
        count = sizes.searchsorted(upto * (1 + SAME_PLACE), "right")
        return Atoms(sizes[:count], masses[:count], np.zeros(count))

    def transform(self, s: Complexes, tolerance: float) -> tuple[Complexes, Floats]:
        def evaluate(s: Complexes) -> tuple[Complexes, Floats]:
            found = np.array([self._transform(point) for point in s.tolist()]).reshape(-1, 2)
            return found[:, 0], found[:, 1].real

        return transform_where_finite(self, s, tolerance, not self.profile.has_density, evaluate)

    def _transform(self, s: complex) -> tuple[complex, float]:
        profile, top = self.profile, self.profile.bottom + 1 / abs(s)
        scale = profile.log_moment_beyond(0, top) - s.real * top
        while (rest := profile.log_moment_beyond(0, top) - s.real * top) > scale - 40:
            top, scale = 2 * top, max(scale, rest)
            if top * abs(s) > 16 * _MOST_PIECES:
                break
        edges = np.linspace(0, top, 2 + min(int(top * abs(s) / 16), _MOST_PIECES))
        sizes, log_masses = profile.nodes(edges, 24)
        terms = np.exp(log_masses - s * sizes)
        value = terms.sum() + profile.below(0.0)
        error = np.abs(terms) @ (profile.accuracy + 2 * ULP * np.abs(s * sizes)) + np.exp(rest)
        return value, error / np.abs(value)

    def _each(self, log_of: Callable[[float], float], times: Floats) -> Logs:
        nudge = 1 + SAME_PLACE * bool(len(self.profile.atoms[0]))
        return self._with_errors(np.array([log_of(time * nudge) for time in times.tolist()]), times)

    def _with_errors(self, logs: Floats, times: Floats) -> Logs:
        """Near an end of the support, a small or singular value feels the rounding of the time."""
        profile = self.profile
        errors = profile.accuracy + 16 * ULP * (1 + np.abs(logs))
        if profile.has_density:
            gaps = np.minimum(times - profile.bottom, profile.top - times)
            errors += np.where(gaps > 0, 4 * ULP * times / gaps, 0) * np.minimum(np.abs(logs), 4)
        return Logs(logs, np.where(np.isinf(logs), 0, errors))
