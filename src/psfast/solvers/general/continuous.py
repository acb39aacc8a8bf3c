"""The profile of a scipy.stats law."""

from __future__ import annotations

from functools import lru_cache

from psfast.model.continuous import ContinuousLaw
from psfast.solvers.general.profile import Profile
from psfast.solvers.general.tabulated import TabulatedProfile

_TOLERANCE = 1e-11


@lru_cache(maxsize=32)
def continuous_profile(law: ContinuousLaw) -> Profile:
    return TabulatedProfile(law.parts, law.mean, _TOLERANCE)
