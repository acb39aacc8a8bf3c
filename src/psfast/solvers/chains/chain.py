"""The Markov chain of the other jobs beside a tagged one, at mean size 1, cut off at some level.

With -A its generator and p the law of the state that the job finds, P(V > x) = p exp(-A x) 1. A
model is a `Process`, which states its rates; all else is done here, for every model alike.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.errors import TooCrowdedError
from psfast.kept import cached_property
from psfast.numerics.logs import ULP
from psfast.solvers.chains.elimination import Elimination

# No entry of a vector is less, since subnormal numbers would slow every loop.
LEAST_ENTRY = 1e-290
MOST_STATES = 2**22
# Of one triangular factor. Both, with their indices, then take about 330 MB.
MOST_ENTRIES = 2**24
# The first cut leaves out a mass of about exp(-FIRST_NATS). At a low load that would take hardly
# any levels, so a few are added.
FIRST_NATS, SPARE_LEVELS = 41, 4
# To build a chain costs about as much as this many solves.
_BUILDING_WORK = 10
# With up to this many entries a state, the steady law is cheap in extended precision.
_NARROW = 8

# From states, to states, at rates: two arrays of one shape, and rates that broadcast to it.
Move = tuple[Any, Any, Any]


class Transitions(NamedTuple):
    """The tagged job leaves at `exits`, and the cut stops moves of the total rate `blocked`."""

    moves: Sequence[Move]
    exits: Floats
    blocked: Floats
    # The log of the law that the job finds, up to a constant.
    log_found: Floats
    # The relative error of that law, beyond a few roundings.
    error: float = 0.0


class Process(ABC):
    """One model at one load, and the work spent on it in the present call.

    A level counts other jobs. `levels` may be infinite, and no cut is beyond `limit`.
    """

    levels: float
    limit: int
    work = 0.0
    # In entries of the factors, times the passes over them: about twenty seconds.
    most_work = 2.5e10
    # A birth-death chain, whose reversible measure is the law found over the exit rates.
    is_reversible = False

    @abstractmethod
    def first_levels(self) -> float:
        """Enough to hold the states that an arrival may find."""

    @abstractmethod
    def rates(self, levels: int) -> Transitions:
        """With the moves to this level and beyond left out."""

    @abstractmethod
    def edge(self, levels: int) -> float:
        """The states that this cut leaves out empty at least at this rate."""

    def hides_slower_states(self, levels: int) -> bool:
        """Whether states beyond this cut are served more slowly than those at it."""
        return False

    def diverges_at(self, tilt: float) -> bool:
        """Whether E exp(tilt V) is known to be infinite, whatever a cut chain gives."""
        return False

    def longest_step(self, time: float) -> float:
        """The longest step that follows every oscillation which is still alive at this time."""
        return math.inf

    def decay_rate(self) -> tuple[float, float]:
        """And its relative error. By default, the lowest eigenvalue of the whole chain."""
        if self.levels > self.limit:
            raise self.too_crowded()
        chain = CutChain(self, self.levels)
        return sum(chain.bracket(0.0)) / 2, chain.rounding

    @cached_property
    def _chains(self) -> dict[int, CutChain]:
        return {}

    @property
    def nbytes(self) -> int:
        return sum(chain.nbytes for chain in self._chains.values())

    @property
    def share_spent(self) -> float:
        return self.work / self.most_work

    @cached_property
    def first_chain(self) -> CutChain:
        if (levels := min(self.first_levels(), self.levels)) > self.limit:
            raise self.too_crowded()
        return self._cut(levels)

    def longer(self, chain: CutChain, factor: float = 1.6) -> CutChain | None:
        if chain.is_whole or chain.levels >= self.limit or self.share_spent > 0.5:
            return None
        return self._cut(factor * chain.levels)

    def too_crowded(self) -> TooCrowdedError:
        return TooCrowdedError(
            f"a queue of this kind whose law depends on states with over {self.limit} jobs is not "
            "solved exactly; lower the load or the capacity, or use sojourn().simulated()"
        )

    def _cut(self, levels: float) -> CutChain:
        count = math.ceil(min(levels, self.levels, self.limit))
        if count not in self._chains:
            self._chains[count] = CutChain(self, count)
        return self._chains[count]


def from_both_ends(count: int) -> NDArray[np.intp]:
    """A place in the elimination for each state of a narrow chain, from its two ends by turns.

    The factors get no fuller, and the processor can follow both recurrences at once.
    """
    states = np.arange(count)
    return np.minimum(2 * states, 2 * (count - states) - 1)


def _eliminate(count: int, moves: Sequence[Move], is_balanced: bool) -> tuple[Elimination, Floats]:
    """Also the total rate of the moves from each state."""
    total = sum(source.size for source, _, _ in moves)
    (sources, targets), rates, start = np.empty((2, total), np.intc), np.empty(total), 0
    for move in moves:
        stop = start + move[0].size
        for column, part in zip((sources, targets, rates), move, strict=True):
            column[start:stop].reshape(move[0].shape)[...] = part
        start = stop
    if not (is_move := (rates > 0) & (sources != targets)).all():
        sources, targets, rates = sources[is_move], targets[is_move], rates[is_move]
    moving: Any = np.bincount(sources, rates, count)
    return Elimination(count, sources, targets, rates, is_balanced), moving


def steady_law(count: int, moves: Sequence[Move]) -> tuple[Floats, float]:
    """Up to a factor, and the relative error that it gains from one level to the next."""
    elimination, _ = _eliminate(count, moves, False)
    is_extended = elimination.entries <= _NARROW * count
    error = float(np.finfo(np.longdouble).eps) if is_extended else ULP
    return np.maximum(elimination.steady(is_extended), LEAST_ENTRY), error


class CutChain:
    """P(V > x) = found exp(-A x) ones, and the density has `leaving` in place of `ones`.

    The states of a reversible chain are scaled so that A is symmetric. Then `found` is `leaving`.
    """

    def __init__(self, process: Process, levels: float) -> None:
        self.process, self.levels = process, int(levels)
        self.is_whole = self.levels == process.levels
        moves, self.exits, blocked, logs, error = process.rates(self.levels)
        self.elimination, moving = _eliminate(len(self), moves, process.is_reversible)
        self._diagonal = self.exits + moving
        self.fastest = float(self._diagonal.max())
        self._cut_states = np.flatnonzero(blocked)
        self._log_blocked = np.log(blocked[self._cut_states])
        logs = logs - logs.max()
        logs -= math.log(np.exp(logs).sum())
        self.least_log_found = float(logs.min())
        if process.is_reversible:
            self.ones = np.maximum(np.exp(logs / 2) / np.sqrt(self.exits), LEAST_ENTRY)
            self.found = self.leaving = np.maximum(self.ones * self.exits, LEAST_ENTRY)
        else:
            self.found = np.maximum(np.exp(logs), LEAST_ENTRY)
            self.ones, self.leaving = np.ones(len(self)), self.exits
        self.first_density = float((self.found * self.leaving).sum())
        # The relative error of a tail near 1, and of the log of a small one.
        self.rounding = ULP * (48 + 2 * math.sqrt(len(self))) + error
        # The work of one solve, and roughly of one factoring.
        self.solving = max(self.elimination.entries, len(self))
        self._factoring = self.solving * (self.solving / len(self))
        process.work += _BUILDING_WORK * self.solving + self._factoring

    def __len__(self) -> int:
        return len(self.exits)

    @property
    def nbytes(self) -> int:
        return 72 * len(self) if self.process.is_reversible else 160 * len(self) + 20 * self.solving

    @cached_property
    def edge(self) -> float:
        return self.process.edge(self.levels)

    def factor(self, shift: float) -> float:
        """Factors A - shift, and returns the last pivot: positive below the spectrum."""
        self.process.work += self._factoring
        return self.elimination.factor(self.exits, shift)

    def solve(self, source: Floats, is_transposed: bool = False) -> Floats:
        """By the matrix that was factored last."""
        self.process.work += self.solving
        return self.elimination.solve(source, is_transposed)

    def resolvent(self, s: complex, right: Floats) -> tuple[complex, float, bool]:
        """found (A + s)^-1 right, the sum of its terms' sizes, and whether a real s converges."""
        self.process.work += self.resolving
        return self.elimination.resolvent(self.exits, s, self.found, right)

    @property
    def resolving(self) -> float:
        """The work of one `resolvent`."""
        return 3 * self._factoring

    def bracket(self, width: float, least_pivot: float = 0.0) -> tuple[float, float]:
        """Two shifts, between which the last pivot falls to `least_pivot`.

        By default they enclose A's lowest eigenvalue.
        """
        low = float(self.exits.min()) * (1 - 4 * ULP)
        high = min(float(self._diagonal.min()), float(self.exits.max()))
        if least_pivot:
            high = float(self._diagonal[0]) - least_pivot
        while high - low > max(width, 8 * ULP * high):
            base = max(low, width / 2)
            middle = math.sqrt(base) * math.sqrt(high) if high > 2 * base > 0 else (low + high) / 2
            low, high = (middle, high) if self.factor(middle) > least_pivot else (low, middle)
        return low, high

    def log_escape(self, tilt: float) -> float:
        """Chernoff's bound on log E[exp(tilt V); the cut stops a move], below the spectrum.

        It counts the moves that are stopped, with a factor of 4 for what would have followed them.
        """
        if not self.factor(tilt) > 0:
            return math.inf
        after = self.solve(self.leaving)
        before = after if self.process.is_reversible else self.solve(self.found, True)
        logs = np.log(before[self._cut_states]) + np.log(after[self._cut_states])
        return float(np.logaddexp.reduce(logs + self._log_blocked)) + math.log(4)
