"""The size's density and a(s, u) = 1 / E exp(-s V(u)), as sums of exponentials in u."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from flint import acb, acb_poly, acb_series, arb, ctx, fmpq_poly

from psfast.certified.phase.budget import products
from psfast.certified.phase.system import System
from psfast.certified.precision import unit_roundoff, widen_complex, working
from psfast.certified.roots import root_between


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


def _balls(polynomial: fmpq_poly) -> acb_poly:
    return acb_poly([acb(coefficient) for coefficient in polynomial.coeffs()])


class Spectrum:
    """Holds for the precision at which it was built. phi(q) = q - load + load beta(q)."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.eps = arb(1 - system.load)
        self._bottom = _balls(system.denominator)
        self._top = _balls((system.denominator - system.load * system.tail) * fmpq_poly([0, 1]))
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
        roots = _isolate(polynomial, derivative, self._guesses(s, polynomial, derivative))
        roots = roots or _isolate(polynomial, derivative, self._slow_guesses(polynomial))
        if not roots:
            return [Mode(acb(arb("nan")), acb(arb("nan")))]
        scale = s * s / self.eps
        return [Mode(q, scale * self._bottom(q) / (q * q * derivative(q))) for q in roots]

    @cached_property
    def poles(self) -> list[tuple[acb, int]]:
        """The poles of beta and their orders."""
        system = self.system
        distinct = sum(factor.degree() for factor, _ in system.denominator.factor_squarefree()[1])
        seconds = products(40 * distinct**2, ctx.prec) + products(distinct**4 / 10, 64)
        system.budget.charge(seconds, f"the {distinct} rates of the size law")
        return list(system.denominator.complex_roots())

    @cached_property
    def density(self) -> list[Term]:
        return self.inverse(self.system.density)

    def inverse(self, numerator: fmpq_poly) -> list[Term]:
        """The function whose transform is numerator/denominator, by partial fractions."""
        terms, top = [], _balls(numerator)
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

        gap = arb(0.5)
        while gap > unit_roundoff():
            low, high = (self.size_rate * gap).lower(), (self.size_rate * (1 - gap)).lower()
            if rising(low) < 0 and rising(high) > 0:
                return root_between(rising, low, high)
            gap *= gap
        return arb("nan")

    @cached_property
    def busy_rate(self) -> arb:
        """The decay rate of the busy period."""
        return -self.phi(acb(-self.tilt)).real

    def _guesses(self, s: acb, polynomial: acb_poly, derivative: acb_poly) -> list[acb]:
        matrix = self.system.doubles.astype(complex)
        matrix[0, 0] += complex(s)
        try:
            guesses = [acb(q) for q in np.linalg.eigvals(matrix).tolist()]
        except np.linalg.LinAlgError:
            return []
        if len(guesses) > polynomial.degree():
            # Redundant phases add eigenvalues that are not roots.
            guesses.sort(key=lambda q: float(abs(polynomial(q) / derivative(q)).upper()))
        return guesses[: polynomial.degree()]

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


def evaluate(terms: list[Term], u: arb) -> arb:
    return sum((term.polynomial(acb(u)) * (term.rate * u).exp() for term in terms), acb(0)).real


def _isolate(polynomial: acb_poly, derivative: acb_poly, guesses: list[acb]) -> list[acb]:
    """Disjoint boxes, one for each root, or an empty list."""
    degree, zero, boxes = polynomial.degree(), acb(0), []
    for guess in guesses:
        q = guess.mid()
        step = polynomial(q) / derivative(q)
        for _ in range(ctx.prec.bit_length() + 4):
            if step.contains(zero):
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
