"""K(t) = log E exp(t B) on the real line, for a law scaled to mean 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.quadrature import COARSE_SHARE, GradedRule
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.laws.profile import Profile

_ROUNDING = 2.0**-51
# Of (exp(z) - 1 - z) / z^2 and (-log(1 - z) - z) / z^2, to rounding for |z| below 0.25 and 0.1.
_EXP_SERIES = [1 / math.factorial(k) for k in range(13, 1, -1)]
_LOG_SERIES = [1 / k for k in range(18, 1, -1)]
# In powers of 2. The quadrature resolves sizes down to `_NEAR` over the steepest tilt, and up to
# `_FAR` over the tail's rate. With a heavy tail it goes as far as a size's square is finite.
_NEAR, _FAR, _FAR_IF_HEAVY = -48, 44, 480
# The rule that estimates the error has so many octaves less at each end, and so many nodes a cell.
_ROUGH_OCTAVES, _ROUGH_NODES = 4, 15
# A node is left out if the log of its term in K'' is below this.
_NEGLIGIBLE = -90


class Cumulants(NamedTuple):
    """K, K' and K''. Heavy traffic turns on `excess` = K - t and `drift` = K' - 1."""

    value: Floats
    slope: Floats
    curvature: Floats
    excess: Floats
    drift: Floats

    @property
    def log_slope(self) -> Floats:
        return np.where(np.abs(self.drift) < 0.5, np.log1p(self.drift), np.log(self.slope))


class Cumulant(ABC):
    """Its methods take flat arrays."""

    # K is finite below `end`, and falls to `floor`, the log of the mass at 0.
    end = math.inf
    floor = -math.inf
    variance = 0.0

    @abstractmethod
    def at(self, t: Floats) -> Cumulants: ...

    def errors(self, t: Floats, point: Cumulants) -> tuple[Floats, Floats]:
        """Estimates of the absolute errors in K and in log K'."""
        least = np.minimum(np.abs(point.value), point.excess)
        return _ROUNDING * least, _ROUNDING * np.abs(point.log_slope)

    def end_errors(self, t: Floats) -> Floats | float:
        """The relative error that a root at t takes from an inexact `end`."""
        return 0.0


def cumulant_of(law: Law, steepest: float = 1) -> Cumulant:
    """`steepest` is the order of the largest -t that will be asked for."""
    if law._exact_constant is not None:
        return Constant()
    return (
        Integrated(law._profile, steepest)
        if law._erlang_shape is None
        else Gamma(law._erlang_shape)
    )


def log_excess(z: Floats, log_rest: Floats) -> Floats:
    """-log(1 - z) - z, given that logarithm."""
    return np.where(np.abs(z) < 0.1, z * z * np.polyval(_LOG_SERIES, z), -log_rest - z)


class Constant(Cumulant):
    def at(self, t: Floats) -> Cumulants:
        zero = np.zeros(t.shape)
        return Cumulants(t, zero + 1, zero, zero, zero)


class Gamma(Cumulant):
    def __init__(self, shape: int) -> None:
        self.end, self.variance = float(shape), 1 / shape

    def at(self, t: Floats) -> Cumulants:
        shape, z = self.end, t / self.end
        slope, log_rest = 1 / (1 - z), np.log1p(-z)
        excess = shape * log_excess(z, log_rest)
        return Cumulants(-shape * log_rest, slope, slope * slope / shape, excess, z * slope)


class Integrated(Cumulant):
    """By quadrature. Cutting the tail off at the size X moves a root by about 1 / X at most."""

    def __init__(self, profile: Profile, steepest: float, rough: bool = False) -> None:
        self._profile, self._steepest, self.end = profile, steepest, profile.tail_rate
        near = max(_NEAR - math.log2(steepest), -1000)
        far = _FAR - math.log2(min(self.end, 1)) if self.end else _FAR_IF_HEAVY
        rule = (
            GradedRule(profile, near + _ROUGH_OCTAVES, far - _ROUGH_OCTAVES, _ROUGH_NODES)
            if rough
            else GradedRule(profile, near, far)
        )
        self._rule, self._sizes, self._logs = rule, rule.sizes, rule.logs
        if profile.zeros:
            self.floor = math.log(profile.zeros)
        mass, excess = (0.0, 0.0) if self.end else profile.beyond(rule.reach)
        if mass:
            # A heavy tail can hold a part of the mean past any size.
            self._sizes = np.append(self._sizes, rule.reach + excess / mass)
            self._logs = np.append(self._logs, math.log(mass))
        if profile.tail_index < 3:
            self.variance = math.expm1(profile.log_moment_beyond(2, 0.0))
        else:
            self.variance = float(np.exp(self._logs) @ (self._sizes - 1) ** 2)

    def at(self, t: Floats) -> Cumulants:
        rows = np.empty((5, t.size))
        for block in self._rule.blocks(t.size):
            rows[:, block] = self._block(t[block])
        return Cumulants(*rows)

    def errors(self, t: Floats, point: Cumulants) -> tuple[Floats, Floats]:
        other, accuracy = self._rough.at(t), self._rule.accuracy
        small = point.excess < 1
        moved = np.where(small, other.excess - point.excess, other.value - point.value)
        own = np.where(small, accuracy * point.excess, accuracy + _ROUNDING * abs(t * point.slope))
        own_slope = accuracy * np.minimum(np.abs(point.log_slope), 1)
        return np.abs(moved) + own, np.abs(other.log_slope - point.log_slope) + own_slope

    def end_errors(self, t: Floats) -> Floats:
        far = self._profile.extrapolation
        return far.error * far.share(t, self.end)

    @cached_property
    def _rough(self) -> Integrated:
        return Integrated(self._profile, self._steepest, rough=True)

    def _block(self, t: Floats) -> Floats:
        weighty = (
            self._logs + t.max(initial=0) * self._sizes + 2 * np.log1p(self._sizes) > _NEGLIGIBLE
        )
        used = len(weighty) - int(weighty[::-1].argmax())
        sizes, logs = self._sizes[:used], self._logs[:used]
        rows = np.empty((5, t.size))
        rows[:3], shares = _tilted(sizes, logs + t[:, None] * sizes)
        if self._profile.has_density:
            for row in np.flatnonzero(shares > COARSE_SHARE):
                closer, terms = self._rule.zoomed(partial(np.multiply, t[row]))
                rows[:3, row] = _tilted(closer, terms[None])[0][:, 0]
        rows[3], rows[4] = rows[0] - t, rows[1] - 1
        if (small := rows[3] < 1).any():
            # Sums of terms of one sign: exp(z) - 1 - z, and z (exp(z) - 1).
            masses, z = np.exp(logs), t[small, None] * (sizes - 1)
            series = masses * z * z * np.polyval(_EXP_SERIES, z)
            curved = np.where(np.abs(z) < 0.25, series, np.exp(logs + z) - masses * (1 + z))
            total = curved.sum(axis=1)
            rows[3, small] = np.log1p(total)
            grown = np.where(z < 1, masses * np.expm1(z), np.exp(logs + z) - masses)
            rows[4, small] = grown @ (sizes - 1) / (1 + total)
            rows[0, small] = t[small] + rows[3, small]
        return rows


def _tilted(sizes: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """For each row of log terms: K, K' and K'', and the largest share of one node."""
    peak = logs.max(axis=1)
    terms = np.exp(logs - peak[:, None])
    total = terms.sum(axis=1)
    mean = terms @ sizes / total
    gaps = sizes - mean[:, None]
    spread = (terms * gaps * gaps).sum(axis=1) / total
    return np.array([peak + np.log(total), mean, spread]), 1 / total
