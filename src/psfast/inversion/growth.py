"""Finds the rate at which a function grows, and inverts its transform right of that rate."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeAlias

import numpy as np

from psfast.arguments import Floats
from psfast.inversion.bands import LINE, InvertedBand, refinements
from psfast.inversion.survey import LEAN, survey, survey_octaves
from psfast.inversion.user_transform import UserTransform

# Takes a line, a time and a lean.
_LineTest: TypeAlias = Callable[[float, float, float], bool]

# A pole on a trial line can hide another right of it, so the search may have to go on.
_MOST_MOVES = 3
# A singularity left of the line, but right of this over the time, is aliased into the values.
_NEAR_LINE = 1.0
# Such a one is looked for once this many refinements have missed.
_PATIENCE = 3
# The second, steeper ray leans this many times less than the first.
_STEEPER = 4
# A rate is not sought to more than this share of itself.
_RESOLUTION = 2.0**-44
# A move on doubtful evidence is kept only if it gives a value to this relative error.
_CONVINCING = 1e-3
# At this share of the time, a function that only crosses 0 has its digits again.
_JUST_BEFORE = 0.9871


def invert_growing(
    transform: UserTransform, times: Floats, latest: float, rtol: float
) -> tuple[UserTransform, InvertedBand]:
    """The transform, moved if it had to be, and a band of its values.

    They are NaN where the growth leaves no digit. The move is then the best that was found.
    """
    moved, band = _invert_or_nudge(transform, times, latest, rtol)
    if band.survey.is_analytic:
        return moved, band
    for _ in range(_MOST_MOVES):
        rate = _growth_rate(partial(_is_analytic, moved), LINE / latest, latest)
        if rate == math.inf:
            break
        moved = moved.moved(rate)
        if rate * _RESOLUTION > 1 / latest:
            break
        moved, band = _invert_or_nudge(moved, times, latest, rtol)
        if band.overflow and np.isnan(band.values).all():
            # The search ended only because the transform overflows out there.
            return transform, InvertedBand.unknown(times.size)
        if band.survey.is_analytic:
            break
    is_lost = ~(band.errors < np.abs(band.values))
    if is_lost.any() and np.isfinite(band.errors).any():
        *_, before = refinements(moved, times[is_lost] * _JUST_BEFORE, latest, _CONVINCING)
        is_lost[is_lost] = ~(before.errors < np.abs(before.values))
    band.values[is_lost], band.errors[is_lost] = np.nan, np.inf
    return moved, band


def _invert_or_nudge(
    transform: UserTransform, times: Floats, latest: float, rtol: float
) -> tuple[UserTransform, InvertedBand]:
    """Moves the transform only for a singularity that is on the line, or just left of it.

    A break may be only a change of formula, so such a move has to prove itself.
    """
    bands = refinements(transform, times, latest, rtol)
    *_, band = islice(bands, _PATIENCE)
    is_clear, line = partial(_is_clear, transform), _NEAR_LINE / latest
    is_short = not band.meets(rtol) and np.isfinite(band.errors).any()
    if band.survey.is_analytic and (
        band.survey.is_broken or (is_short and not is_clear(line, latest, LEAN))
    ):
        rate = _growth_rate(is_clear, LINE / latest if band.survey.is_broken else line, latest)
        if rate * _RESOLUTION <= 1 / latest:
            moved = transform.moved(rate)
            *_, found = refinements(moved, times, latest, rtol)
            if (found.errors < _CONVINCING * np.abs(found.values)).any():
                return moved, found
    *_, band = band, *bands
    return transform, band


def _growth_rate(accepts: _LineTest, low: float, time: float) -> float:
    """The real part of the last singularity, which is at least `low`. Infinite if not found."""
    rate = _last_refused(accepts, low, time, LEAN)
    if rate == math.inf:
        return rate
    # A leaning ray gets past a high singularity too soon, by an amount in proportion to its lean.
    steeper = _last_refused(accepts, rate, time, LEAN / _STEEPER)
    return steeper + (steeper - rate) / (_STEEPER - 1)


def _last_refused(accepts: _LineTest, low: float, time: float, lean: float) -> float:
    """By bisection, to within 1 / time. It is infinite if no line right of `low` is accepted."""
    for octave in range(0, survey_octaves(time), 2):
        width = max(float(np.ldexp(1 / time, octave)), low * _RESOLUTION)
        if accepts(low + width, time, lean):
            while width > max(1 / time, low * _RESOLUTION):
                width /= 2
                low += 0 if accepts(low + width, time, lean) else width
            return low
        low += width
    return math.inf


def _is_analytic(transform: UserTransform, line: float, time: float, lean: float) -> bool:
    return survey(transform.on_line(line), line, time, lean).is_analytic


def _is_clear(transform: UserTransform, line: float, time: float, lean: float) -> bool:
    found = survey(transform.on_line(line), line, time, lean)
    return found.is_analytic and not found.is_broken
