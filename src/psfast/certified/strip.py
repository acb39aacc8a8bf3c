"""The midpoint rule on an interval, with its error bounded round a rectangle."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from flint import acb, arb

from psfast.certified.budget import brief, spend
from psfast.certified.precision import check_nodes, precision_in_nats, widen_complex

# Boxes along half of a vertical side. One on which f has no finite bound is halved, this often.
_SIDE_BOXES = 8
_MAX_HALVINGS = 10
# One value of an integrand, in complex products.
_NODE_PRODUCTS = 25


@dataclass(frozen=True)
class Strip:
    """`function` is analytic for |Im x| <= `height`; boxes of length `step` bound it well.

    `symmetric` says that it is real on the real axis, which halves the work of bounding it.
    """

    function: Callable[[acb], acb]
    height: float
    step: float
    tolerance: arb
    symmetric: bool

    def side_is_small(self, x: float) -> bool:
        """Whether an interval may end at x. It is a forecast: `integral` bounds the side anew."""
        frequency = arb(precision_in_nats() / self.height)
        return self._side(x, frequency) < self.tolerance

    def integral(self, left: float, right: float) -> acb:
        length = arb(right) - left
        check_nodes(length * precision_in_nats() / (2 * arb.pi() * self.height))
        boxes = math.ceil((right - left) / self.step)
        edges = [left + length * k / boxes for k in range(boxes + 1)]
        # The integral of |f| along the top and the bottom.
        lids = sum(
            (self._largest(start.union(end), arb(self.height)) for start, end in pairwise(edges)),
            arb(0),
        ) * (length / boxes)
        needed = length * (lids / self.tolerance).log().max(arb(1)) / (2 * arb.pi() * self.height)
        if not needed.is_finite():
            return acb(arb("nan"))
        check_nodes(needed)
        spend(_NODE_PRODUCTS * needed, f"{brief(needed)} nodes on a line")
        nodes = int(float(needed)) + 1
        spacing = length / nodes
        frequency = 2 * arb.pi() / spacing
        total = sum((self.function(acb(left + (k + 0.5) * spacing)) for k in range(nodes)), acb(0))
        error = lids / (frequency * self.height).expm1()
        error += self._side(left, frequency) + self._side(right, frequency)
        return widen_complex(total * spacing, error)

    def _largest(self, x: arb, y: arb) -> arb:
        """At least sup |f(x + iy)| + sup |f(x - iy)|."""
        above = self._supremum(x, y, _MAX_HALVINGS)
        return above + (above if self.symmetric else self._supremum(x, -y, _MAX_HALVINGS))

    def _supremum(self, x: arb, y: arb, halvings: int) -> arb:
        spend(_NODE_PRODUCTS, "the bounds of a quadrature")
        largest = self.function(acb(x, y)).abs_upper()
        if largest.is_finite() or not halvings:
            return largest
        along_x = x.rad() > y.rad()
        whole = x if along_x else y
        largest = arb(0)
        for half in (whole.lower().union(whole.mid()), whole.mid().union(whole.upper())):
            box = (half, y) if along_x else (x, half)
            largest = largest.max(self._supremum(*box, halvings - 1))
            if not largest.is_finite():
                break
        return largest

    def _side(self, x: float, frequency: arb) -> arb:
        """At least the integral of |f(x + iy)| exp(-frequency |y|) over the vertical side."""
        levels = [arb(self.height) * k / _SIDE_BOXES for k in range(_SIDE_BOXES + 1)]
        return sum(
            (
                self._largest(arb(x), low.union(high)) * (high - low) * (-frequency * low).exp()
                for low, high in pairwise(levels)
            ),
            arb(0),
        )
