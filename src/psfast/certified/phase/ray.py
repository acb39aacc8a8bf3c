"""Any job: the transform at one s, as the integral of b(u)/a(s, u) along a ray in u."""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import mul, truediv
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, acb_series, arb, ctx

from psfast.certified.budget import products
from psfast.certified.inverted import whole
from psfast.certified.phase.disc import Disc
from psfast.certified.phase.spectrum import Mode, Spectrum, modes_seconds
from psfast.certified.phase.wedge import (
    Dominance,
    TaylorDisc,
    Wedge,
    disc_wedge,
    first_disc,
    sector_wedge,
)
from psfast.certified.precision import widen_complex, working

# The first node lies at least this many times nearer to 0 than the edge of the Taylor disc.
_SHRINK = 64


class Nodes(NamedTuple):
    """`per_octave` nodes in each of `octaves` from |u| = `start` on, and Taylor terms below."""

    wedge: Wedge
    disc: TaylorDisc
    start: arb
    per_octave: arb
    octaves: arb
    terms: arb


class Ray:
    """The trapezoid rule in log u, aimed at an absolute error of exp(-nats)."""

    def __init__(self, spectrum: Spectrum, disc: Disc, s: acb, nats: arb) -> None:
        self._spectrum, self._s, self.nats, system = spectrum, s, nats, spectrum.system
        wedges = filter(None, (disc_wedge(disc, arb(system.load), s), sector_wedge(system, s)))
        self._wedge = wedge = max(wedges, key=lambda wedge: wedge.width, default=None)
        self._plan = None
        if wedge is not None and not (wedge.bound / wedge.middle).log() + nats < 0:
            self._plan = self._plan_for(wedge, first_disc(system, s))

    @property
    def octaves(self) -> arb:
        return arb(0) if self._plan is None else self._plan.octaves

    def sharpen(self) -> list[Mode]:
        """Finds the modes of a, and takes their bounds where those need fewer nodes."""
        if (plan := self._plan) is None:
            return []
        modes = self._spectrum.modes(self._s)
        if not all(mode.weight.is_finite() for mode in modes):
            return []
        dominance = Dominance(modes, self._spectrum, plan.wedge.angle)
        wedge, disc = dominance.wedge(), dominance.widen(plan.disc)
        if wedge is None or not self._per_octave(wedge) < plan.per_octave:
            wedge = plan.wedge
        self._plan = self._plan_for(wedge, disc)
        return modes

    def seconds(self, bits: arb) -> arb:
        if (plan := self._plan) is None:
            return products(100, bits)
        system = self._spectrum.system
        roots = system.denominator.degree() + 1
        # Complex products: for each node, each first exponential, the set-up and each Taylor term.
        count = plan.per_octave * (plan.octaves * (5 + 3.5 * roots) + 20 * roots)
        count += 300 + plan.terms * (20 + 2 * roots)
        return modes_seconds(system, bits) + products(count, bits)

    def integral(self) -> acb:
        spectrum, modes = self._spectrum, self.sharpen()
        if self._wedge is not None and self._plan is None:
            return widen_complex(acb(0), self._wedge.bound / self._wedge.middle)
        if self._plan is None or not modes:
            return acb(arb("nan"))
        wedge, disc, start, *counts = self._plan
        per_octave, octaves, terms = map(whole, counts)
        step, first = arb(2).log() / per_octave, start * acb(0, wedge.angle).exp()
        scales = [(k * step).exp() for k in range(per_octave)]
        total = _octaves(spectrum, modes, first, scales, octaves)
        total += _towards_zero(spectrum, modes, first, step, terms)

        error = self._rest_along(wedge)(start * (step * (per_octave * octaves - 1)).exp())
        error += 2 * wedge.bound / wedge.edge / (2 * arb.pi() * wedge.width / step).expm1()
        ratio = start / disc.radius
        error += disc.bound * start * ratio**terms / (1 - ratio)
        return widen_complex(total * step, error if ratio < 1 else arb("nan"))

    def _per_octave(self, wedge: Wedge) -> arb:
        aliased = (8 * wedge.bound / wedge.edge).log() + self.nats
        return (aliased * math.log(2) / (2 * arb.pi() * wedge.width)).max(arb(1)).mid().ceil()

    def _plan_for(self, wedge: Wedge, disc: TaylorDisc) -> Nodes:
        """The aliasing and each of the two ends get at most a quarter of the error."""
        nats, per_octave = self.nats, self._per_octave(wedge)
        end = (((4 * wedge.bound / wedge.middle).log() + nats).max(arb(2)) / wedge.middle).mid()
        tolerance, highest = (-nats).exp() / 4, disc.radius / _SHRINK
        rest = self._rest_along(wedge)
        for factor in (4, 2, 2**0.5):
            while end > 4 * highest and rest(end / factor) < tolerance:
                end /= factor
        end *= (math.log(2) / per_octave).exp()
        octaves = ((end / highest).log() / math.log(2)).max(arb(1)).mid().ceil()
        # A whole number of octaves may start nearer to 0, which saves Taylor terms.
        start = (end / 2**octaves).min(highest).lower()
        terms = ((8 * disc.bound * start).log() + nats) / (disc.radius / start).log()
        return Nodes(wedge, disc, start, per_octave, octaves, terms.max(arb(2)))

    def _rest_along(self, wedge: Wedge) -> Callable[[arb], arb]:
        """A bound on the nodes beyond |u| = last: by the wedge, or by b and 1/a apart."""
        turn, spectrum = acb(0, wedge.angle).exp(), self._spectrum
        decays = [wedge.fall - (term.rate * turn).real for term in spectrum.density]

        def rest(last: arb) -> arb:
            by_size = arb(0)
            for height, decay in zip(spectrum.heights, decays, strict=True):
                by_size += _beyond(height(last) * wedge.crowd, height.degree(), decay, last)
            by_wedge = _beyond(wedge.bound, 0, wedge.middle, last)
            return by_size if by_size < by_wedge else by_wedge

        return rest


def _beyond(height: arb, power: int, decay: arb, last: arb) -> arb:
    """Bounds the rule past `last` for an integrand below height (r/last)^power exp(-decay r)."""
    if not decay * last > power + 1:
        return arb.pos_inf()
    return (height * (-decay * last).exp() / (decay - power / last)).upper()


def _octaves(spectrum: Spectrum, modes: list[Mode], first: acb, scales: list[arb], n: int) -> acb:
    """The sum of u b(u)/a(u) over u = first * scale, and n - 1 doublings of those nodes.

    A doubling squares each exponential. They are all divided by that of one mode, which saves it.
    Sums of products are products of matrices, since flint does those in one call.
    """
    count, terms, (own, *others) = len(scales), spectrum.density, modes

    def exponentials(rates: list[acb]) -> list[acb]:
        exponents = [(rate - own.rate) * first for rate in rates]
        return [(exponent * scale).exp() for scale in scales for exponent in exponents]

    powers = exponentials([mode.rate for mode in others])
    decays = exponentials([term.rate for term in terms])
    weights = acb_mat([[mode.weight] for mode in others])
    constant, ones = acb_mat([[own.weight]] * count), acb_mat([[1]] * len(terms))
    degrees = range(1, max(len(term.polynomial) for term in terms) + 1)
    monomials = acb_mat([[scale**k for k in degrees] for scale in scales])
    # The coefficients of u times each of b's polynomials, in powers of the scale.
    coefficients = acb_mat([[term.polynomial[k - 1] * first**k for term in terms] for k in degrees])
    doubling = acb_mat([[2**k * (j == k) for j in degrees] for k in degrees])
    total = acb(0)
    for octave in range(n):
        if octave:
            powers, decays = list(map(mul, powers, powers)), list(map(mul, decays, decays))
            coefficients = doubling * coefficients
        a = (acb_mat(count, len(others), powers) * weights + constant).entries()
        parts = list(map(mul, (monomials * coefficients).entries(), decays))
        if len(terms) > 1:
            parts = (acb_mat(count, len(terms), parts) * ones).entries()
        total = sum(map(truediv, parts, a), total)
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
    divisors = [(k * step).expm1() for k in range(1, terms + 1)]
    return first * sum(map(truediv, quotient.coeffs(), divisors), acb(0))
