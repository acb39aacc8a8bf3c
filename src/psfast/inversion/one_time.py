"""Any named method at one time, on a transform that is written in Python and costly."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.inversion import iseger
from psfast.inversion.callback import invert_callable

# Takes a flat array of s, and gives values and the logs of their scales.
Scaled: TypeAlias = Callable[[Complexes], tuple[Complexes, Floats]]

# Den Iseger's method: the nodes of its rule, its period over its length, and how far below the
# goal its window and its aliasing are aimed.
_ORDER, _OVERSAMPLING, _MARGIN_NATS = 14, 5, 6
# The transform gets this many s at once.
_BATCH = 64


def invert_at(
    method: str,
    transform: Scaled,
    time: float,
    abscissa: float,
    clearance: float,
    jump_nats: float,
    goal: float,
    most_nodes: float,
) -> tuple[float, float]:
    """A value and the log of its scale. The function jumps `clearance` from `time`, by
    exp(`jump_nats`) times the goal, which Euler's method can take into account.
    """
    if method != "iseger":
        found = invert_callable(
            method, transform, time, abscissa, clearance, jump_nats, goal, most_nodes
        )
        return found[0], found[2]

    def in_batches(s: Complexes, _: Complexes) -> tuple[Complexes, Floats]:
        """Of like frequency, since a transform's cost may be set by the highest one."""
        values, log_scales = np.full(s.size, np.nan, complex), np.zeros(s.size)
        order = np.abs(s.imag).ravel().argsort()
        for start in range(0, s.size if s.size <= most_nodes else 0, _BATCH):
            batch = order[start : start + _BATCH]
            values[batch], log_scales[batch] = transform(s.flat[batch])
        return values.reshape(s.shape), log_scales.reshape(s.shape)

    nats = _MARGIN_NATS - math.log(goal)
    steps = iseger.clear_steps(nats) + 0.5
    period = _OVERSAMPLING * math.ceil(steps)
    line = abscissa + nats * steps / (period * time)
    grid = iseger.Grid(time / steps, math.ceil(steps), period, line, _ORDER, nats)
    value, log_scale = iseger.expand_on_steps(in_batches, grid).at(np.array([steps]))
    return float(value[0]), float(log_scale[0])
