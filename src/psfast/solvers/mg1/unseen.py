"""What lies so far above a band's filter that its windows cannot feel it.

That is the ripple (13) of sizes that are nearly in step, the ripple at the multiples of the job's
size, the steps of a table, and the atoms that are not listed.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.solvers.mg1.bromwich import Filter, FilteredLines, Line
from psfast.solvers.mg1.corrections import ListedJumps, Unlisted, UnlistedAtoms, sawtooth
from psfast.solvers.mg1.design import FIRST_SHARE, Design, Target
from psfast.solvers.mg1.resonance import COHERENT_RADIANS, Peaks, find_resonances, find_steps
from psfast.solvers.mg1.series import CHANGES, VALUE, Reading, window_error
from psfast.solvers.mg1.staircase import Staircase

Time = TypeVar("Time", float, Floats)

# A filter feels a comb of jumps once its sharpness is this share of their frequency.
_RESOLVING = 0.33


class Unseen:
    """`left` is what the band inverts: the lines that `marched`, extended and less the `listed`."""

    def __init__(
        self,
        target: Target,
        design: Design,
        left: FilteredLines,
        marched: list[Line],
        listed: list[ListedJumps],
    ) -> None:
        self._target, self._design, self._left, self._listed = target, design, left, listed
        self._equation, self._demand, self._filter = target.equation, design.demand, left.filter
        self._marched = FilteredLines(design.filter, marched, design.demand.end)
        self._peaks, step = find_resonances(target.equation.law)
        if not (target.size or target.has_atoms):
            # The job's own size smooths a ripple away unless it is small, and by (6) has left.
            nats = 12 - math.log(self._demand.tolerance) - self._demand.log_value
            multiple = 1 + 2 * nats / self._equation.least_decay
            highest = COHERENT_RADIANS * multiple / self._demand.start
            self._peaks = self._peaks.take(slice(self._peaks.frequency.searchsorted(highest)))
        self._crowd = target.crowd(self._demand)
        self._above = self._peaks.above(self._filter.cutoff)
        self._step = step if target.has_atoms else 0.0
        # The frequency of the highest ripple in the last reading.
        self.strongest_peak = 0.0

    @cached_property
    def window_factor(self) -> float:
        """A window that only just feels a comb may lie between two of its harmonics."""
        target, filter_ = self._target, self._filter
        combs = [2 * math.pi / self._step] if self._step else []
        if target.has_multiples and not self._demand.local:
            combs.append(target.comb(filter_.cutoff)[0])
        return 3.0 if any(_RESOLVING <= filter_.sharpness / comb < 0.5 for comb in combs) else 1.0

    def add_to(self, reading: Reading) -> None:
        """Each ripple is first found as a multiple of the density."""
        target, filter_, density = self._target, self._filter, reading.density
        if target.is_smooth and not (len(self._above.frequency) or target.has_multiples):
            return
        if filter_ is not self._design.filter:
            self._doubt_extension(reading)
        on_lattice = _comb(filter_, 2 * math.pi / self._step, density) if self._step else 0.0
        multiples = np.zeros(1)
        if target.has_multiples:
            frequency, fading = target.comb(filter_.cutoff)
            multiples = _comb(filter_, frequency, density) * np.exp(-fading * reading.times)
        heights = self._above.heights(self._arrivals_by(reading.times[0]), self._crowd, density)
        # The density is at most about the value times the cut-off.
        felt = 1e-3 * self._demand.tolerance / (1 if density else filter_.cutoff)
        steps: Floats | float = 0.0
        if self._staircase:
            steps = self._staircase.heights(
                reading.times + target.origin, reading.log_scale, density
            )
        is_quiet = on_lattice + multiples[0] + heights.sum() < felt
        if is_quiet and not (target.has_atoms and (density or self._listed)):
            reading.unseen = reading.unseen + steps
            return
        scale = np.abs(self._marched.rows(reading, True)[VALUE])
        ripple = (
            steps
            + scale * multiples
            + self._ripple(reading, scale, self._above.take(heights > felt / 100))
        )
        unseen = ripple + scale * on_lattice
        if self._listed and target.has_atoms:
            lost = self._lost(reading)
            # Terms beyond c2 ripple too, but less at each frequency.
            rate = 2 * self._equation.arrival_rate + abs(filter_.centre)
            faded = (heights * np.minimum(1, rate / self._above.frequency) ** 3).sum()
            faded += on_lattice * min(1, rate * self._step / (2 * math.pi)) ** 3
            small = 0.2 * self._demand.tolerance * np.abs(reading.rows[VALUE])
            is_partial, listed = ~(lost < small), lost + np.fmin(scale * faded, unseen)
            counts = is_partial & (density | (scale * on_lattice > small))
            if counts.any() and not self._equation.profile.has_density:
                errors, is_known = self._add_unlisted(reading, is_partial)
                reading.junction = reading.junction + np.where(is_known & is_partial, errors, 0)
                unseen = np.where(is_partial, np.where(is_known, 0, errors) + ripple, listed)
            else:
                # However whole, a list of atoms lacks what the law's density adds.
                listed += steps * self._equation.profile.has_density
                unseen = listed if density else np.fmin(listed, unseen)
        reading.unseen = reading.unseen + unseen

    @cached_property
    def _staircase(self) -> Staircase | None:
        target, demand, law, filter_ = self._target, self._demand, self._equation.law, self._filter
        if target.is_smooth:
            return None
        part = law if target.size else self._equation.tagged
        return Staircase(
            self._equation,
            law.kept_by_size.get(("steps", part), lambda: find_steps(law, part)),
            target.size,
            law.beyond(target.size)[1],
            self._equation.arrival_rate,
            target.origin + demand.start,
            target.origin + demand.end,
            resolved=filter_.sharpness / _RESOLVING,
            cutoff=filter_.cutoff,
            listed=bool(self._listed),
            log_floor=math.log(demand.tolerance) + demand.log_value - 9,
        )

    def _doubt_extension(self, reading: Reading) -> None:
        """The form (11) has false jumps, from pairs of jobs that together outlast the tagged one.

        Where sizes are in step these add up to a ripple, of which the junction shows nothing.
        """
        if self._passed_peak is None:
            return
        (lines, height), density = self._passed_peak, reading.density
        scale = np.abs(self._marched.rows(reading, True)[VALUE])
        estimate = scale * height * (lines.filter.cutoff if density else 1)
        measured = window_error(lines.filter, lines.rows(reading, density)) / 2
        # Found by experiment.
        false_share = min(self._arrivals_by(self._demand.end) ** 2 / 16, 1)
        reading.junction = reading.junction + false_share * np.fmin(estimate, measured)

    @cached_property
    def _passed_peak(self) -> tuple[FilteredLines, float] | None:
        """Filtered with the window on the highest ripple of the extension; the height of all."""
        marched, top, demand = self._design.filter, self._filter, self._demand
        peaks = self._peaks.above(marched.cutoff)
        peaks = peaks.take(peaks.frequency <= top.cutoff)
        frequencies, heights = (
            peaks.frequency,
            peaks.heights(self._arrivals_by(demand.start), self._crowd, False),
        )
        if self._step and (lattice := 2 * math.pi / self._step) <= top.cutoff + 2 * top.sharpness:
            frequencies = np.append(frequencies, min(max(lattice, marched.cutoff), top.cutoff))
            heights = np.append(heights, _comb(marched, lattice, False))
        # The density is at most about the value times the march's cut-off.
        if heights.sum() * marched.cutoff < 1e-2 * demand.tolerance:
            return None
        filter_ = top.sharpened(float(frequencies[heights.argmax()]) / top.cutoff)
        return FilteredLines(filter_, self._left.lines, demand.end), float(np.linalg.norm(heights))

    def _arrivals_by(self, time: Time) -> Time:
        return self._arrival_rate * (time + self._target.origin)

    def _lost(self, reading: Reading) -> Floats:
        parts = zip(self._left.lines, self._listed, strict=True)
        lost = sum(listed.lost * reading.factor(line, line.group.tilt) for line, listed in parts)
        return np.asarray(lost * (self._filter.cutoff if reading.density else 1))

    @cached_property
    def _arrival_rate(self) -> float:
        """Of jobs during a stay in this band, at least."""
        equation, tilt = self._equation, self._filter.centre
        if tilt <= 0:
            return equation.arrival_rate
        # A job that leaves early sees few but the smallest.
        small = equation.profile.below(1 / equation.growth(tilt)) - equation.profile.zeros
        return equation.load * small / math.e

    def _ripple(self, reading: Reading, scale: Floats, peaks: Peaks) -> Floats:
        """A peak that the line has reached shows how strong those above it really are."""
        times, density = reading.times, reading.density
        if not len(peaks.frequency):
            return np.zeros(len(times))
        knots = times[:: max(len(times) // 8, 1)] if times[-1] > 1.05 * times[0] else times[:1]
        arrivals = self._arrivals_by(knots)
        heights = peaks.heights(arrivals[:, None], self._crowd, density)
        knot = knots.searchsorted(times, "right") - 1
        self.strongest_peak = float(peaks.frequency[heights[-1].argmax()])
        ripple: Floats = scale * np.sqrt(np.square(heights).sum(axis=1))[knot]
        if self._probe is None:
            return ripple
        lines, damping, is_comb = self._probe
        if peaks.is_comb.any() and not is_comb:
            return ripple
        own = 3 * np.exp(-damping * arrivals) / (1 if density else lines.filter.cutoff)
        measured = window_error(lines.filter, lines.rows(reading, density))
        return np.asarray(np.fmin(ripple, measured * (heights.max(axis=1) / own)[knot]))

    @cached_property
    def _probe(self) -> tuple[FilteredLines, float, bool] | None:
        """Filtered with the window on the highest peak of the top two octaves; that peak's kind."""
        peaks, top, end = self._peaks, self._filter, self._demand.end
        least = max(top.cutoff / 4, top.cutoff * top.clearance / (FIRST_SHARE * end))
        is_reached = (peaks.frequency > 0.9 * least) & (
            peaks.frequency < top.cutoff + top.sharpness
        )
        if not is_reached.any():
            return None
        peaks = peaks.take(is_reached)
        # Of two that are as high, the later one has less of other features beside it.
        best = (peaks.damping - 0.03 * peaks.frequency / top.cutoff).argmin()
        frequency = min(max(float(peaks.frequency[best]), least), top.cutoff)
        lines = FilteredLines(top.sharpened(frequency / top.cutoff), self._left.lines, end)
        return lines, float(peaks.damping[best]), bool(peaks.is_comb[best])

    def _add_unlisted(self, reading: Reading, where: np.ndarray) -> tuple[Floats, np.ndarray]:
        """Takes them out of a density, and adds their sawtooth.

        Returns the errors, and the times at which the sawtooth is known.
        """
        target, step, times, density = self._target, self._step, reading.times, reading.density
        parts = [unlisted.read(reading) for unlisted in self._unlisted]
        rest = Unlisted(*(sum(column[1:], column[0]) for column in zip(*parts, strict=True)))
        # These come from the slope of a(s, .), which converges slowly at its kinks.
        doubt = 4 * np.abs(rest.atoms[CHANGES]).sum(axis=0)
        if density:
            reading.rows[:, where] -= rest.atoms[:, where]
            reading.rows[1] = np.where(where, np.abs(reading.rows[1]) + doubt, reading.rows[1])
        if not step:
            return np.zeros(len(times)), where
        size, top, marched = target.size, self._filter, self._design.filter
        known = (times + target.origin < 2 * size) | target.is_on_lattice(step)
        known &= top.cutoff + 2 * top.sharpness < 2 * math.pi / step
        origin = (0.0 if target.is_whole_steps(step) else size) - target.origin
        rate = abs(marched.centre) + marched.sharpness / 2
        teeth, errors = sawtooth(rest, times, origin, step, density, rate)
        atoms, change = np.abs(rest.atoms[VALUE]), np.abs(rest.slope) + np.abs(rest.kinks)
        if density:
            height = step * (change + rate * atoms)
        else:
            height = step * (atoms + doubt + change * step / 6)
            errors += step * (doubt + window_error(marched, rest.atoms) / 2)
            teeth *= -1 if self._demand.upper else 1
        reading.rows[VALUE] += np.where(known & where, teeth, 0)
        return np.where(known, errors, height), known

    @cached_property
    def _unlisted(self) -> list[UnlistedAtoms]:
        target, design, found = self._target, self._design, []
        parts = zip(self._marched.lines, self._marched.weights, self._listed, strict=True)
        for line, weights, listed in parts:
            resolution = design.resolution(target, design.filter, line.crossing)
            sums = target.transform_of_atoms(line.group.sizes, line.s, resolution)
            factor = np.exp(sums.log_scale - line.group.log_transform)
            atoms, kinks = np.array(sums[:2]) * factor - listed.spread[:2, None, : len(line.s)]
            found.append(UnlistedAtoms(line, weights, self._demand.end, atoms, kinks))
        return found


def _comb(filter_: Filter, frequency: float, density: bool) -> float:
    """The ripple of equally spaced jumps that hold all the mass, unless the filter feels it."""
    if filter_.sharpness >= _RESOLVING * frequency:
        return 0.0
    return 3 / (1 if density else max(frequency, filter_.cutoff))
