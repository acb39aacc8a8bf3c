"""What a band inverts, how hard it tries, and the lines and the filter that this takes."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from psfast._kernels.jumps import SAME_PLACE
from psfast.arguments import Complexes, Floats
from psfast.kept import cached_property
from psfast.solvers.mg1 import chernoff, corrections, jumps
from psfast.solvers.mg1.bromwich import Filter, Group
from psfast.solvers.mg1.chernoff import GroupSelection
from psfast.solvers.mg1.delay_terms import FirstTerm, NearestTerm
from psfast.solvers.mg1.kinks import FIT_REACH, MOST_TOGETHER, kink_places
from psfast.solvers.mg1.volterra import Equation, Resolution, TaggedSizes, TransformSums, round_up

# A band serves times up to this multiple of its end, and at first from this share of it.
OVERRUN, FIRST_SHARE = 1.01, 0.53
# Rounding stays safely this many nats below Chernoff's bound, less those of a line's damping.
_DOUBLE_NATS = 32.5
# A line lies at least and at most this far right of its tilt, times the end of the band.
_LEAST_DAMPING, _MOST_DAMPING = 1.3, 7.0
# With more breakpoints than this, their sums crowd every window, and no kink can be fitted.
_FEW_BREAKPOINTS = 16
# No error is sought further below a bound than this, which is past rounding.
MOST_NATS = 40
# Each source of error aims this many nats below the tolerance, and further with corrections, which
# magnify it. These and the small offsets in `design` were found by experiment: they set the cost
# of a first try, and a band's errors are measured whatever they are.
_MARGIN, _MARGIN_FOR_LISTS, _MARGIN_FOR_FITS = 4.5, 1.5, 2.0
# Without a tilt, the sf or the cdf may lie at most this many nats below 1.
_UNTILTED_NATS = {True: 14, False: 9}
# Down to here, a tail needs no more jobs than arrive anyway.
_ORDINARY_NATS = 8
# A density counts as the probability of this share of the time.
DENSITY_SHARE = 1 / 12


class Demand(NamedTuple):
    """What a band is built for, and how hard it tries."""

    upper: bool
    density: bool
    start: float
    end: float
    tolerance: float
    # The log of the value at the end, as far as is known; and that below which none matters.
    log_value: float
    floor: float
    # That of the filter, if it is above the least that will do.
    sharpness: float = 0.0
    # If not 0, the high-frequency transform goes on to a filter of this sharpness.
    extended: float = 0.0
    # Of the mesh; see `Resolution`.
    level: int = 0
    # Of the list of jumps, which is empty at stage 0.
    stage: int = 0
    # Whether the nearest delay term, or the nearest kinks, are put in sharp.
    local: bool = False
    # For the tilts of any job, in an octave of sizes.
    cells: int = 4
    may_extend: bool = True


class Target:
    """What is inverted: V for any job (`size` 0) or for one size, or else its `first_term`."""

    def __init__(self, equation: Equation, size: float, first_term: FirstTerm | None) -> None:
        self.equation, self.size, self.first_term = equation, size, first_term
        self.sizes = TaggedSizes(size, size or math.inf)
        # Times count from here.
        self.origin = size if first_term else 0.0
        profile, limit = equation.profile, size or math.inf
        self.breakpoints = profile.breakpoints[profile.breakpoints < limit]
        self.has_atoms = bool(len(profile.atoms[0]) and profile.atoms[0][0] < limit)
        # Whether V is smooth but for the multiples of the size.
        self.is_smooth = not (self.has_atoms or len(self.breakpoints))
        self.has_multiples = bool(size) and not first_term
        self.chooser = corrections.JumpChooser(equation)

    @cached_property
    def nearest_term(self) -> NearestTerm:
        return NearestTerm(self.equation, self.size)

    def transform(self, sizes: TaggedSizes, s: Complexes, resolution: Resolution) -> TransformSums:
        return (self.first_term or self.equation).solve_line(sizes, s, resolution)

    def transform_of_atoms(
        self, sizes: TaggedSizes, s: Complexes, resolution: Resolution
    ) -> TransformSums:
        if self.first_term:
            return self.first_term.solve_atoms(sizes, s, resolution)
        equation = self.equation
        sums = equation.solve(sizes, s, resolution, partial(jumps.end_terms, equation))
        return sums._replace(log_scale=sums.log_scale + equation.log_slack)

    def survey(self, demand: Demand, horizon: float, headroom: float) -> GroupSelection:
        """The tilts for a value that is too small for a line beside 0."""
        equation, end, depth = self.equation, demand.end, 4 - math.log(demand.tolerance)
        floor = demand.floor - depth
        if self.first_term:
            evaluate = partial(self.first_term.log_transforms, horizon=horizon)
            return chernoff.survey_whole(self.sizes, evaluate, 4 / end, end, floor)
        if demand.upper and not self.size:
            depth += 6 + demand.cells.bit_length()
            return chernoff.survey_tail(
                equation, end, horizon, demand.cells, depth, headroom, floor
            )
        # No larger size can have left by the horizon.
        sizes = self.sizes if self.size else TaggedSizes(0.0, round_up(horizon, 8))
        top = self.size or min(sizes.high, equation.tagged.profile.top)

        def whole(tilts: Floats) -> Floats:
            rough = Resolution(1e-6, float(abs(tilts).max()), end / 2, horizon, -40)
            rule = equation.tagged_rules(sizes, top, None, 0.0, rough)[1]
            return np.logaddexp(equation.log_transforms(rule, tilts), self.log_zeros)

        first = -equation.least_decay / self.size if demand.upper else 4 / end
        log_mass = float(whole(np.array([1e-9 / end]))[0, 0]) if not self.size else 0.0
        return chernoff.survey_whole(sizes, whole, first, end, floor, log_mass)

    @property
    def log_zeros(self) -> float:
        zeros = 0.0 if self.size else self.equation.tagged.profile.zeros
        return math.log(zeros) if zeros else -math.inf

    def is_on_lattice(self, step: float) -> bool:
        """Whether the atoms of V are all a whole number of steps apart, as the law's sizes are."""
        return self.is_whole_steps(step) or self.size >= self.equation.profile.top

    def is_whole_steps(self, step: float) -> bool:
        return abs(math.remainder(self.size, step)) <= SAME_PLACE * self.size

    def kinks_between(self, start: float, end: float) -> Floats:
        """These times and the places of the kinks count from the `origin`."""
        origin = self.origin
        return kink_places(self.breakpoints, self.size, origin + start, origin + end) - origin

    def kinks_stand_apart(self, time: float, clearance: float) -> bool:
        """Whether there are kinks near this time, and so few that they can be fitted."""
        if not 0 < len(self.breakpoints) <= _FEW_BREAKPOINTS:
            return False
        reach = FIT_REACH * clearance
        return 0 < len(self.kinks_between(time - reach, time + reach)) <= MOST_TOGETHER

    def crowd(self, demand: Demand) -> float:
        """Roughly how many more jobs a stay this rare has met. Each is as unlikely as the load."""
        depth = max(-demand.log_value - _ORDINARY_NATS, 0) * demand.upper
        return depth / max(self.equation.least_decay, 1)

    def crowd_frequency(self, demand: Demand) -> float:
        """That of the ripple which a crowd of nearly the largest sizes leaves, or 0 if it is faint.

        The tilt gathers them within about top/(4 - log load) of the top, whatever the law's shape.
        """
        top, crowd = self.equation.profile.top, self.crowd(demand)
        damping = math.log(math.hypot(1, 2 * math.pi / (4 + self.equation.least_decay)))
        is_felt = crowd > 1 and crowd / 2 * damping < -math.log(demand.tolerance)
        return 2 * math.pi / top if is_felt and top < self.size else 0.0

    def comb(self, cutoff: float) -> tuple[float, float]:
        """The frequency of the ripple at the multiples of the size, and its damping in time."""
        equation, rate = self.equation, 2 * math.pi / self.size
        damping = equation.damping(max(rate, equation.growth(cutoff)))
        return rate * equation.speed(rate), 0.8 * damping


class Design(NamedTuple):
    """The lines and the filter that a demand needs."""

    demand: Demand
    survey: GroupSelection
    filter: Filter
    damping: float
    period: float
    horizon: float

    def resolution(self, target: Target, filter_: Filter, crossing: float) -> Resolution:
        """What a transform must get right, on a line that this filter cuts off."""
        demand = self.demand
        is_fitted = demand.local and not target.is_smooth
        frequency = filter_.top if is_fitted else filter_.cutoff + 2 * filter_.sharpness
        earliest = max(demand.start - 0.6 * filter_.clearance, 0.4 * demand.start)
        tolerance = demand.tolerance * (0.01 if is_fitted else 1)
        negligible = math.log(tolerance) + demand.log_value - crossing * demand.end - 4
        horizon = OVERRUN * demand.end + filter_.clearance
        return Resolution(tolerance, frequency, earliest, horizon, negligible, demand.level)


def design(target: Target, demand: Demand, before: Design | None = None) -> Design:
    """Each source of error is given some nats: the tolerance's, and the bound's over the value."""
    end, digits = demand.end, -math.log(demand.tolerance)
    margin = _MARGIN + _MARGIN_FOR_LISTS * bool(demand.stage) + _MARGIN_FOR_FITS * demand.local
    survey = GroupSelection([Group(target.sizes, 0.0, 0.0)], [], 0.0)
    can_tilt = not (demand.upper and target.first_term)
    most_excess = min(_DOUBLE_NATS - 2.5 - digits, _UNTILTED_NATS[demand.upper])
    if -demand.log_value > most_excess and can_tilt:
        same = ("end", "tolerance", "cells")
        if (
            before
            and before.survey.log_bound < 0
            and all(getattr(demand, name) == getattr(before.demand, name) for name in same)
        ):
            survey = before.survey
        else:
            survey = target.survey(demand, end * (OVERRUN + FIRST_SHARE), min(most_excess - 6, 6))
        demand = demand._replace(
            log_value=min(demand.log_value, survey.log_bound - (1.5 if digits < 18 else 4.5))
        )
    groups = survey.groups
    bounds = [group.log_transform + group.tilt * end for group in groups]
    excess = min(max(max(bounds, default=0) - max(demand.log_value, demand.floor), 0), MOST_NATS)
    # Without a tilt, a falling function is its own bound on what aliases or leaks.
    own_excess = (
        0 if demand.upper and not (demand.density or survey.log_bound or demand.stage) else excess
    )
    damping = min(max(_DOUBLE_NATS - digits - excess, _LEAST_DAMPING), _MOST_DAMPING)
    # The deviations at which the filter's Gaussians are negligible.
    in_time, in_frequency, at_top = (
        math.sqrt(2 * min(digits + margin + nats, MOST_NATS))
        for nats in (
            excess - 1,
            excess + damping - 2 if demand.extended else own_excess + 1.3,
            excess + damping - 4,
        )
    )
    # A filter feels a ripple once its sharpness is a third of the frequency.
    sharpness = max(
        in_time / (FIRST_SHARE * end), target.crowd_frequency(demand) / 3, demand.sharpness
    )
    centre = groups[int(np.argmax(bounds))].tilt if groups else 0.0
    if target.has_multiples:
        frequency, fading = target.comb(in_frequency * sharpness)
        ripple = -fading * demand.start + max(
            math.log(3 * (1 + abs(demand.log_value)) / (frequency * end)),
            -99 * (not demand.density),
        )
        if ripple > -digits - 2:
            sharpness = max(sharpness, frequency / 3)
        if demand.local and target.is_smooth:
            sharpness = max(sharpness, 2.01 * in_time / target.size)
    if demand.local and not target.is_smooth:
        in_frequency = at_top = max(in_frequency, at_top)
    cutoff, clearance = in_frequency * sharpness, in_time / sharpness
    filter_ = Filter(sharpness, cutoff, cutoff + at_top * sharpness, clearance, centre)
    aliasing = digits + margin - 1.5 + own_excess
    period = max(OVERRUN * end + 1.4 * clearance, end * aliasing / damping)
    demand = demand._replace(sharpness=sharpness)
    return Design(demand, survey, filter_, damping, period, OVERRUN * end + clearance)
