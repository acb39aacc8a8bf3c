"""The queue, exactly: the chain in units of the mean size, and its rational transform."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpq_poly

from psfast.certified.phase.budget import Budget
from psfast.model.numbers import Floats
from psfast.model.phase_type import Chain

_Q = fmpq_poly([0, 1])


def rational(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


class System:
    """The size has the transform beta = density/denominator, in lowest terms."""

    def __init__(self, chain: Chain, mean: Fraction, load: Fraction, budget: Budget) -> None:
        self.phases = m = len(chain.initial)
        self.load, self.budget = rational(load), budget
        budget.charge(_setup_seconds(chain), f"the transform of a chain of {m} phases")
        self.initial = fmpq_mat([[rational(share) for share in chain.initial]])
        rows = [[rational(rate) for rate in row] for row in chain.generator]
        self.generator = fmpq_mat(rows) * rational(mean)
        ones = fmpq_mat([[1]] * m)
        self.exits = -self.generator * ones
        self.remaining = self.generator.solve(-ones)
        self.fastest: fmpq = max(-self.generator[i, i] for i in range(m))

        # det(q - T - t alpha) = det(q - T) (1 - beta(q)).
        whole = self.generator.charpoly()
        top = whole - (self.generator + self.exits * self.initial).charpoly()
        common = whole.gcd(top)
        self.denominator, self.density = whole // common, top // common
        # Over the denominator, these transform P(B > u) and its integral from u on.
        self.tail = (self.denominator - self.density) // _Q
        self.residual_tail = (self.denominator - self.tail) // _Q

    def equation(self) -> list[list[fmpq]]:
        """The matrix of the linear equation for (a, v) at s = 0; s adds to its first entry."""
        rows = [[self.load, *(-self.load * share for share in self.initial.entries())]]
        for exit_rate, row in zip(self.exits.entries(), self.generator.tolist(), strict=True):
            rows.append([exit_rate, *row])
        return rows

    @cached_property
    def doubles(self) -> Floats:
        """The same matrix, for first guesses at roots."""
        return np.array([[float(arb(entry)) for entry in row] for row in self.equation()])

    @cached_property
    def longest_cycle(self) -> int:
        """At least the length of any simple cycle through the phases and the outside."""
        moves = np.array([[rate > 0 for rate in row] for row in self.generator.tolist()])
        ends, length = np.ones(self.phases, dtype=bool), 1
        while ends.any() and length <= self.phases:
            ends, length = moves[ends].any(axis=0), length + 1
        return length

    @cached_property
    def squared_density_bound(self) -> fmpq:
        """The squared norms of alpha/nu and t in L2(nu), multiplied; nu = alpha (-T)^-1."""
        times = self.generator.transpose().solve(-self.initial.transpose()).entries()
        entering = zip(self.initial.entries(), times, strict=True)
        leaving = zip(self.exits.entries(), times, strict=True)
        first: fmpq = sum((share**2 / time for share, time in entering), fmpq(0))
        second: fmpq = sum((rate**2 * time for rate, time in leaving), fmpq(0))
        return first * second

    def spare_bits(self) -> int:
        """A first allowance for rounding: in polynomials, and at extreme loads."""
        scales = self.fastest / ((self.load or 1) * (1 - self.load) ** 2)
        return 40 + 3 * self.denominator.degree() + int(scales.ceil()).bit_length()


def _setup_seconds(chain: Chain) -> arb:
    """Two characteristic polynomials, whose entries share one denominator."""
    m = len(chain.initial)
    entries = {entry for row in (chain.initial, *chain.generator) for entry in row}
    odd_parts = {entry.denominator // (entry.denominator & -entry.denominator) for entry in entries}
    bits = max(abs(entry.numerator).bit_length() for entry in entries)
    bits += sum(part.bit_length() for part in odd_parts)
    return arb(4e-6 * m**2 + 1e-10 * m**4 * bits)
