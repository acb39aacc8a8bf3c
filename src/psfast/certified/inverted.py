"""Models that invert their transform by a contour rule, rebuilt until the ball is tight."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol

from flint import arb, ctx

from psfast.certified.base import BallModel, Measure
from psfast.certified.precision import MAX_BITS, Ball, precision_in_nats, working
from psfast.errors import CertificationError
from psfast.kept import cached_property

# A rule is built for a little more than is asked, so that a search for a quantile can keep it.
HEADROOM = Fraction(17, 16)
# A rule is never aimed lower than this, however little is asked of it.
FEWEST_NATS = 8.0
# A rule is aimed this far past what is asked, for the same reason as its headroom in time.
_HEADROOM_NATS = 3
# A radius within this of the aim is put down to truncation, and a wider one to rounding. A second
# aim is this much deeper than the first value shows to be needed.
_MARGIN_NATS = 8


class ErrorBudget(NamedTuple):
    """An absolute error of exp(-nats), with `spare` bits set aside for rounding."""

    nats: float
    spare: int

    def bits(self, growth: arb | float = 0.0) -> arb:
        """The precision for a sum whose terms reach exp(growth)."""
        return ((self.nats + arb(growth).max(arb(0))) / math.log(2) + self.spare).mid()


class ContourRule(Protocol):
    """One measure, from `earliest` up to the time it was built for."""

    earliest: Fraction
    bits: int

    def value(self, t: Fraction) -> arb: ...


def whole(number: arb) -> int:
    return math.ceil(float(number))


def refine(attempt: Callable[[ErrorBudget], Ball], depth: float, spare: int) -> Ball:
    """A ball as tight as the working precision, for a value thought to be near exp(-depth)."""
    goal = ErrorBudget(precision_in_nats() + depth + 2, spare)
    while goal.spare < MAX_BITS:
        result = attempt(goal)
        if result.is_finite() and result.rel_accuracy_bits() >= ctx.prec:
            return result
        least = result.abs_lower()
        if not (result.is_finite() and result.rad() < arb(_MARGIN_NATS - goal.nats).exp()):
            goal = ErrorBudget(goal.nats, 2 * goal.spare)
        elif least > 0:
            needed = precision_in_nats() - float(least.log())
            goal = ErrorBudget(max(needed, goal.nats) + _MARGIN_NATS, goal.spare)
        else:
            # The ball holds 0, so the size of the value is still unknown.
            goal = ErrorBudget(2 * goal.nats, goal.spare)
    raise CertificationError(f"the value cannot be proven within the cap of {MAX_BITS} bits")


class Inverted(BallModel):
    """Raises the precision itself, so its balls are as tight as the one it was built for."""

    # A first allowance for rounding, in bits.
    spare: int

    @property
    @abstractmethod
    def forecast_bits(self) -> int:
        """The precision at which `depth` is called."""

    @abstractmethod
    def depth(self, measure: Measure, t: Fraction) -> arb:
        """A forecast of -log of the measure, better too high than too low."""

    @abstractmethod
    def rule(self, latest: Fraction, measure: Measure, goal: ErrorBudget) -> ContourRule: ...

    def value(self, measure: Measure, t: Fraction) -> arb:
        def attempt(goal: ErrorBudget) -> arb:
            rule = self._rule_for(t, measure, goal)
            with working(rule.bits):
                return rule.value(t)

        with working(self.forecast_bits):
            depth = float(self.depth(measure, t).min(arb(1e300)))
        return refine(attempt, depth, self.spare)

    def quantile_guess(self, tail: Fraction) -> Fraction:
        """Also builds the rule there, which refuses at once a quantile that is out of reach."""
        measure: Measure = "cdf" if 2 * tail > 1 else "sf"
        share = min(tail, 1 - tail)
        wanted = math.log(share.denominator) - math.log(share.numerator)
        t = self.typical_time
        with working(self.forecast_bits):
            floor = self.depth(measure, t)
            while measure == "sf" and self.depth(measure, t) < floor + wanted:
                t *= Fraction(5, 4)
        self.value(measure, t)
        return t

    @cached_property
    def _kept(self) -> dict[Measure, tuple[ContourRule, Fraction, ErrorBudget]]:
        return {}

    def _rule_for(self, t: Fraction, measure: Measure, goal: ErrorBudget) -> ContourRule:
        if measure in self._kept:
            rule, latest, met = self._kept[measure]
            if rule.earliest <= t <= latest and goal.nats <= met.nats and goal.spare <= met.spare:
                return rule
        latest, met = t * HEADROOM, ErrorBudget(goal.nats + _HEADROOM_NATS, goal.spare)
        rule = self.rule(latest, measure, met)
        self._kept[measure] = rule, latest, met
        return rule
