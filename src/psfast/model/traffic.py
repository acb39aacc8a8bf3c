"""The load of a queue, given directly or as an arrival rate."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from psfast.model.numbers import Floats, Numbers, Values, nearest_double, product_error, require


@dataclass(frozen=True)
class Traffic:
    """`slack` is 1 - load, kept apart since subtracting a rounded load loses its digits."""

    keyword: str
    given: Numbers
    mean_size: Numbers
    load: Floats = field(compare=False)
    slack: Floats = field(compare=False)

    @classmethod
    def from_load(cls, load: Values, mean_size: Numbers) -> Traffic:
        given = Numbers.read("load", load)
        allowed = "in [0, 1) for a stable queue"
        require("load", given.doubles, (given.doubles >= 0) & (given.doubles <= 1), allowed)
        slack = np.asarray(1 - given.doubles - given.rounding_errors())
        require("load", given.doubles, slack > 0, allowed)
        return cls("load", given, mean_size, given.doubles, slack)

    @classmethod
    def from_arrival_rate(cls, arrival_rate: Values, mean_size: Numbers) -> Traffic:
        given = Numbers.read("arrival_rate", arrival_rate)
        rate, mean = given.doubles, mean_size.doubles
        allowed = f"in [0, {nearest_double(1 / mean_size.at())}) for a stable queue (load < 1)"
        with np.errstate(all="ignore"):
            load = np.asarray(rate * mean)
            require("arrival_rate", rate, (rate >= 0) & (load < 2), allowed)
            lost = product_error(rate, mean) + given.rounding_errors() * mean
            slack = np.asarray(1 - load - (lost + rate * mean_size.rounding_errors()))
        for position in np.flatnonzero(~(np.abs(slack) > 1e-14)):
            index = tuple(map(int, np.unravel_index(position, slack.shape)))
            slack[index] = float(1 - given.at(index) * mean_size.at())
        require("arrival_rate", rate, slack > 0, allowed)
        require("arrival_rate", rate, (load > 0) | (rate == 0), "0 or give a load above 5e-324")
        return cls("arrival_rate", given, mean_size, load, slack)

    def exact_load(self, index: tuple[int, ...]) -> Fraction:
        given = self.given.at(index)
        return given if self.keyword == "load" else given * self.mean_size.at()
