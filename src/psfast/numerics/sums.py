"""Partial sums from either end of an array, each one longer than its terms; and exact sums."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.compensated import running_sums as running_sums
from psfast.numerics.logs import ULP

# Python's whole numbers are large, so only this many exist at once.
_EXACT_CHUNK = 2**16


def tail_sums(terms: Floats) -> Floats:
    """Entry k is the sum of the terms from k on."""
    return running_sums(terms[::-1])[::-1]


def log_tail_sums(logs: Floats) -> Floats:
    """The logs of the tail sums, given the logs of the terms."""
    return np.logaddexp.accumulate(np.append(logs, -np.inf)[::-1])[::-1]


def exact_dot(first: Floats, second: Floats) -> Fraction:
    """The sum of the products of finite doubles, in whole numbers and so without rounding."""
    total = Fraction(0)
    for start in range(0, first.size, _EXACT_CHUNK):
        products, powers = np.array(1, dtype=object), np.array(0)
        for factor in (first, second):
            mantissas, exponents = np.frexp(factor[start : start + _EXACT_CHUNK])
            products = products * np.ldexp(mantissas, 53).astype(np.int64).astype(object)
            powers = powers + exponents - 53
        least = int(powers.min())
        total += (products << (powers - least).astype(object)).sum() * Fraction(2) ** least
    return total


def count_exponential_terms(x: float) -> int:
    """How many terms x^n/n! there are, from n = 0 to the first that is well below rounding."""
    count, term = 0, 1.0
    while term > ULP / 16:
        count += 1
        term *= x / count
    return count + 1
