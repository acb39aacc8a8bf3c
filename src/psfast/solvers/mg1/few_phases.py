"""A quick route for any job when the law has few phases: roots, and one fixed rule a band.

It does not tilt, so it serves down to about `LEAST_TAIL`. Its error estimate sends the rest, and
any line on which two roots nearly meet, to the general route.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from psfast._kernels.roots import MOST_PHASES, RootSolver
from psfast.arguments import Complexes, Floats
from psfast.laws.base import Law
from psfast.laws.chain import rational_matrix
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.bromwich import Filter
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.mg1.series import VALUE, WINDOWS, FourierSeries, filter_weights, window_error
from psfast.solvers.mg1.volterra import least_decay

LEAST_TAIL = 1e-3
# Of the end of a band to its start.
_RATIO = 2.25
# At this many deviations the filter's Gaussians are below 1e-14.
_SPAN = 8.1
# Over the end of a band: the line's real part and the filter's sharpness; and the period, times it.
_REACH, _SHARPNESS, _PERIOD = 3.7, _SPAN * _RATIO, 7.0
_FILTER = Filter(_SHARPNESS, _SPAN * _SHARPNESS, (2 * _SPAN - 0.5) * _SHARPNESS, 1 / _RATIO, _REACH)
# A job this many of its own decay lengths short of a time is gone by then.
_NATS = 48
# Outside this range, in mean sizes, the polynomials could overflow.
_SCALES = 1e-8, 1e8
# With more phases than this in series, V's law can ripple; see resonance.py.
_MOST_COUPLED = 3


class FewPhases:
    """The law, scaled to mean 1. `initial` is that of the tagged job's size."""

    def __init__(self, law: Law, tagged: Law) -> None:
        chain = law._chain
        assert chain is not None
        matrix = rational_matrix(chain.generator) * rational_matrix([[law._mean.at()]])[0, 0]
        restarts = rational_matrix([chain.initial] * len(chain.initial))
        # Q, and Q times 1 - the transform of P(B > .).
        self.poles, self.zeros = (
            np.array([float(c) for c in m.charpoly().coeffs()]) for m in (matrix, matrix + restarts)
        )
        self.initial = np.array(chain.initial if tagged is law else _start_of(tagged, law), float)
        self.generator = np.array(chain.generator, float) * law.mean
        self.exits = np.array(chain.exits, float) * law.mean
        # Q(0)/Q'(0) is within a factor of the number of phases of the slowest rate.
        self.fastest, self.longest = -self.generator.min(), self.poles[1] / self.poles[0]

    @classmethod
    def of(cls, law: Law, tagged: Law) -> FewPhases | None:
        assert law._chain is not None
        rows = law._chain.generator
        if len(rows) > (
            _MOST_COUPLED if len(rows) > MOST_PHASES or _is_coupled(rows) else MOST_PHASES
        ):
            return None
        found = cls(law, tagged)
        return found if max(found.fastest, found.longest) < _SCALES[1] else None


class QuickTail:
    """One load. Bands end at the powers of a fixed ratio, and are kept."""

    def __init__(self, law: FewPhases, load: float, slack: float) -> None:
        self._law, self._slack = law, slack
        self._numerator = slack * law.poles + load * law.zeros
        self._least_decay = least_decay(load, slack)
        self._bands: dict[tuple[int, bool], tuple[FourierSeries, float, float]] = {}
        self._chain: RootSolver | None = None
        self._first, self._last = 0, math.ceil(math.log2(60 * law.longest))

    @property
    def nbytes(self) -> int:
        return len(self._bands) * _rule()[1].nbytes

    def logs(self, times: Floats, request: TailRequest) -> Logs:
        values, errors = self._evaluate(times, request.density)
        return Logs.of(
            values if request.upper or request.density else 1 - values,
            errors + ULP * (not request.upper),
        )

    def _evaluate(self, times: Floats, density: bool) -> tuple[Floats, Floats]:
        """The sf or the density, and its absolute error, at rising times."""
        values, errors = np.full(len(times), np.nan), np.full(len(times), np.inf)
        first, stop = np.searchsorted(times, _SCALES)
        indices = np.ceil(np.log(times[first:stop]) / math.log(_RATIO)).astype(int)
        starts = [*np.flatnonzero(np.diff(indices, prepend=-1000)).tolist(), len(indices)]
        for start, end in pairwise(starts):
            index, some = int(indices[start]), slice(first + start, first + end)
            if (index, density) not in self._bands:
                self._bands[index, density] = self._band(_RATIO**index, density)
            series, constant, noise = self._bands[index, density]
            scaled = times[some] / _RATIO**index
            rows = series.at(scaled)
            values[some] = constant + rows[VALUE]
            errors[some] = np.exp(_REACH * scaled) * noise + window_error(_FILTER, rows)
            if not errors[some].min() < 1e-6 * values[some].max():
                # The tail only falls from here.
                break
        # What aliases from a later time is no larger; the dropped sizes are rounding beside 1.
        return values, errors + 2 * math.exp(-_REACH * _PERIOD) * np.abs(values) + 1e-17

    def _band(self, end: float, density: bool) -> tuple[FourierSeries, float, float]:
        law, (s, weights) = self._law, _rule()
        first = math.floor(math.log2(end / _RATIO * min(self._least_decay, 1) / _NATS))
        first = min(first, self._last - 1)
        if self._chain is None or first < self._first:
            self._first = min(first, math.floor(-math.log2(8 * law.fastest)))
            self._chain = RootSolver(law.initial, law.generator, law.exits, self._first, self._last)
        last = min(math.ceil(math.log2(1.4 * end)), self._last)
        values, noise = self._chain.transform(
            self._numerator,
            law.poles,
            self._slack,
            first,
            last,
            _REACH / end,
            s[1].imag / end,
            len(s),
        )
        factor = -s / end**2 if density else 1 / end
        constant = 0.0 if density else float(self._chain.masses[last - self._first :].sum())
        rounding = ULP * float(np.linalg.norm(noise * weights[:, VALUE] * factor)) * 3
        series = FourierSeries(weights, s, np.array([factor * values] * 2), 1.0)
        return series, constant, rounding


@cache
def _rule() -> tuple[Complexes, Complexes]:
    """The nodes and their weights, for a band that ends at 1."""
    s = _FILTER.nodes(_REACH, _PERIOD)
    weights = filter_weights(_FILTER, s)
    # V has a smooth law, so the even window is enough.
    weights[:, WINDOWS][:, 2:] = 0
    return s, weights


def _start_of(part: Law, mixture: Law) -> list[Fraction]:
    """Among the mixture's phases, which are those of its classes side by side."""
    assert mixture._classes is not None
    _, laws, shares = mixture._classes
    chains = [law._chain for law, share in zip(laws, shares, strict=True) if share]
    own = chains.index(part._chain)
    return [p * (k == own) for k, chain in enumerate(chains) if chain for p in chain.initial]


def _is_coupled(rows: tuple[tuple[Fraction, ...], ...]) -> bool:
    return any(rate > 0 for row in rows for rate in row)
