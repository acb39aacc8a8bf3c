"""The profile of a scipy.stats law."""

from __future__ import annotations

from functools import lru_cache

from psfast.model.continuous import ContinuousLaw, Part
from psfast.model.profile import Profile
from psfast.solvers.general.tabulated import TabulatedProfile

_TOLERANCE = 1e-11


def continuous_profile(law: ContinuousLaw) -> Profile:
    return _profile(law.parts, law.mean)


@lru_cache(maxsize=32)
def _profile(parts: tuple[Part, ...], mean: float) -> Profile:
    return TabulatedProfile(parts, mean, _TOLERANCE)
