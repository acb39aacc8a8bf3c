"""Many quantiles of one model, where a quantile costs as much as a hundred values of the tail.

A few are searched for. The rest start from an interpolation between those, and take Newton's steps
all at once. Since the tail is monotone, one is accepted if the tail is surely short of its level
just before it, and surely past it just after. Any other, as beside a jump, is searched for too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from psfast.arguments import Floats
from psfast.errors import collected

# So many quantiles are searched for at first, in each half of the law. Each round doubles that.
_FIRST_SEARCHED = 8
# From an interpolation, these are enough wherever the density is smooth.
_NEWTON_STEPS = 4
# Near the median, a tail changes by about a third of the tolerance over half of it in the time.
_TAIL_TOLERANCE = 0.25
# Fewer levels are searched for as quickly, and a tighter tolerance leaves the tail none to spare.
_FEWEST_LEVELS, _TIGHTEST_RTOL = 8 * _FIRST_SEARCHED, 1e-10


def many_isf(law: Any, p: Floats, rtol: float) -> Any:
    """`law.isf(p, rtol=rtol)`, to the same tolerance."""
    if np.size(p) < _FEWEST_LEVELS or rtol < _TIGHTEST_RTOL:
        return law.isf(p, rtol=rtol)
    times, is_upper = np.empty(p.shape), p <= 0.5
    halves = (is_upper, p, law.isf, law.sf, -1), (~is_upper, 1 - p, law.ppf, law.cdf, 1)
    for is_inside, levels, quantile, tail, sign in halves:
        rising, places = np.unique(levels[is_inside], return_inverse=True)
        with_errors = partial(tail, rtol=_TAIL_TOLERANCE * rtol, return_error=True)
        polish = partial(_polished, with_errors, sign, rtol)
        times[is_inside] = _quantiles(rising, partial(quantile, rtol=rtol), polish)[places]
    return times


def _quantiles(
    levels: Floats, search: Callable[[Floats], Floats], polish: Callable[..., Floats]
) -> Floats:
    times, is_known = np.full(levels.size, np.nan), np.zeros(levels.size, bool)
    count = _FIRST_SEARCHED
    while (unknown := np.flatnonzero(~is_known)).size:
        chosen = np.unique(unknown[np.linspace(0, unknown.size - 1, count).astype(int)])
        times[chosen], is_known[chosen], count = search(levels[chosen]), True, 2 * count
        known, unknown = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        after = known.searchsorted(unknown)
        ends = np.sort([times[known[after - 1]], times[known[after]]], axis=0)
        # Between two equal quantiles lies an atom.
        is_atom = ends[0] == ends[1]
        times[unknown[is_atom]], smooth = ends[0, is_atom], unknown[~is_atom]
        with np.errstate(all="ignore"):
            guesses = np.interp(np.log(levels[smooth]), np.log(levels[known]), np.log(times[known]))
            times[smooth] = polish(levels[smooth], np.exp(guesses), *ends[:, ~is_atom])
        is_known |= ~np.isnan(times)
    return times


def _polished(
    tail: Callable[[Floats], tuple[Floats, Floats]],
    sign: int,
    rtol: float,
    levels: Floats,
    guesses: Floats,
    least: Floats,
    most: Floats,
) -> Floats:
    """NaN for those that are not accepted. `sign` is 1 if the tail rises, and else -1."""
    accepted, rest, times = np.full(levels.size, np.nan), np.arange(levels.size), guesses
    for _ in range(_NEWTON_STEPS):
        # A step that leaves the neighbours' range has met a jump.
        is_inside = (least[rest] < times) & (times < most[rest])
        rest, times = rest[is_inside], times[is_inside]
        if not rest.size:
            break
        low, _, high = sides = np.outer([1 - rtol / 2, 1, 1 + rtol / 2], times)
        with collected():
            values, errors = tail(sides)
        short, middle, past = sign * (values - levels[rest])
        times = low - short / (past - short) * (high - low)
        # Across a jump the middle value is one of the others. A search gives the atom's own place.
        is_straight = abs(short + past - 2 * middle) < (past - short) / 2
        is_sure = (short < -errors[0]) & (past >= errors[2]) & is_straight
        accepted[rest[is_sure]] = times[is_sure]
        rest, times = rest[~is_sure], times[~is_sure]
    return accepted
