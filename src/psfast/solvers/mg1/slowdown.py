"""The slowdown S = V/B, from P(S > y) = E P(V(B) > yB).

The ray x = yu crosses no multiple of u, so the integrand is smooth in the size u, but for the small
jumps and kinks that the law's own atoms and breakpoints leave.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.mm1_size import MM1Size
from psfast._kernels.scalar import ScalarKernel
from psfast.arguments import Floats
from psfast.errors import NotSupportedError
from psfast.laws.base import Law
from psfast.laws.mixture import profile_in
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.discretisation import discretise
from psfast.solvers.mg1.plan import GeneralPlan
from psfast.solvers.mg1.projection import JUST_BEFORE, Projection
from psfast.solvers.mg1.quantiles import find_quantiles
from psfast.solvers.mg1.resonance import find_resonances
from psfast.solvers.mg1.size_mean import LOOSEST, MOST_NODES, Integrand, SizeMean
from psfast.solvers.mg1.volterra import least_decay, log_tail_bound
from psfast.solvers.plan import Accuracy, Atoms, Curve, Plan, Quantiles

# The tolerance at which a search tells the times that are near its quantile from the others.
_SIFTING = 1e-3
# A search that gets no more than it asked for often has to ask again, at every size.
_ENOUGH_SHARE = 0.6
# At a looser tolerance than this, single sizes are cheap enough as they are.
_PROJECTING = 1e-4
# Of the tolerance, for the mean on each mesh. The first two only check the last, and their errors
# show in the differences.
_MESH_SHARES = 8, 3, 0.6
# With more sizes than this, projections are no longer the cheaper way.
_MOST_PROJECTED = 500
_MOST_ATOMS = 10_000
_KERNEL_TOLERANCE, _KERNEL_BYTES = 1e-12, 10_000
# What lies this far below the floor cannot lift a value above it.
_SPARE_NATS = 30
# To within rounding, a job this small has the moments of slowdown that a size of 0 would.
_TINY_SIZE = 1e-20


class SlowdownPlan(Plan):
    """At a positive load. `tagged` is the job's class, or the law itself."""

    def __init__(self, law: Law, tagged: Law, load: float, slack: float) -> None:
        self._law, self._load, self._slack = law, load, slack
        self._own, self._decay = profile_in(tagged, law.mean), least_decay(load, slack)
        self._mean = SizeMean(self._own)
        self._projection = Projection(law, load, slack)
        self._plans: dict[float, GeneralPlan] = {}
        self._kernels: dict[float, ScalarKernel] = {}
        self._renewed: set[float] = set()
        self._step = find_resonances(discretise(law, law)).step if len(self._own.atoms[0]) else 0.0

    @property
    def nbytes(self) -> int:
        plans = sum(plan.nbytes for plan in self._plans.values())
        return plans + self._projection.nbytes + _KERNEL_BYTES * len(self._kernels)

    def renew(self) -> None:
        self._renewed.clear()

    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        if curve == "pdf" and self._own.has_density and len(self._law._profile.atoms[0]):
            # As u varies, an atom of V(u) at ku + a adds a density that no given size shows.
            raise NotSupportedError(
                "the slowdown's pdf is not covered for sizes with a density beside atoms; sf is, "
                "and sf(a) - sf(b) is the share of the slowdowns between a and b"
            )
        found = Logs(np.full(len(times), 0.0 if curve == "sf" else -np.inf), np.zeros(len(times)))
        bounds = log_tail_bound(self._decay, times)
        if curve == "cdf":
            is_past = bounds < math.log(ULP)
            found.log[is_past], found.error[is_past] = 0, ULP
        else:
            is_past = bounds < accuracy.floor - 2 * _SPARE_NATS
            found.log[is_past], found.error[is_past] = Logs.below(accuracy.floor, is_past.sum())
        if len(where := np.flatnonzero((times >= 1) & ~is_past)):
            wholes = np.ceil(ratios := times[where])
            ratios = np.where(ratios < wholes, np.minimum(ratios, wholes * JUST_BEFORE), ratios)
            found.log[where], found.error[where] = self._solve(curve, ratios, accuracy)
        return found

    def _solve(self, curve: Curve, ratios: Floats, accuracy: Accuracy) -> Logs:
        """By projections where those agree, and otherwise by values that are each accurate."""
        found, tolerance = Logs.unknown(len(ratios)), accuracy.tolerance
        is_wanted = curve != "pdf" and accuracy.method == "auto" and tolerance < _PROJECTING
        if len(where := np.flatnonzero(is_wanted & self._projection.covers(ratios))):
            found.improve(where, self._by_projections(curve, ratios[where], accuracy))
        allowed = tolerance * (np.maximum(1, -found.log) if accuracy.logarithmic else 1)
        if len(missed := np.flatnonzero(~(found.error <= allowed))):
            found.improve(missed, self._along_rays(curve, ratios[missed], accuracy))
        return found

    def _by_projections(self, curve: Curve, ratios: Floats, accuracy: Accuracy) -> Logs:
        """A point is dropped, and left unknown, as soon as the meshes seem too coarse for it."""
        found, where = Logs.unknown(len(ratios)), np.arange(len(ratios))
        changes = np.zeros(len(ratios))
        for mesh, share in enumerate(_MESH_SHARES):
            own = accuracy._replace(tolerance=share * accuracy.tolerance)
            mean = self._along_rays(curve, ratios[where], own, mesh)
            if mesh:
                # Two meshes can agree by chance, so the change before counts too.
                changes[where] = np.maximum(np.abs(mean.log - found.log[where]), changes[where] / 2)
            found.log[where], found.error[where] = mean.log, mean.error + changes[where]
            scales = np.maximum(1, -mean.log) if accuracy.logarithmic else 1
            is_kept = np.maximum(mean.error, changes[where]) <= 2 * own.tolerance * scales
            found.log[where[~is_kept]] = found.error[where[~is_kept]] = np.inf
            if not len(where := where[is_kept]):
                break
        return found

    def _along_rays(
        self, curve: Curve, ratios: Floats, accuracy: Accuracy, mesh: int | None = None
    ) -> Logs:
        """With a `mesh`, from the projections on it wherever those reach."""
        deeper = accuracy._replace(floor=accuracy.floor - _SPARE_NATS)

        def at(size: float, some: NDArray[np.intp], tolerance: float) -> Logs:
            if not size:
                # A tiny job is slowed by the jobs that it finds, whose number is geometric.
                logs = -self._decay * np.floor(ratios[some])
                errors = 4 * ULP * (1 - logs)
                return Logs(logs if curve == "sf" else np.log(-np.expm1(logs)), errors)
            times, asked = ratios[some] * size, deeper._replace(tolerance=tolerance)
            logs, errors = found = Logs.unknown(len(some))
            if mesh is not None:
                tails = self._projection.tails(size, ratios[some], mesh)
                logs[:], errors[:] = tails if curve == "sf" else tails.complement()
            if len(rest := np.flatnonzero(~(errors <= tolerance))):
                found.improve(rest, self._given_size(size, curve, times[rest], asked))
            return Logs(logs + math.log(size) if curve == "pdf" else np.minimum(logs, 0), errors)

        # A huge job is slowed by 1/slack, and one of size u meets about y u other arrivals.
        is_certain = (curve != "pdf") & ((ratios * self._slack < 1) == (curve == "sf"))
        integrand = Integrand(at, 1.0 * is_certain, 1 / ratios, curve == "pdf", self._step)
        return self._mean(integrand, accuracy, MOST_NODES if mesh is None else _MOST_PROJECTED)

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        curve: Curve = "sf" if upper else "cdf"

        def tail(times: Floats, enough: float, log_target: float) -> Logs:
            """Digits are dear, and only the times that are near the quantile need them all."""
            fine = Accuracy(min(_ENOUGH_SHARE * enough, LOOSEST), log_target - _SPARE_NATS)
            found = self.logs(curve, times, fine._replace(tolerance=max(fine.tolerance, _SIFTING)))
            is_near = ~(np.abs(found.log - log_target) > 2 * _SIFTING)
            if fine.tolerance < _SIFTING and len(near := np.flatnonzero(is_near)):
                found.improve(near, self.logs(curve, times[near], fine))
            return found

        def jumps_between(start: float, end: float) -> list[float]:
            return [1.0 * k for k in range(math.floor(start) + 1, math.floor(end) + 1)[:4]]

        log_p, count = np.log(p), len(p)
        found = Quantiles(np.ones(count), np.full(count, 2 * ULP), np.ones(count, bool))
        alone = math.exp(self._log_atoms(np.ones(1), tolerance).log[0])
        if (later := p < 1 - alone if upper else p > alone).any():
            # From the geometric law of a tiny job.
            guesses = 1 - (log_p if upper else np.log1p(-p))[later] / self._decay
            found.times[later], found.errors[later], found.at_jump[later] = find_quantiles(
                tail, upper, log_p[later], 1.0, guesses, tolerance, jumps_between
            )
        return found

    def log_moment(self, order: int, tolerance: float) -> tuple[float, float]:
        steady = -order * math.log(self._slack)

        def at(size: float, _: NDArray[np.intp], allowed: float) -> Logs:
            log, error = self._plan(size := size or _TINY_SIZE).log_moment(order, allowed)
            return Logs(np.array([log - order * math.log(size) - steady]), np.array([error]))

        integrand = Integrand(at, np.ones(1), np.full(1, 1 / order))
        logs, errors = self._mean(integrand, Accuracy(tolerance, -math.inf))
        return float(logs[0]) + steady, float(errors[0])

    def variation(self, tolerance: float) -> tuple[float, float]:
        """Every size has the same mean slowdown, so the variances given the size add up."""

        def at(size: float, _: NDArray[np.intp], allowed: float) -> Logs:
            value, error = self._plan(size or _TINY_SIZE).variation(allowed)
            return Logs(np.array([2 * np.log(value)]), np.array([2 * error]))

        integrand = Integrand(at, np.zeros(1), np.ones(1))
        logs, errors = self._mean(integrand, Accuracy(tolerance, -math.inf))
        return math.exp(logs[0] / 2), float(errors[0]) / 2

    def atoms(self, upto: float) -> Atoms | None:
        if len(self._own.atoms[0]):
            raise self._refusal(
                "a list of the slowdown's atoms, for sizes with atoms of their own,"
            )
        if upto > _MOST_ATOMS:
            return None
        places = np.arange(1.0, math.floor(max(upto, 0)) + 1)
        logs, errors = self._log_atoms(places, max(self._law._rtol, 1e-10))
        return Atoms(places, np.exp(logs), errors)

    def _log_atoms(self, places: Floats, tolerance: float) -> Logs:
        """At whole numbers, from (7)."""
        load, profile = self._load, self._law._profile

        def at(size: float, some: NDArray[np.intp], _: float) -> Logs:
            k, excess = places[some], profile.beyond(size)[1]
            logs = np.where(k > 1, (k - 1) * np.log(load * excess), 0)
            logs += math.log(self._slack) - k * load * (1 - profile.zeros) * size
            return Logs(logs, k * (profile.accuracy + 8 * ULP))

        return self._mean(Integrand(at, 0 * places, 1 / places), Accuracy(tolerance, -math.inf))

    def _plan(self, size: float) -> GeneralPlan:
        if size not in self._plans:
            self._plans[size] = GeneralPlan(self._law, self._load, self._slack, size)
        if size not in self._renewed:
            self._renewed.add(size)
            self._plans[size].renew()
        return self._plans[size]

    def _given_size(self, size: float, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        """Exponential sizes have a kernel, which is far quicker."""
        if self._law._is_exponential and accuracy.method == "auto":
            if size not in self._kernels:
                model = self._load, self._slack, 1.0, size, 0.0
                self._kernels[size] = ScalarKernel(MM1Size(_KERNEL_TOLERANCE), *model)
            measure = "logsf" if accuracy.logarithmic else curve
            values = [self._kernels[size].at(measure, time) for time in times.tolist()]
            if curve == "sf" and None in values:
                measure = "logsf"
                values = [self._kernels[size].at(measure, time) for time in times.tolist()]
            if None not in values:
                logs = np.array(values) if measure == "logsf" else np.log(np.array(values))
                scale = np.maximum(-logs, 1) if measure == "logsf" else np.ones(len(logs))
                return Logs(logs, _KERNEL_TOLERANCE * scale)
        return self._plan(size).logs(curve, times, accuracy)
