"""Walks over points broadcast with a family, in chunks of a fixed size and in threads."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.kept import cached_property
from psfast.model.family import Family

_CHUNK = 2**14
# Several spans for each thread even out the work.
_SPANS_A_THREAD = 8

Index = tuple[int, ...]
# A point that may miss its tolerance: its place in a chunk, and its relative error.
Miss = tuple[int, float]
# Given the index of such a point, its argument and its relative error, it returns a value and
# its absolute error to store instead, or None.
MissHandler = Callable[[Index, Any, float], Any]


class Request(NamedTuple):
    """One measure at `points`. Values and absolute `errors` are written in the broadcast shape."""

    measure: str
    points: NDArray[Any]
    values: NDArray[Any]
    errors: Floats | None
    method: str
    tolerance: float
    workers: int = 1


class ModelGrid(NamedTuple):
    """An array of models. `parameters` describe them to a runner, and broadcast to `shape`."""

    parameters: list[NDArray[Any]]
    load_shape: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, family: Family, parameters: list[NDArray[Any]]) -> ModelGrid:
        return cls(parameters, family.traffic.load.shape, family.shape)

    @classmethod
    def column(cls, parameters: list[NDArray[Any]], loads: int) -> ModelGrid:
        return cls(parameters, (loads, 1), (loads, 1))


class Columns(NamedTuple):
    """A chunk of the walk, as flat arrays of one length. A fixed parameter has length 1.

    A table has the `points` only once, and the parameters once for each of its rows.
    """

    parameters: list[NDArray[Any]]
    points: NDArray[Any]
    values: NDArray[Any]
    errors: Floats | None


class Runner(ABC):
    """One thread's part in one call."""

    # Of the chunks that need no buffer. It bounds the runner's own temporary arrays.
    longest_chunk = 2 * _CHUNK
    takes_tables = False

    @abstractmethod
    def fill(self, chunk: Columns) -> Iterator[Miss]:
        """Writes the values and errors. A miss is yielded once its value has been written."""

    @abstractmethod
    def finish(self) -> int:
        """Returns how many values underflowed."""


class _Cancelled(Exception):
    """Another thread has failed, or the caller was interrupted."""


class Walk:
    """The points of one model are visited in a row, and so are the models of one load."""

    def __init__(self, grid: ModelGrid, request: Request, on_miss: MissHandler) -> None:
        self._grid, self._parameters = grid, grid.parameters
        self._request, self._on_miss, self._is_cancelled = request, on_miss, False

    @cached_property
    def _axes(self) -> list[int]:
        """Those of the result, from the slowest to the fastest."""
        grid, count = self._grid, self._request.values.ndim
        loads, models = (
            (1,) * (count - len(shape)) + shape for shape in (grid.load_shape, grid.shape)
        )
        return sorted(range(count), key=lambda axis: (loads[axis] == 1, models[axis] == 1))

    @property
    def per_model(self) -> int:
        return self._request.values.size // math.prod(self._grid.shape)

    def pause(self) -> None:
        """A runner calls this now and then, so that its thread can be stopped."""
        if self._is_cancelled:
            raise _Cancelled

    def run(self, new_runner: Callable[[], Runner], grain: int | None = None) -> int:
        """Returns how many values underflowed.

        Threads take points in multiples of `grain`; by default in whole loads, or whole models.
        """
        total, workers = self._request.values.size, self._request.workers
        if not total:
            return 0
        if workers > 1:
            grain = grain or self._natural_grain()
            if (workers := min(workers, total // grain)) > 1:
                step = grain * max(1, total // grain // (_SPANS_A_THREAD * workers))
                spans = [(start, min(start + step, total)) for start in range(0, total, step)]
                return self._in_threads(new_runner, iter(spans), workers)
        return self._work(new_runner(), iter([(0, total)]))

    def _natural_grain(self) -> int:
        request, loads = self._request, math.prod(self._grid.load_shape)
        if loads >= 2 * request.workers:
            return request.values.size // loads
        if math.prod(self._grid.shape) >= request.workers:
            return self.per_model
        # Each thread then makes its own plan of the same model, which only many points repay.
        return min(self.per_model, 2 * _CHUNK)

    def _in_threads(
        self, new_runner: Callable[[], Runner], spans: Iterator[tuple[int, int]], workers: int
    ) -> int:
        from concurrent.futures import ThreadPoolExecutor

        def work() -> int:
            try:
                return self._work(new_runner(), spans)
            except _Cancelled:
                return 0
            except BaseException:
                self._is_cancelled = True
                raise

        with ThreadPoolExecutor(workers) as pool:
            try:
                futures = [pool.submit(work) for _ in range(workers)]
                return sum(future.result() for future in futures)
            finally:
                self._is_cancelled = True

    def _work(self, runner: Runner, spans: Iterator[tuple[int, int]]) -> int:
        for span in spans:
            table = self._table(span) if runner.takes_tables else None
            chunks = [(span[0], table)] if table else self._chunks(span, runner.longest_chunk)
            for offset, chunk in chunks:
                self.pause()
                for place, error in runner.fill(chunk):
                    self.pause()
                    index = self._index(offset + place)
                    argument = chunk.points[place % len(chunk.points)].item()
                    if (mended := self._on_miss(index, argument, error)) is not None:
                        chunk.values[place] = mended[0]
                        if chunk.errors is not None:
                            chunk.errors[place] = mended[1]
        return runner.finish()

    def _table(self, span: tuple[int, int]) -> Columns | None:
        """Whole rows of a column of models by a row of points, which need no buffers."""
        _, points, values, errors = self._request[:4]
        width = points.size
        if not (
            values.shape[1:] == points.shape[-1:] == (width,)
            and self._grid.shape == (len(values), 1)
            and span[0] % width == span[1] % width == 0
            and points.dtype == values.dtype
            and points.flags.aligned
            and values.flags.c_contiguous
            and (errors is None or errors.flags.c_contiguous)
        ):
            return None
        rows = slice(span[0] // width, span[1] // width)
        return Columns(
            [part[rows, 0] if part.size > 1 else part.reshape(1) for part in self._parameters],
            points.reshape(-1),
            values[rows].reshape(-1),
            None if errors is None else errors[rows].reshape(-1),
        )

    def _chunks(self, span: tuple[int, int], longest: int) -> Iterator[tuple[int, Columns]]:
        """Each with the position of its first point."""
        _, points, values, errors = self._request[:4]
        parameters = [parameter.reshape(-1)[:1] for parameter in self._parameters]
        outputs = [values] if errors is None else [values, errors]
        if (
            not self._grid.shape
            and points.dtype == values.dtype
            and points.flags.c_contiguous
            and points.flags.aligned
        ):
            # One model on a plain array needs no buffers.
            flat = [array.reshape(-1) for array in (points, *outputs)]
            for start in range(*span, longest):
                views = [array[start : min(start + longest, span[1])] for array in flat]
                yield (
                    start,
                    Columns(parameters, views[0], views[1], views[2] if views[2:] else None),
                )
            return

        varying = [k for k, parameter in enumerate(self._parameters) if parameter.size > 1]
        inputs = [*(self._parameters[k] for k in varying), points]
        operands = [a.reshape((1,) * (values.ndim - a.ndim) + a.shape) for a in inputs] + outputs
        flags: Any = [["readonly", "aligned"]] * len(inputs) + [["writeonly"]] * len(outputs)
        with np.nditer(
            [operand.transpose(self._axes) for operand in operands],
            flags=["external_loop", "buffered", "ranged", "delay_bufalloc"],
            op_flags=flags,
            op_dtypes=[array.dtype for array in (*inputs[:-1], values, *outputs)],
            order="C",
            casting="same_kind",
            buffersize=_CHUNK,
        ) as iterator:
            iterator.iterrange = span  # type: ignore[misc]
            iterator.reset()
            for columns in iterator:
                for k, column in zip(varying, columns, strict=False):
                    parameters[k] = column
                rest = columns[len(varying) :]
                chunk = Columns(parameters, rest[0], rest[1], rest[2] if rest[2:] else None)
                yield iterator.iterindex, chunk

    def _index(self, position: int) -> Index:
        """The index in the result of the point visited at this position."""
        shape = self._request.values.shape
        visited = np.unravel_index(position, [shape[axis] for axis in self._axes])
        return tuple(int(visited[self._axes.index(axis)]) for axis in range(len(self._axes)))
