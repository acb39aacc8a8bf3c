"""Cells of any Arrow type as text, and as the labels of a few kinds of row."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from psfast.files.numbers import parse_number
from psfast.files.source import decode


def text_of(value: object) -> str:
    """As a text file would hold it."""
    if isinstance(value, bytes):
        return decode(value.rstrip(b"\x1a")).strip()
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()}s"
    return "" if value is None else str(value).strip()


def texts_of(cells: Any) -> list[str]:
    kind = cells.type
    # Python's own types hold no nanoseconds.
    if pa.types.is_duration(kind):
        counts = cells.cast(pa.int64()).to_pylist()
        return ["" if count is None else f"{count}{kind.unit}" for count in counts]
    if pa.types.is_temporal(kind):
        cells = cells.cast(pa.string())
    return [text_of(value) for value in cells.to_pylist()]


def as_bytes(cells: Any) -> Any:
    """As an array of type binary without nulls."""
    if cells.type == pa.binary() and not cells.null_count:
        return cells
    try:
        return cells.cast(pa.string()).cast(pa.binary()).fill_null(b"")
    except pa.ArrowException:
        return from_texts(texts_of(cells))


def from_texts(texts: list[str]) -> Any:
    encoded = [text.encode("utf-8", "backslashreplace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return from_buffers(ends, b"".join(encoded))


def from_buffers(offsets: NDArray[np.int32], data: Any) -> Any:
    """Unlike pyarrow.array, this does not import pandas."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), offsets.size - 1, buffers)


def buffers_of(cells: Any) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The offsets, from 0, and the text of an array of type binary or string."""
    _, offset_buffer, text = cells.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(cells) + 1, 4 * cells.offset)
    used = np.frombuffer(text or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0] if offsets[0] else offsets, used


def to_numpy(values: Any) -> NDArray[Any]:
    """Of numbers or booleans without nulls. Unlike Arrow's own, this does not import pandas."""
    if values.type == pa.bool_():
        return to_numpy(values.cast(pa.uint8())).astype(bool)
    kind = np.dtype(str(values.type))
    buffer = values.buffers()[1] or b""
    return np.frombuffer(buffer, kind, len(values), values.offset * kind.itemsize)


def picked(cells: Any, rows: NDArray[np.intp]) -> Any:
    """The cells in those rows."""
    if rows.size == len(cells) and (rows[1:] > rows[:-1]).all():
        return cells
    buffer = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return cells.take(pa.Array.from_buffers(pa.int64(), rows.size, [None, buffer]))


def distinct(cells: Any) -> tuple[list[str], NDArray[np.int32]]:
    """Texts that seldom repeat, and the place of each cell's among them."""
    if pa.types.is_nested(cells.type) or pa.types.is_null(cells.type):
        cells = as_bytes(cells)
    encoded = cells.dictionary_encode(null_encoding="encode")
    return texts_of(encoded.dictionary), to_numpy(encoded.indices)


def is_among(text: str, values: Iterable[object]) -> bool:
    """Whether a cell meets a condition of `where`. 200 matches "200.0", and True "TRUE"."""
    for value in values:
        if isinstance(value, bool | np.bool_):
            is_equal = text.lower() == text_of(value)
        elif isinstance(value, int | float) and abs(value) < 2**53:
            number = parse_number(text)
            is_equal = number is not None and not number.unit and number.value == value
        else:
            is_equal = text == text_of(value)
        if is_equal:
            return True
    return False


class Labels:
    """Gathers a column of few distinct texts. `first_lines` has them in order of appearance."""

    def __init__(self, most: int, too_many: str) -> None:
        self._most, self._too_many = most, too_many
        self._codes: dict[str, int] = {}
        self._parts: list[NDArray[np.int32]] = []
        self.first_lines: dict[str, int] = {}

    def add(self, cells: Any, lines: NDArray[np.int64]) -> None:
        texts, places = distinct(cells)
        if any(text not in self._codes for text in texts):
            firsts = lines[np.unique(places, return_index=True)[1]]
            for text, line in zip(texts, firsts.tolist(), strict=True):
                self._codes.setdefault(text, len(self._codes))
                self.first_lines.setdefault(text, line)
            if len(self._codes) > self._most:
                raise ValueError(self._too_many)
        self._parts.append(np.array([self._codes[text] for text in texts], np.int32)[places])

    def finish(self) -> NDArray[np.int32]:
        """The place of each row's text in `first_lines`."""
        parts, self._parts = self._parts, []
        return np.concatenate(parts)
