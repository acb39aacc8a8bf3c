"""The masses, moments and quadrature rules of a law B, scaled to mean 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.laws.extrapolation import Extrapolation
from psfast.numerics.condensing import CONDENSING_ERROR, condense

# So few atoms are used as they are, since condensing would save little.
_FEW_ATOMS = 2000


class Profile(ABC):
    """Shared between threads, so it does not change once built."""

    # The ends of the support, leaving out an atom at 0.
    bottom: float
    top: float
    # Positive sizes at which the density is not smooth, in rising order.
    breakpoints: Floats
    # E B^n is finite for n below `tail_index`, and E exp(v B) for v below `tail_rate`.
    tail_index: float
    tail_rate: float
    # An estimate of the relative error in any mass that the methods give.
    accuracy: float
    extrapolation = Extrapolation()
    # The rising positive sizes that have a mass of their own, and those masses.
    atoms: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
    # The mass at size 0.
    zeros = 0.0
    has_density = True
    # Whether the density is constant between its breakpoints.
    is_histogram = False

    @property
    def without_atoms(self) -> tuple[float, Profile]:
        """The mass of the density, and the law that it gives alone, at the same scale."""
        return 1.0, self

    @cached_property
    def condensed_atoms(self) -> tuple[Floats, Floats, float]:
        """A few thousand atoms that give the same means of smooth functions, and their error."""
        if self.atoms[0].size <= _FEW_ATOMS:
            return *self.atoms, 0.0
        return *condense(*self.atoms), CONDENSING_ERROR

    @abstractmethod
    def density_nodes(self, edges: Floats, count: int) -> tuple[Floats, Floats]:
        """As `nodes`, but without the atoms."""

    def nodes(self, edges: Floats, count: int) -> tuple[Floats, Floats]:
        """Rising sizes in (edges[0], edges[-1]], and the logs of their masses.

        They integrate against the law any function that is smooth between the edges, as well as
        a Gauss rule of `count` nodes on each interval would.
        """
        nodes, (sizes, masses) = self.density_nodes(edges, count), self.atoms
        if not sizes.size:
            return nodes
        inside = slice(*sizes.searchsorted([edges[0], edges[-1]], "right"))
        return merge_nodes([nodes, (sizes[inside], np.log(masses[inside]))])

    @abstractmethod
    def below(self, size: float) -> float:
        """P(B <= size)."""

    @abstractmethod
    def beyond(self, size: float) -> tuple[float, float]:
        """P(B > size) and E max(B - size, 0), both relatively accurate."""

    @abstractmethod
    def log_moment_beyond(self, order: int, size: float) -> float:
        """log E[B^order; B > size]."""

    def log_density(self, sizes: Floats) -> Floats:
        """Of the continuous part; at a jump, its limit from the right."""
        return np.full(len(sizes), -np.inf)

    def log_first_density(self) -> float:
        """The log of the density's limit at `bottom`, from the power at which the mass grows."""
        # The limit is finite if the mean density is the same over two tiny gaps, 16 times apart.
        gap = self.bottom * 2.0**-40 or 1e-40
        gaps = [(self.bottom + factor * gap) - self.bottom for factor in (1, 16)]
        near, far = (self.below(self.bottom + gap) / gap for gap in gaps)
        if near > 0 and abs(far / near - 1) < 1e-3:
            return math.log(near)
        return math.inf if near > far else -math.inf


def merge_nodes(rules: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Lists of rising sizes, with a weight for each size, as one such list."""
    sizes, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
    order = sizes.argsort(kind="stable")
    return sizes[order], weights[order]
