"""M/PH/1-PS: Erlang, hyperexponential and general phase-type sizes."""

from __future__ import annotations

from fractions import Fraction

from psfast.certified.base import BallModel
from psfast.certified.budget import Budget
from psfast.certified.phase.any_job import AnyJob
from psfast.certified.phase.given_size import GivenSize
from psfast.certified.phase.idle import IdlePhase
from psfast.certified.phase.system import System
from psfast.certified.precision import rational
from psfast.errors import NotSupportedError
from psfast.kept import cached_property
from psfast.laws.chain import Chain
from psfast.model.family import ExactModel


class PhaseModels:
    """Makes a model for each precision. They share the exact transform and one budget."""

    def __init__(self, member: ExactModel, chain: Chain, budget: Budget) -> None:
        self._member, self._chain, self._budget = member, chain, budget

    def __call__(self, load: Fraction, size: Fraction) -> BallModel:
        kind = GivenSize if size else AnyJob if load else IdlePhase
        return kind(self._system, load, size)

    def require_transform(self, real: Fraction) -> None:
        if real < 0 and self._member.load and self._member.size is None:
            raise NotSupportedError(
                "for a job of random phase-type size, lst is certified only where the real part "
                "of s is 0 or more; given the size, it is certified for every s"
            )

    def is_pole(self, s: Fraction) -> bool:
        """Whether the size's own transform has a pole at s."""
        return bool(self._system.denominator(rational(s) / self._system.mean) == 0)

    def is_exponential(self) -> bool:
        """Whether the size is exponential, however many phases describe it."""
        return bool(self._system.denominator.degree() == 1)

    @cached_property
    def _system(self) -> System:
        return System(self._chain, self._member.mean, self._member.load, self._budget)
