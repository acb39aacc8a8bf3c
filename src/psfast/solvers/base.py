"""What a solver offers for a family of models."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from psfast._kernels.kernel import Kernel
from psfast.arguments import Floats
from psfast.model.family import Family
from psfast.solvers.plan import Plan


class Solver(ABC):
    """Makes a plan for each model of a family, and gives the closed forms of all at once.

    One is kept with each `Sojourn`, and is shared between threads.
    """

    # The features of a family that it understands. A family with any other is not offered to it.
    features: ClassVar[frozenset[str]] = frozenset()
    # Its plans are asked for no positive time outside this range, in mean sizes.
    time_range = math.ulp(0), sys.float_info.max
    # Its plans may take a time for a jump's if it is below that by less than this share.
    jump_width = 0.0
    # Whether its plans list the atoms. If not, `count_atoms` and `log_atoms` describe them.
    lists_atoms = False

    def __init__(self, family: Family) -> None:
        self.family = family
        # The slack is how far the exact load is below its limit; see `Traffic`.
        self.load, self.slack = family.traffic.load, family.traffic.slack
        self.mean_size = family.traffic.mean_size.doubles
        # That of the tagged job, or the mean of its law.
        self.size = family.tagged_mean

    @classmethod
    @abstractmethod
    def covers(cls, family: Family) -> bool:
        """For a family that has none but its `features`."""

    @classmethod
    def has_decay_rate(cls, family: Family) -> bool:
        """Whether its plans give it. If not, only a theorem may."""
        return True

    @abstractmethod
    def plan(self, load: float, slack: float, size: float | None) -> Plan:
        """`size` is the tagged job's, in mean sizes, or None for any job."""

    def mean(self) -> Floats | None:
        """E V, in the user's unit, if it has a closed form. By default that of M/G/1."""
        return self.size / self.slack

    def variation(self) -> Floats | None:
        """The standard deviation over the mean, if it has a closed form."""
        return None

    def count_atoms(self) -> Floats | float:
        """How many of the first multiples of the tagged size hold an atom, at a positive load."""
        return 0

    def log_atoms(self, multiples: Floats) -> Floats:
        """The log mass at each multiple of the tagged size, along a new last axis."""
        return np.zeros(multiples.shape)


class KernelSolver(Solver):
    """A solver whose loop over the family is compiled too, so that it needs no plan.

    Only method="iseger" has no kernel, and goes through `plan`.
    """

    # The kernels of method="auto", and of "talbot" and "euler".
    automatic: ClassVar[type[Kernel]]
    inverted: ClassVar[type[Kernel]]
    # The kernels take a time within 2 ulp of a multiple of the size for that multiple. A time
    # that is 8 ulp below is surely before it.
    jump_width = 2.0**-49

    def has_kernel(self, method: str) -> bool:
        return method != "iseger"

    def kernel(self, tolerance: float, method: str) -> Kernel:
        return self.automatic(tolerance) if method == "auto" else self.inverted(tolerance, method)

    def plan(self, load: float, slack: float, size: float | None) -> Plan:
        from psfast.solvers.inverted.iseger import IsegerPlan

        return IsegerPlan(self.automatic, self.family, load, slack, size or 0.0)
