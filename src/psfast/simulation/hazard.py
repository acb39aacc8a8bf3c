"""A law's `HazardCurve`, with what the simulator derives from it: residual and tilted laws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.simulation.pieces import Pieces, exponential_pieces

# The guide finds a draw's segment at once up to H = 8, which is all but one draw in 3000.
_GUIDES = 4096
# The variability is taken over this many quantiles.
_QUANTILES = 4096
# An endless piece must fall, by at least this much over a length as great as its start.
_LEAST_DECAY = 1e-7


@dataclass(frozen=True, eq=False)
class Hazard:
    """Sizes against H = -log P(B > size), linear between the points and past the last.

    `error` is the relative error of its probabilities.
    """

    guide_step: ClassVar[float] = 2.0**-9
    hazards: Floats
    sizes: Floats
    mean: float
    error: float = 0.0

    @classmethod
    def constant(cls, value: float) -> Hazard:
        return cls(np.array([0.0, 1.0]), np.array([value, value]), value)

    @classmethod
    def exponential(cls, mean: float) -> Hazard:
        return cls(np.array([0.0, 1.0]), np.array([0.0, mean]), mean)

    def scaled(self, factor: float) -> Hazard:
        return Hazard(self.hazards, self.sizes * factor, self.mean * factor, self.error)

    @property
    def top(self) -> float:
        return float(self.sizes[-1]) if self.sizes[-1] == self.sizes[-2] else math.inf

    @cached_property
    def guide(self) -> NDArray[np.int64]:
        """The segment at each multiple of `guide_step`, and then the last one."""
        marks = np.append(np.arange(_GUIDES), np.inf)
        found = self.hazards[:-1].searchsorted(marks * self.guide_step, "right") - 1
        return np.asarray(found, dtype=np.int64)

    @cached_property
    def residuals(self) -> Pieces:
        """The size left to a job that is found in service, whose density is P(B > y) / E B."""
        return self.tilted_residuals(0.0)

    @cached_property
    def variability(self) -> float:
        """Roughly the squared coefficient of variation, leaving out the rarest sizes."""
        sizes = self.size_at(-np.log(np.arange(0.5, _QUANTILES) / _QUANTILES))
        return float(np.mean((sizes / self.mean - 1) ** 2))

    def size_at(self, hazards: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """At a jump, the limit from this side."""
        k = (self.hazards[:-1].searchsorted(hazards, side) - 1).clip(0)
        rise = self.sizes[k + 1] - self.sizes[k]
        with np.errstate(all="ignore"):
            shares = (hazards - self.hazards[k]) / (self.hazards[k + 1] - self.hazards[k])
            return np.asarray(self.sizes[k] + np.where(rise > 0, shares * rise, 0))

    def hazard_at(self, sizes: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """-log P(B > size), or from the left, -log P(B >= size)."""
        k = self.sizes[:-1].searchsorted(sizes, side) - 1
        with np.errstate(all="ignore"):
            shares = (sizes - self.sizes[k]) / (self.sizes[k + 1] - self.sizes[k])
            found = self.hazards[k] + shares * (self.hazards[k + 1] - self.hazards[k])
        return np.where(k < 0, 0.0, np.where(np.isnan(found), np.inf, found))

    def log_excess(self, size: float) -> float:
        """log E max(B - size, 0)."""
        if size >= self.top:
            return -math.inf
        # The last segment's slope must survive a size that lies past its start.
        later = np.append(self.sizes[:-1][self.sizes[:-1] > size], max(self.sizes[-1], 2 * size))
        sizes = np.append(size, np.minimum(later, self.top))
        hazards = self.hazards[self.hazards.size - later.size :].copy()
        if self.top == math.inf:
            hazards[-1] = self.hazard_at(sizes[-1])
        hazards = np.append(self.hazard_at(sizes[0]), hazards)
        return float(_tilted_segments(sizes, -hazards, self.top == math.inf).log_total)

    def tilted(self, tilt: float) -> Pieces:
        """The law of H when sizes are weighed by exp(tilt B)."""
        return _tilted_segments(self.hazards, tilt * self.sizes - self.hazards, True)

    def tilted_residuals(self, tilt: float) -> Pieces:
        sizes, hazards = np.append(0, self.sizes), np.append(0, self.hazards)
        return _tilted_segments(sizes, tilt * sizes - hazards, self.top == math.inf)


def _tilted_segments(points: Floats, logs: Floats, endless: bool) -> Pieces:
    wide = np.flatnonzero(points[1:] > points[:-1])
    widths = points[wide + 1] - points[wide]
    slopes = (logs[wide + 1] - logs[wide]) / widths
    if endless:
        widths[-1], slopes[-1] = np.inf, min(slopes[-1], -_LEAST_DECAY / points[-1])
    return exponential_pieces(points[wide], widths, logs[wide], slopes)


def hazard_of(law: Law) -> Hazard:
    def build() -> Hazard:
        hazards, sizes, error = law._hazard_curve()
        return Hazard(hazards, sizes, law.mean, error)

    return law._kept("hazard", build)
