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
from psfast.numerics.sums import count_exponential_terms
from psfast.solvers.mg1.discretisation import DENSITY_NODES, ORDERS, basis_matrices
from psfast.solvers.mg1.periods import Convolver, Periods
from psfast.solvers.mg1.refinement import TailRequest
from psfast.solvers.plan import Quantiles

# In a period. No panel is wider than `_WIDEST` mean sizes, or than the mean gap between arrivals.
_LEAST_PANELS, _MOST_PANELS, _WIDEST = 4, 64, 1.5
# With more during the size, rounding would take seven digits, and the atoms hardly matter.
_MOST_ARRIVALS = 16
# The sums take longer than an inversion once the size times the arrivals passes this.
_MOST_SET_UP = 250
# More breakpoints than this below the size would leave a kink in every panel.
MOST_BREAKPOINTS = 4
# Shorter panels, in mean sizes, could overflow the density.
_LEAST_SIZE = 1e-100
# The sums that a law keeps for the meshes of one fineness have this many panels, of about 40 kB.
_KEPT_PANELS = 512
# A valley of the density is below this share of a peak on each side, which noise is not.
_VALLEY = 0.9
# A product of two polynomials on a panel needs this many moments of the kernel, and as many nodes.
_NODES = 2 * ORDERS[0]
# They make Legendre's polynomials orthonormal on a unit panel.
_NORMS = np.sqrt(2 * np.arange(_NODES) + 1)


class CutSums(NamedTuple):
    """All that the equation needs of the law of the sizes above 0, for one size and one mesh."""

    # For each run and each n, the factors of 1, λ and λ² in g[n] of (17), at every node.
    sums: Floats
    # On each panel, the mass that lies above the polynomial which is fitted to the density.
    misfits: Floats
    # E max(B - size, 0).
    excess: float
    mean: float
    # The law's relative error, and that from any ripple.
    accuracy: float


class DelayEquation:
    """One load and one size. It doubles the number of panels until the tolerance is met."""

    def __init__(self, law: Law, load: float, slack: float, size: float) -> None:
        self._law, self._load, self._slack, self._size = law, load, slack, size
        # The mean number of jobs, of sizes above 0, that arrive in a period.
        self._arrivals = load * size * (1 - law._profile.zeros)
        self._meshes: dict[int, Periods] = {}

    @classmethod
    def of(cls, law: Law, load: float, slack: float, size: float) -> DelayEquation | None:
        """None where this route does not apply."""
        profile = law._profile
        has_atoms = len(profile.atoms[0]) and profile.atoms[0][0] < size
        is_rough = profile.breakpoints.searchsorted(size) > MOST_BREAKPOINTS
        is_large = load * size > min(_MOST_ARRIVALS, _MOST_SET_UP / size)
        if has_atoms or is_rough or is_large or size < _LEAST_SIZE:
            return None
        return cls(law, load, slack, size)

    @property
    def nbytes(self) -> int:
        return sum(periods.nbytes for periods in self._meshes.values())

    def logs(self, times: Floats, request: TailRequest) -> Logs:
        """The density is left to the inversion."""
        result, where = Logs.unknown(len(times)), np.flatnonzero(times != self._size)
        if request.density:
            return result
        if len(where) < len(times):
            at_size = times == self._size
            result.log[at_size], result.error[at_size] = self._log_at_size(request.upper)
        for panels in self._panel_counts(request.tolerance):
            if not len(where):
                break
            tails, errors = self._periods(panels).tails(times[where])
            found = Logs.of(tails, errors) if request.upper else Logs.of(1 - tails, errors + ULP)
            # What is out of one mesh's reach is out of the next one's too.
            goes_on = ~request.is_met(found) & (errors < np.inf)
            if 2 * panels == _MOST_PANELS:
                hope = _hoped_error(result.error[where], found.error)
                goes_on &= request.is_met(Logs(found.log, hope))
            result.improve(where, found)
            where = where[goes_on]
        return result

    def _log_at_size(self, upper: bool) -> tuple[float, float]:
        """From the first atom of (7), with its error."""
        arrivals, accuracy = self._arrivals, self._law._profile.accuracy
        if upper:
            log = np.log(self._load - self._slack * math.expm1(-arrivals))
        else:
            log = np.log(self._slack) - arrivals
        return log, (1 + arrivals) * (accuracy + 4 * ULP) + 2 * ULP * abs(log)

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        found = [self._quantile(own if upper else 1 - own, tolerance) for own in p.tolist()]
        times, errors, at_jump = zip(*found, strict=True)
        return Quantiles(np.array(times), np.array(errors), np.array(at_jump))

    def _quantile(self, tail: float, tolerance: float) -> tuple[float, float, bool]:
        time, error, at_jump = 0.0, math.inf, False
        for panels in self._panel_counts(tolerance):
            before, (time, error, at_jump) = error, self._periods(panels).quantile(tail)
            is_hopeless = 2 * panels == _MOST_PANELS and _hoped_error(before, error) > tolerance
            if error <= tolerance or not time or is_hopeless:
                break
        return time, error, at_jump

    def _panel_counts(self, tolerance: float) -> Iterator[int]:
        """There are none if rounding alone would miss the tolerance."""
        if 16 * ULP * math.exp(self._arrivals) > tolerance * self._slack:
            return
        least = max(_LEAST_PANELS, self._size / _WIDEST, self._arrivals)
        panels = 1 << math.ceil(math.log2(least))
        while panels <= _MOST_PANELS:
            yield panels
            panels *= 2

    def _periods(self, panels: int) -> Periods:
        if panels not in self._meshes:
            self._meshes[panels] = self.new_periods(panels)
        return self._meshes[panels]

    def new_periods(self, panels: int) -> Periods:
        profile, size = self._law._profile, self._size
        # Many loads share the sums, which go as far as the largest of them needs.
        arrivals = min(size, 4.0 ** math.ceil(math.log(max(self._arrivals, 1), 4)))
        kept = self._law._kept("cut sums", Kept).get(panels, lambda: Kept(_KEPT_PANELS // panels))
        sums, misfits, excess, mean, accuracy = kept.get(
            (size, arrivals), lambda: _cut_sums(profile, size, panels, arrivals)
        )
        rate = self._load / mean
        return Periods(_convolver(), sums, misfits, excess, size, rate, self._slack, accuracy)


def _hoped_error(before: Floats | float, error: Floats | float) -> Floats:
    """The least that the finest mesh is likely to give, after these errors on the two before it.

    That mesh costs more than all the others together. In trials, fewer than one value in a hundred
    needed it and gained more from it than the cube of the gain before.
    """
    return np.asarray(error * np.fmin(np.divide(error, before), 1) ** 3)


def _cut_sums(profile: Profile, size: float, panels: int, arrivals: float) -> CutSums:
    """For at most this many arrivals during the size."""
    width, edges = size / panels, np.linspace(0, size, panels + 1)
    sizes, log_masses = profile.density_nodes(edges, DENSITY_NODES)
    beyond, excess = profile.beyond(size)
    # A job of exactly the tagged size outlasts every lag of the kernel, as a larger one does.
    if size in profile.atoms[0][:1]:
        beyond += float(profile.atoms[1][0])
    # Near load 1 an error in the mass or the mean would count over the slack, so both are summed.
    masses = np.exp(log_masses)
    total = masses.sum() + beyond
    mean = float(masses @ sizes + size * beyond + excess) / total

    places = edges[1:-1].searchsorted(sizes)
    masses_by_panel = (places == np.arange(panels)[:, None]) * (masses / total)
    polynomials = legendre.legvander(2 * (sizes / width - places) - 1, _NODES - 1)
    moments = masses_by_panel @ polynomials

    # The law's own nodes resolve all of its detail, so the fit is measured at them.
    order = ORDERS[0]
    series = moments[:, :order] * (_NORMS[:order] ** 2 * (total / width))
    fitted = np.einsum("ij,ij->i", series[places], polynomials[:, :order])
    heights = np.exp(profile.log_density(sizes))
    missed = 1 - np.fmin(np.maximum(fitted, 0) / heights, 1)
    accuracy = profile.accuracy + _ripple(profile, sizes, heights, missed * masses / total)

    # Term n of (17) is below arrivals^n/n!, for those of jobs smaller than the tagged one.
    terms = count_exponential_terms(arrivals * float(moments[:, 0].sum()))
    sums = _kernel_sums(moments, width, terms)
    return CutSums(sums, masses_by_panel @ missed, excess / total, mean, accuracy)


def _ripple(profile: Profile, sizes: Floats, heights: Floats, missed: Floats) -> float:
    """The most mass that the fit has `missed` on both sides of a valley of the density.

    Sums of sizes from several narrow modes leave steps in every period, which can be too close
    together for either run to see. The density has these `heights` at the `sizes`.
    """
    if missed.sum() <= max(profile.accuracy, _NODES * ULP):
        return 0.0
    between = np.exp(profile.log_density((sizes[:-1] + sizes[1:]) / 2))
    left, right = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    is_valley = between < _VALLEY * np.minimum(left[:-1], right[1:])
    before = missed.cumsum()[:-1][is_valley]
    return float(np.minimum(before, missed.sum() - before).max(initial=0))


def _kernel_sums(moments: Floats, width: float, terms: int) -> Floats:
    """`CutSums.sums`, from the Legendre moments of the density on each panel."""
    panels, (synthesis, integration, weights) = len(moments), _panel_matrices()
    powers = _convolver().powers(moments, width, terms + 1).reshape(2, -1, panels, ORDERS[0])
    # For each run, the densities of the sums of 0 to terms + 1 sizes.
    densities = np.zeros((2, terms + 2, panels, _NODES))
    densities[:, 1:] = powers @ synthesis[: ORDERS[0]]
    # That of one size is the roughest, and all of its moments are known.
    for run, order in enumerate(ORDERS):
        densities[run, 1] = (moments * _NORMS / width)[:, : 2 * order] @ synthesis[: 2 * order]

    def integral(values: Floats) -> Floats:
        wholes = values @ weights
        return np.asarray(width * (values @ integration + (wholes.cumsum(-1) - wholes)[..., None]))

    cdfs = integral(densities)
    cdfs[:, 0] = 1
    rises = cdfs[:, 1:] - cdfs[:, :-1]
    parts = densities[:, :terms], 2 * rises[:, :terms], integral(rises[:, 1:] - rises[:, :-1])
    return np.stack(parts, axis=2).reshape(2, terms, 3, -1)


@cache
def _panel_matrices() -> tuple[Floats, Floats, Floats]:
    """At a unit panel's nodes: orthonormal polynomials; integrals from 0; and Gauss's weights."""
    nodes, weights = gauss_rule(_NODES)
    synthesis = (legendre.legvander(2 * nodes - 1, _NODES - 1) * _NORMS).T
    integrals = legendre.legval(2 * nodes - 1, legendre.legint(np.diag(_NORMS), lbnd=-1, scl=0.5))
    return np.ascontiguousarray(synthesis), (synthesis * weights).T @ integrals, weights


@cache
def _convolver() -> Convolver:
    (nodes, weights), (same, previous, *_) = gauss_rule(_NODES), basis_matrices()
    analysis = legendre.legvander(2 * nodes - 1, _NODES - 1) * weights[:, None]
    return Convolver(np.vstack([same, previous]), np.ascontiguousarray(analysis), nodes, ORDERS)
