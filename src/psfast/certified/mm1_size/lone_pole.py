"""Far tail of a small job: the dominant pole, plus the delay terms still to come on a circle."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, arb

from psfast.certified.circle import Arc, Rim, circle_mean, nodes_needed, winding
from psfast.certified.mm1_size.plane import Plane
from psfast.certified.precision import MAX_NODES, ball, unit_roundoff, widen
from psfast.kept import cached_property

# Fewer delay terms are summed as they are, which is cheaper than to prove the winding numbers.
_FEWEST_TERMS = 24
# The rims lie these shares of the way from the second pole to the dominant one, in log |z|.
_RIM_SHARES = 0.15, 0.85


class LonePole:
    def __init__(self, plane: Plane) -> None:
        self._plane = plane

    def tail(self, t: Fraction, density: bool) -> arb | None:
        """The sf or pdf; None where the delay sum is the better route."""
        plane, time = self._plane, ball(t)
        count = math.floor(t / plane.size)
        if count < _FEWEST_TERMS or self._annulus is None:
            return None
        inner, outer = (self._rim(radius, arcs, t, density) for radius, arcs in self._annulus)
        leading = plane.dominant_pole.term(time, density)
        tolerance = abs(leading) * unit_roundoff()
        for rim in (inner, outer):
            if rim.bound < tolerance:
                return widen(leading, rim.bound)

        def integrand(z: acb) -> acb:
            log_w = plane.log_w(z)
            growth = (plane.exponent(z, time) + count * log_w).exp()
            return plane.prefactor(z, density) * growth / log_w.expm1()

        radius = (inner.radius * outer.radius).sqrt().mid()
        nodes = nodes_needed(radius, inner, tolerance).max(nodes_needed(radius, outer, tolerance))
        if not nodes < MAX_NODES:
            return None
        mean = circle_mean(integrand, radius, (inner, outer), int(float(nodes)) + 2)
        return leading + (mean if density else -mean)

    @cached_property
    def _annulus(self) -> list[tuple[arb, list[Arc]]] | None:
        """Two circles that each provably have the dominant pole, and no other, outside them."""
        plane = self._plane
        cosine = plane.dominant_pole.cosine.min(arb(-1))
        dominant = 1 / (-cosine + (cosine * cosine - 1).nonnegative_part().sqrt())
        second = abs(self._second_pole())
        circles = []
        for share in _RIM_SHARES:
            radius = (second * (dominant / second) ** share).mid()
            # The ellipse of this radius reaches to cosines of -(radius + 1/radius)/2.
            if not (0 < radius < 1 and -(radius + 1 / radius) / 2 < plane.dominant_pole.cosine):
                return None
            turns = winding(self._one_minus_w, radius)
            if turns is None or turns[0] != -1:
                return None
            circles.append((radius, turns[1]))
        return circles

    def _one_minus_w(self, z: acb) -> acb:
        plane = self._plane
        return 1 - plane.ratio(z) ** 2 * (plane.v * (z - 1 / z)).exp()

    def _second_pole(self) -> acb:
        """Roughly where the first complex pole lies, by iterating w = 1. It only places circles."""
        plane, z = self._plane, acb(0, -0.5)
        for _ in range(12):
            half = (plane.ratio(z).log() + acb(0, arb.pi())) / plane.v
            z = (1 / (half * (1 + (1 + 1 / (half * half)).sqrt()))).mid()
        return z

    def _rim(self, radius: arb, arcs: list[Arc], t: Fraction, density: bool) -> Rim:
        plane, q = self._plane, self._plane.q
        count = math.floor(t / plane.size)
        before, after = t - (count + 1) * plane.size, t + count * plane.size
        swing = q * (ball(before) / radius + ball(after) * radius)
        largest = arb(0)
        for cosine, least in arcs:
            # |b|^2 falls as the cosine rises.
            squared_far = 1 + q * radius * (q * radius - 2 * cosine.lower())
            if q + radius < 0.5:
                # Here |b|^2 may be as small as the load, and 1 less a number would lose it.
                squared_near = (q - radius) ** 2 + 2 * q * radius * (1 - cosine.lower())
                log_ratio = (squared_near / squared_far).log()
            else:
                log_ratio = (-plane.eps * (1 - radius * radius) / squared_far).log1p()
            exponent = plane.level(ball(t)) + count * log_ratio + (swing * cosine).upper()
            largest = largest.max((exponent.exp() / least).abs_upper())
        return Rim(radius, largest * plane.prefactor_bound(radius, density))
