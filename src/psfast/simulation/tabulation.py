"""The cumulative hazard H of a continuous law, as a polyline."""

from __future__ import annotations

import math

import numpy as np

from psfast.model.density.arm import Indices
from psfast.model.numbers import Floats
from psfast.model.profile import Profile

# H is within about this times sqrt(1 + H) of the true one, as far as a double's tails go.
_TOLERANCE = 1e-6
_UNDERFLOW = 750.0
WORST_ERROR = 2 * _TOLERANCE * math.sqrt(_UNDERFLOW)
# A cell that misses by at most this many tolerances is close enough to a parabola.
_NEARLY_STRAIGHT = 25
# A tilt near the end of E exp(v B) draws sizes from this deep in a light tail.
_DEEPEST = 1e6
_FINEST = 2.0**-44
_PROBE = 0.45


def tabulate(profile: Profile, farthest: float) -> tuple[Floats, Floats]:
    """H and the sizes, at mean 1."""
    sizes = _first_sizes(profile, farthest)
    for rounds_left in range(12, -1, -1):
        both = np.empty(2 * sizes.size - 1)
        both[::2], both[1::2] = sizes, sizes[:-1] + _PROBE * np.diff(sizes)
        found = _hazards(profile, both)
        hazards, rises = found[::2], np.diff(found[::2])
        bulges = (found[1::2] - hazards[:-1] - _PROBE * rises) / (_PROBE * (1 - _PROBE))
        bulges = np.where(hazards[:-1] < _UNDERFLOW, bulges.clip(-rises, rises), 0)
        misses = np.abs(bulges) / (4 * _TOLERANCE * np.sqrt(1 + hazards[:-1]))
        needed = np.maximum(np.sqrt(misses / _NEARLY_STRAIGHT), 50 * rises / (1 + hazards[1:]))
        is_wide = (np.diff(sizes) > 128 * _FINEST * sizes[1:]) & (sizes[1:] > 1e-290)
        if not (rounds_left and (is_wide & (needed > 1)).any()):
            break
        parts = np.where(is_wide & (needed > 1), np.ceil(1.15 * needed).clip(2, 128), 1)
        sizes = _between(sizes, *_subdivided(parts))
    cells, shares = _subdivided(np.ceil(np.sqrt(misses)).clip(1, 16))
    bends = bulges[cells] * shares * (1 - shares)
    hazards, sizes = _between(hazards, cells, shares), _between(sizes, cells, shares)
    hazards[:-1] += bends
    if profile.top == math.inf and hazards[-1] > _UNDERFLOW:
        return hazards, sizes
    # What is left is an atom, or an exponential tail that holds the rest of the mean.
    mass, excess = profile.beyond(float(sizes[-1]))
    last = sizes[-1] + (excess / mass if profile.top == math.inf and mass else 0)
    return np.append(hazards, hazards[-1] + 1), np.append(sizes, last)


def _subdivided(parts: Floats) -> tuple[Indices, Floats]:
    """For the start of each part: its cell, and how far into that it lies."""
    cells = np.repeat(np.arange(parts.size), parts.astype(np.intp))
    return cells, (np.arange(cells.size) - (parts.cumsum() - parts)[cells]) / parts[cells]


def _between(values: Floats, cells: Indices, shares: Floats) -> Floats:
    return np.append(values[cells] + shares * np.diff(values)[cells], values[-1])


def _first_sizes(profile: Profile, farthest: float) -> Floats:
    """Geometric steps from each end, over the stretch that holds mass."""
    bottom, top, ladder = profile.bottom, profile.top, np.exp2(np.arange(-990, 990, 0.5))
    rising, falling = (
        bottom + ladder[ladder > _FINEST * bottom],
        top - ladder[ladder > _FINEST * top],
    )
    sizes = np.unique(np.concatenate([[bottom], rising, falling, profile.breakpoints]))
    sizes = sizes[(sizes >= bottom) & (sizes < min(top, farthest))]
    hazards = _hazards(profile, sizes)
    deepest = _DEEPEST if 0 < profile.tail_rate < math.inf else _UNDERFLOW
    first = max(int(hazards.searchsorted(_TOLERANCE / 10)) - 1, 1)
    last = min(int(hazards.searchsorted(deepest)) + 1, int(hazards.searchsorted(np.inf)))
    return np.append(bottom, sizes[first:last])


def _hazards(profile: Profile, sizes: Floats) -> Floats:
    nodes, logs = profile.nodes(sizes, 10)
    rest = profile.log_moment_beyond(0, float(sizes[-1]))
    tails = np.logaddexp.accumulate(np.append(logs, rest)[::-1])[::-1]
    return np.asarray(tails[0] - tails[nodes.searchsorted(sizes, "right")])
