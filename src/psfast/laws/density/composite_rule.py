"""Gauss rules against the density on a segment, over as few pieces as resolve it."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from psfast.arguments import Floats
from psfast.laws.density.gauss import gauss_rule
from psfast.laws.density.integrals import Integrals
from psfast.laws.density.interpolant import EPSILON, UNDERFLOW, Flags, subdivide

# Pieces are found a block of octaves at a time, since most calls need few of a double's 2000.
_BLOCK = 48
# This share of block 0 lies below the typical distance.
_SHARE_BELOW = 0.6
# Limits on the splitting in one block.
_MAX_ROUNDS = 40
_MAX_PIECES = 20_000
# A panel of the table whose ends are within this ratio holds a narrow feature.
_NARROW_RATIO = 1.05
# However large an error the table has, a piece may take no more than this from it.
_MOST_NOISE = 1e-3
# The share of the first interval's width, or of its mass, that may be lumped into one node.
_LUMP = 1e-17
# From `_LUMP` up to 1.
_OCTAVES = np.exp2(np.arange(-57.0, 1))
# The lengths that are tried for the piece at the anchor, as shares of the longest.
_TRIAL_LENGTHS = np.append(np.exp2(np.arange(-140.0, -57, 4)), _OCTAVES)
# The range of distances.
_LEAST, _LONGEST = 1e-305, 1e305
# A higher power leaves so little near the anchor that a few octaves hold all that counts.
_HIGHEST_POWER = 30


class CompositeRule:
    """The partitions are cached by `count`. Threads that race compute the same entry."""

    def __init__(
        self, integrals: Integrals, typical: float, finest: float, tolerance: float
    ) -> None:
        """`typical` is a distance in the bulk, and those below `finest` are all one size."""
        self._finest = max(finest, _LEAST)
        self._integrals, self._interpolant = integrals, integrals.interpolant
        self._typical = min(typical, self._interpolant.segment.reach)
        self._tolerance = tolerance
        self._power = self._interpolant.inner or 0.0
        # A feature that took panels this narrow can hide between the nodes of a piece.
        edges = self._interpolant.edges
        narrow = np.flatnonzero(edges[1:] < _NARROW_RATIO * edges[:-1])
        self._details = (edges[narrow] + edges[narrow + 1]) / 2, np.diff(edges)[narrow]
        self._lumps: dict[int, tuple[float, Floats, Floats]] = {}
        self._heads: dict[int, float] = {}
        self._partitions: dict[tuple[int, int, int], Floats] = {}
        self._blocks: dict[tuple[int, int], Floats] = {}

    def nodes(self, edges: Floats, count: int) -> tuple[Floats, Floats]:
        """Rising distances, and their log masses."""
        least = self._plain_from(count)
        first_distances = first_logs = np.empty(0)
        if edges[0] == 0 and not least:
            first = float(edges[edges.searchsorted(0, "right")]) if edges[-1] else _LEAST
            start, first_distances, first_logs = self._at_anchor(first, count)
            edges = np.maximum(edges, start)
        own = self._partition(count, max(edges[0], least, _LEAST), max(edges[-1], _LEAST))
        own = own[own.searchsorted(edges[0], "right") : own.searchsorted(edges[-1])]
        ends = np.concatenate([edges, own])
        ends.sort()
        widths = ends[1:] - ends[:-1]
        starts, widths = ends[:-1][widths > 0, None], widths[widths > 0, None]
        nodes, weights = gauss_rule(count)
        distances = np.concatenate([first_distances, (starts + widths * nodes).ravel()])
        logs = np.concatenate([first_logs, (np.log(widths) + np.log(weights)).ravel()])
        # A lump comes with its whole mass.
        known = int(first_logs.size == 1)
        logs[known:] += self._interpolant.log_density(distances[known:], rising=True)
        return distances, logs

    def _at_anchor(self, first: float, count: int) -> tuple[float, Floats, Floats]:
        """The end of the piece at a singular anchor, and its nodes and log weights."""
        if head := self._head(count):
            nodes, weights = gauss_rule(count, self._power)
            end = min(first, head)
            return end, end * nodes, np.log(weights) + math.log(end)
        octave = math.floor(math.log2(min(first, self._typical)) - math.log2(self._typical) - 1e-9)
        if octave not in self._lumps:
            self._lumps[octave] = self._lump(math.ldexp(self._typical, octave))
        return self._lumps[octave]

    def _lump(self, first: float) -> tuple[float, Floats, Floats]:
        """Octaves lead down to where one node of the right mass and mean stands for the rest."""
        ladder = np.maximum(first * _OCTAVES, min(first, self._finest))
        masses = self._interpolant.log_density(ladder) + np.log(ladder)
        rung = int((masses > masses.max() + math.log(_LUMP)).argmax())
        end = float(ladder[max(rung - 1, 0)])
        mass, excess = self._integrals.inward(end)
        mean = end - math.exp(excess - mass) if mass > -math.inf else end
        return end, np.array([max(mean, end * EPSILON)]), np.array([mass])

    def _head(self, count: int) -> float:
        """How far from the anchor f is a power times a polynomial, which one rule integrates."""
        if count not in self._heads:
            length = 0.0
            if self._interpolant.inner is not None and self._power < _HIGHEST_POWER:
                ladder = (
                    min(
                        8 * self._typical,
                        self._interpolant.segment.reach,
                        *self._interpolant.cuts[:1],
                    )
                    * _TRIAL_LENGTHS
                )
                power = 0.0 if self._is_plain(count) else self._power
                passed = self._misses(0 * ladder, ladder, count, power)[0] <= 1
                passed[0] &= self._is_power_below(float(ladder[0]))
                length = float(ladder[np.logical_and.accumulate(passed)].max(initial=0.0))
            self._heads[count] = length
        return self._heads[count]

    def _is_power_below(self, distance: float) -> bool:
        """A mixture can have a second scale far below the first."""
        points = np.append(self._interpolant.edges[self._interpolant.edges < distance], distance)
        logs, powers = (
            self._interpolant.log_density(points, rising=True),
            self._power * np.log(points),
        )
        drifts = np.abs(logs - powers - (logs[-1] - powers[-1]))
        return bool((drifts <= self._tolerance + 32 * EPSILON * np.abs(powers)).all())

    def _is_plain(self, count: int) -> bool:
        """Whether the power at the anchor is a polynomial that leaves the rule room to spare."""
        return self._power.is_integer() and self._power <= count / 4

    def _plain_from(self, count: int) -> float:
        """The distance below which no piece needs to end."""
        return self._head(count) if self._is_plain(count) else 0.0

    def _partition(self, count: int, near: float, far: float) -> Floats:
        first, last = (
            math.floor((math.log2(end) - math.log2(self._typical)) / _BLOCK + _SHARE_BELOW)
            for end in (min(near, far), far)
        )
        key = count, first, last
        if key not in self._partitions:
            blocks = [self._block(count, index) for index in range(first, last + 1)]
            self._partitions[key] = np.unique(np.concatenate([*blocks, self._interpolant.cuts]))
        return self._partitions[key]

    def _block(self, count: int, index: int) -> Floats:
        """The ends of the pieces that hold a mass above underflow."""
        if (count, index) not in self._blocks:
            interpolant = self._interpolant
            octaves = np.arange(_BLOCK + 2) + math.floor((index - _SHARE_BELOW) * _BLOCK)
            ends = np.ldexp(self._typical, octaves)
            ends = np.clip(
                ends, max(self._plain_from(count), _LEAST), min(interpolant.segment.reach, _LONGEST)
            )
            cuts = interpolant.cuts[(interpolant.cuts > ends[0]) & (interpolant.cuts < ends[-1])]
            ends = np.unique(np.concatenate([ends, cuts]))
            near, far, kept = ends[:-1], ends[1:], []
            for rounds_left in range(_MAX_ROUNDS, -1, -1):
                misses, alive = self._misses(near, far, count)
                split = alive & (misses > 1) & (far - near > 1e3 * EPSILON * far)
                split &= rounds_left > 0 and near.size < _MAX_PIECES + cuts.size
                kept += [near[alive & ~split], far[alive & ~split]]
                if not split.any():
                    break
                # The miss falls about as the width to the power `count`; 1.2 is a margin.
                parts = np.clip(np.ceil(misses[split] ** (1.2 / count)), 2, 8).astype(np.intp)
                near, far = subdivide(near[split], far[split], parts)
            self._blocks[count, index] = np.concatenate(kept)
        return self._blocks[count, index]

    def _misses(
        self, near: Floats, far: Floats, count: int, power: float = 0.0
    ) -> tuple[Floats, Flags]:
        """How far f / d^power is from a polynomial, in tolerances, and whether it has mass."""
        interpolant, (nodes, projection) = self._interpolant, _projection(count)
        widths = far - near
        distances = near[:, None] + widths[:, None] * nodes
        logs = interpolant.log_density(distances.ravel()).reshape(distances.shape)
        noise = EPSILON * np.abs(logs.max(axis=1))
        if power:
            logs -= power * np.log(nodes)
        peaks = logs.max(axis=1)
        moments = np.exp(logs - peaks[:, None]) @ projection
        errors = np.abs(moments[:, -2:]).max(axis=1)
        rises = np.abs(logs[:, 1:] - logs[:, :-1])
        # A narrow peak can stand between two nodes, by about the rise from one to the next.
        bounds = np.fmax.reduce(np.maximum(logs[:, 1:], logs[:, :-1]) + rises, axis=1)
        alive = np.fmax(bounds, peaks) + np.log(widths) > UNDERFLOW
        spots, spans = self._details
        firsts, lasts = spots.searchsorted(near), spots.searchsorted(far)
        if (counts := lasts - firsts).any():
            pieces = np.repeat(np.arange(near.size), counts)
            chosen = np.arange(pieces.size) + (lasts - counts.cumsum())[pieces]
            t = (spots[chosen] - near[pieces]) / widths[pieces]
            true = interpolant.log_density(spots[chosen])
            series = moments[pieces] * np.arange(1, 2 * count + 6, 2)
            fitted = (np.polynomial.legendre.legvander(2 * t - 1, count + 2) * series).sum(axis=1)
            gaps = np.abs(np.exp(true - power * np.log(t) - peaks[pieces]) - fitted)
            np.maximum.at(errors, pieces, gaps * spans[chosen] / widths[pieces] / count)
            alive[pieces[true + np.log(spans[chosen]) > UNDERFLOW]] = True
        panels = interpolant.panel_of(distances[np.arange(near.size), logs.argmax(axis=1)])
        noise += np.minimum(interpolant.errors[panels], _MOST_NOISE)
        misses = errors / moments[:, 0] / (self._tolerance + noise)
        return np.where(np.isnan(misses), np.inf, misses), alive


@cache
def _projection(count: int) -> tuple[Floats, Floats]:
    """Nodes, and weights for f times each Legendre polynomial, to two degrees past `count`."""
    nodes, weights = gauss_rule(count + 3)
    return nodes, weights[:, None] * np.polynomial.legendre.legvander(2 * nodes - 1, count + 2)
