"""Root enclosures. The search is heuristic; only the final test is part of a proof."""

from __future__ import annotations

from collections.abc import Callable

from flint import acb, arb, ctx

from psfast.certified.budget import spend
from psfast.certified.precision import unit_roundoff

RealFunction = Callable[[arb], arb]
ComplexFunction = Callable[[acb], acb]

# One step of a search, in complex products.
_STEP_PRODUCTS = 20
# A bracket's factor is squared this often, which passes every scale that the bits can hold.
_MOST_WIDENINGS = 20
# Newton's method doubles the bits at each step, and may take this many more to get near.
_EARLY_STEPS = 20


def positive_root(increasing: RealFunction, guess: arb, bits: int | None = None) -> arb:
    """Enclose the sign change of an increasing function on (0, inf); NaN if none is proven."""
    low, high, factor = guess.mid(), guess.mid(), arb(2)
    for _ in range(_MOST_WIDENINGS):
        spend(2 * _STEP_PRODUCTS, "a real root")
        low_holds, high_holds = increasing(low) < 0, increasing(high) > 0
        if low_holds and high_holds:
            return root_between(increasing, low, high, bits)
        low = low if low_holds else (low / factor).mid()
        high = high if high_holds else (high * factor).mid()
        factor *= factor
    return arb("nan")


def root_between(increasing: RealFunction, low: arb, high: arb, bits: int | None = None) -> arb:
    """Narrow [low, high], exact positive ends known to hold the sign change, to about `bits`.

    An end moves only to a point where the sign is proven.
    """
    goal = arb(2) ** -(bits or ctx.prec - 4)
    history: list[tuple[arb, arb]] = []
    steps = [high - low, high - low]
    x = _middle(low, high)
    for _ in range(4 * ctx.prec):
        spend(_STEP_PRODUCTS, "a real root")
        value = increasing(x)
        if value < 0:
            low = x
        elif value > 0:
            high = x
        else:
            break
        history.append((x, value.mid()))
        following = _secant(*history[-2:]) if len(history) > 1 else arb("nan")
        # As in Brent's method: bisect unless the steps shrink.
        if not (low <= following <= high and abs(following - x) < steps[-2] / 2):
            following = _middle(low, high)
        steps.append(abs(following - x))
        x = following
        if steps[-1] < goal * x:
            break
    # The secant closes in from one side, so both ends are now brought up to x.
    reach = goal * x
    while high - low > 4 * reach:
        spend(2 * _STEP_PRODUCTS, "a real root")
        left, right = (x - reach).mid(), (x + reach).mid()
        if left > low and increasing(left) < 0:
            low = left
        if right < high and increasing(right) > 0:
            high = right
        reach *= 16
    return low.union(high)


def _middle(low: arb, high: arb) -> arb:
    return ((low * high).sqrt() if high > 4 * low else (low + high) / 2).mid()


def _secant(older: tuple[arb, arb], newer: tuple[arb, arb]) -> arb:
    step = newer[1] * (newer[0] - older[0]) / (newer[1] - older[1])
    return (newer[0] - step).mid() if step.is_finite() else step


def complex_root(function: ComplexFunction, slope: ComplexFunction, guess: acb) -> acb:
    """Enclose a zero of an analytic function near `guess`; NaN if none is proven."""
    z = guess.mid()
    for _ in range(ctx.prec.bit_length() + _EARLY_STEPS):
        step = function(z) / slope(z)
        if step.contains(acb(0)):
            break
        z = (z - step).mid()
    centre_slope = slope(z).mid()
    newton_step = abs(function(z) / centre_slope)
    radius = (4 * newton_step + unit_roundoff()).abs_upper()
    square = z + acb(arb(0, radius), arb(0, radius))
    # y -> y - f(y)/f'(z) maps the disc of this radius into itself, so it has a fixed point.
    if newton_step + abs(1 - slope(square) / centre_slope) * radius < radius:
        return square
    return acb(arb("nan"))
