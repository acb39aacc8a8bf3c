"""Regions of the u plane in which b(u)/a(s, u) is bounded: wedges, and discs about 0."""

from __future__ import annotations

import math
from functools import reduce
from operator import mul
from typing import NamedTuple

from flint import acb, arb

from psfast.certified.phase.disc import Disc, total_rate
from psfast.certified.phase.spectrum import Mode, Spectrum
from psfast.certified.phase.system import System

# A wedge stops short of the angle at which its bound no longer decays.
_WIDTH_USED = 0.99
# A disc about 0 is widened by at most this many doublings.
_MOST_DOUBLINGS = 6


class TaylorDisc(NamedTuple):
    """For |u| <= radius, |b/a| <= bound."""

    radius: arb
    bound: arb


class Wedge(NamedTuple):
    """Within `width` of arg u = `angle`, |b/a| <= bound exp(-decay |u|).

    `decay` is `middle` on the ray itself, and at least `edge` everywhere. On the ray,
    |1/a| <= crowd exp(-fall |u|).
    """

    angle: arb
    width: arb
    bound: arb
    middle: arb
    edge: arb
    crowd: arb
    fall: arb


def disc_wedge(disc: Disc, load: arb, s: acb) -> Wedge | None:
    shifted = s + disc.rate
    if not abs(shifted) > disc.radius:
        return None
    width = (_WIDTH_USED * (disc.radius / abs(shifted)).acos()).mid()
    angle = -shifted.mid().arg().mid()
    wedge = _wedge(shifted, disc.radius, angle, width, disc.bound)
    fall = ((s + load) * acb(0, angle).exp()).real - disc.arrivals
    return wedge and wedge._replace(crowd=disc.crowd, fall=fall)


def sector_wedge(system: System, s: acb) -> Wedge | None:
    opening, turn = arb.pi() / system.longest_cycle, s.mid().arg()
    low, high = (-opening).max(-arb.pi() / 2 - turn), opening.min(arb.pi() / 2 - turn)
    angle, width = ((low + high) / 2).mid(), (_WIDTH_USED * (high - low) / 2).mid()
    if not abs(angle) + width < opening:
        return None
    return _wedge(s, arb(0), angle, width, arb(system.squared_density_bound).sqrt())


def _wedge(shifted: acb, rate: arb, angle: arb, width: arb, bound: arb) -> Wedge | None:
    left, middle, right = (
        (shifted * acb(0, angle + side * width).exp()).real - rate for side in (-1, 0, 1)
    )
    edge = left.min(right)
    is_open = edge > 0 and width > 0
    return Wedge(angle, width, bound, middle, edge, arb(1), arb(0)) if is_open else None


def first_disc(system: System, s: acb) -> TaylorDisc:
    """The disc that needs no modes; see "The integral over u" in docs/certified.md."""
    rate = total_rate(system)
    return TaylorDisc(((1 - system.load) / (3 * abs(s))).min(1 / (2 * rate)).lower(), 6 * rate)


class Dominance:
    """Bounds from a's own modes, where the one that grows fastest on a ray outweighs the rest."""

    def __init__(self, modes: list[Mode], spectrum: Spectrum, angle: arb) -> None:
        turn = acb(0, angle).exp()
        own, *others = sorted(modes, key=lambda mode: -(mode.rate * turn).real.mid())
        self._own, self._angle, self._size = own, angle, abs(own.weight)
        self._shares = [abs(mode.weight) / self._size for mode in others]
        self._leads = [own.rate - mode.rate for mode in others]
        self._decays = [own.rate - term.rate for term in spectrum.density]
        self._heights = spectrum.heights
        self._margin = 1 - sum(self._shares, arb(0))

    def wedge(self) -> Wedge | None:
        """The widest in which no other mode gains, and b/a decays. It holds the ray."""
        if not self._margin > 0:
            return None
        back = acb(0, self._angle).exp()
        turns = [float((rate * back).mid().arg()) for rate in self._leads + self._decays]
        angle = (self._angle - (max(turns) + min(turns)) / 2).mid()
        width = arb(_WIDTH_USED * (math.pi - max(turns) + min(turns)) / 2)
        left, ray, right = (acb(0, angle + side * width).exp() for side in (-1, 0, 1))
        is_leading = all((lead * side).real > 0 for lead in self._leads for side in (left, right))
        edge = _least_real(self._decays, left).min(_least_real(self._decays, right)) / 2
        if not (is_leading and edge > 0 and abs(angle - self._angle) < width):
            return None
        # Half of the decay on the edges pays for b's polynomials: r^k exp(-edge r) has a maximum.
        peaks = (
            height * (k / (edge * arb.const_e())) ** k
            for heights in self._heights
            for k, height in enumerate(heights.coeffs())
        )
        crowd = 1 / (self._size * self._margin)
        bound, middle = crowd * sum(peaks, arb(0)), _least_real(self._decays, ray) - edge
        return Wedge(angle, width, bound, middle, edge, crowd, (self._own.rate * ray).real)

    def widen(self, disc: TaylorDisc) -> TaylorDisc:
        """Doubles the radius while the other modes use at most half of their margin."""
        radius, margin = disc.radius, None
        growths = [(abs(lead) * radius).exp() for lead in self._leads]
        for _ in range(_MOST_DOUBLINGS):
            growths = [growth * growth for growth in growths]
            left = 1 - sum(map(mul, self._shares, growths), arb(0))
            if not 2 * left > self._margin > 0:
                break
            radius, margin = 2 * radius, left
        if margin is None:
            return disc
        terms = zip(self._heights, self._decays, strict=True)
        largest = sum((h(radius) * (abs(d) * radius).exp() for h, d in terms), arb(0))
        return TaylorDisc(radius, largest / (self._size * margin))


def _least_real(rates: list[acb], turn: acb) -> arb:
    return reduce(arb.min, ((rate * turn).real for rate in rates))
