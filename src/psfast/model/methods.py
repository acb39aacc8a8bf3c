"""The names of the methods, and the tolerance that goes with them."""

from __future__ import annotations

from psfast.model.numbers import nearest_double, read_exact

_METHODS = ("auto", "talbot", "euler", "iseger")
_NAMED_RTOL = 1e-8
_LEAST_RTOL = 2.2e-16


def read_tolerance(method: str, rtol: float | None, default: float) -> float:
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f'method must be "auto", "talbot", "euler" or "iseger", got {method!r}')
    if rtol is None:
        return default if method == "auto" else max(default, _NAMED_RTOL)
    tolerance = nearest_double(read_exact("rtol", rtol))
    if not _LEAST_RTOL <= tolerance < 1:
        raise ValueError(
            f"rtol must be in [{_LEAST_RTOL}, 1), the reach of a double, got "
            f"{rtol}; V.certified(digits) gives more digits"
        )
    return tolerance
