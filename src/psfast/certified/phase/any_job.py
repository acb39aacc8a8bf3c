"""M/PH/1-PS for any job, mean size 1."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, arb, ctx

from psfast.certified.base import Measure, from_head, from_tail
from psfast.certified.budget import brief, products
from psfast.certified.hyperbola import Hyperbola, Sector
from psfast.certified.inverted import (
    FEWEST_NATS,
    HEADROOM,
    ContourRule,
    ErrorBudget,
    Inverted,
    refine,
    whole,
)
from psfast.certified.phase.contours import Circle, Contour
from psfast.certified.phase.disc import Disc
from psfast.certified.phase.model import PhaseModel
from psfast.certified.phase.ray import Ray
from psfast.certified.phase.spectrum import Spectrum, Term, modes_seconds, sum_terms
from psfast.certified.phase.system import System
from psfast.certified.precision import ball, widen, widen_complex, working
from psfast.kept import cached_property

# A rule serves the times from latest/span on. The wide span costs a fifth more, so it is taken only
# if other times may follow, and the rule then needs less than this part of the budget.
_WIDE_SPAN, _NARROW_SPAN = Fraction(4), Fraction(5, 4)
_SHARED_COST = 0.1
# The shapes that are priced: the scale of a circle, and the scale and lean of a hyperbola.
_CIRCLE_SCALES = (1.25, 3.5)
_HYPERBOLA_SHAPES = ((0.15, 0.5), (0.4, 0.55), (1, 0.65))
# A contour is priced from this many of its nodes, unless it has far too many to be used.
_FORECAST_NODES = 8
_TOO_MANY_NODES = 1e12
# A forecast finds the modes at its nodes only if that takes less than this for each.
_SHARPENED_SECONDS = 0.02


class AnyJob(PhaseModel, Inverted):
    def value(self, measure: Measure, t: Fraction) -> arb:
        if t:
            return super().value(measure, t)
        if measure != "pdf":
            return arb(int(measure == "sf"))
        # The job's first exit rate, shared with a geometric number of others.
        start = (self.system.initial * self.system.exits)[0, 0]
        log_eps = (-self.rho).log1p() if 2 * self.exact_load < 1 else self.eps.log()
        return -log_eps * self.eps / self.rho * arb(start)

    def rule(self, latest: Fraction, measure: Measure, goal: ErrorBudget) -> ContourRule:
        disc = Disc.tilted(self.rough, ball(latest))
        spans = [_NARROW_SPAN] if self.has_one_time else [_WIDE_SPAN, _NARROW_SPAN]
        return ContourSum(self.system, disc, latest, spans, measure, goal)

    def quantile_guess(self, tail: Fraction) -> Fraction:
        # A dear rule serves few times, so the search will need at least one more.
        with self.system.budget.reserving(0.5):
            return super().quantile_guess(tail)

    def depth(self, measure: Measure, t: Fraction) -> arb:
        time, system, depth = ball(t), self.system, arb(0 if measure == "sf" else 3)
        if measure != "sf":
            # The density starts as a power of the time, which heavy traffic slows.
            power = system.denominator.degree() - system.density.degree()
            lead = arb(system.density.leading_coefficient()) * arb(system.mean) ** power
            start = (lead / arb.fac_ui(power)).log() + power * (time / 4).log() + self.eps.log()
            depth += (system.fastest * time).min(arb(power)) - start.min(arb(0))
        if measure != "cdf":
            depth += self.rough.busy_rate * time + self._depth_past_decay(time)
        return depth - (self.eps.log() if measure == "pdf" else 0)

    def _depth_past_decay(self, time: arb) -> arb:
        """The least over u of -log P(B > u) + (the decay rate at size u - the least rate) t."""
        spectrum, tilt = self.rough, self.rough.tilt.mid()
        depth = 2 * (spectrum.size_rate * self.eps * time).sqrt()
        # The rates differ by at most about eps/u, and for a large u by pi^2 phi''/(2 u^2).
        curvature = -spectrum.slope(acb(-tilt * (1 + 2**-20))).real / (tilt * 2**-20)
        size = depth / (2 * spectrum.size_rate)
        for u in ((size * 2 ** (k / 2)).mid() for k in range(-8, 3)):
            excess = (self.eps / u).min(5 * abs(curvature) / u**2)
            candidate = excess * time - sum_terms(self._size_tail, u).log()
            depth = candidate if candidate < depth else depth
        return depth

    @cached_property
    def _size_tail(self) -> list[Term]:
        return self.rough.inverse(self.system.tail)

    def decay_rate(self) -> arb:
        with working(ctx.prec + self.spare):
            return Spectrum(self.system).busy_rate

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        """For real >= 0."""
        system = self.system
        size = int(abs(real) + abs(imag) + 1 / (abs(real) + abs(imag))).bit_length()

        def attempt(goal: ErrorBudget) -> acb:
            with working(whole(goal.bits().min(arb(2**30))) + 3 * size + 64):
                s, error = acb(ball(real), ball(imag)), arb(0)
                if goal.spare > self.spare:
                    # Roots may coincide at s itself. Right of the axis, |F'| is at most E V.
                    error = arb(-goal.nats).exp()
                    s += error * (1 - system.load)
                ray = Ray(Spectrum(system), Disc.tilted(self.rough, arb(0)), s, arb(goal.nats))
                task = f"the transform is needed to {goal.nats / math.log(10):.3g} decimal places"
                system.budget.charge(ray.seconds(arb(ctx.prec)), task)
                return widen_complex(ray.integral(), error)

        power = system.denominator.degree() - system.density.degree()
        depth = power * ((ball(abs(real) + abs(imag)) / power).log1p()) - self.eps.log()
        return refine(attempt, float(depth) + 3, self.spare)


class ContourSum:
    """The transform at the nodes of the cheapest contour."""

    def __init__(
        self,
        system: System,
        disc: Disc,
        latest: Fraction,
        spans: list[Fraction],
        measure: Measure,
        goal: ErrorBudget,
    ) -> None:
        self._system, self._disc, self._measure = system, disc, measure
        # The terms of a(s, u) are as large as |s|, and cancel.
        self._spare = goal.spare + int(max(latest, 1 / latest)).bit_length()
        with working(64 + self._spare):
            self._spectrum = Spectrum(system)
            # The error is aimed at exp(-nats - slope t), so it falls as the sf and the pdf do.
            self._slope = arb(0) if measure == "cdf" else disc.gap
            self._nats = goal.nats - self._slope * ball(latest / HEADROOM)
            for span in spans:
                self.earliest = latest / span
                self._times = ball(self.earliest), ball(latest)
                seconds, bits, self._contour = self._cheapest()
                if seconds < system.budget.left * _SHARED_COST:
                    break
            scale = ball(latest / HEADROOM) * system.fastest
            system.budget.charge(
                seconds,
                f"x is {brief(scale)} times the shortest of "
                f"{system.phases} phases, and the value is needed to "
                f"{goal.nats / math.log(10):.3g} decimal places",
            )
        self.bits = whole(bits)
        with working(self.bits):
            self._spectrum = Spectrum(system)
            self._nodes = [self._node(k) for k in range(whole(self._contour.count))]

    def value(self, t: Fraction) -> arb:
        time = ball(t)
        self._system.budget.charge(products(15 * len(self._nodes), self.bits), "the sums")
        total = sum((weight * (s * time).exp() for s, weight in self._nodes), acb(0))
        inverse = widen(total.real, self._contour.error(time))
        return (from_tail if self._gives_tail else from_head)(self._measure, inverse)

    @property
    def _gives_tail(self) -> bool:
        """A circle may leave the pole of F/s outside, so it inverts (1 - F)/s."""
        return self._measure != "pdf" and isinstance(self._contour, Circle)

    def _node(self, index: int) -> tuple[acb, acb]:
        s, weight, ray = self._ray(self._contour, index)
        with working(min(whole(self._bits_for(ray)), self.bits)):
            transform = ray.integral()
        return s, weight * (1 - transform if self._gives_tail else transform)

    def _cheapest(self) -> tuple[arb, arb, Contour]:
        system, disc, density, times = self._system, self._disc, self._measure == "pdf", self._times
        nats = max(float(self._nats + (self._slope - disc.gap) * times[0]), FEWEST_NATS)
        contours: list[Contour] = [
            Circle(disc, density, times[1], nats, scale) for scale in _CIRCLE_SCALES
        ]
        sector = Sector(system.longest_cycle, arb(system.squared_density_bound).sqrt())
        nats = float(self._nats + self._slope * times[1])
        contours += [Hyperbola(sector, density, times, nats, *shape) for shape in _HYPERBOLA_SHAPES]
        priced = ((*self._forecast(contour), contour) for contour in contours)
        return min(priced, key=lambda choice: choice[0])

    def _nats_at(self, real: arb) -> arb:
        """The accuracy that a term of exp(real t) needs."""
        early, late = ((real + self._slope) * time for time in self._times)
        return self._nats + early.max(late)

    def _bits_for(self, ray: Ray) -> arb:
        # Each squaring of a complex ball costs a bit and a half.
        return (ray.nats.max(arb(0)) / math.log(2) + self._spare + 1.5 * ray.octaves).mid()

    def _ray(self, contour: Contour, index: int) -> tuple[acb, acb, Ray]:
        """A node, its weight, and a ray only as accurate as that weight needs."""
        s, weight = contour.node(index)
        weight = weight if self._measure == "pdf" else weight / s
        nats = self._nats_at(s.real) + (abs(weight) * contour.count).log()
        return s, weight, Ray(self._spectrum, self._disc, s, nats.mid())

    def _forecast(self, contour: Contour) -> tuple[arb, arb]:
        """The seconds and the precision, from a sample of the nodes."""
        # Where the cdf is 1 - sf, the 1 is a term too.
        nats = self._nats_at(contour.reach).max(self._nats)
        bits = (nats / math.log(2) + self._spare).mid()
        if not contour.count < _TOO_MANY_NODES:
            seconds = products(100 * contour.count, bits)
        else:
            places = ((k + 0.5) / _FORECAST_NODES for k in range(_FORECAST_NODES))
            rays = [self._ray(contour, int(float(contour.count * at)))[2] for at in places]
            if modes_seconds(self._system, bits) < _SHARPENED_SECONDS:
                for ray in rays:
                    ray.sharpen()
            bits += 1.5 * max(ray.octaves.mid() for ray in rays)
            seconds = sum((ray.seconds(self._bits_for(ray)) for ray in rays), arb(0))
            seconds *= contour.count / len(rays)
        return seconds.mid() if seconds.is_finite() else arb.pos_inf(), bits
