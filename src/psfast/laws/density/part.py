"""A table of a density, shifted, scaled and weighed to be one part of a law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from psfast.arguments import Floats

if TYPE_CHECKING:
    from psfast.laws.density.table import DensityTable


class Part(NamedTuple):
    """With probability `weight`, a size is bottom + scale (Z - table.bottom)."""

    weight: float
    bottom: float
    scale: float
    table: DensityTable

    @property
    def mean(self) -> float:
        return self.bottom + self.scale * self.table.mean_above_bottom

    @property
    def error(self) -> float:
        """The relative error of any mass."""
        return self.table.error + abs(self.table.mass - 1)

    def sizes(self, points: Floats) -> Floats:
        """At these values of Z."""
        return self.bottom + self.scale * (points - self.table.bottom)


def slowest_part(parts: Sequence[Part]) -> Part:
    """The one whose tail falls most slowly."""
    return min(parts, key=lambda part: (part.table.tail_rate / part.scale, part.table.tail_index))
