"""Bromwich's integral (4) by the trapezoid rule, with a filter that cuts the line off.

The filter is a box convolved with a Gaussian, so in time it sees only what is within a few
1/sharpness of x. Being entire, it acts alike on every vertical line. What passes a Gaussian window
at its cut-off measures what it removes, whatever the phase of a jump.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from psfast.arguments import Complexes, Floats
from psfast.kept import cached_property
from psfast.solvers.mg1.series import FourierSeries, Reading, filter_weights
from psfast.solvers.mg1.volterra import OverBudgetError, TaggedSizes

# Of one line, whose weights and terms then take about 120 MB.
_MOST_NODES = 2**19


class Group(NamedTuple):
    """Sizes that share a line. Chernoff's bound (5) for them is exp(log_transform + tilt x)."""

    sizes: TaggedSizes
    tilt: float
    log_transform: float


class Filter(NamedTuple):
    """It passes frequencies up to about `cutoff`, and is taken as 0 from `top` on.

    Its Gaussian in time is negligible from `clearance` on, and is weighted by exp(`centre` time).
    """

    sharpness: float
    cutoff: float
    top: float
    clearance: float
    centre: float = 0.0

    def sharpened(self, factor: float) -> Filter:
        sharpness, cutoff, top = (factor * frequency for frequency in self[:3])
        return Filter(sharpness, cutoff, top, self.clearance / factor, self.centre)

    def near(self, crossing: float) -> Filter:
        """The same, unless its weights would grow too much on a line this far from its centre."""
        reach = 2.5 * self.sharpness
        if abs(self.centre - crossing) <= reach:
            return self
        return self._replace(centre=crossing + math.copysign(reach, self.centre - crossing))

    def nodes(self, crossing: float, period: float) -> Complexes:
        """Of a trapezoid rule, whose result repeats in time with this period."""
        step = 2 * math.pi / period
        if not self.top / step < _MOST_NODES:
            raise OverBudgetError
        return crossing + 1j * step * np.arange(math.ceil(self.top / step))

    def removed(self, s: Complexes) -> Complexes:
        """The share of the transform at each node that this filter takes away."""
        return np.asarray(
            sum(erfc(-self._offsets(side) * math.sqrt(0.5)) for side in (s, 2 * self.centre - s))
            / 2
        )

    def _offsets(self, s: Complexes) -> Complexes:
        """From the cut-off, in deviations of the Gaussian."""
        return (s - (self.centre + 1j * self.cutoff)) * (-1j / self.sharpness)


@dataclass
class Line:
    """A group's part of the sf (`upper`) or of the cdf, over exp(group.log_transform).

    Corrections take what they know exactly out of `transform`. exp(`log_omitted`) bounds the terms
    that the march left out.
    """

    group: Group
    upper: bool
    s: Complexes
    transform: Complexes
    log_omitted: float

    @property
    def crossing(self) -> float:
        return float(self.s[0].real)

    def transform_of(self, density: bool) -> Complexes:
        """The line's own transform, or that of the density if asked."""
        if not density:
            return self.transform
        return self.transform * self.s * (-1 if self.upper else 1)


class FilteredLines:
    """The series of some lines under one filter, for times up to `end`."""

    def __init__(self, filter_: Filter, lines: list[Line], end: float) -> None:
        self.filter, self.lines, self._end = filter_, lines, end
        self._series: dict[bool, list[FourierSeries]] = {}

    def series(self, density: bool) -> list[FourierSeries]:
        if density not in self._series:
            self._series[density] = [
                FourierSeries(weights, line.s, line.transform_of(density), self._end)
                for line, weights in zip(self.lines, self.weights, strict=True)
            ]
        return self._series[density]

    @cached_property
    def weights(self) -> list[Complexes]:
        return [filter_weights(self.filter.near(line.crossing), line.s) for line in self.lines]

    def rows(self, reading: Reading, density: bool) -> Floats:
        """Their sum, at the times and on the scale of a reading."""
        parts = zip(self.lines, self.series(density), strict=True)
        first, *others = (series(reading, line.group.log_transform) for line, series in parts)
        return sum(others, first)
