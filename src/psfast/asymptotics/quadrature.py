"""Means of steep functions of a size, in logs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from psfast.arguments import Floats
from psfast.laws.profile import Profile, merge_nodes

# A node with more of the sum than this stands for a peak that the rule does not resolve.
COARSE_SHARE = 0.12
# A zoom spreads so many new edges over the terms whose log is within `_NEGLIGIBLE` of the largest.
_MOST_ZOOMS, _ZOOM_EDGES, _NEGLIGIBLE = 8, 33, 60
# Pairs of a point and a node that are held at once, which keeps them in the cache.
_BLOCK_CELLS = 2**16


class GradedRule:
    """Rising sizes and their log masses, graded toward both ends of the support.

    It resolves distances from the bottom down to 2^`near`, and sizes up to 2^`far`.
    """

    def __init__(self, profile: Profile, near: float, far: float, count: int = 20) -> None:
        self._profile, self._count = profile, count
        # A rare part of a mixture may lie farther out than the tail's rate suggests.
        if profile.top == math.inf:
            far = max(far, math.log2(2 * profile.breakpoints.max(initial=1)))
        # A cell is half an octave wide around the bulk, and a whole one further out.
        octaves = np.r_[near:-8:1.0, -8 : min(far, 64) : 0.5, 64:far:1.0, far]
        edges = [np.zeros(1), profile.bottom + np.exp2(octaves)]
        if profile.top < math.inf:
            edges = [part[part < profile.top] for part in edges]
            edges.append(profile.top * (1 - np.append(np.exp2(np.arange(-48.0, 0)), 0)))
        self._edges = np.unique(np.concatenate(edges))
        self.reach = float(self._edges[-1])
        self._density = profile.density_nodes(self._edges, count)
        sizes, masses, error = profile.condensed_atoms
        self.accuracy = profile.accuracy + error
        if profile.zeros:
            sizes, masses = np.append(0, sizes), np.append(profile.zeros, masses)
        self._atoms = sizes, np.log(masses)
        self.sizes, self.logs = merge_nodes([self._density, self._atoms])

    def blocks(self, points: int) -> list[slice]:
        """Slices of that many points, each small enough to pair with every node."""
        step = max(_BLOCK_CELLS // self.sizes.size, 1)
        return [slice(start, start + step) for start in range(0, points, step)]

    def zoomed(self, log_factor: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Nodes that resolve the law times this factor, and the log of each one's term."""
        (sizes, logs), low, high = self._density, 0.0, self.reach
        logs = logs + log_factor(sizes)
        for _ in range(_MOST_ZOOMS):
            peak = logs.max()
            if not np.exp(logs - peak).sum() * COARSE_SHARE < 1:
                break
            first, last = np.flatnonzero(logs >= peak - _NEGLIGIBLE)[[0, -1]]
            low, high = np.r_[low, sizes, high][[first, last + 2]]
            own = self._edges[(self._edges > low) & (self._edges < high)]
            closer, masses = self._profile.density_nodes(
                np.union1d(own, np.linspace(low, high, _ZOOM_EDGES)), self._count
            )
            if not closer.size:
                break
            sizes, logs = closer, masses + log_factor(closer)
        atoms, log_masses = self._atoms
        return np.append(sizes, atoms), np.append(logs, log_masses + log_factor(atoms))
