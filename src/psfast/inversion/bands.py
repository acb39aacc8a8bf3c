"""A user's transform on a band of times: Den Iseger's method, refined until two grids agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.inversion.interpolant import TransformInterpolant
from psfast.inversion.iseger import Grid, LegendreSeries, expand_on_steps, propagate_errors
from psfast.inversion.overflow import without_overflow
from psfast.inversion.survey import Noise, Survey, survey
from psfast.inversion.user_transform import UserTransform

# The surveyed line, times the latest time, but for a steep rise. No grid lies left of it.
LINE = 3.0
# F(conj s) is tested here, over the line: off round numbers, where a branch cut may run.
_MIRRORED = math.pi / 3 + 1j * np.array([0.5, 3, 20])
# The nodes of Den Iseger's rule, and where its window is cut off: at rounding.
_ORDER, _NATS = 24, 36.0
_FIRST_STEPS, _MOST_STEPS = 28, 4000
# The steps grow by the first factor for this many grids, and then by the second. Both are uneven,
# so that two grids cannot share a flaw.
_GENTLE_GRIDS, _GENTLE_GROWTH, _GROWTH = 4, 1.37, 2.13
# The latest time lies this share of a step before the end, so that round times avoid the edges.
_END_GAP = 0.382
# From this many steps on, a grid takes the last of the periods below.
_FINE_STEPS = 500
# Over the estimated noise: two grids that differ by less differ only by rounding, and last terms
# that are less show no jump.
_NOISY_CHANGE, _NOISY_TERMS = 8, 64
# The highest frequency that a step resolves, in radians.
_BANDWIDTH = 9.0
# For each grid: its period over its length, and the damping of what is aliased. The long periods
# hold rounding down where the function has decayed, and the short ones are cheap on fine grids.
_PERIODS = [(6, 36), (8, 40), (16, 48), (16, 56)] + [(8, 42)] * 8
# Where a saddle point is looked for, over the time. The first serves all but a steep rise.
_SADDLES = 4 * 2 ** np.arange(0, 6.1, 0.25)
# A jump leaves last terms of at least its size over this.
_JUMP_FACTOR = 2.0
# The grids of an interpolant share its line, so their periods over their lengths are all this.
_INTERPOLATED_PERIOD = 12
# A transform's own values can make an error at most this many times smaller than its interpolant's.
_INTERPOLATION_LOSS = 100.0
# Two grids in a row end their low-pass filters at these shares of an overflow, so that their
# difference shows the blur.
_FILTER_SHARES = 1.0, 0.87
# Beside a jump or a kink, the blur is up to twice this many times that difference.
_BLUR_FACTOR = 8.0
# Below this cutoff, times the time, a filter blurs the start of the function into every digit.
_LEAST_CUTOFF = 20.0


class InvertedBand(NamedTuple):
    """The errors are absolute estimates. `overflow` is a complaint, if that limits the values."""

    values: Floats
    errors: Floats
    survey: Survey
    overflow: str = ""

    @classmethod
    def unknown(cls, size: int) -> InvertedBand:
        """For a line that may have a singularity on its right."""
        return cls(np.full(size, np.nan), np.full(size, np.inf), Survey(0.0, False, False))

    def meets(self, rtol: float) -> bool:
        return bool((self.errors <= rtol * np.abs(self.values)).all())


class _GridValues(NamedTuple):
    """One grid's values, their rounding errors, and the size of a jump that their steps may hold.

    Frequencies above `cutoff` were filtered out, since the transform fails at the s in `failure`.
    """

    values: Floats
    noise: Floats
    jumps: Floats
    cutoff: float
    failure: Complexes
    expansion: LegendreSeries

    def at(self, times: Floats) -> Floats:
        values, log_scales = self.expansion.at(times / self.expansion.grid.step)
        return np.asarray(values * np.exp(log_scales))


def refinements(
    transform: UserTransform, times: Floats, latest: float, rtol: float
) -> Iterator[InvertedBand]:
    """At least one band, each from more grids than the one before.

    `latest` is at least every time, and those far below it may miss.
    """
    transform.require_real(LINE / latest * _MIRRORED)
    tilt = _steepness(transform, latest)
    line = tilt + LINE / latest
    source = transform.on_line(line)
    found = survey(source, line, max(float(times.min()), latest / 4))
    if not found.is_analytic:
        yield InvertedBand.unknown(times.size)
        return
    height = max(found.height, _FIRST_STEPS * _BANDWIDTH / latest)
    if isinstance(source, TransformInterpolant) and not source.covers(line, height):
        source = transform
    refine = partial(_refine, transform, times, latest, rtol, found, tilt)
    for band in refine(source):
        yield band
    allowed = rtol * np.abs(band.values)
    is_near_miss = (band.errors > allowed) & (band.errors < _INTERPOLATION_LOSS * allowed)
    if source is not transform and is_near_miss.any():
        yield from refine(transform)


def _refine(
    transform: UserTransform,
    times: Floats,
    latest: float,
    rtol: float,
    found: Survey,
    tilt: float,
    source: Callable[[Complexes], Complexes],
) -> Iterator[InvertedBand]:
    """`source` is the transform or its interpolant."""
    on_grid = partial(_on_grid, source, found.noise, times, latest, tilt)
    steps = max(_FIRST_STEPS, found.height * latest / _BANDWIDTH)
    # There must be room for a finer grid to check it.
    is_too_fast = steps > _MOST_STEPS / 1.5
    last = on_grid(_FIRST_STEPS if is_too_fast else steps, 0)
    values, errors = last.values, np.full(times.size, np.inf)
    if last.cutoff * latest < _LEAST_CUTOFF:
        yield InvertedBand(
            np.full(times.size, np.nan), errors, found, transform.not_finite(last.failure)
        )
        return
    if is_too_fast or (not last.noise.any() and not transform.is_zero()):
        yield InvertedBand(values, errors, found)
        return
    for attempt in range(1, len(_PERIODS)):
        steps *= _GENTLE_GROWTH if attempt < _GENTLE_GRIDS else _GROWTH
        if steps > _MOST_STEPS:
            break
        new = on_grid(steps, attempt)
        is_blurred = new.cutoff * latest < _BANDWIDTH * steps
        overflow = transform.not_finite(new.failure) if is_blurred else ""
        if new.cutoff < max(found.height, _LEAST_CUTOFF / latest):
            yield InvertedBand(values, errors, found, overflow)
            return
        # Two grids agree on the middle of a jump that is too near for either.
        change = np.maximum(np.abs(new.values - last.values), new.jumps)
        if new.cutoff < math.inf:
            # So do two filters, but they differ a quarter of a wave before it.
            before = np.maximum(times - math.pi / 2 / new.cutoff, 0)
            blurs = np.abs([new.values - last.values, new.at(before) - last.at(before)])
            change = np.maximum(change, _BLUR_FACTOR * blurs.max(axis=0))
        better = 2 * change + new.noise < errors
        values = np.where(better, new.values, values)
        errors = np.where(better, 2 * change + new.noise, errors)
        yield InvertedBand(values, errors, found, overflow)
        # A finer grid does not reduce rounding, nor restore what a filter took.
        is_rounding = change <= _NOISY_CHANGE * (new.noise + last.noise)
        is_stuck = (attempt + 1 >= _GENTLE_GRIDS) & (is_rounding | is_blurred)
        if ((errors <= rtol * np.abs(values)) | is_stuck | np.isnan(new.values)).all():
            return
        last = new


def _steepness(transform: UserTransform, time: float) -> float:
    """How far right the line must go for a function that rises as a high power, or faster."""
    heights = np.empty(0)
    for count in (2, 6, 12, _SADDLES.size) if transform.is_costly else (_SADDLES.size,):
        saddles = _SADDLES[heights.size : count]
        # At two heights, since the transform may have a zero near one.
        s = saddles[:, None] / time * np.array([1 + 0.03j, 1 + 0.1j])
        heights = np.append(heights, np.log(np.abs(transform(s)).max(axis=1)) + saddles)
        # Short of where the transform underflows, or loses its digits on the way.
        falls = (np.diff(heights) < 0) & (heights - _SADDLES[:count] > -600)[1:]
        if not falls.all():
            break
    return float(_SADDLES[np.append(falls, False).argmin()] - _SADDLES[0]) / time


def _on_grid(
    source: Callable[[Complexes], Complexes],
    source_noise: Noise,
    times: Floats,
    latest: float,
    tilt: float,
    steps: float,
    attempt: int,
) -> _GridValues:
    count, step = math.ceil(steps), latest / (math.ceil(steps) - _END_GAP)
    oversampling, nats = _PERIODS[attempt if steps < _FINE_STEPS else -1]
    is_interpolated = isinstance(source, TransformInterpolant)
    # Odd and even periods alias with opposite signs, so two grids in a row cannot agree on it.
    period = (_INTERPOLATED_PERIOD if is_interpolated else oversampling) * count + attempt % 2
    line = tilt + (LINE / latest if is_interpolated else nats / (period * step))
    grid = Grid(step, count, period, line, _ORDER, _NATS)
    cutoff, failure, source_error = math.inf, np.empty(0, complex), 0.0

    def evaluate(s: Complexes, _: Complexes) -> tuple[Complexes, float]:
        nonlocal cutoff, failure, source_error
        given = source(s)
        values, cutoff = without_overflow(s, given, _FILTER_SHARES[attempt % 2])
        if cutoff < math.inf:
            failed = s[~np.isfinite(given)]
            failure = failed[[np.abs(failed).argmin()]]
        if isinstance(source, TransformInterpolant):
            source_error = source.error(line, _BANDWIDTH / step)
        if source_noise.levels.any():
            source_error += propagate_errors(source_noise.at(np.abs(s.imag)), grid)
        return values, 0.0

    expansion = expand_on_steps(evaluate, grid)
    values, log_scales = expansion.at(times / step)
    noise, scales = expansion.noise + source_error, np.exp(log_scales)
    jumps = _JUMP_FACTOR * np.maximum(expansion.unresolved(times / step) - _NOISY_TERMS * noise, 0)
    return _GridValues(values * scales, noise * scales, jumps * scales, cutoff, failure, expansion)
