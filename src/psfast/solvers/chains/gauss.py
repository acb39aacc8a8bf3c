"""In a reversible chain V is a mixture of exponentials, and Gauss's rule is a short such mixture.

Lanczos's recurrence on (A - shift)^-1 gives the rule, in a number of steps that hardly depends on
the chain: the shift spreads out just the rates that matter at the times in hand. That takes a
sixth of the solves of a Laguerre series, and its terms are positive at any depth.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import ULP
from psfast.solvers.chains import polynomials
from psfast.solvers.chains.chain import LEAST_ENTRY, CutChain
from psfast.solvers.chains.goal import ChainBand, ProbedCurve

# Beyond this, the rule's own eigenproblem outweighs the solves.
_MOST_STEPS = 400
# A term this far below the largest is lost in rounding.
_NEGLIGIBLE_NATS = 50
# The shift's distance below the spectrum, times the last time.
_REACH = 20


class ExponentialSum(NamedTuple):
    """The sum of weight exp(-rate x), or with `integrated` its integral from 0."""

    rates: Floats
    log_weights: Floats
    integrated: bool = False

    def logs(self, times: Floats) -> Floats:
        if self.integrated:
            exponents = np.maximum(np.multiply.outer(self.rates, times), 1e-300)
            shares = np.exp(self.log_weights) @ (-np.expm1(-exponents) / exponents)
            return np.asarray(np.log(shares) + np.log(times))
        terms = self._terms(times)
        peaks = terms.max(axis=0)
        terms -= peaks
        return np.asarray(peaks + np.log(np.exp(terms, out=terms).sum(axis=0)))

    def pruned(self, times: Floats) -> ExponentialSum:
        """Without the terms that are negligible at all these times."""
        if self.integrated:
            return self
        terms = self._terms(times)
        kept = ~(terms < terms.max(axis=0) - _NEGLIGIBLE_NATS).all(axis=1)
        return ExponentialSum(self.rates[kept], self.log_weights[kept])

    def _terms(self, times: Floats) -> Floats:
        terms: Floats = np.multiply.outer(-self.rates, times)
        terms += self.log_weights[:, None]
        return terms


class GaussRule:
    """For the spectral measure of `start`. No rate is below `low`; the shift is, by `distance`."""

    def __init__(self, chain: CutChain, start: Floats, low: float, distance: float) -> None:
        self._chain, self._low, self._distance = chain, low, distance
        chain.factor(low - distance)
        mass = float(np.square(start).sum())
        self._log_mass = math.log(mass)
        self._vectors = np.zeros((3, len(chain)))
        self._vectors[0] = start / math.sqrt(mass)
        self._diagonal, self._beside = np.zeros((2, _MOST_STEPS))
        self.steps, self.is_exact = 0, False

    def extend(self, steps: int) -> None:
        chain, stop = self._chain, min(steps, _MOST_STEPS)
        chain.process.work += len(chain) * (stop - self.steps) + 20 * stop**2
        self.steps = chain.elimination.lanczos(
            self._distance, self._vectors, self._diagonal, self._beside, self.steps, stop
        )
        self.is_exact = len(chain) == 1 or not self._beside[self.steps - 1]

    def mixture(self) -> ExponentialSum:
        diagonal, beside = self._diagonal[: self.steps], self._beside[: self.steps - 1]
        log_weights = np.empty(self.steps)
        nodes, vectors = np.linalg.eigh(np.nan_to_num(np.diag(diagonal) + np.diag(beside, -1)))
        polynomials.log_first_entries(diagonal, self._beside, nodes, vectors, log_weights)
        nodes = nodes.clip(1e-17, 1)
        rates = self._low + self._distance * ((1 - nodes) / nodes)
        return ExponentialSum(rates, log_weights + self._log_mass)

    def log_hidden(self) -> float:
        """The most weight that the rule can have overlooked at the rate `low`."""
        jacobi = self._diagonal[: self.steps], self._beside
        return polynomials.log_christoffel(*jacobi, 1.0) + self._log_mass


def expand_by_gauss(band: ChainBand) -> ProbedCurve:
    """Adds nodes until the values settle, and no slower rate can hide below them."""
    chain, measure, probes, goal, low, high = band[:6]
    is_tail = measure == "sf"
    distance = max(_REACH / probes[-1], 1e-11 * low)
    rule = GaussRule(chain, chain.ones if is_tail else chain.leaving, low, distance)
    previous, hidden = np.full(len(probes), np.inf), math.inf
    while True:
        rule.extend(max(rule.steps + 3, rule.steps * 6 // 5, 10))
        found = rule.mixture()
        log_weights = found.log_weights + np.log(found.rates) * is_tail
        mixture = ExponentialSum(found.rates, log_weights, measure == "cdf")
        logs = mixture.logs(probes)
        rounding = chain.rounding * (2 + np.abs(logs) * (not mixture.integrated))
        changes = np.abs(logs - previous)
        if rule.is_exact:
            changes[:] = 0
        elif not mixture.integrated:
            slowest = hidden + math.log(low) * is_tail - high * probes
            changes += np.maximum(slowest - logs - 1, 0)
        matters = changes > np.maximum(goal.allowed(logs), rounding)
        is_settled = not (matters & ~goal.vanishes(band.log_bound(logs + changes))).any()
        if is_settled or rule.steps == _MOST_STEPS or chain.process.share_spent > 1:
            break
        previous, hidden = logs, rule.log_hidden()
    if is_tail:
        # A rate is known to some ulp of the distance, and is a factor of its weight.
        rounding += 8 * ULP * distance * np.exp(found.logs(probes) - logs).clip(0, 1 / low)
    if not is_settled:
        changes[matters] = np.where(changes < 1e-6, 100 * changes, np.inf)[matters]
    errors = changes + rounding + 2 * ULP * np.abs(logs)
    errors += _range_error(band, logs, math.log(LEAST_ENTRY) / (2 if rule.is_exact else 1))
    return ProbedCurve(mixture.pruned(probes), logs, errors)


def _range_error(band: ChainBand, logs: Floats, log_least: float) -> Floats:
    """Entries below exp(log_least) were raised or dropped, and may come to lead."""
    chain, measure, probes, _, low, high = band[:6]
    if len(chain) == 1 or measure == "cdf":
        return np.zeros(len(logs))
    spread = math.log(len(chain)) + np.abs(np.log(chain.exits)).max()
    shares = np.exp(log_least + spread + (-low * probes - logs) / 2)
    # The slowest rate's vector is positive, so its weight is at least that of some state.
    widest = 4 * spread - chain.least_log_found + np.abs(logs + low * probes)
    widest += (high - low) * probes
    return np.asarray(np.where(shares < 0.1, 3 * shares, widest))
