"""Integrals of the density on a segment, in logs, and without subtractions."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.laws.density.gauss import gauss_rule
from psfast.laws.density.interpolant import UNDERFLOW, DensityInterpolant, log_midpoints, subdivide

# Of the Gauss rule on a cell.
_NODES = 32
# The rule is exact to rounding while the log integrand's slope times the width is below this.
_STEEPEST = 36.0
# Limits on splitting: its rounds, the parts of one cell in a round, and a cell's width in log d.
_MAX_ROUNDS, _MOST_PARTS, _NARROWEST = 12, 32, 1e-14
# A term whose log is this far below the largest is lost in rounding.
_NEGLIGIBLE_DEPTH = 50


class Integrals:
    """Running sums from both ends of a segment, over cells on which one Gauss rule suffices."""

    def __init__(self, interpolant: DensityInterpolant) -> None:
        self.interpolant = interpolant
        near, far, logs, offsets = _cells(
            interpolant, interpolant.edges, lambda d: np.log(np.maximum(d, 1)), False
        )
        self._edges = np.append(near, far[-1])
        self._panels = interpolant.panel_of(far)
        peaks = np.maximum(logs.max(axis=1), -1e300)
        terms = np.exp(logs - peaks[:, None])
        self._masses = peaks + np.log(terms.sum(axis=1))
        self._from_near = peaks + np.log((terms * np.expm1(offsets)).sum(axis=1)) + np.log(near)
        # The rule is symmetric, so the offsets from the far end are the same, reversed.
        to_far = (terms * -np.expm1(-offsets[:, ::-1])).sum(axis=1)
        self._to_far = peaks + np.log(to_far) + np.log(far)
        self._log_widths = np.log(far - near)
        self._end_values = interpolant.log_density(interpolant.edges[[0, -1]]).tolist()

        head, tail = self._head(interpolant.edges[0]), self._tail(interpolant.edges[-1])
        masses = np.exp(np.concatenate([self._masses, [head[0], tail[0]]]))
        moments = np.exp(np.concatenate([self._from_near, self._masses + np.log(near), [tail[1]]]))
        self.mass = float(masses.sum())
        # The integral of d f(d).
        self.moment = float(
            moments.sum()
            + (masses[-2] * interpolant.edges[0] - np.exp(head[1]))
            + np.exp(tail[0] + np.log(interpolant.edges[-1]))
        )

    def inward(self, distance: float) -> tuple[float, float]:
        """The logs of the integrals of f(y) and (distance - y) f(y) over y below `distance`."""
        if distance <= self._edges[0]:
            return self._head(distance)
        masses, excesses = self._inward_sums
        cell = int(self._edges.searchsorted(distance, "right")) - 1
        return self._extend(masses[cell], excesses[cell], cell, cell, distance)

    def outward(self, distance: float) -> tuple[float, float]:
        """The same for f(y) and (y - distance) f(y), over y above `distance`."""
        if distance >= self._edges[-1]:
            return self._tail(distance)
        masses, excesses = self._outward_sums
        edge = int(self._edges.searchsorted(distance))
        return self._extend(masses[edge], excesses[edge], edge, edge - 1, distance)

    def log_moment(self, order: int, origin: float, near: float, far: float) -> float:
        """The log of the integral of (origin + sign d)^order f(d), from d = `near` to `far`."""
        interpolant, total = self.interpolant, -math.inf
        first, last, sign = interpolant.edges[0], interpolant.edges[-1], interpolant.segment.sign
        if max(near, first) < min(far, last):
            inside = interpolant.edges[(interpolant.edges > near) & (interpolant.edges < far)]
            edges = np.concatenate([[max(near, first)], inside, [min(far, last)]])

            def log_power(distances: Floats) -> Floats:
                return order * np.log(origin + sign * distances)

            starts, _, logs, offsets = _cells(interpolant, edges, log_power, True)
            total = _log_sum(logs + log_power(starts[:, None] * np.exp(offsets)))
        if near < first and interpolant.inner is not None:
            power, start = interpolant.inner + 1 + (0 if origin else order), min(far, first)
            size = (
                origin + sign * start * (interpolant.inner + 1) / (interpolant.inner + 2)
                if origin
                else start
            )
            head = (
                self._head(start)[0]
                + math.log((interpolant.inner + 1) / power)
                + order * np.log(size)
            )
            total = _log_add(total, head + np.log1p(-((near / start) ** power)))
        if far > last and interpolant.outer is not None:
            decay, start = -(interpolant.outer + 1 + order), max(near, last)
            if decay <= 0:
                return math.inf
            tail = self._tail(start)[0] + math.log(-(interpolant.outer + 1) / decay)
            total = _log_add(total, tail + order * math.log(origin + start))
        return float(total)

    @cached_property
    def _inward_sums(self) -> tuple[list[float], list[float]]:
        head = self._head(self._edges[0])
        masses, excesses = _running_sums(head, self._masses, self._to_far, self._log_widths)
        return masses.tolist(), excesses.tolist()

    @cached_property
    def _outward_sums(self) -> tuple[list[float], list[float]]:
        cells = self._masses[::-1], self._from_near[::-1], self._log_widths[::-1]
        masses, excesses = _running_sums(self._tail(self._edges[-1]), *cells)
        return masses[::-1].tolist(), excesses[::-1].tolist()

    def _extend(
        self, mass: float, excess: float, edge: int, cell: int, distance: float
    ) -> tuple[float, float]:
        """Carry the sums at an edge to `distance`, which lies in `cell`."""
        start = float(self._edges[edge])
        if start == distance:
            return mass, excess
        excess = _log_add(excess, mass + math.log(abs(distance - start)))
        if cell < 0:
            head = self._head_above(distance)
            return _log_add(mass, head[0]), _log_add(excess, head[1])
        if cell == self._panels.size:
            return mass, excess
        nodes, weights = gauss_rule(_NODES)
        close = distance / 2 < start < 2 * distance
        width = math.log1p((start - distance) / distance) if close else math.log(start / distance)
        offsets = width * nodes
        logs = self.interpolant.on_panel(self._panels[cell], distance * np.exp(offsets)) + offsets
        peak = float(logs.max())
        if peak == -math.inf:
            return mass, excess
        terms = np.exp(logs - peak) * weights
        peak += math.log(abs(width)) + math.log(distance)
        moment = math.log(abs(terms @ np.expm1(offsets))) + math.log(distance)
        return _log_add(mass, peak + math.log(terms.sum())), _log_add(excess, peak + moment)

    def _head(self, distance: float) -> tuple[float, float]:
        """`inward`, for the power law below the table."""
        power = self.interpolant.inner
        if power is None or distance <= 0:
            return -math.inf, -math.inf
        value = self._end_values[0] + power * (math.log(distance) - math.log(self._edges[0]))
        mass = value + math.log(distance) - math.log(power + 1)
        return mass, mass + math.log(distance) - math.log(power + 2)

    def _head_above(self, distance: float) -> tuple[float, float]:
        """`outward`, for the power law from `distance` up to the table."""
        power, start = self.interpolant.inner, float(self._edges[0])
        if power is None:
            return -math.inf, -math.inf
        whole, ratio = self._head(start)[0], distance / start
        share = 1 - ratio ** (power + 1)
        excess = 1 - ratio - (1 - ratio ** (power + 2)) / (power + 2)
        return whole + np.log(share), whole + np.log(max(excess, 0)) + math.log(start)

    def _tail(self, distance: float) -> tuple[float, float]:
        """`outward`, for the power law past the table."""
        power = self.interpolant.outer
        if power is None or distance == math.inf:
            return -math.inf, -math.inf
        value = self._end_values[1] + power * (math.log(distance) - math.log(self._edges[-1]))
        mass = value + math.log(distance) - math.log(-power - 1)
        return mass, mass + math.log(distance) - math.log(-power - 2)


def _cells(
    interpolant: DensityInterpolant,
    edges: Floats,
    log_factor: Callable[[Floats], Floats],
    relative: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Split until the rule integrates f times a factor wherever that product counts.

    It counts above underflow, or if `relative`, near its own peak. Returns the cells' ends, the
    log masses of their nodes, and the logs of the nodes over the near ends.
    """
    nodes, weights = gauss_rule(_NODES)
    near, far, kept, best = edges[:-1], edges[1:], [], -math.inf
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        widths = 2 * log_midpoints(near, far)[1][:, None]
        offsets = widths * nodes
        distances = near[:, None] * np.exp(offsets)
        logs = interpolant.on_panels(interpolant.panel_of(far)[:, None], distances) + np.log(
            distances * widths
        )
        integrand = logs + log_factor(distances)
        rises = np.abs(integrand[:, 1:] - integrand[:, :-1])
        # The width itself counts, for the factors d that the excesses bring.
        steepness = (rises / (nodes[1:] - nodes[:-1])).max(axis=1) + widths[:, 0]
        peaks = integrand.max(axis=1)
        best = max(best, peaks.max())
        floor = best - _NEGLIGIBLE_DEPTH if relative else UNDERFLOW
        bounds = (np.maximum(integrand[:, 1:], integrand[:, :-1]) + rises).max(axis=1)
        split = (steepness > _STEEPEST) & (bounds > floor) & (widths[:, 0] > _NARROWEST)
        split &= rounds_left > 0
        kept.append([column[~split] for column in (near, far, logs + np.log(weights), offsets)])
        if not split.any():
            break
        parts = np.minimum(np.ceil(1.1 * steepness[split] / _STEEPEST), _MOST_PARTS).astype(np.intp)
        near, far = subdivide(near[split], far[split], parts)
    near, far, logs, offsets = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    order = near.argsort()
    order = order[far[order] > near[order]]
    return near[order], far[order], logs[order], offsets[order]


def _running_sums(
    start: tuple[float, float], masses: Floats, moments: Floats, log_widths: Floats
) -> tuple[Floats, Floats]:
    totals = np.logaddexp.accumulate(np.append(start[0], masses))
    steps = np.logaddexp(moments, totals[:-1] + log_widths)
    return totals, np.logaddexp.accumulate(np.append(start[1], steps))


def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


def _log_sum(logs: Floats) -> float:
    peak = float(logs.max(initial=-math.inf))
    return peak if peak == -math.inf else peak + math.log(np.exp(logs - peak).sum())
