"""Forecasts of work, and the limit on it. Nothing here reads a clock, so a refusal repeats."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from flint import arb, ctx

from psfast.errors import CertificationError

# In seconds of one core of a typical server, for one value at effort 1.
_LIMIT = 100.0

Real = TypeVar("Real", float, arb)
Result = TypeVar("Result")


def product_seconds(bits: Real) -> Real:
    """The seconds that one complex product takes, called from Python. Fitted by experiment."""
    growth: Real = (bits / 550) ** 1.6
    return 1e-6 * (1.7 + growth)


def products(count: arb | float, bits: arb | int) -> arb:
    return count * product_seconds(arb(bits))


def brief(number: arb) -> str:
    rounded = float(number)
    return f"{rounded:.3g}" if rounded < math.inf else number.mid().str(3, radius=False)


class Budget:
    """What one call may still spend."""

    def __init__(self, effort: float) -> None:
        self.effort = effort
        self.renew()

    def renew(self) -> None:
        self.left = _LIMIT * self.effort

    def require(self, seconds: arb, task: str) -> None:
        """Refuse a task that would overrun. `task` names it, and says what makes it dear."""
        if not seconds < self.left:
            limit = _LIMIT * self.effort
            raise CertificationError(
                f"the proof would take about {brief(seconds + limit - self.left)} s, past the "
                f"limit of {limit:.3g} s: {task}"
            )

    def charge(self, seconds: arb, task: str) -> None:
        self.require(seconds, task)
        self.left -= float(seconds)

    @contextmanager
    def reserving(self, share: float) -> Iterator[None]:
        """Within the block, this share of what is left is kept for later work."""
        kept = share * self.left
        self.left -= kept
        try:
            yield
        finally:
            self.left += kept

    def pay_for(self, work: Callable[..., Result], *arguments: object) -> Result:
        """Calls `work`, in which `spend` draws on this budget."""
        token = _payer.set(self)
        try:
            return work(*arguments)
        finally:
            _payer.reset(token)


_payer: ContextVar[Budget | None] = ContextVar("payer", default=None)


def spend(count: arb | float, task: str, bits: arb | None = None) -> None:
    """Charge this many complex products before they are done, at `bits` or the working ones."""
    if (budget := _payer.get()) is None:
        return
    if bits is None:
        budget.charge(arb(count) * product_seconds(ctx.prec), f"{task} at {ctx.prec} bits")
    else:
        budget.charge(products(count, bits), f"{task} at {brief(bits)} bits")
