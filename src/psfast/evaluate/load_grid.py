"""A call on many loads, as tables of loads by arguments: interpolated, or else direct."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.series import LoadSeries
from psfast.arguments import Floats, joint_shape
from psfast.evaluate.interpolation import (
    LEAST_DEGREE,
    LEAST_TOLERANCE,
    LOADS_PER_NODE,
    MOST_TOLERANCE,
    Indices,
    Interpolation,
    LoadAxis,
    LoadTable,
    Mask,
    Piece,
    Rules,
)
from psfast.evaluate.runners import LOGARITHMS
from psfast.evaluate.sources import KernelSource, Source
from psfast.evaluate.walk import Index, MissHandler, ModelGrid, Request
from psfast.numerics.logs import ULP

# The nodes' tolerance over the caller's. A kernel aims at that share by itself.
_PLAN_TIGHTENING = 1 / 4
# A kernel takes fewer loads in less time than it takes to set up the interpolation.
_FEWEST_KERNEL_LOADS = 256
# Of one table, which bounds the memory. Past it, a kernel's own table along x is as quick.
_MOST_COLUMNS = 4096
# Values are written in batches of about these many: some milliseconds, or a small buffer.
_SERIES_BATCH = 2**20
_DIRECT_BATCH = 2**17
# A quantile may cross atoms that are this far below the tolerance of its probability.
_ATOM_SHARE = 0.01
_CEILINGS = {"sf": 1.0, "cdf": 1.0, "logsf": 0.0}
_QUANTILES = "isf", "ppf"


def suits_interpolation(source: Source, request: Request) -> bool:
    """It needs many loads, each with the same sizes and arguments. A named method must run."""
    family, values = source.family, request.values
    loads, is_kernel = family.traffic.load, isinstance(source, KernelSource)
    fewest = _FEWEST_KERNEL_LOADS if is_kernel else LOADS_PER_NODE * (LEAST_DEGREE + 1)
    if loads.size < fewest or request.method != "auto" or request.tolerance < LEAST_TOLERANCE:
        return False
    if not (values.size and _is_plain(values) and _is_plain(request.errors)):
        return False
    if math.prod(joint_shape(source.sizes[0].shape, request.points.shape)) != (
        values.size // loads.size
    ):
        return False
    if request.measure in _QUANTILES:
        # Only the atoms at multiples of a tagged size are kept clear of. Atoms among the sizes, or
        # another rule of sharing, put them elsewhere.
        is_plain = family.size is None or family.is_mg1
        return family.is_md1 or (is_plain and not len(family.law._atoms[0]))
    return not is_kernel or values.size <= _MOST_COLUMNS * math.prod(family.shape)


class LoadGrid:
    """One call that `suits_interpolation`. An offset is a place in the flattened result."""

    def __init__(self, source: Source, request: Request, on_miss: MissHandler) -> None:
        self.source, self.request, self.on_miss = source, request, on_miss
        family, measure = source.family, request.measure
        is_kernel = isinstance(source, KernelSource)
        self.axis = LoadAxis(family.traffic.load, family.traffic.slack, family.sharing.load_limit)
        self.row_offsets = self._offsets(family.traffic.load.shape)[self.axis.order]
        tolerance = min(request.tolerance, MOST_TOLERANCE)
        self.node_tolerance = tolerance * (1 if is_kernel else _PLAN_TIGHTENING)
        self._rules = Rules(
            tolerance=tolerance,
            is_logarithm=measure in LOGARITHMS,
            ceiling=_CEILINGS.get(measure, math.inf),
            is_analytic=measure not in _QUANTILES,
            uses_slack=is_kernel,
        )

    def fill(self) -> int:
        """Returns how many values underflowed."""
        underflows = 0
        for table in self._tables():
            pieces = Interpolation(self.axis, self._rules, table).run(np.arange(len(table.points)))
            if left := list(pieces):
                underflows += sum(map(table.fill_directly, _joined(left)))
        return underflows

    def pick(self, array: NDArray[Any], offsets: Any) -> NDArray[Any]:
        """The entries of an array that broadcasts to the result, at some offsets."""
        if array.size == 1:
            return array.reshape(1)
        indices = np.unravel_index(offsets, self.request.values.shape)
        own = zip(indices[len(indices) - array.ndim :], array.shape, strict=True)
        return np.asarray(array[tuple(index if length > 1 else 0 for index, length in own)])

    def _tables(self) -> Iterator[_SizeTable]:
        sizes, points = self.source.sizes[0], self.request.points
        if sizes.size == 1:
            own, firsts = points.shape, [0]
        else:
            # The axes along which only the argument varies.
            lengths = zip(self._padded(points.shape), self._padded(sizes.shape), strict=True)
            own = tuple(length if size_length == 1 else 1 for length, size_length in lengths)
            firsts = self._offsets(sizes.shape).tolist()
        count = math.prod(own)
        for first in firsts:
            for start in range(0, count, _MOST_COLUMNS):
                stop = min(start + _MOST_COLUMNS, count)
                offsets = self._offsets(own, first, range(start, stop))
                found = points.flat[start:stop] if sizes.size == 1 else self.pick(points, offsets)
                yield _SizeTable(self, offsets, found)

    def _padded(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The result has every axis that is longer than 1."""
        count = self.request.values.ndim
        return ((1,) * count + shape)[-count:]

    def _offsets(
        self, shape: tuple[int, ...], first: int = 0, places: range | None = None
    ) -> Indices:
        """Of some places in a flattened array of this shape, or of all, counted from `first`."""
        shape, whole, count = self._padded(shape), self.request.values.shape, math.prod(shape)
        start, stop = (0, count) if places is None else (places.start, places.stop)
        if count in shape:
            # At most one axis is longer than 1, so they are evenly spaced.
            step = math.prod(whole[shape.index(count) + 1 :])
            return np.arange(first + start * step, first + stop * step, step)
        indices = np.unravel_index(np.arange(start, stop), shape)
        return np.asarray(first + np.ravel_multi_index(indices, whole))


class _SizeTable(LoadTable):
    """The part of a call with one tagged size, and the arguments `points` at `offsets`."""

    def __init__(self, grid: LoadGrid, offsets: Indices, points: NDArray[Any]) -> None:
        self._grid, self._offsets, self.points = grid, offsets, points
        self._source, self._request = grid.source, grid.request
        self._size = [
            (part if part.size == 1 else grid.pick(part, offsets[:1])).item()
            for part in grid.source.sizes
        ]

    def at_nodes(self, load: Floats, slack: Floats, columns: Indices) -> tuple[Floats, Floats]:
        shape, whole = (len(load), len(columns)), self._request
        values, errors, tolerance = np.empty(shape), np.empty(shape), self._grid.node_tolerance
        points = self.points[columns]
        request = Request(
            whole.measure, points, values, errors, whole.method, tolerance, whole.workers
        )
        self._source.fill_nodes(load, slack, self._size, request)
        if request.measure in _QUANTILES and self._size[0]:
            with np.errstate(all="ignore"):
                errors[self._meet_atoms(load, values, request.points)] = np.inf
        return values, errors

    def _meet_atoms(self, load: Floats, quantiles: Floats, p: Floats) -> Mask:
        """A quantile dwells on each atom, and such steps can hide between the nodes.

        Atoms are at multiples of the size, and need that no job arrives by then. M/D/1 has
        only the first. A column that stays on one atom is constant, and comes out exactly.
        """
        family, multiples = self._source.family, quantiles / self._size[0]
        first, last = multiples.min(0), multiples.max(0)
        is_on_multiple = np.abs(multiples - np.rint(multiples)) < 8 * ULP * multiples
        meets = is_on_multiple & (first < last)
        if not family.is_md1:
            arrivals = load[:, None] / family.law.mean * (quantiles - self._size[0])
            negligible = _ATOM_SHARE * self._grid.node_tolerance * np.minimum(abs(p), 1 - abs(p))
            meets |= (np.floor(first) < np.floor(last)) & (np.exp(-arrivals) > negligible)
        return np.asarray(meets)

    def write(
        self, series: LoadSeries, places: Floats, piece: Piece, chosen: Indices, errors: Floats
    ) -> None:
        request, rows = self._request, self._grid.row_offsets[piece.start : piece.stop]
        outputs = request.values.reshape(-1), _flattened(request.errors)
        offsets, step = self._offsets[piece.columns], _SERIES_BATCH // (series.count + 16)

        def write_batch(start: int) -> None:
            batch = slice(start, start + step)
            series.write(places[batch], rows[batch], chosen, offsets, errors, *outputs)

        starts = range(0, len(rows), step)
        if min(request.workers, len(starts)) == 1:
            for start in starts:
                write_batch(start)
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(request.workers) as pool:
            # Leaving this loop, as at Ctrl-C, cancels the batches that have not begun.
            for _ in pool.map(write_batch, starts):
                pass

    def fill_directly(self, piece: Piece) -> int:
        """Returns how many values underflowed."""
        step, rows = _DIRECT_BATCH // len(piece.columns), self._grid.row_offsets
        return sum(
            self._fill_batch(rows[start : min(start + step, piece.stop)], piece.columns)
            for start in range(piece.start, piece.stop, step)
        )

    def _fill_batch(self, rows: Indices, columns: Indices) -> int:
        grid, whole = self._grid, self._request
        offsets = rows[:, None] + self._offsets[columns]
        values, errors = np.empty((2, *offsets.shape))
        request = whole._replace(
            points=self.points[columns],
            values=values,
            errors=None if whole.errors is None else errors,
        )

        def on_miss(index: Index, argument: Any, error: float) -> Any:
            place = np.unravel_index(offsets[index], whole.values.shape)
            return grid.on_miss(tuple(map(int, place)), argument, error)

        parameters = [grid.pick(part, offsets[:, 0])[:, None] for part in self._source.parameters]
        underflows = self._source.fill(ModelGrid.column(parameters, len(rows)), request, on_miss)
        whole.values.reshape(-1)[offsets] = values
        if whole.errors is not None:
            whole.errors.reshape(-1)[offsets] = errors
        return underflows


def _is_plain(output: NDArray[Any] | None) -> bool:
    return output is None or (output.dtype == np.float64 and output.flags.c_contiguous)


def _flattened(array: Floats | None) -> Floats | None:
    return None if array is None else array.reshape(-1)


def _joined(pieces: list[Piece]) -> list[Piece]:
    """The same points in pieces that share no row, so that each model is set up only once."""
    cuts = sorted({row for piece in pieces for row in (piece.start, piece.stop)})
    joined: list[Piece] = []
    for start, stop in pairwise(cuts):
        if parts := [piece.columns for piece in pieces if piece.start <= start < piece.stop]:
            columns = np.sort(np.concatenate(parts))
            if joined and joined[-1].stop == start and np.array_equal(joined[-1].columns, columns):
                start = joined.pop().start
            joined.append(Piece(start, stop, columns))
    return joined
