"""The transform in the variable z, where s = q (z + 1/z) - 1 - rho and q = sqrt(rho)."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb

from psfast.certified.precision import ball
from psfast.certified.roots import positive_root
from psfast.kept import cached_property

# Nearer to 0 than this, the closed forms of T cancel, and its series is taken.
_NEAR_ZERO = 2.0**-10


class RealPole(NamedTuple):
    """A real pole at s = -rate, which adds weight exp(-rate t) to the density."""

    rate: arb
    weight: arb
    cosine: arb

    def term(self, time: arb, density: bool) -> arb:
        return self.weight * (-self.rate * time).exp() / (1 if density else self.rate)


class Plane:
    """The n-th delay term is prefactor(z) exp(exponent(z)) w(z)^n.

    The symbols are those of docs/certified.md, where `skew` is K, `edge` is A and `ratio` is b.
    """

    def __init__(self, load: Fraction, size: Fraction) -> None:
        self.size = size
        self.rho, self.eps, self.u = ball(load), ball(1 - load), ball(size)
        self.q = self.rho.sqrt()
        self.v = self.q * self.u
        self.skew = (1 + self.q) ** 2 / self.eps
        self.edge = (self.eps / (1 + self.q)) ** 2

    def prefactor(self, z: acb, density: bool) -> acb:
        far = 1 - self.q * z
        shared = self.eps * self.q * ((1 - z * z) / far) ** 2
        return shared / z if density else shared / ((self.q - z) * far)

    def prefactor_bound(self, radius: arb, density: bool) -> arb:
        """At least |prefactor| on a circle of radius below 1/q."""
        far = 1 - self.q * radius
        shared = self.eps * self.q * ((1 + radius * radius) / far) ** 2
        return shared / radius if density else shared / (abs(self.q - radius) * far)

    def level(self, time: arb) -> arb:
        """The part of the exponent that does not depend on z."""
        return self.u - (1 + self.rho) * time

    def exponent(self, z: acb, time: arb) -> acb:
        return self.level(time) + self.q * ((time - self.u) / z + time * z)

    def ratio(self, z: acb) -> acb:
        """b = (q - z)/(1 - q z), written with one z so that wide balls stay narrow."""
        return self.q - self.eps / (1 / z - self.q)

    def log_w(self, z: acb) -> acb:
        return 2 * self.ratio(z).log() - self.v * (1 / z - z)

    def phase(self, angle: arb) -> arb:
        """On the unit circle w = 1 where this is a multiple of pi."""
        return self.v * angle.sin() + 2 * (self.skew * (angle / 2).tan()).atan()

    @cached_property
    def dominant_pole(self) -> RealPole:
        """At rate = edge + 4q/Y, where Y T((Y - 1)/K^2) = v K: regular at the critical size."""
        target, square = self.v * self.skew, self.skew**2
        y = positive_root(lambda y: y * _arctan_ratio((y - 1) / square) - target, target)
        x = (y - 1) / square
        rate, cosine = self.edge + 4 * self.q / y, 1 - 2 / y
        if x < -0.5:
            # At a low load 1/(1 + x) is huge, and the other form would cancel.
            slope = (y / (1 + x) + _arctan_ratio(x) * (y - 2)) / (y - 1)
        else:
            slope = 1 / (1 + x) + _arctan_ratio(x) + _arctan_ratio_slope(x) / square
        growth = ((1 - self.q * cosine) * self.u).exp()
        weight = 8 * self.q * self.eps * self.skew * growth / (y * y * rate * slope)
        return RealPole(rate, weight, cosine)


def _arctan_ratio(x: arb) -> arb:
    """T(x) = atan(sqrt x)/sqrt x, for x > -1."""
    if not abs(x) > _NEAR_ZERO:
        return (-x).hypgeom_2f1(0.5, 1, 1.5)
    root = abs(x).sqrt()
    return (root.atan() if x > 0 else root.atanh()) / root


def _arctan_ratio_slope(x: arb) -> arb:
    """2 T'(x)."""
    if not abs(x) > _NEAR_ZERO:
        return -2 * (-x).hypgeom_2f1(1.5, 2, 2.5) / 3
    return (1 / (1 + x) - _arctan_ratio(x)) / x
