"""The curves of a chain that is not reversible, by Laguerre series (Weeks's method on a matrix).

With W = r (r + A)^-1 and the Cayley transform C = 2 W - 1,

    exp(-A x) = sum over k of (-1)^k exp(-r x) L_k(2 r x) 2 W C^k.

The powers of C are bounded for every chain, and each costs one solve, however stiff the chain is.
Rates far above r make the series alternate, and a smooth window on its last terms removes them.
One series keeps 1e-14 of the value at its start, so a deep tail takes a few in a row.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.chains import polynomials
from psfast.solvers.chains.chain import LEAST_ENTRY, CutChain
from psfast.solvers.chains.goal import ChainBand, ProbedCurve

# Found by experiment: the least error over all real rates, for 2 r x from 64 to 256.
_TERMS, _REACH, _FLAT_TERMS = 192, 256.0, 72
# The length and Kaiser's parameter of the window, and of a shorter one that measures its error.
_WINDOWS = (_TERMS, 36), (_TERMS - 16, 33)
# One series holds from 0 to this many of the shortest mean times between moves.
WHOLE_SPAN = 300
# The numbers of steps that are tried in turn, before any are cut for an oscillation.
_STEP_COUNTS = 1, 2, 3, 5, 8, 13, 21, 34, 55
_MOST_STEPS = 2000
# Ctrl-C gets through after this much work.
_CHUNK_WORK = 5e7
# Their table of Laguerre functions stays in the cache.
_POINTS_AT_ONCE = 256
# Where a series from 0 is checked before its first probe, as shares of that.
_EARLY_SHARES = np.arange(8) / 8
# The rounding of a value, relative to the sum of the sizes of its terms.
_ROUNDING = 16 * ULP
# Beyond this many nats of the slowest rate, its rounding outweighs all else in the log.
_LINEAR_NATS = 1e13
# What one step gets wrong lies in fast rates, and falls by about twice this in the next.
_FADING_NATS = 16
# Errors within this factor of those allowed are mended by a few steps, or by none.
_NEAR_EXCESS = 1e3


@cache
def _windows() -> Floats:
    windows = np.zeros((2, _TERMS))
    for window, (length, sharpness) in zip(windows, _WINDOWS, strict=True):
        sums = np.kaiser(length - _FLAT_TERMS + 1, sharpness).cumsum()
        window[:length] = np.append(np.ones(_FLAT_TERMS), sums[-2::-1] / sums[-1])
    return windows


def _functions(shares: Floats) -> Floats:
    """A column for each share of a step."""
    table = np.empty((_TERMS, len(shares)))
    polynomials.laguerre_functions(_REACH * shares, table)
    return table


@cache
def _last_weights() -> Floats:
    return np.asarray(_windows()[0] * _functions(np.ones(1))[:, 0])


class _Step(NamedTuple):
    """The curve is exp(log_scale - shift x) times a series with these terms."""

    start: float
    length: float
    log_scale: float
    terms: Floats
    # The relative error that earlier steps left: for good, and in fast rates, which die out.
    lasting: float
    fading: float

    def values(self, times: Floats) -> Floats:
        shares, terms = (times - self.start) / self.length, self.terms * _windows()[0]
        parts = (shares[k : k + _POINTS_AT_ONCE] for k in range(0, len(shares), _POINTS_AT_ONCE))
        return np.concatenate([terms @ _functions(part) for part in parts])

    def check(self, shares: Floats) -> tuple[Floats, Floats]:
        """Values, and the absolute errors that this step adds to them."""
        table = _functions(shares)
        values, others = (self.terms * _windows()) @ table
        sizes = np.abs(self.terms * _windows()[0]) @ np.abs(table)
        return values, np.abs(values - others) + _ROUNDING * sizes


class _Steps(NamedTuple):
    steps: list[_Step]
    shift: float

    def logs(self, times: Floats) -> Floats:
        logs = np.empty(len(times))
        for step, where in self._split(times):
            logs[where] = np.log(step.values(times[where])) + step.log_scale
        return logs - self.shift * times

    def check(self, times: Floats) -> tuple[Floats, Floats]:
        """The logs and their errors. Where an error is infinite, the log is an upper bound."""
        logs, errors = np.empty((2, len(times)))
        for step, where in self._split(times):
            shares = (times[where] - step.start) / step.length
            values, own = step.check(shares)
            own += np.abs(values) * (step.lasting + step.fading * np.exp(-_FADING_NATS * shares))
            logs[where], errors[where] = Logs.of(values, own, step.log_scale)
        return logs - self.shift * times, errors

    def _split(self, times: Floats) -> list[tuple[_Step, np.ndarray | slice]]:
        if len(self.steps) == 1:
            return [(self.steps[0], slice(None))]
        numbers = np.searchsorted([step.start for step in self.steps[1:]], times)
        return [(self.steps[k], numbers == k) for k in np.flatnonzero(np.bincount(numbers))]


class _Cdf(NamedTuple):
    """The cdf. Before `early` its series would cancel, and the density is integrated instead."""

    late: _Steps
    density: _Steps
    early: float

    def logs(self, times: Floats) -> Floats:
        logs = self.late.logs(times)
        if (is_early := times < self.early).any():
            nodes, weights = np.polynomial.legendre.leggauss(8)
            inner = np.outer(times[is_early], (1 + nodes) / 2)
            means = np.exp(self.density.logs(inner.ravel())).reshape(inner.shape) @ weights / 2
            logs[is_early] = np.log(means) + np.log(times[is_early])
        return logs


class _Decay(NamedTuple):
    rate: float

    def logs(self, times: Floats) -> Floats:
        return -self.rate * times


def expand_by_laguerre(band: ChainBand) -> ProbedCurve:
    """Takes more steps until the errors at the probes are small enough, or stop falling."""
    chain, probes, process = band.chain, band.probes, band.chain.process
    if band.measure != "cdf" and band.low * probes[0] > _LINEAR_NATS:
        logs = -band.low * probes
        return ProbedCurve(
            _Decay(band.low), logs, 2 * chain.rounding * -logs - math.log(LEAST_ENTRY)
        )
    best, least, end = None, math.inf, float(probes[-1])
    longest = process.longest_step(float(probes[0]))
    for effort, count in list(enumerate(_STEP_COUNTS))[band.effort :]:
        ends = _step_ends(end, count, longest)
        found = _march(band, ends[:_MOST_STEPS])
        if len(ends) > _MOST_STEPS:
            return found._replace(errors=np.full(len(probes), np.inf))
        allowed = np.maximum(4 * band.goal.allowed(found.logs), 8 * _ROUNDING * len(ends))
        is_void = band.goal.vanishes(found.logs + np.fmin(found.errors, 1))
        excess = float(np.where(is_void, 0, found.errors / allowed).max())
        excess = math.inf if math.isnan(excess) else excess
        is_stuck = count > (3 if least < _NEAR_EXCESS else 8) and not excess < least / 2
        if band.is_cut_short(found.logs):
            # A longer chain needs no fewer steps.
            needs_more = excess > 1 and count < _STEP_COUNTS[-1]
            return found._replace(effort=effort + needs_more)
        if best is None or excess <= least:
            best, least = found, excess
        if excess <= 1 or is_stuck or process.share_spent > 1:
            break
    assert best is not None
    # The rounding of the rates changes a log in proportion.
    rounding = chain.rounding + ULP * (math.sqrt(len(chain)) + 4) * np.abs(best.logs)
    return best._replace(errors=best.errors + rounding)


def _step_ends(end: float, count: int, longest: float) -> Floats:
    """Steps are short at first, where the log of a tail falls most steeply."""
    marks = end * (np.arange(count + 1) / count) ** 3
    if longest >= end:
        return marks[1:]
    pieces = np.ceil(np.diff(marks) / longest).clip(1, _MOST_STEPS + 1).astype(int)
    spans = zip(marks, marks[1:], pieces, strict=False)
    return np.concatenate([np.linspace(a, b, n + 1)[1:] for a, b, n in spans])


def _march(band: ChainBand, ends: Floats) -> ProbedCurve:
    chain, shift = band.chain, 0.0 if band.measure == "cdf" else band.low
    vector = chain.ones if band.measure == "sf" else chain.leaving
    steps: list[_Step] = []
    start = log_scale = lasting = fading = 0.0
    for end in ends.tolist():
        if steps and chain.process.share_spent > 1:
            return ProbedCurve(_Decay(0.0), *np.full((2, len(band.probes)), np.inf))
        terms, following = _series(chain, vector, shift, end - start, end == ends[-1])
        steps.append(step := _Step(start, end - start, log_scale, terms, lasting, fading))
        if following is not None:
            (value,), (error,) = step.check(np.ones(1))
            lasting += _ROUNDING + error / float(chain.found @ np.abs(vector))
            fading = error / abs(value) + fading * math.exp(-_FADING_NATS)
            peak = np.abs(following).max()
            vector = np.where(np.abs(following) > LEAST_ENTRY * peak, following / peak, LEAST_ENTRY)
            start, log_scale = end, log_scale + np.log(peak)
    curve = _Steps(steps, shift)
    if band.measure == "cdf":
        late = _integrated(curve)
        return ProbedCurve(_Cdf(late, curve, band.probes[0] / 2), *late.check(band.probes))
    is_from_0 = band.probes[-1] <= WHOLE_SPAN / chain.process.first_chain.fastest
    early = _EARLY_SHARES if is_from_0 else np.empty(0)
    logs, errors = curve.check(np.concatenate([early * band.probes[0], band.probes]))
    errors[len(early)] = errors[: len(early) + 1].max()
    logs, errors = logs[len(early) :], errors[len(early) :]
    # Entries of the law found that were raised to LEAST_ENTRY may come to lead.
    lost = math.log(LEAST_ENTRY * len(chain)) + max(step.log_scale for step in steps)
    return ProbedCurve(curve, logs, errors + np.logaddexp(lost - shift * band.probes - logs, 0))


def _series(
    chain: CutChain, start: Floats, shift: float, length: float, is_last: bool
) -> tuple[Floats, Floats | None]:
    """The terms of one step, and the vector at its end if another step follows."""
    rate = _REACH / 2 / length
    chain.factor(shift - rate)
    chain.process.work += _TERMS * chain.solving
    terms, chunk = np.empty(_TERMS), 2 * math.ceil(_CHUNK_WORK / 2 / chain.solving)
    parts = [slice(first, first + chunk) for first in range(0, _TERMS, chunk)]
    if is_last:
        pairs = np.empty((len(chain), 2))
        pairs[:, 0], pairs[:, 1] = start, chain.found
        for part in parts:
            chain.elimination.cayley_both_ways(2 * rate, pairs, terms[part])
        return terms, None
    vector, total = start.copy(), np.zeros(len(chain))
    for part in parts:
        weights = _last_weights()[part]
        chain.elimination.cayley(2 * rate, chain.found, vector, weights, total, terms[part])
    return terms, total


def _integrated(density: _Steps) -> _Steps:
    """Since 1 - C = (1 + C) A / r, the terms of the cdf are running sums of the density's."""
    steps, before = [], 0.0
    for step in density.steps:
        terms = step.terms * np.exp(step.log_scale) * (2 * step.length / _REACH)
        terms = 2 * before + 2 * terms.cumsum() - terms
        steps.append(step._replace(log_scale=0.0, terms=terms, fading=0.0))
        before = float(terms @ _last_weights())
    return _Steps(steps, 0.0)
