"""The proposal that tilts V(u) itself by exp(theta V), for one horizon u.

In virtual time the jobs form a branching process: each one present breeds at the arrival rate, and
V(u) is the sum of their lives up to u. With G of growth.pyx, a life of length b that starts r
before the horizon is weighed by exp(G(r) - G(r - min(b, r))), and so is its birth. The number of
jobs found stays geometric, and its ratio reaches 1 at the decay rate theta(u).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.simulation.growth import solve_growth
from psfast.simulation.hazard import Hazard
from psfast.simulation.pieces import exponential_pieces, geometric
from psfast.simulation.tilts import Proposal

# Two Gauss nodes on [0, 1].
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
# Sizes are tabulated at these values of H = -log P(B > y): evenly in the body, then by ratios.
_HAZARD_MARKS = np.concatenate([np.arange(0, 2, 0.125), 2 * 1.12 ** np.arange(120)])
# At a low load a long stay needs a few more jobs, of any overlap, which a higher load supplies.
_LIFTED_LOADS = (0.003, 0.03, 0.3)
_GOLDEN = (3 - math.sqrt(5)) / 2
# The share of the counts that stays geometric, which keeps the weights bounded.
_DEFENSIVE = 0.3
# The tables below set only the variance, never a bias, so they are no finer than pays. Half of G's
# grid has this step in asinh(r / mean size), and a number of cells between these two.
_GRID_STEP, _HALF_CELLS = 0.12, (12, 64)
# Sizes are cut into this many equal parts of the horizon, and toward 0 at this ratio.
_EQUAL_PARTS, _PART_RATIO = 48, 1.15
# Where the tail is shallower than this, the geometric counts need no leaning.
_SHALLOW_NATS = 3
# The search for a tilt stops this close to the least bound.
_FLAT_NATS = 0.05


class Saddle(NamedTuple):
    """P(V(u) > x) is at most exp(`log_bound`), by the tilt `theta` of a queue at this `load`."""

    log_bound: float
    theta: float
    load: float


class Branching:
    def __init__(self, law: Hazard, horizon: float) -> None:
        self._law, self.horizon = law, horizon
        # G bends near both ends, on the scale of a size.
        reach = math.asinh(horizon / (2 * law.mean))
        cells = int(np.clip(round(reach / _GRID_STEP), *_HALF_CELLS))
        half = law.mean * np.sinh(np.linspace(0, reach, cells + 1))
        self._grid = np.concatenate([half, horizon - half[-2::-1]])
        self._slopes, self._values = np.empty((2, self._grid.size))

        equal = horizon * np.arange(_EQUAL_PARTS + 1) / _EQUAL_PARTS
        # These go down to a small share of the mean size.
        graded = horizon / _PART_RATIO ** np.arange(20 + 8 * reach)
        marks = np.concatenate([equal, graded, law.size_at(_HAZARD_MARKS)])
        self._edges = np.unique(marks.clip(0, min(horizon, law.top)))
        self._cut = float(law.hazard_at(self._edges[-1], "left"))
        hazards = np.concatenate([law.hazard_at(self._edges), _HAZARD_MARKS])
        self._hazards = np.unique(hazards.clip(0, self._cut))
        widths = np.diff(self._hazards)[:, None]
        nodes = self._hazards[:-1, None] + widths * _GAUSS
        self._sizes = np.append(law.size_at(nodes), self._edges[-1])
        logs = np.append(np.log(widths / 2) - nodes, -self._cut)
        self._log_masses = logs - np.logaddexp.reduce(logs)

        # A residual has the density P(B > y), and one more piece stands for all past the horizon.
        self._log_tails = -law.hazard_at(self._edges[:-1]), -law.hazard_at(self._edges[1:], "left")
        self._log_outlasting = law.log_excess(horizon) - math.log(horizon)
        self._values[:] = self._slopes[:] = 0
        self._log_mean = self._log_found()

    def saddle(self, load: float, x: float) -> Saddle:
        """The least of Chernoff's bounds."""
        # The fewest other jobs that can keep this one until x.
        others = (
            math.floor((x / self.horizon - 1) * max(self.horizon / self._law.top, 1) + 1e-9) + 1
        )
        loads = [load, *(lifted for lifted in _LIFTED_LOADS if lifted > 4 * load and others > 0)]
        found = []
        for used in loads:
            theta, log_bound = _least(partial(self._log_bound, used, x), 1 / x)
            log_bound += math.log((1 - load) / (1 - used)) + max(others, 0) * math.log(load / used)
            found.append(Saddle(log_bound + (used - load) / self._law.mean * x, theta, used))
        return min(found)

    def proposal(self, saddle: Saddle, x: float) -> Proposal:
        counts = self._counts(saddle, x)
        self._solve(saddle.theta, saddle.load)
        hazards, horizon = self._hazards, self.horizon
        left = (self._grid[1:] + self._grid[:-1])[::-1, None] / 2
        starts = np.append(self._law.size_at(hazards[:-1]), self._edges[-1])
        stops = np.append(self._law.size_at(hazards[1:], "left"), self._edges[-1])
        widths = np.append(np.diff(hazards), np.inf)
        first, last = self._log_weights(left, starts), self._log_weights(left, stops)
        sizes = exponential_pieces(hazards, widths, first - hazards, (last - first) / widths - 1)
        residuals = exponential_pieces(*self._residual_pieces())
        return Proposal(
            counts,
            residuals.table,
            sizes.table,
            np.exp(sizes.log_total + math.log(saddle.load / self._law.mean)),
            horizon - self._grid[-2::-1],
            saddle.log_bound,
            self._log_outlasting - float(self._law.residuals.log_total),
        )

    def _counts(self, saddle: Saddle, x: float) -> Floats:
        """The tilted geometric law, leaning toward the numbers of jobs that bring V near x."""
        step = min(0.25 / x, saddle.theta / 8)
        logs = np.array([self._solve(saddle.theta - k * step, saddle.load) for k in range(3)])
        log_ratio = float(logs[0, 1])
        if saddle.theta * x < _SHALLOW_NATS:
            return geometric(log_ratio)
        # The tilted means and variances of the job's own time and of each other's, in units of x,
        # by differences in theta.
        own_mean, mean = (1.5 * logs[0] - 2 * logs[1] + 0.5 * logs[2]) / (step * x)
        own_spread, spread = np.maximum(logs[0] - 2 * logs[1] + logs[2], 0) / (step * x) ** 2
        centre = max(1 - own_mean, 0) / mean
        width = math.sqrt(own_spread + centre * spread) / mean + 1
        marks = np.append(0, centre + width * np.arange(-6, 12, 0.25))
        counts = np.unique(np.rint(marks.clip(0)))
        variances = 1.5 * (own_spread + counts * spread) + mean * mean
        near = np.exp(-((1 - own_mean - counts * mean) ** 2) / (2 * variances)) / np.sqrt(variances)
        masses = np.exp(log_ratio * counts) * -np.expm1(log_ratio * np.diff(counts, append=np.inf))
        logs = log_ratio * counts + np.log(_DEFENSIVE + (1 - _DEFENSIVE) * near / (near @ masses))
        widths = np.diff(counts, append=np.inf)
        slopes = np.where(widths > 1, np.diff(logs, append=0) / widths, 0)
        slopes[-1] = log_ratio
        return exponential_pieces(counts, widths, logs, slopes).table

    def _log_bound(self, load: float, x: float, theta: float) -> float:
        own, log_ratio = self._solve(theta, load)
        if not log_ratio < 0:
            return math.inf
        return own + math.log((1 - load) / -math.expm1(log_ratio)) - theta * x

    def _solve(self, theta: float, load: float) -> tuple[float, float]:
        """G(u), and the log ratio of the tilted number of jobs found."""
        arrays = self._sizes, self._log_masses, self._grid, self._slopes, self._values
        if not solve_growth(theta, load / self._law.mean, *arrays):
            return math.inf, math.inf
        return float(self._values[-1]), math.log(load) + self._log_found() - self._log_mean

    def _log_found(self) -> float:
        _, widths, logs, slopes = self._residual_pieces()
        falls = np.maximum(np.abs(slopes * widths), 1e-12)
        logs = logs + np.maximum(slopes * widths, 0) + np.log(widths * -np.expm1(-falls) / falls)
        return float(np.logaddexp.reduce(logs))

    def _residual_pieces(self) -> tuple[Floats, Floats, Floats, Floats]:
        weights, widths = self._log_weights(self.horizon, self._edges), np.diff(self._edges)
        first, last = self._log_tails[0] + weights[:-1], self._log_tails[1] + weights[1:]
        return (
            np.append(self._edges[:-1], self.horizon),
            np.append(widths, self.horizon),
            np.append(first, self._log_outlasting + self._values[-1]),
            np.append((last - first) / widths, 0),
        )

    def _log_weights(self, left: Floats | float, lives: Floats) -> Floats:
        return self._growth(np.asarray(left)) - self._growth(np.maximum(left - lives, 0))

    def _growth(self, r: Floats) -> Floats:
        k = self._grid[1:-1].searchsorted(r)
        # In horizons, since a slope over a length overflows in a small unit of time.
        at, grid = r / self.horizon, self._grid / self.horizon
        slopes = self._slopes[k] + np.interp(at, grid, self._slopes)
        return np.asarray(self._values[k] + (r - self._grid[k]) * slopes / 2)


def _least(function: Callable[[float], float], step: float) -> tuple[float, float]:
    """Near the minimum on [0, inf) of a convex function that is 0 at 0 and infinite further on."""
    low, middle, high = (0.0, 0.0), (0.0, 0.0), (step / 4, function(step / 4))
    while high[1] < middle[1]:
        low, middle, high = middle, high, (4 * high[0], function(4 * high[0]))
    while middle[0] and max(low[1], high[1]) > middle[1] + _FLAT_NATS:
        if not high[0] > low[0] * (1 + 1e-12):
            break
        far = high if high[0] - middle[0] > middle[0] - low[0] else low
        theta = middle[0] + _GOLDEN * (far[0] - middle[0])
        points = sorted([low, middle, high, (theta, function(theta))])
        best = 1 if points[1][1] <= points[2][1] else 2
        low, middle, high = points[best - 1 : best + 2]
    return middle
