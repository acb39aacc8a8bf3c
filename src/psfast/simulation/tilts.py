"""Proposals for importance sampling in M/G/1, and the one of Mandjes and Zwart.

The kernel computes the likelihood ratio of whatever it is given, so a rough proposal costs
variance and never bias.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.simulation.hazard import Hazard
from psfast.simulation.model import SimulatedModel
from psfast.simulation.pieces import geometric


class Proposal(NamedTuple):
    """Tables of pieces.py for the number of jobs found, their residual sizes and the H of arrivals.

    Row k of `sizes` and `arrival_rates` holds until the tagged job has had `row_ends[k]` of
    service. The last end is the horizon: a residual past it only counts as such, and has the true
    log density `log_outlasting`. The tagged job's H is drawn from `own`, or else averaged between
    the `hazards`. No weight is much above exp(`log_bound`).
    """

    counts: Floats
    residuals: Floats
    sizes: Floats
    arrival_rates: Floats
    row_ends: Floats
    log_bound: float
    log_outlasting: float = 0.0
    own: Floats | None = None
    hazards: tuple[float, float] = (0.0, math.inf)


def twisted(model: SimulatedModel, own: Hazard, x: float, tilt: float) -> Proposal:
    """Every size, the residual ones and the tagged job's too, is weighed by exp(tilt B)."""
    sizes, residuals = model.sizes.tilted(tilt), model.sizes.tilted_residuals(tilt)
    tagged, arrival_rate = own.tilted(tilt), 1 / model.gaps.mean
    log_ratio = math.log(model.load) + float(residuals.log_total - model.sizes.residuals.log_total)
    log_ratio = min(log_ratio, -1e-3 * model.slack)
    tilted_rate = math.exp(math.log(arrival_rate) + sizes.log_total)
    log_start = math.log(model.slack / -math.expm1(log_ratio)) + float(tagged.log_total)
    return Proposal(
        geometric(log_ratio),
        residuals.table,
        sizes.table[None],
        np.array([tilted_rate]),
        np.array([np.inf]),
        log_start + (tilted_rate - arrival_rate - tilt) * x,
        own=tagged.table,
    )
