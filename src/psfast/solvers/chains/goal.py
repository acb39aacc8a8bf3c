"""What a fit must reach, and what an expansion hands back to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import ULP
from psfast.solvers.chains.chain import CutChain


class FitTolerance(NamedTuple):
    """Values below exp(floor) need only be known to be so. `logarithmic` is logsf's tolerance."""

    tolerance: float
    floor: float
    logarithmic: bool

    def allowed(self, logs: Floats) -> Floats:
        """The error to aim for in the logs at the probes."""
        scale = np.maximum(1, np.abs(logs)) if self.logarithmic else 1
        share = max(min(self.tolerance, 1e-6) / 16, 16 * ULP) * scale
        return np.asarray(share)

    def vanishes(self, logs: Floats) -> np.ndarray:
        """A probe vouches for the times since the one before, so that must be below the floor."""
        return np.asarray(np.concatenate((logs[:1], logs[:-1])) < self.floor - 1)


class ChainBand(NamedTuple):
    """One measure of one chain, at the times that `probes` span.

    The chain's lowest eigenvalue is between `low` and `high`.
    """

    chain: CutChain
    measure: str
    probes: Floats
    goal: FitTolerance
    low: float
    high: float
    # Given upper bounds on the logs: whether the cut is so close that more work would be wasted.
    is_cut_short: Callable[[Floats], bool]
    # The `effort` of an expansion on a shorter chain, or 0.
    effort: int

    def log_bound(self, logs: Floats) -> Floats:
        """In a reversible chain no rate is below `low`, however little an expansion knows."""
        if self.measure == "cdf" or not self.chain.process.is_reversible:
            return logs
        start = math.log(self.chain.first_density) if self.measure == "pdf" else 0.0
        return np.fmin(logs, start - self.low * self.probes)


class LogCurve(Protocol):
    def logs(self, times: Floats) -> Floats: ...


class ProbedCurve(NamedTuple):
    """A curve, its logs at the probes, and their errors."""

    curve: LogCurve
    logs: Floats
    errors: Floats
    effort: int = 0
