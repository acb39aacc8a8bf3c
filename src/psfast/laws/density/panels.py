"""Adaptive interpolation of a log density, in the log of the distance along a segment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from psfast.arguments import Floats
from psfast.laws.density.interpolant import (
    EPSILON,
    TERMS,
    Flags,
    LogDensity,
    Segment,
    log_midpoints,
    subdivide,
)

# Of log f on a panel, and so relative in f.
TOLERANCE = 5e-14
# Below this, log f spans many orders of magnitude, and log(-log f) is the smoother function.
NESTED_BELOW = -1500.0
# A log that was taken of the density itself loses digits from here down, and then is -inf.
SUBNORMAL = -700.0
# If log f is below this next to a -inf, that is underflow and not a jump to 0.
NEAR_SUBNORMAL = SUBNORMAL + 50

# A panel is split into this many, until all splits together have made `_MAX_PANELS`.
_PARTS = 4
_MAX_PANELS = 40_000
# The parts of a panel fail alike if the second least error is over this share of the largest.
_ALIKE = 1e-3
# Noise is left alone if it is below the first in log f, or below the second in mass.
_HARMLESS_ERROR, _HARMLESS_MASS = 1e-8, 1e-13
# A panel that took this many splits in a row, each with its error in one part, may hold a break.
_LEAST_STREAK = 4

# The nodes include the ends, so that no kink can hide between two panels.
_NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(TERMS)[n]), (0, TERMS - 1 - n)) for n in range(TERMS)]
)
_NODE_GAPS = np.diff(_NODES)


class PanelFit(NamedTuple):
    """Interpolants on some panels, a row each."""

    near: Floats
    far: Floats
    series: Floats
    nested: Flags
    errors: Floats
    # The error that rounding the size and the log would cause alone.
    rounding: Floats
    # A bound on the log of the panel's mass.
    log_masses: Floats

    @property
    def coefficients(self) -> Floats:
        empty = np.isneginf(self.series[:, 0])
        powers = np.where(empty[:, None], 0.0, self.series) @ _TO_POWERS
        powers[empty, 0] = -np.inf
        return np.ascontiguousarray(powers.T)

    @property
    def resolved(self) -> Flags:
        return self.errors <= TOLERANCE + self.rounding


def fit_panels(function: LogDensity, segment: Segment, near: Floats, far: Floats) -> PanelFit:
    """`function` takes distances."""
    centres, halves = log_midpoints(near, far)
    distances = centres[:, None] * np.exp(halves[:, None] * _NODES)
    shifted = np.zeros(near.size, dtype=bool)
    if segment.anchor:
        # Next to the anchor a size is rounded by much of its distance, so the node moves with it.
        shifted = (far < abs(segment.anchor) / 8) & (
            near * halves > 1e3 * EPSILON * abs(segment.anchor)
        )
        sizes = segment.anchor + segment.sign * distances[shifted]
        distances[shifted] = segment.sign * (sizes - segment.anchor)
    values = function(distances.ravel()).reshape(distances.shape)

    finite = np.isfinite(values)
    broken = ~finite.all(axis=1)
    highest = np.where(finite, values, -np.inf).max(axis=1)
    empty = broken & (highest < NEAR_SUBNORMAL) & ~(np.isnan(values) | (values > 0)).any(axis=1)
    if broken.any():
        values[broken] = np.where(np.isfinite(highest), highest, 0.0)[broken, None]
    nested = (highest < NESTED_BELOW) & ~broken
    values[nested] = np.log(-values[nested])

    middle = values[:, TERMS // 2].copy()
    centred = values - middle[:, None]
    series = centred @ _TO_CHEBYSHEV
    if shifted.any():
        nodes = np.log(distances[shifted] / centres[shifted, None]) / halves[shifted, None]
        system = chebyshev.chebvander(nodes, TERMS - 1)
        series[shifted] = np.linalg.solve(system, centred[shifted, :, None])[..., 0]
    series[:, 0] += middle

    sizes = np.abs(values)
    errors = np.abs(series[:, -3:]).max(axis=1) + EPSILON * sizes.max(axis=1)
    # The median slope, since a jump must not pass for a steep stretch.
    slopes = np.sort(np.abs(centred[:, 1:] - centred[:, :-1]) / _NODE_GAPS)[:, TERMS // 2] / halves
    # A few roundings of log f itself, and of the size through that slope.
    rounding = EPSILON * (8 * sizes.min(axis=1) + 2 * slopes * (1 + abs(segment.anchor) / near))
    errors[broken] = 1.0
    errors[empty], series[empty, 0] = 0.0, -np.inf
    return PanelFit(near, far, series, nested, errors, rounding, highest + np.log(far - near))


def refine_panels(function: LogDensity, segment: Segment, edges: Floats) -> tuple[PanelFit, Floats]:
    """Split panels until each is resolved, or shows noise that no split would remove.

    Also returns the ends, a row each, of the narrow panels on which cascades of splits closed in.
    """
    fit = fit_panels(function, segment, edges[:-1], edges[1:])
    split, streaks = ~fit.resolved, np.zeros(edges.size - 1)
    kept, suspects, spent = [], [np.empty((0, 2))], 0
    while split.any():
        kept.append([column[~split] for column in fit])
        near, far, before = fit.near[split], fit.far[split], np.repeat(fit.errors[split], _PARTS)
        fit = fit_panels(function, segment, *subdivide(near, far, np.full(near.size, _PARTS)))
        spent += fit.near.size

        failed = ~fit.resolved
        # A break spoils one part of a panel most, or two. Noise spoils them all alike.
        ranked = np.sort(np.where(failed, fit.errors, 0).reshape(-1, _PARTS))
        crowded = np.repeat(ranked[:, 1] > _ALIKE * ranked[:, -1], _PARTS)
        harmless = (fit.errors < _HARMLESS_ERROR) | (
            fit.log_masses + np.log(fit.errors) < np.log(_HARMLESS_MASS)
        )
        # It is noise if the split gained little.
        noisy = (fit.errors > before / 8) & crowded & harmless
        noisy |= (fit.errors > before / 2) & (fit.errors < 100 * (TOLERANCE + fit.rounding))
        # Where log f varies this much, its largest values drown the others until it is split.
        noisy &= np.abs(fit.series[:, 1:3]).sum(axis=1) < 50 + np.abs(fit.series[:, 0]) / 4
        narrow = fit.far - fit.near < 16 * EPSILON * (abs(segment.anchor) + fit.far)
        parent_streaks, split = streaks[split], failed & ~noisy & ~narrow
        if spent + _PARTS * np.count_nonzero(split) > _MAX_PANELS:
            split[:] = False
        streaks = np.repeat(parent_streaks, _PARTS) + ~crowded
        ended = ~split.reshape(-1, _PARTS).any(axis=1) & (parent_streaks >= _LEAST_STREAK)
        suspects.append(np.stack([near[ended], far[ended]], axis=1))
    if kept:
        columns = [np.concatenate(parts) for parts in zip(*kept, fit, strict=True)]
        order = columns[0].argsort()
        fit = PanelFit(*(column[order] for column in columns))
    return fit, np.concatenate(suspects)
