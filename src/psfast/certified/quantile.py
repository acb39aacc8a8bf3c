"""Quantiles, enclosed between two times whose tails provably lie either side of the target."""

from __future__ import annotations

from fractions import Fraction

from flint import arb

from psfast.certified.base import BallModel
from psfast.certified.precision import ball, fraction
from psfast.certified.roots import positive_root, root_between


def enclose_quantile(model: BallModel, tail: Fraction, bits: int) -> arb:
    """The least t with sf(t) <= tail, for 0 < tail < 1; a wide ball if the precision is short."""
    size = model.exact_size

    def surplus(t: Fraction, atom: arb | int = 0) -> arb:
        """Rises with t, and is positive where sf(t) + atom < tail."""
        if 2 * tail > 1:
            return ((model.value("cdf", t) - atom) / ball(1 - tail)).log()
        return -((model.value("sf", t) + atom) / ball(tail)).log()

    def at_point(t: arb) -> arb:
        return surplus(max(fraction(t), size))

    guess = model.quantile_guess(tail)
    if not size:
        return positive_root(at_point, ball(guess), bits)

    # The first multiple of the size that is proven past the quantile, by doubling and bisection.
    before, past = 0, guess // size
    while not (value := surplus(past * size)) > 0:
        if not value < 0:
            return arb("nan")
        before, past = past, 2 * past
    while past - before > max(1, past >> bits):
        middle = (before + past) // 2
        value = surplus(middle * size)
        if not (value > 0 or value < 0):
            return ball(before * size).union(ball(past * size))
        before, past = (before, middle) if value > 0 else (middle, past)
    if past == 1 or surplus(past * size, model.atom(past)) < 0:
        return ball(past * size)
    return root_between(at_point, ball(before * size).lower(), ball(past * size).upper(), bits)
