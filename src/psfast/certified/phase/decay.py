"""Given the size: the first zero of a(-theta, u), from a polynomial that is provably close."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise

from flint import acb, arb, arb_poly, ctx

from psfast.certified.budget import Budget, brief, products
from psfast.certified.inverted import ErrorBudget, whole
from psfast.certified.phase.spectrum import Spectrum, modes_seconds
from psfast.certified.phase.system import System
from psfast.certified.precision import rational, working
from psfast.certified.roots import root_between

# To part the first root from the second. Past this the result is NaN, and the precision rises.
_MAX_BISECTIONS = 64


def first_zero(
    system: System, size: Fraction, start: arb, goal: ErrorBudget, budget: Budget
) -> arb:
    """The decay rate, or NaN. The search covers (0, start] first, and doubles from there."""
    mean, radius = rational(size) / (1 - system.load), start.mid()
    spare = goal.spare + int(max(size, 1 / size)).bit_length()
    while True:
        # Near the zero, a can be as far below 1 as it is above 1 elsewhere on the circle.
        growth = radius * mean
        nats = goal.nats + 2 * growth + abs(radius.log())
        # Newton's method for the n at which the truncation, (e growth/n)^n, is exp(-nats).
        degree = 3 * growth + nats
        for _ in range(4):
            degree = (nats + degree) / (degree / growth).log()
        bits = ((nats + growth) / math.log(2) + spare).mid()
        seconds = degree / 2 * modes_seconds(system, bits) + products(3 * degree**2, bits)
        budget.charge(seconds, f"the decay rate needs degree {brief(degree)}")
        with working(whole(bits)):
            polynomial = _interpolate(system, size, radius, whole(degree / 2) + 1)
            changes = _sign_changes(polynomial, arb(1))
            if changes != 0:
                return arb("nan") if changes is None else radius * _least_root(polynomial)
        radius *= 2


def _interpolate(system: System, size: Fraction, radius: arb, pairs: int) -> arb_poly:
    """At each x in [0, 1], its value holds a(-radius x, size)."""
    spectrum, u, count = Spectrum(system), arb(rational(size)), 2 * pairs
    values = []
    for index in range(pairs):
        modes = spectrum.modes(-radius * (acb(2 * index + 1) / count).exp_pi_i())
        values.append(sum((mode.weight * (mode.rate * u).exp() for mode in modes), acb(0)))
    values += [value.conjugate() for value in reversed(values)]
    coefficients = [
        (c * (acb(-k) / count).exp_pi_i()).real / count for k, c in enumerate(acb.dft(values))
    ]
    growth = radius * u / spectrum.eps
    rest = (arb(1).exp() * growth / count) ** count if growth < count else arb.pos_inf()
    coefficients[0] += arb(0, (2 * rest).upper())
    return arb_poly(coefficients)


def _sign_changes(polynomial: arb_poly, end: arb) -> int | None:
    """Descartes' bound on the roots in (0, end]; None if a sign is in doubt."""
    scaled = [c * end**k for k, c in enumerate(polynomial.coeffs())]
    coefficients = arb_poly(scaled[::-1])(arb_poly([1, 1])).coeffs()
    if not all(c > 0 or c < 0 for c in coefficients):
        return None
    return sum((one > 0) != (other > 0) for one, other in pairwise(coefficients))


def _least_root(polynomial: arb_poly) -> arb:
    """The polynomial is 1 at 0. The ends of the result are tested, whatever led to them."""
    low, high = arb(0), arb(1)
    for _ in range(_MAX_BISECTIONS):
        if low > 0 and _sign_changes(polynomial, high) == 1:
            root = root_between(lambda x: -polynomial(x), low, high, ctx.prec - 8)
            # Widened, so that Descartes' rule has no sign in doubt at its lower end.
            root = arb(root.mid(), 16 * root.rad())
            # Beyond 1 the polynomial is not known to be close to a.
            proven = (
                root.upper() <= 1
                and _sign_changes(polynomial, root.lower()) == 0
                and polynomial(root.upper()) < 0
            )
            return root if proven else arb("nan")
        middle = ((low + high) / 2).mid()
        low, high = (middle, high) if _sign_changes(polynomial, middle) == 0 else (low, middle)
    return arb("nan")
