"""The profile of a law whose density is in tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.laws.density.composite_rule import CompositeRule
from psfast.laws.density.integrals import Integrals
from psfast.laws.density.interpolant import EPSILON
from psfast.laws.density.part import Part, slowest_part
from psfast.laws.profile import Profile

# A distance is cut off here, so that small multiples of it stay finite.
_LONGEST = 1e305


class _PlacedSegment(NamedTuple):
    """A segment, placed: the size at distance d is origin + sign unit d, from `low` to `high`."""

    origin: float
    sign: int
    unit: float
    low: float
    high: float
    log_weight: float
    integrals: Integrals
    rule: CompositeRule

    def distance(self, size: float) -> float:
        return min(max(self.sign * (size - self.origin) / self.unit, 0.0), _LONGEST)


class TabulatedProfile(Profile):
    def __init__(self, parts: Sequence[Part], mean: float, tolerance: float) -> None:
        self._placed = [placed for part in parts for placed in _place(part, mean, tolerance)]
        self._overlapping = len(parts) > 1
        marks = [p.sizes(np.r_[p.table.bottom, p.table.breakpoints, p.table.top]) for p in parts]
        sizes = np.unique(np.concatenate(marks)) / mean
        self.bottom, self.top = float(sizes[0]), float(sizes[-1])
        self.breakpoints = sizes[(sizes > 0) & (sizes < np.inf)]
        self.breakpoints.flags.writeable = False
        self.tail_index = min(part.table.tail_index for part in parts)
        self.tail_rate = min(part.table.tail_rate * (mean / part.scale) for part in parts)
        self.extrapolation = slowest_part(parts).table.extrapolation
        own_mean = sum(part.weight * part.mean for part in parts)
        self.accuracy = tolerance + max(part.error for part in parts) + abs(own_mean / mean - 1)

    def density_nodes(self, edges: Floats, count: int) -> tuple[Floats, Floats]:
        edges = np.asarray(edges, dtype=float)
        all_sizes, all_logs = [np.empty(0)], [np.empty(0)]
        with np.errstate(all="ignore"):
            for placed in self._placed:
                origin, sign, unit, low, high, log_weight, integrals, rule = placed
                low, high = max(low, edges[0]), min(high, edges[-1])
                if low >= high:
                    continue
                inside = edges[edges.searchsorted(low, "right") : edges.searchsorted(high)]
                ends = (np.concatenate([[low], inside, [high]])[::sign] - origin) / (sign * unit)
                if (high == placed.high) if sign > 0 else (low == placed.low):
                    ends[-1] = integrals.interpolant.segment.reach
                np.minimum(ends, min(integrals.interpolant.segment.reach, _LONGEST), out=ends)
                distances, logs = rule.nodes(ends, count)
                sizes = origin + sign * unit * distances[::sign]
                all_sizes.append(sizes.clip(math.nextafter(low, math.inf), high))
                all_logs.append(logs[::sign] + log_weight)
        sizes, logs = np.concatenate(all_sizes), np.concatenate(all_logs)
        if self._overlapping:
            order = sizes.argsort(kind="stable")
            sizes, logs = sizes[order], logs[order]
        held = logs > -np.inf
        return (sizes, logs) if held.all() else (sizes[held], logs[held])

    def log_density(self, sizes: Floats) -> Floats:
        logs = np.full(len(sizes), -np.inf)
        with np.errstate(all="ignore"):
            # Just to the right, since scaling may have moved a size across a jump.
            sizes = sizes * (1 + 4 * EPSILON)
            for origin, sign, unit, low, high, log_weight, integrals, _ in self._placed:
                inside = (sizes > low) & (sizes <= high)
                own = integrals.interpolant.log_density(sign * (sizes[inside] - origin) / unit)
                logs[inside] = np.logaddexp(logs[inside], own + log_weight - math.log(unit))
        return logs

    def below(self, size: float) -> float:
        if size >= self.top:
            return 1.0
        total = 0.0
        with np.errstate(all="ignore"):
            for placed in self._placed:
                integrals = placed.integrals
                if size >= placed.high:
                    total += math.exp(placed.log_weight) * integrals.mass
                elif size > placed.low:
                    side = integrals.inward if placed.sign > 0 else integrals.outward
                    total += math.exp(placed.log_weight + side(placed.distance(size))[0])
        return min(total, 1.0)

    def beyond(self, size: float) -> tuple[float, float]:
        if size <= self.bottom:
            return 1.0, 1.0 - size
        mass = excess = 0.0
        with np.errstate(all="ignore"):
            for placed in self._placed:
                origin, sign, unit, low, high, log_weight, integrals, _ = placed
                if size <= low:
                    weight = math.exp(log_weight)
                    mass += weight * integrals.mass
                    moment = (origin - size) * integrals.mass + sign * unit * integrals.moment
                    excess += weight * moment
                elif size < high:
                    side = integrals.outward if sign > 0 else integrals.inward
                    log_mass, log_excess = side(placed.distance(size))
                    mass += math.exp(log_weight + log_mass)
                    excess += math.exp(log_weight + log_excess + math.log(unit))
        return min(mass, 1.0), excess

    def log_moment_beyond(self, order: int, size: float) -> float:
        if order >= self.tail_index:
            return math.inf
        logs = [-math.inf]
        with np.errstate(all="ignore"):
            for placed in self._placed:
                if size < placed.high:
                    integrals, cut = placed.integrals, placed.distance(max(size, placed.low))
                    ends = (
                        (cut, integrals.interpolant.segment.reach)
                        if placed.sign > 0
                        else (0.0, cut)
                    )
                    moment = integrals.log_moment(order, placed.origin / placed.unit, *ends)
                    logs.append(moment + placed.log_weight + order * math.log(placed.unit))
            return float(np.logaddexp.reduce(logs))


def _place(part: Part, mean: float, tolerance: float) -> list[_PlacedSegment]:
    table, placed = part.table, []
    log_weight, typical = math.log(part.weight / table.mass), table.mean_above_bottom
    for integrals in table.integrals:
        anchor, sign, reach = integrals.interpolant.segment
        origin, end = (part.sizes(np.array([anchor, anchor + sign * reach])) / mean).tolist()
        low, high = sorted((origin, end))
        unit = part.scale / mean
        rule = CompositeRule(integrals, typical, 4 * EPSILON * origin / unit, tolerance)
        placed.append(_PlacedSegment(origin, sign, unit, low, high, log_weight, integrals, rule))
    return placed
