"""Seeds, and the independent streams that one seed gives."""

from __future__ import annotations

import reprlib
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.random import BitGenerator

# What numpy.random.default_rng takes.
Rng: TypeAlias = Any


def read_seed(rng: Rng) -> int:
    """A whole number stands for itself. A generator gives one, and moves on."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        if not isinstance(rng, bool):
            return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "rng must be None, a whole number that is not negative, or a numpy.random Generator, "
        f"BitGenerator or SeedSequence, got {reprlib.repr(rng)}"
    )


def stream(seed: int, index: int) -> BitGenerator:
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,)))
