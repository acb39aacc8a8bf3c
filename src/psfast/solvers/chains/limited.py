"""One server shared by at most K exponential jobs, while the rest wait in order of arrival.

A job that finds K or more waits for an exponential time of rate 1 - load, whatever comes after it.
So a state is either n others beside a job in service, or b behind a job that waits, which then
starts with K - 1 + b others.
"""

from __future__ import annotations

import math

import numpy as np

from psfast.solvers.chains.birth_death import spectrum_edge
from psfast.solvers.chains.chain import (
    FIRST_NATS,
    MOST_STATES,
    SPARE_LEVELS,
    Process,
    Transitions,
    from_both_ends,
)


class LimitedSharing(Process):
    levels, limit = math.inf, MOST_STATES // 2

    def __init__(self, most: int, load: float, slack: float) -> None:
        self._most, self._load, self._slack = most, load, slack
        self._log_load = math.log(load) if load < 0.5 else math.log1p(-slack)

    def first_levels(self) -> float:
        return SPARE_LEVELS - FIRST_NATS / self._log_load

    def rates(self, levels: int) -> Transitions:
        n, most, load = np.arange(levels), self._most, self._load
        served = n + np.maximum(n - most + 1, 0)
        waiting, each = served[most - 1 :] + 1, 1 / np.minimum(n + 1, most)
        places = from_both_ends(levels + len(waiting))
        served, waiting = places[served], places[waiting]
        exits, blocked, logs = np.zeros((3, len(places)))
        exits[served] = each
        blocked[served[-1]] = blocked[waiting[-1:]] = load
        logs[:] = -np.inf
        logs[served[:most]] = math.log(self._slack) + n[:most] * self._log_load
        logs[waiting[:1]] = most * self._log_load
        moves = [
            (served[:-1], served[1:], load),
            (served[1:], served[:-1], 1 - each[1:]),
            (waiting[:-1], waiting[1:], load),
            (waiting, served[most - 1 :], self._slack),
        ]
        return Transitions(moves, exits, blocked, logs)

    def edge(self, levels: int) -> float:
        if levels < self._most:
            return spectrum_edge(1, self._load, self._slack)
        share = 1 / self._most
        drift = max(math.sqrt(1 - share) - math.sqrt(self._load), 0) ** 2
        return min(self._slack, share + drift)
