"""Covers any set of times with bands, which it keeps for later times and searches."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import Logs
from psfast.solvers.mg1.band import Band
from psfast.solvers.mg1.design import OVERRUN, Demand, Target
from psfast.solvers.mg1.refinement import SHARE, Refinement, TailRequest
from psfast.solvers.mg1.volterra import MOST_WORK, OverBudgetError

# Past these, the oldest bands are dropped.
_MOST_BANDS, _MOST_BYTES = 64, 2**25
# A point is never charged more than this share of its work, since a search must be able to move on.
_MOST_CHARGED = 0.95


class Inversion:
    """Reads the bands that it has, and then builds more, from the latest unmet time down."""

    def __init__(self, target: Target) -> None:
        self.target, self._bands, self.nbytes = target, list[Band](), 0

    def solve(self, times: Floats, request: TailRequest) -> Logs:
        """At rising, positive and finite times."""
        result, pending = Logs.unknown(len(times)), np.ones(len(times), bool)
        sources, earliest, latest = np.empty(len(times), object), float(times[0]), float(times[-1])
        equation = self.target.equation
        equation.work, is_unread = 0, True

        def read(band: Band) -> None:
            nonlocal result, pending, is_unread
            start, end = 0.99 * band.demand.start, OVERRUN * band.demand.end
            if end <= earliest or latest < start:
                return
            if is_unread and start <= earliest and latest < end:
                # The usual case, which needs no indices.
                result, sources[:] = Logs(*band.read(times, request.density).logs()), band
                pending, is_unread = ~request.is_met(result, SHARE), False
                return
            first, stop = times.searchsorted([start, end])
            if len(where := first + pending[first:stop].nonzero()[0]):
                found, is_unread = Logs(*band.read(times[where], request.density).logs()), False
                sources[where[(found.error <= result.error[where])]] = band
                result.improve(where, found)
                pending[where] = ~request.is_met(found, SHARE)

        for band in reversed(self._bands):
            if band.demand.upper == request.upper and band.demand.density >= request.density:
                try:
                    read(band)
                except OverBudgetError:
                    continue
                if not pending.any():
                    return result
        while len(left := pending.nonzero()[0]):
            last, band, refinement = left[-1], sources[left[-1]], Refinement(self.target, request)
            account = float(times[last]) if request.log_target is None else request.log_target
            equation.work = min(equation.accounts.get(account, 0), _MOST_CHARGED * MOST_WORK)
            with suppress(OverBudgetError):
                while pending[last]:
                    if band is None:
                        later = result.take(np.arange(last + 1, min(last + 2, len(times))))
                        demands = [refinement.first_demand(times[pending], later)]
                    else:
                        demands = refinement.next_demands(band, times[pending])
                    band = self._first_affordable(demands, band)
                    read(band)
            equation.accounts[account] = equation.work
            if pending[last]:
                # Times nearby that are as far from their tolerance would fail too.
                alike = (times >= times[last] / 1.2) & (result.error >= result.error[last] / 30)
                alike &= (result.error < np.inf) | (result.error[last] == np.inf)
                pending[alike] = pending[last] = is_unread = False
        return result

    def jumps_between(self, start: float, end: float) -> list[float]:
        """The places of a few atoms that are known to lie between two times."""
        for band in reversed(self._bands):
            if band.demand.start <= start and end <= OVERRUN * band.demand.end and band.jumps:
                places, jets, _ = max(band.jumps, key=lambda listed: len(listed.places))
                inside = slice(*places.searchsorted([start, end * (1 + 1e-14)]))
                return list(places[inside][np.argsort(-jets[0, inside])[:4]].tolist())
        return []

    def _first_affordable(self, demands: list[Demand], before: Band | None) -> Band:
        for demand in demands:
            with suppress(OverBudgetError):
                band = Band(self.target, demand, before)
                self._bands.append(band)
                self.nbytes += band.nbytes
                while len(self._bands) > _MOST_BANDS or (
                    self.nbytes > _MOST_BYTES and self._bands[1:]
                ):
                    self.nbytes -= self._bands.pop(0).nbytes
                return band
        raise OverBudgetError
