"""Arrivals that are not a renewal process: bursts, and a closed group of users."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from psfast.arguments import Floats, Numbers, Scalar, Values, read_integer, require
from psfast.kept import cached_property
from psfast.laws.chain import MAX_PHASES, Chain, reachable
from psfast.laws.parameters import SUM_TOLERANCE
from psfast.model.sharing import MOST_JOBS
from psfast.pickles import by_name


@dataclass(frozen=True, eq=False)
class Phases:
    """The rates at which a phase changes without an arrival (`quiet`), and with one."""

    quiet: Floats
    arriving: Floats

    @classmethod
    def of_gaps(cls, chain: Chain) -> Phases:
        quiet = np.array(chain.generator, float).clip(0)
        return cls(quiet, np.outer(np.array(chain.exits, float), np.array(chain.initial, float)))

    def steady(self) -> Floats:
        """The steady law of the phase, by the elimination of Grassmann, Taksar and Heyman."""
        rates = self.quiet.astype(np.longdouble) + self.arriving
        for k in range(len(rates) - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        weights = np.ones(len(rates), np.longdouble)
        for k in range(1, len(rates)):
            weights[k] = weights[:k] @ rates[:k, k]
        return np.asarray(weights / weights.sum(), float)

    @cached_property
    def rate(self) -> float:
        return math.fsum(self.steady() * self.arriving.sum(axis=1))

    def at_rate(self, rate: float) -> Phases:
        """The same process, run faster or slower."""
        factor = rate / self.rate
        return Phases(self.quiet * factor, self.arriving * factor)

    def generator(self, mark: Floats | float = 1.0) -> Floats:
        """D0 + mark D1, with a leading axis for an array of marks."""
        leaving = np.diag((self.quiet + self.arriving).sum(axis=1))
        return np.asarray(self.quiet - leaving + np.multiply.outer(mark, self.arriving))


@dataclass(frozen=True, init=False, repr=False)
class MAP:
    """A Markovian arrival process: a phase that moves at random, and some moves bring a job.

    Parameters
    ----------
    D0 : array_like
        `D0[i][j]` is the rate of going from phase i to j without an arrival. Its diagonal makes
        each row of D0 + D1 sum to 0.
    D1 : array_like
        `D1[i][j]` is the rate of arrivals in phase i that leave the phase at j.

    Notes
    -----
    There may be up to 200 phases, which must all lead to each other.

    Examples
    --------
    >>> from psfast import MAP
    >>> MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]).rate
    1.0
    """

    _arguments: tuple[Numbers, Numbers]

    def __init__(self, D0: Values, D1: Values) -> None:
        quiet = _read_square("D0", D0)
        arriving = _read_square("D1", D1, quiet.shape[0])
        _require_rates("D1", arriving.doubles)
        phases = _read_phases("D0", "D0 + D1", quiet.doubles, arriving.doubles)
        self._adopt("D1", (quiet, arriving), phases)

    def _adopt(self, name: str, arguments: tuple[Numbers, Numbers], phases: Phases) -> None:
        if not phases.arriving.any():
            raise ValueError(f"{name} must have a positive entry, or no job ever arrives")
        vars(self).update(_arguments=arguments, _phases=phases)

    @property
    def phases(self) -> int:
        """The number of phases."""
        return self._arguments[0].shape[0]

    @property
    def D0(self) -> Floats:
        """The rates of moves without an arrival."""
        return self._process.generator(0.0)

    @property
    def D1(self) -> Floats:
        """The rates of moves with an arrival."""
        return self._process.arriving.copy()

    @property
    def rate(self) -> float:
        """Jobs per unit of time, in the long run."""
        return self._process.rate

    @property
    def _first_rate(self) -> Fraction:
        """Of arrivals that start and end in phase 0, as given. With one phase, that is all."""
        return self._arguments[1].at((0, 0))

    @property
    def _process(self) -> Phases:
        phases: Phases = vars(self)["_phases"]
        return phases

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return by_name("MAP", *self._arguments)


class MMPP(MAP):
    """A Markov-modulated Poisson process: Poisson arrivals at a rate that depends on a phase.

    Parameters
    ----------
    rates : array_like
        The arrival rate in each phase.
    generator : array_like
        `generator[i][j]` is the rate of going from phase i to j. Each row sums to 0.

    Examples
    --------
    >>> from psfast import MMPP
    >>> MMPP([2, 0], [[-0.75, 0.75], [0.25, -0.25]]).rate
    0.5
    """

    def __init__(self, rates: Values, generator: Values) -> None:
        moves, each = _read_square("generator", generator), Numbers.read("rates", rates)
        if each.shape != moves.shape[:1]:
            raise ValueError(
                f"rates must have shape {moves.shape[:1]}, one entry a phase, got {each.shape}"
            )
        _require_rates("rates", each.doubles)
        quiet = _read_phases("generator", "generator", moves.doubles, np.zeros(moves.shape)).quiet
        self._adopt("rates", (each, moves), Phases(quiet, np.diag(each.doubles)))

    @property
    def _first_rate(self) -> Fraction:
        return self._arguments[0].at((0,))

    def __reduce__(self) -> tuple[Any, ...]:
        return by_name("MMPP", *self._arguments)


@dataclass(frozen=True, init=False, repr=False)
class Users:
    """A closed group of users. Each thinks, sends one job, waits for it, and thinks again.

    Parameters
    ----------
    count : int
        The number of users.
    think : float
        The mean of the exponential time from the end of a user's job to their next one.

    Examples
    --------
    >>> from psfast import Exponential, Queue, Users
    >>> float(Queue(Exponential(1), arrivals=Users(2, 1)).sojourn().mean().round(9))
    1.5
    """

    count: int
    _think: Numbers

    def __init__(self, count: int, think: Scalar) -> None:
        users = read_integer("count", count, 1, MOST_JOBS)
        vars(self).update(count=users, _think=Numbers.read_one_positive("think", think))

    @property
    def think(self) -> float:
        """The mean time that a user thinks."""
        return float(self._think.doubles)

    def __repr__(self) -> str:
        return f"Users({self.count}, {self._think!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return by_name("Users", self.count, self._think)


def _read_square(name: str, values: Values, size: int | None = None) -> Numbers:
    matrix = Numbers.read(name, values)
    shape = matrix.shape
    if len(shape) != 2 or not 1 <= shape[0] == shape[1] == (size or shape[0]) <= MAX_PHASES:
        rows = size or f"1 to {MAX_PHASES}"
        raise ValueError(f"{name} must be a square matrix of {rows} rows, got shape {shape}")
    return matrix


def _require_rates(name: str, rates: Floats) -> None:
    require(name, rates, (rates >= 0) & (rates < 1e300), "finite and not negative")


def _read_phases(name: str, whole: str, moves: Floats, arriving: Floats) -> Phases:
    """The diagonal of `moves` is checked, and then left out: the other rates hold its digits."""
    quiet = np.where(np.eye(len(moves), dtype=bool), 0, moves)
    _require_rates(f"{name}, off its diagonal,", quiet)
    leaving = (quiet + arriving).sum(axis=1)
    sums = leaving + np.diag(moves)
    if len(wrong := np.flatnonzero(~(np.abs(sums) <= SUM_TOLERANCE * leaving))):
        raise ValueError(
            f"each row of {whole} must sum to 0; row {wrong[0]} sums to {sums[wrong[0]]:.6g}"
        )
    links, first = quiet + arriving > 0, np.arange(len(moves)) == 0
    if not (joined := reachable(first, links) & reachable(first, links.T)).all():
        raise ValueError(
            f"{whole} must lead from every phase to every other, but phases 0 and "
            f"{np.argmin(joined)} do not lead to each other"
        )
    return Phases(quiet, arriving)
