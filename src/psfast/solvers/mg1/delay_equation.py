"""The tail given the size, from the delay equation (16) in time, with no transform to invert.

Its jumps, at the multiples of the size, are ends of panels and so are exact. Rounding grows as
exp(arrivals during the size), so this route is for all but large jobs. The law must have no atom
below the size, since the many small jumps that those leave could hide within a panel.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from psfast.arguments import Floats
from psfast.kept import Kept
from psfast.laws.base import Law
from psfast.laws.density.gauss import gauss_rule
from psfast.laws.profile import Profile
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.mg1.discretisation import DENSITY_NODES, ORDERS, basis_matrices
from psfast.solvers.mg1.periods import Convolver, Periods
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.plan import Quantiles

# In a period. No panel is wider than `_WIDEST` mean sizes, or than the mean gap between arrivals.
_LEAST_PANELS, _MOST_PANELS, _WIDEST = 4, 64, 1.5
# With more during the size, rounding would take seven digits, and the atoms hardly matter.
_MOST_ARRIVALS = 16
# More breakpoints than this below the size would leave a kink in every panel.
_MOST_BREAKPOINTS = 4
# Shorter panels, in mean sizes, could overflow the density.
_LEAST_SIZE = 1e-100
_NODES = 2 * ORDERS[0]


class CutSums(NamedTuple):
    """All that the equation needs of the law of the sizes above 0, for one size and one mesh."""

    # As `Periods` takes them.
    sums: Floats
    mean: float
    # E max(B - size, 0).
    excess: float


class DelayEquation:
    """One load and one size. It doubles the number of panels until the tolerance is met."""

    def __init__(self, law: Law, load: float, slack: float, size: float) -> None:
        self._law, self._load, self._slack, self._size = law, load, slack, size
        self._arrivals = load * size * (1 - law._profile.zeros)
        self._meshes: dict[int, Periods] = {}

    @classmethod
    def of(cls, law: Law, load: float, slack: float, size: float) -> DelayEquation | None:
        profile = law._profile
        has_atoms = len(profile.atoms[0]) and profile.atoms[0][0] < size
        has_kinks = profile.breakpoints[_MOST_BREAKPOINTS : _MOST_BREAKPOINTS + 1] < size
        if has_atoms or has_kinks.any() or size < _LEAST_SIZE or load * size > _MOST_ARRIVALS:
            return None
        return cls(law, load, slack, size)

    @property
    def nbytes(self) -> int:
        return sum(periods.nbytes for periods in self._meshes.values())

    def logs(self, times: Floats, request: TailRequest) -> Logs:
        """The density is left to the inversion."""
        result, where = Logs.unknown(len(times)), np.arange(len(times))
        for periods in () if request.density else self._refinements(request.tolerance):
            tails, errors = periods.tails(times[where])
            found = Logs.of(tails, errors) if request.upper else Logs.of(1 - tails, errors + ULP)
            result.improve(where, found)
            # What is out of one mesh's reach is out of the next one's too.
            if not len(where := where[~request.is_met(found) & (errors < np.inf)]):
                break
        return result

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        found = [self._quantile(own if upper else 1 - own, tolerance) for own in p.tolist()]
        times, errors, at_jump = zip(*found, strict=True)
        return Quantiles(np.array(times), np.array(errors), np.array(at_jump))

    def _quantile(self, tail: float, tolerance: float) -> tuple[float, float, bool]:
        found = 0.0, math.inf, False
        for periods in self._refinements(tolerance):
            found = periods.quantile(tail)
            if found[1] <= tolerance or not found[0]:
                break
        return found

    def _refinements(self, tolerance: float) -> Iterator[Periods]:
        """There are none if rounding alone would miss the tolerance."""
        if 16 * ULP * math.exp(self._arrivals) > tolerance * self._slack:
            return
        least = max(_LEAST_PANELS, self._size / _WIDEST, self._arrivals)
        panels = 1 << math.ceil(math.log2(least))
        while panels <= _MOST_PANELS:
            if panels not in self._meshes:
                self._meshes[panels] = self._new_periods(panels)
            yield self._meshes[panels]
            panels *= 2

    def _new_periods(self, panels: int) -> Periods:
        profile, size = self._law._profile, self._size
        # Many loads share the sums, which go as far as the largest of them needs.
        arrivals = min(size, 4.0 ** math.ceil(math.log(max(self._arrivals, 1), 4)))
        sums, mean, excess = self._law._kept("cut sums", lambda: Kept(256)).get(
            (size, panels, arrivals), lambda: _cut_sums(profile, size, panels, arrivals)
        )
        rate = self._load / mean
        return Periods(_convolver(), sums, size, rate, excess, self._slack, profile.accuracy)


def _cut_sums(profile: Profile, size: float, panels: int, arrivals: float) -> CutSums:
    """For at most this many arrivals during the size."""
    width, (synthesis, integration, weights) = size / panels, _panel_matrices()
    edges = np.linspace(0, size, panels + 1)
    sizes, log_masses = profile.density_nodes(edges, DENSITY_NODES)
    beyond, excess = profile.beyond(size)
    beyond += float(profile.atoms[1][:1].sum()) * (size in profile.atoms[0][:1])
    # Near load 1 an error in the mass or the mean would count over the slack, so both are summed.
    masses = np.exp(log_masses)
    total = masses.sum() + beyond
    mean = float(masses @ sizes + size * beyond + excess) / total
    places = edges[1:-1].searchsorted(sizes)
    owners = (places == np.arange(panels)[:, None]) * (masses / total)
    moments = owners @ legendre.legvander(2 * (sizes / width - places) - 1, _NODES - 1)
    terms = _count_terms(arrivals * float(moments[:, 0].sum()))
    powers = _convolver().powers(moments, width, terms + 1).reshape(2, -1, panels, ORDERS[0])
    # For each run, the densities of the sums of 0 to terms + 1 sizes, and their two integrals.
    densities, norms = np.zeros((2, terms + 2, panels, _NODES)), np.sqrt(2 * np.arange(_NODES) + 1)
    densities[:, 1:] = powers @ synthesis[: ORDERS[0]]
    for run, order in enumerate(ORDERS):
        densities[run, 1] = (moments * norms / width)[:, : 2 * order] @ synthesis[: 2 * order]

    def integral(values: Floats) -> Floats:
        wholes = values @ weights
        return np.asarray(width * (values @ integration + (wholes.cumsum(-1) - wholes)[..., None]))

    cdfs = integral(densities)
    cdfs[:, 0] = 1
    rises = cdfs[:, 1:] - cdfs[:, :-1]
    parts = densities[:, :terms], 2 * rises[:, :terms], integral(rises[:, 1:] - rises[:, :-1])
    return CutSums(np.stack(parts, axis=2).reshape(2, terms, 3, -1), mean, excess / total)


def _count_terms(arrivals: float) -> int:
    """Term n of (17) is below arrivals^n/n!, for those of jobs smaller than the tagged one."""
    count, term = 0, 1.0
    while term > ULP / 16:
        count += 1
        term *= arrivals / count
    return count + 1


@cache
def _panel_matrices() -> tuple[Floats, Floats, Floats]:
    """At a unit panel's nodes: orthonormal polynomials; integrals from 0; and Gauss's weights."""
    nodes, weights = gauss_rule(_NODES)
    norms = np.sqrt(2 * np.arange(_NODES) + 1)
    synthesis = (legendre.legvander(2 * nodes - 1, _NODES - 1) * norms).T
    integrals = legendre.legval(2 * nodes - 1, legendre.legint(np.diag(norms), lbnd=-1, scl=0.5))
    return np.ascontiguousarray(synthesis), (synthesis * weights).T @ integrals, weights


@cache
def _convolver() -> Convolver:
    (nodes, weights), (same, previous, *_) = gauss_rule(_NODES), basis_matrices()
    analysis = legendre.legvander(2 * nodes - 1, _NODES - 1) * weights[:, None]
    return Convolver(np.vstack([same, previous]), np.ascontiguousarray(analysis), nodes, ORDERS)
