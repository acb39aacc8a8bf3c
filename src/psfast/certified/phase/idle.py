"""Load 0, any job: the sojourn time is the phase-type size itself."""

from __future__ import annotations

from fractions import Fraction

from flint import acb, arb, ctx

from psfast.certified.base import Measure, from_tail
from psfast.certified.budget import products
from psfast.certified.phase.model import PhaseModel
from psfast.certified.phase.spectrum import Spectrum, sum_terms
from psfast.certified.precision import ball, working


class IdlePhase(PhaseModel):
    def value(self, measure: Measure, t: Fraction) -> arb:
        system = self.system
        if not t:
            start = (system.initial * system.exits)[0, 0]
            return from_tail(measure, arb(start if measure == "pdf" else 1))
        with working(ctx.prec + self.spare + int(t).bit_length()):
            task = f"the size's own law, to {ctx.prec} bits"
            system.budget.charge(products(20 * system.phases**2, ctx.prec), task)
            terms = Spectrum(system).inverse(system.density if measure == "pdf" else system.tail)
            return from_tail(measure, sum_terms(terms, ball(t)))

    def decay_rate(self) -> arb:
        return Spectrum(self.system).size_rate

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        s = acb(ball(real), ball(imag))
        system = self.system
        return system.balls(system.density)(s) / system.balls(system.denominator)(s)
