"""How a density behaves toward the ends of a segment, also where its formula gives out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.laws.density.interpolant import NEAREST, LogDensity, Segment
from psfast.laws.density.panels import NESTED_BELOW, SUBNORMAL
from psfast.laws.extrapolation import LEAST_DEPTH, Extrapolation

# The odd factor keeps panels from meeting at a round size, where a kink would go unseen.
_PROBES = 0.9273 * np.exp2(np.r_[-992:-48:8, -48:48, 48:1000:8])
# The distance, as a share of the anchor, below which sizes are too coarse to sample.
_CLOSEST = 2.0**-40
# A density that stops after a mass this small has met the limits of its formula, not an edge.
_NEGLIGIBLE = math.log(1e-13)
# A log density below this is taken for a formula that has failed.
_LOWEST = -1e250
# So is one that puts log(d f) above this, as a formula that has lost its digits may do far out.
_MOST_WEIGHT = 40
# No double has a lower log, so a formula that gives one works in logs, and does not underflow.
_BELOW_ANY_DOUBLE = -750
# The last readable point is found by sampling its bracket at so many points, so many times.
_ZOOM_POINTS, _ZOOMS = 17, 3
# From one step to the next, the second difference of log f keeps over `_STEADY` of itself in a
# tail that bends for good. Down to `_LOG_LIKE`, it fades as in a power law with a factor of log d.
_STEADY, _LOG_LIKE = 0.9, 0.6
# The slope of a trend that could not be fitted: it ends the density at once.
_CLIFF = -1e3


@dataclass(frozen=True)
class Trend:
    """log f = value + slope s + bend (exp(growth s) - 1 - growth s) / growth^2.

    Here s = direction log((d + shift) / (start + shift)) runs outward. The form holds power laws
    (no bend), the lognormal (no growth), and gamma and Weibull tails.
    """

    start: float
    direction: int
    shift: float
    value: float
    slope: float
    bend: float = 0.0
    growth: float = 0.0
    # What the slope of a power law tends to, if a power of log d still bends it.
    final_slope: float | None = None
    # An estimate of its error in log f, short of underflow.
    misfit: float = 0.0
    # How much the growth changed between the last points that were read.
    drift: float = 0.0

    def __call__(self, distances: Floats) -> Floats:
        s = self.direction * (np.log(distances + self.shift) - math.log(self.start + self.shift))
        line = self.value + self.slope * s
        return line + self.bend * _curve(self.growth, s) if self.bend else line

    @property
    def power(self) -> float | None:
        """The exponent of d, if this is a power law."""
        return None if self.bend else self.direction * self.slope

    @property
    def index(self) -> float:
        """The limit of -log(d f) / log d."""
        return math.inf if self.bend else -(self.final_slope or self.slope) - 1

    @property
    def rate(self) -> float:
        """The limit of -log f / d."""
        if self.growth != 1:
            return 0.0 if self.growth < 1 else math.inf
        # Where log f is this large, it is all linear term, and has more digits than the bend.
        return -(self.value if self.value < -1e15 else self.bend) / (self.start + self.shift)

    @property
    def extrapolation(self) -> Extrapolation:
        """A growth that may yet drift to 1 leaves it open whether the tail is exponential.

        The factors on the drift and the misfit are heuristic margins.
        """
        depth = max(-self.value, LEAST_DEPTH)
        is_open = 0 < abs(self.growth - 1) < min(30 * self.drift, 0.2)
        return Extrapolation(depth, 1.0 if is_open else 10 * self.misfit / depth)


class ReadableRange(NamedTuple):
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
            if trend is not None and (trend.bend or trend.shift):
                past = _PROBES[self.far < _PROBES] if side else _PROBES[self.near > _PROBES][::-1]
                past = past[trend(past) > _LOWEST]
                ends[side] = past[-1] if past.size else ends[side]
        return ends[0], ends[1]


def probe(
    function: LogDensity, segment: Segment, hints: Floats, farthest: float
) -> ReadableRange | None:
    """Probe the segment up to `farthest`, and at `hints`. None if the density is 0 throughout."""
    nearest = max(NEAREST, min(_CLOSEST * abs(segment.anchor), segment.reach / 256))
    farthest = min(farthest, segment.reach)
    probes = np.sort(np.concatenate([_PROBES, hints])) if hints.size else _PROBES
    probes = np.concatenate(
        [[nearest], probes[(probes > 1.5 * nearest) & (probes < farthest)], [farthest]]
    )
    probes[0] = _representable(segment, probes[0])
    values = function(probes)
    weights = np.where(np.isfinite(values), values + np.log(probes), -np.inf)
    weights[weights > _MOST_WEIGHT] = -np.inf
    peak = int(weights.argmax())
    if weights[peak] == -np.inf:
        return None
    near, inner = _follow(function, segment, probes[peak::-1], values[peak::-1], -1)
    far, outer = _follow(function, segment, probes[peak:], values[peak:], 1)
    return ReadableRange(float(probes[peak]), near, far, inner, outer)


def _follow(
    function: LogDensity, segment: Segment, probes: Floats, values: Floats, direction: int
) -> tuple[float, Trend | None]:
    """Where the density, probed from its mode outward, can last be read, and its trend there."""
    mode, limit = probes[0], probes[-1]
    last = _last_sound(probes, values)
    if last + 1 < probes.size:
        for _ in range(_ZOOMS):
            if values[last] < NESTED_BELOW and last > 3:
                break
            probes = probes[last] * (probes[last + 1] / probes[last]) ** np.linspace(
                0, 1, _ZOOM_POINTS
            )
            values = function(probes)
            last = min(_last_sound(probes, values), _ZOOM_POINTS - 2)
            if values[last] < SUBNORMAL + 8:
                break
        if values[last] + math.log(probes[last]) > _NEGLIGIBLE:
            return float(limit if segment.reach < math.inf and direction > 0 else probes[-1]), None
    elif direction > 0 and segment.reach < math.inf:
        return float(limit), None
    end = _representable(segment, probes[last])
    # Toward a singular anchor the mode is the end itself.
    room = abs(math.log(end / mode)) or math.log(min(segment.reach, 1.0) / end)
    trend = _fit_trend(function, segment, end, direction, 0.0, room / 8)
    if direction > 0 and segment.anchor > 1e-17 * end:
        # A Pareto tail is a power of the size, not of the distance from the bottom.
        room = math.log((end + segment.anchor) / (mode + segment.anchor))
        shifted = _fit_trend(function, segment, end, direction, segment.anchor, room / 8)
        trend = min(trend, shifted, key=lambda candidate: candidate.misfit)
    return end, trend


def _last_sound(probes: Floats, values: Floats) -> int:
    """The index before the first value, past the bulk, that no density would give."""
    weights = values + np.log(probes)
    sound = (values > _LOWEST) & (weights < _MOST_WEIGHT)
    heavy = np.flatnonzero(sound & (weights > _NEGLIGIBLE))
    start = int(heavy[-1]) if heavy.size else 0
    if not (sound & (values < _BELOW_ANY_DOUBLE)).any():
        sound &= values > SUBNORMAL
    faults = np.flatnonzero(~sound[start + 1 :])
    return start + int(faults[0]) if faults.size else probes.size - 1


def _fit_trend(
    function: LogDensity, segment: Segment, end: float, direction: int, shift: float, step: float
) -> Trend:
    """Through the density at `end` and at points before it, `step` apart in log distance.

    The second differences of log f tell a bend from a power law. An exponent is rounded where it is
    within its own drift of a round number. The thresholds are heuristic, and `misfit` tells how
    well the result fits.
    """
    distances = (end + shift) * np.exp(-direction * step * np.arange(5)) - shift
    if segment.anchor:
        distances = np.array([_representable(segment, distance) for distance in distances])
    values = function(distances)
    v = values.tolist()
    if not (step > 1e-9 and np.isfinite(values).all() and np.diff(distances).all()):
        return Trend(end, direction, shift, v[0], _CLIFF, misfit=1.0)
    last, before, first = (v[i] - 2 * v[i + 1] + v[i + 2] for i in range(3))
    if last < -1e-3 * step and before < 0 and last / before > _STEADY:
        growth = math.log(last / before) / step
        drift = abs(math.log(before / first) / step - growth) if first < 0 else 0.0
        growth = _tidy(growth, 1e-9 + min(drift, 0.02), 0)
        growth = growth if growth > 1e-6 else 0.0
        bend = last / (math.expm1(-growth * step) / growth if growth else step) ** 2
        slope = (v[0] - v[1] + bend * float(_curve(growth, np.array(-step)))) / step
        trend = Trend(end, direction, shift, v[0], slope, bend, growth, drift=drift)
        return replace(trend, misfit=abs(float(trend(distances[4:])[0]) - v[4]))

    logs = np.log(distances + shift).tolist()
    measured, earlier = ((v[i] - v[i + 1]) / abs(logs[i] - logs[i + 1]) for i in range(2))
    rounding, drift = 1e-15 * (1 + abs(v[0]) / step), abs(measured - earlier)
    slope = _tidy(_tidy(measured, rounding + min(drift, 1e-10), 6), min(drift, 1e-3), 1)
    fading, final = abs(last / before) if before else 1.0, None
    if abs(last) > 1e-6 and logs[2] > 1 and _LOG_LIKE < fading <= _STEADY:
        # The slope of d^p (log d)^k is p + k / log d.
        near, far = (math.log(logs[i] / logs[i + 1]) for i in (1, 0))
        final = _tidy(measured + (measured - earlier) * far / (near - far), drift / 10, 2)
    if slope == measured:
        to_underflow = max(v[0] - SUBNORMAL, 0) / max(abs(slope), 1)
        misfit = drift * min(fading, 1) * (step + to_underflow)
    else:
        misfit = abs(slope - measured) * step
    return Trend(end, direction, shift, v[0], slope, final_slope=final, misfit=misfit)


def _tidy(exponent: float, doubt: float, digits: int) -> float:
    """The round number that a measured exponent stands for, if there is one."""
    rounded = round(exponent, digits)
    return rounded if abs(rounded - exponent) <= doubt else exponent


def _curve(growth: float, s: Floats) -> Floats:
    return (np.expm1(growth * s) - growth * s) / growth**2 if growth else s * s / 2


def _representable(segment: Segment, distance: float) -> float:
    return float(segment.sign * ((segment.anchor + segment.sign * distance) - segment.anchor))
