"""What the driver asks of one model. Every time, size and rate here is in mean job sizes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Complexes, Floats
from psfast.errors import NotSupportedError
from psfast.numerics.logs import Logs

Curve = Literal["sf", "cdf", "pdf"]


class Accuracy(NamedTuple):
    """The relative error that is allowed, and the method that must meet it.

    A value below exp(`floor`) need only be known to be so. With `logarithmic`, the tolerance is
    that of logsf: it is multiplied by max(1, |log value|).
    """

    tolerance: float
    floor: float
    logarithmic: bool = False
    method: str = "auto"


class Quantiles(NamedTuple):
    """Errors are relative. A time `at_jump` is the place of an atom, to within a few ulp."""

    times: Floats
    errors: Floats
    at_jump: NDArray[np.bool_]


class Atoms(NamedTuple):
    """Rising places, their masses, and the relative errors of those."""

    places: Floats
    masses: Floats
    errors: Floats


class Plan(ABC):
    """The sojourn time V for one law, one load, and one tagged size or none.

    A plan keeps what it works out, so that the next question is cheap. One thread uses it at a
    time, with NumPy's floating-point warnings off. It never warns: where it cannot meet a
    tolerance it returns a larger error, or an infinite one. An error of 0 means an exact value.
    """

    @abstractmethod
    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        """At one or more rising times in the solver's `time_range`, none below the tagged size.

        A time is 0 only for the pdf, or if some jobs have size 0. At a jump, each curve has its
        limit from the right. The caller may overwrite the arrays that any method returns.
        """

    @abstractmethod
    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        """The least times with sf <= p (`upper`) or with cdf >= p, for rising p in (0, 1/2].

        The driver itself answers where that time is 0.
        """

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Roughly the memory that it keeps. This is read after every call, so it must be quick."""

    def renew(self) -> None:  # noqa: B027
        """A new call begins, so any budget of work starts afresh."""

    def transform(self, s: Complexes, tolerance: float) -> tuple[Complexes, Floats]:
        """E exp(-s V) at finite s other than 0, inf where it diverges; and relative errors."""
        raise self._refusal("the transform")

    def log_moment(self, order: int, tolerance: float) -> tuple[float, float]:
        """log E V^order, for an order of 1 or more, and the absolute error of that log."""
        raise self._refusal("a moment")

    def variation(self, tolerance: float) -> tuple[float, float]:
        """The standard deviation over the mean, and its relative error."""
        raise self._refusal("the variance")

    def decay_rate(self, tolerance: float) -> tuple[float, float]:
        """The limit of -log sf(t) / t, and its relative error."""
        raise self._refusal("the decay rate")

    def log_coefficient(self, tolerance: float) -> tuple[float, float]:
        """log C, where the sf tends to C exp(-rate t), and the absolute error of that log."""
        raise self._refusal("the tail's coefficient")

    def atoms(self, upto: float) -> Atoms | None:
        """Those at or below `upto`; None if they are too many. See `Solver.lists_atoms`."""
        raise self._refusal("a list of atoms")

    def _refusal(self, what: str) -> NotSupportedError:
        return NotSupportedError(f"{what} is not covered for this model; sf and isf are")
