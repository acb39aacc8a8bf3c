"""Laws of job sizes, in time units at full speed: their base, and those that a mean determines."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from psfast.model.numbers import Numbers, Scalar, nearest_double

# Probabilities typed to a dozen digits pass; they are then divided by their exact sum.
SUM_TOLERANCE = 1e-9


@dataclass(frozen=True, init=False, repr=False)
class Law:
    _mean: Numbers

    def __init__(self, name: str, mean: Scalar) -> None:
        read = Numbers.read_positive(name, mean)
        if read.shape:
            raise ValueError(f"{name} must be a single number, got an array of shape {read.shape}")
        object.__setattr__(self, "_mean", read)

    @property
    def mean(self) -> float:
        """The mean job size."""
        return float(self._mean.doubles)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._mean!r})"


@dataclass(frozen=True, init=False, repr=False)
class Deterministic(Law):
    """Every job has the size `value`."""

    def __init__(self, value: Scalar) -> None:
        super().__init__("value", value)

    @property
    def value(self) -> float:
        """The size of every job."""
        return self.mean


@dataclass(frozen=True, init=False, repr=False)
class Exponential(Law):
    """Exponential job sizes with the given `mean`."""

    def __init__(self, mean: Scalar) -> None:
        super().__init__("mean", mean)


def require_unit_sum(name: str, total: float | Fraction) -> None:
    if not abs(total - 1) <= SUM_TOLERANCE:
        raise ValueError(
            f"{name} must sum to 1 (within {SUM_TOLERANCE:g}), got a sum of "
            f"{nearest_double(total)}; divide them by their sum"
        )
