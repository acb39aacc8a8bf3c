"""Exponential sizes among Markovian arrivals (Masuyama and Takine).

A state is the number of other jobs and the phase. An arrival finds the steady law of the whole
queue, weighted by the rates of arrival.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Complexes, Floats
from psfast.kept import cached_property
from psfast.model.arrivals import Phases
from psfast.model.sharing import Sharing
from psfast.solvers.chains.chain import (
    FIRST_NATS,
    MOST_ENTRIES,
    MOST_STATES,
    SPARE_LEVELS,
    Move,
    Process,
    Transitions,
    from_both_ends,
    steady_law,
)

# An oscillation that has died down by this much no longer shows.
_DEAD_NATS = 30
# How far an oscillation may turn in one step of the Laguerre series.
_MOST_RADIANS = 50
# So many more states cost less than to build a small chain twice.
_CHEAP_STATES = 400
# Servers beyond twice the peak rate and this many more are seldom busy.
_SPARE_SERVERS = 20
# No cut counts on a level being rarer than this beside the last, nor on a decay that is rounding.
_LEAST_RADIUS, _LEAST_DECAY = 1e-3, 1e-12
# The marks at which `edge` tries its bound, as shares of the decay from level to level.
_MARK_SHARES = np.array([0.25, 0.5, 0.75, 0.9])


class MarkovArrivals(Process):
    def __init__(self, phases: Phases, sharing: Sharing) -> None:
        self._phases, self._servers, self._count = phases, sharing.servers, len(phases.quiet)
        self._arrival_rates, self.levels = phases.arriving.sum(axis=1), sharing.capacity or math.inf
        # A state's column reaches the next level, and further if an arrival can raise the phase.
        old, new = phases.arriving.nonzero()
        width = self._count * (1.5 if (new > old).any() else 1)
        self.limit = int(min(MOST_STATES, MOST_ENTRIES / width) / self._count)

    def first_levels(self) -> float:
        busy = min(self._servers, math.ceil(2 * self._arrival_rates.max()) + _SPARE_SERVERS)
        levels = busy + SPARE_LEVELS + FIRST_NATS / self._level_decay(busy)
        return levels + min(levels / 3, _CHEAP_STATES / self._count)

    def rates(self, levels: int) -> Transitions:
        jobs, arriving = np.arange(1.0, levels + 1), self._phases.arriving
        each = np.minimum(1, self._servers / jobs)
        whole, states = (
            from_both_ends(count * self._count).reshape(count, -1) for count in (levels + 1, levels)
        )
        steady, error = steady_law(whole.size, self._moves(whole, np.minimum(jobs, self._servers)))
        exits, blocked, logs = np.zeros((3, states.size))
        exits[states], blocked[states[-1]] = each[:, None], self._arrival_rates
        logs[states] = np.log(steady[whole[:-1]] @ arriving)
        moves = self._moves(states, jobs[:-1] * each[1:])
        return Transitions(moves, exits, blocked, logs, error * levels / 2)

    def _moves(self, states: NDArray[np.intp], deaths: Floats) -> list[Move]:
        """An arrival at the top level is lost, but still changes the phase."""
        quiet, arriving = self._phases.quiet, self._phases.arriving
        moves: list[Move] = [(states[1:], states[:-1], deaths[:, None])]
        above = np.concatenate([states[1:], states[-1:]])
        for rates, reached in ((quiet, states), (arriving, above)):
            old, new = rates.nonzero()
            moves.append((states[:, old], reached[:, new], rates[old, new]))
        return moves

    def _level_decay(self, speed: float) -> float:
        """Minus the log of the spectral radius of R, where D1 + R (D0 - speed) + speed R^2 = 0."""
        count, identity = self._count, np.eye(self._count)
        companion = np.eye(2 * count, k=count)
        companion[count:, :count] = -self._phases.arriving / speed
        companion[count:, count:] = identity - self._phases.generator(0.0) / speed
        roots = np.linalg.eigvals(companion)
        radius = np.sort(np.abs(roots))[self._count - 1]
        return max(-math.log(max(radius, _LEAST_RADIUS)), _LEAST_DECAY)

    def edge(self, levels: int) -> float:
        """The decay rate of a busy period is the best of these bounds, one for each mark."""
        speed = min(self._servers, levels)
        marks = np.exp(self._level_decay(speed) * _MARK_SHARES)
        growth = np.linalg.eigvals(self._phases.generator(marks)).real.max(axis=1)
        return max(float((speed * (1 - 1 / marks) - growth).max()), 0)

    def longest_step(self, time: float) -> float:
        # Two phases cannot oscillate.
        if self._count < 3:
            return math.inf
        alive = self._modes[-self._modes.real * time < _DEAD_NATS]
        return float(_MOST_RADIANS / np.abs(alive.imag).max(initial=1e-300))

    @cached_property
    def _modes(self) -> Complexes:
        return np.asarray(np.linalg.eigvals(self._phases.generator()), complex)
