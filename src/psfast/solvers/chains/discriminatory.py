"""One server shared by weight among exponential classes, of which at most two arrive.

A state counts the other jobs of each of two classes. With G the total weight present, a job of
weight g and mean size m leaves at the rate g / (G m).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.model.classes import ExponentialClasses
from psfast.solvers.chains.chain import (
    FIRST_NATS,
    MOST_ENTRIES,
    SPARE_LEVELS,
    Move,
    Process,
    Transitions,
    steady_law,
)

# Measured, for a grid of the largest size in the order of `_dissection`.
_ENTRIES_A_STATE = 32


class Discriminatory(Process):
    """The tagged job is of class k with probability `tagged[k]`. At most two classes arrive.

    The grid is cut in proportion to the mean counts; its levels are those of its longer side.
    """

    def __init__(
        self, classes: ExponentialClasses, tagged: Floats, load: float, slack: float
    ) -> None:
        self._classes, self._tagged = classes, tagged
        self._births, self.levels = load * classes.shares, math.inf if load else 1
        self._present = np.flatnonzero(classes.shares).tolist()
        counts = (self._births * classes.mean_stays(load, slack))[self._present]
        sides = SPARE_LEVELS + FIRST_NATS / np.log1p(1 / counts)
        self._first, self._shape = float(sides.max()), sides / sides.max()
        states = MOST_ENTRIES / _ENTRIES_A_STATE / np.count_nonzero(tagged)
        self.limit = int((states / self._shape.prod()) ** (1 / len(sides)))

    def first_levels(self) -> float:
        return self._first

    def rates(self, levels: int) -> Transitions:
        states = _dissection(np.ceil(levels * self._shape).astype(int).tolist())
        counts, (_, means, weights) = np.indices(states.shape), self._classes
        others = np.tensordot(weights[self._present], counts, 1)
        steady, error = steady_law(states.size, self._moves(states, others))
        kinds = np.flatnonzero(self._tagged)
        exits, blocked, logs = np.zeros((3, len(kinds) * states.size))
        moves: list[Move] = []
        for copy, k in enumerate(kinds):
            own = states + copy * states.size
            moves += self._moves(own, others + weights[k])
            exits[own] = weights[k] / means[k] / (others + weights[k])
            logs[own] = np.log(self._tagged[k] * steady[states])
            for axis, j in enumerate(self._present):
                blocked[own.take(-1, axis)] += self._births[j]
        return Transitions(moves, exits, blocked, logs, error * levels)

    def _moves(self, states: NDArray[Any], total_weight: Floats) -> list[Move]:
        moves: list[Move] = []
        for axis, j in enumerate(self._present):
            grid, total = np.moveaxis(states, axis, -1), np.moveaxis(total_weight, axis, -1)
            pace = self._classes.weights[j] / self._classes.means[j]
            deaths = pace * np.arange(1, grid.shape[-1]) / total[..., 1:]
            fewer, more = grid[..., :-1], grid[..., 1:]
            moves += [(fewer, more, self._births[j]), (more, fewer, deaths)]
        return moves

    def edge(self, levels: int) -> float:
        """The decay rate of a busy period is the best of these bounds, one for each tilt."""
        means = self._classes.means[self._present]
        tilts = np.geomspace(1e-6, 0.999, 100)[:, None] / means.max()
        growth = (self._births[self._present] * means * tilts / (1 - means * tilts)).sum(axis=1)
        return max(float((tilts[:, 0] - growth).max()), 0)


def _dissection(sides: Sequence[int]) -> NDArray[Any]:
    """The place of each point of a grid in nested dissection (George), which keeps factors sparse.

    Both halves of a region come before the diagonal line between them.
    """
    if len(sides) == 1:
        return np.arange(sides[0])
    i, j = np.indices(sides)
    lines = [i + j + 1, i - j + sides[1]]
    keys, is_open = np.zeros(sides, np.int64), np.ones(sides, bool)
    for bit in range(sum(sides).bit_length() - 1, -1, -1):
        for line in lines:
            is_between = is_open & (line % (2 << bit) == 1 << bit)
            is_open &= ~is_between
            keys = 3 * keys + np.where(is_between, 2, is_open * (line >> bit & 1))
    places = np.empty(keys.size, int)
    places[np.argsort(keys, axis=None)] = np.arange(keys.size)
    return places.reshape(sides)
