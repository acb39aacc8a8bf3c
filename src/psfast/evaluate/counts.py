"""The measures of the number of jobs in the steady state."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from psfast.arguments import Floats
from psfast.evaluate.measures import UNDERFLOW_ERROR, Models
from psfast.evaluate.misses import Misses
from psfast.evaluate.runners import ArrayRunner
from psfast.evaluate.walk import ModelGrid, Request, Walk
from psfast.model.family import Family
from psfast.numerics.logs import ULP
from psfast.solvers.chains.steady import SteadyState

# The tolerance that `Occupancy` promises.
_RTOL = 1e-10


def evaluate_count(family: Family, measure: str, n: Floats, name: str) -> Any:
    """Warnings call the measure `name`."""
    values = np.empty(family.shape_with("n", n.shape))
    request = Request(measure, n, values, None, "auto", _RTOL)
    misses = Misses(family, request, count_name=name)
    numbers = np.arange(math.prod(family.shape)).reshape(family.shape)
    misses.underflows = Walk(ModelGrid.of(family, [numbers]), request, misses).run(
        lambda: _CountRunner(family, measure)
    )
    misses.warn()
    return values[()]


class _CountRunner(ArrayRunner):
    """Each chunk tabulates the steady state again, so chunks are long."""

    longest_chunk = 2**22

    def __init__(self, family: Family, measure: str) -> None:
        super().__init__(measure, _RTOL)
        self._family = family

    def evaluate(self, models: Models, points: Floats) -> tuple[Floats, Floats]:
        starts = np.flatnonzero(np.diff(models, prepend=-1))
        found = [
            self._at_load(np.unravel_index(model, self._family.shape), n)
            for model, n in zip(models[starts], np.split(points, starts[1:]), strict=True)
        ]
        values, errors = map(np.concatenate, zip(*found, strict=True))
        if self.measure == "logpmf":
            return values, errors / np.where(np.isfinite(values), np.fmax(1, -values), 1)
        is_tiny = values < sys.float_info.min
        return values, np.where(is_tiny, np.minimum(errors, UNDERFLOW_ERROR), errors)

    def _at_load(self, index: tuple[Any, ...], n: Floats) -> tuple[Floats, Floats]:
        """The values, and the relative errors that an inexact load gives them.

        P(N = n) goes as load^n over a sum, so d log P(N = n) / d log load = n - E N. For n near
        the mean, and for a moment, the standard deviation stands in for that.
        """
        family, measure, whole = self._family, self.measure, np.floor(n)
        load = family.traffic.exact_load(index)
        most = (family.sharing.capacity or np.inf) if load else 0
        if is_mass := measure.endswith("pmf"):
            inside = (n == whole) & (n >= 0) & (n <= most) & (n < np.inf)
        else:
            inside = (n >= 0) & (n < most)
        reach = whole[inside].max(initial=0) + (not is_mass)
        steady = SteadyState(family.sharing, load, reach, measure == "logpmf")
        load_error = family.load_error
        is_moment = measure in ("mean", "var")
        mean, variance = steady.mean_and_variance() if load_error or is_moment else (0.0, 0.0)
        errors = np.where(inside, ULP + 2 * load_error * (1 + variance**0.5), 0)
        if is_moment:
            return np.full(len(n), mean if measure == "mean" else variance), errors
        logs = np.full(len(n), -np.inf)
        if not is_mass:
            # Outside the support, the sf is 1 below it and the cdf is 1 above it.
            logs[(n < 0) == (measure == "sf")] = 0
        logs[inside] = getattr(steady, "log_" + measure.removeprefix("log"))(whole[inside])
        logs[np.isnan(n)] = np.nan
        logs = np.minimum(logs, 0)
        errors += np.where(inside & (logs < -1), load_error * np.abs(n - mean), 0)
        return logs if measure == "logpmf" else np.exp(logs), errors
