"""Units of time and of data."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats

UNIT_EXAMPLES = "a unit such as 'us', 'ms', 's', 'B' or 'KiB'"


class Unit(NamedTuple):
    """`size` is in seconds or in bytes."""

    is_time: bool
    size: Fraction


def _units() -> dict[str, Unit]:
    seconds = {"m min mins minute minutes": 60, "h hr hrs hour hours": 3600, "d day days": 86400}
    units = {
        word: Unit(True, Fraction(n)) for words, n in seconds.items() for word in words.split()
    }
    # The two mus are the micro sign and the Greek letter.
    for power, prefixes in enumerate([[""], ["m", "milli"], [*"uµμ", "micro"], ["n", "nano"]]):
        for prefix in prefixes:
            for ending in ("s", "sec", "secs", "second", "seconds"):
                units[prefix + ending] = Unit(True, Fraction(1, 1000**power))
    units |= dict.fromkeys(("b", "byte", "bytes"), Unit(False, Fraction(1)))
    for power, prefix in enumerate("kmgt", 1):
        units[prefix + "b"] = Unit(False, Fraction(1000**power))
        units[prefix + "ib"] = Unit(False, Fraction(1024**power))
    return units


UNITS = _units()
_LONGEST_ENDING = len("(milliseconds)")
# A name such as latency_ms, "Time (s)" or durationMs, but not a rate such as bytes_per_second.
_LAST_WORD = re.compile(r"(?:^|(?<!per)[ _.,(\[-]|(?<=[a-z])(?<!Per)(?=[A-Z]))([^\W\d_]+?)[)\]]?$")


def find_unit(word: object) -> Unit | None:
    return UNITS.get(word.strip("()[]").casefold()) if isinstance(word, str) else None


def unit_in_name(name: str) -> str | None:
    """The unit of time that a column's name ends in. "min" or "day" is likelier something else."""
    for start in range(max(len(name) - _LONGEST_ENDING, 0), len(name)):
        match = _LAST_WORD.match(name, start)
        unit = find_unit(match[1]) if match else None
        if match and unit and unit.is_time and (unit.size <= 1 or match[1][-1] in "sS"):
            return match[1].lower() if len(name) > 1 else None
    return None


def converted(values: Floats, source: str, target: str) -> Floats:
    """With one rounding, where one unit is a multiple of the other."""
    old, new = find_unit(source), find_unit(target)
    if old is None or new is None or old.is_time != new.is_time:
        raise ValueError(f"{source!r} cannot be converted to {target!r}")
    ratio = old.size / new.size
    if ratio == 1:
        return values
    with np.errstate(over="ignore"):
        return values * float(ratio.numerator) / float(ratio.denominator)


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which these are Unix times between the years 2001 and 2096, if there is one."""
    starts = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
    return next((unit for unit, start in starts.items() if start <= low <= high < 4 * start), None)
