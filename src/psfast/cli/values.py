"""Lists and ranges of numbers, such as 0.4,0.6 or 5:40:5 or 100ms,1s, read exactly."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Exact, Floats, nearest_double, read_exact, rounded_array
from psfast.files.amounts import has_unit, read_rate, read_time

# Exact values are Python objects, so a list of them is kept short.
MOST_EXACT = 10**5
_TIMES = "--x", "--size", "--deadline"


@dataclass(frozen=True)
class _Progression:
    start: Exact
    step: Fraction
    count: int

    def exact(self) -> list[Exact]:
        return [self.start + k * self.step for k in range(self.count)]

    def doubles(self, option: str) -> Floats:
        """Each is the double nearest to the exact value, so 0:1:0.1 holds 0.3."""
        if self.count > 1:
            start = Fraction(self.start)
            scale = math.lcm(start.denominator, self.step.denominator)
            first, step = int(start * scale), int(self.step * scale)
            if max(scale, abs(first) + abs(step) * self.count) < 2**53:
                return (first + step * np.arange(self.count)) / scale
        return rounded_array(option, np.array(self.exact(), dtype=object))


class ValueList:
    """Comma-separated numbers and START:END[:STEP] ranges. A range includes its end.

    Times are converted to `unit`, and rates to one per `unit`.
    """

    def __init__(self, option: str, text: str, unit: str | None = None) -> None:
        self._option = option
        self._ranges = [_read_range(option, part.strip(), unit) for part in text.split(",")]
        self.count = sum(part.count for part in self._ranges)

    def exact(self) -> list[Exact]:
        return [value for part in self._ranges for value in part.exact()]

    def largest(self) -> float:
        ends = (part.start + k * part.step for part in self._ranges for k in (0, part.count - 1))
        return nearest_double(max(ends))

    def doubles(self) -> Floats:
        return np.concatenate([part.doubles(self._option) for part in self._ranges])

    def read(self, exact: bool) -> NDArray[Any]:
        """The decimal --p 0.999999 keeps its distance from 1, which a double would round."""
        if exact or (self._option == "--p" and self.count <= MOST_EXACT):
            return np.array(self.exact(), dtype=object)
        return self.doubles()


def _read_number(option: str, text: str, unit: str | None) -> Exact:
    if option == "--arrival-rate":
        return read_rate(option, text, unit)
    return read_time(option, text, unit) if option in _TIMES else read_exact(option, text)


def _read_range(option: str, text: str, unit: str | None) -> _Progression:
    parts = text.split(":")
    fields = [_read_number(option, part, unit) for part in parts]
    # In 1:5s the start and the step would be in another unit than the end.
    if len(parts) > 1 and any(map(has_unit, parts)):
        unmarked = [f for part, f in zip(parts, fields, strict=True) if f and not has_unit(part)]
        if unmarked or len(parts) == 2:
            raise ValueError(f"{option} needs a unit on START, END and STEP alike, got {text!r}")
    if len(fields) == 1 and not math.isnan(nearest_double(fields[0])):
        return _Progression(fields[0], Fraction(0), 1)
    if len(fields) > 3 or any(isinstance(field, float) for field in fields):
        raise ValueError(f"{option} takes numbers and finite START:END:STEP ranges, got {text!r}")
    start, end, step = (Fraction(field) for field in [*fields, 1][:3])
    if step == 0 or (end - start) * step < 0:
        raise ValueError(f"{option} needs a step that leads from START to END, got {text!r}")
    return _Progression(start, step, (end - start) // step + 1)
