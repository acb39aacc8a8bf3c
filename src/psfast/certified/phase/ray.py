"""Any job: the transform at one s, as the integral of b(u)/a(s, u) along a ray in u."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from flint import acb, acb_poly, acb_series, arb, arb_poly, ctx

from psfast.certified.budget import products
from psfast.certified.phase.inverted import whole
from psfast.certified.phase.spectrum import Mode, Spectrum, modes_seconds
from psfast.certified.phase.system import System
from psfast.certified.precision import widen_complex, working

# The first node lies this many times nearer to 0 than the edge of the Taylor disc.
_SHRINK = 16


class Wedge(NamedTuple):
    """Within `width` of arg u = `angle`, |b/a| <= bound exp(-decay |u|).

    `decay` is `middle` on the ray itself, and at least `edge` everywhere.
    """

    angle: arb
    width: arb
    bound: arb
    middle: arb
    edge: arb


def total_rate(system: System) -> arb:
    """At least the rate of all events, in any state of the queue."""
    return arb(system.fastest + system.load).upper()


def disc_wedge(system: System, s: acb) -> Wedge | None:
    rate = total_rate(system)
    shifted = s + rate
    if not abs(shifted) > rate:
        return None
    width = (0.95 * (rate / abs(shifted)).acos()).mid()
    return _wedge(shifted, rate, -shifted.mid().arg().mid(), width, rate)


def sector_wedge(system: System, s: acb) -> Wedge | None:
    opening, turn = arb.pi() / system.longest_cycle, s.mid().arg()
    low, high = (-opening).max(-arb.pi() / 2 - turn), opening.min(arb.pi() / 2 - turn)
    angle, width = ((low + high) / 2).mid(), (0.475 * (high - low)).mid()
    if not abs(angle) + width < opening:
        return None
    return _wedge(s, arb(0), angle, width, arb(system.squared_density_bound).sqrt())


def _wedge(shifted: acb, rate: arb, angle: arb, width: arb, bound: arb) -> Wedge | None:
    left, middle, right = (
        (shifted * acb(0, angle + side * width).exp()).real - rate for side in (-1, 0, 1)
    )
    edge = left.min(right)
    return Wedge(angle, width, bound, middle, edge) if edge > 0 and width > 0 else None


class Ray:
    """The trapezoid rule in log u, aimed at an absolute error of exp(-nats)."""

    def __init__(self, spectrum: Spectrum, s: acb, nats: arb) -> None:
        self._spectrum, self._s, system = spectrum, s, spectrum.system
        wedges = filter(None, (disc_wedge(system, s), sector_wedge(system, s)))
        self._wedge = wedge = max(wedges, key=lambda wedge: wedge.width, default=None)
        self._per_octave = self.octaves = self._terms = arb(0)
        if wedge is None or (wedge.bound / wedge.middle).log() + nats < 0:
            return
        rate = total_rate(system)
        disc = ((1 - system.load) / (3 * abs(s))).min(1 / (2 * rate))
        self._start = (disc / _SHRINK).lower()
        aliased = (8 * wedge.bound / wedge.edge).log() + nats
        self._per_octave = (aliased * math.log(2) / (2 * arb.pi() * wedge.width)).max(arb(1))
        end = ((4 * wedge.bound / wedge.middle).log() + nats).max(arb(2)) / wedge.middle
        self.octaves = ((end / self._start).log() / math.log(2) + 1 / self._per_octave).max(arb(1))
        while self.octaves > 2 and self._rest(wedge, end / 2) < (-nats).exp() / 4:
            self.octaves, end = self.octaves - 1, end / 2
        self._terms = (((32 * rate * self._start).log() + nats) / math.log(_SHRINK)).max(arb(2))

    def seconds(self, bits: arb) -> arb:
        if not self.octaves > 0:
            return products(100, bits)
        system = self._spectrum.system
        roots = system.denominator.degree() + 1
        count = (self._per_octave + 0.5) * (self.octaves * (5 + 3.5 * roots) + 20 * roots)
        count += 150 + self._terms * (20 + 2 * roots)
        return modes_seconds(system, bits) + products(count, bits)

    def integral(self) -> acb:
        wedge, spectrum = self._wedge, self._spectrum
        if wedge is None:
            return acb(arb("nan"))
        if not self.octaves > 0:
            return widen_complex(acb(0), wedge.bound / wedge.middle)
        modes, per_octave = spectrum.modes(self._s), whole(self._per_octave)
        if not all(mode.weight.is_finite() for mode in modes):
            return acb(arb("nan"))
        step, first = arb(2).log() / per_octave, self._start * acb(0, wedge.angle).exp()
        octaves, terms = whole(self.octaves), whole(self._terms)
        nodes = [first * (k * step).exp() for k in range(per_octave)]
        total = _octaves(spectrum, modes, nodes, octaves)
        total += _towards_zero(spectrum, modes, first, step, terms)

        error = self._rest(wedge, self._start * (step * (per_octave * octaves - 1)).exp())
        error += 2 * wedge.bound / wedge.edge / (2 * arb.pi() * wedge.width / step).expm1()
        error += 7 * total_rate(spectrum.system) * self._start / arb(_SHRINK) ** terms
        return widen_complex(total * step, error)

    def _rest(self, wedge: Wedge, last: arb) -> arb:
        """A bound on the nodes beyond |u| = last: by the wedge, or by b alone, as |1/a| <= 1."""
        turn, by_size = acb(0, wedge.angle).exp(), arb(0)
        for rate, polynomial in self._spectrum.density:
            height = arb_poly([abs(c) for c in polynomial.coeffs()])(last)
            by_size += _beyond(height, polynomial.degree(), -(rate * turn).real, last)
        by_wedge = _beyond(wedge.bound, 0, wedge.middle, last)
        return by_size if by_size < by_wedge else by_wedge


def _beyond(height: arb, power: int, decay: arb, last: arb) -> arb:
    """Bounds the rule past `last` for an integrand below height (r/last)^power exp(-decay r)."""
    if not decay * last > power + 1:
        return arb.pos_inf()
    return (height * (-decay * last).exp() / (decay - power / last)).upper()


def _octaves(spectrum: Spectrum, modes: list[Mode], nodes: list[acb], octaves: int) -> acb:
    """The sum of u b(u)/a(u) over the nodes and their doublings, which square each exponential."""
    u = np.array(nodes, dtype=object)
    rates = [mode.rate for mode in modes] + [term.rate for term in spectrum.density]
    powers = np.array([[(rate * x).exp() for x in nodes] for rate in rates], dtype=object)
    weights, total = np.array([mode.weight for mode in modes], dtype=object), acb(0)
    for _ in range(octaves):
        density = np.zeros(len(u), dtype=object)
        for term, row in zip(spectrum.density, powers[len(modes) :], strict=True):
            polynomial = term.polynomial
            density += row * ([polynomial(x) for x in u] if len(polynomial) > 1 else polynomial[0])
        total += np.dot(u, density / np.dot(weights, powers[: len(modes)]))
        powers, u = powers * powers, u + u
    return total


def _towards_zero(spectrum: Spectrum, modes: list[Mode], first: acb, step: arb, terms: int) -> acb:
    """The same sum over all nodes below `first`: a geometric series for each Taylor term."""
    with working(ctx.prec, series_terms=terms):
        x, zero = acb_series([0, first], prec=terms), acb_series([], prec=terms)
        a = sum(((x * mode.rate).exp() * mode.weight for mode in modes), zero)
        density = zero
        for rate, polynomial in spectrum.density:
            scaled = polynomial(acb_poly([0, first])).coeffs()[:terms]
            density += acb_series(scaled, prec=terms) * (x * rate).exp()
        if a[0].contains(acb(0)):
            return acb(arb("nan"))
        quotient = density / a
    return first * sum((quotient[k] / ((k + 1) * step).expm1() for k in range(terms)), acb(0))
