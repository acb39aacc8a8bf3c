"""Looks along a Bromwich line for what an inversion of limited bandwidth would miss in silence.

A singularity near the line, however high, makes the transform rough around it, and halving the
rough panels leads there. One right of the line breaks Cauchy's formula on the same panels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from psfast.inversion.iseger import Complexes

_ROOTS, _MASSES = legendre.leggauss(24)
# Gives the last four Legendre coefficients of a panel.
_TO_TAIL = legendre.legvander(_ROOTS, 23)[:, -4:] * _MASSES[:, None] * np.arange(20.5, 24)
_OCTAVES = 44
_SMOOTH = 1e-12
# A panel that is smooth at half this width, over the time, has its singularities 23 nats away.
_NARROW = 64.0
# A delay makes every panel rough, so only the lowest ones are followed.
_MOST_PANELS = 32
_ACAUSAL = 1e-7


class Survey(NamedTuple):
    """Singularities that matter reach this `height`. It `is_analytic` if none is on the right."""

    height: float
    is_analytic: bool


def survey(transform: Callable[[Complexes], Complexes], line: float, time: float) -> Survey:
    """For times from `time` on. The transform may give NaN where it overflows."""
    tops = np.exp2(np.arange(_OCTAVES + 1.0)) / time
    lows, widths = np.append(0, tops[:-1]), np.diff(tops, prepend=0)
    height, is_whole, core = 0.0, True, None
    nodes, terms = [], []
    while lows.size:
        s = line + 1j * (lows[:, None] + widths[:, None] * (_ROOTS + 1) / 2)
        values = transform(s) * widths[:, None]
        sizes = np.abs(values).max(axis=1)
        core = float(sizes[:4].max()) if core is None else core
        is_rough = np.abs(values @ _TO_TAIL).max(axis=1) > _SMOOTH * np.maximum(sizes, core)
        is_last = is_rough & (widths * time <= _NARROW)
        height = max(height, float((lows + widths)[is_last].max(initial=0)))
        is_split = is_rough & (widths * time > 1 / 4)
        is_whole &= bool(np.isfinite(sizes).all()) and is_split.sum() == is_rough.sum()
        is_whole &= bool(is_split.sum() <= _MOST_PANELS)
        nodes.append(s[~is_rough].ravel())
        terms.append((values * _MASSES / 2)[~is_rough].ravel())
        followed = np.flatnonzero(is_split if is_whole else is_split & ~is_last)[:_MOST_PANELS]
        widths = widths[followed].repeat(2) / 2
        lows = lows[followed].repeat(2) + widths * (np.arange(widths.size) % 2)
    if not is_whole:
        return Survey(height, True)
    return Survey(height, _is_analytic(line, time, np.concatenate(nodes), np.concatenate(terms)))


def _is_analytic(line: float, time: float, nodes: Complexes, terms: Complexes) -> bool:
    """The integral of F(s) / (s - a)^3 up the line is 0 for every a on its left."""
    distances = np.exp2(np.arange(1.0, 26, 2))[:, None] / time
    parts = terms / (1 + (nodes - line) / distances) ** 3
    return bool((np.abs(parts.real.sum(axis=1)) <= _ACAUSAL * np.abs(parts).sum(axis=1)).all())
