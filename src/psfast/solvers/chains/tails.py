"""The distribution of one model at any times, in mean sizes: from fits, or by a named method."""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.inversion.one_time import invert_at
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.chains.chain import Process
from psfast.solvers.chains.fit import CurveFit
from psfast.solvers.chains.goal import FitTolerance
from psfast.solvers.chains.laguerre import WHOLE_SPAN

# Beyond this time, a rate times the time could overflow.
_LONGEST = 1e280
# Until this many moves are expected, one fit serves all times.
_FIRST_MOVES = 0.4
# A series from 0 gets no cheaper below this share of its whole span.
_LEAST_SHARE = 0.25
# For one time, by a named method.
_MOST_NODES, _MOST_NAMED_WORK = 3000, 6e8
_MOST_NEWTON_STEPS = 100
# Below minus this, a log of the tail is linear in the time to within rounding.
_LINEAR_NATS = 1e30
# In the log of the time: the longest step, and the span over which a slope is measured.
_STRIDE, _NUDGE = 4.0, 1e-6
# Deeper than this, a guess takes the tail to be exponential.
_WEIBULL_NATS = 7
# Measured, without its chain, which the process keeps.
_BYTES_A_FIT = 6000


class FittedTails:
    def __init__(self, process: Process, goal: FitTolerance) -> None:
        self._process, self._goal = process, goal
        self._fits: dict[tuple[str, float], CurveFit] = {}
        self.nbytes = 0

    def logs(self, measure: str, times: Floats, method: str = "auto") -> Logs:
        """Of the "sf", the "cdf" or the "pdf", with the absolute errors of those logs."""
        process, inner = self._process, np.minimum(times, _LONGEST)
        # Where a value near 1 needs no more digits than that, one series holds from 0 on.
        is_direct = not (process.is_reversible or self._goal.logarithmic or measure == "cdf")
        ends = self._band_ends(inner, is_direct)
        logs, errors = np.full(len(times), np.nan), np.full(len(times), np.inf)
        ceiling = math.inf
        for end in sorted(set(ends.tolist())):
            where = np.flatnonzero(ends == end)
            if ceiling < self._goal.floor:
                route, found = (
                    measure.replace("cdf", "sf"),
                    Logs.below(self._goal.floor, len(where)),
                )
            elif chosen := self._choose(measure, end, is_direct):
                route, fit = chosen
                found = fit.logs(inner[where])
                if method != "auto":
                    found = self._by_name(method, route, fit, inner[where], found)
                ceiling = math.inf if route == "cdf" else fit.ceilings[-1]
            else:
                continue
            logs[where], errors[where] = found if route == measure else _complement(found)
        late = times > _LONGEST
        if measure == "cdf":
            # It may still rise to 1.
            errors[late] += np.abs(logs[late])
        elif late.any():
            # That far out, the log is linear in the time.
            stretch = times[late] / _LONGEST
            is_linear, vanishes = logs[late] < -_LINEAR_NATS, logs[late] < self._goal.floor
            errors[late] = np.where(
                vanishes, errors[late], np.where(is_linear, errors[late] * stretch, np.inf)
            )
            logs[late] *= np.where(vanishes, 1, stretch)
        return Logs(logs, errors)

    def quantiles(self, log_tails: Floats) -> tuple[Floats, Floats]:
        """With relative errors. Newton's steps are for log(-log sf) against the log of the time.

        That is nearly straight. A step that leaves the bracket so far is replaced by bisection.
        """
        times, count = self._guess_times(-log_tails), len(log_tails)
        errors, live = np.full(count, np.inf), np.flatnonzero(times < np.inf)
        lows, highs = np.zeros(count), np.full(count, np.inf)
        for _ in range(_MOST_NEWTON_STEPS):
            if not len(live):
                break
            now = times[live]
            steps, doubts = self._newton(now, log_tails[live])
            lows[live], highs[live] = np.where(steps > 0, [now, highs[live]], [lows[live], now])
            low, high, found = lows[live], highs[live], now * np.exp(steps.clip(-_STRIDE, _STRIDE))
            errors[live], is_open = doubts + np.abs(steps), np.abs(steps) > np.fmax(doubts, 8 * ULP)
            is_wild = is_open & ((found <= low) | (found >= high))
            times[live] = np.where(is_wild, (low + high) / 2, found)
            live = live[is_open & (high - low > 4 * ULP * low)]
        return times, np.where(times < 1e-308, 0.1, errors + 4 * ULP)

    def _guess_times(self, depths: Floats) -> Floats:
        """By a Weibull law of about the right spread, since each band that is tried costs a fit."""
        chain = self._process.first_chain
        chain.factor(0.0)
        stays = chain.solve(chain.ones)
        mean = float(chain.found @ stays)
        spread = 2 * float(chain.found @ chain.solve(stays / mean)) / mean - 1
        # Close to the inverse of the Weibull shape that has this squared coefficient of variation.
        power = min(max(spread, 1) ** 0.45, 2)
        scales = mean * np.minimum(depths, _WEIBULL_NATS) ** (power - 1) / math.gamma(1 + power)
        return depths * np.where(depths > 0.1, scales, 1 / chain.first_density)

    def _newton(self, times: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """The step in the log of the time, and its error."""
        logs, errors = self.logs("sf", np.append(times, times * (1 - _NUDGE)))
        here, before = np.split(logs, 2)
        # On a plateau the slope may be lost in rounding; its error then tells.
        slopes = np.maximum(np.log(here / before) / _NUDGE, ULP)
        doubts = (errors[: len(times)] / -here + 2 * ULP) / slopes
        return np.log(targets / here) / slopes, np.minimum(doubts, 1)

    def _band_ends(self, times: Floats, is_direct: bool) -> Floats:
        """Powers of 4, but a series goes little beyond the last time, since depth is dear."""
        fastest = self._process.first_chain.fastest
        ends: Floats = 4 ** np.ceil(np.log2(np.maximum(times, _FIRST_MOVES / fastest)) / 2)
        if self._process.is_reversible:
            return ends
        if (last := float(times.max())) > (span := WHOLE_SPAN / fastest):
            ends = np.minimum(ends, 2 ** (math.ceil(2 * math.log2(last)) / 2))
        if is_direct and (is_early := times <= span).any():
            share = max(float(times[is_early].max()) / span, _LEAST_SHARE)
            ends[is_early] = math.ldexp(span, math.ceil(math.log2(share)))
        return ends

    def _choose(self, measure: str, end: float, is_direct: bool) -> tuple[str, CurveFit] | None:
        """The sf and the cdf come from whichever of them is not close to 1."""
        if measure != "pdf" and not is_direct:
            is_early = end * self._process.first_chain.first_density <= 2
            tail = None if is_early else self._fit("sf", end)
            measure = "sf" if tail and tail.ceilings[0] < -0.1 else "cdf"
        fit = self._fit(measure, end)
        return (measure, fit) if fit else None

    def _fit(self, measure: str, end: float) -> CurveFit | None:
        if (measure, end) not in self._fits and self._process.share_spent < 1:
            fit = CurveFit(self._process, measure, end, self._goal)
            self._fits[measure, end] = fit
            self.nbytes += _BYTES_A_FIT
        return self._fits.get((measure, end))

    def _by_name(self, method: str, route: str, fit: CurveFit, times: Floats, found: Logs) -> Logs:
        """The fit lends its chain and its slowest rate, and its values measure the errors."""
        chain, logs = fit.chain, found.log.copy()
        right = chain.ones if route == "sf" else chain.leaving

        def transform(s: Complexes) -> tuple[Complexes, Floats]:
            values = np.array([chain.resolvent(node, right)[0] for node in s])
            return values / s if route == "cdf" else values, np.zeros(len(s))

        abscissa, goal = 0.0 if route == "cdf" else -fit.low, self._goal.tolerance / 4
        nodes, work = min(_MOST_NODES, _MOST_NAMED_WORK / chain.resolving), self._process.work
        for k in np.flatnonzero((times > 0) & (found.log + 1 > self._goal.floor)):
            value, log_scale = invert_at(
                method, transform, times[k], abscissa, times[k], 0.0, goal, nodes
            )
            logs[k] = np.log(value) + log_scale
        # The limit on nodes bounds each point, however many were asked for.
        self._process.work = work
        return Logs(logs, found.error + np.where(times > 0, 1.2 * np.abs(logs - found.log), 0))


def _complement(found: Logs) -> Logs:
    logs = np.where(found.log < -1, np.log1p(-np.exp(found.log)), np.log(-np.expm1(found.log)))
    # Written so that a bound on a vanishing value is of use.
    lost = np.exp(found.log + found.error - logs) * -np.expm1(-found.error)
    return Logs(logs, lost + 2 * ULP * np.abs(logs))
