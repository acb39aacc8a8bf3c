"""The kinks, jumps and poles of a density."""

from __future__ import annotations

import numpy as np

from psfast.model.density.arm import EPSILON, Flags, LogDensity, Ray
from psfast.model.density.panels import SUBNORMAL, TOLERANCE, interpolate
from psfast.model.numbers import Floats

_SAMPLES = np.linspace(0, 1, 33)


def locate_breaks(function: LogDensity, ray: Ray, suspects: Floats) -> tuple[Floats, Flags]:
    """The distances of the breaks in the brackets `suspects`, and whether log f is unbounded."""
    near, far = _merge(ray, suspects)
    widths = far - near
    # A sharp but smooth feature spoils wide panels beside it as well, and a break does not.
    sides = interpolate(
        function,
        ray,
        np.concatenate([np.maximum(near - 16 * widths, near / 2), far]),
        np.concatenate([near, np.minimum(far + 16 * widths, (far + ray.reach) / 2 + widths)]),
    )
    smooth = sides.errors < 10 * (TOLERANCE + sides.rounding)
    real = smooth.reshape(2, -1).all(axis=0) | (widths < 1e-9 * (abs(ray.anchor) + far))
    real &= sides.log_masses.reshape(2, -1).max(axis=0) > SUBNORMAL + 100
    if not real.any():
        return np.empty(0), np.empty(0, dtype=bool)
    places = _zoom(function, ray, near[real], far[real])

    steps = (abs(ray.anchor) + places)[:, None] * np.array([-1e-10, -1e-13, 1e-13, 1e-10])
    around = function((places[:, None] + steps).ravel()).reshape(-1, 2, 2)
    return places, (np.abs(around[..., 0] - around[..., 1]) > 0.01).any(axis=1)


def _merge(ray: Ray, suspects: Floats) -> tuple[Floats, Floats]:
    """Widen the brackets, as a break may lie just outside one, and join those that touch."""
    near, far = suspects[suspects[:, 0].argsort()].T
    margins = np.minimum(far - near + 1e-12 * (abs(ray.anchor) + far), near / 4)
    near, far = near - margins, np.maximum.accumulate(far + margins)
    apart = near[1:] > far[:-1]
    return near[np.r_[True, apart]], far[np.r_[apart, True]]


def _zoom(function: LogDensity, ray: Ray, near: Floats, far: Floats) -> Floats:
    """Close in on the largest second difference, down to neighbouring doubles."""
    rows = np.arange(near.size)
    while True:
        distances = near[:, None] + (far - near)[:, None] * _SAMPLES
        values = function(distances.ravel()).reshape(distances.shape)
        values = np.nan_to_num(values, nan=1e6, posinf=1e6, neginf=-1e6)
        worst = np.abs(np.diff(values, 2)).argmax(axis=1) + 1
        if (far - near <= 8 * EPSILON * (abs(ray.anchor) + far)).all():
            places: Floats = distances[rows, worst]
            break
        near = distances[rows, np.maximum(worst - 2, 0)]
        far = distances[rows, np.minimum(worst + 2, _SAMPLES.size - 1)]
    sizes = ray.anchor + ray.sign * places
    rounded = np.array([float(f"{size:.10g}") for size in sizes])
    close = np.abs(rounded - sizes) < 64 * EPSILON * np.abs(sizes)
    return np.where(close, ray.sign * (rounded - ray.anchor), places)
