"""Decay rates of M/D/1 with size 1, by a fixed number of Newton steps on whole arrays."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from psfast.arguments import Floats
from psfast.model.traffic import log_load

# A block's temporaries stay in the cache.
_BLOCK = 2**13
# Of (exp(p) - 1 - p) / p^2, to rounding for |p| below 0.1.
_SERIES = [1 / math.factorial(k) for k in range(10, 1, -1)]


def fcfs_rate(load: Floats, slack: Floats) -> Floats:
    """For a flat array of positive loads."""
    return _in_blocks(_fcfs, load, slack)


def ps_rate(load: Floats, slack: Floats) -> Floats:
    """The same. The kernel finds this root too, but prepares the whole tail along with it."""
    rates, light = np.empty(load.size), load < 0.25
    for chosen, solve in ((light, _light_ps), (~light, _heavy_ps)):
        rates[chosen] = _in_blocks(solve, load[chosen], slack[chosen])
    return rates


def _in_blocks(solve: Callable[[Floats, Floats], Floats], load: Floats, slack: Floats) -> Floats:
    rates = np.empty(load.size)
    for start in range(0, load.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        rates[block] = solve(load[block], slack[block])
    return rates


def _fcfs(load: Floats, slack: Floats) -> Floats:
    """log((exp(s) - 1) / s) = -log(load)."""
    target = -log_load(load, slack)
    s = target + np.log1p(target)
    for _ in range(3):
        rest, square, small = -np.expm1(-s), s * s, s < 0.05
        # Taylor's series of the left side, for where its closed form cancels.
        series = s / 2 + square * (1 / 24 - square * (1 / 2880 - square / 181440))
        value = np.where(small, series, s + np.log(rest / s))
        s -= (value - target) / np.where(small, 0.5 + s / 12, 1 / rest - 1 / s)
    return s


def _ps_guess(depth: Floats) -> Floats:
    """From `depth` = -log(load). The root is near depth at a high load, and past it at a low."""
    return depth + np.log1p(depth / 2) * depth / (1 + depth)


def _light_ps(load: Floats, slack: Floats) -> Floats:
    """s^2 exp(load - s) = load ((2 - load) s - load slack), in logs."""
    depth = -np.log(load)
    s = _ps_guess(depth)
    for _ in range(4):
        linear = (2 - load) * s - load * slack
        s -= (s - load - depth - np.log(s * s / linear)) / (1 - 2 / s + (2 - load) / linear)
    return s


def _heavy_ps(load: Floats, slack: Floats) -> Floats:
    """s (1 - s E) = slack, with E = (exp(p) - 1 - p) / p^2 at p = load - s.

    This form lacks the other's spurious double root at s = load.
    """
    s = _ps_guess(-log_load(load, slack))
    for _ in range(4):
        p = load - s
        curve = (np.expm1(p) - p) / (p * p)
        slope = (1 + (p - 2) * curve) / p
        if (small := np.abs(p) < 0.1).any():
            near = p[small]
            curve[small] = np.polyval(_SERIES, near)
            slope[small] = 1 / 6 + near * (1 / 12 + near / 40)
        s -= (s * (1 - s * curve) - slack) / (1 - s * (2 * curve - s * slope))
    return s
