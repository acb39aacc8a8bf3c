"""A scipy.stats law as a service law."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from psfast.arguments import Floats, Numbers
from psfast.errors import LawError, NotSupportedError
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.laws.density.part import Part, slowest_part
from psfast.laws.extrapolation import Extrapolation
from psfast.laws.from_scipy.components import LOC_ROUNDING, Component, read_components
from psfast.laws.from_scipy.names import Recipe, recipe_of, spell, value_of
from psfast.laws.from_scipy.quiet import quietly
from psfast.laws.profile import Profile
from psfast.laws.spelling import LONGEST_LABEL, Record, abridged, digest, digest_text
from psfast.pickles import by_name

# The tables are imported where they are used, since they are a fifth of psfast's time to import.
if TYPE_CHECKING:
    from psfast.laws.density.table import DensityTable

# The relative error of the profile's quadrature.
_TOLERANCE = 1e-11
# A slow density is given up after this CPU time, which is looked at after each batch of sizes.
_MAX_SECONDS = 10.0
_BATCH = 512
# A mass further than this from 1 suggests a peak that the probes missed.
_SUSPECT_MASS = 1e-10
# One further than this is refused.
_WRONG_MASS = 1e-3
# The quantiles at which such a peak is looked for.
_HINT_LEVELS = np.concatenate([[1e-9, 1e-6, 1e-3], np.linspace(0.02, 0.98, 17), [0.999, 1 - 1e-6]])


class ScipyLaw(Law):
    """Its mean is that of its tables, so the two cannot disagree."""

    _rtol = 1e-6
    _source: Any
    _parts: tuple[Part, ...]
    # Taken when the law is read, since its owner may change the source or its arrays later.
    _recipe: Recipe
    _value: Hashable

    def __init__(self, source: Any) -> None:
        components, recipe, value = read_components(source), recipe_of(source), value_of(source)
        self._set(_source=source, _recipe=recipe, _value=value, _shares_store=value is not None)
        parts = self._kept("parts", lambda: _tabulate_all(components, source))
        mean = _tidy(math.fsum(part.weight * part.mean for part in parts))
        if not 0 < mean < math.inf:
            raise LawError(f"must have a mean that is positive and finite, got {mean}")
        self._set(
            _parts=parts,
            _mean=Numbers.read("mean", mean),
            _mean_error=2.0**-50 + max(part.error for part in parts),
            _is_heavy=any(part.table.tail_rate == 0 for part in parts),
            _tail_index=min(part.table.tail_index for part in parts),
        )

    @property
    def _support(self) -> tuple[float, float]:
        tops = (p.bottom + p.scale * (p.table.top - p.table.bottom) for p in self._parts)
        return min(part.bottom for part in self._parts), max(tops)

    @property
    def _extrapolation(self) -> Extrapolation:
        return slowest_part(self._parts).table.extrapolation

    @property
    def _as_given(self) -> Any:
        return self._source

    @property
    def _identity(self) -> Hashable:
        return ScipyLaw, self._value or (id(self._source), self._table_digest)

    def _build_profile(self) -> Profile:
        from psfast.laws.density.profile import TabulatedProfile

        return TabulatedProfile(self._parts, self.mean, _TOLERANCE)

    def _spell(self, most: int) -> str:
        return self._recipe.summary(most)

    @property
    def _label(self) -> str:
        return abridged(self._recipe.form)

    @property
    def _record(self) -> Record:
        form = self._recipe.form
        if self._value is None:
            return {"law": abridged(form), "sha256": self._table_digest}
        if len(form) > LONGEST_LABEL:
            return {"law": abridged(form), "sha256": digest_text(form)}
        return {"law": form}

    @cached_property
    def _table_digest(self) -> str:
        """Of the density as the solvers see it, for a law that its spelling does not identify."""
        arrays: list[Any] = []
        for part in self._parts:
            arrays.append([part.weight, part.bottom, part.scale, part.table.bottom, part.table.top])
            for interpolant in (integrals.interpolant for integrals in part.table.integrals):
                arrays += [interpolant.segment, interpolant.edges, interpolant.coefficients]
        return digest(*arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        """Many new-style laws hold local classes or lambdas, so they travel as recipes."""
        return by_name("_restore", self._recipe)


def _restore(source: Any) -> ScipyLaw:
    """From a pickle. Those of 0.1.0 may hold SciPy's own object."""
    return ScipyLaw(source.build() if isinstance(source, Recipe) else source)


def _tabulate_all(components: list[Component], source: Any) -> tuple[Part, ...]:
    from scipy.integrate import IntegrationWarning

    from psfast.laws.density.table import DensityError

    with quietly(RuntimeWarning, IntegrationWarning):
        try:
            return tuple(_tabulate(part, source) for part in components)
        except DensityError as error:
            raise LawError(
                "must have a density that integrates to 1 and a finite mean, got "
                f"{spell(source)}, {error}"
            ) from None


def _tabulate(component: Component, source: Any) -> Part:
    from psfast.laws.density.table import DensityError, tabulate_steps

    if component.steps is not None:
        table = tabulate_steps(*component.steps)
    else:
        table = _tabulate_density(component, _guarded(component.log_density, source))
    if not abs(table.mass - 1) <= _WRONG_MASS:
        raise DensityError(f"whose density integrates to {table.mass:.6g}")
    bottom = component.loc + component.scale * table.bottom
    bottom = 0.0 if bottom <= LOC_ROUNDING * abs(component.loc) else bottom
    return Part(component.weight, bottom, component.scale, table)


def _tabulate_density(
    component: Component, log_density: Callable[[Floats], Floats]
) -> DensityTable:
    """Quantiles are often slow, so they are asked for only when mass is missing."""
    from psfast.laws.density.table import DensityError, tabulate_density

    ends = component.bottom, component.top
    try:
        table = tabulate_density(log_density, *ends)
        if abs(table.mass - 1) <= max(_SUSPECT_MASS, table.error):
            return table
    except DensityError:
        table = None
    try:
        hints = np.asarray(component.quantiles(_HINT_LEVELS), dtype=float)
    except (ArithmeticError, RuntimeError, TypeError, ValueError):
        hints = np.empty(0)
    hinted = tabulate_density(log_density, *ends, hints=hints[np.isfinite(hints)])
    return table if table and abs(table.mass - 1) < abs(hinted.mass - 1) else hinted


def _guarded(log_density: Callable[[Floats], Floats], source: Any) -> Callable[[Floats], Floats]:
    """A function that gives NaN where the density overflows, and gives up if it is too slow."""
    deadline = time.thread_time() + _MAX_SECONDS

    def attempt(z: Floats) -> Floats:
        if time.thread_time() > deadline:
            raise NotSupportedError(
                f"the density of {spell(source)} takes over {_MAX_SECONDS:g} s to tabulate; use "
                "Empirical on a sample of it, or a PhaseType fit"
            )
        try:
            return np.array(np.broadcast_to(log_density(z), z.shape), dtype=float)
        except (ArithmeticError, TypeError, ValueError):
            return np.array([one_by_one(size) for size in z])

    def one_by_one(size: Any) -> float:
        """For a formula that is written for scalars, or that raises far out in the tail."""
        try:
            return float(log_density(size))
        except ArithmeticError:
            return math.nan

    def evaluate(z: Floats) -> Floats:
        if z.size <= _BATCH:
            return attempt(z) if z.size else z
        return np.concatenate([attempt(z[i : i + _BATCH]) for i in range(0, z.size, _BATCH)])

    return evaluate


def _tidy(mean: float) -> float:
    """The round number within the quadrature's rounding, if any: expon must have mean 1."""
    if not 0 < mean < math.inf:
        return mean
    for near in (float(f"{mean:.9g}"), float(Fraction(mean).limit_denominator(1000))):
        if abs(near - mean) <= 1e-14 * mean:
            return near
    return mean
