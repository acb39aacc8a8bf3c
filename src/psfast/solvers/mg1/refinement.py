"""Chooses the demand on a band: a first one, then the remedy for its largest cause of error.

The thresholds here were found by experiment on random laws. They decide only what is tried next,
and so the cost; whether a value is accepted depends on its measured errors alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import Logs
from psfast.solvers.mg1.band import Band
from psfast.solvers.mg1.design import DENSITY_SHARE, FIRST_SHARE, Demand, Target
from psfast.solvers.mg1.resonance import find_resonances

# Limits on the fields of a `Demand`, and on the bands that one time may try.
_MOST_LEVEL, _MOST_CELLS, _MOST_STAGE, _MOST_ATTEMPTS = 4, 64, 3, 30
# With nothing else known, a first band expects the log of the sf or of the cdf to be this.
_FIRST_LOG_SF, _FIRST_LOG_CDF = -7.0, -3.0
# A band is never built for a looser tolerance.
_LOOSEST = 1e-3
# A march that took less work than this is simply done again at twice the sharpness.
_CHEAP_MARCH, _CHEAP_WITH_KINKS = 1.5e6, 3e7
# The inversion aims at this share of the tolerance, which leaves room for the law's own error.
SHARE = 0.7


class TailRequest(NamedTuple):
    """The sf (`upper`) or the cdf, or the density by way of either.

    The tolerance is relative to the value, or to exp(floor) if that is larger. `logarithmic`
    loosens it as logsf does. A search for the value exp(`log_target`) is content with the
    error `enough`, or with knowing on which side of that a value lies.
    """

    upper: bool
    tolerance: float
    density: bool = False
    logarithmic: bool = False
    floor: float = -math.inf
    enough: float = 0.0
    log_target: float | None = None

    def relative(self, log_value: Floats | float) -> Floats | float:
        tolerance = self.enough or self.tolerance
        return tolerance * np.clip(np.abs(log_value), 1, 1e300) if self.logarithmic else tolerance

    def is_met(self, found: Logs, share: float = 1.0) -> np.ndarray:
        met = found.error <= share * self.relative(found.log)
        if self.log_target is not None:
            met |= np.abs(found.log - self.log_target) > 1.2 * found.error
        if self.floor == -math.inf or met.all():
            return np.asarray(met)
        return np.asarray(
            met | (found.log_absolute_error() <= math.log(share * self.tolerance) + self.floor)
        )


class Causes(NamedTuple):
    """The errors of a `Reading` at one time, over the error that is allowed there."""

    window: float
    unseen: float
    junction: float
    mesh: float
    residue: float

    @property
    def blur(self) -> float:
        """What a sharper filter would lessen."""
        return self.window + self.unseen + self.junction


class Refinement:
    """For one time, which is the last of the `times` that its methods are given."""

    def __init__(self, target: Target, request: TailRequest) -> None:
        self._target, self._request = target, request
        self._log_errors: list[float] = []
        # The last of those for a band that was not extended.
        self._plain = math.inf
        self._was_finer = False

    def first_demand(self, times: Floats, later: Logs) -> Demand:
        """`later` holds the value at the next time, if there is one."""
        target, request = self._target, self._request
        end = float(times[-1]) * (1.1 if len(times) == 1 else 1)
        log_value = _FIRST_LOG_SF if request.upper and not target.first_term else _FIRST_LOG_CDF
        if request.log_target is not None:
            log_value = request.log_target - 0.5
        elif request.upper and not request.density and len(later.log):
            is_near = later.error[0] < 1 and later.log[0] > _FIRST_LOG_SF - 2
            log_value = float(later.log[0]) if is_near else _FIRST_LOG_SF
        start = FIRST_SHARE * end
        if target.has_multiples:
            # The sharpness follows the size, so one band serves earlier times too.
            start = min(start, max(float(times[0]), 1.5 * target.size))
        tolerance, stage = self._tolerance(log_value), int(request.density and target.has_atoms)
        return Demand(
            request.upper,
            request.density,
            start,
            end,
            tolerance,
            log_value,
            request.floor,
            stage=stage,
        )

    def next_demands(self, band: Band, times: Floats) -> list[Demand]:
        """The best one first, then cheaper ones. There are none if nothing more can be done."""
        demand, request, time, history = (
            band.demand,
            self._request,
            float(times[-1]),
            self._log_errors,
        )
        reading = band.read(times[-1:], request.density)
        (log,), (error,) = (column.tolist() for column in reading.logs())
        shift = math.log(DENSITY_SHARE * demand.end) if request.density else 0.0
        log_value = log + shift - (0 if error < math.inf else 8)
        tolerance = self._tolerance(log_value)
        wanted = math.log(tolerance) + max(log_value, request.floor)
        aim = math.log(demand.tolerance) + demand.log_value
        errors = reading.last_errors()
        total, log_scale = sum(errors), float(reading.log_scale[0]) + shift
        history.append(math.log(total) + log_scale if total > 0 else -math.inf)
        if len(history) > _MOST_ATTEMPTS:
            return []
        if not total < math.inf:
            if band.is_extended:
                return [demand._replace(sharpness=2 * demand.sharpness, extended=0.0)]
            return [demand._replace(level=demand.level + 1)] * (demand.level < 2)
        allowed = (
            SHARE
            * math.exp(min(wanted - log_scale, 600))
            * max(request.enough / tolerance, 1e-3 if request.enough else 1)
        )
        causes = Causes(*(part / min(max(allowed, 1e-300), total or 1) for part in errors))
        if time < demand.end / 1.1:
            # The band is made for this time, and for those before it that it served as badly.
            # Where the value is unknown, the log of a tail is taken to fall in step with the time.
            guess = demand.log_value * (time / demand.end if demand.upper else 1)
            demand = demand._replace(
                start=min(demand.start, time / 1.1),
                end=time,
                log_value=log_value - 0.3 if error < 1 else guess,
            )
        log_bound = band.design.survey.log_bound
        if (
            log_bound < 0
            and log_value < log_scale - 11
            and demand.cells < _MOST_CELLS
            and len(band.design.survey.groups) > 1
        ):
            # The bound is too loose, since each cell has sizes of very different tilts.
            start, log_value = min(demand.start, time / 1.1), log_value - 0.7
            return [
                demand._replace(
                    start=start,
                    end=time,
                    tolerance=tolerance,
                    log_value=log_value,
                    cells=4 * demand.cells,
                )
            ]
        if wanted < aim - 0.7 and (error < math.inf or history[-1] <= aim + 3):
            # The value is smaller than the band was made for.
            demand = demand._replace(tolerance=tolerance, log_value=log_value - 0.7)
            if wanted < aim - 3 or sum(errors[:3]) < 300 * math.exp(min(aim - log_scale, 600)):
                if log_bound < 0 and log_value < log_bound - 11:
                    demand = demand._replace(cells=min(4 * demand.cells, _MOST_CELLS))
                return [demand]
        elif error < 0.3 and log_value > demand.log_value + 2 and not log_bound:
            demand = demand._replace(log_value=log_value - 0.7)
        is_stalled = len(history) > 3 and history[-1] > max(history[-4:-1]) - 0.4
        # Where the mesh is too coarse, the windows pass its errors too.
        suspects_mesh = len(history) > 1 and history[-1] > history[-2] and demand.level < 2
        # They pass rounding too, unless less of it has just failed to help.
        noise = causes.residue * (1 if self._was_finer and history[-1] > history[-2] - 0.4 else 4)
        self._was_finer = causes.blur <= max(causes.mesh * (300 if suspects_mesh else 0.25), noise)
        if not self._was_finer:
            return self._sharper(band, _narrowed(demand, times, error), causes, time)
        return [] if is_stalled else self._finer(band, demand, causes)

    def _tolerance(self, log_value: float) -> float:
        scale = max(1.0, -log_value) if self._request.logarithmic else 1.0
        return min(self._request.tolerance * scale, _LOOSEST)

    def _finer(self, band: Band, demand: Demand, causes: Causes) -> list[Demand]:
        """For errors of the mesh, and of rounding."""
        attempts = len(self._log_errors)
        if causes.mesh > 3 * causes.residue:
            if (
                band.is_extended
                and demand.level
                and self._log_errors[-1] > self._log_errors[-2:][0] - 0.4
            ):
                # The two runs differ in the extension, which no mesh mends.
                return [_without_extension(demand)._replace(level=0)]
            return [demand._replace(level=demand.level + 1)] * (demand.level < _MOST_LEVEL)
        if attempts > 1 and len(band.design.survey.groups) > 1 and demand.cells < _MOST_CELLS:
            return [demand._replace(cells=4 * demand.cells)]
        # Rounding grows with the damping, which a smaller value lowers.
        log_value = demand.log_value - min(max(math.log(causes.residue + 1) + 1.5, 3), 6)
        return [demand._replace(log_value=log_value, level=max(demand.level, int(attempts > 2)))]

    def _sharper(self, band: Band, demand: Demand, causes: Causes, time: float) -> list[Demand]:
        """The cheapest ways to see finer detail."""
        target, density = self._target, self._request.density
        span, peak = band.filter.cutoff / band.filter.sharpness, band.unseen.strongest_peak
        is_ripple = causes.unseen > causes.window + causes.junction and not target.has_atoms
        if is_ripple and 0 < peak < 8 * band.filter.cutoff and not band.is_extended:
            return [demand._replace(sharpness=max(peak / span, 1.2 * demand.sharpness))]
        if target.is_smooth and target.has_multiples and not demand.local:
            return [demand._replace(local=True)]
        if not (demand.stage or target.is_smooth):
            return [demand._replace(stage=1)]
        allowed = demand.tolerance * math.exp(
            min(demand.log_value - band.design.survey.log_bound, 0)
        )
        lost = max((listed.lost for listed in band.jumps), default=0) * target.has_atoms
        is_blurred = causes.window + causes.unseen > 0.55
        if lost > 0.1 * allowed and is_blurred:
            last_stage = _MOST_STAGE + 2 * (lost < math.inf)
            demand = demand._replace(stage=demand.stage + (demand.stage < last_stage))
        # At most this much sharper, the filter leaves the rest to the sawtooth.
        most, top = self._lattice_limit() / span, max(demand.extended, demand.sharpness)
        most = math.inf if most < 0.9 * top else most
        is_poor = causes.junction > max(2, causes.blur / 5)
        if band.is_extended and is_poor and self._log_errors[-1] > self._plain - 0.4:
            # The high-frequency transform is poor where two heavy sizes outlast a third.
            return [_without_extension(demand)]
        if band.is_extended:
            # Then the windows pass its errors too.
            is_blurred &= causes.window + causes.unseen > causes.junction
            factors = [4 if causes.window + causes.unseen > 4 else 2, 1.5] if is_blurred else []
            tops = [min(factor * top, most) for factor in factors if most > 1.3 * top] or [top]
            steps = [2.0, 1.4] if causes.junction > 0.35 or tops == [top] else [1.0]
            return [
                demand._replace(sharpness=step * demand.sharpness, extended=own)
                for step in steps
                for own in tops
            ]
        self._plain = self._log_errors[-1]
        fits = demand.local or target.kinks_stand_apart(time, band.filter.clearance / 2)
        marches = [demand._replace(sharpness=factor * top, local=fits) for factor in (2, 1.4)]
        can_extend = not (
            target.first_term
            or band.design.survey.log_bound
            or target.is_smooth
            or demand.tolerance < 1e-9
            or (density and (target.has_atoms or fits))
        )
        if not (can_extend and demand.may_extend and is_blurred and most > 3 * top):
            return marches
        extensions = [
            demand._replace(extended=min(factor * top, most), local=False) for factor in (4, 2)
        ]
        is_cheap = band.march_work < (_CHEAP_WITH_KINKS if fits else _CHEAP_MARCH)
        return marches[:1] + extensions if is_cheap else extensions + marches

    def _lattice_limit(self) -> float:
        """Half the frequency of a lattice that holds every atom of V; inf if there is none."""
        target = self._target
        step = find_resonances(target.equation.law).step
        return math.pi / step if step and target.is_on_lattice(step) else math.inf


def _without_extension(demand: Demand) -> Demand:
    """From now on, the march alone makes the filter sharper."""
    return demand._replace(sharpness=2 * demand.sharpness, extended=0.0, may_extend=False)


def _narrowed(demand: Demand, times: Floats, error: float) -> Demand:
    """To the times that are left. A search for a quantile may still move by about the error."""
    margin, time = 1.005 + min(error, 0.04), float(times[-1])
    start, end = max(demand.start, float(times[0]) / margin), min(demand.end, time * margin)
    if start > 1.03 * demand.start or end < demand.end / 1.03:
        return demand._replace(start=min(start, time / margin), end=max(end, time))
    return demand
