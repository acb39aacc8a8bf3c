"""How a density behaves toward the ends of a ray, also where its formula gives out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psfast.model.density.arm import FARTHEST, NEAREST, LogDensity, Ray
from psfast.model.density.panels import NESTED_BELOW, SUBNORMAL
from psfast.model.numbers import Floats

# The odd factor keeps panels from meeting at a round size, where a kink would go unseen.
_PROBES = 0.9273 * np.exp2(np.r_[-992:-48:8, -48:48, 48:1000:8])
# The distance, as a share of the anchor, below which sizes are too coarse to sample.
_CLOSEST = 2.0**-40
# A density that stops after a mass this small has met the limits of its formula, not an edge.
_NEGLIGIBLE = math.log(1e-13)
_LOWEST = -1e250


@dataclass(frozen=True)
class Trend:
    """log f = value + slope s + bend (exp(growth s) - 1 - growth s) / growth^2.

    Here s = direction log(d / start) runs outward. The form holds power laws (no bend), the
    lognormal (no growth), and gamma and Weibull tails.
    """

    start: float
    direction: int
    value: float
    slope: float
    bend: float = 0.0
    growth: float = 0.0
    # How far it misses the density one step before those that it was fitted on.
    misfit: float = 0.0

    def __call__(self, distances: Floats) -> Floats:
        s = self.direction * (np.log(distances) - math.log(self.start))
        if not self.bend:
            return self.value + self.slope * s
        g = self.growth
        return self.value + self.slope * s + self.bend * _curve(g, s)

    @property
    def power(self) -> float | None:
        """The exponent of d, if this is a power law."""
        return None if self.bend else self.direction * self.slope

    @property
    def rate(self) -> float:
        """The limit of -log f / d."""
        doubt = 1e-9 if self.value < -1e15 else 0.02
        if not self.bend or self.growth < 1 - doubt:
            return 0.0
        if self.growth > 1 + doubt:
            return math.inf
        return -(self.value if self.value < -1e20 else self.bend) / self.start


class Survey(NamedTuple):
    """The density can be read from `near` to `far`. Past those it follows a trend, or is 0."""

    mode: float
    near: float
    far: float
    inner: Trend | None
    outer: Trend | None

    def extend(self, function: LogDensity) -> LogDensity:
        def extended(distances: Floats) -> Floats:
            values = np.empty(distances.size)
            read = np.ones(distances.size, dtype=bool)
            for trend in (self.inner, self.outer):
                if trend is not None:
                    past = (
                        distances < trend.start if trend is self.inner else distances > trend.start
                    )
                    values[past] = trend(distances[past])
                    read &= ~past
            values[read] = function(distances[read])
            return values

        return extended

    def span(self) -> tuple[float, float]:
        """The distances to tabulate: a power law needs no table, and other trends soon vanish."""
        ends = [self.near, self.far]
        for side, trend in enumerate((self.inner, self.outer)):
            if trend is not None and trend.power is None:
                past = _PROBES[_PROBES > self.far] if side else _PROBES[_PROBES < self.near][::-1]
                past = past[trend(past) > _LOWEST]
                ends[side] = past[-1] if past.size else ends[side]
        return ends[0], ends[1]


def survey(function: LogDensity, ray: Ray, hints: Floats) -> Survey | None:
    """Probe the whole ray, and at the distances `hints`. None if the density is 0 throughout."""
    nearest = max(NEAREST, min(_CLOSEST * abs(ray.anchor), ray.reach / 256))
    farthest = min(FARTHEST, ray.reach)
    probes = np.sort(np.concatenate([_PROBES, hints])) if hints.size else _PROBES
    probes = np.concatenate(
        [[nearest], probes[(probes > 1.5 * nearest) & (probes < farthest)], [farthest]]
    )
    probes[0] = _representable(ray, probes[0])
    values = function(probes)
    weights = np.where(np.isfinite(values), values + np.log(probes), -np.inf)
    # Far out, a formula that has lost its digits can show any weight at all.
    weights[weights > 40] = -np.inf
    peak = int(weights.argmax())
    if weights[peak] == -np.inf:
        return None
    near, inner = _follow(function, ray, probes[peak::-1], values[peak::-1], -1)
    far, outer = _follow(function, ray, probes[peak:], values[peak:], 1)
    return Survey(float(probes[peak]), near, far, inner, outer)


def _follow(
    function: LogDensity, ray: Ray, probes: Floats, values: Floats, direction: int
) -> tuple[float, Trend | None]:
    """Where the density, probed from its mode outward, can last be read, and its trend there."""
    mode, limit = probes[0], probes[-1]
    last = _last_sound(probes, values)
    if last + 1 < probes.size:
        for _ in range(3):
            if values[last] < NESTED_BELOW and last > 3:
                break
            probes = probes[last] * (probes[last + 1] / probes[last]) ** np.linspace(0, 1, 17)
            values = function(probes)
            last = min(_last_sound(probes, values), 15)
            if values[last] < SUBNORMAL + 100:
                break
        if values[last] + math.log(probes[last]) > _NEGLIGIBLE:
            return float(limit if ray.reach < math.inf and direction > 0 else probes[-1]), None
    elif direction > 0 and ray.reach < math.inf:
        return float(limit), None
    end = _representable(ray, probes[last])
    # Toward a singular anchor the mode is the end itself.
    room = abs(math.log(end / mode)) or math.log(min(ray.reach, 1.0) / end)
    return end, _fit_trend(function, ray, end, direction, room / 8)


def _last_sound(probes: Floats, values: Floats) -> int:
    """The index before the first value, past the bulk, that no density would give."""
    weights = values + np.log(probes)
    sound = (values > _LOWEST) & (weights < 40)
    heavy = np.flatnonzero(sound & (weights > _NEGLIGIBLE))
    start = int(heavy[-1]) if heavy.size else 0
    if not (sound & (values < -750)).any():
        sound &= values > SUBNORMAL
    faults = np.flatnonzero(~sound[start + 1 :])
    return start + int(faults[0]) if faults.size else probes.size - 1


def _fit_trend(function: LogDensity, ray: Ray, end: float, direction: int, step: float) -> Trend:
    distances = end * np.exp(-direction * step * np.arange(5))
    if ray.anchor:
        distances = np.array([_representable(ray, distance) for distance in distances])
    values = function(distances)
    v = values.tolist()
    if not (step > 0 and np.isfinite(values).all()):
        return Trend(end, direction, v[0], -1e3, misfit=1.0)
    last, before = v[0] - 2 * v[1] + v[2], v[1] - 2 * v[2] + v[3]
    if last < -1e-3 * step and before < 0 and last / before > 0.9:
        growth = math.log(last / before) / step
        growth = 0.0 if growth < 1e-6 else growth
        one, two = _curve(growth, np.array([-step, -2 * step])).tolist()
        bend = last / (
            two - 2 * one if growth * step < 1 else (math.expm1(-growth * step) / growth) ** 2
        )
        trend = Trend(end, direction, v[0], (v[0] - v[1] + bend * one) / step, bend, growth)
    else:
        slope = (v[0] - v[1]) / abs(math.log(distances[0] / distances[1]))
        trend = Trend(end, direction, v[0], _tidy(slope, abs(last) / step, v[0], step))
    check = 4 if trend.bend else 2
    misfit = abs(float(trend(distances[check : check + 1])[0]) - v[check])
    return Trend(**{**vars(trend), "misfit": misfit})


def _tidy(slope: float, drift: float, value: float, step: float) -> float:
    """The round number that a measured exponent stands for, if there is one."""
    rounding = 1e-15 * (1 + abs(value) / step)
    for digits, doubt in ((0, min(drift, 1e-3)), (6, min(drift, 1e-10))):
        if abs(round(slope, digits) - slope) <= rounding + doubt:
            return round(slope, digits)
    return slope


def _curve(growth: float, s: Floats) -> Floats:
    return (np.expm1(growth * s) - growth * s) / growth**2 if growth else s * s / 2


def _representable(ray: Ray, distance: float) -> float:
    return float(ray.sign * ((ray.anchor + ray.sign * distance) - ray.anchor))
