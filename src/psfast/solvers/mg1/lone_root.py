"""The lone root q of (8), and the form (11) that it gives the transform at high frequency.

Neither needs a mesh of sizes, so they reach frequencies that the march cannot.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre

from psfast._kernels.lone_root import solve_lone_root
from psfast.arguments import Complexes, Floats
from psfast.laws.density.gauss import gauss_rule
from psfast.solvers.mg1.discretisation import ORDERS, SizeRule
from psfast.solvers.mg1.jumps import expand_ranges
from psfast.solvers.mg1.mesh import panel_radians
from psfast.solvers.mg1.volterra import Equation, Resolution, TaggedSizes, round_up

# The work for one size and one s: over all the steps to the root, and in the sum (11).
_ROOT_WORK, _SUM_WORK = 26, 14
# Sizes that exp(-q size) damps by this much cannot matter.
_NEGLIGIBLE_NATS = 45
# A histogram is summed by parts unless its steps cancel by more than this.
_MOST_CANCELLATION = 1e3
# With more pieces than this, Gauss rules are shorter.
_MOST_PIECES = 3000
# A piece is a spike if its density times the load is above this times |q|^2. Its nodes follow this
# many terms of (9).
_SPIKE, _TERMS = 0.05, 4
# Above this load, dozens of terms of (9) count.
_HIGH_LOAD = 0.6
_NO_SIZES = np.zeros((4, 0))


class Root(NamedTuple):
    """q - s; the load times E exp(-q B); and phi'(q) - 1."""

    lead: Complexes
    rate_below: Complexes
    bend: Complexes

    def log_excess(self, size: float, s: Complexes) -> Complexes:
        """The log of the first term over its atom, with its delay removed."""
        return np.asarray(size * self.rate_below + 2 * log1p(self.lead / s) + log1p(self.bend))


class _CutLaw(NamedTuple):
    """The law up to `cut`, in the lists that `solve_lone_root` takes."""

    nodes: Floats
    steps: Floats
    tagged: Floats
    path: Floats
    cut: float

    @property
    def work(self) -> int:
        nodes, steps, tagged, path = (part.shape[1] for part in self[:4])
        tagged += 2 * path * np.count_nonzero(self.tagged[3])
        return int(_ROOT_WORK * (nodes + steps + 4) + _SUM_WORK * tagged)


def find_root(equation: Equation, s: Complexes, resolution: Resolution, order: int) -> Root:
    """Sizes past the horizon count as endless, which changes nothing before it."""
    reach = min(resolution.horizon, _NEGLIGIBLE_NATS / equation.growth(float(s.real.min())))
    law = _law_up_to(equation, round_up(reach, 2), resolution, order)
    equation.spend(law.work * len(s))
    return Root(*_solve(equation, law, s, resolution)[:3])


def high_frequency_transform(
    equation: Equation, sizes: TaggedSizes, s: Complexes, resolution: Resolution, lowest: float
) -> Complexes:
    """The approximation (11) to the sum of mass G, from a fine and a coarse rule.

    It is wanted from the frequency `lowest` up.
    """
    left = float(s[0].real)
    cut = round_up(min(resolution.horizon, -resolution.log_negligible / equation.growth(left)), 8)
    if sizes.is_single:
        if sizes.high > cut:
            return np.zeros((2, len(s)), complex)
        cut, tagged = sizes.high, [np.array([[sizes.high], [0], [1], [0]])] * 2
    else:
        cut, profile = min(cut, equation.tagged.profile.top), equation.profile
        # A job that has long left adds nothing to the fine detail, and (11) is poor for it.
        sizes = TaggedSizes(min(equation.gone_below(resolution), cut / 2), cut)
        features = len(profile.breakpoints) + len(profile.atoms[0])
        if profile.is_histogram and equation.tagged is equation.law and features < _MOST_PIECES:
            tagged = [_by_pieces(equation, sizes, resolution, lowest, order) for order in ORDERS]
        else:
            tagged = _by_nodes(equation, sizes, resolution, s)
    fine, coarse = (
        _law_up_to(equation, cut, resolution, order)._replace(
            tagged=own, path=_path(order, equation.load > _HIGH_LOAD) if own[3].any() else _NO_SIZES
        )
        for order, own in zip(ORDERS, tagged, strict=True)
    )
    # If the rules are equally long, both are the law's own atoms.
    laws = [fine] if fine.work == coarse.work else [fine, coarse]
    equation.spend(sum(law.work for law in laws) * len(s))
    runs = [_solve(equation, law, s, resolution)[3] for law in laws]
    return np.asarray(equation.slack * np.array([runs[0], runs[-1]]))


def _by_nodes(
    equation: Equation, sizes: TaggedSizes, resolution: Resolution, s: Complexes
) -> list[Floats]:
    """The tagged sizes as Gauss rules, whose length grows with the frequency."""
    low, cut = sizes
    if equation.profile.has_density:
        # The rules take long to build, so their length is judged first.
        octaves = equation.cells(low, cut, equation.profile, None, resolution) or []
        cells = sum((stop - start) / width for start, stop, width in octaves)
        equation.require(_SUM_WORK * sum(ORDERS) * cells * len(s))
    arguments = TaggedSizes(0.0, math.inf), cut, None, float(s[0].real), resolution
    others = own_rules = equation.tagged_rules(*arguments)
    if equation.tagged is not equation.law:
        others = equation.tagged_rules(*arguments, equation.law)
    lists = []
    for rule, other in zip(own_rules, others, strict=True):
        places, masses, weights = _side_by_side(other, rule)
        rows = np.array([places, equation.load * masses, weights, 0 * places])
        lists.append(np.ascontiguousarray(rows[:, places > low]))
    return lists


def _by_pieces(
    equation: Equation, sizes: TaggedSizes, resolution: Resolution, lowest: float, order: int
) -> Floats:
    """The tagged sizes of a histogram. A piece costs the same at any frequency, unless a spike."""
    profile, (low, cut), (atoms, masses) = equation.profile, sizes, equation.profile.atoms
    held = slice(*atoms.searchsorted(sizes, "right"))
    inner = profile.breakpoints[(profile.breakpoints > low) & (profile.breakpoints < cut)]
    ends = np.unique(np.concatenate([sizes, inner, atoms[held]]))
    widths, weights = np.diff(ends), np.zeros(len(ends))
    weights[ends.searchsorted(atoms[held])] = masses[held]
    densities = np.append(np.exp(profile.log_density(ends[:-1] + widths / 2)), 0)
    spikes = np.flatnonzero(equation.load * densities > _SPIKE * equation.growth(lowest) ** 2)
    turns = _TERMS * equation.growth(resolution.frequency) * widths[spikes]
    cells = np.ceil(turns / resolution.cell_radians).astype(int)
    equation.require(_SUM_WORK * order * cells.sum())
    spike, ranks = expand_ranges(0 * cells, cells, int(cells.sum()))
    owners, (nodes, shares) = spikes[spike], gauss_rule(order)
    lengths = (widths[spikes] / cells)[spike, None]
    places = np.append(ends, ends[owners, None] + lengths * (ranks[:, None] + nodes))
    weights = np.append(weights, densities[owners, None] * lengths * shares)
    densities[spikes] = 0
    densities = np.pad(densities, (0, len(places) - len(ends)))
    rows = np.array([places, equation.load * weights, weights, densities])
    return rows.take(places.argsort(kind="stable"), axis=1)


@cache
def _path(order: int, has_many_terms: bool) -> Floats:
    """Laguerre's rule for t from 0 to infinity, and exp(-t). Term k of (9) falls as exp(-k t)."""
    count, rate = (order, 3.0) if has_many_terms else (order // 2 - 1, 1.8)
    nodes, weights = laguerre.laggauss(count)
    return np.array([nodes / rate, weights * np.exp(nodes) / rate, np.exp(-nodes / rate)])


def _side_by_side(first: SizeRule, second: SizeRule) -> Floats:
    """The sizes of both rules, over the masses that each gives them."""
    if first is second:
        return np.array([first.sizes, *[np.exp(first.log_masses)] * 2])
    sizes = np.union1d(first.sizes, second.sizes)
    masses = (
        np.bincount(sizes.searchsorted(rule.sizes), np.exp(rule.log_masses), len(sizes))
        for rule in (first, second)
    )
    return np.array([sizes, *masses])


def _law_up_to(equation: Equation, cut: float, resolution: Resolution, order: int) -> _CutLaw:
    """The shortest lists that integrate exp(-q size)."""
    profile, end = equation.profile, min(cut, equation.profile.top)
    turning = equation.growth(resolution.frequency) / (
        2.4 * panel_radians(resolution.tolerance, resolution.level)
    )
    width = 2.0 ** -math.ceil(math.log2(max(turning, 2 / end)))
    cells, (atoms, masses) = math.ceil(end / width), profile.atoms
    listed = slice(*atoms.searchsorted([width * profile.has_density, cut], "right"))
    nodes, steps = np.array([atoms[listed], masses[listed]]), _NO_SIZES
    inner = profile.breakpoints[(profile.breakpoints > width) & (profile.breakpoints < end)]
    is_short = nodes.shape[1] + len(inner) < cells * 8
    if is_short and profile.is_histogram:
        # By parts the first cell would cancel, so it has a Gauss rule.
        places = np.concatenate([[width], inner, [end]])
        heights = np.exp(profile.log_density((places[1:] + places[:-1]) / 2))
        steps = np.array([places, np.diff(heights, prepend=0, append=0)])
        is_short = np.abs(steps[1]).sum() * width < _MOST_CANCELLATION
        first = equation.law.rule((0.0, width), order)
        nodes = np.hstack([[first.sizes, np.exp(first.log_masses)], nodes])
    if not is_short or (profile.has_density and not profile.is_histogram):
        equation.spend_on_cells(cells)
        edges = (*(k * width for k in range(cells)), min(cut, cells * width))
        rule = equation.law.rule(edges, order)
        nodes, steps = np.array([rule.sizes, np.exp(rule.log_masses)]), _NO_SIZES
    nodes[1] *= equation.load
    steps[1] *= equation.load
    return _CutLaw(nodes, steps, _NO_SIZES, _NO_SIZES, cut)


def _solve(equation: Equation, law: _CutLaw, s: Complexes, resolution: Resolution) -> Complexes:
    beyond, excess = (equation.load * tail for tail in equation.law.beyond(law.cut))
    # The slope errs by the square of the last step.
    allowed = max(math.exp(min(resolution.log_negligible, -9)), 1e-16)
    return solve_lone_root(
        *law, beyond, excess, equation.load, equation.slack, math.sqrt(allowed) / law.cut, s
    )


def log1p(z: np.ndarray) -> Complexes:
    """NumPy's loses the digits of a small complex z."""
    small = 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2)
    modulus = np.where(np.abs(z) < 0.5, small, np.log(np.abs(1 + z)))
    return np.asarray(modulus + 1j * np.arctan2(z.imag, 1 + z.real))
