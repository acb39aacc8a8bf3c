"""The tail as the residues of G in the strip |Im s| < (2 pairs + 3/2) pi, and a remainder."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, arb

from psfast.certified.budget import spend
from psfast.certified.precision import ball, precision_in_nats, widen
from psfast.certified.roots import complex_root
from psfast.certified.short_job.transform import Transform

# The cost of finding a pole, and of its term at one time, in complex products.
POLE_PRODUCTS, _TERM_PRODUCTS = 350, 10
# Far past the limit on work. It keeps a forecast within the range of a double.
_MOST_PAIRS = 10**9
# The forecast allows this for the factors of the remainder that do not fall with the time.
_FACTOR_NATS = 8


class Poles:
    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self._found: list[tuple[acb, acb]] = []

    def pairs_needed(self, multiple: int) -> int | None:
        """A forecast. None if the atoms, which no number of poles gives, still matter there."""
        transform = self._transform
        fall = (arb(precision_in_nats()) + _FACTOR_NATS) / (multiple - 1)
        room = (transform.r - transform.decay_rate - fall).exp() - transform.sigma
        if not room > 0:
            return None
        height = transform.c1 / room + transform.c0 / transform.c1
        pairs = ((height / arb.pi() - 1.5) / 2).mid()
        return max(0, math.ceil(float(pairs))) if pairs < _MOST_PAIRS else None

    def missing(self, pairs: int) -> int:
        return max(0, pairs - len(self._found))

    def tail(self, t: Fraction, density: bool, pairs: int) -> arb:
        """The sf or the pdf."""
        work = POLE_PRODUCTS * self.missing(pairs) + _TERM_PRODUCTS * pairs
        spend(work, f"{pairs} pairs of poles")
        while len(self._found) < pairs:
            self._found.append(self._pole(len(self._found) + 1))
        time, rate = ball(t), self._transform.decay_rate
        total = self._transform.coefficient * (-rate * time).exp() * (rate if density else 1)
        for s, residue in self._found[:pairs]:
            total += 2 * ((residue if density else -residue / s) * (s * time).exp()).real
        height = arb.pi() * (4 * pairs + 3) / 2
        return widen(total, self._remainder(time, height) / (1 if density else height))

    def _remainder(self, time: arb, height: arb) -> arb:
        """For the density: a bound on the integral round a rectangle of this half height."""
        transform, r = self._transform, self._transform.r
        # X, and then 2 X M, in steps 2 and 6 of "Far out: poles and a remainder".
        half_width = height + 2 * (17 / transform.c1).log()
        decay = ((time - 1) * transform.largest_kappa(height).log() - r * time).exp()
        return 2 * half_width * transform.eps * (1 + r / height) ** 2 * decay

    def _pole(self, index: int) -> tuple[acb, acb]:
        """The pole with imaginary part within pi/2 before to pi after 2 pi index; its residue."""
        transform, turn = self._transform, 2 * arb.pi() * index
        s = acb(-transform.decay_rate, turn).mid()
        # A few steps of s = log(kappa) - r + i turn bring it within reach of Newton's method.
        for _ in range(6):
            kappa = transform.sigma - (transform.c1 + transform.c0 / s) / s
            s = (kappa.log() + acb(-transform.r, turn)).mid()
        s = complex_root(transform.denominator, transform.denominator_slope, s)
        if not turn - arb.pi() / 2 < s.imag < turn + arb.pi():
            s = acb(arb("nan"))
        return s, transform.eps * (s + transform.r) ** 2 / transform.denominator_slope(s)
