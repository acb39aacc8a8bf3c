"""Far tail where the rightmost poles lie on the unit circle: their sum, and a bound on the rest."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import arb, ctx

from psfast.certified.mm1_size.plane import Plane, RealPole
from psfast.certified.precision import ball, precision_in_nats, unit_roundoff, widen
from psfast.certified.roots import root_between

# The first pole must lie within this angle, to be well right of all poles off the circle.
_WIDEST_DOMINANT_ANGLE = 1.2
# The circle is cut within this angle, as the proof of the remainder needs. That bound divides by
# the cosine of the cut, so a cut is not sought below this one.
_WIDEST_CUT, _LEAST_COSINE = 1.5, 0.1


class RealPoles:
    def __init__(self, plane: Plane) -> None:
        self._plane = plane
        self._poles: list[RealPole] = []

    @property
    def dominate(self) -> bool:
        """Whether the first pole lies well to the right of all poles off the circle."""
        return self._plane.phase(arb(_WIDEST_DOMINANT_ANGLE)) > arb.pi()

    def tail(self, t: Fraction, density: bool) -> arb | None:
        """The sf or pdf; None where the delay sum is the better route."""
        plane, time = self._plane, ball(t)
        if not time * plane.eps > plane.u:
            return None
        swing = plane.q * (2 * time - plane.u)
        # The remainder falls as exp(swing cos(cut)), times powers that this allows for.
        margin = precision_in_nats() + 8 * (2 + swing).log() + (time / plane.u).log()
        cosine = plane.dominant_pole.cosine - margin / swing
        if not cosine > _LEAST_COSINE:
            return None
        past = (plane.phase(cosine.acos()) / arb.pi()).mid()
        # More poles than this would cost more than the delay sum.
        if not past < 16 + ctx.prec // 8:
            return None
        # Stop halfway between two poles, where w = -1.
        count = max(1, math.ceil(float(past) - 0.5))
        last_phase = arb.pi() * (count + 0.5)
        has_room = plane.phase(arb(_WIDEST_CUT)) > last_phase
        angle = (self._angle(last_phase) if has_room else cosine.acos()).mid()
        inside = (plane.phase(angle) / arb.pi()).floor().unique_fmpz()
        if inside is None or not 0 < angle <= _WIDEST_CUT:
            return None
        while len(self._poles) < int(inside):
            self._poles.append(self._pole(len(self._poles) + 1))
        total = sum((pole.term(time, density) for pole in self._poles[: int(inside)]), arb(0))
        return widen(total, self._remainder(t, angle, density))

    def _angle(self, phase: arb) -> arb:
        """Where the phase, which rises on (0, pi/2), has this value."""
        plane = self._plane
        low, high = (unit_roundoff() / (plane.v + plane.skew)).mid(), arb(_WIDEST_CUT)
        if not plane.phase(low) < phase < plane.phase(high):
            return arb("nan")
        return root_between(lambda angle: plane.phase(angle) - phase, low, high)

    def _pole(self, index: int) -> RealPole:
        plane = self._plane
        if index == 1:
            return plane.dominant_pole
        angle = self._angle(arb.pi() * index)
        sine, cosine = angle.sin_cos()
        rate = plane.edge + 4 * plane.q * (angle / 2).sin() ** 2
        weight = 2 * plane.q * plane.eps * sine**2 * ((1 - plane.q * cosine) * plane.u).exp()
        weight /= plane.eps + plane.v * cosine * rate
        return RealPole(rate, weight if index % 2 else -weight, cosine)

    def _remainder(self, t: Fraction, angle: arb, density: bool) -> arb:
        """A bound on the integrals over the left arc and the chord between exp(±i angle)."""
        plane, time = self._plane, ball(t)
        sine, cosine = angle.sin_cos()
        far = 1 - plane.q * cosine
        at_ends = 2 * abs(plane.phase(angle).sin())
        steepest = 2 * plane.eps / far**2 + plane.v * (1 + 1 / cosine**2)
        distance = (at_ends / (2 * steepest)).min(sine)
        least_gap = (at_ends / 2).min(-(-plane.v * cosine * sine * distance).expm1())
        prefactor = 4 * plane.eps * plane.q / (cosine * far**2 * (cosine if density else far**2))
        growth = (plane.level(time) + plane.q * (2 * time - plane.u) * cosine).exp()
        return prefactor * growth * (math.floor(t / plane.size) + 1 / least_gap)
