"""Parquet files, Arrow tables and DataFrames as a table. A nested field is a.b."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from psfast.files import source
from psfast.files.cells import as_bytes, from_texts, text_of, texts_of
from psfast.files.options import MAX_LINES, Options
from psfast.files.table import BATCH_ROWS, MAX_COLUMNS, SAMPLE_ROWS, Batch, Head, Row, Table

# Parquet stores a repeated text once, so a small file can fill a batch with gigabytes.
_BATCH_BYTES = 1 << 26
_FOR_TEXT = "delimiter encoding header comments quotes skip_lines last_line totals ragged pattern"


class FrameTable(Table):
    """`read` gives the top-level columns at some places, in batches of at most some rows."""

    def __init__(
        self,
        names: list[str],
        rows: int,
        read: Callable[[list[int], int], Iterable[list[Any]]],
        options: Options,
    ) -> None:
        super().__init__()
        options.refuse(_FOR_TEXT, "Parquet or a DataFrame")
        if rows > MAX_LINES or len(names) > MAX_COLUMNS:
            raise ValueError(
                f"a trace must have at most {MAX_LINES} rows and {MAX_COLUMNS} columns"
            )
        if not rows or not names:
            raise ValueError("there are no values")
        self._read = read
        first = next(iter(read(list(range(len(names))), SAMPLE_ROWS)))
        # Each column's top-level one, and its name within that.
        self._sources: list[tuple[int, str]] = []
        leaves = []
        for top, name in enumerate(names):
            for inner, cells in _leaves("", first[top]):
                self._sources.append((top, inner))
                leaves.append((name + inner, cells))
        self._row_bytes = [
            sum(cells.nbytes for _, cells in _leaves("", column)) // len(column) for column in first
        ]
        texts = zip(*(texts_of(cells) for _, cells in leaves), strict=True)
        sample = [Row.of(count, list(cells)) for count, cells in enumerate(texts, 1)]
        self.head = Head.of([name for name, _ in leaves], sample, "row")

    def batches(self, places: list[int]) -> Iterator[Batch]:
        sources = [self._sources[place] for place in places]
        tops, rows, size = sorted({top for top, _ in sources}), 0, 0
        most = BATCH_ROWS
        while most > 1 and most * sum(self._row_bytes[top] for top in tops) > _BATCH_BYTES:
            most //= 2
        for columns in self._read(tops, most):
            fields = {top: dict(_leaves("", c)) for top, c in zip(tops, columns, strict=True)}
            if any(inner not in fields[top] for top, inner in sources):
                raise ValueError("a column changes its type after the first rows")
            cells = [fields[top][inner] for top, inner in sources]
            if (size := size + sum(column.nbytes for column in cells)) > source.MAX_BYTES:
                raise source.too_many_bytes()
            yield Batch(cells, np.arange(rows + 1, (rows := rows + len(cells[0])) + 1))


def _leaves(name: str, cells: Any) -> Iterator[tuple[str, Any]]:
    if pa.types.is_struct(cells.type):
        for field, inner in zip(cells.type, cells.flatten(), strict=True):
            yield from _leaves(f"{name}.{field.name}", inner)
    elif pa.types.is_dictionary(cells.type):
        is_view = pa.types.is_string_view(cells.type.value_type)
        texts = as_bytes(cells.dictionary) if is_view else cells.dictionary
        yield name, texts.take(cells.indices)
    elif pa.types.is_string_view(cells.type):
        # Arrow cannot pick rows of this type, which Polars uses.
        yield name, as_bytes(cells)
    else:
        yield name, cells


def is_frame(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__") or hasattr(value, "iloc")


def frame_table(frame: Any, options: Options) -> FrameTable:
    if hasattr(frame, "iloc"):
        return _pandas_table(frame, options)
    try:
        table = pa.table(frame)
    except (pa.ArrowInvalid, TypeError):
        table = pa.table([pa.chunked_array(frame)], [""])
    return FrameTable(
        table.column_names, len(table), lambda tops, most: _split(table.select(tops), most), options
    )


def _split(table: Any, most: int) -> Iterator[list[Any]]:
    for start in range(0, len(table), most):
        yield [column.combine_chunks() for column in table.slice(start, most).columns]


def _pandas_table(frame: Any, options: Options) -> FrameTable:
    """Only the wanted columns are converted whole. An index of names or words comes last."""
    frame = frame.to_frame("" if frame.name is None else frame.name) if frame.ndim == 1 else frame
    for key, column in [("column", options.column), *options.other_columns]:
        if isinstance(column, int) and any(isinstance(name, int) for name in frame.columns):
            raise ValueError(
                f"{options.name(key)} counts from 1, but the DataFrame's columns are named by "
                f"numbers; give the name as text, such as {str(frame.columns[-1])!r}"
            )
    columns = [(str(name), frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    # value_counts leaves the sizes in the index.
    is_tally = list(frame.columns) in (["count"], ["proportion"])
    is_tally &= type(frame.index).__name__ != "RangeIndex"
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        is_words = name is None and any(isinstance(v, str) and v.isalpha() for v in index[:1])
        if is_words or (is_tally if name is None else name not in frame.columns):
            columns.append(("" if name is None else str(name), index.to_series()))

    def read(tops: list[int], most: int) -> Iterator[list[Any]]:
        rows = slice(most if most == SAMPLE_ROWS else None)
        arrays = [_from_pandas(columns[top][1].iloc[rows]) for top in tops]
        return _split(pa.table(arrays, [str(top) for top in tops]), most)

    return FrameTable([name for name, _ in columns], len(frame), read, options)


def _from_pandas(series: Any) -> Any:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return from_texts([text_of(value) for value in series])


def parquet_table(file: Any, options: Options) -> FrameTable:
    from pyarrow import parquet

    def damaged(error: Exception) -> ValueError:
        return ValueError(f"the Parquet file is cut short or damaged ({str(error).strip()})")

    try:
        opened = parquet.ParquetFile(file)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    names, metadata = opened.schema_arrow.names, opened.metadata
    if len(set(names)) < len(names):
        raise ValueError("two columns of the Parquet file have one name")

    def read(tops: list[int], most: int) -> Iterator[list[Any]]:
        wanted = [names[top] for top in tops]
        try:
            for batch in opened.iter_batches(most, columns=wanted, use_threads=False):
                yield [batch.column(name) for name in wanted]
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if any(group.total_byte_size > source.MAX_BYTES for group in groups):
        raise source.too_many_bytes()
    return FrameTable(names, metadata.num_rows, read, options)
