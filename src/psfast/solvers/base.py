"""What a solver gives beside its kernels: the closed forms of its model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from psfast._kernels.kernel import Kernel
from psfast.model.family import Family
from psfast.model.numbers import Floats, product_error


class Solver(ABC):
    automatic: ClassVar[type[Kernel]]
    inverted: ClassVar[type[Kernel]]
    most_atoms: ClassVar[float]

    def __init__(self, family: Family) -> None:
        self.load, self.slack = family.traffic.load, family.traffic.slack
        self.mean_size = family.traffic.mean_size.doubles
        self._sizes = family.traffic.mean_size if family.size is None else family.size
        self.size = self._sizes.doubles

    @classmethod
    def kernel(cls, method: str, rtol: float) -> Kernel:
        return cls.automatic(rtol) if method == "auto" else cls.inverted(rtol, method)

    def mean(self) -> Floats:
        return self.size / self.slack

    @abstractmethod
    def variation(self) -> Floats:
        """The standard deviation over the mean."""

    def count_atoms(self, upto: float) -> Floats:
        """How many atoms lie at or below `upto`, by the same 2 ulp rule as the kernels."""
        with np.errstate(all="ignore"):
            nearest = np.rint(upto / self.size)
            short_of = nearest * self.size - upto + product_error(nearest, self.size)
            counts = nearest - (
                short_of + nearest * self._sizes.rounding_errors() > 2 * math.ulp(upto)
            )
        most = np.where(self.load > 0, self.most_atoms, min(self.most_atoms, 1))
        return np.asarray(np.clip(counts, 0, most))

    def log_atoms(self, multiples: Floats) -> Floats:
        """The log mass at each multiple of the size, along a new last axis."""
        return np.zeros(multiples.shape)
