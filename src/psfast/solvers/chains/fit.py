"""The sf, cdf or pdf at all the times from a quarter of `end` to `end`, on a long enough chain."""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import Logs
from psfast.solvers.chains import gauss, laguerre
from psfast.solvers.chains.chain import LEAST_ENTRY, CutChain, Process
from psfast.solvers.chains.goal import ChainBand, FitTolerance

_PROBES = 4.0 ** np.linspace(-1, 0, 9)
_LOG_LEAST = math.log(LEAST_ENTRY)
# A bound within this many nats of the least entry owes its size to entries that were raised to it.
_FLOOR_NATS = 60
# Chernoff's bound is tried at these gaps below the spectrum, times the band's end, and at no gap
# that is lost in the rounding of the rates.
_GAPS, _LEAST_GAP = (1, 8, 64), 1e-13


class CurveFit:
    """Its errors are those of the logs, found at a few probes."""

    def __init__(self, process: Process, measure: str, end: float, goal: FitTolerance) -> None:
        self._process, self._measure, self._end, self._goal = process, measure, end, goal
        self._probes = end * _PROBES
        self._use(process.first_chain)
        self._lost, fitted, effort = self._lengthen(), None, 0
        expand = gauss.expand_by_gauss if process.is_reversible else laguerre.expand_by_laguerre
        while fitted is not self.chain:
            fitted = self.chain
            spectrum = self.low, self._high
            band = ChainBand(
                fitted, measure, self._probes, goal, *spectrum, self._moves_cut, effort
            )
            self._curve, logs, errors, effort = expand(band)
            if process.is_reversible:
                self._moves_cut(logs)
        lost = self._lost
        # The sf falls, and so does the pdf by the time that it is small enough for this to matter.
        self.ceilings = np.fmin.accumulate(np.logaddexp(band.log_bound(logs + errors), lost))
        errors += np.logaddexp(lost - logs, 0)
        errors[np.isnan(errors)] = np.inf
        self._errors = np.maximum(errors[:-1], errors[1:])

    def logs(self, times: Floats) -> Logs:
        cells = np.searchsorted(self._probes[1:-1], times)
        logs, errors = self._curve.logs(times), self._errors[cells]
        if self._measure != "cdf":
            vanishes = (self.ceilings < self._goal.floor)[cells]
            logs[vanishes], errors[vanishes] = Logs.below(self._goal.floor, vanishes.sum())
        return Logs(logs, errors)

    def _moves_cut(self, logs: Floats) -> bool:
        """Lengthens the chain if these values need that, and tells whether it did."""
        chain = self.chain
        if not self._is_negligible(self._lost, logs):
            self._lost = self._lengthen(logs)
        return self.chain is not chain

    def _use(self, chain: CutChain) -> None:
        self.chain = chain
        self.low, self._high = chain.bracket(2 / self._end)

    def _lengthen(self, logs: Floats | None = None) -> Floats:
        """Moves the cut out until what it loses, whose log is returned, is negligible.

        Until an expansion gives `logs`, the slowest rate stands for all.
        """
        shorter: tuple[CutChain, Floats] | None = None
        while True:
            guess = -self.low * self._probes * (self._measure != "cdf")
            lost, is_least = self._log_lost(guess if logs is None else logs)
            # Once the states at the cut are too rare for a double, the bound only grows.
            if shorter and lost[-1] > shorter[1][-1] and self._is_past_doubles():
                self._use(shorter[0])
                return shorter[1]
            if is_least or not (longer := self._process.longer(self.chain)):
                return lost
            shorter = self.chain, lost
            self._use(longer)

    def _is_past_doubles(self) -> bool:
        if self._process.is_reversible:
            return False
        return self.chain.log_escape(0.0) < _LOG_LEAST + _FLOOR_NATS

    def _matters(self, lost: Floats, logs: Floats) -> np.ndarray:
        return np.asarray(np.logaddexp(lost - logs, 0) > self._goal.allowed(logs))

    def _is_negligible(self, lost: Floats, logs: Floats) -> bool:
        if not (matters := self._matters(lost, logs)).any():
            return True
        return bool(self._goal.vanishes(np.logaddexp(lost, logs))[matters].all())

    def _log_lost(self, logs: Floats) -> tuple[Floats, bool]:
        """A bound on the paths that reach the cut, and whether no more states help.

        The highest level of the paths that make a value has one peak, unless `rates` is given. So
        a tilt past the edge will do wherever it shows that the cut is well beyond that peak.
        """
        if self.chain.is_whole:
            return np.full(len(self._probes), -np.inf), True
        if self._process.is_reversible:
            return self._chernoff(logs, min(self.chain.edge, self.low))
        lost, _ = self._chernoff(logs, self.low)
        if not (matters := self._matters(lost, logs)).any():
            return lost, True
        if self._is_negligible(lost, logs):
            lost[matters] = self._chernoff(logs, min(self.chain.edge, self.low))[0][matters]
        return lost, self._is_negligible(lost, logs)

    def _chernoff(self, logs: Floats, top: float) -> tuple[Floats, bool]:
        """The best bound from a few tilts below `top`."""
        chain, probes = self.chain, self._probes
        # A path that is lost counts once in the sf, and as fast as the job can leave in the others.
        factors: Floats | float = 1.0 if self._measure == "sf" else chain.exits.max()
        if self._measure == "cdf":
            factors = np.minimum(factors * probes, 1)
        gaps = [max(gap / self._end, _LEAST_GAP * top) for gap in _GAPS] + [top / 2]
        tilts = [top - gap for gap in gaps if 2 * gap <= top and self._measure != "cdf"]
        lost, least = np.full(len(probes), np.inf), math.inf
        for tilt in [*tilts, 0.0]:
            escape = chain.log_escape(tilt)
            lost = np.minimum(lost, escape - tilt * probes + np.log(factors))
            if self._is_negligible(lost, logs):
                return lost, True
            least = escape if least == math.inf else least
        return lost, least < 2 * _LOG_LEAST + _FLOOR_NATS
