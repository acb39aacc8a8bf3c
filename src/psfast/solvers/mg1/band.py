"""One filtered inversion, which serves a band of times, with its corrections and its errors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.kept import cached_property
from psfast.numerics.logs import ULP
from psfast.solvers.mg1 import corrections, jumps
from psfast.solvers.mg1.bromwich import FilteredLines, Group, Line
from psfast.solvers.mg1.design import MOST_NATS, OVERRUN, Demand, Design, Target, design
from psfast.solvers.mg1.kinks import FittedKinks
from psfast.solvers.mg1.lone_root import high_frequency_transform
from psfast.solvers.mg1.resonance import find_resonances
from psfast.solvers.mg1.series import Reading, window_error
from psfast.solvers.mg1.unseen import Unseen

# The work of filtering one node of a line, and of taking one jump out of it.
_NODE_WORK, _JUMP_WORK = 8000, 700


class Band:
    """`before` is the band that this one improves on. What they have in common is not redone."""

    def __init__(self, target: Target, demand: Demand, before: Band | None = None) -> None:
        self.target, equation = target, target.equation
        self.design: Design = design(target, demand, before.design if before else None)
        demand, survey = self.design.demand, self.design.survey
        self.demand, self.filter = demand, self.design.filter
        self._top_filter = self.filter
        if demand.extended > 1.5 * demand.sharpness:
            self._top_filter = self.filter.sharpened(demand.extended / demand.sharpness)
        equation.spend(_NODE_WORK * self._top_filter.top * self.design.period / (2 * math.pi))
        spent = equation.work
        self._marched: list[Line]
        self.march_work: float
        if before and before._marching_key == self._marching_key:
            self._marched, self.march_work = before._marched, before.march_work
        else:
            self._marched = [self._march(group) for group in survey.groups]
            self.march_work = equation.work - spent
        self._high: Complexes | None = None
        if before and before._extension_key == self._extension_key:
            self._high = before._high
        self._lines = [self._extend(line) for line in self._marched]
        self.jumps = self._choose_jumps(before) if demand.stage else []
        equation.work += _JUMP_WORK * sum(len(listed.places) for listed in self.jumps)
        nats = 10 - math.log(demand.tolerance) - min(demand.log_value - survey.log_bound, 0)
        self._listed = [
            corrections.ListedJumps(line, listed, target.origin, demand.end, min(nats, MOST_NATS))
            for line, listed in zip(self._lines, self.jumps, strict=False)
        ]
        for line, listed in zip(self._lines, self._listed, strict=False):
            line.transform = line.transform - listed.transform
        self._left = FilteredLines(self._top_filter, self._lines, demand.end)
        self.unseen = Unseen(target, self.design, self._left, self._marched, self._listed)
        self.nbytes = 400 * sum(len(line.s) for line in self._lines)
        self.nbytes += 64 * sum(len(listed.places) for listed in self.jumps)

    @property
    def is_extended(self) -> bool:
        return self._top_filter is not self.filter

    @property
    def _marching_key(self) -> tuple[object, ...]:
        return *self.design[1:], self.demand.level, self.demand.local

    @property
    def _extension_key(self) -> tuple[object, ...]:
        demand = self.demand
        return demand[:7], demand.extended, demand.level, self.design.damping, self.design.period

    def _march(self, group: Group) -> Line:
        end, upper = self.demand.end, self.demand.upper
        # The line keeps off 0, where some terms of the transform cancel.
        scaled = group.tilt * end + self.design.damping
        crossing = 0.5 / end if abs(scaled) < 0.5 else group.tilt + self.design.damping / end
        s = self.filter.nodes(crossing, self.design.period)
        sums = self.target.transform(
            group.sizes, s, self.design.resolution(self.target, self.filter, crossing)
        )
        # In two halves, since the factor alone may overflow.
        root = np.exp((sums.log_scale - group.log_transform) / 2)
        transform = (sums.tail if upper else sums.transform / s) * root * root
        if not upper and self.target.log_zeros > -math.inf:
            transform += math.exp(self.target.log_zeros - group.log_transform) / s
        return Line(group, upper, s, transform, sums.log_omitted - group.log_transform)

    def _extend(self, marched: Line) -> Line:
        """A copy of the line. If extended, it turns into the high-frequency transform."""
        group, upper, s, transform = marched.group, marched.upper, marched.s, marched.transform
        if self.is_extended:
            count, s = len(s), self._top_filter.nodes(marched.crossing, self.design.period)
            if self._high is None or self._high.shape[1] != len(s):
                resolution = self.design.resolution(self.target, self._top_filter, marched.crossing)
                resolution = resolution._replace(horizon=self.design.horizon)
                equation = self.target.equation
                lowest = 0.7 * self.filter.cutoff
                self._high = high_frequency_transform(equation, group.sizes, s, resolution, lowest)
            transform = (1 - self._high if upper else self._high) / s
            gap = marched.transform - transform[:, :count]
            # It may fail at frequencies that the march alone serves.
            failed = np.isnan(gap).any(axis=0)
            gap[:, failed & (marched.s.imag < self.filter.cutoff - 3 * self.filter.sharpness)] = 0
            transform[:, :count] = marched.transform - gap * self.filter.removed(marched.s)
            self._junction = FilteredLines(
                self.filter, [replace(marched, transform=gap)], self.demand.end
            )
        return Line(group, upper, s, transform, marched.log_omitted)

    def _choose_jumps(self, before: Band | None) -> list[jumps.Jumps]:
        target, demand = self.target, self.demand
        earlier = before.jumps if before and before._lists_serve(self) else []
        if (
            before
            and earlier
            and before.demand.stage == demand.stage
            and before.demand.log_value <= demand.log_value
        ):
            return earlier
        chosen, clearance = [], self._top_filter.clearance
        if target.has_atoms:
            # The density of the unlisted atoms, which a sawtooth needs, comes from the march.
            step = find_resonances(target.equation.law).step
            has_teeth = step * (1 + abs(demand.log_value)) > 0.1 * demand.tolerance * demand.end
            # Terms further off than this are too faint for the filter to feel.
            clearance = 5 / (self.filter if has_teeth else self._top_filter).sharpness
        horizon = OVERRUN * demand.end + clearance
        horizon = min(horizon, target.origin * (1 - 1e-9)) if target.origin else horizon
        earliest = max(demand.start - clearance, 1e-9 * demand.start)
        for line in self._lines:
            _, tilt, log_transform = line.group
            length = 0.5 / (target.equation.arrival_rate + abs(tilt) + self._top_filter.sharpness)
            window = jumps.Window(target.origin, earliest, horizon, tilt, length)
            depth = log_transform + tilt * demand.end - demand.log_value
            allowed = demand.tolerance * math.exp(-min(max(depth, 0), MOST_NATS))
            chosen.append(
                target.chooser.choose(line, window, allowed, demand.stage, demand.density)
            )
        # A later stage may run out of work, and lose more.
        if earlier and sum(own.lost for own in earlier) < sum(own.lost for own in chosen):
            return earlier
        return chosen

    def _lists_serve(self, later: Band) -> bool:
        ours, theirs = self.demand, later.demand
        covers = ours.start <= theirs.start and theirs.end <= ours.end
        is_alike = self.design.survey == later.design.survey and ours.tolerance <= theirs.tolerance
        pairs = (self.filter, later.filter), (self._top_filter, later._top_filter)
        return covers and is_alike and all(a.clearance >= b.clearance for a, b in pairs)

    def read(self, times: Floats, density: bool) -> Reading:
        """At rising times."""
        reading = self._filtered(times, density)
        for listed in self._listed:
            listed.add_back(reading, self._top_filter.cutoff)
        if self._lines:
            if self.demand.local and not self.target.is_smooth:
                self._kinks.correct(reading, self.demand.tolerance)
            elif self.demand.local and self.target.has_multiples:
                upper, tolerance = self.demand.upper, self.demand.tolerance
                self.target.nearest_term.correct(reading, self.filter, upper, tolerance)
            self.unseen.add_to(reading)
        reading.window = self.unseen.window_factor * window_error(self._top_filter, reading.rows)
        return reading

    def _filtered(self, times: Floats, density: bool) -> Reading:
        survey = self.design.survey
        reading = Reading(times, density, survey.groups + survey.omitted)
        if survey.omitted:
            rate = self.filter.sharpness - min(group.tilt for group in survey.omitted)
            for _, tilt, log_transform in survey.omitted:
                reading.add_residue(log_transform, tilt, rate if density else 1)
        # A density is at most about the tail times this.
        rate = self.filter.sharpness + abs(self.filter.centre) if density else 1.0
        for line, series in zip(self._lines, self._left.series(density), strict=True):
            _, tilt, log_transform = line.group
            omitted = math.exp(min(line.log_omitted, 700)) * (self.filter.cutoff if density else 2)
            reading.add(series, log_transform, omitted)
            aliasing = math.exp((tilt - line.crossing) * self.design.period)
            if density or survey.log_bound or not self.demand.upper:
                reading.add_residue(log_transform, tilt, 1.5 * rate * aliasing)
            else:
                reading.aliasing = 1.1 * aliasing
        if self.is_extended:
            reading.junction = window_error(self.filter, self._junction.rows(reading, density))
        return reading

    @cached_property
    def _kinks(self) -> FittedKinks:
        target, demand = self.target, self.demand
        first = max(demand.start - 2 * self.filter.clearance, self.filter.clearance / 4)
        places = target.kinks_between(first, self.design.horizon)
        rounding = 8 * ULP * (demand.end + target.origin)
        return FittedKinks(self._lines, self.filter, places, rounding)
