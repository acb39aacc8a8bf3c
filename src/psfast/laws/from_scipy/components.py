"""Reads the density and the support of a scipy.stats law, of either style."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.errors import LawError, NotSupportedError
from psfast.laws.from_scipy.names import ancestry, frozen_parameters, is_histogram, spell

# Of loc + scale z, over loc: a support that starts this near 0 starts at 0.
LOC_ROUNDING = 4e-16


class Component(NamedTuple):
    """With probability `weight`, a size is loc + scale Z.

    The functions are those of Z, since adding loc would round away a pole at the bottom.
    """

    weight: float
    loc: float
    scale: float
    bottom: float
    top: float
    log_density: Callable[[Floats], Floats]
    quantiles: Callable[[Floats], Floats]
    # The edges and heights, if Z has a histogram's density.
    steps: tuple[Floats, Floats] | None = None


def is_scipy_law(service: object) -> bool:
    """Whoever holds such a law has imported SciPy, so there is no need to."""
    kinds = {"rv_generic", "rv_frozen", "_ProbabilityDistribution"}
    return "scipy.stats" in sys.modules and not kinds.isdisjoint(ancestry(service))


def read_components(law: Any) -> list[Component]:
    kinds = ancestry(law.dist if "rv_frozen" in ancestry(law) else law)
    if "rv_discrete" in kinds or "DiscreteDistribution" in kinds:
        raise NotSupportedError(
            f"the discrete law {spell(law)} is not covered; list its sizes and their "
            "probabilities in Empirical(values, weights)"
        )
    if "rv_continuous" in kinds:
        components = [_read_classic(law)]
    elif "Mixture" in kinds:
        pairs = zip(law.components, law.weights.tolist(), strict=True)
        components = [_read_variable(law, part, weight) for part, weight in pairs if weight]
    else:
        components = [_read_variable(law, law, 1.0)]
    for part in components:
        lowest = part.loc + part.scale * part.bottom
        # truncnorm(-m / s, inf, loc=m, scale=s) starts at 0 only up to rounding.
        if not lowest >= -LOC_ROUNDING * abs(part.loc):
            raise LawError(
                f"must have its support in [0, inf), got {spell(law)}, whose support "
                f"starts at {lowest}"
            )
    return components


def _read_classic(law: Any) -> Component:
    family = getattr(law, "dist", law)
    if family is law and family.numargs:
        raise LawError(
            f"must be a law with its shape parameters ({family.shapes}) given, got the "
            f"family {family.name}; call it with them"
        )
    given = [np.asarray(value) for value in frozen_parameters(law)]
    if any(value.shape or value.dtype.kind not in "biuf" for value in given):
        raise _not_single(law)
    *shapes, loc, scale = (np.array([float(value)]) for value in given)
    with np.errstate(all="ignore"):
        valid = np.all(family._argcheck(*shapes)) and not np.isnan(shapes).any()
        if not (valid and 0 < scale[0] < math.inf and np.isfinite(loc[0])):
            raise _invalid(law)
        bottom, top = (float(np.ravel(end)[0]) for end in family._get_support(*shapes))
    overridden = any("pdf" in vars(kind) or "logpdf" in vars(kind) for kind in _own_classes(family))

    def log_density(z: Floats) -> Floats:
        if overridden:
            return np.log(family.pdf(z, *given[:-2]))  # type: ignore[no-any-return]
        # The public method would triple the cost, to check what is known already.
        values: Floats = family._logpdf(z, *(np.full(z.shape, shape[0]) for shape in shapes))
        return values

    steps = None
    if is_histogram(family):
        steps = np.array(family._hbins, dtype=float), np.array(family._hpdf[1:-1], dtype=float)
        if not ((steps[1] >= 0).all() and steps[1].any() and (np.diff(steps[0]) > 0).all()):
            raise LawError(
                "must be a histogram with rising edges and counts that are not negative "
                f"nor all 0, got {spell(law)}"
            )
        bottom = float(steps[0][np.flatnonzero(steps[1])[0]])
    return Component(
        1.0,
        float(loc[0]),
        float(scale[0]),
        bottom,
        top,
        log_density,
        lambda p: family.ppf(p, *given[:-2]),
        steps,
    )


def _own_classes(family: Any) -> tuple[type, ...]:
    return type(family).__mro__[: ancestry(family).index("rv_continuous")]


def _read_variable(law: Any, variable: Any, weight: float) -> Component:
    ends = variable.support()
    if np.ndim(ends[0]):
        raise _not_single(law)
    if np.isnan(ends).any():
        raise _invalid(law)
    loc, scale = 0.0, 1.0
    while type(variable).__name__ == "ShiftedScaledDistribution":
        loc, scale = loc + scale * float(variable.loc), scale * float(variable.scale)
        variable = variable._dist
    if not (0 < abs(scale) < math.inf and math.isfinite(loc)):
        raise _invalid(law)
    sign = math.copysign(1, scale)
    bottom, top = sorted(sign * float(end) + 0.0 for end in variable.support())
    return Component(
        weight,
        loc,
        abs(scale),
        bottom,
        top,
        lambda z: variable.logpdf(sign * z),
        lambda p: sign * variable.icdf(p),
    )


def _not_single(law: Any) -> LawError:
    return LawError(
        f"must have a single real number for each parameter, got {spell(law)}; make a "
        "queue for each law"
    )


def _invalid(law: Any) -> LawError:
    return LawError(
        "must have shape parameters in the range that scipy.stats documents, a finite "
        f"loc and a positive scale, got {spell(law)}"
    )
