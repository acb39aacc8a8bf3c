"""M/M/1-PS given the job's size, mean size 1."""

from __future__ import annotations

from fractions import Fraction

from flint import acb, arb, arb_series

from psfast.certified.base import BallModel, Measure, from_tail, moment_from_series
from psfast.certified.mm1_size.delay_sum import by_delay_sum
from psfast.certified.mm1_size.lone_pole import LonePole
from psfast.certified.mm1_size.plane import Plane
from psfast.certified.mm1_size.real_poles import RealPoles
from psfast.certified.precision import ball
from psfast.kept import cached_property


class MM1Size(BallModel):
    def __init__(self, load: Fraction, size: Fraction) -> None:
        super().__init__(load, size)
        self._plane = Plane(load, size)

    @cached_property
    def _far_route(self) -> RealPoles | LonePole:
        poles = RealPoles(self._plane)
        return poles if poles.dominate else LonePole(self._plane)

    def value(self, measure: Measure, t: Fraction) -> arb:
        tail = self._far_route.tail(t, measure == "pdf")
        return by_delay_sum(self._plane, measure, t) if tail is None else from_tail(measure, tail)

    def decay_rate(self) -> arb:
        return self._plane.dominant_pole.rate

    def atom(self, multiple: int) -> arb:
        exponent = -(multiple * self.exact_load + multiple - 1) * self.exact_size
        return self.eps * self.rho ** (multiple - 1) * ball(exponent).exp()

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        # The denominator is even in the root, so either branch serves.
        load, half = self.exact_load, ball(self.exact_size / 2)
        shifted = real + 1 + load
        root = acb(ball(shifted**2 - imag**2 - 4 * load), ball(2 * shifted * imag)).sqrt()
        p = acb(ball(shifted), ball(imag))
        odd = ((1 + self.rho) * p - 4 * self.rho) * half * (acb(0, half) * root).sinc()
        return self.eps * (half * (2 - p)).exp() / (odd + self.eps * (half * root).cosh())

    def moment(self, order: int) -> arb:
        rho, eps, half = self.rho, self.eps, ball(self.exact_size / 2)
        s = arb_series([0, 1], prec=order + 1)
        root = (s * s + 2 * (1 + rho) * s + eps * eps).sqrt()
        odd = ((1 + rho) * s + eps * eps) / root
        denominator = odd + eps - (odd - eps) * (-2 * half * root).exp()
        return moment_from_series(2 * eps * (half * (eps - s - root)).exp() / denominator, order)
