"""A log density on one side of a point, as polynomials in the log of the distance from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.laws.density.horner import sum_polynomials

LogDensity: TypeAlias = Callable[[Floats], Floats]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = 2.0**-52
# Of each panel's polynomial.
TERMS = 16
# The distances that a table may span, which leave room for factors within a double's range.
NEAREST, FARTHEST = 2.0**-1000, 2.0**1000
# A mass whose log is below this is 0 in a double, with room to spare.
UNDERFLOW = -780.0


class Segment(NamedTuple):
    """The points anchor + sign d, for d from 0 to `reach`.

    A distance keeps its digits next to the anchor, where a singular density needs them.
    """

    anchor: float
    sign: int
    reach: float


@dataclass(frozen=True, eq=False)
class DensityInterpolant:
    segment: Segment
    # Panel i spans the distances from edges[i] to edges[i + 1], which t maps to [-1, 1].
    edges: Floats
    # Column i holds the coefficients in t of log f, or of log(-log f) if the panel is `nested`.
    coefficients: Floats
    nested: Flags
    # An estimate of each panel's error in log f.
    errors: Floats
    # f goes as d^inner below the first edge and d^outer past the last; None where it is 0.
    inner: float | None
    outer: float | None
    # The distances at which f has a kink or a jump.
    cuts: Floats

    @cached_property
    def _maps(self) -> tuple[Floats, Floats]:
        centres, halves = log_midpoints(self.edges[:-1], self.edges[1:])
        return centres, 1 / halves

    def panel_of(self, distances: Floats) -> Indices:
        return self.edges[1:-1].searchsorted(distances)

    def log_density(self, distances: Floats, *, rising: bool = False) -> Floats:
        if not distances.size:
            return distances
        first, last = self.edges[0], self.edges[-1]
        least, most = (
            (distances[0], distances[-1]) if rising else (distances.min(), distances.max())
        )
        if first <= least and most <= last:
            return self.on_panels(self.panel_of(distances), distances)
        inside = distances.clip(first, last)
        values = self.on_panels(self.panel_of(inside), inside)
        for outside, power in ((distances < first, self.inner), (distances > last, self.outer)):
            logs = np.log(distances[outside]) - np.log(inside[outside])
            values[outside] += -np.inf if power is None else power * logs
        return values

    def on_panels(self, panels: Indices, distances: Floats) -> Floats:
        """log f at distances that lie in these panels: one for each, or one for each row."""
        centres, stretches = self._maps
        t = np.log(distances / centres.take(panels))
        t *= stretches.take(panels)
        owners = panels if panels.shape == t.shape else panels.repeat(t.shape[1])
        return sum_polynomials(
            self._rows, self.nested.view(np.uint8), owners.ravel(), t.ravel()
        ).reshape(t.shape)

    def on_panel(self, panel: int, distances: Floats) -> Floats:
        return self.on_panels(np.full(distances.size, panel), distances)

    @cached_property
    def _rows(self) -> Floats:
        return np.ascontiguousarray(self.coefficients.T)


def log_midpoints(near: Floats, far: Floats) -> tuple[Floats, Floats]:
    """The geometric centres of intervals, and half their widths in log distance."""
    return near * np.sqrt(far / near), np.log1p((far - near) / near) / 2


def subdivide(near: Floats, far: Floats, parts: Indices) -> tuple[Floats, Floats]:
    """Cut each interval into geometric parts. Returns their ends."""
    owners = np.repeat(np.arange(near.size), parts)
    ends = parts.cumsum()
    ranks = np.arange(owners.size) - (ends - parts)[owners]
    starts = near[owners] * (far / near)[owners] ** (ranks / parts[owners])
    stops = np.empty_like(starts)
    stops[:-1] = starts[1:]
    stops[ends - 1] = far
    return starts, stops
