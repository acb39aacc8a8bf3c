"""Values beside the kinks that a density's jumps leave in V's law, from the smooth side."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from psfast.model.numbers import Floats
from psfast.solvers.general.request import Logs, Request

_MOST_SUMS = 400
_MOST_ORDER = 6
_SAME = 1e-12
_NODES = chebyshev.chebpts1(12)
_FITS = [np.linalg.pinv(chebyshev.chebvander(_NODES, degree)) for degree in (9, 8, 7)]
# The nodes keep this share of their interval clear at each end.
_MARGIN = 1 / 8
_AMPLIFICATION = 3000


class Kinks:
    """They lie at a multiple of the job's size, or of a breakpoint, plus a sum of breakpoints.

    Each term of the sum smooths the kink by one more order.
    """

    def __init__(self, breakpoints: Floats, size: float | None) -> None:
        self._periods = breakpoints if size is None else np.array([size])
        self._sums = np.zeros(1)
        for _ in range(_MOST_ORDER):
            longer = np.add.outer(self._sums, np.append(0, breakpoints)).ravel()
            longer = np.sort(longer)
            longer = longer[np.diff(longer, prepend=-1) > _SAME * longer]
            if len(longer) > _MOST_SUMS and len(self._sums) > 1:
                break
            self._sums = longer

    def around(self, time: float) -> tuple[float, float]:
        """The last kink at or before this time, and the next."""
        counts = np.floor((time * (1 + 8e-16) - self._sums[:, None]) / self._periods)
        before = (self._sums[:, None] + counts * self._periods)[counts >= 1]
        after = self._sums[:, None] + np.maximum(counts + 1, 1) * self._periods
        return float(before.max(initial=0)), float(after.min())

    def extrapolate(
        self,
        solve: Callable[[Floats, Request], Logs],
        times: Floats,
        request: Request,
        log_onset: Callable[[Floats], Floats] | None,
    ) -> Logs:
        """`log_onset` is a factor that holds the zero at the first kink, if there is one."""
        result, done = Logs.unknown(len(times)), 0
        tight = replace(request, tolerance=max(request.tolerance / _AMPLIFICATION, 1e-12))
        while done < len(times):
            before, after = self.around(times[done])
            length = min(after - before, (before or after) / 2)
            from_before = before > 0 and times[done] - before <= after - times[done]
            start = before if from_before else after - length
            limit = (before + after) / 2 if from_before else after * (1 - 8e-16)
            stop = max(done + 1, int(np.searchsorted(times, limit)))
            where, done = np.arange(done, stop), stop
            where = where[np.abs(times[where] - start - length / 2) <= length * 0.501]
            if len(where) and length > 1e-4 * after:
                centre, radius = start + length / 2, length * (0.5 - _MARGIN)
                known = solve(centre + radius * _NODES, tight)
                logs, added = known.log, np.zeros(len(where))
                if log_onset is not None and from_before and before == self._periods[0]:
                    logs, added = (
                        logs - log_onset(centre + radius * _NODES),
                        log_onset(times[where]),
                    )
                found = _fit(Logs(logs, known.error), (times[where] - centre) / radius)
                result.log[where], result.error[where] = found.log + added, found.error
        result.log[~(result.error < 0.1)], result.error[~(result.error < 0.1)] = math.inf, math.inf
        return result


def _fit(known: Logs, points: Floats) -> Logs:
    weights = [chebyshev.chebvander(points, len(fit) - 1) @ fit for fit in _FITS]
    centred = known.log - known.log[0]
    best, *others = (weight @ centred for weight in weights)
    error = np.abs(weights[0]) @ known.error + sum(np.abs(best - other) for other in others)
    return Logs(best + known.log[0], error)
