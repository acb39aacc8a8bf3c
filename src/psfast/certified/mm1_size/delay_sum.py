"""The finite sum of delay terms, as one mean over a circle. Valid for every t >= u."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, arb

from psfast.certified.base import Measure, from_head, from_tail
from psfast.certified.circle import Rim, circle_mean, nodes_needed
from psfast.certified.mm1_size.plane import Plane
from psfast.certified.precision import ball, precision_in_nats, unit_roundoff

# In log |z|: a rim lies at most this far from the circle, and this share of the way to a pole.
_FARTHEST_RIM, _POLE_SHARE = 6, 0.9


def by_delay_sum(plane: Plane, measure: Measure, t: Fraction) -> arb:
    q, time, density = plane.q, ball(t), measure == "pdf"
    count = math.floor(t / plane.size)

    def integrand(z: acb) -> acb:
        log_w = plane.log_w(z)
        terms = (count * log_w).expm1() / log_w.expm1() if count > 1 else acb(1)
        return plane.prefactor(z, density) * plane.exponent(z, time).exp() * terms

    def swing(radius: arb, term: int) -> arb:
        """The term's exponent has real part level + swing cos(arg z), and swing >= 0."""
        before, after = t - (term + 1) * plane.size, t + term * plane.size
        return q * (ball(before) / radius + ball(after) * radius)

    def bound(radius: arb) -> arb:
        exponent = swing(radius, 0)
        if not radius <= 1:
            ratio = (abs(radius - q) / (1 - q * radius)).max(arb(1))
            exponent = exponent.max(swing(radius, count - 1) + 2 * (count - 1) * ratio.log())
        return count * plane.prefactor_bound(radius, density) * (plane.level(time) + exponent).exp()

    # Near the saddle point, and clear of the pole at q.
    product = ball(t - plane.size) * plane.rho * time
    radius = ((0.5 + (0.25 + product).sqrt()) / (q * time)).mid().min(arb(1))
    clearance = (4 / (swing(radius, 0) + 16).sqrt()).exp()
    outside = radius > q * clearance
    radius = (radius if outside else radius.min(q / clearance)).mid()
    floor, ceiling = (q, 1 / q) if outside else (arb(0), q)

    tolerance = bound(radius) * unit_roundoff()
    widest = (2 * precision_in_nats() / (swing(radius, 0) + 1)).sqrt().min(arb(_FARTHEST_RIM))

    def best_rim(room: arb, sign: int) -> Rim:
        width = widest.min(_POLE_SHARE * room)
        radii = [(radius * (sign * width / 2**k).exp()).mid() for k in range(4)]
        rims = [Rim(edge, bound(edge)) for edge in radii]
        return min(rims, key=lambda rim: nodes_needed(radius, rim, tolerance).mid())

    inner = best_rim((radius / q).log() if outside else arb(2 * _FARTHEST_RIM), -1)
    outer = best_rim((ceiling / radius).log(), 1)
    nodes = nodes_needed(radius, inner, tolerance).max(nodes_needed(radius, outer, tolerance))
    if not (floor < inner.radius and outer.radius < ceiling and radius <= 1 and nodes.is_finite()):
        return arb("nan")

    window = None
    drop = (precision_in_nats() / swing(radius, 0)).mid()
    if 0 < drop < 1:
        # For radius <= 1 term 0 swings most, so past this angle, below pi/2, all are this small.
        window = (1 - drop).acos(), bound(radius) * (-drop * swing(radius, 0)).exp()
    whole_nodes = int(nodes.mid().floor().fmpz()) + 2
    mean = circle_mean(integrand, radius, (inner, outer), whole_nodes, window)
    if density or not outside:
        return from_head(measure, mean)
    return from_tail(measure, -mean)
