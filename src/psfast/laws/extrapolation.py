"""How well a tail is known past the point at which its density's formula gives out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats

# Until -log f is this large, a table's own error covers what is extrapolated.
LEAST_DEPTH = 700.0


class Extrapolation(NamedTuple):
    """Where -log f exceeds `depth`, it has this relative `error`, and so has the tail's rate."""

    depth: float = LEAST_DEPTH
    error: float = 0.0

    def log_errors(self, logs: Floats) -> Floats:
        """The absolute errors of these values of log P(B > size). A wrong growth compounds."""
        past = np.maximum(np.where(np.isfinite(logs), -logs, 0) - self.depth, 0)
        return np.asarray(self.error * past * (1 + np.log1p(past / self.depth)) ** 2)

    def rate_error(self, tail_rate: float) -> float:
        """A rate of 0 or infinity is exact, unless the kind of the tail is in doubt."""
        return self.error if 0 < tail_rate < math.inf or self.error >= 1 else 0.0

    def share(self, tilt: Floats | float, tail_rate: float) -> Floats:
        """Roughly how much of E exp(tilt B) comes from those sizes."""
        return np.asarray(np.exp(-self.depth * (1 - tilt / tail_rate)) if tail_rate else 1.0)
