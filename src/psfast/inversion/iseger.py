"""Den Iseger's algorithm: a Gauss rule for Poisson's summation formula, and an FFT over a grid.

With the step as the unit, g(t) = sum of z^k f(k + t) on [0, 1) is the sum of F(s) exp(s t) over all
s with exp(-s) = z. The rule replaces that slow sum by a short one, and the FFT over z parts the
steps again. It is exact for an f that is a polynomial on each step. For discontinuities:

- If they lie on the grid, the transform takes the delay factor z as a variable of its own.
- Otherwise a smooth window over the angle of z keeps each one's harm within a few steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from psfast.arguments import Complexes, Floats
from psfast.inversion.products import thin_product

# Takes s, and the log of the delay factor of one step. Gives values, and the logs of their scales.
Transform: TypeAlias = Callable[[NDArray[Any], NDArray[Any]], tuple[Complexes, Floats | float]]

# The window's edges are this wide, so a jump d steps away leaks in by exp(-(d _EDGE)^2 / 2).
_EDGE = 0.8
# Series are summed at this many times at once, which bounds the memory.
_CHUNK = 2**14

erfc = np.vectorize(math.erfc, otypes=[float])


class FrequencyRule(NamedTuple):
    """The rule's frequencies, their weights at some points of a step, and the Legendre
    coefficients of the polynomial through each of those points.
    """

    frequencies: Floats
    weights: Complexes
    points: Floats
    to_legendre: Floats


@cache
def frequency_rule(order: int) -> FrequencyRule:
    """For an even `order`. The frequencies are near the odd multiples of pi, and then spread out.

    Under g(0) = -g(1), integration is skew and tridiagonal in Legendre's polynomials. Its
    eigenvalues are 1 / (i frequency).
    """
    k = np.arange(1, order)
    integration = np.diag(0.5 / np.sqrt(4 * k * k - 1), -1)
    reciprocals, modes = np.linalg.eigh(1j * (integration - integration.T))
    frequencies = 1 / reciprocals
    # Those that are odd multiples of pi but for rounding are made exactly so.
    multiples = np.pi * np.rint(frequencies / np.pi)
    frequencies = np.where(np.abs(frequencies / multiples - 1) < 1e-14, multiples, frequencies)
    roots, masses = legendre.leggauss(order)
    norms = np.sqrt(2 * np.arange(order) + 1)
    basis = legendre.legvander(roots, order - 1)
    weights = (0.5j * frequencies * modes[0].conj())[:, None] * (basis * norms @ modes).T
    return FrequencyRule(
        frequencies, weights, (roots + 1) / 2, basis * (masses[:, None] * norms**2 / 2)
    )


class Grid(NamedTuple):
    """This many `steps`, of the `period` that the FFT spans, on the line Re s = `line`.

    What lies a period later is aliased in, damped by exp(-line period step). A window is cut off
    where it is below exp(-`window_nats`), and there is none if that is 0.
    """

    step: float
    steps: int
    period: int
    line: float
    order: int
    window_nats: float = 0.0


class LegendreSeries(NamedTuple):
    """f(x) exp(-line x - log_scale) as a Legendre series on each step, and its rounding error."""

    grid: Grid
    coefficients: Floats
    noise: float
    log_scale: float

    def at(self, steps: Floats) -> tuple[Floats, Floats]:
        """The values this many steps from 0, right-continuously, and the logs of their scales."""
        values = np.empty(steps.size)
        for start in range(0, steps.size, _CHUNK):
            parts, whole = np.modf(steps[start : start + _CHUNK])
            series = self.coefficients[whole.astype(np.intp)].T
            values[start : start + _CHUNK] = legendre.legval(2 * parts - 1, series, tensor=False)
        return values, self.log_scale + self.grid.line * self.grid.step * steps

    def unresolved(self, steps: Floats) -> Floats:
        """The size of the series' last terms there, on the scale of the values."""
        return np.asarray(np.abs(self.coefficients[:, -4:]).sum(axis=1)[steps.astype(np.intp)])


def clear_steps(nats: float) -> int:
    """How many steps from a discontinuity the window has cut its harm to exp(-nats)."""
    return math.ceil(math.sqrt(2 * nats) / _EDGE)


def expand_on_steps(transform: Transform, grid: Grid) -> LegendreSeries:
    rule, (step, count, period, line, _, window_nats) = frequency_rule(grid.order), grid
    widest = math.pi + _EDGE * math.sqrt(2 * window_nats)
    # Angles come in opposite pairs, with conjugate sums, and none is on the real axis.
    angles = 2 * math.pi / period * np.arange(0.5, widest * period / (2 * math.pi))[:, None]
    s = line + 1j * (angles + rule.frequencies) / step
    values, log_scales = transform(s, -line * step - 1j * (angles + math.pi))
    log_scale = float(np.max(log_scales))
    values = values * np.exp(log_scales - log_scale)
    if window_nats:
        values *= _window(angles)
    sums = np.zeros((-(-angles.size // period) * period, grid.order), complex)
    sums[: angles.size] = thin_product(values, rule.weights) * np.exp(1j * angles * rule.points)
    spectrum = np.fft.ifft(sums.reshape(-1, period, grid.order).sum(axis=0), axis=0)[:count]
    k = np.arange(count)[:, None]
    samples = (spectrum * np.exp(1j * math.pi / period * k)).real * (2 - 4 * (k % 2)) / step
    sizes = np.abs(values).sum(axis=0) * np.abs(rule.weights).mean(axis=1)
    noise = 2.0**-50 * float(sizes.sum()) / (period * step)
    return LegendreSeries(grid, thin_product(samples, rule.to_legendre), noise, log_scale)


def propagate_errors(errors: Floats, grid: Grid) -> float:
    """What independent errors in the values that `expand_on_steps` took add to its series."""
    terms = errors * np.abs(frequency_rule(grid.order).weights).mean(axis=1)
    return 2 * float(np.hypot.reduce(terms.ravel())) / (grid.period * grid.step)


def _window(angles: Floats) -> Floats:
    """A box over (-pi, pi) with Gaussian edges, whose shifts by 2 pi add up to 1."""
    scale = _EDGE * math.sqrt(2)
    return np.asarray((erfc((angles - math.pi) / scale) - erfc((angles + math.pi) / scale)) / 2)
