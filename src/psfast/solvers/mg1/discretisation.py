"""All that the solver derives from a law alone: Gauss rules and Galerkin matrices, built once."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from psfast._kernels.galerkin import ORDER, Basis, Level
from psfast._kernels.gauss import Measure
from psfast.arguments import Floats
from psfast.kept import Kept, cached_property
from psfast.laws.base import Law
from psfast.laws.mixture import profile_in
from psfast.laws.profile import Profile, merge_nodes
from psfast.numerics.sums import tail_sums

# Every transform is computed twice, with this many polynomials a panel and nodes a cell. The
# coarse run measures the error of the fine one.
ORDERS = ORDER, 12
# A level's moments have degree 2 ORDER, which this many Gauss nodes on a panel integrate.
_NODES_A_PANEL = ORDER + 2
# A density is not quite a polynomial, so it takes a few more.
DENSITY_NODES = _NODES_A_PANEL + 2
# The law is sampled once on a grid this fine, which serves every coarser rule and level.
_CELLS_AN_OCTAVE = 16
# The grid's ends, as powers of 2, where the support does not end sooner.
_LOWEST, _LOWEST_BOUNDED, _HIGHEST = -8, -40, (4, 7, 12, 16)
# Levels with more panels than this are megabytes each, so few are kept.
_LONG_LEVEL = 256


class SizeRule(NamedTuple):
    """Rising sizes, the logs of their masses, and where the nodes of each cell stop."""

    sizes: Floats
    log_masses: Floats
    stops: NDArray[np.intp]


Rules: TypeAlias = list[tuple[Floats, NDArray[np.intp]]]


class Scales(NamedTuple):
    """How a law looks to a wave exp(i rate size), roughly, for rates that are rising powers of 2.

    `slow_share` is the share of the work in jobs too large to follow the wave, and `damping` is
    E[1 - cos(rate B)] without its ripples.
    """

    rates: Floats
    slow_share: Floats
    damping: Floats


class Discretisation:
    """Shared between loads and threads."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.kept, self.kept_by_size = profile, Kept(16), Kept(128)
        self._rules, self._levels, self.long_lists = Kept(256), Kept(64), Kept(4)
        # Those that are ready for any load; each is some tens of kilobytes.
        self.marches = Kept(128)
        self._grid = _grid(profile)
        self._atoms = Measure(*profile.atoms, False)
        ((nodes, stops),) = self._sample(self._grid, _NODES_A_PANEL).rules(
            self._grid, (_NODES_A_PANEL,), _NODES_A_PANEL
        )
        self.sampled = SizeRule(nodes[0], nodes[1], stops)
        self._sampled = Measure(nodes[0], nodes[1], True)
        self._on_grid = set(self._grid.tolist())
        sizes, masses = self.sampled.sizes, np.exp(self.sampled.log_masses)
        self.sampled_to = end = float(self._grid[-1])
        beyond, excess = profile.beyond(end)
        counts = np.append(0, self.sampled.stops)
        self._beyond = (tail_sums(masses) + beyond)[counts]
        # Steps of the excess are sums of positive terms, so that it keeps its digits.
        own = masses * (sizes - np.repeat(self._grid[:-1], np.diff(counts)))
        steps = -np.diff(tail_sums(own)[counts]) + np.diff(self._grid) * self._beyond[1:]
        self._excess = tail_sums(steps) + excess
        self.scales = self._scales(np.append(0, np.cumsum(masses * sizes**2))[counts], end)

    def beyond(self, size: float) -> tuple[float, float]:
        """P(B > size) and E max(B - size, 0)."""
        k = self._grid.searchsorted(size)
        if k < len(self._grid) and self._grid[k] == size:
            return float(self._beyond[k]), float(self._excess[k])
        return self.profile.beyond(size)

    @cached_property
    def density_jumps(self) -> tuple[Floats, Floats]:
        """Where the density jumps by a finite amount, 0 included, and by how much."""
        profile, breaks = self.profile, self.profile.breakpoints
        after, before, near = (
            np.exp(profile.log_density(breaks * factor)) for factor in (1, 1 - 1e-13, 1 - 1e-10)
        )
        further = np.exp(profile.log_density(breaks * (1 + 1e-10)))
        heights = after - before
        # Beside a pole the two differences disagree.
        finite = np.abs(further - near - heights) < 1e-3 * np.abs(heights)
        first = (
            math.exp(profile.log_first_density())
            if profile.has_density and not profile.bottom
            else 0
        )
        if 0 < first < math.inf:
            return np.append(0, breaks[finite]), np.append(first, heights[finite])
        return breaks[finite], heights[finite]

    def rough_excess(self, sizes: Floats) -> Floats:
        """E max(B - size, 0), or a little more."""
        return np.interp(sizes, self._grid, self._excess)

    def log_mass(self, low: float, high: float) -> float:
        """log P(low < B <= high), or a huge negative number in place of -inf."""
        mass = self.beyond(low)[0]
        first = math.log(mass) if mass > 1e-290 else self.profile.log_moment_beyond(0, low)
        last = self.profile.log_moment_beyond(0, high) if high < self.profile.top else -math.inf
        return first + math.log(-math.expm1(last - first)) if last < first else -1e300

    def survival(self, log_least: float) -> tuple[Floats, Floats]:
        """Sizes about a quarter of an octave apart, and log P(B >= size) down to `log_least`."""
        sizes, logs = self._grid[1::4], np.log(self._beyond[:-1:4])
        while logs[-1] > log_least and sizes[-1] < min(self.profile.top, 1e280):
            further = sizes[-1] * max(2, sizes[-1] ** 0.25)
            ends = logs[-1], max(self.profile.log_moment_beyond(0, further), 2 * log_least)
            sizes = np.append(sizes, np.geomspace(sizes[-1], further, 17)[1:])
            logs = np.append(logs, np.linspace(*ends, 17)[1:])
        return sizes, logs

    def rule(self, edges: tuple[float, ...], count: int) -> SizeRule:
        """At most `count` nodes between one edge and the next."""
        kept = self._rules if len(edges) <= _LONG_LEVEL else self.long_lists
        ((nodes, stops),) = kept.get((edges, count), lambda: self.rules(np.array(edges), (count,)))
        return SizeRule(nodes[0], nodes[1], stops)

    def octave_rules(self, low: float, high: float, width: float) -> Rules:
        """A fine and a coarse rule, on cells that end at multiples of `width`."""
        kept = self._rules if high - low <= _LONG_LEVEL * width else self.long_lists
        return kept.get(
            (low, high, width), lambda: self.rules(cell_edges(low, high, width), ORDERS)
        )

    def rules(self, edges: Floats, counts: tuple[int, ...], spared: int = 0) -> Rules:
        """Those of `Measure`, from the law's first sample if its cells allow."""
        bottom, top = self.profile.bottom, self.profile.top
        if (
            all(edge in self._on_grid or not bottom <= edge < top for edge in edges.tolist())
            and min(edges[-1], top) <= self.sampled_to
        ):
            return self._sampled.rules(edges, counts, spared)
        return self._sample(edges, counts[0]).rules(edges, counts, spared)

    def level(self, width: float, panels: int) -> Level:
        """With at least this many panels."""
        unit = max(4, 1 << max(panels.bit_length() - (1 if panels <= _LONG_LEVEL else 3), 0))
        panels = unit * math.ceil(panels / unit)
        kept = self._levels if panels <= _LONG_LEVEL else self.long_lists
        return kept.get((width, panels), lambda: self.new_level(width, panels))

    def new_level(self, width: float, panels: int) -> Level:
        edges = width * np.arange(panels + 1.0)
        ((nodes, _),) = self.rules(edges, (_NODES_A_PANEL,), 5 * _NODES_A_PANEL)
        return Level(_basis(), nodes[0], nodes[1], *self.beyond(edges[-1]), width, panels)

    def _sample(self, edges: Floats, count: int) -> Measure:
        """It stands for the law in Gauss rules of `count` nodes between these edges."""
        if not self.profile.has_density:
            return self._atoms
        sizes, log_masses = self.profile.density_nodes(edges, count + 2)
        if len(self.profile.atoms[0]):
            ((atoms, _),) = self._atoms.rules(edges, (count,), 0)
            sizes, log_masses = merge_nodes([(sizes, log_masses), (atoms[0], atoms[1])])
        return Measure(np.ascontiguousarray(sizes), np.ascontiguousarray(log_masses), True)

    def _scales(self, squares_below: Floats, end: float) -> Scales:
        """A wave tells sizes apart from about 2/rate on."""
        octaves = slice(len(self._grid) - 1, 0, -_CELLS_AN_OCTAVE)
        sizes, squares = self._grid[octaves], squares_below[octaves]
        beyond, excess = self._beyond[octaves], self._excess[octaves]
        # Past the grid, the share falls as the tail says, but no faster than 1/size.
        far = 2.0 ** np.arange(64, 0, -1)
        fall = far ** -min(self.profile.tail_index - 1, 1)
        share = np.minimum(squares / sizes + sizes * beyond + excess, 1)
        damping = squares / sizes**2 + beyond
        near = 2.0 ** -np.arange(1, 4)
        return Scales(
            2 / np.concatenate([end * far, sizes, sizes[-1] * near]),
            np.concatenate([share[0] * fall, share, np.full(3, share[-1])]),
            np.concatenate([damping[0] * fall / far, damping, np.full(3, damping[-1])]),
        )


def discretise(law: Law, part: Law) -> Discretisation:
    """Of the law itself or of one of its classes, in the law's mean sizes."""
    if part is law:
        return law._kept("discretisation", lambda: Discretisation(law._profile))
    return part._kept(
        ("class of mean", law.mean), lambda: Discretisation(profile_in(part, law.mean))
    )


def cell_edges(low: float, high: float, width: float) -> Floats:
    """The two ends, and the multiples of `width` between them."""
    edges = width * np.arange(low // width, math.ceil(high / width) + 1)
    edges[0], edges[-1] = low, high
    return edges


def _grid(profile: Profile) -> Floats:
    """0, and then equal cells in each octave."""
    low = _LOWEST
    if profile.bottom:
        low = max(math.ceil(math.log2(profile.bottom)) - 1, _LOWEST_BOUNDED)
    if profile.top < 2.0 ** _HIGHEST[-1] or not profile.has_density:
        high = math.ceil(math.log2(profile.top * (1 + 2.0**-50)))
    else:
        rare = (k for k in _HIGHEST[:-1] if profile.beyond(2.0**k)[0] < 1e-12)
        high = next(rare, _HIGHEST[-1])
    octaves = 2.0 ** np.arange(min(low, high - 1), high)
    steps = 1 + np.arange(_CELLS_AN_OCTAVE) / _CELLS_AN_OCTAVE
    return np.concatenate([[0], np.outer(octaves, steps).ravel(), [2.0**high]])


@cache
def _basis() -> Basis:
    return Basis(*basis_matrices())


@cache
def basis_matrices() -> list[Floats]:
    """Matrices of the orthonormal Legendre polynomials on [0, 1].

    `same` and `previous` take a panel's moments of P(B > y) to two blocks of the convolution, and
    `remaining` to the forcing. `halving` projects the left half of a panel on the whole.
    """
    terms = 2 * ORDER
    # A kernel far narrower than a panel sums these entries with cancellation, hence long doubles.
    x = legendre.leggauss(terms)[0].astype(np.longdouble)
    last = np.eye(terms + 1, dtype=np.longdouble)[-1]
    for _ in range(2):
        slope = legendre.legval(x, legendre.legder(last))
        x -= legendre.legval(x, last) / slope
    t, weights = (1 + x) / 2, 1 / ((1 - x * x) * slope**2)
    norms = np.sqrt(2 * np.arange(terms, dtype=np.longdouble) + 1)

    def polynomials(y: np.ndarray) -> np.ndarray:
        return np.asarray(legendre.legvander(2 * y - 1, ORDER - 1) * norms[:ORDER])

    # overlap[lag, n, m] is the integral of polynomial n at y times polynomial m at y + lag.
    y = np.outer(1 - t, t)
    earlier = polynomials(y) * np.outer(1 - t, weights)[..., None]
    overlap = earlier.transpose(0, 2, 1) @ polynomials(y + t[:, None])
    projection = (legendre.legvander(x, terms - 1) * weights[:, None] * norms**2).T
    same = projection @ overlap.reshape(terms, -1)
    previous = same.reshape(terms, ORDER, ORDER).transpose(0, 2, 1).reshape(terms, -1)
    previous = previous * (-1.0) ** np.arange(terms)[:, None]
    steps = 0.5 / (norms[1:] * norms[:-1])
    integral = np.diag(steps, -1) - np.diag(steps, 1)
    integral[0, 0] = 0.5
    remaining = integral[:, :ORDER] * norms[:, None]
    halving = (polynomials(t / 2).T * weights / 2) @ polynomials(t)
    matrices = same, previous, remaining, integral[:ORDER, :ORDER], halving
    return [np.ascontiguousarray(matrix, float) for matrix in matrices]
