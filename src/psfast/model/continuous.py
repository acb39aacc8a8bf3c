"""A scipy.stats law as a service law."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from psfast.model.density.table import DensityError, Table, tabulate, tabulate_steps
from psfast.model.errors import NotSupportedError
from psfast.model.laws import Law
from psfast.model.numbers import Floats
from psfast.model.scipy_laws import Component, read_components
from psfast.model.scipy_names import Recipe, recipe_of, spell, value_of

_MAX_SECONDS = 20.0
# A mass further than this from 1 suggests a peak that the probes missed.
_SUSPECT_MASS = 1e-10
_WRONG_MASS = 1e-3
_HINT_LEVELS = np.concatenate([[1e-9, 1e-6, 1e-3], np.linspace(0.02, 0.98, 17), [0.999, 1 - 1e-6]])


class Part(NamedTuple):
    """With probability `weight`, a size is bottom + scale (Z - table.bottom)."""

    weight: float
    bottom: float
    scale: float
    table: Table


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ContinuousLaw(Law):
    """Its mean is that of its tables, so the two cannot disagree."""

    source: Any
    parts: tuple[Part, ...]
    _value: Hashable

    def __init__(self, source: Any) -> None:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                parts = tuple(_tabulate(part, source) for part in read_components(source))
            except DensityError as error:
                raise ValueError(
                    "service must have a density that integrates to 1 and a finite mean, got "
                    f"{spell(source)}, {error}"
                ) from None
        means = (p.weight * (p.bottom + p.scale * p.table.mean_above_bottom) for p in parts)
        super().__init__("the mean of service", _tidy(math.fsum(means)))
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "parts", parts)
        object.__setattr__(self, "_value", value_of(source) or id(source))

    def __repr__(self) -> str:
        return spell(self.source)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ContinuousLaw) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Many new-style laws hold local classes or lambdas, and travel as recipes."""
        return _restore, (recipe_of(self.source) or self.source,)


def _restore(source: Any) -> ContinuousLaw:
    return ContinuousLaw(source.build() if isinstance(source, Recipe) else source)


def _tabulate(component: Component, source: Any) -> Part:
    if component.steps is not None:
        table = tabulate_steps(*component.steps)
    else:
        table = _tabulate_density(component, _guarded(component.log_density, source))
    if not abs(table.mass - 1) <= _WRONG_MASS:
        raise DensityError(f"whose density integrates to {table.mass:.6g}")
    bottom = component.loc + component.scale * table.bottom
    bottom = 0.0 if bottom <= 4e-16 * abs(component.loc) else bottom
    return Part(component.weight, bottom, component.scale, table)


def _tabulate_density(component: Component, log_density: Callable[[Floats], Floats]) -> Table:
    """Quantiles are often slow, so they are asked for only when mass is missing."""
    ends = component.bottom, component.top
    try:
        table = tabulate(log_density, *ends)
        if abs(table.mass - 1) <= max(_SUSPECT_MASS, table.error):
            return table
    except DensityError:
        table = None
    try:
        hints = np.asarray(component.quantiles(_HINT_LEVELS), dtype=float)
    except (ArithmeticError, RuntimeError, ValueError):
        hints = np.empty(0)
    hinted = tabulate(log_density, *ends, hints=hints[np.isfinite(hints)])
    return table if table and abs(table.mass - 1) < abs(hinted.mass - 1) else hinted


def _guarded(log_density: Callable[[Floats], Floats], source: Any) -> Callable[[Floats], Floats]:
    """A function that gives NaN where the density overflows, and gives up if it is too slow."""
    deadline, batch = time.thread_time() + _MAX_SECONDS, 512

    def attempt(z: Floats) -> Floats:
        if time.thread_time() > deadline:
            raise NotSupportedError(
                f"the density of {spell(source)} takes over {_MAX_SECONDS:g} s to tabulate; use "
                "Empirical on a sample of it, or a PhaseType fit"
            )
        try:
            return np.array(np.broadcast_to(log_density(z), z.shape), dtype=float)
        except ArithmeticError:
            if z.size == 1:
                return np.full(1, np.nan)
            return np.concatenate([attempt(half) for half in np.array_split(z, 2)])

    def evaluate(z: Floats) -> Floats:
        if z.size <= batch:
            return attempt(z) if z.size else z
        return np.concatenate([attempt(z[i : i + batch]) for i in range(0, z.size, batch)])

    return evaluate


def _tidy(mean: float) -> float:
    """The round number within the quadrature's rounding, if any: expon must have mean 1."""
    if not 0 < mean < math.inf:
        return mean
    for near in (float(f"{mean:.9g}"), float(Fraction(mean).limit_denominator(1000))):
        if abs(near - mean) <= 1e-14 * mean:
            return near
    return mean
