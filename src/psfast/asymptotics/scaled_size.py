"""Heavy traffic in M/G/1-PS: V is about E B / (1 - load), with E exponential of mean 1."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.quadrature import COARSE_SHARE, GradedRule
from psfast.asymptotics.regime import Formula, Setting
from psfast.laws.base import Law

# The sizes that count are up to 2^60 times the scaled time, and must fit a double.
_MARGIN = 60
_LONGEST = 2.0**940
# The least size that is resolved, as a power of 2.
_NEAR = -48


def scaled_size(setting: Setting) -> Formula:
    family = setting.family
    law, slack = family.law, family.traffic.slack
    if family.size is not None or law._exact_constant is not None:
        rate = slack / (law.mean if family.size is None else family.size.doubles)
        return Formula.exponential_law(rate)
    inside = _exponential if law._is_exponential else partial(_integrated, law)

    def log(x: Floats) -> Floats:
        y = np.asarray(slack * x / law.mean)
        logs, used = np.where(y < 0, 0.0, np.nan), (y >= 0) & (y < _LONGEST)
        logs[used] = np.minimum(inside(y[used]), 0)
        return logs

    return Formula(log, {"reduced_rate": slack})


def _exponential(y: Floats) -> Floats:
    """E exp(-y / B) = z K1(z), at z = 2 sqrt(y)."""
    from scipy.special import k1e

    z = 2 * np.sqrt(y)
    return np.where(y > 0, np.log(z * k1e(z)) - z, 0.0)


def _integrated(law: Law, y: Floats) -> Floats:
    """log E exp(-y / B)."""
    scale = 1 / min(law._profile.tail_rate or 1, 1)
    rule = GradedRule(law._profile, _NEAR, _MARGIN + math.log2(y.max(initial=scale)))
    logs = np.empty(y.size)
    for block in rule.blocks(y.size):
        terms = rule.logs + _exponent(y[block, None], rule.sizes)
        peaks = terms.max(axis=1)
        totals = np.exp(terms - peaks[:, None]).sum(axis=1)
        logs[block] = peaks + np.log(totals)
        if law._has_density:
            for row in block.start + np.flatnonzero(totals * COARSE_SHARE < 1):
                logs[row] = np.logaddexp.reduce(rule.zoomed(partial(_exponent, y[row]))[1])
    return logs


def _exponent(y: Floats, sizes: Floats) -> Floats:
    """A job of size 0 outlasts no time, not even 0."""
    return np.where(sizes > 0, -y / sizes, -np.inf)
