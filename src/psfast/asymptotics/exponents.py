"""The two exponents of GI/G/1: the busy period's, and that of the work found on arrival.

The mean size is 1 and the mean gap 1 / load. KB and KA are the cumulant functions of a size, and
of a gap over its mean. Loads are positive, in flat arrays, and errors are relative.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.asymptotics import md1_rates
from psfast.asymptotics.cumulant import Constant, Cumulant, Cumulants, Gamma, log_excess
from psfast.model.traffic import log_load
from psfast.numerics.newton import find_roots

# Below this load, a rate over the load can overflow.
_LEAST_LOAD = 1e-300


class Optimum(NamedTuple):
    """`rate` is the largest v - Psi(v), `tilt` that v, and `log_mgf` KB there."""

    rate: Floats
    tilt: Floats
    log_mgf: Floats
    rate_error: Floats | float = 0.0
    tilt_error: Floats | float = 0.0


def busy_period(sizes: Cumulant, gaps: Cumulant, load: Floats, slack: Floats) -> Optimum:
    """Psi(v) = load w, where KB(v) + KA(-w) = 0. At the optimum, load KB'(v) = KA'(-w)."""
    log_rho = log_load(load, slack)
    if _is_exponential(gaps) and _is_exponential(sizes):
        tilt = slack / (1 + np.sqrt(load))
        return Optimum(tilt * tilt, tilt, -log_rho / 2)
    if _is_exponential(gaps) and isinstance(sizes, Constant):
        return Optimum(log_excess(slack, log_rho), -log_rho, -log_rho)

    def points(v: Floats) -> tuple[Cumulants, Floats, Cumulants]:
        size = sizes.at(v)
        w = _balance(gaps, size.value)
        return size, w, gaps.at(-w)

    def steepness(size: Cumulants, gap: Cumulants) -> Floats:
        return size.curvature / size.slope + gap.curvature / gap.slope * size.slope / gap.slope

    def log_tilted_load(v: Floats, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        size, _, gap = points(v)
        return log_rho[rows] + size.log_slope - gap.log_slope, steepness(size, gap)

    tilt = find_roots(log_tilted_load, -log_rho / _spread(sizes, gaps), sizes.end)
    size, w, gap = points(tilt)
    rate = slack * tilt - load * (size.excess + gap.excess)
    size_errors, gap_errors = sizes.errors(tilt, size), gaps.errors(-w, gap)
    moved = (size_errors[0] + gap_errors[0]) * load / gap.slope + 2.0**-51 * slack * tilt
    turned = (size_errors[1] + gap_errors[1]) / (steepness(size, gap) * tilt)
    unsure = np.where(load < _LEAST_LOAD, np.inf, sizes.end_errors(tilt))
    tilt_error = np.where(tilt == sizes.end, 0, turned) + unsure
    return Optimum(rate, tilt, size.value, moved / np.abs(rate) + unsure, tilt_error)


def workload(
    sizes: Cumulant, gaps: Cumulant, load: Floats, slack: Floats
) -> tuple[Floats, Floats | float]:
    """The positive root of KB(s) + KA(-s / load), or the end of KB if that comes first."""
    if _is_exponential(gaps) and _is_exponential(sizes):
        return slack.copy(), 0.0
    if _is_exponential(gaps) and isinstance(sizes, Constant):
        return md1_rates.fcfs_rate(load, slack), 0.0

    def chord(s: Floats, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """The sum over s, which has no root at 0."""
        rho, size, gap = load[rows], sizes.at(s), gaps.at(-s / load[rows])
        light = (size.value + gap.value) / s
        bend = (size.excess + gap.excess) / s
        value = np.where(rho < 0.5, light, bend - slack[rows] / rho)
        rise = np.where(
            rho < 0.5, size.slope - gap.slope / rho - light, size.drift - gap.drift / rho - bend
        )
        return value, rise / s

    guess = -2 * log_load(load, slack) / _spread(sizes, gaps)
    root = find_roots(chord, guess, sizes.end)
    w = root / load
    moved = sizes.errors(root, sizes.at(root))[0] + gaps.errors(-w, gaps.at(-w))[0]
    error = moved / root / np.abs(chord(root, np.arange(root.size))[1] * root)
    error = np.where(root == sizes.end, 0, error) + sizes.end_errors(root)
    return root, np.where(load < _LEAST_LOAD, np.inf, error)


def _balance(gaps: Cumulant, level: Floats) -> Floats:
    """The w with KA(-w) = -level. Gaps of length 0 can leave none, which gives NaN."""
    if _is_exponential(gaps):
        return np.expm1(level)
    w, reached = np.full(level.size, np.nan), level < -gaps.floor
    levels = level[reached]

    def shortfall(t: Floats, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
        gap = gaps.at(-t)
        return -gap.value / levels[rows] - 1, gap.slope / levels[rows]

    w[reached] = find_roots(shortfall, levels, np.inf)
    return w


def _is_exponential(law: Cumulant) -> bool:
    return isinstance(law, Gamma) and law.end == 1


def _spread(sizes: Cumulant, gaps: Cumulant) -> float:
    """For a first guess, which an infinite variance must not make 0."""
    return sizes.variance + min(gaps.variance, 1e6)
