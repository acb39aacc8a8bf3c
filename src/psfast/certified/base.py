"""What a certified model offers. Time is in units of the mean job size."""

from __future__ import annotations

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Literal

from flint import acb, arb, arb_series

from psfast.certified.precision import rational
from psfast.errors import NotSupportedError

Measure = Literal["sf", "cdf", "pdf"]


class BallModel(ABC):
    """Built for one working precision: its balls and caches hold for that one."""

    # A hint that no other time will follow, so that work need not be made to serve more.
    has_one_time = False

    def __init__(self, load: Fraction, size: Fraction) -> None:
        self.exact_load, self.exact_size = load, size
        exact = rational(load)
        self.rho, self.eps = arb(exact), arb(1 - exact)

    @abstractmethod
    def value(self, measure: Measure, t: Fraction) -> arb:
        """The measure at a time inside the support."""

    def decay_rate(self) -> arb:
        raise not_offered("decay_rate")

    def transform(self, real: Fraction, imag: Fraction) -> acb:
        """E exp(-s V) at s = real + i imag, continued analytically off the real axis."""
        raise not_offered("lst")

    def moment(self, order: int) -> arb:
        """Needs `ctx.cap` above `order`."""
        raise not_offered("moment")

    def atom(self, multiple: int) -> arb:
        """The mass at this multiple of the size."""
        return arb(0)

    @property
    def typical_time(self) -> Fraction:
        return (self.exact_size or 1) / (1 - self.exact_load)

    def quantile_guess(self, tail: Fraction) -> Fraction:
        """Where the search for the time with this tail starts."""
        return self.exact_size or self.typical_time


def not_offered(method: str) -> NotSupportedError:
    return NotSupportedError(
        f"{method} is not certified for this model; sf, cdf, pdf and isf are. Use V.{method}"
    )


def from_tail(measure: Measure, tail: arb) -> arb:
    """The measure, from the sf (for sf and cdf) or the pdf."""
    return 1 - tail if measure == "cdf" else tail


def from_head(measure: Measure, head: arb) -> arb:
    """The measure, from the cdf (for sf and cdf) or the pdf."""
    return 1 - head if measure == "sf" else head


def moment_from_series(transform: arb_series, order: int) -> arb:
    if transform.prec <= order:
        raise AssertionError("the series was cut before the coefficient asked for")
    return arb((-1) ** order) * arb.fac_ui(order) * transform[order]
