"""The mean over a law of sizes of positive functions that are dear to evaluate.

Their logs are interpolated between a few sizes, the *nodes*, and the law integrates the result. A
node is added in each *cell* between two nodes that errs too much, so no value is ever thrown away.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.gauss import Measure
from psfast.arguments import Floats
from psfast.laws.profile import Profile
from psfast.numerics.local_fit import fit_locally
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.plan import Accuracy

# For one mean: some seconds.
MOST_NODES = 2000
# Their polynomials take some tens of megabytes.
_FUNCTIONS_AT_ONCE = 500
# The first nodes are this far apart, as is a new one from the first or the last.
_STRIDE = 4.0
# They are powers of the stride times this, so that none is on a jump by way of round numbers.
_PHASE = 0.7404
_LEAST_SIZE, _MOST_SIZE = 1e-90, 1e90
# Gauss's rule with this many sizes a cell integrates a function that falls by this much across it.
_RULE_SIZES, _MOST_NATS = 12, 16
_MOST_DEGREE = 12
# With a larger misfit, the polynomial means nothing.
_MOST_MISFIT = 1.0
# Cells whose errors are within this factor of the largest are split together.
_WORST_RATIO = 3.0
# Of the tolerance: the share of the values at the nodes, and the loosest that one is asked for.
_VALUES_SHARE, LOOSEST = 0.3, 1e-2
# A node that holds less of the mean than one in this many may err more.
_LIGHT_NODES = 50
# A ray can pass through the atoms of a lattice law, which hold about this times step/size.
_TIES = 0.05


class Integrand(NamedTuple):
    """`at` takes a size, the indices of some functions, and the relative error that is allowed.

    The functions change little below their `scales`, and tend to `limits` at huge sizes. If
    `vanishes_at_0` they fall to 0 with the size, and otherwise `at` takes a size of 0. With a
    `step`, they ripple as the tail does on a lattice.
    """

    at: Callable[[float, NDArray[np.intp], float], Logs]
    limits: Floats
    scales: Floats
    vanishes_at_0: bool = False
    step: float = 0.0


class SizeMean:
    """Over the positive sizes of one law."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._parts: list[_Sizes] = [_AtomicSizes(*profile.atoms)] if len(profile.atoms[0]) else []
        if profile.has_density:
            self._parts.append(_ContinuousSizes(*profile.without_atoms))

    def __call__(self, integrand: Integrand, accuracy: Accuracy, most: int = MOST_NODES) -> Logs:
        """It stops soon after `most` nodes."""
        count, floor = len(integrand.limits), accuracy.floor
        logs, errors = np.empty((2, len(self._parts), count))
        for first in range(0, count, _FUNCTIONS_AT_ONCE):
            some = np.arange(first, min(first + _FUNCTIONS_AT_ONCE, count))
            for k, part in enumerate(self._parts):
                logs[k, some], errors[k, some] = _sum_over(part, integrand, some, accuracy, most)
        total = np.logaddexp.reduce(logs)
        shares = np.fmin(np.exp(np.maximum(logs, floor) - np.maximum(total, floor)), 1)
        error = (errors * shares).sum(axis=0) + self._profile.accuracy
        found = Logs(total - math.log1p(-self._profile.zeros), error)
        vanishes = (found.log < floor - 1) & (error < 0.1)
        found.log[vanishes], found.error[vanishes] = Logs.below(floor, vanishes.sum())
        return found


class _Cell(NamedTuple):
    """The sizes strictly between two nodes: a Gauss rule, padded with no mass, and its total."""

    sizes: Floats
    log_masses: Floats
    log_mass: float


class _Sizes(ABC):
    """The positive atoms of a law, or its density. Its masses are those in the whole law."""

    bottom: float
    top: float

    def __init__(self) -> None:
        self._cells: dict[tuple[float, float], _Cell] = {}

    def cell(self, low: float, high: float) -> _Cell:
        if (low, high) not in self._cells:
            sizes, logs = np.full(_RULE_SIZES, high), np.full(_RULE_SIZES, -np.inf)
            found = self._rule(low, high)
            sizes[: found.shape[1]], logs[: found.shape[1]] = found
            self._cells[low, high] = _Cell(sizes, logs, float(np.logaddexp.reduce(logs)))
        return self._cells[low, high]

    @abstractmethod
    def _rule(self, low: float, high: float) -> Floats:
        """A row of sizes, and one of the logs of their masses."""

    @abstractmethod
    def log_masses_at(self, sizes: Floats) -> Floats: ...

    @abstractmethod
    def log_beyond(self, size: float) -> float: ...

    @abstractmethod
    def node_near(self, size: float, low: float, high: float) -> float:
        """Strictly between `low` and `high`, if there is any."""


class _ContinuousSizes(_Sizes):
    def __init__(self, mass: float, profile: Profile) -> None:
        super().__init__()
        self._log_mass, self._profile = math.log(mass), profile
        self.bottom, self.top = profile.bottom, profile.top

    def _rule(self, low: float, high: float) -> Floats:
        edges = np.array([low, high])
        sizes, logs = self._profile.density_nodes(edges, _RULE_SIZES + 2)
        measure = Measure(np.ascontiguousarray(sizes), logs + self._log_mass, True)
        return measure.rules(edges, (_RULE_SIZES,), 0)[0][0]

    def log_masses_at(self, sizes: Floats) -> Floats:
        return np.full(len(sizes), -np.inf)

    def log_beyond(self, size: float) -> float:
        if size >= self.top:
            return -math.inf
        return self._log_mass + self._profile.log_moment_beyond(0, size)

    def node_near(self, size: float, low: float, high: float) -> float:
        return min(max(size, self.bottom), self.top)


class _AtomicSizes(_Sizes):
    """Every node is an atom, since a function may differ there from its values close by."""

    def __init__(self, sizes: Floats, masses: Floats) -> None:
        super().__init__()
        self._sizes, self._masses, self._measure = sizes, masses, Measure(sizes, masses, False)
        self.bottom, self.top = float(sizes[0]), float(sizes[-1])

    def _rule(self, low: float, high: float) -> Floats:
        edges = np.array([low, math.nextafter(high, 0)])
        return self._measure.rules(edges, (_RULE_SIZES,), 0)[0][0]

    def log_masses_at(self, sizes: Floats) -> Floats:
        return np.log(self._masses[self._sizes.searchsorted(sizes)] * (sizes > 0))

    def log_beyond(self, size: float) -> float:
        return float(np.log(self._masses[self._sizes.searchsorted(size, "right") :].sum()))

    def node_near(self, size: float, low: float, high: float) -> float:
        k = int(self._sizes.searchsorted(size))
        near = [atom for atom in self._sizes[max(k - 1, 0) : k + 1].tolist() if low < atom < high]
        return min(near, key=lambda atom: abs(math.log(atom / size)), default=low)


class _CellSums(NamedTuple):
    """For each function: the log of the sum, and the relative error that the values leave in it.

    The others have a row for each cell, and one for the sizes past the last node. They are its
    share of the sum, and the relative errors that a new node there would lessen. The random ones
    take either sign from cell to cell, so they add in squares.
    """

    log: Floats
    value_error: Floats
    shares: Floats
    random_errors: Floats
    steady_errors: Floats


def _sum_over(
    part: _Sizes, integrand: Integrand, some: NDArray[np.intp], accuracy: Accuracy, most: int
) -> Logs:
    """Of each function times the masses."""
    tolerance, scale = accuracy.tolerance, float(integrand.scales[some].min())
    nodes, places = np.empty(0), np.arange(len(some))
    table, result = np.empty((0, 2, len(some))), Logs.unknown(len(some))
    wanted = dict.fromkeys(_first_nodes(part, scale), 1.0)
    while wanted:
        lightest = 1 / max(_LIGHT_NODES, 4 * len(nodes))
        allowed = np.array([lightest / max(share, ULP) for share in wanted.values()]).clip(1)
        allowed = np.minimum(_VALUES_SHARE * tolerance * allowed, LOOSEST)
        rows = [
            integrand.at(size, some, error)
            if size or not integrand.vanishes_at_0
            else Logs(np.full(len(some), -np.inf), np.zeros(len(some)))
            for size, error in zip(wanted, allowed.tolist(), strict=True)
        ]
        order = (nodes := np.append(nodes, list(wanted))).argsort()
        nodes, table = nodes[order], np.concatenate([table, rows])[order]
        values = Logs(table[:, 0], table[:, 1])
        sums = _sum_cells(part, integrand, some, scale, nodes, values, accuracy.floor)
        random = sums.random_errors
        own, rule = sums.value_error, np.hypot.reduce(random) + sums.steady_errors.sum(axis=0)
        result.log[places], result.error[places] = sums.log, own + rule
        goal = tolerance * (np.maximum(1, -sums.log) if accuracy.logarithmic else 1)
        # The cells get what the values leave. If those miss, finer cells would hardly help.
        goal = np.where(own < 0.7 * goal, 0.9 * goal - own, np.maximum(0.2 * goal, own / 2))
        if not (is_open := rule > goal).any() or len(nodes) > most:
            break
        some, places, table = some[is_open], places[is_open], table[..., is_open]
        errors = (random + sums.steady_errors)[:, is_open]
        # The worst cells, and any that would miss the goal alone.
        enough = np.minimum(errors.max(axis=0) / _WORST_RATIO, goal[is_open])
        worst = np.flatnonzero((errors >= enough).any(axis=1)).tolist()
        shares, ends = sums.shares[:, is_open].max(axis=1), [*nodes.tolist(), math.inf]
        wanted = {
            size: shares[k] for k in worst if (size := _node_within(part, ends[k], ends[k + 1]))
        }
    return result


def _first_nodes(part: _Sizes, scale: float) -> list[float]:
    """0, and from a little above the functions' scale to past the mean size."""
    start = max(min(_STRIDE**2 * scale, 1 / _STRIDE, part.top), part.bottom)
    first = math.floor(math.log(start / _PHASE, _STRIDE))
    sizes = [_PHASE * _STRIDE**k for k in range(first, max(first + 2, 1) + 1)]
    return sorted({0.0, *(part.node_near(size, 0.0, math.inf) for size in sizes)})


def _node_within(part: _Sizes, low: float, high: float) -> float | None:
    size = high / _STRIDE if not low else low * _STRIDE if high == math.inf else None
    size = part.node_near(size or math.sqrt(low) * math.sqrt(high), low, high)
    return size if max(low, _LEAST_SIZE) < size < min(high, _MOST_SIZE) else None


def _sum_cells(
    part: _Sizes,
    integrand: Integrand,
    some: NDArray[np.intp],
    offset: float,
    nodes: Floats,
    values: Logs,
    floor: float,
) -> _CellSums:
    cells = [part.cell(*ends) for ends in pairwise(nodes.tolist())]
    sizes, log_masses, log_totals = (np.array(column).T for column in zip(*cells, strict=True))
    # The functions are smooth in the size near 0, and in its log further on.
    offset = _LEAST_SIZE if integrand.vanishes_at_0 else offset
    is_known = values.error < np.inf
    logs = np.where(is_known, values.log, -np.inf)
    fit = fit_locally(np.log(nodes + offset), logs, _MOST_DEGREE)
    is_fitted = (fit.misfit < _MOST_MISFIT) & (np.abs(logs[1:] - logs[:-1]) < _MOST_NATS)
    fitted = np.logaddexp.reduce(fit.values(np.log(sizes + offset)) + log_masses[..., None])
    # Where nothing fits, a function is taken to lie between 0 and its larger end.
    half = np.logaddexp(logs[1:], logs[:-1]) - math.log(2) + log_totals[:, None]
    log_rest = part.log_beyond(float(nodes[-1]))
    sums = np.vstack([np.where(is_fitted, fitted, half), log_rest + logs[-1]])
    at_nodes = part.log_masses_at(nodes)[:, None] + logs
    total = np.logaddexp(np.logaddexp.reduce(sums), np.logaddexp.reduce(at_nodes))
    scale = np.maximum(total, max(floor, -1e300))
    shares = np.exp(sums - scale)

    random = np.zeros(shares.shape)
    random[:-1] = shares[:-1] * np.where(is_fitted, fit.misfit, 0)
    steady = np.zeros(shares.shape)
    ties = _TIES * integrand.step / np.maximum(nodes[:-1], max(part.bottom, _LEAST_SIZE))
    steady[:-1] = shares[:-1] * np.where(is_fitted, ties[:, None], 1)
    # Past the last node, a function is taken to go to its limit without straying much further.
    limits = integrand.limits[some]
    gaps = np.where(limits > 0, np.log(np.abs(np.exp(logs[-1]) - limits)), logs[-1])
    steady[-1] = 2 * np.exp(log_rest + gaps - scale)

    known = np.where(is_known, values.error, 0)
    value_error = ((shares[:-1] * (known[1:] + known[:-1])).sum(axis=0)) / 2
    value_error += shares[-1] * known[-1] + (np.exp(at_nodes - scale) * known).sum(axis=0)
    if not is_known.all():
        # Such a value is only a bound, which stands for the cells on both sides.
        around = np.logaddexp(np.append(-np.inf, log_totals), np.append(log_totals, log_rest))
        around = np.logaddexp(around, part.log_masses_at(nodes))[:, None]
        value_error += np.exp(around + values.log - scale).sum(
            axis=0, where=~is_known & (around > -np.inf)
        )
    return _CellSums(total, value_error + 8 * ULP, shares, random, steady)
