"""Looks along a Bromwich line for what an inversion of limited bandwidth would miss in silence.

A singularity near the line, however high, makes the transform rough around it, and halving the
rough panels leads there. One right of the line breaks Cauchy's formula on the same panels. Noise is
told from both by staying rough on a far narrower panel.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from psfast.arguments import Complexes, Floats
from psfast.inversion.products import thin_product

_ROOTS, _MASSES = legendre.leggauss(24)
# Gives the last four Legendre coefficients of a panel.
_TO_TAIL = legendre.legvander(_ROOTS, 23)[:, -4:] * _MASSES[:, None] * np.arange(20.5, 24)
# The survey ends this many octaves above 1 / time, and however late the time, not below 1e9.
_OCTAVES, _LEAST_TOP_OCTAVE = 44, 30
# A panel is smooth if its last coefficients are below this share of the size, or underflow.
_SMOOTH, _UNDERFLOW = 1e-12, 1e-318
# A panel that is smooth at half this width, over the time, has its singularities 23 nats away.
_NARROW = 64.0
# A delay makes every panel rough, so only the lowest ones are followed, and fewer once narrow.
_MOST_PANELS, _MOST_NARROW_PANELS = 32, 8
# Along a ray that leans right by this angle a delay fades, so Cauchy's formula is tested there too.
LEAN = 0.02
# On that ray, this many rough panels are followed at once.
_LEANING_PANELS = 256
# On a panel narrower than this, over its height, the rounding of s hides a pole.
_FINEST = 2.0**-26
# Cauchy's integral may miss 0 by this share of its terms before a singularity is declared.
_CAUCHY_TOLERANCE = 1e-10
# The quadrature of a rough panel is off by no more than this many times its last coefficients.
_ROUGH_ERROR = 10.0
# A formula's noise is sampled at this share of an octave's top, on at most this share of that.
_NOISE_PLACE, _NOISE_WIDTH = 0.809, 2.0**-10
# Roughness up to this many times the sample's is put down to noise.
_NOISE_MARGIN = 16.0
# True noise does not fall to this share of itself within an octave.
_STAIR = 1 / 16
# A pole or a cut leaves a few of the narrowest panels rough. Noise leaves more.
_MOST_BREAKS = 6
# Above this share of the height at which a transform overflows, it may already have lost digits.
_SOUND_SHARE = 0.75


class Noise(NamedTuple):
    """The rounding error of a formula that cancels, on the octaves of height that end at `tops`."""

    tops: Floats = np.empty(0)
    levels: Floats = np.zeros(1)

    def at(self, heights: Floats) -> Floats:
        return self.levels[self.tops[:-1].searchsorted(heights, side="right")]


class Survey(NamedTuple):
    """Singularities that matter reach this `height`. It `is_analytic` if none shows on the right.

    It `is_broken` if the line itself meets a pole, a branch cut or a change of formula, or
    the transform is not finite at its foot. Then only the part below the break is tested.
    """

    height: float
    is_analytic: bool
    is_broken: bool
    noise: Noise = Noise()


class _RaySum(NamedTuple):
    """A quadrature of the transform along a ray, with a bound on the error of each term.

    The ray is resolved up to `smooth_to`, and has no break or overflow up to `sound_to`.
    """

    height: float
    is_broken: bool
    smooth_to: float
    sound_to: float
    offsets: Complexes
    terms: Complexes
    errors: Floats
    noise: Noise


def survey(
    transform: Callable[[Complexes], Complexes], line: float, time: float, lean: float = LEAN
) -> Survey:
    """For times from `time` on. The transform may give NaN where it overflows."""
    upward = _walk(transform, line, time, 1j, _MOST_PANELS)
    is_analytic = _is_analytic(upward, time)
    if is_analytic and upward.smooth_to < math.inf:
        way, most = complex(math.sin(lean), math.cos(lean)), round(_LEANING_PANELS * LEAN / lean)
        leaning = _walk(transform, line, time, way, most)
        is_analytic = leaning.smooth_to < math.inf or _is_analytic(leaning, time)
    return Survey(upward.height, is_analytic, upward.is_broken, upward.noise)


def survey_octaves(time: float) -> int:
    """How many octaves above 1 / time the survey ends."""
    return max(_OCTAVES, math.ceil(math.log2(time)) + _LEAST_TOP_OCTAVE)


def _walk(
    transform: Callable[[Complexes], Complexes], line: float, time: float, way: complex, most: int
) -> _RaySum:
    """Along line + way * height, by octaves. At most `most` rough panels are halved at once."""
    tops = np.ldexp(1 / time, np.arange(survey_octaves(time) + 1))
    lows, widths = np.append(0, tops[:-1]), np.diff(tops, prepend=0)
    height, smooth_to, finite_to, core = 0.0, math.inf, math.inf, None
    nodes, terms, errors, breaks, noise = [], [], [], [], None
    while lows.size and (smooth_to == math.inf or way == 1j):
        heights = lows[:, None] + widths[:, None] * (_ROOTS + 1) / 2
        values = transform(line + way * heights) * widths[:, None]
        if not (is_finite := np.isfinite(values)).all():
            finite_to = min(finite_to, float(heights[~is_finite].min()))
            is_sound = lows + widths <= _SOUND_SHARE * finite_to
            lows, widths, heights, values = (a[is_sound] for a in (lows, widths, heights, values))
        sizes, tails = np.abs(values).max(axis=1), _last_terms(values)
        # The size at the foot of the ray, beside which a faded transform counts as smooth.
        core = float(sizes[:4].max(initial=0)) if core is None else core
        is_inexact = tails > _SMOOTH * np.maximum(sizes, core) + _UNDERFLOW
        noise = noise or _noise(transform, line, time, way, tops, is_inexact * tails / widths)
        is_rough = is_inexact & (tails > _NOISE_MARGIN * noise.at(lows) * widths)
        is_split = is_rough
        if is_rough.any():
            is_finest = widths <= _FINEST * lows
            is_last = is_rough & ((widths * time <= _NARROW) | is_finest)
            height = max(height, float((lows + widths)[is_last].max(initial=0)))
            is_split = is_rough & (widths * time > 1 / 4) & ~is_finest
            breaks += lows[is_rough & ~is_split].tolist()
            if smooth_to < math.inf or is_split.sum() > most:
                is_split[np.flatnonzero(is_split & ~is_last)[most:]] = False
                is_split[np.flatnonzero(is_split & is_last)[_MOST_NARROW_PANELS:]] = False
            smooth_to = min(smooth_to, float(lows[is_rough & ~is_split].min(initial=math.inf)))
        nodes.append(way * heights[~is_split].ravel())
        terms.append((values[~is_split] * (_MASSES * (way / 2j))).ravel())
        errors.append(np.outer((_ROUGH_ERROR / 2 * tails * is_inexact)[~is_split], _MASSES).ravel())
        widths = widths[is_split].repeat(2) / 2
        lows = lows[is_split].repeat(2) + widths * (np.arange(widths.size) % 2)
    offsets, parts, bounds = np.concatenate(nodes), np.concatenate(terms), np.concatenate(errors)
    is_broken = 0 < len(breaks) <= _MOST_BREAKS
    sound_to = min(finite_to, *breaks) if is_broken else finite_to
    if sound_to < math.inf:
        # All above it is in doubt. Past an overflow, the last octave stands for the rest.
        is_doubtful = np.abs(offsets) > min(sound_to, np.abs(offsets).max(initial=0) / 2)
        bounds[is_doubtful] += _ROUGH_ERROR * np.abs(parts[is_doubtful])
    is_broken |= not parts.size
    return _RaySum(height, is_broken, smooth_to, sound_to, offsets, parts, bounds, noise or Noise())


def _last_terms(values: Complexes) -> Floats:
    return np.asarray(np.abs(thin_product(values, _TO_TAIL)).max(axis=1))


def _noise(
    transform: Callable[[Complexes], Complexes],
    line: float,
    time: float,
    way: complex,
    tops: Floats,
    roughness: Floats,
) -> Noise:
    """The last coefficients on panels so narrow that only rounding can make them rough.

    `roughness` has those of each whole octave, or 0 if it is smooth.
    """
    levels, octaves = np.zeros(tops.size), np.flatnonzero(roughness)
    if octaves.size:
        heights = _NOISE_PLACE * tops[octaves, None]
        widths = np.minimum(_NOISE_WIDTH * heights, 1 / (4 * time))
        # On a slant, since 1 + s has the same rounding all along a vertical line.
        values = transform(line + way * heights + (1 + 1j) / 2 * widths * _ROOTS)
        tails = _last_terms(values)
        # Less noise than this makes no panel rough, and the inverter allows for it.
        is_noisy = _NOISE_MARGIN * tails > _SMOOTH * np.abs(values).max(axis=1)
        levels[octaves] = np.where(is_noisy, tails, 0)
    for k in octaves[octaves > 0]:
        # A sample may lie on one stair of the rounding. Then the octave below speaks for it.
        if levels[k] < _STAIR * levels[k - 1]:
            levels[k] = min(levels[k - 1], roughness[k])
    return Noise(tops, levels)


def _is_analytic(walk: _RaySum, time: float) -> bool:
    """The integral of F(s) / (s - a)^4 along the ray and its mirror is 0 for a on their left."""
    # The distances of a from the line. At the farthest the kernel still dies out along the ray.
    farthest = np.abs(walk.offsets).max(initial=0) * 2.0**-19
    distances = np.append(np.exp2(np.arange(1.0, 24, 2)) / time, farthest)
    # The kernel must be smooth on the panels, and small where they are not to be trusted.
    reach = min(walk.smooth_to, walk.sound_to / 2)
    distances = distances[(distances >= 2 / time) & (distances <= reach), None]
    kernels = np.square(np.square(1 / (1 + walk.offsets / distances)))
    if reach < math.inf:
        # A higher power hides more of the doubtful part, which would drown a faint singularity.
        kernels = np.concatenate([kernels, np.square(np.square(kernels))])
    allowed = (np.abs(kernels) * (_CAUCHY_TOLERANCE * np.abs(walk.terms) + walk.errors)).sum(1)
    return not (np.abs((kernels * walk.terms).real.sum(axis=1)) > allowed).any()
