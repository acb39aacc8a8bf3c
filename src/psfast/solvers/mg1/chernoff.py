"""Chernoff's bound (5) for cells of sizes, and the groups of cells that can share a line.

The real s at which the bound is least, the tilt, is also where an inversion loses least to
rounding. Far in the tail each size has its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.solvers.mg1.bromwich import Group
from psfast.solvers.mg1.discretisation import ORDERS, SizeRule
from psfast.solvers.mg1.volterra import Equation, OverBudgetError, TaggedSizes

# A bound this many nats from the best will do.
_SLACK = 1.5
# The tilts that a round tries: around their scale, past the largest so far, or inside a bracket.
_FIRST_STEPS = np.geomspace(0.25, 4, 16)
_FURTHER_STEPS = np.geomspace(1, 4, 17)[1:]
_INNER_STEPS = np.arange(1, 17) / 17
# A group that is left out must be negligible at this share of the time too.
_EARLY = 0.8
_MOST_ROUNDS = 60
# About the range of a double.
_MOST_OCTAVES = 1000


class GroupSelection(NamedTuple):
    """The groups to invert, and those that are left out. `log_bound` is that of their sum."""

    groups: list[Group]
    omitted: list[Group]
    log_bound: float


class _Bounds:
    """A table of log(mass G), by cell and tilt. It is NaN where it has not been computed."""

    def __init__(self, log_masses: Floats, sign: float, time: float, floor: float) -> None:
        self._sign, self._time, self._floor = sign, time, floor
        self.steps, self.logs = np.zeros(1), log_masses[:, None]

    def table(self, share: float = 1.0) -> Floats:
        """The bounds at this share of the time, with inf where there is none."""
        bounds = self.logs + self._sign * share * self._time * self.steps
        return np.where(np.isnan(bounds), np.inf, bounds)

    def minimise(self, cell: int, first: float, evaluate: Callable[[Floats], Floats]) -> None:
        """`evaluate` gives the rows up to this cell, and `first` is the scale of its tilts."""
        with suppress(OverBudgetError):
            for _ in range(_MOST_ROUNDS):
                if (steps := self._next_steps(cell, first)) is None:
                    return
                logs = np.full((len(self.logs), len(steps)), np.nan)
                logs[: cell + 1] = evaluate(self._sign * steps)
                self.steps, order = np.unique(np.append(steps, self.steps), return_index=True)
                self.logs = np.hstack([logs, self.logs])[:, order]

    def _next_steps(self, cell: int, first: float) -> Floats | None:
        """The bound is convex, so its fall up to the best step limits its fall after that."""
        known = ~np.isnan(self.logs[cell])
        steps, bounds = self.steps[known], self.table()[cell, known]
        best = int(bounds.argmin())
        if bounds[best] < self._floor:
            return None
        if best == len(steps) - 1:
            return steps[-1] * _FURTHER_STEPS if best else first * _FIRST_STEPS
        low, high = steps[max(best - 1, 0)], steps[best + 1]
        slope = (bounds[best - 1] - bounds[best]) / (steps[best] - low) if best else self._time
        if slope * (high - low) < 2 * _SLACK or high - low < 1e-14 * high:
            return None
        return np.asarray(low + (high - low) * _INNER_STEPS)


def survey_whole(
    sizes: TaggedSizes,
    evaluate: Callable[[Floats], Floats],
    first: float,
    time: float,
    floor: float,
    log_mass: float = 0.0,
) -> GroupSelection:
    """All sizes as one group. `first` is the scale of the tilt, with its sign."""
    bounds = _Bounds(np.array([log_mass]), math.copysign(1, first), time, floor)
    bounds.minimise(0, abs(first), evaluate)
    best = int(bounds.table()[0].argmin())
    group = Group(sizes, math.copysign(bounds.steps[best], first), float(bounds.logs[0, best]))
    return GroupSelection([group], [], group.log_transform + group.tilt * time)


def survey_tail(
    equation: Equation,
    time: float,
    horizon: float,
    cells_an_octave: int,
    depth: float,
    headroom: float,
    floor: float,
) -> GroupSelection:
    """For the sf of any job. What lies `depth` nats below the total bound is left out, and a
    group's bound may lie `headroom` nats above it.
    """
    cells = _Cells(equation, time, horizon, cells_an_octave)
    # No tilt helps a size whose mean stay is past the time.
    settled = (cells.edges[:-1] >= time * equation.slack) | (cells.log_masses == -np.inf)
    settled[-1], window = True, 8.0
    # The total is at least the mass of those, and a bound far below it need not be the best.
    low_enough = (max(cells.log_masses[settled].max(), floor) - depth - 5) / _EARLY
    bounds = _Bounds(cells.log_masses, -1, time, low_enough)
    while True:
        least = bounds.table().min(axis=1)
        enough = max(least[settled].max() + _SLACK, floor)
        if not (open_ := ~settled & (least > enough)).any():
            break
        # The tilts of a cell serve the smaller sizes too, so the largest that may count goes first.
        cell = int(np.flatnonzero(open_ & (least >= least[open_].max() - window))[-1])
        bounds.minimise(cell, equation.least_decay / cells.tops[cell], cells.evaluator(cell))
        settled[cell], window = True, 1.3 * window
    total = float(np.logaddexp.reduce(least))
    table, groups, omitted = bounds.table(), [], []
    # Small sizes fade fastest, so they must be negligible at the start of the band too.
    early = bounds.table(_EARLY).min(axis=1)
    counts = (least > total - depth) & (total > floor)
    counts |= (early > np.logaddexp.reduce(early) - depth) & counts.any()
    counts = np.flatnonzero(counts)
    start, stop = (counts[0], counts[-1] + 1) if len(counts) else (0, 0)
    for cell in (*range(start), *range(stop, len(least))):
        best = table[cell].argmin()
        if least[cell] > -np.inf:
            omitted.append(Group(TaggedSizes(0, 0), -bounds.steps[best], bounds.logs[cell, best]))
    while stop > start:
        # The longest run of cells, down from the top, that one tilt keeps within the headroom.
        sums = np.logaddexp.accumulate(table[start:stop][::-1])
        run = max(int((sums.min(axis=1) <= total + headroom).sum()), 1)
        best = int(sums[run - 1].argmin())
        tilt, sizes = (
            -float(bounds.steps[best]),
            TaggedSizes(*cells.edges[[stop - run, stop]].tolist()),
        )
        if sums[run - 1, best] > -np.inf:
            groups.append(Group(sizes, tilt, float(sums[run - 1, best]) - tilt * time))
        stop -= run
    return GroupSelection(groups, omitted, total)


class _Cells:
    """Equal cells in each octave, between one for all small sizes and one for all large ones."""

    def __init__(self, equation: Equation, time: float, horizon: float, count: int) -> None:
        self._equation, profile = equation, equation.tagged.profile
        top = min(horizon, profile.top)
        high = math.ceil(math.log2(top))
        low = math.floor(
            math.log2(max(min(1, top, time * equation.slack) / 16, profile.bottom / 2))
        )
        low = max(low, high - _MOST_OCTAVES)
        inner = np.outer(2.0 ** np.arange(low, high), 1 + np.arange(count) / count).ravel()
        self.edges = np.concatenate([[0], inner, [2.0**high, np.inf]])
        sizes, logs, stops = equation.tagged.rule(tuple(self.edges[:-1].tolist()), ORDERS[1])
        counts = np.diff(stops, prepend=0)
        self.log_masses = np.full(len(stops) + 1, -np.inf)
        filled = np.flatnonzero(counts)
        self.log_masses[filled] = np.logaddexp.reduceat(logs, (stops - counts)[filled])
        self.log_masses[-1] = profile.log_moment_beyond(0, 2.0**high)
        # A tilt must be right of the pole of a cell's very largest size, so that is a node too.
        self.tops = np.minimum(self.edges[1:-1], profile.top)
        if not profile.has_density:
            atoms = profile.atoms[0]
            below = atoms[np.maximum(atoms.searchsorted(self.tops, "right") - 1, 0)]
            self.tops = np.minimum(self.tops, below)
        self._rule = SizeRule(
            np.insert(sizes, stops[filled], self.tops[filled]),
            np.insert(logs, stops[filled], -1e300),
            stops + np.cumsum(counts > 0),
        )

    def evaluator(self, cell: int) -> Callable[[Floats], Floats]:
        sizes, logs, stops = self._rule
        rule = SizeRule(sizes[: stops[cell]], logs[: stops[cell]], stops[: cell + 1])
        return lambda tilts: self._equation.log_transforms(rule, tilts)
