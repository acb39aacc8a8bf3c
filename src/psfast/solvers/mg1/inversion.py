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

_MOST_BANDS, _MOST_BYTES = 64, 2**25
_LAST_SHARE = 0.95


class Inversion:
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
            start, end = 0.99 * band.effort.start, OVERRUN * band.effort.end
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
            if band.effort.upper == request.upper and band.effort.density >= request.density:
                try:
                    read(band)
                except OverBudgetError:
                    continue
                if not pending.any():
                    return result
        while len(left := pending.nonzero()[0]):
            last, band, refinement = left[-1], sources[left[-1]], Refinement(self.target, request)
            account = float(times[last]) if request.log_target is None else request.log_target
            # A first band is always afforded, since a search must be able to move on.
            equation.work = min(equation.accounts.get(account, 0), _LAST_SHARE * MOST_WORK)
            with suppress(OverBudgetError):
                while pending[last]:
                    if band is None:
                        later = result.take(np.arange(last + 1, min(last + 2, len(times))))
                        efforts = [refinement.first_effort(times[pending], later)]
                    else:
                        efforts = refinement.next_efforts(band, times[pending])
                    band = self._first_affordable(efforts, band)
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
            if band.effort.start <= start and end <= OVERRUN * band.effort.end and band.jumps:
                places, jets, _ = max(band.jumps, key=lambda listed: len(listed.places))
                inside = slice(*places.searchsorted([start, end * (1 + 1e-14)]))
                return list(places[inside][np.argsort(-jets[0, inside])[:4]].tolist())
        return []

    def _first_affordable(self, efforts: list[Demand], before: Band | None) -> Band:
        for effort in efforts:
            with suppress(OverBudgetError):
                band = Band(self.target, effort, before)
                self._bands.append(band)
                self.nbytes += band.nbytes
                while len(self._bands) > _MOST_BANDS or (
                    self.nbytes > _MOST_BYTES and self._bands[1:]
                ):
                    self.nbytes -= self._bands.pop(0).nbytes
                return band
        raise OverBudgetError
