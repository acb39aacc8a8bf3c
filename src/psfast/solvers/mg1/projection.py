"""P(V(u) > yu) on a fixed mesh in y, for a mean over the sizes u of a law with many breakpoints.

Each size has kinks of its own, which the delay equation's panels would have to resolve. In the mean
they are smoothed away, and so are the errors that they leave. So a few panels do, if it is the
means on several meshes that are compared, and not the values at one size.
"""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats
from psfast.laws.base import Law
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.delay_equation import MOST_BREAKPOINTS, DelayEquation
from psfast.solvers.mg1.periods import Periods

# Of the coarsest mesh, in a period. None may be longer than a mean size, but larger jobs have faint
# kinks and are cheap to invert.
_FEWEST_PANELS = 4
# Just past a whole number, far smaller jobs leave detail that no size averages out.
_LEAST_LAG = 1 / 64
# This far below a whole multiple of the size, a time is surely before it.
JUST_BEFORE = 1 - 2e-14


class Projection:
    def __init__(self, law: Law, load: float, slack: float) -> None:
        self._law, self._load, self._slack = law, load, slack
        self._meshes: dict[tuple[float, int], Periods] = {}

    @property
    def nbytes(self) -> int:
        return sum(periods.nbytes for periods in self._meshes.values())

    def covers(self, ratios: Floats) -> np.ndarray:
        profile, lags = self._law._profile, ratios % 1
        # With fewer, the delay equation serves each size as it is.
        suits = len(profile.breakpoints) > MOST_BREAKPOINTS and not len(profile.atoms[0])
        return np.asarray(suits & ((lags == 0) | (lags > _LEAST_LAG)))

    def tails(self, size: float, ratios: Floats, mesh: int) -> Logs:
        """Each mesh doubles the panels. The errors are of rounding alone, or inf out of reach."""
        if size > _FEWEST_PANELS:
            return Logs.unknown(len(ratios))
        profile, load = self._law._profile, self._load
        if (size, mesh) not in self._meshes:
            equation = DelayEquation(self._law, load, self._slack, size)
            self._meshes[size, mesh] = equation.new_periods(_FEWEST_PANELS << mesh)
        # A whole number is reached from the left, less the atom (7).
        is_whole, arrivals = ratios % 1 == 0, load * size * (1 - profile.zeros)
        times = size * np.where(is_whole, ratios * JUST_BEFORE, ratios)
        before, doubts = self._meshes[size, mesh].tails(times)
        atoms = (load * profile.beyond(size)[1]) ** (ratios - 1) * np.exp(-ratios * arrivals)
        error = profile.accuracy + 16 * ULP * math.exp(arrivals) / self._slack
        errors = np.where(doubts < np.inf, error * before * (1 + np.abs(np.log(before))), np.inf)
        found = Logs.of(before - is_whole * self._slack * atoms, errors)
        return Logs(np.where(found.error < np.inf, found.log, np.inf), found.error)
