"""Keeps a time on its side of a jump through a change of unit.

V can jump at each multiple of the tagged job's size. A float within 2 ulp of a multiple counts as
that multiple, here as in the kernels.
"""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats, product_error
from psfast.laws.base import Law
from psfast.numerics.logs import ULP, Logs

# Past this many sizes, jumps are closer together than any tolerance can tell.
_MOST_MULTIPLES = 2**40
# Closer to a multiple than this share of the time, its rounding can show in a value.
_NEAR = 1e-6
# The relative error in the place of a jump that a search has found.
_PLACE_ERROR = 8e-15
# A decimal with so few significant digits is short: a double holds a few more.
_SHORT_DIGITS = 13
# 10 to this power is the largest that a double holds exactly.
_EXACT_POWER = 22


def nearest_multiple(x: Floats | float, size: Floats, size_error: Floats) -> tuple[Floats, Floats]:
    """Which multiple of the exact size is nearest to x, and how far x is past it."""
    nearest = np.rint(x / size)
    past = (x - nearest * size) - product_error(nearest, size) - nearest * size_error
    return nearest, np.where(np.abs(past) <= 2 * np.abs(np.spacing(x)), 0, past)


def place(
    x: Floats, size: Floats, size_error: Floats, unit: float, jump_width: float
) -> tuple[Floats, Floats]:
    """Each x in mean sizes, and its lag from the nearest multiple. See `Solver.jump_width`."""
    nearest, past = nearest_multiple(x, size, size_error)
    multiples, lags = nearest * (size / unit), past / unit
    before = multiples * (1 - jump_width) if jump_width else np.nextafter(multiples, 0)
    placed = np.where(past < 0, np.minimum(multiples + lags, before), multiples + lags)
    return np.where((nearest >= 1) & (nearest < _MOST_MULTIPLES), placed, x / unit), lags


def place_plainly(x: float, size: float, size_error: float, unit: float, is_density: bool) -> float:
    """As `place` for one x; NaN before the size, and where a value depends on a small lag."""
    if not size <= x < _MOST_MULTIPLES * size:
        return math.nan
    nearest = round(x / size)
    past = math.remainder(x, size) - nearest * size_error
    if abs(past) <= 2 * math.ulp(x) and not is_density:
        return nearest * (size / unit)
    return nearest * (size / unit) + past / unit if _NEAR * x < abs(past) else math.nan


def allow_for_singular_density(
    law: Law, curve: str, times: Floats, lags: Floats, sizes: Floats, found: Logs
) -> None:
    """If the sizes' density is infinite at 0, so is that of V just after each atom.

    On such an atom this sets the pdf in `found` to infinity. Just past it, it adds to the error
    what the rounding of the time does to the lag.
    """
    near = np.flatnonzero((lags >= 0) & (lags < _NEAR * times) & (found.error > 0))
    if not len(near) or not law._has_density:
        return
    profile = law._profile
    if profile.bottom or profile.log_first_density() < math.inf:
        return
    past, on = near[lags[near] > 0], near[lags[near] == 0]
    lost = 2 * ULP * times[past] / lags[past]
    if curve == "pdf":
        on = on[(times[on] == sizes[on]) | (sizes[on] < profile.top)]
        found.log[on], found.error[on] = np.inf, 0
    else:
        lost *= np.minimum(np.array([profile.below(lag) for lag in lags[past]]) * times[past], 1)
    found.error[past] += lost


def exact_place(x: float, size: float) -> float:
    """The place of a jump found near x: a multiple of `size`, or else a short decimal.

    `size` is 0 for any job.
    """
    if not x < math.inf:
        return x
    if size and abs(math.remainder(x, size)) <= 2 * _PLACE_ERROR * x:
        return round(x / size) * size
    rounded = float(f"{x:.{_SHORT_DIGITS}g}")
    return rounded if abs(rounded - x) <= _PLACE_ERROR * x else x


def shortest_places(places: Floats) -> Floats:
    """Sums of short decimals come back as such, and not a rounding error away."""
    decimals = _SHORT_DIGITS - 1 - np.floor(np.log10(places))
    scale = 10.0 ** np.clip(decimals, -_EXACT_POWER, _EXACT_POWER)
    rounded = np.rint(places * scale) / scale
    # A listed place is only a rounding or two off, so less than one that a search has found.
    return np.where(np.abs(rounded - places) <= _PLACE_ERROR / 4 * places, rounded, places)
