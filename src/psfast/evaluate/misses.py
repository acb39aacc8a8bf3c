"""What becomes of points that doubles cannot reach: ball arithmetic, or a warning."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from psfast.certified.coverage import has_every_proof
from psfast.errors import (
    AccuracyWarning,
    CertificationError,
    NotSupportedError,
    underflow_warning,
    warn,
)
from psfast.evaluate.walk import Index, Request
from psfast.model.family import ExactModel, Family
from psfast.numerics.logs import ULP

if TYPE_CHECKING:
    from psfast.certified.distribution import BallDistribution

# A few more than a double holds.
_BITS = 56
# The share of the certified path's limit on work that one point may take: a few seconds.
_EFFORT = 0.03
# A looser tolerance makes a solver try less hard, so one is advised with this much room to spare;
# and none that is looser than the second number.
_SPARE_FACTOR, _LOOSEST_ADVISED = 3, 0.1
# What a message calls each measure's argument, if not x.
ARGUMENT_NAMES = {"isf": "p", "ppf": "p", "lst": "s", "moment": "n"}


class Misses:
    """Mends or counts the misses of one call. A named method is never replaced by another.

    `on_fault` is given the index of each miss that is not mended. A measure of the number of
    jobs, and not of the sojourn time, comes with the `count_name` that warnings call it by.
    """

    def __init__(
        self,
        family: Family,
        request: Request,
        on_fault: Callable[[Index], None] | None = None,
        count_name: str = "",
    ) -> None:
        self._family, self._request, self._measure = family, request, request.measure
        self._on_fault, self._count_name = on_fault, count_name
        self._lock = threading.Lock()
        # The last model that was mended, whose set-up may serve the next miss.
        self._law: tuple[ExactModel, BallDistribution] | None = None
        self._count = self.underflows = 0
        self._worst = (0.0, "")

    def __call__(self, index: Index, argument: Any, error: float) -> tuple[Any, float] | None:
        """A better value and its absolute error, or None to keep the one that missed."""
        with self._lock:
            mended, cause = None, ""
            if self._request.method == "auto" and self._has_balls():
                try:
                    value, is_finite, is_zero = self._by_balls(index, argument)
                except (CertificationError, NotSupportedError) as failure:
                    cause = f" ({failure})"
                else:
                    size = max(abs(value), 1) if self._measure == "logsf" else abs(value)
                    if size < sys.float_info.min and not is_zero:
                        self.underflows += 1
                        return value, sys.float_info.min
                    if size < math.inf or not is_finite:
                        return value, size * 2 * ULP if is_finite else 0.0
                    mended, error, cause = (value, math.inf), math.inf, " (it overflows a double)"
            self._count += 1
            if self._on_fault is not None:
                self._on_fault(index)
            error = math.inf if math.isnan(error) else error
            if error >= self._worst[0]:
                name = "n" if self._count_name else ARGUMENT_NAMES.get(self._measure, "x")
                place = f" at {name} = {argument}"
                self._worst = error, place + (f", index {index}" if index else "") + cause
            return mended

    def warn(self) -> None:
        """Once for all the misses, and once for all the underflows."""
        method, total = self._request.method, self._request.values.size
        name = self._count_name or self._measure
        if self._count:
            error, place = self._worst
            how = "" if self._count_name else f" with method={method!r}"
            remedy = _advise_tolerance(error) if method == "auto" else ' Use method="auto" there.'
            message = (
                f"{name}{how} may miss rtol={self._request.tolerance:g} at {self._count} of "
                f"{total} points; the estimated relative error reaches {error:.1e}{place}.{remedy}"
            )
            warn(AccuracyWarning(message))
        if self.underflows:
            warn(underflow_warning(name, self.underflows, total, self._remedy_for_underflow()))

    def _remedy_for_underflow(self) -> str:
        if self._count_name:
            return " Use logpmf of the occupancy." if self._measure == "pmf" else ""
        remedies = ["logsf"] if self._measure == "sf" else []
        if self._measure in ("sf", "cdf", "pdf", "lst") and has_every_proof(self._family):
            remedies.append("V.certified()")
        return f" Use {' or '.join(remedies)}." if remedies else ""

    def _has_balls(self) -> bool:
        is_offered = not self._count_name and self._measure not in ("variation", "log_coefficient")
        return is_offered and has_every_proof(self._family)

    def _by_balls(self, index: Index, argument: Any) -> tuple[Any, bool, bool]:
        """The value as a double; whether the true one is finite; and whether it is exactly 0."""
        from psfast.certified.distribution import BallDistribution

        model = self._family.exact_model(index)
        if self._law is None or self._law[0] != model:
            self._law = model, BallDistribution(model, _BITS, effort=_EFFORT)
        law, measure = self._law[1], self._measure
        if measure == "lst":
            box = law.transform(argument.real, argument.imag)
            value = complex(box) if isinstance(argument, complex) else float(box.real)
            return value, box.is_finite(), box.is_zero()
        if measure in ("isf", "ppf"):
            # A negative argument stands for 1 + p; see `signed_probabilities`.
            p = Fraction(argument) + (argument < 0)
            ball = law.quantile(p if measure == "isf" else 1 - p)
        elif measure == "moment":
            ball = law.moment(int(argument))
        elif measure == "decay_rate":
            ball = law.decay_rate()
        elif measure == "logsf":
            ball = law.log_sf(argument)
        else:
            ball = law.value(measure, argument)  # type: ignore[arg-type]
        return float(ball), ball.is_finite(), ball.is_zero()


def _advise_tolerance(error: float) -> str:
    """A sentence with a power of ten that would be met, or nothing."""
    if not 0 < (loosened := _SPARE_FACTOR * error) <= _LOOSEST_ADVISED:
        return ""
    return f" rtol={10.0 ** math.ceil(math.log10(loosened)):g} would be met."
