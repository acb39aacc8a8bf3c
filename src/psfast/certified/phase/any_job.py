"""M/PH/1-PS for any job, mean size 1."""

from __future__ import annotations

import math
from fractions import Fraction

from flint import acb, arb, ctx

from psfast.certified.base import Measure
from psfast.certified.budget import brief, products
from psfast.certified.phase.contours import Circle, Contour, Hyperbola
from psfast.certified.phase.inverted import HEADROOM, Goal, Inverted, Rule, refine, whole
from psfast.certified.phase.ray import Ray
from psfast.certified.phase.spectrum import Spectrum
from psfast.certified.phase.system import System
from psfast.certified.precision import ball, widen, widen_complex, working

# A rule serves the times from latest/span on. A wide span costs more, so it is taken only if the
# rule then needs less than this part of the budget.
_SPANS = (Fraction(4), Fraction(5, 4))
_SHARED_COST = 0.1
_FORECAST_NODES = 8
_TOO_MANY_NODES = 1e12


class AnyJob(Inverted):
    def value(self, measure: Measure, t: Fraction) -> arb:
        if t:
            return super().value(measure, t)
        if measure != "pdf":
            return arb(int(measure == "sf"))
        # The job's first exit rate, shared with a geometric number of others.
        start = (self.system.initial * self.system.exits)[0, 0]
        log_eps = (-self.rho).log1p() if 2 * self.exact_load < 1 else self.eps.log()
        return -log_eps * self.eps / self.rho * arb(start)

    def rule(self, latest: Fraction, density: bool, goal: Goal) -> Rule:
        return ContourSum(self.system, latest, density, goal)

    def depth(self, measure: Measure, t: Fraction) -> arb:
        time, system, depth = ball(t), self.system, arb(3)
        if measure != "sf":
            # The density starts as a power of the time, which heavy traffic slows.
            power = system.denominator.degree() - system.density.degree()
            lead = arb(system.density.leading_coefficient()) * arb(system.mean) ** power
            start = (lead / arb.fac_ui(power)).log() + power * (time / 4).log() + self.eps.log()
            depth += (system.fastest * time).min(arb(power)) - start.min(arb(0))
        if measure != "cdf":
            depth += self.rough.busy_rate * time
            depth += 2 * (self.rough.size_rate * self.eps * time).sqrt()
        return depth - (self.eps.log() if measure == "pdf" else 0)

    def decay_rate(self) -> arb:
        with working(ctx.prec + self.spare):
            return Spectrum(self.system).busy_rate

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        """For real >= 0."""
        system = self.system
        size = int(abs(real) + abs(imag) + 1 / (abs(real) + abs(imag))).bit_length()

        def attempt(goal: Goal) -> acb:
            with working(whole(goal.bits().min(arb(2**30))) + 3 * size + 64):
                s, error = acb(ball(real), ball(imag)), arb(0)
                if goal.spare > self.spare:
                    # Roots may coincide at s itself. Right of the axis, |F'| is at most E V.
                    error = arb(-goal.nats).exp()
                    s += error * (1 - system.load)
                ray = Ray(Spectrum(system), s, arb(goal.nats))
                task = f"the transform is needed to {goal.nats / math.log(10):.3g} decimal places"
                system.budget.charge(ray.seconds(arb(ctx.prec)), task)
                return widen_complex(ray.integral(), error)

        power = system.denominator.degree() - system.density.degree()
        depth = power * ((ball(abs(real) + abs(imag)) / power).log1p()) - self.eps.log()
        return refine(attempt, float(depth) + 3, self.spare)


class ContourSum:
    """The transform at the nodes of the cheapest contour."""

    def __init__(self, system: System, latest: Fraction, density: bool, goal: Goal) -> None:
        self._system, self._density, self._nats = system, density, goal.nats
        # The terms of a(s, u) are as large as |s|, and cancel.
        goal = Goal(goal.nats, goal.spare + int(max(latest, 1 / latest)).bit_length())
        with working(64 + goal.spare):
            self._spectrum = Spectrum(system)
            for span in _SPANS:
                self.earliest = latest / span
                self._times = ball(self.earliest), ball(latest)
                seconds, bits, self._contour = self._cheapest(goal)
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
            rays = (self._ray(self._contour, k) for k in range(whole(self._contour.count)))
            self._nodes = [(s, weight * ray.integral()) for s, weight, ray in rays]

    def head(self, t: Fraction) -> arb:
        time = ball(t)
        self._system.budget.charge(products(15 * len(self._nodes), self.bits), "the sums")
        total = sum((weight * (s * time).exp() for s, weight in self._nodes), acb(0))
        return widen(total.real, self._contour.error(time))

    def _cheapest(self, goal: Goal) -> tuple[arb, arb, Contour]:
        system, density, times = self._system, self._density, self._times
        contours: list[Contour] = [
            Circle(system, density, times[1], goal.nats, scale) for scale in (1.5, 3)
        ]
        contours += [
            Hyperbola(system, density, times, goal.nats, scale, lean)
            for scale, lean in ((0.15, 0.5), (0.4, 0.55), (1, 0.65))
        ]
        priced = ((*self._forecast(contour, goal), contour) for contour in contours)
        return min(priced, key=lambda choice: choice[0])

    def _ray(self, contour: Contour, index: int) -> tuple[acb, acb, Ray]:
        """A node, its weight, and a ray only as accurate as that weight needs."""
        s, weight = contour.node(index)
        weight = weight if self._density else weight / s
        growth = (s.real * self._times[0]).max(s.real * self._times[1])
        nats = self._nats + growth + (abs(weight) * contour.count).log()
        return s, weight, Ray(self._spectrum, s, nats.mid())

    def _forecast(self, contour: Contour, goal: Goal) -> tuple[arb, arb]:
        """The seconds and the precision, from a sample of the nodes."""
        bits = goal.bits(contour.reach * self._times[1])
        if not contour.count < _TOO_MANY_NODES:
            seconds = products(100 * contour.count, bits)
        else:
            places = ((k + 0.5) / _FORECAST_NODES for k in range(_FORECAST_NODES))
            rays = [self._ray(contour, int(float(contour.count * at)))[2] for at in places]
            # Each squaring of a complex ball costs a bit and a half.
            bits += 1.5 * max(ray.octaves.mid() for ray in rays)
            seconds = contour.count * sum(ray.seconds(bits) for ray in rays) / len(rays)
        return seconds.mid() if seconds.is_finite() else arb.pos_inf(), bits
