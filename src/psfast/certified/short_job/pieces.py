"""The tail at N + y, for 0 <= y < 1, as exp(-N r) times a residue: of kappa^N G exp(s y)/s at 0."""

from __future__ import annotations

import math
from operator import mul

from flint import arb, arb_poly, arb_series, ctx, fmpq

from psfast.certified.budget import brief, products, spend
from psfast.certified.precision import call_at, fraction, precision_in_nats, widen, working
from psfast.certified.short_job.transform import Transform

# The work on n terms at b bits is about n (_LINEAR + _QUADRATIC n/b) complex products.
_LINEAR, _QUADRATIC = 6, 10


class DelayPolynomials:
    """Keeps G's series, at a precision that allows for cancellation, and the last polynomial."""

    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self._reach = self._terms = 0
        self._piece = 0, arb_poly()

    def seconds(self, multiple: int) -> arb:
        terms = self._terms_needed(multiple)
        bits = self._bits_needed(multiple, terms)
        return products(_products(terms, bits), bits)

    def tail(self, multiple: int, past: fmpq, density: bool) -> arb:
        """The sf or the pdf, at the time `multiple` + `past`."""
        terms = self._terms_needed(multiple)
        if multiple > self._reach or terms > self._terms:
            self._expand(multiple, terms)
        return call_at(self._bits, self._tail, multiple, past, density, terms)

    def _tail(self, multiple: int, past: fmpq, density: bool, terms: int) -> arb:
        if past:
            piece = self._polynomial(multiple, terms)
            residue = (piece.derivative() if density else piece)(arb(past))
        else:
            # Only one coefficient of the polynomial counts, so the rest are not formed.
            falling = self._coefficients[terms - 1 - density :: -1]
            residue = sum(map(mul, self._power(multiple, terms).coeffs(), falling), arb(0))
        if terms <= 2 * multiple:
            residue = widen(residue, self.omitted(multiple, terms, density))
        return (-residue if density else residue) * self._damping**multiple

    def omitted(self, multiple: int, terms: int, density: bool) -> arb:
        """Cauchy's bound on the part of the residue from the powers 1/s^terms and beyond."""
        transform = self._transform
        radius = (transform.decay_rate / 2).lower()
        if not 0 < radius < transform.decay_rate:
            return arb("nan")
        largest = transform.at_real(-radius) * radius.exp() * (radius if density else 1)
        return largest * transform.largest_kappa(radius / 2) ** multiple / arb(2) ** (terms - 1)

    def _terms_needed(self, multiple: int) -> int:
        """kappa^N has 2N + 1 terms, of which a job far below the other sizes needs few."""
        transform, terms = self._transform, 2 * multiple + 1
        if terms < ctx.prec:
            return terms
        rate = transform.decay_rate
        growth = transform.largest_kappa(rate / 4).log() + rate - transform.r
        nats = precision_in_nats() + 2 * rate + multiple * abs(growth) - transform.r.log()
        needed = (nats / math.log(2)).mid()
        return math.ceil(fraction(needed)) if needed < terms else terms

    def _bits_needed(self, multiple: int, terms: int) -> arb:
        """The sum cancels in heavy traffic, and G's series at a low load. Fitted by experiment."""
        transform = self._transform
        heavy = multiple * (1.3 * transform.r**2 / transform.eps).log1p()
        light = arb(terms) / 2 * math.log(max(1, transform.rough_decay_rate / 3))
        return (ctx.prec + (heavy + light) / math.log(2)).mid()

    def _expand(self, multiple: int, terms: int) -> None:
        bits = self._bits_needed(multiple, terms)
        spend(_products(terms, bits), f"a polynomial of {brief(arb(terms))} terms", bits)
        self._reach, self._terms, self._bits = multiple, terms, math.ceil(float(bits))
        with working(self._bits):
            fine = Transform(self._transform.exact_load, self._transform.exact_arrivals)
            self._series, self._damping = fine.series(terms), (-fine.r).exp()
            self._kappa = [fine.sigma, -fine.c1, -fine.c0]
        self._coefficients = _padded(self._series, terms)
        self._inverse_factorials = [arb(1)]

    def _power(self, multiple: int, terms: int) -> arb_poly:
        """s^(terms - 1) kappa^N, without its negative powers of s."""
        if terms > 2 * multiple:
            return arb_poly(self._kappa[::-1]) ** multiple
        with working(ctx.prec, series_terms=terms):
            return arb_poly(_padded(arb_series(self._kappa, prec=terms) ** multiple, terms)[::-1])

    def _polynomial(self, multiple: int, terms: int) -> arb_poly:
        if self._piece[0] != multiple:
            spend(_products(terms, ctx.prec) / 2, f"a polynomial of {terms} terms")
            with working(ctx.prec, series_terms=terms):
                product = self._series * arb_series(self._power(multiple, terms), prec=terms)
            inverses = self._inverse_factorials
            for k in range(len(inverses), terms):
                inverses.append(inverses[-1] / k)
            derivatives = reversed(_padded(product, terms))
            self._piece = multiple, arb_poly(list(map(mul, derivatives, inverses)))
        return self._piece[1]


def _padded(series: arb_series, terms: int) -> list[arb]:
    """flint leaves out the last coefficients where they are exactly 0."""
    if series.prec != terms:
        raise AssertionError("the series was not cut where it was asked to be")
    coefficients: list[arb] = series.coeffs()
    return coefficients + [arb(0)] * (terms - len(coefficients))


def _products(terms: int, bits: arb | int) -> arb:
    return terms * (_LINEAR + _QUADRATIC * arb(terms) / bits)
