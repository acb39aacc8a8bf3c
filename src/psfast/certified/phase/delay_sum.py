"""Given the size: the delay terms, summed on a circle in the plane of the root q near s."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb

from psfast.certified.base import Measure, from_head
from psfast.certified.budget import brief, products
from psfast.certified.circle import Rim, aliasing
from psfast.certified.inverted import HEADROOM, ErrorBudget, whole
from psfast.certified.phase.pencil import Pencil, choose_circle
from psfast.certified.phase.spectrum import Spectrum, modes_seconds
from psfast.certified.phase.system import System
from psfast.certified.precision import ball, widen, working

# The interpolant of the ratio is bounded on a grid this many times finer than its samples.
_OVERSAMPLING = 4
# The outer line is moved right by doublings, until the price rises or this many are tried.
_MOST_LINES = 24


class _Truncation(NamedTuple):
    """`samples` is the pairs of points spent on a tight bound of the ratio, or 0."""

    seconds: arb
    pencil: Pencil
    ratio: arb
    radius: arb
    pairs: arb
    bits: arb
    samples: arb


def split(spectrum: Spectrum, q: acb, size: arb) -> tuple[acb, acb, acb]:
    """s = phi(q), and G0 and w such that the transform at s is G0/(1 - w)."""
    s = spectrum.phi(q)
    modes = spectrum.modes(s)
    own = [mode for mode in modes if mode.rate.overlaps(q)]
    if len(own) != 1:
        return s, acb(arb("nan")), acb(arb("nan"))
    first = (-q * size).exp() / own[0].weight
    others = (mode.weight * (mode.rate * size).exp() for mode in modes if mode is not own[0])
    return s, first, -first * sum(others, acb(0))


def loose_ratio(system: System) -> arb:
    """A bound on |w exp(su)| outside the disc, whatever the size."""
    longest = max(system.remaining.entries())
    return arb(system.load * (3 + 4 * system.fastest * longest) / (1 - system.load))


def sampled_ratio(spectrum: Spectrum, pencil: Pencil, size: arb, pairs: int) -> arb:
    """A tight bound on |w exp(su)| from the inner rim outward, by interpolation on that rim."""
    values = []
    for index in range(pairs):
        s, _, w = split(spectrum, pencil.node(pencil.inner, index, pairs)[0], size)
        values.append(w * (s * size).exp())
    # The function is a power series in 1/z, so the circle is taken clockwise.
    values = [value.conjugate() for value in values] + values[::-1]
    count = len(values)
    with working(64):
        coefficients = [c / count for c in acb.dft([+value for value in values])]
        largest = arb(0)
        for value in acb.dft(coefficients + [acb(0)] * (count * (_OVERSAMPLING - 1))):
            largest = largest.max(abs(value))
        curvature = sum((k * k * abs(c) for k, c in enumerate(coefficients)), arb(0))
        largest += curvature * (2 * arb.pi() / (count * _OVERSAMPLING)) ** 2 / 8
    decay = 1 / pencil.inner
    return (largest + 2 * loose_ratio(spectrum.system) * decay**count / (1 - decay)).upper()


class DelaySum:
    """A rule for every time up to `latest`."""

    earliest = Fraction(0)

    def __init__(
        self, system: System, size: Fraction, latest: Fraction, measure: Measure, goal: ErrorBudget
    ) -> None:
        self._system, self._size, self._measure = system, size, measure
        self._density = density = measure == "pdf"
        terms = latest // size
        spare = goal.spare + 2 * terms.bit_length()
        spare += int(max(size, 1 / size) * int(system.fastest.ceil())).bit_length()
        with working(64 + spare):
            self._spectrum = Spectrum(system)
            self._plan = plan = self._choose(latest, ErrorBudget(goal.nats, spare))
        self.bits, pairs = whole(plan.bits), whole(plan.pairs)
        with working(self.bits):
            self._spectrum = spectrum = Spectrum(system)
            self._nodes: list[tuple[acb, acb, acb]] = []
            for index in range(pairs):
                q, step = plan.pencil.node(plan.radius, index, pairs)
                s, first, w = split(spectrum, q, ball(size))
                weight = first * spectrum.slope(q) * step / (1 - w)
                self._nodes.append((s, weight if density else weight / s, w))

    def value(self, t: Fraction) -> arb:
        plan, pairs, time, terms = self._plan, len(self._nodes), ball(t), t // self._size
        self._system.budget.charge(self._sum_seconds(arb(pairs), terms, plan.bits), "the sums")
        total = sum(
            (weight * (s * time).exp() * (1 - w**terms) for s, weight, w in self._nodes), acb(0)
        )
        rims = self._rims(plan.pencil, plan.ratio, t)
        head = widen(total.real / pairs, aliasing(plan.radius, rims, 2 * pairs))
        return from_head(self._measure, head)

    def _rims(self, pencil: Pencil, ratio: arb, t: Fraction) -> tuple[Rim, Rim]:
        terms, size, eps = t // self._size, ball(self._size), self._spectrum.eps

        def rim(radius: arb) -> Rim:
            reach = pencil.reach(radius)
            growth = self._spectrum.phi(acb(reach)).real
            largest = ((terms - 1) * ratio.log().max(growth * size)).exp()
            largest *= (growth * ball(t - (terms - 1) * self._size) - reach * size).exp()
            bound = 4 / eps * terms * largest * pencil.stretch(radius)
            return Rim(radius, bound if self._density else bound / (eps * reach))

        return rim(pencil.inner), rim(pencil.outer)

    def _choose(self, t: Fraction, goal: ErrorBudget) -> _Truncation:
        system, budget = self._system, self._system.budget
        asked = t / HEADROOM
        task = (
            f"x is {brief(ball(asked / self._size))} times the size and "
            f"{brief(ball(asked) * system.fastest)} times the shortest phase, and "
            f"the value is needed to {goal.nats / math.log(10):.3g} decimal places"
        )
        loose, plans = loose_ratio(system).upper(), []
        line = goal.nats / ball(t) / 2
        for _ in range(_MOST_LINES):
            pencil = Pencil(arb(system.fastest).upper(), line)
            width = pencil.inner.log()
            # Enough for the interpolant's error to be below 1/terms, so that its power is harmless.
            samples = ((8 * loose * (t // self._size) / width).log().max(arb(8)) / width / 2).mid()
            plans.append(self._price(pencil, loose, arb(0), t, goal))
            plans.append(self._price(pencil, arb(1), samples, t, goal))
            if len(plans) > 4 and all(plans[-k].seconds > plans[-k - 2].seconds for k in (1, 2)):
                break
            line *= 2
        plan = min(plans, key=lambda plan: plan.seconds)
        if plan.samples > 0:
            budget.require(plan.seconds, task)
            budget.charge(self._node_seconds(plan.samples, arb(64 + goal.spare)), task)
            size, pairs = ball(self._size), whole(plan.samples)
            ratio = sampled_ratio(self._spectrum, plan.pencil, size, pairs)
            plan = self._price(plan.pencil, ratio if ratio < loose else loose, arb(0), t, goal)
        budget.require(plan.seconds, task)
        budget.charge(self._node_seconds(plan.pairs, plan.bits), task)
        return plan

    def _price(
        self, pencil: Pencil, ratio: arb, samples: arb, t: Fraction, goal: ErrorBudget
    ) -> _Truncation:
        radius, pairs = choose_circle(self._rims(pencil, ratio, t), goal.nats)
        reach = pencil.reach(radius)
        bits = goal.bits(self._spectrum.phi(acb(reach)).real * ball(t) - reach * ball(self._size))
        seconds = self._node_seconds(pairs, bits) + self._sum_seconds(pairs, t // self._size, bits)
        seconds += self._node_seconds(samples, arb(64 + goal.spare))
        seconds = seconds.mid() if seconds.is_finite() else arb.pos_inf()
        return _Truncation(seconds, pencil, ratio, radius, pairs, bits, samples)

    def _node_seconds(self, pairs: arb, bits: arb) -> arb:
        roots = self._system.denominator.degree() + 1
        return pairs * (modes_seconds(self._system, bits) + products(50 + 15 * roots, bits))

    @staticmethod
    def _sum_seconds(pairs: arb, terms: int, bits: arb) -> arb:
        return products(pairs * (15 + terms.bit_length()), bits)
