"""What psfast raises and warns, and how a warning reaches the caller."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# Frames of these modules lie between a caller and a warning; functools has cached_property.
_INNER = "psfast", "functools"
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


class AccuracyWarning(UserWarning):
    """A returned number may miss its tolerance. The example makes that an error.

    Examples
    --------
    >>> import psfast as ps
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ps.AccuracyWarning)
    ...     tail = ps.Queue(ps.Exponential(1), load=0.5).sojourn().sf(10)
    """


class UnderflowWarning(AccuracyWarning):
    """A true value is too small for a double to hold at full precision.

    `Sojourn.logsf` has its logarithm. The example lets such a value be 0 without a word.

    Examples
    --------
    >>> import psfast as ps
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ps.UnderflowWarning)
    ...     print(ps.Queue(ps.Deterministic(1), load=0.5).sojourn().sf(1e4))
    0.0
    """


class NotSupportedError(NotImplementedError):
    """The model or operation makes sense, but psfast does not cover it."""


class CertificationError(ArithmeticError):
    """The digits asked for cannot be proven within the certified path's limits."""


# The classes below are internal. They let psfast tell its own errors apart without reading them.


class UnstableError(ValueError):
    """The traffic is outside the range in which the queue has a steady state."""


class LawError(ValueError):
    """What is wrong with a law, from "must" on. Whoever reads the argument puts its name first."""


class TooCrowdedError(NotSupportedError):
    """The queue often holds more jobs than can be tabulated."""


class BudgetWarning(AccuracyWarning):
    """A simulation used up its runs or its time before it met its tolerance."""


class EstimateWarning(AccuracyWarning):
    """A plain number was found by simulation."""


class DeadlineWarning(AccuracyWarning):
    """Even an empty server misses a deadline, so a result is NaN."""


def warn(warning: Warning) -> None:
    """Points at the line that called into psfast."""
    if (found := _COLLECTED.get()) is None:
        warnings.warn(warning, stacklevel=_levels_to_caller())
    else:
        found.append(warning)


def _levels_to_caller() -> int:
    """The `stacklevel`, seen from `warn`, of the nearest frame that is not psfast's."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER:
        frame, level = frame.f_back, level + 1
    return level


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """What this thread gives to `warn` goes to the list, past the process-wide filters."""
    found: list[Warning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def underflow_warning(what: str, count: int, total: int, remedy: str = "") -> UnderflowWarning:
    return UnderflowWarning(
        f"{what} is below {sys.float_info.min:.1e}, the least full-precision double, at {count} "
        f"of {total} points, and is returned as 0 or with fewer digits.{remedy}"
    )
