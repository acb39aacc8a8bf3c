"""Gauss rules against the density on an arm, over as few pieces as resolve it."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from psfast.model.density.arm import EPSILON, UNDERFLOW, Flags, gauss_rule, subdivide
from psfast.model.density.integrals import Integrals
from psfast.model.numbers import Floats

# Pieces are found a block of octaves at a time, since most calls need few of the 2000.
_BLOCK = 48
_MAX_ROUNDS = 40
_MAX_PIECES = 20_000
# The share of the first interval's width, or of its mass, that may be lumped into one node.
_LUMP = 1e-17
_OCTAVES = np.exp2(np.arange(-57.0, 1))
_LEAST = 1e-305


class Pieces:
    """The partitions are cached by `count`. Threads that race compute the same entry."""

    def __init__(self, integrals: Integrals, typical: float, tolerance: float) -> None:
        self._integrals, self._arm = integrals, integrals.arm
        self._typical = min(typical, self._arm.ray.reach)
        self._tolerance = tolerance
        self._heads: dict[int, float] = {}
        self._partitions: dict[tuple[int, int, int], Floats] = {}
        self._blocks: dict[tuple[int, int], Floats] = {}

    def nodes(self, edges: Floats, count: int, finest: float) -> tuple[Floats, Floats]:
        """Rising distances and log masses. Distances below `finest` are all one size."""
        head, lump = self._head(count), None
        if edges[0] == 0 and not head:
            start, lump = self._lump(float(edges[1]), finest)
            edges = np.concatenate([[start], edges[1:]])
        own = self._partition(count, max(edges[0], head, _LEAST), edges[-1])
        own = own[own.searchsorted(edges[0], "right") : own.searchsorted(edges[-1])]
        ends = np.concatenate([edges, own])
        ends.sort()
        widths = ends[1:] - ends[:-1]
        starts, widths = ends[:-1][widths > 0, None], widths[widths > 0, None]
        nodes, weights = gauss_rule(count)
        distances = (starts + widths * nodes).ravel()
        logs = self._arm.log_density(distances) + (np.log(widths) + np.log(weights)).ravel()
        if lump is None:
            return distances, logs
        return np.concatenate([lump[:1], distances]), np.concatenate([lump[1:], logs])

    def _lump(self, first: float, finest: float) -> tuple[float, tuple[float, float] | None]:
        """Where the pieces toward the anchor end, and the place and log mass of what is left."""
        ladder = np.maximum(min(first, self._typical) * _OCTAVES, min(first, max(finest, _LEAST)))
        weights = self._arm.log_density(ladder) + np.log(ladder)
        rung = int((weights > weights.max() + math.log(_LUMP)).argmax())
        start = float(ladder[max(rung - 1, 0)])
        mass, excess = self._integrals.inward(start)
        if mass == -math.inf:
            return start, None
        return start, (max(start - math.exp(excess - mass), start * EPSILON), mass)

    def _head(self, count: int) -> float:
        """The length of one piece from the anchor, or 0 if the density is not smooth there."""
        if count not in self._heads:
            power, length = self._arm.inner, 0.0
            if power is not None and power.is_integer():
                ladder = min(8 * self._typical, self._arm.ray.reach, *self._arm.cuts[:1]) * _OCTAVES
                passed = np.logical_and.accumulate(self._misses(0 * ladder, ladder, count)[0] <= 1)
                length = float(ladder[passed].max(initial=0.0))
            self._heads[count] = length
        return self._heads[count]

    def _partition(self, count: int, near: float, far: float) -> Floats:
        first, last = (
            math.floor((math.log2(end) - math.log2(self._typical)) / _BLOCK + 0.6)
            for end in (min(near, far), far)
        )
        key = count, first, last
        if key not in self._partitions:
            blocks = [self._block(count, index) for index in range(first, last + 1)]
            self._partitions[key] = np.unique(np.concatenate([*blocks, self._arm.cuts]))
        return self._partitions[key]

    def _block(self, count: int, index: int) -> Floats:
        """The ends of the pieces that hold a mass above underflow."""
        if (count, index) not in self._blocks:
            arm = self._arm
            octaves = np.arange(_BLOCK + 2) + math.floor((index - 0.6) * _BLOCK)
            ends = np.ldexp(self._typical, octaves)
            ends = np.clip(ends, max(self._head(count), _LEAST), min(arm.ray.reach, 1e305))
            cuts = arm.cuts[(arm.cuts > ends[0]) & (arm.cuts < ends[-1])]
            ends = np.unique(np.concatenate([ends, cuts]))
            near, far, kept = ends[:-1], ends[1:], []
            for rounds_left in range(_MAX_ROUNDS, -1, -1):
                misses, alive = self._misses(near, far, count)
                split = alive & (misses > 1) & (far - near > 1e3 * EPSILON * far)
                split &= rounds_left > 0 and near.size < _MAX_PIECES + cuts.size
                kept += [near[alive & ~split], far[alive & ~split]]
                if not split.any():
                    break
                parts = np.clip(np.ceil(misses[split] ** (1.2 / count)), 2, 8).astype(np.intp)
                near, far, _ = subdivide(near[split], far[split], parts)
            self._blocks[count, index] = np.concatenate(kept)
        return self._blocks[count, index]

    def _misses(self, near: Floats, far: Floats, count: int) -> tuple[Floats, Flags]:
        """How far f is from a polynomial of degree `count`, in tolerances, and if it has mass."""
        arm, (nodes, projection) = self._arm, _last_terms(count)
        widths = far - near
        distances = near[:, None] + widths[:, None] * nodes
        logs = arm.log_density(distances.ravel()).reshape(distances.shape)
        peaks = logs.max(axis=1)
        moments = np.abs(np.exp(logs - peaks[:, None]) @ projection)
        rises = np.abs(logs[:, 1:] - logs[:, :-1])
        # A narrow peak can stand between two nodes, by about the rise from one to the next.
        bounds = np.fmax.reduce(np.maximum(logs[:, 1:], logs[:, :-1]) + rises, axis=1)
        alive = np.fmax(bounds, peaks) + np.log(widths) > UNDERFLOW
        panels = arm.panel_of(distances[np.arange(near.size), logs.argmax(axis=1)])
        noise = np.minimum(arm.errors[panels], 1e-3) + EPSILON * np.abs(peaks)
        return moments[:, 1:].max(axis=1) / moments[:, 0] / (self._tolerance + noise), alive


@cache
def _last_terms(count: int) -> tuple[Floats, Floats]:
    """Nodes, and the weights that integrate f times 1 and the next two Legendre polynomials."""
    nodes, weights = gauss_rule(count + 3)
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, count + 2)
    return nodes, weights[:, None] * legendre[:, [0, -2, -1]]
