"""Any job: contours for the inversion integral, each with a bound on its midpoint rule.

Half of the nodes are listed. The inverse of a transform is the real part of the sum of
weight * exp(st) * transform(s), give or take `error`.
"""

from __future__ import annotations

from typing import Protocol

from flint import acb, arb

from psfast.certified.circle import Rim, aliasing
from psfast.certified.phase.disc import Disc
from psfast.certified.phase.pencil import Pencil, choose_circle

# The bound on F grows only as 1/distance, so the inner rim can be close to the disc.
_CLEARANCE = 1 / 64


class Contour(Protocol):
    """`count` is a whole number, which may be too large to use; `reach` the greatest Re s."""

    count: arb
    reach: arb

    def node(self, index: int) -> tuple[acb, acb]:
        """s and its weight."""

    def error(self, t: arb) -> arb: ...


class Circle:
    """Round the disc. It inverts F, or (1 - F)/s unless `density`.

    The nodes grow as the square root of the disc's radius times t. The error is aimed at
    exp(-nats - gap t), where the gap is the disc's distance from 0.
    """

    def __init__(self, disc: Disc, density: bool, latest: arb, nats: float, scale: float) -> None:
        self._disc, self._density = disc, density
        self._pencil = Pencil(disc.radius, scale * nats / latest, _CLEARANCE)
        self._radius, pairs = choose_circle(self._rims(latest), nats)
        self.count = pairs.ceil().mid()
        self.reach = self._pencil.reach(self._radius) - disc.gap

    def node(self, index: int) -> tuple[acb, acb]:
        q, step = self._pencil.node(self._radius, index, int(float(self.count)))
        return q - self._disc.gap, step / self.count

    def error(self, t: arb) -> arb:
        error = aliasing(self._radius, self._rims(t), 2 * int(float(self.count)))
        return error * (-self._disc.gap * t).exp()

    def _rims(self, t: arb) -> tuple[Rim, Rim]:
        """Their bounds lack the factor exp(-gap t)."""
        pencil, disc = self._pencil, self._disc

        def rim(radius: arb) -> Rim:
            distance = pencil.reach(radius)
            bound = disc.bound / distance
            if not self._density:
                # The rim is nearest to 0 at its rightmost point.
                bound = (1 + bound) / abs(distance - disc.gap)
            return Rim(radius, bound * (distance * t).exp() * pencil.stretch(radius))

        return rim(pencil.inner), rim(pencil.outer)
