"""Writes rows as Parquet or CSV, to a file that appears whole or not at all."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from psfast.extras import import_extra
from psfast.sweeps.axes import Axis
from psfast.sweeps.frames import Column, columns_of
from psfast.sweeps.header import Header, input_kinds_of, kinds_of
from psfast.sweeps.rows import Rows
from psfast.sweeps.text import guarded, quoted

# The key of the header in Parquet's metadata, and its column in a CSV file.
HEADER_KEY = "psfast"
# A CSV file's header has this too, since a program that saves the file again may round its cells.
CHECKSUMS_KEY = "crc32"
SUFFIXES = (".parquet", ".csv")
# Of a CSV file, which are built in memory at once.
_LINES = 2**16
# A longer axis is stored plainly, since its labels would outgrow a Parquet dictionary page of 1 MB.
_MOST_IN_A_DICTIONARY = 2**17
# A row group ends at either. Readers of Parquet refuse more than a million groups.
_GROUP_ROWS, _GROUP_BATCHES = 2**17, 256


class Checksums:
    """The CRC-32 of each column of results, which does not depend on how numbers are spelled."""

    def __init__(self, header: Header) -> None:
        self._sums = dict.fromkeys(kinds_of(header), 0)

    def add(self, rows: Rows) -> None:
        for name, cells in rows.columns.items():
            if cells.dtype == object:
                content = "".join(cell + "\n" for cell in cells).encode()
            else:
                content = np.where(np.isnan(cells), np.nan, cells).astype("<f8").tobytes()
            self._sums[name] = zlib.crc32(content, self._sums[name])

    def spelled(self) -> dict[str, str]:
        return {name: f"{found:08x}" for name, found in self._sums.items()}


def write_sweep(
    stream: BinaryIO, suffix: str, header: Header, axes: dict[str, Axis], batches: Iterable[Rows]
) -> None:
    if suffix.lower() == ".csv":
        _write_csv(stream, header, axes, batches)
    else:
        groups = (_joined(header, group) for group in _grouped(batches))
        write_parquet(stream, header, axes, groups, {HEADER_KEY: json.dumps(header)})


def _grouped(batches: Iterable[Rows]) -> Iterator[list[Rows]]:
    group: list[Rows] = []
    for rows in batches:
        group.append(rows)
        if rows.stop - group[0].start >= _GROUP_ROWS or len(group) == _GROUP_BATCHES:
            yield group
            group = []
    if group:
        yield group


def _joined(header: Header, group: list[Rows]) -> Rows:
    if len(group) == 1:
        return group[0]
    start = group[0].start
    whole = Rows.empty(start, group[-1].stop - start, kinds_of(header))
    for rows in group:
        whole.put(slice(rows.start - start, rows.stop - start), rows)
    return whole


def write_parquet(
    stream: Any,
    header: Header,
    axes: dict[str, Axis],
    batches: Iterable[Rows],
    metadata: dict[str, str],
) -> None:
    arrow, parquet = import_extra("pyarrow", "sweep"), import_extra("pyarrow.parquet", "sweep")

    def array(column: Column) -> Any:
        if column.cells.dtype != object:
            return arrow.array(column.full())
        texts = arrow.array(column.cells, arrow.string())
        if column.places is None:
            return texts
        return arrow.DictionaryArray.from_arrays(column.places, texts)

    long = [name for name, axis in axes.items() if len(axis) > _MOST_IN_A_DICTIONARY]
    repeating = [name for name in input_kinds_of(header) if name not in long]
    writer = None
    with ExitStack() as stack:
        for rows in batches:
            arrays = {column.name: array(column) for column in columns_of(header, axes, rows)}
            if writer is None:
                # Nulls and statistics would double the time that writing takes.
                fields = [arrow.field(name, a.type, nullable=False) for name, a in arrays.items()]
                writer = parquet.ParquetWriter(
                    stream,
                    arrow.schema(fields, metadata),
                    use_dictionary=[*repeating, "status", "message"],
                    write_statistics=False,
                    write_page_checksum=True,
                )
                stack.enter_context(writer)
            writer.write_table(arrow.table(arrays, schema=writer.schema))


def _write_csv(
    stream: BinaryIO, header: Header, axes: dict[str, Axis], batches: Iterable[Rows]
) -> None:
    """The header is a cell of the first row, since few readers skip a comment unasked."""
    checksums, place = Checksums(header), 0

    def header_cell() -> str:
        return quoted(json.dumps(header | {CHECKSUMS_KEY: checksums.spelled()}))

    for batch in batches:
        for start in range(batch.start, batch.stop, _LINES):
            rows = batch.part(start, min(start + _LINES, batch.stop))
            columns = list(columns_of(header, axes, rows))
            lines = map(",".join, zip(*map(_cells, columns), [""] * len(rows), strict=True))
            if start == 0:
                stream.write(",".join([*(c.name for c in columns), HEADER_KEY + "\n"]).encode())
                stream.write(next(lines).encode())
                place = stream.tell()
                stream.write(header_cell().encode() + b"\n")
            stream.write("\n".join([*lines, ""]).encode())
            checksums.add(rows)
    # The cell keeps its length.
    stream.seek(place)
    stream.write(header_cell().encode())


def _cells(column: Column) -> list[str]:
    cells = column.cells.tolist()
    if column.name in ("service", "job_class", "message"):
        texts = [quoted(guarded(cell)) for cell in cells]
    else:
        texts = list(map(_number if column.cells.dtype.kind == "f" else str, cells))
    return texts if column.places is None else list(np.array(texts, object)[column.places])


def _number(value: float) -> str:
    """pandas reads 17 digits, and counts leading zeros among them."""
    text = repr(value)
    return f"{value:.16e}" if len(text) > 17 and -1 < value < 1 and "e" not in text else text


@contextmanager
def atomically(path: Path, temporary: Path, *, replace: bool) -> Iterator[BinaryIO]:
    try:
        # What a kill left here may be a second name of a finished file.
        temporary.unlink(missing_ok=True)
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if replace:
            os.replace(temporary, path)
        else:
            _publish(temporary, path)
    except OSError as error:
        if error.errno is None or isinstance(error, FileExistsError):
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)
    # Not every system can sync a directory.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def require_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists; choose another name, or remove it")


def _publish(temporary: Path, path: Path) -> None:
    """A link, unlike a rename, fails if the name is taken. Some file systems have none."""
    try:
        os.link(temporary, path)
    except OSError:
        require_absent(path)
        os.replace(temporary, path)
