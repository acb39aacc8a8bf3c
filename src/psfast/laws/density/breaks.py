"""The kinks, jumps and poles of a density."""

from __future__ import annotations

import numpy as np

from psfast.arguments import Floats
from psfast.laws.density.interpolant import EPSILON, Flags, LogDensity, Segment
from psfast.laws.density.panels import NEAR_SUBNORMAL, TOLERANCE, fit_panels

# Each step of the zoom samples a bracket here, and keeps the six cells around the worst.
_SAMPLES = np.linspace(0, 1, 33)
# The panels that are fitted beside a bracket are this many times as wide as it.
_SIDE_WIDTHS = 16
# A bracket that is this narrow beside its size holds a break, even if its sides are rough.
_SURE_WIDTH = 1e-9
# At a pole, log f changes by more than `_POLE_RISE` between these relative distances on one side.
_POLE_STEPS, _POLE_RISE = np.array([-1e-10, -1e-13, 1e-13, 1e-10]), 0.01
# It stands in for a log that is not finite, so that differences stay finite.
_HUGE_LOG = 1e6


def locate_breaks(function: LogDensity, segment: Segment, suspects: Floats) -> tuple[Floats, Flags]:
    """The distances of the breaks in the brackets `suspects`, and whether log f is unbounded."""
    near, far, narrowest = _merge(segment, suspects)
    widths = far - near
    # A sharp but smooth feature spoils wide panels beside it as well, and a break does not.
    sides = fit_panels(
        function,
        segment,
        np.concatenate([np.maximum(near - _SIDE_WIDTHS * widths, near / 2), far]),
        np.concatenate(
            [near, np.minimum(far + _SIDE_WIDTHS * widths, (far + segment.reach) / 2 + widths)]
        ),
    )
    smooth = sides.errors < 10 * (TOLERANCE + sides.rounding)
    real = smooth.reshape(2, -1).all(axis=0) | (
        narrowest < _SURE_WIDTH * (abs(segment.anchor) + far)
    )
    if not real.any():
        return np.empty(0), np.empty(0, dtype=bool)
    places = _zoom(function, segment, near[real], far[real])

    steps = (abs(segment.anchor) + places)[:, None] * _POLE_STEPS
    around = function((places[:, None] + steps).ravel()).reshape(-1, 2, 2)
    unbounded = np.fmax.reduce(np.abs(around[..., 0] - around[..., 1]), axis=1) > _POLE_RISE
    # Underflow looks like a jump.
    held = around.max(axis=(1, 2)) > NEAR_SUBNORMAL
    return places[held], unbounded[held]


def _merge(segment: Segment, suspects: Floats) -> tuple[Floats, Floats, Floats]:
    """Widen the brackets, as a break may lie just outside one, and join those that touch.

    Also returns the least width among those joined.
    """
    near, far = suspects[suspects[:, 0].argsort()].T
    widths = far - near
    margins = np.minimum(widths + 1e-12 * (abs(segment.anchor) + far), near / 4)
    near, far = near - margins, np.maximum.accumulate(far + margins)
    firsts = np.flatnonzero(np.r_[True, near[1:] > far[:-1]])
    least = np.minimum.reduceat
    return least(near, firsts), np.maximum.reduceat(far, firsts), least(widths, firsts)


def _zoom(function: LogDensity, segment: Segment, near: Floats, far: Floats) -> Floats:
    """Close in on the largest fourth difference, until it is lost in rounding."""
    rows = np.arange(near.size)
    while True:
        distances = near[:, None] + (far - near)[:, None] * _SAMPLES
        values = function(distances.ravel()).reshape(distances.shape)
        values = np.nan_to_num(values, nan=_HUGE_LOG, posinf=_HUGE_LOG, neginf=-_HUGE_LOG)
        spikes = np.abs(np.diff(values, 4))
        worst = spikes.argmax(axis=1) + 2
        clear = spikes.max(axis=1) > 32 * EPSILON * (1 + np.abs(values).min(axis=1))
        clear &= far - near > 4 * EPSILON * (abs(segment.anchor) + far)
        if not clear.any():
            break
        near = np.where(clear, distances[rows, np.maximum(worst - 3, 0)], near)
        far = np.where(clear, distances[rows, np.minimum(worst + 3, _SAMPLES.size - 1)], far)
    middles = segment.anchor + segment.sign * (near + far) / 2
    doubts = (far - near) / 2 + 2 * EPSILON * np.abs(middles)
    sizes: Floats = np.array([_roundest(*pair) for pair in zip(middles, doubts, strict=True)])
    return segment.sign * (sizes - segment.anchor)


def _roundest(size: float, doubt: float) -> float:
    """The shortest decimal within `doubt` of `size`, which is most often the very parameter."""
    decimals = (float(f"{size:.{digits}g}") for digits in range(1, 13))
    return next((decimal for decimal in decimals if abs(decimal - size) <= doubt), size)
