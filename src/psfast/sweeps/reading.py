"""Reads a stored sweep in batches, and checks that its rows are those of its header."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from psfast.arguments import read_exact
from psfast.extras import import_extra
from psfast.sweeps import header as headers
from psfast.sweeps.axes import Axis, positions
from psfast.sweeps.header import Header, damaged
from psfast.sweeps.rows import OK, Note, Rows
from psfast.sweeps.text import guarded
from psfast.sweeps.writing import CHECKSUMS_KEY, HEADER_KEY, Checksums

# In bytes.
_CSV_BLOCK = 2**24
_CSV_START = b"service,"
# Arrow's own limits on a Parquet footer are lower than what it writes.
_FOOTER_LIMIT = 2**31 - 1


@dataclass(frozen=True)
class Stored:
    """`tables` gives Arrow batches of the named columns, in the order of the rows."""

    path: Path
    header: Header
    tables: Callable[[list[str]], Iterable[Any]]
    is_guarded: bool = False
    checksums: dict[str, str] | None = None

    def batches(self) -> Iterator[Rows]:
        """Results that differ from the header are refused after the last batch."""
        checksums, tally = Checksums(self.header), Counter[Note]()
        for rows in self._batches():
            if self.checksums is not None:
                checksums.add(rows)
            tally.update(rows.tally())
            yield rows
        for name, found in checksums.spelled().items():
            if self.checksums is not None and self.checksums.get(name) != found:
                raise damaged(self.path, f"its column {name} was changed")
        if headers.summary_of(tally)["counts"] != self.header["counts"]:
            raise damaged(self.path, "its column status was changed")

    def _batches(self) -> Iterator[Rows]:
        names = list(headers.kinds_of(self.header))
        for start, table in self._numbered([*names, "status", "message"]):
            rows = Rows(start, {name: _plain(table[name]) for name in names})
            (statuses, first), (messages, second) = map(_coded, (table["status"], table["message"]))
            if statuses != [OK.status]:
                pairs = first.astype(np.int64) * len(messages) + second
                for pair in np.unique(pairs).tolist():
                    status, message = divmod(pair, len(messages))
                    text = messages[message].removeprefix("'" if self.is_guarded else "")
                    rows.mark(pairs == pair, Note(statuses[status], text))
            yield rows

    def axes(self) -> dict[str, Axis]:
        """The labels are in the rows. A file that was sorted or edited is refused."""
        header, records = self.header, self.header["inputs"]["axes"]
        listed = {"service": headers.labels_of(header)}
        listed |= {record["name"]: record["labels"] for record in records if "labels" in record}
        found = {
            name: np.array([guarded(text) if self.is_guarded else text for text in texts], object)
            for name, texts in listed.items()
        }
        strides = headers.strides_of(header)
        stride_of = {"service": strides[0]}
        for record, stride in zip(records, strides[1:], strict=True):
            for suffix, kind in [("", "f8"), ("_exact", "O")][: 1 + record["exact"]]:
                found.setdefault(record["name"] + suffix, np.empty(record["length"], kind))
                stride_of[record["name"] + suffix] = stride
        for start, table in self._numbered(list(found)):
            for name, known in found.items():
                stride, cells = stride_of[name], _plain(table[name])
                places = positions(start, start + len(cells), stride, len(known))
                if name not in listed:
                    new = slice(-start % stride, max(0, stride * len(known) - start), stride)
                    known[places[new]] = cells[new]
                if not np.array_equal(known[places], cells):
                    raise damaged(self.path, f"its column {name} was reordered or changed")
        axes = {}
        for record in records:
            name = record["name"]
            if name in listed:
                axes[name] = Axis.of_texts(listed[name])
                continue
            axes[name] = _axis(name, found[name], found.get(name + "_exact"))
            if axes[name].digest() != record["sha256"]:
                raise damaged(self.path, f"its column {name} was reordered or changed")
        return axes

    def _numbered(self, names: list[str]) -> Iterator[tuple[int, Any]]:
        start, total = 0, math.prod(headers.shape_of(self.header))
        with _reading(self.path, "is damaged"):
            for table in filter(len, self.tables(names)):
                if start + len(table) <= total:
                    yield start, table
                start += len(table)
        if start != total:
            raise damaged(self.path, f"it has {start} rows instead of {total}")


def open_file(path: Path) -> Stored:
    stamp = _stamp(path)
    with path.open("rb") as stream:
        beginning = stream.read(len(_CSV_START))
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 1))
        end = stream.read()
    is_csv = beginning == _CSV_START
    with _reading(path, "is damaged, or is not a sweep of psfast"):
        if is_csv:
            text = next(_csv_tables(path, {HEADER_KEY: "string"}, 1))[HEADER_KEY][0].as_py()
        else:
            with _parquet_file(path) as file:
                text = (file.schema_arrow.metadata or {}).get(HEADER_KEY.encode())
    header = headers.parse_header(text, path)
    if "counts" not in header or (is_csv and end != b"\n"):
        raise damaged(path, "it was cut short")
    kinds = (headers.input_kinds_of(header) | headers.kinds_of(header)) if is_csv else None
    checksums = header.pop(CHECKSUMS_KEY, None)
    return Stored(path, header, partial(_file_tables, path, stamp, kinds), is_csv, checksums)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _file_tables(
    path: Path, stamp: tuple[int, int], csv_kinds: dict[str, str] | None, names: list[str]
) -> Iterator[Any]:
    if _stamp(path) != stamp:
        raise ValueError(f"{path} has changed since it was opened")
    if csv_kinds is None:
        return parquet_tables(path, names)
    return _csv_tables(path, {name: csv_kinds.get(name, "string") for name in names}, _CSV_BLOCK)


def parquet_tables(source: Any, names: list[str]) -> Iterator[Any]:
    with _parquet_file(source) as file:
        for group in range(file.num_row_groups):
            yield from file.read_row_group(group, names).to_batches()


def _parquet_file(source: Any) -> Any:
    return import_extra("pyarrow.parquet", "sweep").ParquetFile(
        source,
        page_checksum_verification=True,
        thrift_string_size_limit=_FOOTER_LIMIT,
        thrift_container_size_limit=_FOOTER_LIMIT,
    )


def _csv_tables(path: Path, kinds: dict[str, str], block: int) -> Iterator[Any]:
    arrow, csv = import_extra("pyarrow", "sweep"), import_extra("pyarrow.csv", "sweep")
    for text in _csv_blocks(path, block):
        yield from csv.read_csv(
            arrow.BufferReader(text),
            csv.ReadOptions(block_size=len(text) + 1, use_threads=False),
            csv.ParseOptions(newlines_in_values=True),
            csv.ConvertOptions(column_types=kinds, include_columns=list(kinds), null_values=[]),
        ).to_batches()


def _csv_blocks(path: Path, size: int) -> Iterator[bytes]:
    """Whole rows, under the names of the columns.

    Arrow's own blocks cannot hold a long row, and lose the LF of a quoted CR LF that they split.
    """
    with path.open("rb") as stream:
        names = stream.readline()
        while block := stream.read(size):
            parts, quotes = [names, block], block.count(b'"')
            while (quotes % 2 or not parts[-1].endswith(b"\n")) and (line := stream.readline()):
                parts.append(line)
                quotes += line.count(b'"')
            yield b"".join(parts)


@contextmanager
def _reading(path: Path, verdict: str) -> Iterator[None]:
    arrow = import_extra("pyarrow", "sweep")
    try:
        yield
    except (arrow.ArrowException, OSError, StopIteration) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise ValueError(f"{path} {verdict}: {str(error)[:200]}") from None


def _coded(array: Any) -> tuple[list[str], Any]:
    coded = array.dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _plain(array: Any) -> Any:
    return array.to_numpy(zero_copy_only=False)


def _axis(name: str, doubles: Any, spelled: Any) -> Axis:
    doubles.flags.writeable = False
    if spelled is None:
        return Axis(doubles)
    pairs = zip(spelled, doubles.tolist(), strict=True)
    exact: list[float | Fraction] = [read_exact(name, text or double) for text, double in pairs]
    return Axis(doubles, np.array(exact, object))
