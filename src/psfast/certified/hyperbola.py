"""A contour for a transform that is bounded outside a sector round the negative axis."""

from __future__ import annotations

from typing import NamedTuple

from flint import acb, arb

# The rule's error is bounded on two other hyperbolas. The steeper stays within this share of the
# sector's angle, and below this angle, past which it comes too near 0. The other is nearly upright.
_SECTOR_USED, _STEEPEST, _UPRIGHT_SHARE = 0.99, 1.3, 1 / 32


class Sector(NamedTuple):
    """|F(s)| <= bound / Re(s exp(i angle)) for each |angle| <= pi/parts that makes it positive."""

    parts: int
    bound: arb


class Hyperbola:
    """s = mu (1 + sin(iv - angle)), round the sector. The nodes do not grow with the time.

    It inverts F, or F/s unless `density`, at the `times` and between them. Half of the nodes are
    listed: the result is the real part of the sum of weight * exp(st) * F(s), give or take `error`.
    The error is aimed at exp(-`nats`). mu is `scale` times `nats` over the latest time, and the
    angle is the share `lean` of the steepest that the sector allows.
    """

    def __init__(
        self,
        sector: Sector,
        density: bool,
        times: tuple[arb, arb],
        nats: float,
        scale: float,
        lean: float,
    ) -> None:
        self._sector, self._density = sector, density
        steepest = (_SECTOR_USED * arb.pi() / sector.parts).min(arb(_STEEPEST)).mid()
        self._edges = (steepest * _UPRIGHT_SHARE).mid(), steepest
        self._angle, self._mu = (steepest * lean).mid(), (scale * nats / times[1]).mid()
        frequency = arb(1)
        for edge in self._edges:
            for t in times:
                needed = (self._mass(edge, t).log() + nats + 1) / abs(edge - self._angle)
                frequency = frequency.max(needed)
        self._step = (2 * arb.pi() / frequency).mid()
        exponent = self._mu * times[0]
        fall = (nats + 2 + exponent + (self._height(self._angle) / times[0]).log()).max(arb(2))
        end = (fall / (exponent * self._angle.sin())).max(arb(2)).acosh()
        self.count = (end / self._step + 1).mid().ceil().mid()
        self.reach = self._mu * (1 - self._angle.sin())

    def node(self, index: int) -> tuple[acb, acb]:
        sine, cosine = acb(-self._angle, (index + 0.5) * self._step).sin_cos()
        return self._mu * (1 + sine), self._mu * cosine * self._step / arb.pi()

    def error(self, t: arb) -> arb:
        last, rate = (self.count - 0.5) * self._step, self._mu * t * self._angle.sin()
        if not rate * last.cosh() > 1:
            return arb("nan")
        error = (self._mu * t - rate * last.cosh()).exp() / (rate * last.tanh())
        error *= self._mu * self._height(self._angle) / arb.pi()
        for edge in self._edges:
            gap = abs(edge - self._angle)
            error += self._mass(edge, t) / (2 * arb.pi() * gap / self._step).expm1()
        return error

    def _height(self, angle: arb) -> arb:
        """A bound on |F|, or |F/s|, along the hyperbola of this angle."""
        distance = self._mu * (1 - angle.sin()) * angle.cos()
        bound = self._sector.bound / distance
        return bound if self._density else bound / distance

    def _mass(self, angle: arb, t: arb) -> arb:
        """A bound on the integral of the modulus along it. K1(z) <= exp(-z) (1 + 1/z)."""
        rate = self._mu * t * angle.sin()
        bessel = (-rate).exp() * (1 + 1 / rate)
        return self._height(angle) * self._mu * (self._mu * t).exp() * bessel / arb.pi()
