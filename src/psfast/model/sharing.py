"""How the jobs present share the service, how many are let in, and how long they will stay."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, fields
from functools import cache
from typing import Any

import numpy as np

from psfast.arguments import Floats, nearest_double, read_exact, read_integer
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.model.classes import Weights
from psfast.model.patience import Proportional

# The limit on servers, room, concurrency and users.
MOST_JOBS = 2**31
# How many of a function's rates are checked when a queue is made.
CHECKED_RATES = 1024


def given_keywords(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults, by the keywords that set them."""
    return {
        keyword: value
        for name, keyword, default in _defaults(record.__class__)
        if (value := getattr(record, name)) is not default and (default is None or value != default)
    }


@cache
def _defaults(kind: Any) -> list[tuple[str, str, Any]]:
    optional = [field for field in fields(kind) if field.default is not MISSING]
    return [(f.name, f.metadata.get("keyword", f.name), f.default) for f in optional]


@dataclass(frozen=True)
class Sharing:
    """Each field is a keyword of `Queue`, and a feature of a family unless it is the default."""

    servers: int = 1
    rates: Callable[[int], float] | None = None
    capacity: int | None = None
    patience: Law | Proportional | None = None
    concurrency: int | None = None
    weights: Weights | None = None

    @classmethod
    def read(
        cls,
        servers: int,
        rates: Callable[[int], float] | None,
        room: int | None,
        patience: Law | Proportional | None,
        concurrency: int | None = None,
        weights: Weights | None = None,
    ) -> Sharing:
        count = read_integer("servers", servers, 1, MOST_JOBS)
        capacity = None if room is None else read_integer("capacity", room, 1, MOST_JOBS)
        if concurrency is not None:
            concurrency = read_integer("concurrency", concurrency, 1, MOST_JOBS)
        sharing = cls(count, rates, capacity, patience, concurrency, weights)
        if rates is not None:
            if not callable(rates):
                raise ValueError(
                    "rates must be a function from the number of jobs to each job's rate, got "
                    + reprlib.repr(rates)
                )
            if count != 1:
                raise ValueError(f"give servers or rates, not both; got servers={count} with rates")
            sharing.first_rates()
        return sharing

    @cached_property
    def given(self) -> dict[str, Any]:
        """The keywords that are not at their defaults."""
        return given_keywords(self)

    @property
    def is_plain(self) -> bool:
        return not self.given

    @property
    def load_limit(self) -> float:
        """A stable load is below this. With `rates`, a series has to converge as well."""
        if not self.given.keys() <= {"servers", "rates", "concurrency", "weights"}:
            return math.inf
        if self.rates is None:
            return min(self.servers, self.concurrency or math.inf)
        most = self.concurrency
        return most * float(self.each(range(most, most + 1))[0]) if most else math.inf

    def each(self, jobs: range) -> Floats:
        """Each job's rate, for these numbers of jobs in service."""
        if self.rates is None:
            return np.minimum(1, self.servers / np.arange(jobs.start, jobs.stop, jobs.step))
        return _call(self.rates, jobs)

    def first_rates(self) -> Floats:
        return self.each(range(1, min(self.most_served, CHECKED_RATES) + 1))

    @property
    def most_served(self) -> int:
        """The most jobs that are in service at once."""
        return min(self.capacity or MOST_JOBS, self.concurrency or MOST_JOBS)

    def keywords(self) -> list[str]:
        """As they are typed, leaving out the defaults."""
        spelled = {keyword: repr(value) for keyword, value in self.given.items()}
        if (name := getattr(self.rates, "__name__", "")).isidentifier():
            spelled["rates"] = name
        return [f"{keyword}={value}" for keyword, value in spelled.items()]


def rounded_rate(jobs: int, rate: object) -> float:
    """Plain numbers skip the exact reader, since there may be a million of them."""
    if isinstance(rate, float) or (isinstance(rate, int) and abs(rate) < 2**53):
        return float(rate)
    return nearest_double(read_exact(f"rates({jobs})", rate))


def _call(rates: Callable[[int], float], jobs: Iterable[int]) -> Floats:
    found = []
    for n in jobs:
        try:
            rate = rates(n)
        except (ArithmeticError, LookupError, TypeError) as error:
            raise ValueError(
                f"rates must give a rate for every number of jobs up to the capacity, but "
                f"rates({n}) raised {error!r}"
            ) from error
        rate = rounded_rate(n, rate)
        if not 0 < rate < math.inf:
            raise ValueError(f"rates({n}) must be positive and finite, got {rate}")
        found.append(rate)
    return np.array(found)
