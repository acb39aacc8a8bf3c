"""Circles round the disc |q + L| <= L, which holds every singularity."""

from __future__ import annotations

from flint import acb, arb

from psfast.certified.circle import Rim

# In log |z|, the outer rim stops short of the line by this share of the width, or by this much.
_OUTER_SHARE, _MOST_OUTER_GAP = 1 / 16, 0.25


class Pencil:
    """q = L (E - 1)(z - 1)/(z + E) maps 1 < |z| < E between the disc and a vertical line.

    Equal steps in arg z crowd near q = 0, where the disc is close, so the nodes grow only as
    the square root of L.
    """

    def __init__(self, rate: arb, line: arb, clearance: float = 1 / 8) -> None:
        """The disc has the radius `rate`, and the line is near Re q = `line`.

        The inner rim lies the share `clearance` of the way out, in log |z|.
        """
        width = 2 * (line / (2 * rate)).sqrt().asinh()
        self.rate, self.limit = rate, width.exp().mid()
        self.inner = (width * clearance).exp().mid()
        self.outer = (width - (width * _OUTER_SHARE).min(arb(_MOST_OUTER_GAP))).exp().mid()

    def reach(self, radius: arb) -> arb:
        """The greatest Re q on the image of |z| = radius, and its least distance from the disc."""
        return self.rate * (self.limit - 1) * (radius - 1) / (radius + self.limit)

    def stretch(self, radius: arb) -> arb:
        """The greatest |z dq/dz| there."""
        return self.rate * (self.limit**2 - 1) * radius / (self.limit - radius) ** 2

    def node(self, radius: arb, index: int, pairs: int) -> tuple[acb, acb]:
        """q and z dq/dz at a midpoint node of the upper half circle."""
        z = radius * (acb(2 * index + 1) / (2 * pairs)).exp_pi_i()
        scale = self.rate * (self.limit - 1) / (z + self.limit)
        return scale * (z - 1), scale * (self.limit + 1) * z / (z + self.limit)


def choose_circle(rims: tuple[Rim, Rim], nats: float) -> tuple[arb, arb]:
    """The radius, and the pairs of nodes, at which each rim aliases less than exp(-nats)."""
    inner, outer = ((rim.bound.log() + nats + 1).max(arb(1)) for rim in rims)
    width = (rims[1].radius / rims[0].radius).log()
    radius = rims[0].radius * (width * inner / (inner + outer)).exp()
    return radius.mid(), ((inner + outer) / (2 * width) + 1).mid()
