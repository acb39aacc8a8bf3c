"""The transform G = eps p^2/D, with p = s + r and D = s^2 (exp(p) - kappa(s))."""

from __future__ import annotations

import math
from bisect import bisect_left
from fractions import Fraction

from flint import acb, arb, arb_series, ctx

from psfast.certified.precision import ball, precision_in_nats, rational, working
from psfast.certified.roots import positive_root
from psfast.kept import cached_property


class Transform:
    """kappa(s) = sigma - c1/s - c0/s^2. Holds for the precision at which it was built."""

    def __init__(self, load: Fraction, arrivals: Fraction) -> None:
        self.exact_load, self.exact_arrivals = load, arrivals
        rho, r = rational(load), rational(arrivals)
        self.r, self.eps, self.sigma = arb(r), arb(1 - rho), arb(rho - r)
        self.c1, self.c0 = self.r * (2 * self.eps + self.r), self.eps * self.r * self.r

    def at(self, real: Fraction, imag: Fraction) -> acb:
        s, p = acb(ball(real), ball(imag)), acb(ball(real + self.exact_arrivals), ball(imag))
        if p.is_zero():
            return self.eps / (self.eps + s + s * s / 2)
        return self.eps * p * p / self.denominator(s)

    def at_real(self, s: arb) -> arb:
        """Unlike `at`, it stays tight where p may be 0."""
        level, first, _ = _exponential_moments(s + self.r)
        return self.eps / (self.eps + s + s * s * (level - first))

    def denominator(self, s: acb) -> acb:
        return s * (s * ((s + self.r).exp() - self.sigma) + self.c1) + self.c0

    def denominator_slope(self, s: acb) -> acb:
        return s * ((s + 2) * (s + self.r).exp() - 2 * self.sigma) + self.c1

    def largest_kappa(self, radius: arb) -> arb:
        """A bound on |kappa(s)| for |s| >= radius."""
        return self.sigma + (self.c1 + self.c0 / radius) / radius

    def series(self, terms: int) -> arb_series:
        """G at 0, from eps/G = eps + s + s^2 m(s), where p^2 m = exp(p) - 1 - p.

        With p l = exp(p) - 1, that is p m = l - 1. Both are solved from the last coefficient down,
        which is stable.
        """
        r, wanted = self.r, max(terms - 2, 1)
        last = self._terms_that_matter(wanted)
        source = r.exp() / arb.fac_ui(last)
        # It holds each coefficient of l and of m from the last on.
        level = moment = small = arb(0, source.upper())
        if last == wanted:
            level, moment = (
                r.hypgeom_1f1(last + 1, last + j + 1) / arb.fac_ui(last + j) for j in (1, 2)
            )
        falling = [small] * (wanted - last)
        for k in range(last, 0, -1):
            level, moment = source - r * level, level - r * moment
            source *= k
            falling.append(moment)
        with working(ctx.prec, series_terms=terms):
            return arb_series([self.eps, 1, *reversed(falling)], prec=terms).inv() * self.eps

    def _terms_that_matter(self, wanted: int) -> int:
        """Of m, whose coefficients fall as 1/k!. G's coefficients magnify them by the decay rate to
        a power, and by 1/eps. It is a forecast, and enters no bound.
        """
        growth = wanted * math.log(max(1, self.rough_decay_rate)) - float(self.eps.log())
        nats = precision_in_nats() + growth
        return bisect_left(range(wanted), nats, key=lambda k: math.lgamma(k + 1))

    @cached_property
    def rough_decay_rate(self) -> float:
        """Within about 30% of the decay rate. It guides choices and enters no bound."""
        spread = -float((self.r + self.sigma).log())
        rate = spread + math.log1p(spread / 2) * spread / (1 + spread)
        return min(rate, float(self.r - self.sigma.log())) if self.sigma > 0 else rate

    @cached_property
    def decay_rate(self) -> arb:
        def log_kernel_mass(gamma: arb) -> arb:
            excess = gamma - self.r
            level, first, _ = _exponential_moments(excess)
            return (self.sigma * excess.exp() + self.r * (2 * level - self.r * first)).log()

        return positive_root(log_kernel_mass, arb(max(self.rough_decay_rate, 1e-300)))

    @cached_property
    def coefficient(self) -> arb:
        """The real pole adds this times exp(-decay_rate t) to the tail."""
        excess = self.decay_rate - self.r
        growth, (_, first, second) = excess.exp(), _exponential_moments(excess)
        slope = self.sigma * growth + self.r * (2 * first - self.r * second)
        return self.eps * growth / (self.decay_rate * slope)


def _exponential_moments(z: arb) -> tuple[arb, arb, arb]:
    """The integrals of y^k exp(z y) over [0, 1], for k = 0, 1, 2."""
    # Near 0 the closed forms cancel.
    if not abs(z) > 2.0**-8:
        level, first, second = (z.hypgeom_1f1(k + 1, k + 2) / (k + 1) for k in range(3))
        return level, first, second
    growth = z.exp()
    level = (growth - 1) / z
    first = (growth - level) / z
    return level, first, (growth - 2 * first) / z
