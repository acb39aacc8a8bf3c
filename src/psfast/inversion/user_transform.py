"""A user's Laplace transform, checked, and moved by its shift and delay."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from psfast.arguments import Complexes
from psfast.inversion.interpolant import TransformInterpolant

# A formula in mpmath gets twice a double's bits if it cancels, as log(1 + 1/s) does far up a line.
_MPMATH_BITS = 106
# It is tried at these heights over the line, and cancels if s F(s) loses this share of its size.
_TRIAL_HEIGHTS, _CANCELLED = np.array([1.0, 1e3, 1e6, 1e12]), 1e-14
# F(conj s) may differ from conj F(s) by this share, which allows for a noisy formula.
_ASYMMETRY = 1e-4


class UserTransform:
    """The transform of exp(shift t) f(t + delay).

    It `is_costly` if it works through one Python number at a time, which its first call shows.
    """

    def __init__(self, function: Callable[[Any], Any], shift: float, delay: float) -> None:
        if not callable(function):
            raise ValueError(f"transform must be a function of s, got {reprlib.repr(function)}")
        self._function, self.shift, self._delay = function, shift, delay
        self.is_costly = isinstance(function, np.vectorize)
        self._takes_arrays: bool | None = None
        # The context of its mpmath numbers, for as long as more bits may help.
        self._mpmath: Any = None
        self._needs_bits = False

    def __call__(self, s: Complexes) -> Complexes:
        """It may overflow to inf or NaN."""
        s = s - self.shift
        return self._call(s) * np.exp(s * self._delay) if self._delay else self._call(s)

    def moved(self, rate: float) -> UserTransform:
        """The transform of this one's function times exp(-rate t)."""
        moved = copy.copy(self)
        moved.shift -= rate
        return moved

    def on_line(self, line: float) -> Callable[[Complexes], Complexes]:
        """The cheapest way to many values on this vertical line, and on others near it."""
        if self._mpmath is not None and not self._needs_bits:
            s = line * (1 + 1j * _TRIAL_HEIGHTS)
            plain, self._needs_bits = s * self(s), True
            precise = s * self(s)
            sizes = np.maximum(np.abs(precise), np.abs(precise[0]))
            self._needs_bits = not (np.abs(plain - precise) <= _CANCELLED * sizes).all()
        return TransformInterpolant(self) if self.is_costly else self

    def not_finite(self, s: Complexes) -> str:
        """The complaint about the first of these s at which it overflows, if there is one."""
        values = self(s).ravel()
        if (is_finite := np.isfinite(values)).all():
            return ""
        first = int(is_finite.argmin())
        return (
            f"transform must give a finite number wherever Re s > {0.0 - self.shift:g}, got "
            f"{values[first]} at s = {s.flat[first] - self.shift:.6g}; if it overflows there, "
            "rewrite it without the large factors"
        )

    def is_zero(self) -> bool:
        """At every scale. Otherwise zeros on a line mean that it underflows or cancels there."""
        return not (np.abs(self(np.exp2(np.arange(-300.0, 300, 4)) * (1 + 1j))) > 0).any()

    def require_real(self, s: Complexes) -> None:
        above, below = self(np.array([s, s.conj()]))
        if np.abs(above - below.conj()).max() > _ASYMMETRY * np.abs(above).max():
            raise ValueError(
                "transform must be that of a real function, with F(conj s) = conj F(s); invert the "
                "real and imaginary parts of the function apart"
            )

    def _call(self, s: Complexes) -> Complexes:
        flat = s.ravel()
        if self._takes_arrays is None:
            given = self._first_call(flat)
        else:
            given = self._function(flat.copy()) if self._takes_arrays else self._each(flat)
        try:
            values = np.asarray(given, dtype=complex)
        except (TypeError, ValueError):
            raise ValueError(f"transform must give numbers, got {reprlib.repr(given)}") from None
        if values.shape != flat.shape:
            raise ValueError(
                f"transform must give one number for each s, got shape {values.shape} for s of "
                f"shape {flat.shape}"
            )
        return values.reshape(s.shape)

    def _first_call(self, s: Complexes) -> Any:
        try:
            given = self._function(s.copy())
        except Exception:
            # A function for scalars fails on an array in many ways, and a true fault recurs.
            given = 0
        self._takes_arrays = bool(np.ndim(given))
        if self._takes_arrays:
            self.is_costly |= np.asarray(given).dtype == object
            return given
        self.is_costly, given = True, self._each(s)
        # A delay factor cancels only if both of its exponents are rounded alike.
        if hasattr(given[0], "_mpc_") and not self._delay:
            self._mpmath = getattr(given[0], "context", None)
        return given

    def _each(self, s: Complexes) -> list[Any]:
        if self._mpmath is not None and self._needs_bits:
            try:
                with self._mpmath.workprec(max(self._mpmath.prec, _MPMATH_BITS)):
                    return [self._one(self._mpmath.mpc(node)) for node in s.tolist()]
            except Exception:
                # Some of it takes only Python's numbers, and a true fault recurs.
                self._mpmath = None
        return [self._one(node) for node in s.tolist()]

    def _one(self, s: Any) -> Any:
        try:
            return self._function(s)
        except ArithmeticError:
            return np.nan
