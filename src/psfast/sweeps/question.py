"""What a sweep asks at every point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from psfast.arguments import read_integer
from psfast.asymptotics.catalogue import find_regime
from psfast.asymptotics.decay import DISCIPLINES
from psfast.certified.coverage import require_certifiable
from psfast.model.family import Family
from psfast.model.methods import MAX_SECONDS, read_tolerance
from psfast.simulation.replications import Effort
from psfast.solvers.table import require_solver

_FAST = {"method": "auto", "rtol": None}
# Each measure's options with their defaults, and the last axes that it can have.
_MEASURES: dict[str, tuple[dict[str, Any], tuple[str | None, ...]]] = {
    "tail": (_FAST, ("x",)),
    "logsf": (_FAST, ("x",)),
    "quantile": (_FAST, ("p",)),
    "mean": ({}, (None,)),
    "slowdown": ({"rtol": None}, ("x", "p", None)),
    "decay-rate": ({"discipline": "ps"}, (None,)),
    "asymptotic": ({"regime": "tail"}, ("x",)),
    "certified": ({"digits": 30}, ("x", "p", None)),
    "simulated": (
        {"method": "auto", "rtol": 0.01, "max_runs": None, "max_seconds": MAX_SECONDS},
        ("x", "p"),
    ),
}
MEASURES = tuple(_MEASURES)
_FURTHER_COLUMNS = {
    "certified": {"low": "string", "high": "string"},
    "simulated": {"stderr": "float64", "low": "float64", "high": "float64", "runs": "int64"},
}


@dataclass(frozen=True)
class Question:
    measure: str
    column: str
    options: dict[str, Any]
    seed: int | None = None

    @classmethod
    def read(cls, measure: str | None, last: str | None, given: dict[str, Any]) -> Question:
        """`last` is "x", "p" or None. An option that is None was not given."""
        given = {name: value for name, value in given.items() if value is not None}
        if measure is None:
            if last is None:
                raise ValueError('give x or p, or measure="mean" or "decay-rate"')
            measure = "certified" if "digits" in given else "tail" if last == "x" else "quantile"
        if not isinstance(measure, str) or measure not in _MEASURES:
            raise ValueError(f"measure must be one of {', '.join(MEASURES)}, got {measure!r}")
        defaults, lasts = _MEASURES[measure]
        if last not in lasts:
            needed, got = lasts[0] or "neither x nor p", last or "neither"
            raise ValueError(f"measure {measure!r} takes {needed}, got {got}")
        is_simulated = measure == "simulated"
        rng = given.pop("rng", None) if is_simulated else None
        if stray := [name for name in given if name not in defaults]:
            raise ValueError(
                f"measure {measure!r} takes no {stray[0]}; it takes {', '.join(defaults) or 'none'}"
            )
        options, seed = defaults | given, None
        if is_simulated:
            effort = Effort.read(options["rtol"], rng, options["max_runs"], options["max_seconds"])
            seconds = effort.max_seconds if effort.max_seconds < float("inf") else None
            options |= {"rtol": effort.rtol, "max_runs": effort.max_runs, "max_seconds": seconds}
            seed = effort.seed
        else:
            _check(options)
        column = {"x": "sf", "p": "quantile", None: "decay_rate"}[last]
        column = "mean" if last is None and measure in ("mean", "slowdown") else column
        return cls(measure, "logsf" if measure == "logsf" else column, options, seed)

    @property
    def kinds(self) -> dict[str, str]:
        """The type of each column of results."""
        return {self.column: "float64", **_FURTHER_COLUMNS.get(self.measure, {})}

    @property
    def needs_a_process(self) -> bool:
        """Ball precision is process-wide."""
        return self.measure == "certified"

    def suited_to(self, families: list[Family]) -> Question:
        """A regime may give a density instead of a tail."""
        if self.measure != "asymptotic":
            return self
        gives = {find_regime(family, self.options["regime"]).gives for family in families}
        return replace(self, column="sf" if "sf" in gives else "pdf")

    def require_covered(self, family: Family) -> None:
        """Raises what would be raised at any load."""
        if self.measure == "certified":
            require_solver(family)
            require_certifiable(family)
        elif self.measure == "simulated":
            from psfast.simulation.view import require_method

            require_method(family, self.options["method"])
        elif self.measure == "asymptotic":
            find_regime(family, self.options["regime"])
        elif self.measure not in ("decay-rate", "mean", "slowdown"):
            require_solver(family)


def _check(options: dict[str, Any]) -> None:
    """Leaves plain numbers, which can be recorded."""
    if "rtol" in options:
        # The default is the law's, which is not known here, so any valid one stands in.
        tolerance = read_tolerance(options.get("method", "auto"), options["rtol"], 0.5)
        options["rtol"] = None if options["rtol"] is None else tolerance
    if "digits" in options:
        from psfast.certified.precision import MAX_DIGITS

        options["digits"] = read_integer("digits", options["digits"], 1, MAX_DIGITS)
    if (discipline := options.get("discipline", "ps")) not in DISCIPLINES:
        raise ValueError(f"discipline must be one of {', '.join(DISCIPLINES)}, got {discipline!r}")
