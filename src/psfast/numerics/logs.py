"""Positive values of any size, held as logs with their errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats

# The largest relative error of one rounding.
ULP = 2.0**-53
# The log of the least double that has all its digits.
LOG_TINY = math.log(2.0**-1022)


class Logs(NamedTuple):
    """Logs of values, and their errors. Where an error is inf, the log is an upper bound."""

    log: Floats
    error: Floats

    @classmethod
    def unknown(cls, count: int) -> Logs:
        return cls(np.full(count, np.inf), np.full(count, np.inf))

    @classmethod
    def below(cls, floor: float, count: int) -> Logs:
        """What stands for values known only to be below exp(floor): they round to 0.

        Any log well under the floor, with any modest error, would do.
        """
        return cls(np.full(count, floor - 50), np.full(count, 0.1))

    @classmethod
    def of(cls, value: Floats, error: Floats, log_scale: Floats | float = 0.0) -> Logs:
        """(value ± error) exp(log_scale)."""
        known = error < 0.5 * value
        log = np.log(np.where(known, value, np.abs(value) + error)) + log_scale
        relative = np.where(known, error / (value - error), np.inf)
        return cls(np.where(np.isnan(log), np.inf, log), relative)

    def log_absolute_error(self) -> Floats:
        spread = np.where(self.error < 1, np.log(np.expm1(self.error)), self.error)
        return np.asarray(self.log + np.where(self.error < np.inf, spread, 0))

    def complement(self) -> Logs:
        known = self.error < np.inf
        value = np.where(known, -np.expm1(self.log), 1)
        return Logs.of(value, np.exp(self.log_absolute_error()) + 2.0**-52 * value)

    def take(self, where: np.ndarray) -> Logs:
        return Logs(self.log[where], self.error[where])

    def improve(self, where: np.ndarray, found: Logs) -> None:
        """Keep the better value at each of the indices `where`."""
        held = self.take(where)
        unknown = (held.error == np.inf) & (found.error == np.inf)
        better = np.where(unknown, found.log < held.log, found.error < held.error)
        self.log[where[better]], self.error[where[better]] = found.take(better)
