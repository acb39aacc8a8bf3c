"""An array of sojourn-time models, as the solvers and the certified path receive it."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from psfast.model.empirical import Empirical
from psfast.model.laws import Deterministic, Exponential, Law
from psfast.model.numbers import Numbers, broadcast_shape, require
from psfast.model.phase_type import PhaseLaw
from psfast.model.traffic import Traffic

ModelName = Literal["md1", "mm1", "mm1_size", "phase", "continuous", "empirical"]


class Member(NamedTuple):
    """One model, exactly. `size` is the tagged job's, or None where that is random."""

    name: ModelName
    load: Fraction
    mean: Fraction
    size: Fraction | None
    law: Law


@dataclass(frozen=True)
class Family:
    name: ModelName
    traffic: Traffic
    size: Numbers | None
    shape: tuple[int, ...]
    law: Law

    @classmethod
    def of(cls, service: Law, traffic: Traffic, sizes: Numbers | None) -> Family:
        constant = isinstance(service, Deterministic)
        shape = traffic.given.shape
        if sizes is not None:
            shape = broadcast_shape(**{traffic.keyword: shape, "size": sizes.shape})
            ratios = np.log10(sizes.doubles) - np.log10(service.mean)
            require("size", sizes.doubles, abs(ratios) <= 100, "within 1e±100 times the mean size")
        if constant and (sizes is None or (sizes.doubles == service.mean).all()):
            return cls("md1", traffic, traffic.mean_size, shape, service)
        if constant:
            return cls("empirical", traffic, sizes, shape, Empirical([service.mean]))
        if isinstance(service, Exponential):
            return cls("mm1" if sizes is None else "mm1_size", traffic, sizes, shape, service)
        if isinstance(service, PhaseLaw):
            return cls("phase", traffic, sizes, shape, service)
        name: ModelName = "empirical" if isinstance(service, Empirical) else "continuous"
        return cls(name, traffic, sizes, shape, service)

    @property
    def is_certifiable(self) -> bool:
        return self.name not in ("continuous", "empirical")

    def shape_with(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of a result for an argument of this `name` and `shape`."""
        if not self.shape:
            return shape
        return broadcast_shape(**{"the queue's parameters": self.shape, name: shape})

    def member(self, index: tuple[int, ...]) -> Member:
        size = None if self.size is None else self.size.at(index)
        load, mean = self.traffic.exact_load(index), self.traffic.mean_size.at()
        return Member(self.name, load, mean, size, self.law)
