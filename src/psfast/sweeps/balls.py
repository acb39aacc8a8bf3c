"""Proven values, and their decimal bounds."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from flint import arb

from psfast.arguments import Exact
from psfast.certified.distribution import BallDistribution
from psfast.certified.precision import bits_for
from psfast.model.family import ExactModel

# Rounding outward then widens an interval by a small part of its last proven digit.
_SPARE_DIGITS = 2


def proven_law(member: ExactModel, digits: int) -> BallDistribution:
    return BallDistribution(member, bits_for(digits))


def proven_value(law: BallDistribution, column: str, point: Exact) -> arb:
    if column == "decay_rate":
        return law.decay_rate()
    if column == "quantile":
        return law.quantile(1 - Fraction(point))
    return law.log_sf(point) if column == "logsf" else law.value("sf", point)


def decimal_bounds(ball: Any, digits: int) -> tuple[str, str]:
    """Rounded outward in whole numbers, so no exponent is too small."""
    if not ball.is_finite():
        return repr(float(ball)), repr(float(ball))
    middle, radius, exponent = ball.mid_rad_10exp(digits + _SPARE_DIGITS)
    dropped = max(0, len(str(abs(middle))) - digits - _SPARE_DIGITS)
    low, high = (middle - radius) // 10**dropped, -(-(middle + radius) // 10**dropped)
    return _scientific(low, exponent + dropped), _scientific(high, exponent + dropped)


def _scientific(whole: Any, exponent: Any) -> str:
    if whole == 0:
        return "0"
    figures = str(abs(whole))
    mantissa = f"{figures[0]}.{figures[1:]}".rstrip("0").rstrip(".")
    return f"{'-' if whole < 0 else ''}{mantissa}e{exponent + len(figures) - 1}"
