"""The transform G(s, u) = E exp(-s V(u)), from the Volterra equation (2) at one load.

The kernels march on the mesh that `Waves` chooses, within a limit on work.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from psfast._kernels.galerkin import ORDER, March
from psfast.arguments import Complexes, Floats
from psfast.numerics.logs import ULP
from psfast.solvers.mg1.discretisation import ORDERS, Discretisation, SizeRule, cell_edges
from psfast.solvers.mg1.mesh import MOST_CELLS, Waves, panel_radians
from psfast.solvers.mg1.series import chebyshev_values

# Work is counted in operations on four doubles. This much, for one point or one quantile, takes
# about a fifth of a second.
MOST_WORK = 1.5e9
# What it costs to set up one panel's matrices, or one cell's rule.
_SETUP_WORK = 6e4
# Levels, rules and marches with no more panels or cells than this are soon all kept, and so free.
_SHORT = 32
# Interpolation along a line takes this many points on this many radians of exp(s u).
_CHEBYSHEV_POINTS, _CHEBYSHEV_RADIANS = 36, 40
_NO_NODES = np.zeros((2, 0))


class OverBudgetError(Exception):
    """A step would take too long. Its points keep the best values found so far."""


class TaggedSizes(NamedTuple):
    """The tagged sizes in (low, high] with their masses; if the two are equal, that one size."""

    low: float
    high: float

    @property
    def is_single(self) -> bool:
        return self.low == self.high


class Resolution(NamedTuple):
    """What a transform must get right: frequencies up to `frequency`, between two times.

    Right of the axis, what is below exp(`log_negligible`) may be left out. Each `level` halves the
    panels and cells that the `tolerance` alone would choose.
    """

    tolerance: float
    frequency: float = 0.0
    earliest: float = 0.0
    horizon: float = math.inf
    log_negligible: float = -math.inf
    level: int = 0

    @property
    def cell_radians(self) -> float:
        """How far a wave may turn in a cell of a Gauss rule, which has twice a panel's degree."""
        return (4 if self.tolerance > 1e-8 else 3) * panel_radians(self.tolerance, self.level)


class TransformSums(NamedTuple):
    """Over the sizes, of mass G and of mass (1 - G)/s, both over exp(log_scale).

    Each has a fine and a coarse row. exp(`log_omitted`) bounds what was left out of the first.
    """

    transform: Complexes
    tail: Complexes
    log_scale: Floats
    log_omitted: float = -math.inf


class Mesh(NamedTuple):
    """Levels of equal panels from 0. Each doubles the width, and goes on to its `stop` panels."""

    widths: list[float]
    stops: list[int]

    def edges(self) -> Floats:
        levels = zip(self.widths, self.stops, strict=True)
        return np.unique(np.concatenate([width * np.arange(stop + 1) for width, stop in levels]))


class Equation(Waves):
    """One law at one load, and the work that has been spent on the point in hand.

    `tagged` is the law of the tagged job's size, if that is not given: a class, or the law itself.
    """

    def __init__(
        self, law: Discretisation, load: float, slack: float, tagged: Discretisation | None = None
    ) -> None:
        super().__init__(law.scales, load, slack, least_decay(load, slack))
        self.law, self.profile, self.tagged = law, law.profile, tagged or law
        # Jobs of size 0 delay nobody.
        self.arrival_rate = load * (1 - self.profile.zeros)
        self.log_slack = math.log1p(-load) if load < 0.5 else math.log(slack)
        self.work = 0.0
        # The work on each point or quantile of this call, which may be asked for again.
        self.accounts: dict[float, float] = {}

    def require(self, work: float) -> None:
        if not self.work + work <= MOST_WORK:
            raise OverBudgetError

    def spend(self, work: float) -> None:
        """Raises before the work is done, if it is too much."""
        self.require(work)
        self.work += work

    @property
    def tagged_mean(self) -> float:
        return 1.0 if self.tagged is self.law else self.tagged.beyond(0.0)[1]

    def spend_on_cells(self, count: float) -> None:
        """For a rule or a level with this many cells."""
        self.spend(_SETUP_WORK * count * (count > _SHORT) if count < MOST_CELLS else math.inf)

    def law_error(self, log_value: Floats | float, time: float) -> Floats:
        """The relative error that the law's own error and rounding leave in a probability."""
        stiffness = min(1 / self.slack, 1 + math.sqrt(time))
        return np.asarray((self.profile.accuracy + ULP * (6 + stiffness)) * (1 + np.abs(log_value)))

    def solve(
        self,
        sizes: TaggedSizes,
        s: Complexes,
        resolution: Resolution,
        end_terms: Callable[[Floats], Floats] | None = None,
    ) -> TransformSums:
        """With `end_terms`, a function of sizes, the sums are those of the atoms instead."""
        left, right = float(s.real.min()), float(s.real.max())
        top = largest = sizes.high if sizes.is_single else min(sizes.high, self.tagged.profile.top)
        if left > 0:
            # Larger sizes stay past the horizon, or their G is negligible.
            nats = max(-resolution.log_negligible, 1) * (1 + resolution.level / 2)
            top = min(top, round_up(min(resolution.horizon, nats / self.growth(left)), 8))
            top = max(top, sizes.low * (not sizes.is_single))
        mesh = self.mesh(top, left, right, resolution)
        # Rounded down, which only keeps more of the matrices, so that other loads ask the same.
        tolerance, least = _power_of_4_below(resolution.tolerance), _power_of_4_below(left)

        def prepare() -> tuple[list[March], float]:
            """With the log of the mass of the sizes past `top`."""
            rules, log_rest = self.tagged_rules(sizes, top, mesh, left, resolution), -math.inf
            if top < largest:
                log_rest = 0.0 if sizes.is_single else self.tagged.log_mass(top, sizes.high)
                rules = [with_size(rule, top, log_rest) for rule in rules]
            marches = []
            for order, rule in zip(ORDERS, rules, strict=True):
                ends = end_terms(rule.sizes) if end_terms else None
                marches.append(self.march(mesh, order, rule, least, tolerance, 0, ends))
            return marches, log_rest

        if left > 0 and not end_terms and (layout := self._layout(sizes, top, mesh, resolution)):
            marches, log_rest = self.tagged.marches.get((layout, tolerance, least), prepare)
        else:
            marches, log_rest = prepare()
        negligible = resolution.log_negligible if left > 0 and not end_terms else -math.inf
        forcing = 0.0 if end_terms else self.load / self.slack
        self.spend(sum(march.work for march in marches) * math.ceil(len(s) / 4))
        runs = [march(self.load, forcing, s, negligible) for march in marches]
        (transform, tail, (log_scale,), log_end), coarse = runs
        factor = np.exp(coarse[2][0] - log_scale)
        omitted = log_rest - log_end.min() if top < resolution.horizon else -math.inf
        return TransformSums(
            np.array([transform[0], coarse[0][0] * factor]),
            np.array([tail[0], coarse[1][0] * factor]),
            log_scale,
            max(omitted, negligible),
        )

    def _layout(
        self, sizes: TaggedSizes, top: float, mesh: Mesh, resolution: Resolution
    ) -> Hashable | None:
        """All that shapes a march for any job; None unless it is short enough to be kept."""
        if sizes.is_single or max(mesh.stops) > _SHORT:
            return None
        octaves = self.cells(sizes.low, top, self.tagged.profile, mesh, resolution)
        if octaves is None or sum((high - low) / width for low, high, width in octaves) > _SHORT:
            return None
        # The tagged law keeps the march, and must not refer to itself.
        others = None if self.tagged is self.law else self.law
        return others, sizes, top, *mesh.widths, *mesh.stops, *octaves

    def solve_line(self, sizes: TaggedSizes, s: Complexes, resolution: Resolution) -> TransformSums:
        """On equally spaced nodes up a vertical line.

        For one size, a(s, u) exp(-s u/2) turns so slowly that a few of its values give the rest.
        """
        size, step = sizes.high, float((s[-1] - s[0]).imag) / len(s)
        length = min(int(_CHEBYSHEV_RADIANS / (step * size)), 2048) if sizes.is_single else 0
        if min(length, len(s)) < 2 * _CHEBYSHEV_POINTS or abs(s[0].real) * size > 30:
            return self.solve(sizes, s, resolution)
        length = math.ceil(len(s) / math.ceil(len(s) / length))
        points, analysis = chebyshev_rule(_CHEBYSHEV_POINTS)
        few = s[::length, None] + (s[length - 1] - s[0]) * (1 + points) / 2
        found = self.solve(sizes, few.ravel(), resolution._replace(log_negligible=-math.inf))
        a = np.exp(-found.log_scale - few.ravel() * (size / 2)) / found.transform
        series = np.einsum("rsp,pk->rsk", a.reshape(2, *few.shape), analysis)
        synthesis = chebyshev_values(np.linspace(-1, 1, length), _CHEBYSHEV_POINTS)
        parts = np.stack([series.real, series.imag]).reshape(-1, _CHEBYSHEV_POINTS)
        real, imag = np.einsum("sk,kn->sn", parts, synthesis).reshape(2, 2, -1)[..., : len(s)]
        half = np.exp(-s * (size / 2))
        transform = half / (real + 1j * imag)
        doubts = np.abs(series[0, :, -2:]).sum(axis=1) + 4 * ULP * np.abs(series[0]).sum(axis=1)
        errors = doubts.repeat(length)[: len(s)] * np.abs(transform[0] ** 2 / half)
        tail, log_scale = (1 - transform) / s, np.zeros(len(s))
        allowed = np.maximum(
            8 * math.exp(min(resolution.log_negligible, 0)), 200 * ULP * np.abs(transform[0])
        )
        if len(redone := np.flatnonzero(~(errors <= allowed))):
            direct = self.solve(sizes, s[redone], resolution)
            transform[:, redone], tail[:, redone], log_scale[redone] = direct[:3]
        return TransformSums(transform, tail, log_scale, resolution.log_negligible)

    def log_transforms(self, rule: SizeRule, tilts: Floats) -> Floats:
        """The log of mass G for each cell of the rule and each real s; inf where it diverges."""
        left, right, rough = float(tilts.min()), float(tilts.max()), Resolution(1e-6)
        mesh = self.mesh(float(rule.sizes[-1]), min(left, 0), right, rough)
        march = self.march(mesh, ORDERS[left > 0], rule, left, 1e-10, len(tilts))
        sums, _, log_scale, _ = march(
            self.load, self.load / self.slack, tilts.astype(complex), positive=True
        )
        logs = np.log(sums.real) + log_scale
        return np.where(np.isnan(logs), np.inf, logs)

    def march(
        self,
        mesh: Mesh,
        order: int,
        rule: SizeRule,
        left: float,
        tolerance: float,
        count: int,
        end_terms: Floats | None = None,
    ) -> March:
        """Charged for `count` values of s, none of them further `left`."""
        self.spend_on_cells(max(mesh.stops))
        levels = [self.law.level(*level) for level in zip(*mesh, strict=True)]
        negligible = max(1e-5 * tolerance, 3e-16) * (1 if order == ORDER else 30)
        decay = 3 * self.growth(-left) if left < 0 else -left
        march = March(levels, mesh.stops, order, negligible, decay, *rule, end_terms)
        self.spend(march.work * math.ceil(count / 4))
        return march

    def mesh(self, top: float, left: float, right: float, resolution: Resolution) -> Mesh:
        """For sizes up to `top`, and s whose real parts lie from `left` to `right`."""
        if (found := self.panels(top, left, right, resolution)) is None:
            raise OverBudgetError
        return Mesh(*found)

    def tagged_rules(
        self,
        sizes: TaggedSizes,
        top: float,
        mesh: Mesh | None,
        left: float,
        resolution: Resolution,
        law: Discretisation | None = None,
    ) -> list[SizeRule]:
        """A fine and a coarse rule for the sizes up to `top`, each as one cell."""
        law = law or self.tagged
        if sizes.is_single:
            count = int(sizes.high <= top)
            return [SizeRule(np.full(count, sizes.high), np.zeros(count), np.array([count]))] * 2
        if (octaves := self.cells(sizes.low, top, law.profile, mesh, resolution)) is None:
            raise OverBudgetError
        for low, high, width in octaves:
            self.spend_on_cells((high - low) / width)
        is_graded = left < 0 and bool(octaves)
        parts = [law.octave_rules(*octave) for octave in octaves[: len(octaves) - is_graded]]
        if is_graded:
            # Just past the largest size, G has a pole.
            edges = cell_edges(*octaves[-1])
            edges = edges[: edges.searchsorted(top) + 1]
            end, depth = (
                min(edges[-1], top),
                2 + math.log(1 - left * min(resolution.horizon, 1e6 / -left), 4),
            )
            graded = end - (end - edges[-2]) / 4.0 ** np.arange(1, depth)
            parts.append(law.rules(np.insert(edges, -1, graded), ORDERS))
        fine, coarse = (
            np.concatenate([_NO_NODES, *(part[k][0] for part in parts)], axis=1) for k in (0, 1)
        )
        return [
            SizeRule(nodes[0], nodes[1], np.array([nodes.shape[1]])) for nodes in (fine, coarse)
        ]


def least_decay(load: float, slack: float) -> float:
    """-log(load). By (6), the decay rate given the size is at least this over the size."""
    return -math.log1p(-slack) if load > 0.5 else -math.log(load)


def log_tail_bound(decay: float, slowdowns: Floats) -> Floats:
    """Of P(V(u) > slowdown u) for any u, by (6) at half its largest tilt, the `least_decay`."""
    return math.log(2) - decay * (np.minimum(slowdowns - 1, 1e300) / 2)


def round_up(size: float, steps: int) -> float:
    """To one of this many steps an octave, so that rules and levels are used again."""
    if size == math.inf:
        return size
    mantissa, exponent = math.frexp(size)
    return math.ldexp(math.ceil(2 * steps * mantissa) / (2 * steps), exponent)


def _power_of_4_below(x: float) -> float:
    """Of a positive x. Any other is left as it is."""
    return 4.0 ** math.floor(math.log2(x) / 2) if 0 < x < math.inf else x


def with_size(rule: SizeRule, size: float, log_mass: float) -> SizeRule:
    return SizeRule(
        np.append(rule.sizes, size), np.append(rule.log_masses, log_mass), rule.stops + 1
    )


@cache
def chebyshev_rule(count: int) -> tuple[Floats, Floats]:
    """Points in (-1, 1), and the matrix that takes values there to Chebyshev coefficients."""
    points = chebyshev.chebpts1(count)
    analysis = chebyshev.chebvander(points, count - 1) * (2 / count)
    analysis[:, 0] /= 2
    return points, analysis.astype(float)
