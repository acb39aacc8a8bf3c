"""The Markov chain behind a phase-type law, in exact arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from flint import fmpq_mat

# Exact and ball arithmetic on the generator cost the cube of this.
MAX_PHASES = 200


class Chain(NamedTuple):
    """A chain, exactly, in which every phase can be reached and can lead to the exit."""

    initial: tuple[Fraction, ...]
    generator: tuple[tuple[Fraction, ...], ...]

    @property
    def exits(self) -> tuple[Fraction, ...]:
        return tuple(-sum(filter(None, row), Fraction(0)) for row in self.generator)

    @property
    def is_parallel(self) -> bool:
        """Whether it never moves from one phase to another."""
        return all(sum(map(bool, row)) == 1 for row in self.generator)


def reachable(start: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The phases that `moves` can reach from `start`."""
    reached = start
    while ((grown := reached | moves[reached].any(axis=0)) != reached).any():
        reached = grown
    return reached


def rational_matrix(rows: Sequence[Sequence[Fraction]]) -> fmpq_mat:
    from flint import fmpq, fmpq_mat

    return fmpq_mat([[fmpq(r.numerator, r.denominator) for r in row] for row in rows])
