"""The load of a queue, given directly or as an arrival rate."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from psfast.arguments import Floats, Numbers, Values, nearest_double, product_error, require
from psfast.errors import UnstableError
from psfast.model.sharing import MOST_JOBS


def log_load(load: Floats, slack: Floats) -> Floats:
    """For one server. Near 1, the slack holds the digits."""
    return np.where(load < 0.5, np.log(load), np.log1p(-slack))


def _are_within(loads: Floats | float, limit: float) -> bool:
    """Whether all are in [0, limit). NaN is both the least and the greatest of an array."""
    if isinstance(loads, float):
        return 0 <= loads < limit
    if not loads.size:
        return True
    return bool(loads.item(loads.argmin()) >= 0 and loads.item(loads.argmax()) < limit)


@dataclass(frozen=True)
class Traffic:
    """`slack` is limit - load, kept apart since subtracting a rounded load loses its digits.

    The limit is the number of servers, or infinite where they do not decide stability.
    """

    keyword: str
    given: Numbers
    mean_size: Numbers
    load: Floats = field(compare=False)
    slack: Floats = field(compare=False)

    @classmethod
    def from_load(cls, load: Values, mean_size: Numbers, limit: float = 1) -> Traffic:
        given = Numbers.read("load", load)
        # One load is checked as a float, which is several times quicker than an array.
        loads = given.doubles if given.shape else given.doubles.item()
        if given.fractions is None and _are_within(loads, limit):
            return cls("load", given, mean_size, given.doubles, np.asarray(limit - loads))
        allowed = f"in [0, {limit}) for a stable queue"
        is_in_range = (loads >= 0) & (loads <= min(limit, sys.float_info.max))
        require("load", given.doubles, is_in_range, allowed, UnstableError)
        slack = limit - loads - given.rounding_errors()[()]
        require("load", given.doubles, slack > 0, allowed, UnstableError)
        return cls("load", given, mean_size, given.doubles, np.asarray(slack))

    @classmethod
    def from_arrival_rate(
        cls, arrival_rate: Values, mean_size: Numbers, limit: float = 1
    ) -> Traffic:
        given = Numbers.read("arrival_rate", arrival_rate)
        rate, mean = given.doubles[()], mean_size.doubles[()]
        highest = nearest_double(limit / mean_size.at()) if limit < math.inf else limit
        allowed = f"in [0, {highest}) for a stable queue (load < {limit})"
        with np.errstate(all="ignore"):
            load = rate * mean
            if np.any(load >= limit):
                allowed += f", where a mean size of {mean:.6g} makes a load of {np.max(load):.6g}"
            require("arrival_rate", rate, (rate >= 0) & (load < 2 * limit), allowed, UnstableError)
            lost = product_error(rate, mean) + given.rounding_errors() * mean
            slack = np.asarray(limit - load - (lost + rate * mean_size.rounding_errors()))
        for position in np.flatnonzero(~(np.abs(slack) > 1e-14 * min(limit, MOST_JOBS))):
            index = tuple(map(int, np.unravel_index(position, slack.shape)))
            slack[index] = float(limit - given.at(index) * mean_size.at())
        require("arrival_rate", rate, slack > 0, allowed, UnstableError)
        require("arrival_rate", rate, (load > 0) | (rate == 0), "0 or give a load above 5e-324")
        return cls("arrival_rate", given, mean_size, np.asarray(load), slack)

    @classmethod
    def from_gaps(cls, mean_gap: Numbers, mean_size: Numbers, limit: float = 1) -> Traffic:
        load = mean_size.at() / mean_gap.at()
        if not load < limit:
            raise UnstableError(
                f"interarrival must have a mean above {float(mean_size.doubles) / limit} for a "
                f"stable queue (load < {limit}), got {float(mean_gap.doubles)}"
            )
        return cls.from_load(load, mean_size, limit)

    @classmethod
    def from_process(cls, rate: float, mean_size: Numbers, limit: float = 1) -> Traffic:
        load = Fraction(rate) * mean_size.at() if rate < math.inf else rate
        if not (0 < (double := nearest_double(load)) < math.inf and load < limit):
            raise UnstableError(
                f"arrivals must have a rate below {limit / float(mean_size.doubles)} for a stable "
                f"queue (load < {limit}), got {rate}"
            )
        given = Numbers(np.array(double), None if load == double else np.array(load, object))
        return cls("load", given, mean_size, given.doubles, np.array(float(limit - load)))

    @property
    def is_rounded(self) -> bool:
        """Whether some `load` may differ from the exact one."""
        is_scaled = self.keyword != "load" and self.mean_size.at() != 1
        return is_scaled or bool(self.given.rounding_errors().any())

    def exact_load(self, index: tuple[int, ...]) -> Fraction:
        given = self.given.at(index)
        return given if self.keyword == "load" else given * self.mean_size.at()
