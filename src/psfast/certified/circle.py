"""Means and winding numbers over circles about 0, for functions that are real on the real axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from flint import acb, arb

from psfast.certified.budget import brief, spend
from psfast.certified.precision import check_nodes, widen

# A half circle starts as this many arcs, which are halved until f is clear of 0 on each.
_FIRST_ARCS, _MAX_ARCS = 32, 50_000
# One value of an integrand, in complex products.
_NODE_PRODUCTS = 40


class Rim(NamedTuple):
    """One edge of an annulus in which f is analytic, and a bound on |f| there."""

    radius: arb
    bound: arb


class Arc(NamedTuple):
    """The cosines along a piece of a circle, and a lower bound on |f| there."""

    cosine: arb
    least: arb


def nodes_needed(radius: arb, rim: Rim, tolerance: arb) -> arb:
    """How many nodes bring the aliasing from `rim` below `tolerance`."""
    return (rim.bound / tolerance).log().max(arb(1)) / abs((rim.radius / radius).log())


def aliasing(radius: arb, rims: tuple[Rim, Rim], nodes: int) -> arb:
    """A bound on the error of the midpoint rule; NaN unless the circle is between the rims."""
    inner, outer = rims
    if not inner.radius < radius < outer.radius:
        return arb("nan")
    error = arb(0)
    for rim, ratio in ((inner, inner.radius / radius), (outer, radius / outer.radius)):
        decay = ratio**nodes
        error += rim.bound * decay / (1 - decay)
    return error


def circle_mean(
    function: Callable[[acb], acb],
    radius: arb,
    rims: tuple[Rim, Rim],
    nodes: int,
    window: tuple[arb, arb] | None = None,
) -> arb:
    """The mean of f over a circle strictly between the rims, by the midpoint rule.

    With window = (angle, bound), |f| <= bound past that angle, and the nodes there are skipped.
    """
    inner, outer = rims
    if not inner.radius < radius < outer.radius:
        return arb("nan")
    pairs = nodes // 2 + 1
    visited = pairs * (window[0] / arb.pi() if window else arb(1))
    check_nodes(visited)
    spend(_NODE_PRODUCTS * visited, f"{brief(visited)} nodes on a circle")
    total, error = arb(0), arb(0)
    for index in range(pairs):
        angle = arb.pi() * (2 * index + 1) / (2 * pairs)
        if window is not None and angle > window[0]:
            error = window[1]
            break
        total += function(radius * acb(0, angle).exp()).real
    return widen(total / pairs, error + aliasing(radius, rims, 2 * pairs))


def winding(function: Callable[[acb], acb], radius: arb) -> tuple[int, list[Arc]] | None:
    """The winding number of f along the circle, and arcs that cover its upper half.

    None if f cannot be kept clear of zero.
    """

    def at(turn: arb) -> acb:
        return function(radius * acb(turn).exp_pi_i())

    pending = [(arb(k) / _FIRST_ARCS, arb(k + 1) / _FIRST_ARCS) for k in range(_FIRST_ARCS)]
    arcs: list[Arc] = []
    turned = arb(0)
    for _ in range(_MAX_ARCS):
        if not pending:
            count = (turned / arb.pi()).unique_fmpz()
            return None if count is None else (int(count), arcs)
        spend(_NODE_PRODUCTS, "a winding number")
        start, end = pending.pop()
        span = start.union(end)
        least = at(span).abs_lower()
        # A box that misses 0 is convex, so f turns by less than pi inside it.
        if least > 0 and least.is_finite():
            turned += (at(end) / at(start)).arg()
            arcs.append(Arc(start.cos_pi().union(end.cos_pi()), least))
        else:
            middle = ((start + end) / 2).mid()
            pending += [(start, middle), (middle, end)]
    return None
