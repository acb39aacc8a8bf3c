"""Reads a column of numbers by their shapes: 12.5 ms and 30.0 ms both have the shape 11.1 ms.

Cells of one shape have one form and one unit, and their digits are in the same places. So
numbers.py judges the first of each shape, and Arrow converts the rest.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.files.cells import buffers_of, from_buffers, to_numpy
from psfast.files.numbers import DOUBTFUL_MARK, PROVEN_MARK, Form

_TO_ONES = bytes.maketrans(b"023456789", b"111111111")
# With so few digits, and at most two in its exponent, a number neither overflows nor underflows.
_PARTS = re.compile(rb"([01](?:[^A-Za-z]{0,99}1)?)([eE][-+]?11?)?[^1]*")
# A uint64 holds any whole number of so many digits.
_MOST_WHOLE_DIGITS = 19


def by_shape(cells: Any) -> Iterator[tuple[bytes, NDArray[np.intp]]]:
    """Each shape and its rows. A leading 0 is kept, since 0.125 has no thousands and 1.125 may."""
    offsets, text = buffers_of(cells)
    shapes = np.frombuffer(bytearray(text).translate(_TO_ONES), np.uint8)
    starts = offsets[: offsets.searchsorted(text.size)]
    shapes[starts[text[starts] == ord("0")]] = ord("0")
    encoded = from_buffers(offsets, shapes).dictionary_encode()
    count, codes = len(encoded.dictionary), to_numpy(encoded.indices)
    # NumPy sorts narrow integers in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    groups = np.split(order, np.bincount(codes).cumsum()[:-1])
    return zip(encoded.dictionary.to_pylist(), groups, strict=False)


def values_of_shape(
    cells: Any, rows: NDArray[np.intp], shape: bytes, form: Form, origin: int
) -> Floats | None:
    """Less `origin`, of cells that are numbers of that form. None unless Arrow can read them."""
    if not (parts := _PARTS.fullmatch(shape)):
        return None
    offsets, text = buffers_of(cells)
    table = np.lib.stride_tricks.sliding_window_view(text, len(shape))[offsets[rows]]
    mantissa, end = parts[1], max(parts.end(1), parts.end(2))
    mark = (PROVEN_MARK | DOUBTFUL_MARK).get(form)
    point = mantissa.find(mark.encode()) if mark else -1
    if point >= 0:
        table[:, point] = ord(".")
    # What else is no digit sets off thousands.
    kept = [k for k in range(end) if k == point or k >= len(mantissa) or shape[k] in b"01"]
    if len(kept) < len(shape):
        table = table[:, kept]
    whole = kept.index(point) if point >= 0 else len(kept)
    if not origin or parts[2] or whole > _MOST_WHOLE_DIGITS:
        return np.asarray(_cast(table, pa.float64()) - origin)
    # A timestamp has more digits than a double holds, so its two parts are read apart.
    wholes, start = _cast(table[:, :whole], pa.uint64()), np.uint64(origin)
    values: Floats = np.where(wholes >= start, wholes - start, -(start - wholes).astype(float))
    if point >= 0:
        values += _cast(table[:, whole:], pa.float64())
    return values


def _cast(table: NDArray[np.uint8], kind: Any) -> NDArray[Any]:
    """Of the text in each row."""
    offsets = np.arange(0, table.size + 1, table.shape[1], dtype=np.int32)
    return to_numpy(from_buffers(offsets, table.ravel()).view(pa.string()).cast(kind))
