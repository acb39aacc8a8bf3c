"""The general method as a plan: one law, one positive load, and one tagged size or none."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.laws.profile import Profile
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1 import jumps, moments
from psfast.solvers.mg1.delay_equation import DelayEquation
from psfast.solvers.mg1.discretisation import discretise
from psfast.solvers.mg1.few_phases import LEAST_TAIL, FewPhases, QuickTail
from psfast.solvers.mg1.named import invert_by_name
from psfast.solvers.mg1.poles import Pole, find_pole
from psfast.solvers.mg1.quantiles import find_quantiles
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.mg1.tails import AnyJob, GivenSize
from psfast.solvers.mg1.volterra import Equation
from psfast.solvers.plan import Accuracy, Atoms, Curve, Plan, Quantiles

# Roughly, for the Python objects of an empty plan.
_LEAST_BYTES = 20_000


class GeneralPlan(Plan):
    """`size` is 0 for any job, or for one of the class `tagged`."""

    def __init__(
        self, law: Law, load: float, slack: float, size: float, tagged: Law | None = None
    ) -> None:
        self._tagged = own = tagged or law
        self._law, self._load, self._slack, self._size = law, load, slack, size
        # A route that needs no march. What it misses goes on to the inversion.
        self._quick: DelayEquation | QuickTail | None = None
        if size:
            self._quick = DelayEquation.of(law, load, slack, size)
        elif law._chain is not None:
            key = "few phases", None if own is law else own
            if phases := law._kept(key, lambda: FewPhases.of(law, own)):
                self._quick = QuickTail(phases, load, slack)

    @cached_property
    def _tails(self) -> AnyJob | GivenSize:
        """Built late, since the quick route may answer without it."""
        law = self._law
        whole, own = discretise(law, law), discretise(law, self._tagged)
        equation = Equation(whole, self._load, self._slack, own)
        return GivenSize(equation, self._size) if self._size else AnyJob(equation)

    @property
    def _equation(self) -> Equation:
        return self._tails.equation

    @property
    def _profile(self) -> Profile:
        """Of the tagged job's size, unless that is given."""
        return self._law._profile if self._tagged is self._law else self._equation.tagged.profile

    @property
    def nbytes(self) -> int:
        parts = self._quick, vars(self).get("_tails")
        return _LEAST_BYTES + sum(part.nbytes for part in parts if part)

    def renew(self) -> None:
        if "_tails" in vars(self):
            self._equation.accounts.clear()

    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        tolerance, floor, logarithmic, method = accuracy
        request = TailRequest(curve != "cdf", tolerance, curve == "pdf", logarithmic, floor)
        if method == "auto":
            return self._solve(times, request)
        # A named method is measured against the default one.
        found = self._solve(times, request._replace(tolerance=max(tolerance / 4, 2e-11)))
        for k in np.flatnonzero((found.error > 0) & (found.log + 1 > floor) & (found.log < np.inf)):
            log = invert_by_name(self._tails, method, float(times[k]), request, float(found.log[k]))
            found.log[k], found.error[k] = log, found.error[k] + 1.2 * abs(log - found.log[k])
        return found

    def _solve(self, times: Floats, request: TailRequest) -> Logs:
        if self._quick is None:
            return self._tails.logs(times, request)
        found = self._quick.logs(times, request)
        if len(missed := np.flatnonzero(~request.is_met(found))):
            found.improve(missed, self._tails.logs(times[missed], request))
        return found

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        if not isinstance(self._quick, DelayEquation):
            return self._search(upper, p, tolerance)
        found = self._quick.quantiles(upper, p, tolerance)
        if (missed := found.errors > tolerance).any():
            for column, own in zip(found, self._search(upper, p[missed], tolerance), strict=True):
                column[missed] = own
        return found

    def _search(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        def tail(times: Floats, enough: float, log_target: float) -> Logs:
            # The deeper the quantile, the steeper the log of the tail in that of the time.
            aim = min(tolerance * min(max(-log_target / 6, 0.15), 0.7), 1.4 * enough)
            request = TailRequest(
                upper, aim, floor=log_target - 3, enough=enough, log_target=log_target
            )
            return self._solve(times, request)

        log_p = np.log(p)
        log_sf = log_p if upper else np.log1p(-p)
        if isinstance(self._quick, QuickTail) and p[0] >= LEAST_TAIL:
            guesses = -log_sf / self._slack * (self._tagged.mean / self._law.mean)
            return find_quantiles(tail, upper, log_p, 0.0, guesses, tolerance, lambda *_: [])
        tails, count = self._tails, len(p)
        found = Quantiles(
            np.full(count, tails.start), np.full(count, 2 * ULP), np.ones(count, bool)
        )
        at_start = tails.log_at_start(upper)
        if (later := log_p < at_start if upper else log_p > at_start).any():
            guesses, jumps_between = tails.guess_quantiles(log_sf[later]), tails.jumps_between
            found.times[later], found.errors[later], found.at_jump[later] = find_quantiles(
                tail, upper, log_p[later], tails.start, guesses, tolerance, jumps_between
            )
        return found

    def transform(self, s: Complexes, tolerance: float) -> tuple[Complexes, Floats]:
        continues = bool(self._size) or not self._profile.has_density
        return transform_where_finite(
            self,
            s,
            tolerance,
            continues,
            lambda s: moments.transform(self._equation, self._size, s, tolerance),
        )

    def log_moment(self, order: int, tolerance: float) -> tuple[float, float]:
        if self._size:
            return moments.size_moment(self._equation, self._size, order)
        return moments.any_job_moment(self._equation, order)

    def variation(self, tolerance: float) -> tuple[float, float]:
        if self._size:
            return moments.size_variation(self._equation, self._size)
        log, error = self.log_moment(2, tolerance)
        square = float(
            np.expm1(log + 2 * math.log(self._slack * self._law.mean / self._tagged.mean))
        )
        return float(np.sqrt(square)), error * (1 + 1 / abs(square or 1e-300)) / 2

    def decay_rate(self, tolerance: float) -> tuple[float, float]:
        if isinstance(self._tails, AnyJob) and self._profile.top == math.inf:
            return self._tails.busy_period.rate, self._tails.busy_period.rate_error
        pole = self._pole(tolerance)
        return pole.rate, pole.rate_error

    def log_coefficient(self, tolerance: float) -> tuple[float, float]:
        """For any job, the largest size must be an atom."""
        pole, profile = self._pole(tolerance), self._profile
        share = 1.0 if self._size else profile.beyond(profile.top * (1 - 1e-15))[0]
        return pole.log_coefficient + math.log(share), pole.coefficient_error

    def atoms(self, upto: float) -> Atoms | None:
        found = jumps.enumerate_atoms(self._equation, self._tails.inversion.target.sizes, upto)
        if found is None or self._size or not self._profile.zeros or upto < 0:
            return found
        first = 0.0, self._profile.zeros, 0.0
        return Atoms(*(np.append(*pair) for pair in zip(first, found, strict=True)))

    def _pole(self, tolerance: float) -> Pole:
        if isinstance(self._tails, GivenSize):
            return self._tails.pole(tolerance)
        return find_pole(self._equation, self._profile.top, tolerance / 1e3)


def transform_where_finite(
    plan: Plan,
    s: Complexes,
    tolerance: float,
    continues: bool,
    evaluate: Callable[[Complexes], tuple[Complexes, Floats]],
) -> tuple[Complexes, Floats]:
    """Only a finite sum over sizes `continues` past its first pole, off the real axis."""
    values, errors = np.full(len(s), np.nan, complex), np.zeros(len(s))
    tried = np.ones(len(s), bool)
    if (s.real < 0).any():
        rate, error = plan.decay_rate(tolerance)
        values[(s.real < -rate * (1 + 2 * error)) & (s.imag == 0)] = np.inf
        unknown = ~(s.real > -rate * (1 - 2 * error)) & (s.real < 0)
        errors[unknown & np.isnan(values)] = np.inf
        tried = ~unknown | (continues & (s.imag != 0))
    values[tried], errors[tried] = evaluate(s[tried])
    return values, errors
