"""Exponential sizes with servers, rates or a capacity, among Poisson arrivals or users.

With n others, each job is served at f(n + 1), so one of them leaves at the rate n f(n + 1).
"""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats
from psfast.errors import NotSupportedError
from psfast.model import occupancy
from psfast.model.sharing import Sharing
from psfast.numerics.logs import ULP
from psfast.solvers.chains.chain import FIRST_NATS, MOST_STATES, CutChain, Process, Transitions

# Beyond those that an arrival finds, for the jobs that come during its stay.
_SPARE_STATES = 24
# For the decay rate: a chain this short is taken whole, and a longer one is first cut here.
_SHORT_CHAIN, _FIRST_CUT = 4096, 64
# The relative width of the bracket on a decay rate.
_RATE_WIDTH = 1e-13


def spectrum_edge(speed: float, load: float, spare: float) -> float:
    """(sqrt(speed) - sqrt(load))^2, from `spare` = speed - load, which holds the digits."""
    return (spare / (math.sqrt(speed) + math.sqrt(load))) ** 2


class BirthDeath(Process):
    is_reversible = True
    # A few seconds.
    most_work = 4e8

    def __init__(self, sharing: Sharing, load: float, slack: float, is_rounded: bool) -> None:
        self.sharing, self.load, self._slack, self._is_rounded = sharing, load, slack, is_rounded
        self.levels = (sharing.capacity or math.inf) if load else 1
        self.limit = min(MOST_STATES, occupancy.most_states(sharing))

    def births(self, others: Floats) -> Floats:
        return np.full(len(others), self.load)

    def first_levels(self) -> float:
        found = occupancy.log_ratios(self.sharing, self.load, self.levels - 1, limit=self.limit)
        return min(len(found) + _SPARE_STATES, self.limit)

    def rates(self, levels: int) -> Transitions:
        n, each = np.arange(levels), self.sharing.each(range(1, levels + 1))
        births, blocked = self.births(n.astype(float)), np.zeros(levels)
        blocked[-1] = births[-1]
        speeds = (n + 1) * each if self.sharing.rates else np.minimum(n + 1, self.sharing.servers)
        logs = occupancy.log_weights(occupancy.log_quotient(births[:-1], speeds[:-1]))
        spread = 0.0
        if self._is_rounded:
            found = np.exp(logs) / np.exp(logs).sum()
            spread = math.sqrt(found @ np.square(n - found @ n))
        moves = [(n[:-1], n[1:], births[:-1]), (n[1:], n[:-1], n[1:] * each[1:])]
        return Transitions(moves, each, blocked, logs, ULP * spread)

    def edge(self, levels: int) -> float:
        slowest = occupancy.slowest_speed(self.sharing, levels)
        birth = self.births(np.array([levels - 1]))[0]
        return max(math.sqrt(slowest) - math.sqrt(birth), 0) ** 2

    def hides_slower_states(self, levels: int) -> bool:
        near = occupancy.total_speeds(self.sharing, range(max(levels - 7, 1), levels + 1))
        return not occupancy.slowest_speed(self.sharing, levels) > 0.99 * near.min()

    def diverges_at(self, tilt: float) -> bool:
        if self.levels < math.inf or self.sharing.rates is not None:
            return False
        servers = self.sharing.servers
        edge = spectrum_edge(servers, self.load, spare := servers - self.load)
        return tilt > edge * (1 + 8 * ULP * servers / spare)

    def decay_rate(self) -> tuple[float, float]:
        """The bottom of the whole chain's spectrum.

        Absorbing at the cut bounds it from above. If the last pivot is past the lower fixed point
        of the pivots' recurrence at the slowest speed to come, all later ones are positive.
        """
        sharing, load = self.sharing, self.load
        if self.levels == math.inf and sharing.rates is not None:
            raise NotSupportedError(
                "no theorem gives the decay rate with rates and unlimited room, since it depends "
                "on rates(n) for every n; it is known with a capacity, and logsf(x) works at any x"
            )
        edge = math.inf
        if self.levels == math.inf:
            edge = spectrum_edge(sharing.servers, load, self._slack)
        first = self.levels if self.levels <= _SHORT_CHAIN else _FIRST_CUT
        chain: CutChain | None = CutChain(self, first)
        while chain:
            if chain.is_whole:
                return sum(chain.bracket(0.0)) / 2, chain.rounding
            high = min(chain.bracket(0.0, -load)[1], edge)
            speed = occupancy.slowest_speed(sharing, len(chain))
            shift = high * (1 - _RATE_WIDTH)
            spare = self._slack if speed == sharing.servers and edge < math.inf else speed - load
            if spare > 0 and shift <= spectrum_edge(speed, load, spare):
                gap = spare - shift
                root = math.sqrt(max(gap * gap - 4 * load * shift, 0))
                if chain.factor(shift) > 2 * load * shift / (gap + root):
                    return high, _RATE_WIDTH + ULP * math.sqrt(len(chain))
            chain = self.longer(chain, math.inf if self.levels <= self.limit else 4)
        raise NotSupportedError(
            f"the decay rate depends on states with over {self.limit} jobs, which are not covered; "
            "lower the capacity or the servers, or use logsf(x)"
        )


class FiniteSource(BirthDeath):
    """`load` is that of all users, were they all thinking. A job meets the other users only."""

    def __init__(self, sharing: Sharing, users: int, load: float) -> None:
        super().__init__(sharing, load, math.inf, True)
        self._users, self.levels = users, min(users, self.levels)

    def births(self, others: Floats) -> Floats:
        return (self._users - 1 - others) * (self.load / self._users)

    def first_levels(self) -> float:
        levels, limit = _SPARE_STATES, self.limit
        if self.levels > limit and self.edge(limit) == 0:
            return self.levels
        while levels < min(self.levels, 2 * limit):
            logs = self.rates(min(levels, limit)).log_found
            if logs[-1] < -FIRST_NATS and not self.hides_slower_states(len(logs)):
                return min(np.flatnonzero(logs >= -FIRST_NATS)[-1] + _SPARE_STATES, limit)
            levels *= 4
        return self.levels

    def decay_rate(self) -> tuple[float, float]:
        return Process.decay_rate(self)
