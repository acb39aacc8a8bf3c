"""Phase-type laws: the time until a Markov chain leaves its phases."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from psfast.arguments import (
    Floats,
    Numbers,
    Scalar,
    Values,
    as_array,
    nearest_double,
    read_integer,
    require,
)
from psfast.laws.base import Law
from psfast.laws.chain import MAX_PHASES, Chain, rational_matrix, reachable
from psfast.laws.parameters import WIDEST_RATIO, read_list, read_probabilities
from psfast.laws.profile import Profile

# A row typed as [-0.3, 0.1, 0.2] sums to 3e-17 in binary.
_ROW_SUM_TOLERANCE = Fraction(1, 10**14)
# What rounding its entries can add to the sum of a row, over the diagonal.
_ROUNDING = Fraction(1, 2**51)


class PhaseLaw(Law):
    """A subclass gives `_phases`, its chain."""

    _rtol = 1e-10
    _phases: Chain

    @property
    def _chain(self) -> Chain:
        return self._phases

    def _adopt(self, name: str, chain: Chain, mean: Fraction) -> None:
        self._set(_mean=Numbers.read_one_positive("the mean", mean), _phases=chain)
        for i, row in enumerate(chain.generator):
            if not 1 / WIDEST_RATIO <= nearest_double(-row[i]) * self.mean <= WIDEST_RATIO:
                raise ValueError(
                    f"{name} must give each phase a mean within 1e±100 times the whole mean, "
                    f"{self.mean}, got {nearest_double(-1 / row[i])}"
                )


class Erlang(PhaseLaw):
    """The sum of equal exponential phases, which varies less than one exponential size.

    Parameters
    ----------
    shape : int
        The number of phases, from 1 to 200.
    mean : float
        The mean of the sum.

    Examples
    --------
    >>> import psfast as ps
    >>> ps.Erlang(3, 1.5).mean
    1.5
    """

    shape: int

    def __init__(self, shape: int, mean: Scalar) -> None:
        phases = read_integer("shape", shape, 1, MAX_PHASES)
        given = Numbers.read_one_positive("mean", mean)
        rate, zero = phases / given.at(), (Fraction(0),)
        rows = ((zero * i + (-rate, rate) + zero * phases)[:phases] for i in range(phases))
        chain = Chain((Fraction(1), *zero * (phases - 1)), tuple(rows))
        self._set(_mean=given, _arguments=(phases, given), _phases=chain)
        self._set(shape=phases, _erlang_shape=phases)

    def _build_profile(self) -> Profile:
        from psfast.laws.phase_density import erlang_profile

        return erlang_profile(self.shape)


class Hyperexponential(PhaseLaw):
    """One of several exponential sizes, which varies more than a single one.

    Parameters
    ----------
    probs : array_like
        The probability of each phase. They sum to 1.
    means : array_like
        The mean of each phase. The bounds of `PhaseType` apply.

    Examples
    --------
    >>> import psfast as ps
    >>> ps.Hyperexponential([0.75, 0.25], [1, 5]).mean
    2.0
    """

    _probs: Numbers
    _means: Numbers

    def __init__(self, probs: Values, means: Values) -> None:
        given, shares = read_probabilities("probs", probs, MAX_PHASES)
        sizes = Numbers.read_positive("means", _shaped("means", means, given.shape))
        used = [(share, sizes.at((i,))) for i, share in enumerate(shares) if share]
        zero = (Fraction(0),)
        rows = (
            zero * i + (-1 / size,) + zero * (len(used) - 1 - i) for i, (_, size) in enumerate(used)
        )
        chain = Chain(tuple(share for share, _ in used), tuple(rows))
        self._adopt("means", chain, sum((share * size for share, size in used), Fraction(0)))
        self._set(_arguments=(given, sizes), _probs=given, _means=sizes)

    @property
    def probs(self) -> Floats:
        """The probability of each phase."""
        return self._probs.doubles.view()

    @property
    def means(self) -> Floats:
        """The mean of each phase."""
        return self._means.doubles.view()

    def _build_profile(self) -> Profile:
        from psfast.laws.phase_density import parallel_profile

        return parallel_profile(self._chain, self._mean.at())


class PhaseType(PhaseLaw):
    """The time until a Markov chain leaves its phases.

    Parameters
    ----------
    initial : array_like
        The probability of starting in each phase. They must sum to 1 within 1e-9, and are then
        divided by their exact sum.
    generator : array_like
        Entry (i, j) is the rate of moving from phase i to j. The diagonal is negative, and minus
        the sum of row i is the rate of leaving from there. Every phase must lead to an exit.

    Notes
    -----
    There are at most 200 phases, whose means lie within 1e±100 of the law's. Entries may be exact,
    such as "1/3".

    Examples
    --------
    >>> import psfast as ps
    >>> ps.PhaseType([1, 0], [[-2, 1], [0, -1]]).mean
    1.0
    """

    _initial: Numbers
    _generator: Numbers

    def __init__(self, initial: Values, generator: Values) -> None:
        given, shares = read_probabilities("initial", initial, MAX_PHASES)
        rates = Numbers.read("generator", _shaped("generator", generator, given.shape * 2))
        rows = _read_rows(rates)
        moves = rates.doubles > 0
        # A row typed as [-1, 0.7, 0.3] sums to -6e-17 in binary, but is not meant to lead out.
        rounding = _ROUNDING if rates.fractions is None else 0
        exits = [sum(filter(None, row)) < rounding * row[i] for i, row in enumerate(rows)]
        leaves = reachable(np.array(exits), moves.T)
        if not leaves.all():
            raise ValueError(
                "generator must be a sub-generator, whose every phase leads to a row with a "
                f"negative sum; phase {np.argmin(leaves)} never ends"
            )
        used = np.flatnonzero(reachable(given.doubles > 0, moves)).tolist()
        chain = Chain(
            tuple(shares[i] for i in used), tuple(tuple(rows[i][j] for j in used) for i in used)
        )
        self._adopt("generator", chain, _exact_mean(chain))
        self._set(_arguments=(given, rates), _initial=given, _generator=rates)

    @property
    def initial(self) -> Floats:
        """The probability of starting in each phase."""
        return self._initial.doubles.view()

    @property
    def generator(self) -> Floats:
        """The rates between phases."""
        return self._generator.doubles.view()

    def _build_profile(self) -> Profile:
        from psfast.laws.phase_density import chain_profile

        return chain_profile(self._chain, self._mean.at())


def _shaped(name: str, values: Values, shape: tuple[int, ...]) -> Values:
    array = read_list(name, values, MAX_PHASES) if len(shape) == 1 else as_array(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, one entry a phase, got {array.shape}")
    return array


def _read_rows(rates: Numbers) -> list[list[Fraction]]:
    """A row whose sum is positive by rounding alone gets the diagonal that makes it 0."""
    diagonal = np.eye(rates.shape[0], dtype=bool)
    signed = np.where(diagonal, rates.doubles < 0, rates.doubles >= 0)
    allowed = "a sub-generator: finite, negative on the diagonal and not negative off it"
    require("generator", rates.doubles, signed & np.isfinite(rates.doubles), allowed)
    exact = rates.doubles if rates.fractions is None else rates.fractions
    rows = [[Fraction(rate) for rate in row] for row in exact.tolist()]
    for i, row in enumerate(rows):
        excess = sum(filter(None, row), Fraction(0))
        if excess > -_ROW_SUM_TOLERANCE * row[i]:
            raise ValueError(
                "generator must be a sub-generator, whose rows sum to 0 or less; row "
                f"{i} sums to {nearest_double(excess)}"
            )
        row[i] -= max(excess, Fraction(0))
    return rows


def _exact_mean(chain: Chain) -> Fraction:
    column = rational_matrix([[Fraction(-1)]] * len(chain.initial))
    mean = (rational_matrix([chain.initial]) * rational_matrix(chain.generator).solve(column))[0, 0]
    return Fraction(int(mean.p), int(mean.q))
