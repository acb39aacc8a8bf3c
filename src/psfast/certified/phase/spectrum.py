"""The size's density and a(s, u) = 1 / E exp(-s V(u)), as sums of exponentials in u."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, acb_series, arb, arb_poly, ctx, fmpq_poly
from numpy.typing import NDArray

from psfast.certified.budget import products
from psfast.certified.phase.system import System
from psfast.certified.precision import unit_roundoff, widen_complex, working
from psfast.certified.roots import root_between
from psfast.kept import cached_property


class Mode(NamedTuple):
    """The term weight * exp(rate u)."""

    rate: acb
    weight: acb


class Term(NamedTuple):
    """The term polynomial(u) * exp(rate u)."""

    rate: acb
    polynomial: acb_poly


def modes_seconds(system: System, bits: arb | int) -> arb:
    """The forecast for one call of `Spectrum.modes`."""
    roots = system.denominator.degree() + 1
    steps = (arb(bits) / 12).log() / math.log(2)
    guesses = 4e-5 + 1e-6 * system.phases**2
    return guesses + products(roots * steps * (8 + 0.7 * roots), bits)


class Spectrum:
    """Holds for the precision at which it was built. phi(q) = q - load + load beta(q)."""

    def __init__(self, system: System) -> None:
        self.system, self.bits = system, ctx.prec
        self.eps = arb(1 - system.load)
        self._bottom = system.balls(system.denominator)
        self._top = system.balls(system.denominator - system.load * system.tail).left_shift(1)
        self._bottom_slope, self._top_slope = self._bottom.derivative(), self._top.derivative()

    def phi(self, q: acb) -> acb:
        return self._top(q) / self._bottom(q)

    def slope(self, q: acb) -> acb:
        """phi'(q)."""
        return (self._top_slope(q) - self.phi(q) * self._bottom_slope(q)) / self._bottom(q)

    def modes(self, s: acb) -> list[Mode]:
        """The terms of a(s, u) for s != 0; a NaN term if the roots cannot be told apart."""
        polynomial = self._top - s * self._bottom
        derivative = polynomial.derivative()
        matrix = self.system.doubles.astype(complex)
        matrix[0, 0] += complex(s)
        roots = (
            _isolate(polynomial, _eigenvalues(matrix))
            or _isolate(polynomial, self._guesses_near_poles(s))
            or _isolate(polynomial, self._slow_guesses(polynomial))
        )
        if not roots:
            return [Mode(acb(arb("nan")), acb(arb("nan")))]
        scale = s * s / self.eps
        return [Mode(q, scale * self._bottom(q) / (q * q * derivative(q))) for q in roots]

    @cached_property
    def poles(self) -> list[tuple[acb, int]]:
        """The poles of beta and their orders."""
        poles = []
        guesses = _eigenvalues(self.system.doubles[1:, 1:])
        for factor, order in self.system.factors:
            polynomial, degree = self.system.balls(factor), factor.degree()
            self.system.budget.charge(
                products(10 * degree * (degree + len(guesses)), ctx.prec), "the size's own rates"
            )
            roots = _isolate(polynomial, guesses) or _isolate(
                polynomial, self._slow_guesses(polynomial)
            )
            poles += [(root, order) for root in roots or [acb(arb("nan"))]]
        return poles

    @cached_property
    def density(self) -> list[Term]:
        return self.inverse(self.system.density)

    @cached_property
    def heights(self) -> list[arb_poly]:
        """For each term of the density, a bound on its polynomial as one in |u|."""
        with working(self.bits):
            return [arb_poly([abs(c) for c in term.polynomial.coeffs()]) for term in self.density]

    def inverse(self, numerator: fmpq_poly) -> list[Term]:
        """The function whose transform is numerator/denominator, by partial fractions."""
        terms, top = [], self.system.balls(numerator)
        for pole, order in self.poles:
            shift = acb_poly([pole, 1])
            with working(ctx.prec, series_terms=order):
                above = acb_series(top(shift).coeffs()[:order], prec=order)
                below = acb_series(self._bottom(shift).coeffs()[order:][:order], prec=order)
                local = above / below if not below[0].contains(acb(0)) else None
            coefficients = [
                acb(arb("nan")) if local is None else local[order - 1 - k] / arb.fac_ui(k)
                for k in range(order)
            ]
            terms.append(Term(pole, acb_poly(coefficients)))
        return terms

    @cached_property
    def size_rate(self) -> arb:
        """The decay rate of the size. The rightmost pole of a positive law is real."""
        rightmost = self.poles[0][0].real
        for pole, _ in self.poles:
            rightmost = rightmost.max(pole.real)
        return -rightmost

    @cached_property
    def tilt(self) -> arb:
        """The v in (0, size_rate) at which the convex phi(-v) is least."""

        def rising(v: arb) -> arb:
            return -self.slope(acb(-v)).real

        low = high = (self.size_rate / 2).min(arb(1)).lower()
        for _ in range(ctx.prec):
            if not rising(low) < 0:
                low = (low / 4).mid()
            elif not rising(high) > 0:
                high = (2 * high).min((high + self.size_rate) / 2).lower()
            else:
                return root_between(rising, low, high)
        return arb("nan")

    @cached_property
    def busy_rate(self) -> arb:
        """The decay rate of the busy period."""
        return -self.phi(acb(-self.tilt)).real

    def _guesses_near_poles(self, s: acb) -> list[acb]:
        """At a large s or a low load, k roots ring each pole of order k."""
        load = self.system.load
        guesses = [s + load]
        for (pole, order), term in zip(self.poles, self.density, strict=True):
            strength = term.polynomial[order - 1] * arb.fac_ui(order - 1)
            offset = (load * strength / (s + load - pole)).mid().root(order)
            guesses += [pole + offset * (acb(2 * k) / order).exp_pi_i() for k in range(order)]
        return guesses

    def _slow_guesses(self, polynomial: acb_poly) -> list[acb]:
        degree = polynomial.degree()
        self.system.budget.charge(
            products(degree**2 * (100 + ctx.prec), ctx.prec),
            f"{degree} roots that lie too close together for double precision",
        )
        try:
            return list(polynomial.roots(tol=arb(2) ** -(ctx.prec // 3), maxprec=2 * ctx.prec))
        except ValueError:
            return []


def sum_terms(terms: list[Term], u: arb) -> arb:
    return sum((term.polynomial(acb(u)) * (term.rate * u).exp() for term in terms), acb(0)).real


def _eigenvalues(matrix: NDArray[Any]) -> list[acb]:
    try:
        return [acb(value) for value in np.linalg.eigvals(matrix).tolist()]
    except np.linalg.LinAlgError:
        return []


def _isolate(polynomial: acb_poly, guesses: list[acb]) -> list[acb]:
    """Disjoint boxes, one for each root, or an empty list."""
    derivative, degree, zero, boxes = polynomial.derivative(), polynomial.degree(), acb(0), []
    if len(guesses) > degree:
        # Redundant phases add eigenvalues that are not roots.
        steps = [abs(polynomial(q) / derivative(q)).upper() for q in guesses]
        guesses = [guesses[k] for k in sorted(range(len(steps)), key=steps.__getitem__)[:degree]]
    roundoff = unit_roundoff()
    for guess in guesses:
        q = guess.mid()
        step, resolution = polynomial(q) / derivative(q), 16 * abs(q) * roundoff
        for _ in range(ctx.prec.bit_length() + 4):
            if step.contains(zero) or abs(step) < resolution:
                break
            q = (q - step).mid()
            step = polynomial(q) / derivative(q)
        else:
            return []
        # P'/P is the sum of 1/(q - root), so some root is this close.
        boxes.append(widen_complex(q, degree * abs(step)))
    if len(boxes) != degree or not all(box.is_finite() for box in boxes):
        return []
    return [] if any(one.overlaps(other) for one, other in combinations(boxes, 2)) else boxes
