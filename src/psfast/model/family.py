"""An array of sojourn-time models, as the solvers and the certified path receive it."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from psfast.model.errors import NotSupportedError
from psfast.model.laws import Deterministic, Law
from psfast.model.numbers import Numbers, broadcast_shape, require
from psfast.model.traffic import Traffic

ModelName = Literal["md1", "mm1", "mm1_size"]


class Member(NamedTuple):
    """One model, exactly. `size` is the tagged job's, or None where that is random."""

    name: ModelName
    load: Fraction
    mean: Fraction
    size: Fraction | None


@dataclass(frozen=True)
class Family:
    name: ModelName
    traffic: Traffic
    size: Numbers | None
    shape: tuple[int, ...]

    @classmethod
    def of(cls, service: Law, traffic: Traffic, sizes: Numbers | None) -> Family:
        constant = isinstance(service, Deterministic)
        if sizes is None:
            if constant:
                return cls("md1", traffic, traffic.mean_size, traffic.given.shape)
            return cls("mm1", traffic, None, traffic.given.shape)
        shape = broadcast_shape(**{traffic.keyword: traffic.given.shape, "size": sizes.shape})
        if not constant:
            ratios = np.log10(sizes.doubles) - np.log10(service.mean)
            require("size", sizes.doubles, abs(ratios) <= 100, "within 1e±100 times the mean size")
            return cls("mm1_size", traffic, sizes, shape)
        if (sizes.doubles != service.mean).any():
            raise NotSupportedError(
                f"every job of {service!r} has size {service.mean}, so another size is not "
                "covered; call sojourn() without a size"
            )
        return cls("md1", traffic, traffic.mean_size, shape)

    def shape_with(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of a result for an argument of this `name` and `shape`."""
        if not self.shape:
            return shape
        return broadcast_shape(**{"the queue's parameters": self.shape, name: shape})

    def member(self, index: tuple[int, ...]) -> Member:
        size = None if self.size is None else self.size.at(index)
        return Member(self.name, self.traffic.exact_load(index), self.traffic.mean_size.at(), size)
