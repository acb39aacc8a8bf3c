"""The sampler of a law: its size against its cumulative hazard H = -log P(B > size).

H is exponential of mean 1, so the curve draws sizes, and it keeps its digits in any tail.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.laws.profile import Profile
from psfast.numerics.sums import tail_sums

# H is within about this times sqrt(1 + H) of the true one, as far as a double's tails go.
_TOLERANCE = 1e-6
# Past this H, a probability is 0 in a double.
_UNDERFLOW = 750.0
_WORST_ERROR = 2 * _TOLERANCE * math.sqrt(_UNDERFLOW)
# A tilt near the end of E exp(v B) draws sizes from this deep in a light tail.
_DEEPEST = 1e6
# The least relative distance of a knot from an end of the support, and the range of the knots.
_FINEST = 2.0**-44
_NEAREST, _FARTHEST = 1e-290, 1e290
# Limits on splitting: its rounds, and the parts of one cell in a round.
_ROUNDS, _MOST_SPLITS = 12, 128
# Each parabola is drawn with at most this many chords, which divide its miss by their square.
_MOST_CHORDS = 16
# 1 + H is at least this many times its rise over a cell.
_CELLS_PER_FOLD = 20
# Enough for a segment over which H rises by 20, which happens only near underflow.
_MOST_PARTS = 4096


class HazardCurve(NamedTuple):
    """A polyline, whose last segment goes on for ever. An atom is a flat segment.

    Two points alone are at H = 0 and 1. `error` is the relative error of its probabilities.
    """

    hazards: Floats
    sizes: Floats
    error: float = 0.0


def hazard_curve(atoms: tuple[Floats, Floats], profile: Profile | None, mean: float) -> HazardCurve:
    """The atoms are in the user's unit, so that they are drawn exactly.

    `profile` is None for a law without a density.
    """
    if profile is None:
        sizes, masses = atoms
        rest = masses[::-1].cumsum()[::-1]
        starts = np.log(rest[0] / rest)
        return HazardCurve(np.append(starts, starts[-1] + 1).repeat(2)[1:-1], sizes.repeat(2))
    weight, density = profile.without_atoms
    with np.errstate(all="ignore"):
        hazards, sizes = _tabulate(density, min(_FARTHEST, _FARTHEST / mean))
        curve = HazardCurve(hazards, sizes * mean, _WORST_ERROR + profile.accuracy)
        return _add_atoms(curve, weight, *atoms) if atoms[0].size else curve


def _add_atoms(curve: HazardCurve, weight: float, atoms: Floats, masses: Floats) -> HazardCurve:
    """The curve of P(B > x) = weight exp(-H(x)) + the masses of the atoms above x."""
    hazards, knots = curve.hazards, curve.sizes
    is_endless = knots[-1] > knots[-2]
    if not is_endless:
        hazards, knots = hazards[:-1], knots[:-1]
    elif atoms[-1] >= knots[-1]:
        slope = (hazards[-1] - hazards[-2]) / (knots[-1] - knots[-2])
        hazards = np.append(hazards, hazards[-1] + slope * (2 * atoms[-1] - knots[-1]))
        knots = np.append(knots, 2 * atoms[-1])
    log_rests = np.log(tail_sums(masses))

    def log_terms(sizes: Floats, side: Literal["left", "right"]) -> tuple[Floats, Floats]:
        """The two terms, as limits from one side."""
        own = math.log(weight) - np.interp(sizes, knots, hazards)
        if not is_endless:
            own[sizes > knots[-1] if side == "left" else sizes >= knots[-1]] = -np.inf
        return own, log_rests[atoms.searchsorted(sizes, side)]

    # Against H, the log of the sum has the curvature s (1 - s), where s is the density's share.
    sizes = np.union1d(knots, atoms)
    (first, rests), (last, _) = log_terms(sizes[:-1], "right"), log_terms(sizes[1:], "left")
    curvatures = np.exp(np.minimum(first - rests, rests - last)).clip(max=0.25)
    # A chord over a width w misses by curvature w^2 / 8.
    parts = np.nan_to_num((first - last) * np.sqrt(curvatures / (8 * _TOLERANCE)))
    sizes = np.union1d(sizes, _between(sizes, *_subdivided(np.ceil(parts).clip(1, _MOST_PARTS))))

    before, after = (-np.logaddexp(*log_terms(sizes, side)) for side in ("left", "right"))
    if not is_endless:
        after[-1] = before[-1] + 1
    used = np.column_stack([np.ones(sizes.size, bool), after > before]).ravel()
    joined = np.maximum.accumulate(np.column_stack([before, after]).ravel()[used])
    return HazardCurve(joined - joined[0], sizes.repeat(2)[used], curve.error + _TOLERANCE)


def _tabulate(profile: Profile, farthest: float) -> tuple[Floats, Floats]:
    """H and the sizes, at mean 1.

    Cells split until H is a parabola on each, which is then drawn.
    """
    sizes = _first_sizes(profile, farthest)
    for rounds_left in range(_ROUNDS, -1, -1):
        found = _hazards(profile, _between(sizes, *_subdivided(np.full(sizes.size - 1, 3.0))))
        hazards, rises = found[::3], np.diff(found[::3])
        # How far H lies above its chord, a third and two thirds of the way along.
        early, late = (
            np.where(hazards[:-1] < _UNDERFLOW, found[k::3] - hazards[:-1] - k / 3 * rises, 0)
            for k in (1, 2)
        )
        tolerances = _TOLERANCE * np.sqrt(1 + hazards[:-1])
        # The parabola bulge t (1 - t) is 2/9 of its bulge at those points, and 1/4 at most.
        bulges = (2.25 * (early + late)).clip(-rises, rises)
        misses = np.abs(bulges) / (4 * tolerances)
        # What a parabola misses falls as the cube of the width.
        skews = np.maximum(
            np.cbrt(np.abs(early - late) / tolerances), np.sqrt(misses / _MOST_CHORDS**2)
        )
        needed = np.maximum(skews, _CELLS_PER_FOLD * rises / (1 + hazards[1:]))
        is_wide = (np.diff(sizes) > _MOST_SPLITS * _FINEST * sizes[1:]) & (sizes[1:] > _NEAREST)
        if not (rounds_left and (is_wide & (needed > 1)).any()):
            break
        parts = np.where(is_wide & (needed > 1), np.ceil(1.15 * needed).clip(2, _MOST_SPLITS), 1)
        sizes = _between(sizes, *_subdivided(parts))
    cells, shares = _subdivided(np.ceil(np.sqrt(misses)).clip(1, _MOST_CHORDS))
    bends = bulges[cells] * shares * (1 - shares)
    hazards, sizes = _between(hazards, cells, shares), _between(sizes, cells, shares)
    hazards[:-1] += bends
    if profile.top == math.inf and hazards[-1] > _UNDERFLOW:
        return hazards, sizes
    # What is left is an atom, or an exponential tail that holds the rest of the mean.
    mass, excess = profile.beyond(float(sizes[-1]))
    last = sizes[-1] + (excess / mass if profile.top == math.inf and mass else 0)
    return np.append(hazards, hazards[-1] + 1), np.append(sizes, last)


def _subdivided(parts: Floats) -> tuple[NDArray[np.intp], Floats]:
    """For the start of each part: its cell, and how far into that it lies."""
    cells = np.repeat(np.arange(parts.size), parts.astype(np.intp))
    return cells, (np.arange(cells.size) - (parts.cumsum() - parts)[cells]) / parts[cells]


def _between(values: Floats, cells: NDArray[np.intp], shares: Floats) -> Floats:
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
