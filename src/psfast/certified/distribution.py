"""One sojourn-time law to a given accuracy: units, support, and the rise in precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

from flint import acb, arb, ctx

from psfast.arguments import Exact
from psfast.certified.base import BallModel, Measure, not_offered
from psfast.certified.birth_death import BirthDeath, Room
from psfast.certified.budget import Budget
from psfast.certified.coverage import require_proofs
from psfast.certified.idle import IdleExponential, IdleKnownSize
from psfast.certified.mm1 import MM1
from psfast.certified.mm1_size import MM1Size
from psfast.certified.phase import PhaseModels
from psfast.certified.precision import Ball, ball, precisions, tighten, working
from psfast.certified.quantile import enclose_quantile
from psfast.certified.short_job import ShortJob
from psfast.kept import cached_property
from psfast.model.family import ExactModel

# Past these bits the limit on work grows as this power of them, as the cost does.
_BITS_AT_FIXED_EFFORT, _EFFORT_POWER = 1000, 2.6
# Bits beyond those asked for: for a few roundings, and for a sum of many terms. What a model or a
# time loses is added in steps, so that neighbouring times share a model.
_LEAST_GUARD, _USUAL_GUARD, _GUARD_STEP = 8, 24, 32
# A quantile is not known beforehand, so its first guard is that of this time.
_LATE_QUANTILE = Fraction(2**16)
_ZERO = Fraction(0)


class BallDistribution:
    """Every ball has a relative radius of at most 2^-bits; that of `log_sf` an absolute one.

    `effort` scales the work that one call may do: about 100 s at 1.
    """

    def __init__(self, member: ExactModel, bits: int, effort: float = 1.0) -> None:
        require_proofs(member.law, member.size, member.is_state_dependent)
        if not 0 < effort < math.inf:
            raise ValueError(f"effort must be positive and finite, got {effort}")
        self._member, self._bits = member, bits
        self._models: dict[int, BallModel] = {}
        self._has_unit_mean = member.mean == 1
        self._size = self._in_mean_sizes(member.size or _ZERO)
        chain = None if member.law._is_exponential else member.law._chain
        if chain is None and not member.is_state_dependent:
            # The nodes and their cost both grow with the digits, and digits alone never refuse.
            effort *= max(1, bits / _BITS_AT_FIXED_EFFORT) ** _EFFORT_POWER
        self._budget = Budget(effort)
        self._phase = None if chain is None else PhaseModels(member, chain, self._budget)

    def value(self, measure: Measure, x: Exact, is_only_time: bool = False) -> arb:
        if isinstance(x, float) and not math.isfinite(x):
            return arb("nan") if x != x else arb(int(measure == ("sf" if x < 0 else "cdf")))
        t = self._in_mean_sizes(self._snap(x))
        if t < self._size:
            return arb(int(measure == "sf"))

        def attempt() -> arb:
            model = self._model()
            model.has_one_time = is_only_time
            value = model.value(measure, t)
            return value / ball(self._member.mean) if measure == "pdf" else value

        return self._tighten(attempt, self._guard(t))

    def log_sf(self, x: Exact) -> arb:
        sf = self.value("sf", x)
        with working(self._bits + 16):
            return arb.neg_inf() if sf.is_zero() else sf.log()

    def quantile(self, tail: Exact) -> arb:
        """The least x with sf(x) <= tail, and the start of the support for a tail of 1."""
        if tail != tail:
            return arb("nan")
        if tail == 1 or (self._member.load == 0 and self._size):
            return tighten(lambda: ball(self._size * self._member.mean), self._bits, _LEAST_GUARD)
        if tail == 0:
            return arb.pos_inf()

        def attempt() -> arb:
            t = enclose_quantile(self._model(), Fraction(tail), self._bits + 4)
            return t * ball(self._member.mean)

        return self._tighten(attempt, max(self._guard(_LATE_QUANTILE), _GUARD_STEP))

    def decay_rate(self) -> arb:
        return self._tighten(
            lambda: self._model().decay_rate() / ball(self._member.mean), self._guard()
        )

    def transform(self, real: Exact, imag: Exact) -> acb:
        """E exp(-s V): infinite where that diverges on the real axis, continued off it."""
        if self._member.is_state_dependent:
            raise not_offered("lst")
        if real != real or imag != imag or imag in (-math.inf, math.inf):
            return acb(arb("nan"))
        if real in (-math.inf, math.inf):
            return acb(0) if real > 0 else acb(arb.pos_inf())
        s = Fraction(real) * self._member.mean, Fraction(imag) * self._member.mean
        if not any(s):
            return acb(1)
        if self._phase:
            self._phase.require_transform(s[0])
        if s[1] == 0 and self._diverges(s[0]):
            return acb(arb.pos_inf())
        guard = self._guard((abs(s[0]) + abs(s[1])) * self._size)
        return self._tighten(lambda: self._model().transform(*s), guard)

    def moment(self, order: int) -> arb:
        def attempt() -> arb:
            with working(ctx.prec, series_terms=order + 1):
                return self._model().moment(order) * ball(self._member.mean) ** order

        return self._tighten(attempt, self._guard())

    def _tighten(self, attempt: Callable[[], Ball], guard: int) -> Ball:
        self._budget.renew()
        tight: Ball = self._budget.pay_for(tighten, attempt, self._bits, guard)
        return tight

    def _diverges(self, s: Fraction) -> bool:
        if s >= 0:
            return False
        # The rates that can be rational are compared exactly, since balls could not tell.
        load, shifted = self._member.load, s + 1 + self._member.load
        if self._member.law._is_exponential and not self._size:
            return shifted <= 0 or shifted**2 < 4 * load
        self._budget.renew()
        if shifted < 0 and shifted**2 == 4 * load and self._is_mm1_given_size():
            q = -shifted / 2
            return self._size >= (1 - q) / (q * (1 + q))
        if self._phase and not self._size and self._phase.is_pole(s):
            return True
        if (r := self._short_arrivals) and s * self._size == -r and 1 - load == r - r * r / 2:
            return True
        ladder = precisions(self._bits + self._guard())
        while True:
            with working(next(ladder)):
                margin = self._budget.pay_for(lambda: self._model().decay_rate()) + ball(s)
                if margin > 0 or margin < 0:
                    return margin < 0

    def _is_mm1_given_size(self) -> bool:
        if self._phase:
            return bool(self._size) and self._phase.is_exponential()
        return self._member.law._is_exponential and bool(self._size)

    def _in_mean_sizes(self, time: Fraction) -> Fraction:
        return time if self._has_unit_mean else time / self._member.mean

    def _snap(self, x: Exact) -> Fraction:
        """A float within 2 ulp of a multiple of the size counts as that multiple."""
        if not isinstance(x, float):
            return x if isinstance(x, Fraction) else Fraction(x)
        exact, size = Fraction(x), self._member.size
        if size is None:
            return exact
        nearest = round(exact / size) * size
        return nearest if abs(exact - nearest) <= 2 * math.ulp(x) else exact

    def _guard(self, t: Fraction = _ZERO) -> int:
        """Bits lost to the exponent at t and to an extreme model, rounded so as to share caches."""
        if (self._phase or self._member.is_state_dependent) and self._member.load:
            return _LEAST_GUARD  # These models raise the precision themselves.
        loss = math.floor(t).bit_length() + self._bits_lost_to_model
        return _USUAL_GUARD + _GUARD_STEP * math.ceil(loss / _GUARD_STEP)

    @cached_property
    def _bits_lost_to_model(self) -> int:
        load = self._member.load
        loss = 2 * (load.denominator // (load.denominator - load.numerator)).bit_length()
        top, bottom = self._size.as_integer_ratio()
        if 0 < top < bottom:
            loss += (bottom // top).bit_length()
        if load and self._member.law._is_exponential and self._size:
            # The equation of the dominant pole cancels down to the root of the load.
            loss += int(1 / load).bit_length() // 2
        return loss

    def _model(self) -> BallModel:
        if (model := self._models.get(bits := ctx.prec)) is None:
            model = self._models[bits] = self._new_model()
        return model

    def _new_model(self) -> BallModel:
        member, load, size = self._member, self._member.load, self._size
        if not load:
            return (IdleKnownSize if size else self._phase or IdleExponential)(load, size)
        if member.is_state_dependent:
            return BirthDeath(Room(load, member.servers, member.capacity))
        if (arrivals := self._short_arrivals) is None:
            return (self._phase or (MM1Size if size else MM1))(load, size)
        return ShortJob(load, size, arrivals)

    @property
    def _short_arrivals(self) -> Fraction | None:
        """The `arrivals` of a `ShortJob`, or None for another model."""
        atoms = self._member.law._exact_atoms
        return None if atoms is None else self._member.load * self._size * atoms.positive
