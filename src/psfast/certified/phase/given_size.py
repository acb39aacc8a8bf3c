"""M/PH/1-PS given the job's size, mean size 1."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, acb_mat, arb, ctx

from psfast.certified.base import Measure
from psfast.certified.budget import Budget, products
from psfast.certified.inverted import ContourRule, ErrorBudget, Inverted, refine
from psfast.certified.phase.decay import first_zero
from psfast.certified.phase.delay_sum import DelaySum
from psfast.certified.phase.model import PhaseModel
from psfast.certified.phase.spectrum import Spectrum, sum_terms
from psfast.certified.precision import ball, working
from psfast.errors import CertificationError
from psfast.kept import cached_property

# The part of the budget that a forecast of the far tail may spend on the decay rate.
_FORECAST_SHARE = 0.02


class GivenSize(PhaseModel, Inverted):
    def rule(self, latest: Fraction, measure: Measure, goal: ErrorBudget) -> ContourRule:
        return DelaySum(self.system, self.exact_size, latest, measure, goal)

    def depth(self, measure: Measure, t: Fraction) -> arb:
        """Chernoff's bound for a large job, with the true decay rate far out.

        The numbers are margins, since a forecast that is too low costs a second pass.
        """
        time, size, rho = ball(t), ball(self.exact_size), self.rho
        depth = arb(0)
        for q, s in self._tilts:
            if measure == "pdf" or (q > 0) == (measure == "cdf"):
                depth = depth.max(1.05 * (q * size - s * time))
        if measure == "cdf":
            return depth - self.eps.log() + 3
        is_far = t * (1 - self.exact_load) > 4 * self.exact_size
        if is_far and self._extra_rate.is_finite():
            depth += self._extra_rate * time
        else:
            # Each further multiple of the size needs one more job to be there.
            depth -= (time / size - 1) * rho.log()
        return depth + 5 - rho.log() - (2 * self.eps.log() if measure == "pdf" else 0)

    def decay_rate(self) -> arb:
        return self._decay_rate

    def atom(self, multiple: int) -> arb:
        with working(ctx.prec + self.spare):
            rho, size = ball(self.exact_load), ball(self.exact_size)
            staying = rho * sum_terms(
                Spectrum(self.system).inverse(self.system.residual_tail), size
            )
            return self.eps * staying ** (multiple - 1) * (-multiple * rho * size).exp()

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        """By the matrix exponential, since an exact s may make roots coincide."""
        system = self.system
        with working(ctx.prec + self.spare):
            s, size = acb(ball(real), ball(imag)), ball(self.exact_size)
            squarings = ((abs(s) + system.fastest) * size + 1).log() / math.log(2)
        with working(ctx.prec + self.spare + 2 * int(float(squarings))):
            system.budget.charge(
                products((squarings + 2 * ctx.prec**0.5) * system.phases**3 / 8, ctx.prec),
                f"the exponential of a matrix of {system.phases} phases, to {ctx.prec} bits",
            )
            s, size = acb(ball(real), ball(imag)), ball(self.exact_size)
            matrix = acb_mat([[acb(entry) for entry in row] for row in system.equation()])
            matrix[0, 0] += s
            start = [1 - s * (mean / (1 - system.load)) for mean in system.remaining.entries()]
            end = (matrix * size).exp() * acb_mat([[entry] for entry in (acb(1), *start)])
            return 1 / end[0, 0]

    @cached_property
    def _decay_rate(self) -> arb:
        return refine(lambda goal: self._first_zero(goal, self.system.budget), 0, self.spare)

    def _first_zero(self, goal: ErrorBudget, budget: Budget) -> arb:
        with working(self.rough.bits):
            # A little above the rate of a very large job, or of a small one.
            start = (1.3 * self.rough.busy_rate).max(2.3 * self.eps / ball(self.exact_size))
            return first_zero(self.system, self.exact_size, start, goal, budget)

    @cached_property
    def _extra_rate(self) -> arb:
        """About how far the decay rate is above that of a very large job; NaN if dear."""
        budget = Budget(self.system.budget.effort * _FORECAST_SHARE)
        try:
            rate = self._first_zero(ErrorBudget(10, self.spare), budget)
        except CertificationError:
            return arb("nan")
        return (rate - self.rough.busy_rate).mid()

    @cached_property
    def _tilts(self) -> list[tuple[arb, arb]]:
        """Real q either side of 0, with phi(q)."""
        tilt = self.rough.tilt.mid()
        points = [-tilt * 0.75**k for k in range(24)] + [tilt * 1.5**k for k in range(-16, 48)]
        return [(q, self.rough.phi(acb(q)).real) for q in points]
