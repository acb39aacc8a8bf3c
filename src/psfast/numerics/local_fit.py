"""A polynomial between each two nodes, through those nearby nodes at which the data are smoothest.

This is the ENO interpolation of Harten, Engquist, Osher and Chakravarthy, with a degree of its own
for each cell. It has a high order where the data are smooth, and a jump spoils only its own cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats

# The nearer node is taken, unless its divided difference is this many times the other's.
_BIAS = 30.0
# Found by experiment: with this factor, a misfit covers the mean error that a kink leaves, wherever
# it lies in a cell.
_MARGIN = 3.0


class LocalFit(NamedTuple):
    """Newton's form. The axes are the degree, the cell and the function.

    `misfit` estimates the mean error in a cell, from how far one of its ends lies from the
    polynomial through the other nodes. It is many times too large where the data are smooth.
    """

    centres: Floats
    coefficients: Floats
    misfit: Floats

    def values(self, points: Floats) -> Floats:
        """`points` has a column for each cell. The result has the functions on a third axis."""
        total = np.zeros(())
        for centre, coefficient in zip(self.centres[::-1], self.coefficients[::-1], strict=True):
            total = coefficient + total * (points[..., None] - centre)
        return total


def fit_locally(nodes: Floats, values: Floats, most_degree: int) -> LocalFit:
    """`values` has a row for each of the rising nodes. A value that is not finite is not used."""
    cells, functions = len(nodes) - 1, np.arange(values.shape[1])
    degrees = min(most_degree, cells)
    lows, highs = nodes[:-1, None], nodes[1:, None]
    differences = np.diff(values, axis=0) / (highs - lows)
    centres, coefficients = np.zeros((2, degrees + 1, *differences.shape))
    centres[0], centres[1], coefficients[0], coefficients[1] = lows, highs, values[:-1], differences
    misfits = np.full(centres.shape, np.inf)
    # The first node of each cell's stencil, and the products of its ends' distances to the others.
    first, from_low, from_high = np.arange(cells)[:, None], highs - lows, highs - lows
    padded = np.concatenate([[-np.inf], nodes, [np.inf]])
    for degree in range(2, degrees + 1):
        differences = np.diff(differences, axis=0) / (nodes[degree:] - nodes[:-degree])[:, None]
        table = np.full((len(differences) + 2, len(functions)), np.inf)
        np.copyto(table[1:-1], differences, where=np.isfinite(differences))
        left, right = table[first, functions], table[first + 1, functions]
        before, after = padded[first], padded[first + degree + 1]
        bias = np.where(lows - before < after - highs, _BIAS, 1 / _BIAS)
        goes_left = (np.abs(left) <= bias * np.abs(right)) & (first > 0)
        goes_left |= after == np.inf
        first, centres[degree] = first - goes_left, np.where(goes_left, before, after)
        coefficients[degree] = np.where(goes_left, left, right)
        from_low = from_low * np.abs(lows - centres[degree])
        from_high = from_high * np.abs(highs - centres[degree])
        # Across a kink, the difference that was chosen may be small by chance.
        chosen, other = np.abs(coefficients[degree]), np.abs(np.where(goes_left, right, left))
        larger = np.where(other < np.inf, other.clip(chosen, _BIAS * chosen), chosen)
        misfits[degree] = _MARGIN * larger * np.maximum(from_low, from_high)
    # One misfit can vanish by chance, but seldom two in a row.
    misfits[1:] = np.maximum(misfits[1:], misfits[:-1])
    is_used = np.arange(degrees + 1)[:, None, None] <= misfits.argmin(axis=0)
    # Nor is a cell trusted to be smoother than both its neighbours.
    misfit = misfits.min(axis=0)
    misfit[1:-1] = np.maximum(misfit[1:-1], np.minimum(misfit[:-2], misfit[2:]))
    return LocalFit(centres, np.where(is_used, coefficients, 0), misfit)
