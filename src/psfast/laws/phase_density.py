"""The density of a phase-type law, relatively accurate at every size, and its profile."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.errors import NotSupportedError
from psfast.laws.chain import Chain
from psfast.laws.density.interpolant import FARTHEST, LogDensity
from psfast.laws.density.part import Part
from psfast.laws.density.profile import TabulatedProfile
from psfast.laws.density.table import DensityError, tabulate_density
from psfast.laws.extrapolation import Extrapolation
from psfast.laws.profile import Profile

# The relative error of the profile's quadrature.
_TOLERANCE = 1e-13
# Past this many e-foldings, a power times an exponential stands in for a chain's density.
_LAST_DECAY = 2.0**24
# After this many, the slowest eigenvalue stands apart from any that a double can tell from it.
_RATE_DECAY = 2.0**56
# On a longer path of phases, x^n / n! spans more than the range of a double.
_LONG_PATH = 12
# Terms of the series past the first that reaches every phase: 1 / 20! is below rounding.
_EXTRA_TERMS = 20
# 2^700 is over 1e200.
_MAX_SQUARINGS = 700


def erlang_profile(k: int) -> Profile:
    # Written about x = 1, so that no large terms cancel in the bulk.
    at_one = math.log(float(Fraction(k**k, math.factorial(k - 1))) * math.exp(-k))
    return _tabulated(lambda x: at_one + (k - 1) * np.log(x) - k * (x - 1), float(k))


def parallel_profile(chain: Chain, mean: Fraction) -> Profile:
    """Of a chain that never moves from one phase to another."""
    rates = np.array([float(-row[i] * mean) for i, row in enumerate(chain.generator)])
    with np.errstate(all="ignore"):
        heights = (np.log([float(share) for share in chain.initial]) + np.log(rates))[:, None]
    return _tabulated(
        lambda x: np.logaddexp.reduce(heights - rates[:, None] * x), float(rates.min())
    )


def chain_profile(chain: Chain, mean: Fraction) -> Profile:
    with np.errstate(all="ignore"):
        density = _ChainDensity(chain, mean)
    return _tabulated(density, density.rate, _LAST_DECAY / density.rate)


def _tabulated(log_density: LogDensity, rate: float, farthest: float = FARTHEST) -> Profile:
    """The density has mean 1, and decays at this `rate`."""
    try:
        table = tabulate_density(log_density, 0.0, math.inf, smooth=True, farthest=farthest)
    except DensityError:
        raise NotSupportedError(
            "this chain's density is beyond the range of a double; leave out its rarest phases"
        ) from None
    table = replace(table, tail_index=math.inf, tail_rate=rate, extrapolation=Extrapolation())
    return TabulatedProfile([Part(1.0, 0.0, 1.0, table)], 1.0, _TOLERANCE)


class _ChainDensity:
    """initial exp(T x) exits, by a series for part of a step and squarings for the whole steps.

    With q the largest rate, T + q I has no negative entry, so nothing is ever subtracted.
    """

    def __init__(self, chain: Chain, mean: Fraction) -> None:
        phases = len(chain.initial)
        fastest = max(-row[i] for i, row in enumerate(chain.generator))
        self._step = 2.0 ** -math.ceil(math.log2(fastest * mean))
        step = Fraction(self._step) * mean
        # The last state is the exit.
        moves = np.zeros((phases + 1, phases + 1))
        for i, (row, leaving) in enumerate(zip(chain.generator, chain.exits, strict=True)):
            moves[i] = [_product(rate, step) for rate in (*row, leaving)]
            moves[i, i] = float(1 + row[i] * step)
        moves[-1, -1] = 1
        path = _longest_shortest_path(moves > 0)
        jumps: NDArray[Any] = moves.astype(np.longdouble if path > _LONG_PATH else np.float64)
        self._exits = jumps[:-1, -1] / self._step

        # Row k of the series is initial jumps^k / k!.
        series = [np.array([float(share) for share in chain.initial], dtype=jumps.dtype)]
        for k in range(1, path + _EXTRA_TERMS):
            series.append(series[-1] @ jumps[:-1, :-1] / k)
        self._series = np.array(series)
        self._squares, self.rate = _squares(_exponential(moves, jumps, len(series)), self._step)

    def __call__(self, x: Floats) -> Floats:
        steps = x / self._step
        logs = np.empty(x.size)
        early = steps < 1
        logs[early] = self._within_a_step(steps[early])
        logs[~early] = self._after_steps(steps[~early])
        return logs

    def _within_a_step(self, steps: Floats) -> Floats:
        terms = self._series @ self._exits
        lowest = int((terms > 0).argmax())
        total = np.vander(steps, terms.size - lowest, increasing=True) @ terms[lowest:]
        return np.asarray(np.log(total) + lowest * np.log(steps) - steps, dtype=float)

    def _after_steps(self, steps: Floats) -> Floats:
        parts, whole = np.modf(steps)
        states = np.vander(parts, len(self._series), increasing=True) @ self._series
        logs, ones = -parts, np.ones_like(self._exits)
        levels = int(np.frexp(whole.max(initial=0))[1])
        digits = np.floor(np.ldexp(whole, -np.arange(levels)[:, None])) % 2 == 1
        for (square, log_scale), chosen in zip(self._squares[:levels], digits, strict=True):
            rows = chosen.nonzero()[0]
            if not rows.size:
                continue
            moved = states.take(rows, axis=0).dot(square)
            if log_scale:
                totals = moved @ ones
                moved /= totals[:, None]
                logs[rows] += log_scale + np.log(totals)
            states[rows] = moved
        return np.asarray(logs + np.log(states @ self._exits), dtype=float)


def _product(a: Fraction, b: Fraction) -> float:
    return a.numerator * b.numerator / (a.denominator * b.denominator) if a else 0.0


def _longest_shortest_path(moves: NDArray[np.bool_]) -> int:
    steps = moves.astype(np.float32)
    reached, length = np.eye(len(moves), dtype=bool), 0
    while ((grown := reached | (reached @ steps > 0)) != reached).any():
        reached, length = grown, length + 1
    return length


def _exponential(moves: Floats, jumps: NDArray[Any], terms: int) -> NDArray[Any]:
    """exp(jumps), up to a factor. Long paths need many terms, but make `jumps` sparse."""
    factor = jumps
    if jumps.dtype != moves.dtype:
        from scipy.sparse import csr_array

        factor = csr_array(jumps)
    term = np.eye(len(jumps), dtype=jumps.dtype)
    total = term.copy()
    for k in range(1, terms):
        term = factor @ term / k
        total += term
    return total


def _squares(matrix: NDArray[Any], step: float) -> tuple[list[tuple[NDArray[Any], float]], float]:
    """exp(T step 2^j) for each j, as a matrix and the log of a factor, and the decay rate."""
    squares = []
    # Restoring the rows' sums to 1 stops rounding errors from doubling with each squaring,
    # which would cost a slow phase as many digits as the rates are apart.
    while True:
        matrix = matrix / matrix.sum(axis=1, keepdims=True)
        squares.append((matrix[:-1, :-1].copy(), 0.0))
        if matrix[:-1, -1].min() > 0.5:
            break
        if len(squares) > _MAX_SQUARINGS:
            raise NotSupportedError(
                "a chain that can last 1e200 times as long as its fastest phase is not covered; "
                "leave out its slowest or its fastest phases"
            )
        matrix = matrix.dot(matrix)
    square, log_scale = squares[-1]
    level = len(squares) - 1
    while log_scale > -_RATE_DECAY:
        square = square.dot(square)
        # The trace is a sum of exp(eigenvalue x), with no powers of x even if T is defective.
        trace = square.trace()
        square /= trace
        log_scale = 2 * log_scale + float(np.log(trace))
        level += 1
        if log_scale > -4 * _LAST_DECAY:
            squares.append((square, log_scale))
    return squares, -log_scale / (step * 2.0**level)
