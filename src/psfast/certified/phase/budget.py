"""Forecasts of work, and the limit on it. Nothing here reads a clock, so a refusal repeats."""

from __future__ import annotations

import math

from flint import arb

from psfast.model.errors import CertificationError

# In seconds of one core of a typical server, for one value at effort 1.
_LIMIT = 100.0


def products(count: arb | float, bits: arb | int) -> arb:
    """The seconds that this many complex products take, called from Python."""
    return 1e-6 * count * (1.7 + (arb(bits) / 550) ** 1.6)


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
