"""Any job: contours for the inversion integral, each with a bound on its midpoint rule.

Half of the nodes are listed. The cdf or pdf is the real part of the sum of
weight * exp(st) * F(s), over s for the cdf, give or take `error`.
"""

from __future__ import annotations

from typing import Protocol

from flint import acb, arb

from psfast.certified.circle import Rim, aliasing
from psfast.certified.phase.pencil import Pencil, balance
from psfast.certified.phase.ray import total_rate
from psfast.certified.phase.system import System


class Contour(Protocol):
    """`count` is a whole number, which may be too large to use; `reach` the greatest Re s."""

    count: arb
    reach: arb

    def node(self, index: int) -> tuple[acb, acb]:
        """s and its weight."""

    def error(self, t: arb) -> arb: ...


class Circle:
    """Round the disc |s + L| <= L. The nodes grow as the square root of L t."""

    def __init__(
        self, system: System, density: bool, latest: arb, nats: float, scale: float
    ) -> None:
        self._pencil = Pencil(total_rate(system), scale * nats / latest)
        self._density = density
        self._radius, pairs = balance(self._rims(latest), nats)
        self.count, self.reach = pairs.ceil().mid(), self._pencil.reach(self._radius)

    def node(self, index: int) -> tuple[acb, acb]:
        s, step = self._pencil.node(self._radius, index, int(float(self.count)))
        return s, step / self.count

    def error(self, t: arb) -> arb:
        return aliasing(self._radius, self._rims(t), 2 * int(float(self.count)))

    def _rims(self, t: arb) -> tuple[Rim, Rim]:
        pencil = self._pencil

        def rim(radius: arb) -> Rim:
            reach = pencil.reach(radius)
            bound = pencil.rate / reach * (reach * t).exp() * pencil.stretch(radius)
            return Rim(radius, bound if self._density else bound / reach)

        return rim(pencil.inner), rim(pencil.outer)


class Hyperbola:
    """s = mu (1 + sin(iv - angle)), round the sector. The nodes do not grow with L t."""

    def __init__(
        self,
        system: System,
        density: bool,
        times: tuple[arb, arb],
        nats: float,
        scale: float,
        lean: float,
    ) -> None:
        self._system, self._density = system, density
        steepest = (0.99 * arb.pi() / system.longest_cycle).min(arb(1.3)).mid()
        self._edges = (steepest / 32).mid(), steepest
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
        bound = arb(self._system.squared_density_bound).sqrt() / distance
        return bound if self._density else bound / distance

    def _mass(self, angle: arb, t: arb) -> arb:
        """A bound on the integral of the modulus along it. K1(z) <= exp(-z) (1 + 1/z)."""
        rate = self._mu * t * angle.sin()
        bessel = (-rate).exp() * (1 + 1 / rate)
        return self._height(angle) * self._mu * (self._mu * t).exp() * bessel / arb.pi()
