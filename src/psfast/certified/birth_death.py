"""Any job among exponential sizes of mean 1, with several servers or limited room.

The n other jobs rise at the load and fall at n f, and the tagged job leaves at f, where
f = min(1, servers/(n + 1)). See "Several servers, or limited room" in docs/certified.md.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import acb, arb, ctx

from psfast.certified.base import Measure, from_tail
from psfast.certified.budget import spend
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
from psfast.certified.precision import ball, precision_in_nats, widen, widen_complex, working
from psfast.kept import cached_property

# One rule serves the times from latest/_SPAN on.
_SPAN = 4
# The hyperbola's scale and lean, which by experiment give the fewest nodes for that span.
_SHAPE = 0.4, 0.62
# One state at one node, and one node at one time, in complex products.
_STATE_PRODUCTS, _NODE_PRODUCTS = 4, 3
# A longer chain is past the limit on work, so a forecast need not look at it.
_MOST_FORECAST_STATES = 2**18
# Where the search for a cut ends, far past the limit on work.
_MOST_STATES = 2**40
# A complex ball can lose a bit or two at each state, so its radius is taken out this often.
_RECENTRING = 16
_SPARE_BITS = 24 + 2 * _RECENTRING


class RoughRates(NamedTuple):
    """In doubles: the density at 0, and about the decay rate but a little less."""

    initial: float
    final: float


class Room(NamedTuple):
    """The queue, exactly."""

    load: Fraction
    servers: int
    capacity: int | None

    def states(self, nats: float) -> int:
        """About how many states keep the error of the cut below exp(-nats)."""
        most = self.capacity or _MOST_STATES
        if self.load >= self.servers:
            return most
        mode, log_load = int(self.load), _log(self.load)
        crowding = -_log(1 - self.load / self.servers)

        def log_mass(n: int) -> float:
            busy = min(n, self.servers)
            return n * log_load - math.lgamma(busy + 1) - (n - busy) * math.log(self.servers)

        def is_enough(n: int) -> bool:
            return log_mass(mode) - log_mass(n) > nats + 2 + max(crowding, math.log(n))

        return bisect_left(range(most), True, lo=min(mode + 1, most), key=is_enough)

    def rough_rates(self, states: int) -> RoughRates:
        """They guide choices, and enter no bound unproven."""
        from scipy.linalg import eigvalsh_tridiagonal

        jobs = np.arange(1, states + 1)
        speed, log_load = np.minimum(jobs, self.servers), _log(self.load)
        each, load = speed / jobs, math.exp(min(max(log_load, -200), 200))
        log_found = np.cumsum(np.append(0, log_load - np.log(speed[:-1])))
        found = np.exp(np.maximum(log_found - log_found.max(), -600))
        diagonal = speed + load * (jobs < states)
        beside = np.sqrt(load * jobs[:-1] * each[1:])
        least = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        rounding = 16 * math.ulp(diagonal.max())
        # No job is served slower than the last state's, which matters where rounding is large.
        final = max(least - rounding, each[-1] * (1 - 2**-40))
        return RoughRates(float(found @ each / found.sum()), float(final))


class CutChain:
    """The queue with room for `states` jobs. Its sf, cdf and pdf are within `error` of the true."""

    def __init__(self, room: Room, states: int) -> None:
        self._load = load = ball(room.load)
        speeds = [min(jobs, room.servers) for jobs in range(1, states + 1)]
        self._exits = [arb(speed) / (n + 1) for n, speed in enumerate(speeds)]
        self._totals = [load + speed for speed in speeds[:-1]] + [arb(speeds[-1])]
        # The rate from n up to n + 1, times the rate back.
        self._round_trips = [load * n * self._exits[n] for n in range(1, states)]
        found = [arb(1)]
        for speed in speeds:
            found.append(found[-1] * load / speed)
        beyond, total = found.pop(), sum(found, arb(0))
        self._weights = [mass / total / rate for mass, rate in zip(found, self._exits, strict=True)]
        self.error = arb(0)
        if states != room.capacity:
            slack = 1 - room.load / min(states + 1, room.servers)
            self.error = beyond / total * (states + 1 / ball(slack)) if slack > 0 else arb("nan")

    def initial_density(self) -> arb:
        terms = (w * rate * rate for w, rate in zip(self._weights, self._exits, strict=True))
        return widen(sum(terms, arb(0)), self.error)

    def decays_faster_than(self, rate: arb) -> bool:
        """Proven by the signs of the pivots (Sylvester's criterion)."""
        pivot = self._totals[-1] - rate
        for total, round_trip in zip(self._totals[-2::-1], self._round_trips[::-1], strict=True):
            if not pivot > 0:
                return False
            pivot = total - rate - round_trip / pivot
        return pivot > 0

    def transform(self, s: acb) -> acb:
        """E exp(-s V) for an s off the real axis, by elimination from the last state."""
        pivot, source, value = s + self._totals[-1], acb(self._exits[-1]), acb(0)
        moved = arb(0)
        for n in range(len(self._exits) - 1, 0, -1):
            reciprocal = 1 / pivot
            share = source * reciprocal
            value += share * source * self._weights[n]
            pivot = s + self._totals[n - 1] - reciprocal * self._round_trips[n - 1]
            source = share * self._load + self._exits[n - 1]
            if n % _RECENTRING == 0:
                moved = moved.max(pivot.rad()).max(source.rad())
                pivot, source = pivot.mid(), source.mid()
        value += source * source / pivot * self._weights[0]
        # The value is exact for a matrix and a source that have moved by this much.
        distance, shift = abs(s.imag), moved * arb(len(self._exits)).sqrt()
        if not (2 * moved < distance and shift < 1):
            return acb(arb("nan"))
        return widen_complex(value, 2 * moved / distance**2 + 6 * shift / distance)


class BirthDeath(Inverted):
    spare, forecast_bits = _SPARE_BITS, 53

    def __init__(self, room: Room) -> None:
        super().__init__(room.load, Fraction(0))
        self._room, self._nats = room, precision_in_nats()

    def value(self, measure: Measure, t: Fraction) -> arb:
        if t:
            return super().value(measure, t)
        if measure != "pdf":
            return arb(int(measure == "sf"))

        def attempt(goal: ErrorBudget) -> arb:
            states = self._room.states(goal.nats)
            with working(ctx.prec + goal.spare):
                spend(_STATE_PRODUCTS * states, f"a chain of {states} states")
                return CutChain(self._room, states).initial_density()

        return refine(attempt, -math.log(self._rates.initial), self.spare)

    def rule(self, latest: Fraction, measure: Measure, goal: ErrorBudget) -> ContourRule:
        return ChainSum(self._room, latest, measure, goal)

    def depth(self, measure: Measure, t: Fraction) -> arb:
        time, (initial, final) = ball(t), self._rates
        if measure == "cdf":
            return 2 - (initial * time).min(arb(1)).log()
        # The first is Jensen's bound. The weight of the slowest mode is taken to be resolved.
        slower = (2 * (initial * time).sqrt()).min(arb(self._nats))
        depth = 1 + (initial * time).min(final * time + slower)
        return depth - (math.log(final) if measure == "pdf" else 0)

    @property
    def typical_time(self) -> Fraction:
        return Fraction(1 / self._rates.initial)

    @cached_property
    def _rates(self) -> RoughRates:
        return self._room.rough_rates(min(self._room.states(self._nats), _MOST_FORECAST_STATES))


class ChainSum:
    """The transform of exp(shift t) times the sf or the pdf, at the nodes of a hyperbola."""

    def __init__(self, room: Room, latest: Fraction, measure: Measure, goal: ErrorBudget) -> None:
        self.earliest, self._measure = latest / _SPAN, measure
        states = room.states(goal.nats)
        # The cdf is 1 - sf with an absolute error, which a shift does not help.
        is_shifted = measure != "cdf" and states <= _MOST_FORECAST_STATES
        # A transform is lost to cancellation where |s| is small, and t itself is in an exponent.
        spare = goal.spare + 2 * int(latest).bit_length() + states.bit_length()
        with working(64 + spare):
            self._shift = arb(room.rough_rates(states).final if is_shifted else 0)
            nats = max(float(goal.nats - self._shift * ball(latest / HEADROOM)), FEWEST_NATS)
            times = ball(self.earliest), ball(latest)
            self._contour = contour = Hyperbola(Sector(2, arb(1)), True, times, nats, *_SHAPE)
            bits = ErrorBudget(nats, spare).bits(contour.reach * times[1])
            task = f"{states} states, to {nats / math.log(10):.3g} decimal places,"
            spend(_STATE_PRODUCTS * states * (contour.count + 2), task, bits)
        self.bits = whole(bits)
        with working(self.bits):
            chain = CutChain(room, states)
            is_proven = not self._shift > 0 or chain.decays_faster_than(self._shift)
            self._cut_error = chain.error if is_proven else arb("nan")
            self._nodes = []
            for index in range(whole(contour.count)):
                z, weight = contour.node(index)
                s = z - self._shift
                value = chain.transform(s)
                self._nodes.append((z, weight * (value if measure == "pdf" else (1 - value) / s)))

    def value(self, t: Fraction) -> arb:
        spend(_NODE_PRODUCTS * len(self._nodes), "the sums")
        time = ball(t)
        total = sum((weight * (z * time).exp() for z, weight in self._nodes), acb(0))
        tail = widen(total.real, self._contour.error(time)) * (-self._shift * time).exp()
        return from_tail(self._measure, widen(tail, self._cut_error))


def _log(value: Fraction) -> float:
    return math.log(value.numerator) - math.log(value.denominator)
