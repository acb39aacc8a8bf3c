"""Which models have proofs. This file does not import python-flint, which is slow to load."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.errors import NotSupportedError
from psfast.laws.base import Law
from psfast.model.family import Family

_CHAIN_FEATURES = frozenset({"servers", "capacity"})


def has_every_proof(family: Family) -> bool:
    """Whether balls give every measure at every size, and so can mend a solver's misses."""
    return family.is_mg1 and _is_covered(family.given_law, _extreme_size(family, np.max))


def require_certifiable(family: Family) -> None:
    if family.is_birth_death and family.features <= _CHAIN_FEATURES:
        return
    if family.features:
        raise NotSupportedError(
            f"certified() is not covered with {family.spell_features()} for this job; it covers "
            "servers and capacity for any job among Exponential sizes. Use "
            "V.sf(x, return_error=True)"
        )
    # If only larger sizes lack proofs, each is refused when it is asked for.
    require_proofs(family.given_law, _extreme_size(family, np.min))


def require_proofs(law: Law, size: Fraction | None, is_state_dependent: bool = False) -> None:
    """For one model, whose other features have been refused already."""
    is_any_exponential = law._is_exponential and size is None
    if not (is_any_exponential if is_state_dependent else _is_covered(law, size)):
        raise NotSupportedError(
            "certified() covers Deterministic (for a job of that size or less), Empirical (for a "
            "job no larger than the least size), Exponential, Erlang, Hyperexponential and "
            "PhaseType sizes; otherwise, use V.sf(x, return_error=True)"
        )


def _is_covered(law: Law, size: Fraction | None) -> bool:
    if law._chain is not None:
        return True
    return size is not None and (least := law._least_atom) is not None and size <= least


def _extreme_size(family: Family, choose: Callable[[NDArray[Any]], Any]) -> Fraction | None:
    if (sizes := family.size) is None:
        return None
    if not sizes.doubles.size:
        return Fraction(0)
    exact = sizes.doubles if sizes.fractions is None else sizes.fractions
    return Fraction(choose(exact)) if exact.ndim else sizes.at()
