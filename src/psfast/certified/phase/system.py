"""The queue, exactly: the chain in units of the mean size, and its rational transform."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import acb, acb_poly, arb, fmpq, fmpq_mat, fmpq_poly

from psfast.arguments import Floats
from psfast.certified.budget import Budget
from psfast.certified.precision import rational
from psfast.kept import cached_property
from psfast.laws.chain import Chain

_Q = fmpq_poly([0, 1])


class System:
    """The size has the transform beta = density/denominator, in lowest terms.

    The mean can be a very long fraction, so the polynomials are kept in the variable q/mean.
    `balls` gives them in q.
    """

    def __init__(self, chain: Chain, mean: Fraction, load: Fraction, budget: Budget) -> None:
        self.phases = m = len(chain.initial)
        self.load, self.budget = rational(load), budget
        budget.charge(_setup_seconds(chain), f"the transform of a chain of {m} phases")
        self.initial = fmpq_mat([[rational(share) for share in chain.initial]])
        rows = [[rational(rate) for rate in row] for row in chain.generator]
        given, unit, ones = fmpq_mat(rows), rational(mean), fmpq_mat([[1]] * m)
        self.generator, self.exits = given * unit, -given * ones * unit
        self.remaining = given.solve(-ones) / unit
        self.fastest: fmpq = max(-given[i, i] for i in range(m)) * unit

        self._given, self.mean = given, unit

        whole = _characteristic(given)
        top = _numerator(whole, self.initial, given)
        common = whole.gcd(top)
        self.denominator, self.density = whole // common, top // common
        # Over the denominator, these transform P(B > u) and its integral from u on.
        self.tail = (self.denominator - self.density) // _Q / unit
        self.residual_tail = (self.denominator - self.tail) // _Q / unit

    def balls(self, polynomial: fmpq_poly) -> acb_poly:
        scale, bottom = arb(self.mean), polynomial.denom()
        tops = polynomial.numer().coeffs()
        return acb_poly([acb(arb(top) / bottom / scale**k) for k, top in enumerate(tops)])

    def equation(self) -> list[list[fmpq]]:
        """The matrix of the linear equation for (a, v) at s = 0; s adds to its first entry."""
        rows = [[self.load, *(-self.load * share for share in self.initial.entries())]]
        for exit_rate, row in zip(self.exits.entries(), self.generator.tolist(), strict=True):
            rows.append([exit_rate, *row])
        return rows

    @cached_property
    def factors(self) -> list[tuple[fmpq_poly, int]]:
        """The denominator's square-free factors, with their powers."""
        return list(self.denominator.factor_squarefree()[1])

    @cached_property
    def doubles(self) -> Floats:
        """The same matrix, for first guesses at roots."""
        return np.array([[float(arb(entry)) for entry in row] for row in self.equation()])

    @cached_property
    def longest_cycle(self) -> int:
        """At least the length of any simple cycle through the phases and the outside."""
        moves = np.array([[rate > 0 for rate in row] for row in self.generator.tolist()])
        ends, length = list(range(self.phases)), 1
        while ends and length <= self.phases:
            ends, length = np.flatnonzero(moves[ends].any(axis=0)).tolist(), length + 1
        return length

    @cached_property
    def squared_density_bound(self) -> fmpq:
        """The squared norms of alpha/nu and t in L2(nu), multiplied; nu = alpha (-T)^-1."""
        times = (self._given.transpose().solve(-self.initial.transpose()) / self.mean).entries()
        entering = zip(self.initial.entries(), times, strict=True)
        leaving = zip(self.exits.entries(), times, strict=True)
        first: fmpq = sum((share**2 / time for share, time in entering), fmpq(0))
        second: fmpq = sum((rate**2 * time for rate, time in leaving), fmpq(0))
        return first * second

    def spare_bits(self) -> int:
        """A first allowance for rounding: in polynomials, at extreme loads, and at close rates."""
        scales = self.fastest / ((self.load or 1) * (1 - self.load) ** 2)
        rates = sorted(-self._given[i, i] for i in range(self.phases))
        gaps = [high / (high - low) / 256 for low, high in pairwise(rates) if low != high]
        close = sum(int(gap.floor()).bit_length() for gap in gaps)
        return 40 + 3 * self.denominator.degree() + int(scales.ceil()).bit_length() + 3 * close


def _characteristic(generator: fmpq_mat) -> fmpq_poly:
    rows = generator.tolist()
    if any(any(row[:i]) for i, row in enumerate(rows)):
        return generator.charpoly()
    return math.prod((_Q - row[i] for i, row in enumerate(rows)), start=fmpq_poly([1]))


def _numerator(characteristic: fmpq_poly, initial: fmpq_mat, generator: fmpq_mat) -> fmpq_poly:
    """The characteristic polynomial times beta, which is the sum of alpha T^k t / q^(k+1)."""
    m = generator.nrows()
    moves = [[(j, rate) for j, rate in enumerate(row) if rate] for row in generator.tolist()]
    column, series = [fmpq(-1)] * m, []
    for _ in range(m):
        column = [sum((rate * column[j] for j, rate in row), fmpq(0)) for row in moves]
        series.append((initial * fmpq_mat(m, 1, column))[0, 0])
    return (characteristic * fmpq_poly(series[::-1])).right_shift(m)


def _setup_seconds(chain: Chain) -> arb:
    """Fitted to the time of `System`, which grows with the common denominator of the rates."""
    m = len(chain.initial)
    rates = [rate for row in chain.generator for rate in row if rate]
    common = math.lcm(*(rate.denominator for rate in rates))
    bits = max(abs(rate.numerator).bit_length() for rate in rates) + common.bit_length()
    return arb(1e-5 * m**2 + 3e-10 * m * len(rates) * (m * bits) ** 1.2)
