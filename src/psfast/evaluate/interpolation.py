"""Interpolates a measure along the load, for the models of one tagged size.

At a fixed size and argument a measure is analytic in the load, since no jump moves with the load.
So a Chebyshev series in log(load/slack) through a few dozen loads, the nodes, gives all the
others. docs/many-loads.md has the error estimate.
"""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.series import MOST_DEGREE, LoadSeries
from psfast.arguments import Floats
from psfast.numerics.logs import ULP

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Rounding alone would use up a tighter tolerance.
LEAST_TOLERANCE = 1e-13
# A looser one would admit series that have not begun to converge.
MOST_TOLERANCE = 1e-4
LEAST_DEGREE = 16
# There are at least this many loads to each node, whether or not the nodes succeed.
LOADS_PER_NODE = 3
# A wider range of loads is halved before any node is spent on it.
_MOST_FIRST_DEGREE = 80
# How far singularities lie from the real axis of log(load/slack). Found by experiment on M/D/1
# and M/M/1; it only guides the first choice of a degree.
_STRIP = 2.1
# The error of truncation over the sum of the dropped coefficients, for an analytic measure.
_TRUNCATION_FACTOR = 5
# The same with kinks, whose coefficients fall slowly.
_ROUGH_TRUNCATION_FACTOR = 32
# The nodes' errors pass through unchanged where they vary smoothly, and else show in that sum.
_INHERITED_FACTOR = 2
# The rounding of a series, in ulp of the largest value that it fits.
_ROUNDINGS = 8
# Lower loads, such as 0, are never interpolated.
_LEAST_POSITION = -600.0


class LoadAxis:
    """The loads of a family, by rising position log(load/slack), or log(load) if none is too high.

    A row is a place in that order, and `order` gives its place in the flattened loads.
    """

    def __init__(self, load: Floats, slack: Floats, limit: float) -> None:
        self.limit = limit
        with np.errstate(divide="ignore"):
            positions = np.log(load / slack if limit < math.inf else load).reshape(-1)
        self.order = positions.argsort()
        self.positions = positions[self.order]
        is_low = self.positions.item(0) < _LEAST_POSITION
        self.first_row = int(self.positions.searchsorted(_LEAST_POSITION)) if is_low else 0
        self._is_new = self.positions[1:] != self.positions[:-1]

    def count_distinct(self, start: int, stop: int) -> int:
        return 1 + int(np.count_nonzero(self._is_new[start : stop - 1]))

    def traffic_at(self, positions: Floats) -> tuple[Floats, Floats]:
        """Loads and slacks. The smaller of each pair holds the digits."""
        if self.limit == math.inf:
            return np.exp(positions), np.full(len(positions), math.inf)
        smaller = self.limit / (1 + np.exp(np.abs(positions)))
        larger, is_low = self.limit - smaller, positions < 0
        return np.where(is_low, smaller, larger), np.where(is_low, larger, smaller)


class Rules(NamedTuple):
    """How one measure is interpolated."""

    tolerance: float
    # Its values are logs, which are fitted as they are.
    is_logarithm: bool
    ceiling: float
    # If not, it is a quantile. Its kinks show only in a longer run of coefficients.
    is_analytic: bool
    # If not, a node near the limit is misplaced by the rounding of its load.
    uses_slack: bool


class Piece(NamedTuple):
    """Some columns, over the rows from `start` to `stop`. No lower `degree` is worth trying."""

    start: int
    stop: int
    columns: Indices
    degree: int = LEAST_DEGREE


class LoadTable(ABC):
    """A table to fill, with a row for each load and a column for each argument."""

    @abstractmethod
    def at_nodes(self, load: Floats, slack: Floats, columns: Indices) -> tuple[Floats, Floats]:
        """Direct values at these loads, and absolute errors: infinite where no series may pass."""

    @abstractmethod
    def write(
        self, series: LoadSeries, places: Floats, piece: Piece, chosen: Indices, errors: Floats
    ) -> None:
        """The `chosen` columns of the series are those of the piece, and have these errors."""


class Interpolation:
    """Fills what it can of one table, within its share of nodes."""

    def __init__(self, axis: LoadAxis, rules: Rules, table: LoadTable) -> None:
        self._axis, self._rules, self._table = axis, rules, table
        self._nodes_left = axis.count_distinct(0, len(axis.order)) // LOADS_PER_NODE

    def run(self, columns: Indices) -> Iterator[Piece]:
        """Yields the pieces that are left to direct values."""
        axis = self._axis
        if axis.first_row:
            yield Piece(0, axis.first_row, columns)
        pieces = [Piece(axis.first_row, len(axis.order), columns)]
        while pieces:
            piece = pieces.pop()
            if piece.start == piece.stop or not len(piece.columns):
                continue
            degree = max(piece.degree, self._first_degree(piece))
            if not self._affords(piece, min(degree, _MOST_FIRST_DEGREE) + 1):
                yield piece
            elif degree > max(piece.degree, _MOST_FIRST_DEGREE):
                pieces += self._halves(piece)
            else:
                hopeless, unsettled = self._interpolate(Piece(*piece[:3], degree))
                if len(hopeless.columns):
                    yield hopeless
                if len(unsettled.columns):
                    pieces += self._halves(unsettled)

    def _span(self, piece: Piece) -> tuple[float, float]:
        """The centre and the radius of its positions."""
        positions = self._axis.positions
        low, high = positions.item(piece.start), positions.item(piece.stop - 1)
        return (low + high) / 2, (high - low) / 2

    def _first_degree(self, piece: Piece) -> int:
        """Coefficients fall by Bernstein's ellipse, and those that are checked must be small."""
        decay = math.asinh(_STRIP / max(self._span(piece)[1], ULP))
        needed = -math.log(self._rules.tolerance) / decay / (1 - self._checked_share)
        return 4 * math.ceil(needed / 4)

    @property
    def _checked_share(self) -> float:
        return 1 / 8 if self._rules.is_analytic else 1 / 4

    def _affords(self, piece: Piece, nodes: int) -> bool:
        loads = self._axis.count_distinct(piece.start, piece.stop)
        return nodes <= min(self._nodes_left, loads // LOADS_PER_NODE)

    def _halves(self, piece: Piece) -> list[Piece]:
        """The one with more loads comes last, and so has the first claim on the nodes."""
        cut = int(self._axis.positions.searchsorted(self._span(piece)[0]))
        cut = min(max(cut, piece.start + 1), piece.stop - 1)
        halves = piece._replace(stop=cut), piece._replace(start=cut)
        return sorted(halves, key=lambda half: half.stop - half.start)

    def _interpolate(self, piece: Piece) -> tuple[Piece, Piece]:
        """Doubles the degree while that can help, and writes the columns that converge.

        Returns the columns whose nodes are mostly unusable, and those that halves might settle.
        """
        degree, columns = piece.degree, piece.columns
        values, errors = self._sample(piece, columns, _nodes(degree))
        hopeless = columns[:0]
        while True:
            is_met, needs_degree = self._fit(piece, columns, values, errors)
            if is_met is None:
                return piece._replace(columns=hopeless), piece._replace(columns=columns[:0])
            is_hopeless = ~is_met & self._lacks_nodes(values, errors)
            needs_degree &= ~is_hopeless
            is_open = ~(is_met | is_hopeless)
            hopeless, columns = np.concatenate([hopeless, columns[is_hopeless]]), columns[is_open]
            # The columns stay together, since a node costs much the same for few as for all.
            is_worthwhile = len(columns) and 2 * np.count_nonzero(needs_degree) >= len(columns)
            if not (is_worthwhile and 2 * degree <= MOST_DEGREE and self._affords(piece, degree)):
                return piece._replace(columns=hopeless), piece._replace(columns=columns)
            between = self._sample(piece, columns, _nodes(2 * degree)[1::2])
            values = _interleaved(values[:, is_open], between[0])
            errors = _interleaved(errors[:, is_open], between[1])
            degree *= 2

    def _sample(self, piece: Piece, columns: Indices, nodes: Floats) -> tuple[Floats, Floats]:
        centre, radius = self._span(piece)
        self._nodes_left -= len(nodes)
        return self._table.at_nodes(*self._axis.traffic_at(centre + radius * nodes), columns)

    def _fit(
        self, piece: Piece, columns: Indices, values: Floats, errors: Floats
    ) -> tuple[Mask | None, Mask]:
        """Which columns were written, or None for all; and which lack only a higher degree."""
        rules, degree = self._rules, len(values) - 1
        centre, radius = self._span(piece)
        checked = max(4, int(degree * self._checked_share))
        series = LoadSeries(values, errors, checked, rules.is_logarithm, rules.ceiling)
        total, is_met, needs_degree = series.judge(
            rules.tolerance,
            truncation=_TRUNCATION_FACTOR if rules.is_analytic else _ROUGH_TRUNCATION_FACTOR,
            inherited=_INHERITED_FACTOR,
            rounding=_ROUNDINGS * ULP,
            misplacement=self._misplacement(centre, radius) / radius,
        )
        if len(chosen := is_met.nonzero()[0]):
            places = (self._axis.positions[piece.start : piece.stop] - centre) / radius
            written = Piece(piece.start, piece.stop, columns[chosen])
            self._table.write(series, places, written, chosen, total[chosen])
        return None if len(chosen) == len(columns) else is_met, needs_degree

    def _lacks_nodes(self, values: Floats, errors: Floats) -> Mask:
        """The columns in which under a third of the nodes are usable."""
        with np.errstate(all="ignore"):
            scales = _scales(values) if self._rules.is_logarithm else np.abs(values)
            is_good = _INHERITED_FACTOR * errors < self._rules.tolerance * scales
        return np.asarray(3 * is_good.sum(0) < len(values) - 1)

    def _misplacement(self, centre: float, radius: float) -> float:
        """How far rounding can move the position of a node and of a load, together."""
        misplacement = ULP * (4 + 2 * abs(centre) + 4 * radius)
        if not self._rules.uses_slack and self._axis.limit < math.inf:
            misplacement += 4 * ULP * math.exp(centre + radius)
        return misplacement


@cache
def _nodes(degree: int) -> Floats:
    """cos(pi j / degree), written as a sine so that the middle one is exactly 0."""
    return np.sin(np.pi * (0.5 - np.arange(degree + 1) / degree))


def _scales(logs: Floats) -> Floats:
    """What the tolerance of a logarithm is relative to. It is finite even for an exact -inf."""
    return np.fmax(1, np.minimum(np.abs(logs), sys.float_info.max))


def _interleaved(even: Floats, odd: Floats) -> Floats:
    rows = np.empty((len(even) + len(odd), even.shape[1]))
    rows[::2], rows[1::2] = even, odd
    return rows
