"""Cuts a sweep into chunks of consecutive rows, by their cost."""

from __future__ import annotations

import math
from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

from psfast.arguments import read_integer
from psfast.model.family import Family
from psfast.sweeps.block import Block
from psfast.sweeps.question import Question
from psfast.sweeps.spec import SweepSpec

# In points: of a chunk that psfast chooses, and of one that a user asks for.
LARGEST_CHUNK, _LARGEST_ASKED = 2**20, 2**24
# Their files are numbered with seven digits.
_MOST_CHUNKS = 10**7
# The work that a chunk aims at, in seconds, and at least in set-ups of a model that is cut.
_SECONDS, _SET_UPS = 1.0, 8


class Chunk(NamedTuple):
    service: int
    start: int
    block: Block


class Chunking:
    """`limits` has the most points in a chunk, for each queue. `service` numbers those queues."""

    def __init__(self, block: Block, limits: list[int]) -> None:
        self._block, self.limits = block, limits
        self._cuts = [_cut(block.shape, limit) for limit in limits]
        self._firsts = [0, *accumulate(count for _, _, count in self._cuts)]
        if len(self) > _MOST_CHUNKS:
            raise ValueError(
                f"the sweep must make at most {_MOST_CHUNKS} chunks, got {len(self)}; use fewer "
                "points or a larger chunk"
            )

    @classmethod
    def of(cls, spec: SweepSpec, chunk: int | None) -> Chunking:
        block = spec.block
        if chunk is not None:
            return cls(
                block, [read_integer("chunk", chunk, 1, _LARGEST_ASKED)] * len(spec.families)
            )
        limits = [
            _limit(spec.question, f, block.shape[2]) if isinstance(f, Family) else LARGEST_CHUNK
            for f in spec.families
        ]
        return cls(block, limits)

    def __len__(self) -> int:
        return self._firsts[-1]

    def chunk(self, number: int) -> Chunk:
        service = bisect_right(self._firsts, number) - 1
        (dimension, step, _), block = self._cuts[service], self._block
        shape, start = block.shape, service * len(block)
        outer, piece = divmod(number - self._firsts[service], -(-shape[dimension] // step))
        first, width = piece * step, step
        for axis in range(dimension, -1, -1):
            block = block.narrowed(axis, slice(first, first + width))
            start += first * math.prod(shape[axis + 1 :])
            (outer, first), width = divmod(outer, shape[axis - 1]), 1
        return Chunk(service, start, block)


def _cut(shape: tuple[int, ...], limit: int) -> tuple[int, int, int]:
    """The axis that is cut, the labels of it in a chunk, and the number of chunks."""
    dimension = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= limit)
    pieces = -(-shape[dimension] // (limit // math.prod(shape[dimension + 1 :])))
    step = -(-shape[dimension] // pieces)
    return dimension, step, math.prod(shape[:dimension]) * -(-shape[dimension] // step)


def _limit(question: Question, family: Family, points: int) -> int:
    """About a second of work, or several set-ups if one model has to be cut."""
    set_up, each = _costs(question, family)
    if (model := set_up + points * each) <= _SECONDS:
        return min(points * int(_SECONDS / model), LARGEST_CHUNK)
    return min(max(1, int(max(_SECONDS, _SET_UPS * set_up) / each)), LARGEST_CHUNK)


def _costs(question: Question, family: Family) -> tuple[float, float]:
    """Rough seconds for a model and for a point. Timing them would make chunks vary."""
    is_kernel = family.is_md1 or family.is_mm1
    if question.measure == "simulated":
        return 0.0, 0.5
    if question.measure == "certified":
        each = (0.005 if is_kernel else 0.1) * max(1, question.options["digits"] / 30) ** 2
        return 2 * each, each * (10 if question.column == "quantile" else 1)
    is_quantile = question.column == "quantile"
    is_named = question.options.get("method", "auto") != "auto"
    if is_kernel:
        return 1e-5, 1e-7 * (10 if is_quantile else 1) * (100 if is_named else 1)
    # Each quantile needs an inversion of its own, and jumps make an inversion slower. A given size
    # with a smooth law seldom needs one, since its tail is stepped in time.
    inversion = 1e-2 if family.law._atoms[0].any() else 2e-3 if family.size is None else 2e-4
    return 2 * inversion, inversion if is_quantile or is_named else 2e-6
