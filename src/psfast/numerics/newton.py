"""The roots of many rising functions at once."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats

# After `_FREE_STEPS`, every other step splits the bracket, which bounds the work.
_MOST_STEPS, _FREE_STEPS = 400, 12
# A root is found when the relative step and the value are below these. One more step is taken,
# which squares the error.
_SMALL_STEP, _SMALL_VALUE = 1e-11, 1e-4


def find_roots(
    function: Callable[[Floats, NDArray[np.intp]], tuple[Floats, Floats]], guess: Floats, end: float
) -> Floats:
    """Where each function passes 0 in (0, end), or `end` if it does not; NaN if that is unknown.

    `function(t, rows)` gives the values and slopes of those rows. NaN counts as positive.
    """
    roots, rows = np.full(guess.size, np.nan), np.arange(guess.size)
    if end < math.inf:
        short = function(np.full(rows.size, end), rows)[0] < 0
        roots[short], rows = end, rows[~short]
    t = np.minimum(guess[rows], end / 2)
    low, high = np.zeros(rows.size), np.full(rows.size, end)
    for count in range(_MOST_STEPS):
        if not rows.size:
            break
        value, slope = function(t, rows)
        low, high = np.where(value < 0, t, low), np.where(value < 0, high, t)
        step = np.where((slope > 0) & (slope < np.inf), -value / slope, np.nan)
        if end < math.inf:
            # Newton's step in log(end - t), since the functions rise as that log toward a pole.
            step = np.where(step > 0, (t - end) * np.expm1(step / (t - end)), step)
        ahead = t + step
        # Beside a pole a step is short however far off the root is.
        close = (np.abs(ahead - t) <= _SMALL_STEP * t) & (np.abs(value) < _SMALL_VALUE)
        done = close | (high - low <= 2.0**-51 * low)
        roots[rows[done]] = np.where(close, ahead.clip(low, high), low)[done]
        trusted = (ahead > low) & (ahead < high) & (count < _FREE_STEPS or count % 2 == 0)
        t = np.where(trusted, ahead, _split(low, high))
        rows, t, low, high = rows[~done], t[~done], low[~done], high[~done]
    return roots


def _split(low: Floats, high: Floats) -> Floats:
    """Halves a narrow bracket, and the range of exponents of a wide one.

    Toward 0 or infinity the factor grows with the distance from 1, from 4 up to 2^32.
    """
    inner = np.where(high > 4 * low, np.sqrt(low) * np.sqrt(high), (low + high) / 2)
    inner = np.where(low > 0, inner, high * high.clip(2.0**-32, 0.25))
    return np.where(high < np.inf, inner, low * low.clip(4, 2.0**32))
