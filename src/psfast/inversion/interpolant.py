"""A costly transform on vertical lines, from its values at a few hundred Chebyshev points.

With s = line (1 + i sinh v), the whole negative real axis lies pi / 2 from the real v. So s F(s)
needs about ten points to each unit of v, unless it has singularities near the line.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psfast.arguments import Complexes, Floats

# The first panels end at these v. Most transforms are nearly a power of s above the last.
_EDGES = 3.0, 6.0, 9.0, 12.0, 15.0
# Each degree reuses the points of the one before. A panel that needs more is halved.
_DEGREES = 10, 20, 40, 80, 160
# For the last coefficients, over the size of s F(s). The survey must find the result smooth.
_TOLERANCE, _UNDERFLOW = 2e-14, 1e-318
# Terms below this are only rounding, and are not summed.
_ROUNDING = 2.0**-53
# Where s F(s) varies by more than this, its largest values round away its smallest.
_MOST_RANGE = 30.0
# An overflow is located to this width in v, and a pole or a cut to that one.
_OVERFLOW_WIDTH, _LEAST_WIDTH = 0.25, 1e-4
# On one line. A delay factor would take any number.
_MOST_EVALUATIONS = 3000
# This many values of Chebyshev polynomials stay in the cache.
_CHUNK = 2**15


class _Panel(NamedTuple):
    """A Chebyshev series of s F(s) in v, and its error. It has no terms if none converged."""

    low: float
    high: float
    coefficients: Complexes | None = None
    error: float = 0.0


class TransformInterpolant:
    """Stands in for a transform. It calls the transform where it has no series."""

    def __init__(self, transform: Callable[[Complexes], Complexes]) -> None:
        self._transform = transform
        self._lines: dict[float, _LinePanels] = {}

    def __call__(self, s: Complexes) -> Complexes:
        line = float(s.real.flat[0])
        if not (s.real == line).all():
            return self._transform(s)
        if line not in self._lines:
            self._lines[line] = _LinePanels(self._transform, line)
        return self._lines[line].at(s.ravel()).reshape(s.shape)

    def covers(self, line: float, height: float) -> bool:
        """Whether it has series all the way up to this height, on a line that it was asked for."""
        top = math.asinh(height / line)
        return all(p.coefficients is not None for p in self._lines[line].panels if p.low < top)

    def error(self, line: float, height: float) -> float:
        """What the series up to this height may add to f(t) exp(-line t)."""
        top, panels = math.asinh(height / line), self._lines[line].panels
        return sum(p.error * (min(p.high, top) - p.low) for p in panels if p.low < top) / math.pi


class _LinePanels:
    def __init__(self, transform: Callable[[Complexes], Complexes], line: float) -> None:
        self._transform, self._line = transform, line
        self.panels: list[_Panel] = []
        self._evaluations = 0
        self._core: float | None = None

    def at(self, s: Complexes) -> Complexes:
        v = np.arcsinh(np.abs(s.imag) / self._line)
        self._extend(float(v[np.isfinite(v)].max(initial=0)))
        which = np.searchsorted([panel.high for panel in self.panels], v)
        products, is_direct = np.empty(s.size, complex), np.ones(s.size, bool)
        for index, (low, high, coefficients, _) in enumerate(self.panels):
            if coefficients is not None and (where := np.flatnonzero(which == index)).size:
                products[where] = _sum(coefficients, (2 * v[where] - low - high) / (high - low))
                is_direct[where] = False
        values: Complexes = np.where(s.imag < 0, products.conj(), products) / s
        if is_direct.any():
            values[is_direct] = self._transform(s[is_direct])
        return values

    def _extend(self, top: float) -> None:
        """Lowest first, so that the evaluations go where the inverse depends on them most."""
        start = self.panels[-1].high if self.panels else 0.0
        while start < top:
            end = next((edge for edge in _EDGES if edge > start), max(top, start + 2))
            pending = [(start, end)]
            while pending:
                low, high = pending.pop()
                if (panel := self._fit(low, high)) is None:
                    pending += [((low + high) / 2, high), (low, (low + high) / 2)]
                else:
                    self.panels.append(panel)
            start = end

    def _fit(self, low: float, high: float) -> _Panel | None:
        """None if the panel should be halved."""
        if self._evaluations > _MOST_EVALUATIONS or high - low < _LEAST_WIDTH:
            return _Panel(low, high)
        products = self._products(low, high, np.linspace(0, math.pi, _DEGREES[0] + 1))
        for degree in _DEGREES:
            if products.size <= degree:
                between = self._products(low, high, np.arange(1, degree, 2) * math.pi / degree)
                products = np.insert(products, np.arange(1, products.size), between)
            sizes = np.abs(products)
            if not (is_finite := np.isfinite(sizes)).all():
                is_located = high - low < _OVERFLOW_WIDTH or not is_finite.any()
                return _Panel(low, high) if is_located else None
            self._core = float(sizes.max()) if self._core is None else self._core
            size = max(self._core, float(sizes.min()))
            if sizes.max() > _MOST_RANGE * size:
                return None
            coefficients = np.fft.fft(np.append(products, products[-2:0:-1]))[: degree + 1] / degree
            coefficients[[0, -1]] /= 2
            tail = np.abs(coefficients[-4:])
            if tail.max() <= _TOLERANCE * size + _UNDERFLOW:
                # The rounding of the values is left to the inverter's own estimate.
                terms = np.flatnonzero(np.abs(coefficients) > _ROUNDING * size).max(initial=1) + 1
                return _Panel(low, high, coefficients[:terms], float(tail.sum()))
        return None

    def _products(self, low: float, high: float, angles: Floats) -> Complexes:
        self._evaluations += angles.size
        s = self._line * (1 + 1j * np.sinh(low + (high - low) * (1 + np.cos(angles)) / 2))
        return np.asarray(s * self._transform(s))


def _sum(coefficients: Complexes, x: Floats) -> Complexes:
    """By T(n + k) = 2 T(n) T(k) - T(n - k), which is far faster than `chebval`."""
    parts, sums = np.column_stack([coefficients.real, coefficients.imag]), np.empty((x.size, 2))
    degree = coefficients.size - 1
    width = min(_CHUNK // degree, x.size)
    space = np.empty((degree + 1) * width)
    for start in range(0, x.size, width):
        chunk = slice(start, start + width)
        basis = space[: (degree + 1) * x[chunk].size].reshape(degree + 1, -1)
        basis[0], basis[1], n = 1, x[chunk], 1
        while k := min(n, degree - n):
            higher = np.multiply(2 * basis[n], basis[1 : k + 1], out=basis[n + 1 : n + k + 1])
            higher -= basis[n - k : n][::-1]
            n += k
        sums[chunk] = basis.T @ parts
    return sums.view(complex).ravel()
