"""Regularly varying sizes: a long stay is a large job's, served at the reduced rate."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from psfast.asymptotics.reduced_rate import reduced_rate
from psfast.asymptotics.regime import Formula, Regime, Setting
from psfast.model.numbers import Floats
from psfast.model.profile import Profile
from psfast.model.tails import tail_index

# Past this many mean sizes, the power law is carried on from there.
_LOG_LARGEST = 690.0


def _log_beyond(profile: Profile, log_size: float) -> float:
    if math.isnan(log_size):
        return math.nan
    size = math.exp(min(log_size, _LOG_LARGEST))
    mass = profile.beyond(size)[0] if size < 1e100 else 0.0
    log = math.log(mass) if mass > 1e-290 else profile.log_moment_beyond(0, size)
    return log - profile.tail_index * max(log_size - _LOG_LARGEST, 0)


def _reduced_service(setting: Setting) -> Formula:
    law, rate = setting.family.law, reduced_rate(setting.family)
    log_beyond = np.vectorize(partial(_log_beyond, setting.profile_of(law)), otypes=[float])

    def log(x: Floats) -> Floats:
        return np.asarray(log_beyond(np.log(np.maximum(x, 0)) + np.log(rate / law.mean)))

    return Formula(log, {"reduced_rate": rate, "tail_index": np.array(tail_index(law))})


REGIMES = [
    Regime(
        "tail",
        "sf",
        "Guillemin, Robert and Zwart, Theorems 2 to 4: P(B > g x), with g the reduced rate",
        "x → ∞ at a fixed load, for regularly varying sizes",
        lambda family: (
            family.is_poisson and family.size is None and tail_index(family.law) < math.inf
        ),
        _reduced_service,
    ),
]
