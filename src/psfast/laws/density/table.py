"""The table of a whole density: its segments, mass, mean, tail and accuracy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from psfast.arguments import Floats
from psfast.laws.density.breaks import locate_breaks
from psfast.laws.density.ends import ReadableRange, Trend, probe
from psfast.laws.density.integrals import Integrals
from psfast.laws.density.interpolant import (
    EPSILON,
    FARTHEST,
    NEAREST,
    TERMS,
    DensityInterpolant,
    LogDensity,
    Segment,
)
from psfast.laws.density.panels import SUBNORMAL, PanelFit, refine_panels
from psfast.laws.extrapolation import Extrapolation

# The first panels end this many octaves from the mode. The odd factor avoids round sizes.
_OUTWARD = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 32, 48, 64, 128, 256, 512, 768])
_LADDER = 1.0137 * np.exp2(np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD]))
# Two segments meet at this share of a stretch, and not at a symmetric density's kink.
_OFF_CENTRE = 0.5371
# Each pole becomes an anchor, unless there are more than this many.
_MAX_POLES = 32
# A tail with less mass than `_FAR_MASS` and errors above `_NOISY` may be better told by its trend.
_NOISY, _FAR_MASS = 1e-8, 1e-12
# Sizes that are this close, relatively, are one end of the support.
_SAME_END = 1e-12
_NONE = np.empty(0)
_EXACT = Extrapolation()


class DensityError(ValueError):
    """The function is no density of finite mean. The message completes 'got a law ...'."""


@dataclass(frozen=True, eq=False)
class DensityTable:
    # In rising order of size.
    integrals: tuple[Integrals, ...]
    bottom: float
    top: float
    # Inside the support.
    breakpoints: Floats
    tail_index: float
    tail_rate: float
    # The relative error of the density, beyond what rounding a size would cause.
    error: float
    extrapolation: Extrapolation = _EXACT

    @property
    def mass(self) -> float:
        return math.fsum(part.mass for part in self.integrals)

    @property
    def mean_above_bottom(self) -> float:
        moments = (
            (part.interpolant.segment.anchor - self.bottom) * part.mass
            + part.interpolant.segment.sign * part.moment
            for part in self.integrals
        )
        return math.fsum(moments) / self.mass


@dataclass(frozen=True)
class _Draft:
    """One segment's table, which is made again if it shows poles or a smaller support."""

    interpolant: DensityInterpolant
    fit: PanelFit
    readable: ReadableRange
    poles: list[float]


def tabulate_density(
    log_density: LogDensity,
    bottom: float,
    top: float,
    *,
    hints: Floats = _NONE,
    smooth: bool = False,
    farthest: float = FARTHEST,
) -> DensityTable:
    """`hints` are sizes near which there is mass, and a `smooth` density has no breaks to find.

    Past the distance `farthest`, the trend of the density stands in for it.
    """
    with np.errstate(all="ignore"):
        anchors = [bottom, top]
        drafts = _draft_segments(log_density, anchors, hints, smooth, farthest)
        poles = sorted(pole for draft in drafts for pole in draft.poles)
        low, high = _occupied(drafts, bottom, top)
        poles = [pole for pole in poles if low < pole < high] if len(poles) <= _MAX_POLES else []
        if poles or [low, high] != anchors:
            anchors = [low, *poles, high]
            drafts = _draft_segments(log_density, anchors, hints, smooth, farthest)

        tail = drafts[-1].readable.outer if high == math.inf else None
        tail_index = math.inf if tail is None else tail.index
        if tail_index <= 1 or (drafts[-1].interpolant.outer or -math.inf) >= -2:
            raise DensityError(f"whose tail falls as x^-{tail_index:.6g}, so its mean is infinite")
        if any(
            draft.interpolant.inner is not None and draft.interpolant.inner <= -1
            for draft in drafts
        ):
            raise DensityError("whose density has an infinite integral")
        cuts = [
            draft.interpolant.segment.anchor
            + draft.interpolant.segment.sign * draft.interpolant.cuts
            for draft in drafts
        ]
        integrals = tuple(Integrals(draft.interpolant) for draft in drafts)
        return DensityTable(
            integrals,
            low,
            high,
            np.sort(np.concatenate([*cuts, poles])),
            tail_index,
            math.inf if tail is None else tail.rate,
            max(_error(draft) for draft in drafts),
            _EXACT if tail is None else tail.extrapolation,
        )


def tabulate_steps(edges: Floats, heights: Floats) -> DensityTable:
    """The table of a histogram."""
    first, last = np.flatnonzero(heights)[[0, -1]]
    edges, heights = edges[first : last + 2], heights[first : last + 1]
    changes = np.flatnonzero(heights[1:] != heights[:-1]) + 1
    segment = Segment(float(edges[0]), 1, float(edges[-1] - edges[0]))
    cuts = edges[changes] - segment.anchor
    ends = np.append(cuts, segment.reach)
    coefficients = np.zeros((TERMS, ends.size))
    with np.errstate(all="ignore"):
        coefficients[0] = np.log(heights[np.append(0, changes)])
        panels = np.append(max(ends[0] / 2, NEAREST), ends)
        plain, exact = np.zeros(ends.size, dtype=bool), np.zeros(ends.size)
        interpolant = Integrals(
            DensityInterpolant(segment, panels, coefficients, plain, exact, 0.0, None, cuts)
        )
    return DensityTable(
        (interpolant,), segment.anchor, float(edges[-1]), edges[changes], math.inf, math.inf, 0.0
    )


def _draft_segments(
    log_density: LogDensity, anchors: list[float], hints: Floats, smooth: bool, farthest: float
) -> list[_Draft]:
    segments = []
    for low, high in pairwise(anchors):
        middle = low + _OFF_CENTRE * (high - low)
        segments.append(Segment(low, 1, middle - low))
        if high < math.inf:
            segments.append(Segment(high, -1, high - middle))
    drafts = [_draft_segment(log_density, segment, hints, smooth, farthest) for segment in segments]
    if not any(drafts):
        raise DensityError("whose density is 0 or undefined wherever it was sampled")
    return [draft for draft in drafts if draft is not None]


def _draft_segment(
    log_density: LogDensity, segment: Segment, hints: Floats, smooth: bool, farthest: float
) -> _Draft | None:
    def along(distances: Floats) -> Floats:
        return log_density(
            segment.anchor + segment.sign * distances
            if segment.anchor
            else segment.sign * distances
        )

    # A hint may be a round size, where a kink would hide between two panels.
    hints = segment.sign * (hints - segment.anchor) * (1 + 2.0**-30)
    draft = _draft_up_to(along, segment, hints, smooth, farthest)
    if draft is None or draft.readable.outer is None or segment.reach < math.inf:
        return draft
    fit = draft.fit
    rest = np.logaddexp.accumulate(fit.log_masses[::-1])[::-1]
    noisy = (fit.errors - fit.rounding > _NOISY) & (rest < math.log(_FAR_MASS)) & (rest > SUBNORMAL)
    if noisy.any():
        shorter = _draft_up_to(along, segment, hints, smooth, float(fit.near[noisy][0]))
        return min(draft, shorter or draft, key=_error)
    return draft


def _draft_up_to(
    along: LogDensity, segment: Segment, hints: Floats, smooth: bool, farthest: float
) -> _Draft | None:
    found = probe(along, segment, hints, farthest)
    if found is None:
        return None
    function, (near, far) = found.extend(along), found.span()
    # The last two keep a panel's ratio of ends within the range of a double.
    inside = np.concatenate([found.mode * _LADDER, hints, _LADDER[[1, -2]]])
    # No sliver of a panel is left at either end.
    inside = inside[(inside > 1.001 * near) & (inside < far / 1.001)]
    fit, suspects = refine_panels(
        function, segment, np.unique(np.concatenate([inside, [near, found.near, found.far, far]]))
    )
    cuts, poles = _NONE, _NONE
    if suspects.size and not smooth:
        cuts, unbounded = locate_breaks(function, segment, suspects)
        poles = segment.anchor + segment.sign * cuts[unbounded]
    inner, outer = (_power(trend) for trend in (found.inner, found.outer))
    edges = np.append(fit.near, fit.far[-1])
    interpolant = DensityInterpolant(
        segment, edges, fit.coefficients, fit.nested, fit.errors, inner, outer, cuts
    )
    return _Draft(interpolant, fit, found, poles.tolist())


def _power(trend: Trend | None) -> float | None:
    return None if trend is None else trend.power


def _occupied(drafts: list[_Draft], bottom: float, top: float) -> tuple[float, float]:
    """The support, less any stretch at an end past a break where the density drops to 0."""
    cuts, filled = [], []
    for draft in drafts:
        (anchor, sign, _), fit = draft.interpolant.segment, draft.fit
        cuts += (anchor + sign * draft.interpolant.cuts).tolist()
        full = fit.log_masses > -np.inf
        filled += [anchor + sign * fit.near[full][0], anchor + sign * fit.far[full][-1]]
    for cut in cuts:
        bottom = cut if abs(cut - min(filled)) <= _SAME_END * abs(cut) else bottom
        top = cut if abs(cut - max(filled)) <= _SAME_END * abs(cut) else top
    return bottom, top


def _error(draft: _Draft) -> float:
    """The largest error in the mass beyond a panel, and the error in the whole mass."""
    fit, segment = draft.fit, draft.interpolant.segment
    counted = (fit.log_masses > SUBNORMAL) & ~fit.nested
    masses = np.exp(np.minimum(fit.log_masses[counted], 0))
    errors = np.minimum(fit.errors[counted], 1)
    if not masses.size:
        return 0.0
    error = float(masses @ errors / max(1.0, masses.sum()))
    if segment.reach == math.inf:
        excess = np.maximum(errors - fit.rounding[counted], 0)
        shares = (masses * excess)[::-1].cumsum() / masses[::-1].cumsum()
        error = max(error, float(shares.max()))
        trend = draft.readable.outer
        if trend is not None and trend.value + math.log(trend.start) > SUBNORMAL + 20:
            error = max(error, min(trend.misfit - 32 * EPSILON * abs(trend.value), 1.0))
    return error
