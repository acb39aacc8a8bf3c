"""A simulated number with its error."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from psfast.arguments import Floats

# Intervals rest on this many independent replications, or nearly independent batches.
GROUPS = 32
# The 97.5% points of the normal law, and of Student's for that many groups.
NORMAL, STUDENT = 1.959964, 2.039513


class Estimate(NamedTuple):
    """A simulated value with its uncertainty. ``float()`` gives the value.

    Each field is an array if the question was. A value that needs no simulation has no runs and no
    error.

    Attributes
    ----------
    value, stderr : float or ndarray
        The estimate and its standard error.
    low, high : float or ndarray
        The ends of a 95% interval.
    runs : int or ndarray
        The number of runs or jobs behind it.

    Examples
    --------
    >>> import psfast as ps
    >>> found = ps.Queue(ps.Exponential(1), load=0.5).simulate(100_000, rng=0).mean()
    >>> round(float(found), 1), found.low < 2 < found.high, found.runs
    (2.0, True, 100000)
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    runs: Any

    def __float__(self) -> float:
        return float(self.value)


def exact(value: float) -> Estimate:
    return Estimate(value, 0 * value if math.isnan(value) else 0.0, value, value, 0)


def scalars_or_arrays(estimates: list[Estimate], shape: tuple[int, ...]) -> Estimate:
    """Plain numbers for a scalar question."""
    columns = np.array(estimates, dtype=float).reshape(-1, 5).T
    fields = [*columns[:4], columns[4].astype(np.int64)]
    return Estimate(*(field.reshape(shape) if shape else field.item() for field in fields))


def interval(value: float, stderr: float, quantile: float, most: float) -> tuple[float, float]:
    """For a mean in [0, `most`], whose variance grows with its distance from the nearer end."""
    near = min(value, most - value)
    reach = quantile * stderr
    if not (near > 0 and reach < math.inf):
        return max(value - 2 * reach, 0), min(value + 2 * reach, most)
    lean = reach * (reach / near) / 2
    outer = math.hypot(reach, lean) + lean
    inner = reach * (reach / outer) if outer else 0.0
    below, above = (inner, outer) if near == value else (outer, inner)
    return max(value - below, 0), min(value + above, most)


def ratio_of(sums: Floats, counts: Floats) -> tuple[float, float]:
    """The overall mean and its standard error, from the sums over independent groups."""
    total = float(counts.sum())
    value = float(sums.sum()) / total
    misses = (sums - value * counts) / total
    return value, math.hypot(*misses.tolist()) * math.sqrt(counts.size / max(counts.size - 1, 1))
