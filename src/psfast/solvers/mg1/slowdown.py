"""The slowdown S = V/B, from P(S > y) = E P(V(B) > yB), by an adaptive rule over the sizes.

The ray x = yu crosses no multiple of u, so the integrand is smooth but for `corners.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from psfast._kernels.mm1_size import MM1Size
from psfast._kernels.scalar import ScalarKernel
from psfast.arguments import Floats
from psfast.laws.base import Law
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.corners import Corners, log_misfit, outer_checks
from psfast.solvers.mg1.discretisation import discretise
from psfast.solvers.mg1.plan import GeneralPlan
from psfast.solvers.mg1.quantiles import find_quantiles
from psfast.solvers.mg1.resonance import find_resonances
from psfast.solvers.mg1.volterra import least_decay
from psfast.solvers.plan import Accuracy, Atoms, Curve, Plan, Quantiles

# Given a size, some of the points, and the relative error that is allowed there.
Integrand: TypeAlias = Callable[[float, np.ndarray, float], Logs]

# For one mean over the sizes: some seconds.
_MOST_SIZES = 2000
# A cell that starts at 0 or has no end is split at this ratio.
_END_RATIO = 4.0
_LEAST_SIZE, _MOST_SIZE = 1e-90, 1e90
# Of the tolerance: the share of the values given the size, and the loosest that one is asked for.
_VALUES_SHARE, _LOOSEST = 0.3, 1e-2
# The tolerance at which a search tells the times that are near its quantile from the others.
_SIFTING = 1e-6
# A ray can pass through the atoms of a lattice law, which hold about this times step/size.
_TIES = 0.05
# This far below a whole multiple, a time is surely before it.
_BEFORE = 1 - 2e-14
_MOST_ATOMS = 10_000
_KERNEL_TOLERANCE = 1e-12


class _CellShare(NamedTuple):
    """For a cell of sizes: the logs of its share of each mean, and of two absolute errors.

    A narrower cell lessens `rule_error`, but not `value_error`. `outermost` is the integrand at
    the largest node.
    """

    log: Floats
    rule_error: Floats
    value_error: Floats
    outermost: Floats


class SlowdownPlan(Plan):
    """At a positive load. `tagged` is the job's class, or the law itself."""

    def __init__(self, law: Law, tagged: Law, load: float, slack: float) -> None:
        self._law, self._load, self._slack = law, load, slack
        self._whole, self._own = discretise(law, law), discretise(law, tagged)
        self._log_positive = math.log1p(-self._own.profile.zeros)
        self._plans: dict[float, GeneralPlan] = {}
        self._kernels: dict[float, ScalarKernel] = {}
        self._renewed: set[float] = set()
        self._corners = Corners(self._whole.profile)
        self._step = find_resonances(self._whole).step if len(self._own.profile.atoms[0]) else 0.0

    @property
    def nbytes(self) -> int:
        return 10_000 * len(self._kernels) + sum(plan.nbytes for plan in self._plans.values())

    def renew(self) -> None:
        self._renewed.clear()

    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        if curve == "pdf" and self._own.profile.has_density and len(self._whole.profile.atoms[0]):
            # As u varies, an atom of V(u) at ku + a adds a density that no given size shows.
            raise self._refusal("the slowdown's pdf, for sizes with a density beside atoms,")
        found = Logs(np.full(len(times), 0.0 if curve == "sf" else -np.inf), np.zeros(len(times)))
        # By (6), at half its largest tilt.
        bounds = math.log(2) - least_decay(self._load, self._slack) * (times - 1) / 2
        vanishes = bounds < (math.log(ULP) if curve == "cdf" else accuracy.floor - 60)
        found.log[vanishes], found.error[vanishes] = Logs.below(accuracy.floor, vanishes.sum())
        if curve == "cdf":
            found.log[vanishes], found.error[vanishes] = 0, ULP
        if not len(where := np.flatnonzero((times >= 1) & ~vanishes)):
            return found
        ratios = times[where]
        ratios = np.where(
            ratios < np.ceil(ratios), np.minimum(ratios, np.ceil(ratios) * _BEFORE), ratios
        )

        def integrand(size: float, some: np.ndarray, tolerance: float) -> Logs:
            own = accuracy._replace(tolerance=tolerance, floor=accuracy.floor - 30)
            logs, errors = self._given_size(size, curve, ratios[some] * size, own)
            return Logs(logs + math.log(size) * (curve == "pdf"), errors)

        # A huge job is slowed by 1/slack.
        is_certain = (curve != "pdf") & ((ratios * self._slack < 1) == (curve == "sf"))
        # A job of size u meets about y u other arrivals.
        first = min(1, 8 / float(ratios[-1]))
        found.log[where], found.error[where] = self._mean(
            integrand, 1.0 * is_certain, accuracy, first, ratios
        )
        return found

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        curve: Curve = "sf" if upper else "cdf"

        def tail(times: Floats, enough: float, log_target: float) -> Logs:
            """Digits are dear, and only the times that are near the quantile need them all."""
            fine = Accuracy(min(1.2 * enough, _LOOSEST), log_target - 10)
            if fine.tolerance > _SIFTING / 30:
                return self.logs(curve, times, fine)
            found = self.logs(curve, times, fine._replace(tolerance=_SIFTING))
            if len(near := np.flatnonzero(~(np.abs(found.log - log_target) > 4 * _SIFTING))):
                found.improve(near, self.logs(curve, times[near], fine))
            return found

        def jumps_between(start: float, end: float) -> list[float]:
            return [1.0 * k for k in range(math.floor(start) + 1, math.floor(end) + 1)[:4]]

        log_p, count = np.log(p), len(p)
        found = Quantiles(np.ones(count), np.full(count, 2 * ULP), np.ones(count, bool))
        alone = math.exp(self._log_atoms(np.ones(1), tolerance).log[0])
        if (later := p < 1 - alone if upper else p > alone).any():
            depths = -(log_p if upper else np.log1p(-p))[later]
            guesses = 1 + (0.3 + 0.7 * depths) / least_decay(self._load, self._slack)
            found.times[later], found.errors[later], found.at_jump[later] = find_quantiles(
                tail, upper, log_p[later], 1.0, guesses, tolerance, jumps_between
            )
        return found

    def log_moment(self, order: int, tolerance: float) -> tuple[float, float]:
        steady = -order * math.log(self._slack)

        def integrand(size: float, _: np.ndarray, allowed: float) -> Logs:
            log, error = self._plan(size).log_moment(order, allowed)
            return Logs(np.array([log - order * math.log(size) - steady]), np.array([error]))

        logs, errors = self._mean(integrand, np.ones(1), Accuracy(tolerance, -math.inf), 1.0)
        return float(logs[0]) + steady, float(errors[0])

    def variation(self, tolerance: float) -> tuple[float, float]:
        """Every size has the same mean slowdown, so the variances given the size add up."""

        def integrand(size: float, _: np.ndarray, allowed: float) -> Logs:
            value, error = self._plan(size).variation(allowed)
            return Logs(np.array([2 * np.log(value)]), np.array([2 * error]))

        logs, errors = self._mean(integrand, np.zeros(1), Accuracy(tolerance, -math.inf), 1.0)
        return math.exp(logs[0] / 2), float(errors[0]) / 2

    def atoms(self, upto: float) -> Atoms | None:
        if len(self._own.profile.atoms[0]):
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
        load, profile = self._load, self._whole.profile

        def integrand(size: float, some: np.ndarray, _: float) -> Logs:
            k, excess = places[some], profile.beyond(size)[1]
            logs = np.where(k > 1, (k - 1) * np.log(load * excess), 0)
            logs += math.log(self._slack) - k * load * (1 - profile.zeros) * size
            return Logs(logs, k * (profile.accuracy + 8 * ULP))

        if not len(places):
            return Logs.unknown(0)
        first = min(1, 8 / float(places[-1]))
        return self._mean(integrand, 0 * places, Accuracy(tolerance, -math.inf), first)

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

    def _mean(
        self,
        integrand: Integrand,
        limits: Floats,
        accuracy: Accuracy,
        first: float,
        ratios: Floats | None = None,
    ) -> Logs:
        """Over the positive sizes, for each point. `limits` is the integrand at a huge size.

        The cells with the largest errors are split. The sizes past the last cell count as its
        largest node does, and their error is how far that is from the limit. `ratios` are the
        points, if the integrand follows their rays.
        """
        profile, count = self._own.profile, len(limits)
        tolerance, step = accuracy.tolerance, self._step * (ratios is not None)
        orders = (16, 12) if tolerance < 1e-8 else (7, 5) if tolerance < 1e-5 else (4, 2)
        totals, spent = np.full(count, -np.inf), 0

        def part(low: float, high: float, some: np.ndarray) -> _CellShare:
            """The other points get NaN."""
            nonlocal spent
            rules = self._own.rules(np.array([low, high]), orders, orders[1])
            (sizes, log_masses), (rough_sizes, rough_masses) = (nodes for nodes, _ in rules)
            found = _CellShare(*np.full((4, count), np.nan))
            for column in found[:3]:
                column[some] = -np.inf
            if not len(sizes):
                return found

            def terms(nodes: Floats, masses: Floats) -> Logs:
                # A light node may err more, since the integrand is at most about 1.
                room = np.exp(totals[some].min() - masses - math.log(50)).clip(1, None)
                allowed = _VALUES_SHARE * tolerance * np.nan_to_num(room, nan=1)
                asked = zip(nodes.tolist(), allowed.clip(max=_LOOSEST).tolist(), strict=True)
                rows = [integrand(size, some, error) for size, error in asked]
                return Logs(*np.array(rows).transpose(1, 0, 2))

            fine = terms(sizes, log_masses)
            is_known = fine.error < np.inf
            weighed = np.where(is_known, fine.log, -np.inf) + log_masses[:, None]
            found.log[some] = logs = np.logaddexp.reduce(weighed)
            doubts = np.nan_to_num(fine.log_absolute_error(), nan=-np.inf, posinf=np.inf)
            found.value_error[some] = np.logaddexp.reduce(doubts + log_masses[:, None])
            found.outermost[some], spent = np.exp(fine.log[-1]), spent + len(sizes)
            if not np.array_equal(sizes, rough_sizes):
                checks, masses, inner = rough_sizes, rough_masses, len(rough_sizes)
                if is_cornered := self._corners.exist and len(sizes) > 1:
                    span = max(low, profile.bottom), high
                    outer, outer_masses = outer_checks(sizes, log_masses, *span, tolerance)
                    checks, masses = np.append(checks, outer), np.append(masses, outer_masses)
                rough = terms(checks, masses)
                others = np.logaddexp.reduce(rough.log[:inner] + rough_masses[:, None])
                top = np.fmax(logs, others)
                change = -np.expm1(-np.abs(logs - others)) + _TIES * step / float(sizes.mean())
                errors = np.where(top > -np.inf, top + np.log(change), -np.inf)
                if is_cornered:
                    misfits = log_misfit(sizes, fine, checks, rough) + masses[:, None]
                    errors = np.maximum(errors, np.logaddexp.reduce(misfits))
                found.rule_error[some], spent = errors, spent + len(checks)
            return found

        some = np.arange(count)
        low = 2.0 ** math.floor(math.log2(max(first, profile.bottom, _LEAST_SIZE) * 2))
        edges = [0.0, min(low, profile.top)]
        while edges[-1] < min(4 * max(profile.bottom, 1), profile.top):
            edges.append(min(edges[-1] * _END_RATIO, profile.top))
        cells, result = {}, Logs.unknown(count)
        for cell in pairwise(edges):
            cells[cell] = part(*cell, some)
            totals = np.logaddexp(totals, cells[cell].log)
        while True:
            ends = sorted(cells)
            table = _CellShare(
                *np.array([cells[cell] for cell in ends])[..., some].transpose(1, 0, 2)
            )
            end, log_rest = ends[-1][1], -math.inf
            if end < profile.top:
                log_rest = profile.log_moment_beyond(0, end)
            is_filled = ~np.isnan(table.outermost[:, 0])
            last = table.outermost[is_filled][-1] if is_filled.any() else np.full(len(some), 0.5)
            rest = log_rest + np.log(np.minimum(last, 1e300))
            beyond = np.fmax(log_rest + np.log(2 * np.abs(last - limits[some])), -np.inf)
            totals[some] = total = np.logaddexp(np.logaddexp.reduce(table.log), rest)
            scale = np.fmax(total, accuracy.floor)
            shares = np.nan_to_num(np.exp(np.vstack([table.rule_error, beyond]) - scale), nan=0)
            own = np.nan_to_num(np.exp(np.logaddexp.reduce(table.value_error) - scale), nan=0)
            result.log[some] = total - self._log_positive
            result.error[some] = shares.sum(axis=0) + own + profile.accuracy + 8 * ULP
            allowed = tolerance * (np.maximum(1, -total) if accuracy.logarithmic else 1)
            allowed = np.maximum(0.6 * allowed, 2 * own)
            if not (is_open := shares.sum(axis=0) > allowed).any() or spent > _MOST_SIZES:
                break
            needs, some, before = (shares / allowed)[:, is_open], some[is_open], spent
            worst = needs.max(axis=1)
            for k in np.flatnonzero(worst >= worst.max() / 4).tolist():
                ratio = 1.0 if ratios is None else float(ratios[some[needs[k].argmax()]])
                new = (
                    self._split(*ends[k], ratio) if k < len(ends) else _next_cell(end, profile.top)
                )
                if new and k < len(ends):
                    del cells[ends[k]]
                cells |= {cell: part(*cell, some) for cell in new}
            spent = max(spent, before + 5)
        vanishes = result.log < accuracy.floor - 1
        result.log[vanishes & (result.error < 0.1)] = accuracy.floor - 50
        return Logs(result.log, np.where(vanishes & (result.error < 0.1), 0.1, result.error))

    def _split(self, low: float, high: float, ratio: float) -> list[tuple[float, float]]:
        """In two, or none if the cell is too small."""
        own = self._own.profile
        middle = high / _END_RATIO if not low else 2 * low if high > 2 * low else (low + high) / 2
        if own.has_density:
            middle = self._corners.likeliest(ratio, max(low, own.bottom), high) or middle
        return [(low, middle), (middle, high)] if max(low, _LEAST_SIZE) < middle < high else []


def _next_cell(end: float, top: float) -> list[tuple[float, float]]:
    return [(end, min(end * _END_RATIO, top))] if end < _MOST_SIZE else []
