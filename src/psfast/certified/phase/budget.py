"""Forecasts of work, and the limit on it. Nothing here reads a clock, so a refusal repeats."""

from __future__ import annotations

from flint import arb

from psfast.model.errors import CertificationError

# In seconds of a 3 GHz core, for one value at effort 1.
_LIMIT = 60.0


def products(count: arb | float, bits: arb | int) -> arb:
    """The seconds that this many complex products take, called from Python."""
    return 1e-6 * count * (0.7 + (arb(bits) / 700) ** 1.6)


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
            total = (seconds + limit - self.left).mid().str(2, radius=False).rstrip(".")
            raise CertificationError(
                f"the proof would take about {total} s, past the limit of {limit:.2g} s: {task}"
            )

    def charge(self, seconds: arb, task: str) -> None:
        self.require(seconds, task)
        self.left -= float(seconds)
