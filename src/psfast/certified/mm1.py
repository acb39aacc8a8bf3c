"""M/M/1-PS for any job, mean size 1: Morrison's integral, in x = log tan(h/2)."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from operator import mul
from typing import NamedTuple

from flint import acb, arb

from psfast.certified.base import BallModel, Measure
from psfast.certified.budget import spend
from psfast.certified.precision import ball, precision_in_nats, unit_roundoff, widen, widen_complex
from psfast.certified.strip import Strip
from psfast.errors import CertificationError

# The work grows as the square root of the integrand's exponent at its peak.
_MAX_PEAK_EXPONENT = 1e7
# In the search for the ends of a rule. Where it stops short, the bound on the rest is wide.
_MAX_STEPS_OUTWARD = 2000
# The weight is analytic for |Im x| < pi/2, and falls toward both ends for |Im x| < pi/4.
_STRIP_HEIGHT = 0.6
# A strip reaches this share of the way to a pole of the function.
_POLE_SHARE = 0.7
# Past this accuracy, nodes that serve every t are too many to keep, and each t has its own.
_MOST_SHARED_NATS = 1200
# The shared nodes are a little better than is asked, so that a search for a quantile keeps them.
_HEADROOM_NATS = 4
# The ends of the shared nodes are sought in steps of this length.
_END_STEP = 0.25
# Along Im x = pi/4, the weight's modulus integrates to at most this times eps/edge^2.
_LID_BOUND = 19
# One node's weight, and its term at one time, in complex products.
_WEIGHT_PRODUCTS, _TERM_PRODUCTS = 6, 1


class RateRule(NamedTuple):
    """Finitely many rates edge + excess. The mean of a function of the rate is within `error` times
    its largest modulus for |Im x| <= pi/4, where Re excess >= 0 and |rate| <= 4.
    """

    edge: arb
    weights: list[arb]
    excesses: list[arb]
    error: arb
    nats: float

    def value(self, measure: Measure, time: arb) -> arb:
        spend(_TERM_PRODUCTS * len(self.weights), "the sum of a quadrature")
        edge, back = self.edge, -time
        if measure == "cdf":
            terms = [((edge + excess) * back).expm1() for excess in self.excesses]
            return widen(-self._dot(terms), self.error * (4 * time).min(arb(2)))
        terms = [(excess * back).exp() for excess in self.excesses]
        if measure == "pdf":
            terms = [term * (edge + e) for term, e in zip(terms, self.excesses, strict=True)]
        mean = widen(self._dot(terms), self.error * (4 if measure == "pdf" else 1))
        return mean * (edge * back).exp()

    def _dot(self, terms: list[arb]) -> arb:
        return sum(map(mul, self.weights, terms), arb(0))


class MM1(BallModel):
    """V is a mixture of exponential laws with rates d = edge + excess, 0 < excess < 4q.

    In docs/certified.md, `edge` is A and `skew` is K.
    """

    def __init__(self, load: Fraction, size: Fraction) -> None:
        super().__init__(load, size)
        self.q = self.rho.sqrt()
        self.edge = (self.eps / (1 + self.q)) ** 2
        self.skew = (1 + self.q) ** 2 / self.eps
        self._shared: RateRule | None = None

    def value(self, measure: Measure, t: Fraction) -> arb:
        if t == 0 and measure == "cdf":
            return arb(0)
        time = ball(t)
        nats = self._depth(time) + precision_in_nats()
        if not nats < _MOST_SHARED_NATS:
            return self._by_own_rule(measure, time)
        if self._shared is None or self._shared.nats < nats:
            self._shared = self._shared_rule(float(nats) + _HEADROOM_NATS)
        return self._shared.value(measure, time)

    def _depth(self, time: arb) -> arb:
        """A forecast of -log E exp(-excess t): the least of three limiting forms.

        They are for an early time, heavy traffic, and the far tail's factor exp(-B t^(1/3)).
        """
        scaled = self.q * time
        depth = (4 * scaled).min(2 * (self.eps * time).sqrt() + 1).min(4.1 * scaled.root(3))
        return depth.max(arb(0)) - self.eps.log()

    def _shared_rule(self, nats: float) -> RateRule:
        """The trapezoid rule on the whole line. Its error, about exp(-nats), holds for every t."""
        tolerance, lids = arb(-nats).exp(), _LID_BOUND * self.eps / self.edge**2
        step = (arb.pi() ** 2 / 2 / (nats + (2 * lids).log())).mid()

        def end(direction: int, rest: Callable[[arb], arb]) -> int:
            index = 0
            while rest(index * step) > tolerance:
                index += direction * math.ceil(_END_STEP / float(step))
            return index

        def right_rest(x: arb) -> arb:
            return self._rest_above(x, lambda _: arb(1))

        first, last = end(-1, self._mass_below), end(1, right_rest)
        spend(_WEIGHT_PRODUCTS * (last - first), f"a quadrature of {last - first} nodes")
        nodes = [self._real_weight(index * step) for index in range(first, last + 1)]
        error = 2 * lids / (arb.pi() ** 2 / 2 / step).expm1()
        error += self._mass_below(first * step) + right_rest(last * step)
        return RateRule(self.edge, [step * w for w, _ in nodes], [e for _, e in nodes], error, nats)

    def _real_weight(self, x: arb) -> tuple[arb, arb]:
        """`_weight` on the real axis, where it takes a third of the time."""
        y = x.exp()
        square = y * y
        share = 1 / (1 + square)
        excess, cot = 4 * self.q * square * share, (1 - square) / (2 * y)
        damping = (2 * (self.skew * y).atan() * cot).exp() / (1 + (arb.pi() * cot).exp())
        return 8 * self.eps * damping * (y * share / (self.edge + excess)) ** 2, excess

    def _by_own_rule(self, measure: Measure, time: arb) -> arb:
        edge = self.edge
        if measure == "cdf":
            return self._mean(
                lambda excess: -(-(edge + excess) * time).expm1(), lambda _: (4 * time).min(arb(1))
            ).real
        power = int(measure == "pdf")
        mean = self._mean(
            lambda excess: (-excess * time).exp() * (edge + excess) ** power,
            lambda least: 4 * (-least * time).exp(),
            reach=float(time.log1p()),
        )
        return mean.real * (-edge * time).exp()

    def decay_rate(self) -> arb:
        return self.edge

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        s = acb(ball(real), ball(imag))
        shifted = s + self.edge

        def function(excess: acb) -> acb:
            return (self.edge + excess) / (shifted + excess)

        if not imag:
            # Here s >= -edge, and the integral converges at s = -edge too.
            return self._mean(function, lambda least: 4 / least, below=self._transform_below)
        # The pole lies where exp(2x) is this ratio.
        pole = (-shifted / (4 * self.q + shifted)).arg() / 2
        if pole.contains(0):
            return acb(arb("nan"))
        bound = 4 / abs(s.imag).max(shifted.real)
        height = min(_STRIP_HEIGHT, _POLE_SHARE * float(pole.abs_lower()))
        return self._mean(function, lambda _: bound, height=height, symmetric=False)

    def moment(self, order: int) -> arb:
        """E[V^n | j others] is a polynomial in j; `weights` are its binomial coefficients."""
        spend(order**2 / 2, f"a moment of order {order}")
        weights = [arb(1)]
        for n in range(1, order + 1):
            lower = [*weights, arb(0), arb(0)]
            weights = [arb(0)] * (n + 2)
            for k in range(n, -1, -1):
                source = n * ((k + 1) * lower[k] + k * lower[k - 1])
                weights[k] = (self.rho * (k + 1) * weights[k + 1] + source) / (1 + k * self.eps)
        return sum((w * (self.rho / self.eps) ** k for k, w in enumerate(weights)), arb(0))

    def _mean(
        self,
        function: Callable[[acb], acb],
        bound: Callable[[arb], arb],
        reach: float = 0.0,
        height: float = _STRIP_HEIGHT,
        symmetric: bool = True,
        below: Callable[[arb], arb] | None = None,
    ) -> acb:
        """The mean of function(excess), which is analytic for |Im x| <= height.

        bound(a) is at least |function| for all excess >= a. `reach` is about log t.
        below(x), if given, bounds the part of the mean left of x <= 0.
        """

        def integrand(x: acb) -> acb:
            weight, excess = self._weight(x)
            return weight * function(excess)

        # The peak is sought from here, since it moves left in heavy traffic and with the time.
        leftmost = -5 - (float(self.skew.log()) + reach) / 2
        peak = _highest_point(lambda x: abs(integrand(acb(x))), leftmost, 3.0)
        exponent = max(0.0, -float(abs(self._weight(acb(peak))[0]).log()))
        if not exponent < _MAX_PEAK_EXPONENT:
            raise CertificationError(
                "x is too large to certify for a job of random size at this load; "
                "logsf works there in double precision"
            )
        # Of the peak, roughly. The strip is no higher than where that Gaussian loses all bits.
        width = 1 / math.sqrt(4 * exponent + 25)
        tolerance = abs(integrand(acb(peak))).mid() * unit_roundoff()
        height = min(height, width * math.sqrt(2 * precision_in_nats()))
        strip = Strip(integrand, height, min(width, height / 3), tolerance, symmetric)

        def end(x: float, step: float, rest: Callable[[arb], arb]) -> float:
            for _ in range(_MAX_STEPS_OUTWARD):
                x += step
                if rest(arb(x)) < tolerance and strip.side_is_small(x):
                    break
            return x

        def left_rest(x: arb) -> arb:
            return below(x) if below else self._mass_below(x) * bound(arb(0))

        def right_rest(x: arb) -> arb:
            return self._rest_above(x, bound)

        step = max(2 * width, 0.05)
        left, right = end(min(peak, 0.0), -step, left_rest), end(peak, step, right_rest)
        omitted = left_rest(arb(left)) + right_rest(arb(right))
        return widen_complex(strip.integral(left, right), omitted)

    def _weight(self, x: acb) -> tuple[acb, acb]:
        """The mixing density in x, and the excess of the rate there."""
        y = x.exp()
        cot = -x.sinh()
        share = 1 / (1 + 1 / (y * y))
        excess = 4 * self.q * share
        if x.real < 0:
            damping = (-2 * (1 / (self.skew * y)).atan() * cot).exp()
            damping /= 1 + (-arb.pi() * cot).exp()
        else:
            damping = (2 * (self.skew * y).atan() * cot).exp() / (1 + (arb.pi() * cot).exp())
        return 2 * self.eps * damping / (x.cosh() * (self.edge + excess)) ** 2, excess

    def _mass_below(self, x: arb) -> arb:
        """An upper bound on the mixing law's mass left of x <= 0."""
        damping = (2 * (1 / (self.skew * x.exp())).atan() * x.sinh()).exp()
        return 4 * self.eps * damping / self.edge**2

    def _transform_below(self, x: arb) -> arb:
        """An upper bound on the mean of rate/excess left of x <= 0."""
        angle = (1 / (self.skew * x.exp())).atan()
        return self.eps * (2 * angle * x.sinh()).exp() / (self.q * self.edge * angle)

    def _rest_above(self, x: arb, bound: Callable[[arb], arb]) -> arb:
        """An upper bound on the part of the mean right of x."""
        excess = 4 * self.q / (1 + (-2 * x).exp())
        damping = (-2 * (self.skew * x.exp()).atan() * x.sinh()).exp() if x > 0 else arb(1)
        return 4 * self.eps * damping / (self.edge + excess) ** 2 * bound(excess)


def _highest_point(height: Callable[[float], arb], low: float, high: float) -> float:
    """Golden-section search. A poor answer costs time, never rigour."""
    ratio = (math.sqrt(5) - 1) / 2
    inner = low + ratio * (high - low)
    best = height(inner).mid()
    while abs(high - low) > 1e-4:
        trial = high - ratio * (high - low)
        if (value := height(trial).mid()) > best:
            high, inner, best = inner, trial, value
        else:
            low, high = high, trial
    return inner
