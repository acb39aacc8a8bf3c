"""A processor-sharing queue."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from psfast.model.continuous import ContinuousLaw
from psfast.model.errors import NotSupportedError
from psfast.model.family import Family
from psfast.model.laws import Law
from psfast.model.numbers import Floats, Numbers, Values, read_integer
from psfast.model.scipy_laws import is_scipy_law
from psfast.model.traffic import Traffic
from psfast.sojourn import Sojourn


@dataclass(frozen=True, init=False, repr=False)
class Queue:
    """One server, shared equally among its jobs, with Poisson arrivals.

    `service` is one of psfast's laws, or a continuous scipy.stats law on [0, inf) of finite mean.
    Give `load` (arrival rate times mean size, below 1) or `arrival_rate`; either may be an
    array. A float is its exact binary value, and a `Fraction`, a `Decimal` or a string such
    as "0.4" is exact too. The other keywords describe queues that are not covered: any value
    but the default raises `NotSupportedError`.
    """

    _law: Law
    _traffic: Traffic

    def __init__(
        self,
        service: Law | Any,
        *,
        load: Values | None = None,
        arrival_rate: Values | None = None,
        interarrival: Law | None = None,
        servers: int = 1,
        rates: Callable[[int], float] | None = None,
        capacity: int | None = None,
        patience: Law | None = None,
    ) -> None:
        law = _read_service(service)
        arrivals = {"load": load, "arrival_rate": arrival_rate, "interarrival": interarrival}
        given = [name for name, value in arrivals.items() if value is not None]
        if len(given) != 1:
            raise ValueError(
                "give exactly one of load, arrival_rate and interarrival, got "
                + (" and ".join(given) or "none")
            )
        options = {
            "interarrival": interarrival,
            "servers": None if read_integer("servers", servers, 1, 2**31) == 1 else servers,
            "rates": rates,
            "capacity": capacity,
            "patience": patience,
        }
        for name, value in options.items():
            if value is not None:
                raise NotSupportedError(
                    f"{name}={value!r} is not covered; one server with Poisson arrivals and "
                    "unlimited room is: Queue(service, load=...)"
                )
        if load is not None:
            traffic = Traffic.from_load(load, law._mean)
        elif arrival_rate is not None:
            traffic = Traffic.from_arrival_rate(arrival_rate, law._mean)
        object.__setattr__(self, "_law", law)
        object.__setattr__(self, "_traffic", traffic)

    @property
    def service(self) -> Any:
        """The law of the job sizes, as given."""
        return self._law.source if isinstance(self._law, ContinuousLaw) else self._law

    @property
    def load(self) -> float | Floats:
        """The arrival rate times the mean job size."""
        return _shown(self._traffic.load)

    @property
    def arrival_rate(self) -> float | Floats:
        """Jobs per unit of time."""
        traffic = self._traffic
        given_as_rate = traffic.keyword == "arrival_rate"
        return _shown(traffic.given.doubles if given_as_rate else traffic.load / self._law.mean)

    def sojourn(self, size: Values | None = None) -> Sojourn:
        """The time in the system of any job, or of a job of this `size` (which may be an array)."""
        sizes = None if size is None else Numbers.read_positive("size", size)
        return Sojourn(self, sizes, Family.of(self._law, self._traffic, sizes))

    def __repr__(self) -> str:
        return f"Queue({self._law!r}, {self._traffic.keyword}={self._traffic.given!r})"


def _read_service(service: object) -> Law:
    if isinstance(service, Law):
        return service
    if is_scipy_law(service):
        return ContinuousLaw(service)
    covered = (
        "Deterministic(value) or Exponential(mean), an Erlang, Hyperexponential, PhaseType or "
        "Empirical law, or a continuous scipy.stats law"
    )
    if isinstance(service, type):
        raise ValueError(
            f"service must be a law with its parameters given, got the class {service.__name__}; "
            "call it with them"
        )
    if hasattr(service, "cdf"):
        raise NotSupportedError(f"a {type(service).__name__} is not covered; use {covered}")
    raise ValueError(f"service must be {covered}, got {reprlib.repr(service)}")


def _shown(values: Floats) -> float | Floats:
    """A float, or a read-only view."""
    return np.broadcast_to(values, values.shape) if values.shape else float(values)
