"""Regularly varying sizes: a long stay is a large job's, served at the reduced rate."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.reduced_rate import reduced_rate
from psfast.asymptotics.regime import Formula, Regime, Setting
from psfast.laws.base import Law
from psfast.laws.profile import Profile
from psfast.model.family import STATE_DEPENDENT, Family
from psfast.model.patience import Proportional

# Past this log of a size in mean sizes, the power law is carried on from there.
_LOG_LARGEST = 690.0
# Past this size, or below this mass, the tail may underflow, and is taken in logs, which is slower.
_LARGE_SIZE, _TINY_MASS = 1e100, 1e-290


def _log_beyond(profile: Profile, log_size: float) -> float:
    if math.isnan(log_size):
        return math.nan
    size = math.exp(min(log_size, _LOG_LARGEST))
    mass = profile.beyond(size)[0] if size < _LARGE_SIZE else 0.0
    log = math.log(mass) if mass > _TINY_MASS else profile.log_moment_beyond(0, size)
    return log - profile.tail_index * max(log_size - _LOG_LARGEST, 0)


def _reduced_service(setting: Setting, leaves: bool = True) -> Formula:
    """A job that `leaves` when its patience ends is still there at x only if that is past x."""
    law, patience = setting.family.law, setting.family.sharing.patience
    constants = {**_rate_constants(setting), "tail_index": np.array(law._tail_index)}
    log_beyond = np.vectorize(partial(_log_beyond, law._profile), otypes=[float])
    rate = constants["reduced_rate"]
    if leaves and isinstance(patience, Proportional):
        rate = np.maximum(rate, 1 / patience.theta)

    def log(x: Floats) -> Floats:
        logs = np.asarray(log_beyond(np.log(np.maximum(x, 0)) + np.log(rate / law.mean)))
        if leaves and isinstance(patience, Law):
            from psfast.simulation.hazard import hazard_of

            logs = logs - hazard_of(patience).hazard_at(x)
        return logs

    return Formula(log, constants)


def _rate_constants(setting: Setting) -> dict[str, Floats]:
    if setting.family.sharing.patience is None:
        return {"reduced_rate": reduced_rate(setting.family)}
    from psfast.simulation import impatience, replications

    # A fixed seed, so that an asymptote is the same each time it is built.
    effort = replications.Effort.read(impatience.rate_rtol(setting.family), rng=0)
    found = impatience.estimate_reduced_rate(setting.family, effort, 1)
    return {"reduced_rate": np.array(found.value), "reduced_rate_stderr": np.array(found.stderr)}


def _is_regular(family: Family) -> bool:
    is_understood = family.features <= STATE_DEPENDENT | {"patience"}
    return is_understood and family.size is None and family.law._tail_index < math.inf


REGIMES = [
    Regime(
        "tail",
        "sf",
        "Guillemin, Robert and Zwart, Theorems 2 to 4: P(B > g x), with g the reduced rate",
        "x → ∞ at a fixed load, for regularly varying sizes",
        _is_regular,
        _reduced_service,
    ),
    Regime(
        "patient-tail",
        "sf",
        "Guillemin, Robert and Zwart, Theorem 4: P(B > g x), for a job that alone never gives up",
        "x → ∞ at a fixed load, for regularly varying sizes",
        lambda family: _is_regular(family) and family.sharing.patience is not None,
        partial(_reduced_service, leaves=False),
    ),
]
