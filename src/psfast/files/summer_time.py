"""Warns where timestamps without a zone show that the clocks were changed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, warn

_EPOCH, _SUNDAY = datetime(1970, 1, 1), 6
# In nanoseconds: what summer time adds, and how much of a jump may be an ordinary gap.
_HOUR, _SLACK = 3.6e12, 6e11
# Somewhere, clocks change on a Sunday of these months, by this hour.
_MONTHS, _LATEST_HOUR = (3, 4, 9, 10, 11), 4
# The hours that come twice, by the month and the earliest day of their Sunday: in Australia and
# New Zealand, in Europe's three zones, and in North America.
_REPEATED_HOURS = (4, 1, 2), (10, 25, 1), (10, 25, 2), (10, 25, 3), (11, 1, 1)
# Rows that are sparse or shuffled jump all the time. Others do so at most at this share of rows.
_MOST_JUMPS = 0.01
# An hour is crowded at this multiple of its neighbours' rate, and so many standard errors above.
_CROWDED, _STANDARD_ERRORS = 1.2, 4


def warn_if_clocks_change(clock: Floats, origin: int) -> None:
    """Of local times in the file's order, in nanoseconds from `origin`."""
    ordered = np.sort(clock) if (clock[1:] < clock[:-1]).any() else clock
    sign = _jump(clock, origin) or _jump(ordered, origin) or _repeat(clock, ordered, origin)
    if sign:
        message = (
            f"the timestamps have no time zone, and {sign}, as when summer time starts or ends. If "
            "so, times across the change are an hour out; write the timestamps in UTC or with "
            "their offsets, or leave out that night"
        )
        warn(AccuracyWarning(message))


def _jump(clock: Floats, origin: int) -> str | None:
    lengths = abs(np.diff(clock))
    jumps = np.flatnonzero(lengths > _HOUR - _SLACK)
    if jumps.size > _MOST_JUMPS * lengths.size:
        return None
    for row in jumps[lengths[jumps] < _HOUR + _SLACK]:
        before, after = (_date(time, origin) for time in clock[row : row + 2])
        if after.weekday() == _SUNDAY and after.month in _MONTHS and after.hour <= _LATEST_HOUR:
            return f"jump from {before} to {after}"
    return None


def _repeat(clock: Floats, ordered: Floats, origin: int) -> str | None:
    """Sparse rows step back by less than the hour, and sorted or shuffled ones only crowd it."""
    first, last = ordered[0], ordered[-1]
    for start in _repeated_hours(first, last, origin):
        edges = np.clip(start + _HOUR * np.arange(-1, 3), first, last + 1)
        (before, inside, after), lengths = np.diff(ordered.searchsorted(edges)), np.diff(edges)
        if not inside:
            continue
        hour = f"the hour from {_date(start, origin)}"
        rows = clock[(clock >= start) & (clock < start + _HOUR)]
        if _steps_back(rows) == _steps_back(clock) == 1:
            return f"run through {hour} twice"
        if not before + after:
            # A short log that runs across the change has the two ends of the hour.
            if lengths[1] > _HOUR - _SLACK:
                return f"all lie in {hour}, which may have come twice"
            continue
        expected = (before + after) * lengths[1] / (lengths[0] + lengths[2])
        error = expected * math.sqrt(1 / inside + 1 / (before + after))
        if inside > max(_CROWDED * expected, expected + _STANDARD_ERRORS * error):
            return f"{hour} holds {inside / expected:.1f} times the jobs of those beside it"
    return None


def _steps_back(clock: Floats) -> int:
    return int(np.count_nonzero(np.diff(clock) < -_SLACK))


def _repeated_hours(first: float, last: float, origin: int) -> Iterator[float]:
    """Their starts, in the years of the log."""
    for year in range(_date(first, origin).year, _date(last, origin).year + 1):
        for month, day, hour in _REPEATED_HOURS:
            start = datetime(year, month, day, hour)
            start += timedelta(days=_SUNDAY - start.weekday())
            yield float((start - _EPOCH) // timedelta(seconds=1) * 10**9 - origin)


def _date(time: float, origin: int) -> datetime:
    return _EPOCH + timedelta(seconds=(origin + round(time)) // 10**9)
