"""Warnings that a caller inside psfast can collect, without the process-wide filters."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from psfast.model.errors import UnderflowWarning

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


def warn(warning: Warning, stacklevel: int) -> None:
    if (found := _COLLECTED.get()) is None:
        warnings.warn(warning, stacklevel=stacklevel + 1)
    else:
        found.append(warning)


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """What this thread gives to `warn` goes to the list instead."""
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
