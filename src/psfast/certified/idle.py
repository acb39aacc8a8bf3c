"""Load 0: the job is alone, so its sojourn time is its size."""

from __future__ import annotations

from fractions import Fraction

from flint import acb, arb

from psfast.certified.base import BallModel, Measure, from_tail
from psfast.certified.precision import ball


class IdleKnownSize(BallModel):
    def value(self, measure: Measure, t: Fraction) -> arb:
        return from_tail(measure, arb(0))

    def decay_rate(self) -> arb:
        return arb.pos_inf()

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        return acb(ball(-real * self.exact_size), ball(-imag * self.exact_size)).exp()

    def moment(self, order: int) -> arb:
        return ball(self.exact_size) ** order

    def atom(self, multiple: int) -> arb:
        return arb(int(multiple == 1))


class IdleExponential(BallModel):
    def value(self, measure: Measure, t: Fraction) -> arb:
        return -ball(-t).expm1() if measure == "cdf" else ball(-t).exp()

    def decay_rate(self) -> arb:
        return arb(1)

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        return 1 / acb(ball(1 + real), ball(imag))

    def moment(self, order: int) -> arb:
        return arb.fac_ui(order)
