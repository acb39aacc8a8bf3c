"""A directory of chunks, each named by its number and a checksum."""

from __future__ import annotations

import json
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from psfast.extras import import_extra
from psfast.sweeps.axes import Axis
from psfast.sweeps.header import Header, damaged, parse_header
from psfast.sweeps.lock import LOCK
from psfast.sweeps.reading import Stored, parquet_tables
from psfast.sweeps.rows import Note, Rows
from psfast.sweeps.writing import atomically, write_parquet

# Readers of Parquet directories skip names that start with an underscore.
_MANIFEST, _TEMPORARY = "_sweep.json", "_writing"
_CHUNK = re.compile(r"part-(\d{7})-([0-9a-f]{8})\.parquet")
_TALLY_KEY = "psfast-chunk"
_REMEDY = "run the sweep again to complete it"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.temporary = path, path / _TEMPORARY
        self._arrow = import_extra("pyarrow", "sweep")

    def header(self) -> Header | None:
        """None if the directory is missing or empty."""
        if (self.path / _MANIFEST).is_file():
            header = parse_header((self.path / _MANIFEST).read_bytes(), self.path)
            if not {"chunks", "chunk_limits"} <= header.keys():
                raise damaged(self.path, "it does not record its chunks")
            return header
        if os.path.lexists(self.path) and (
            not self.path.is_dir() or set(os.listdir(self.path)) - {LOCK, _TEMPORARY}
        ):
            raise FileExistsError(
                f"{self.path} exists, and is neither an empty directory nor a sweep; choose "
                "another output"
            )
        return None

    def write_header(self, header: Header) -> None:
        with atomically(self.path / _MANIFEST, self.temporary, replace=True) as stream:
            stream.write(json.dumps(header, indent=1).encode() + b"\n")

    def write_chunk(self, header: Header, axes: dict[str, Axis], number: int, rows: Rows) -> None:
        tally = [[*note, count] for note, count in rows.tally().items()]
        sink = self._arrow.BufferOutputStream()
        write_parquet(sink, header, axes, [rows], {_TALLY_KEY: json.dumps(tally)})
        content = sink.getvalue()
        name = f"part-{number:07d}-{_checksum(header, number, content)}.parquet"
        with atomically(self.path / name, self.temporary, replace=True) as stream:
            stream.write(content)

    def sound_chunks(self, header: Header) -> Iterator[tuple[int, Counter[Note]]]:
        """Removes the others, to be done again."""
        parquet, last = import_extra("pyarrow.parquet", "sweep"), -1
        for number, path in self._chunks():
            if number == last or (content := _sound(header, number, path)) is None:
                path.unlink()
                continue
            tally = json.loads(parquet.read_schema(content).metadata[_TALLY_KEY.encode()])
            last = number
            yield number, Counter({Note(status, text): count for status, text, count in tally})

    def stored(self, header: Header) -> Stored:
        chunks = self._chunks()
        if "counts" not in header or [n for n, _ in chunks] != list(range(header["chunks"])):
            raise ValueError(
                f"{self.path} is unfinished, with {len(chunks)} of {header['chunks']} chunks; "
                + _REMEDY
            )

        return Stored(self.path, header, partial(_tables, header, chunks))

    def clear(self) -> None:
        """The manifest goes last, so that what a kill leaves is still known as this sweep's."""
        for path in [*(path for _, path in self._chunks()), self.temporary, self.path / _MANIFEST]:
            path.unlink(missing_ok=True)

    def _chunks(self) -> list[tuple[int, Path]]:
        matches = filter(None, map(_CHUNK.fullmatch, sorted(os.listdir(self.path))))
        return [(int(match[1]), self.path / match[0]) for match in matches]


def _tables(header: Header, chunks: list[tuple[int, Path]], names: list[str]) -> Iterator[Any]:
    for number, path in chunks:
        if (content := _sound(header, number, path)) is None:
            raise damaged(path, f"its checksum differs; {_REMEDY}")
        yield from parquet_tables(content, names)


def _sound(header: Header, number: int, path: Path) -> Any:
    """The chunk's content, or None if it is damaged."""
    content = path.read_bytes()
    is_sound = path.stem.endswith(_checksum(header, number, content))
    return import_extra("pyarrow", "sweep").BufferReader(content) if is_sound else None


def _checksum(header: Header, number: int, content: Any) -> str:
    """It also ties a chunk to its sweep and its place."""
    place = f"{header['digest']} {header['seed']} {max(header['chunk_limits'])} {number}"
    return f"{zlib.crc32(content, zlib.crc32(place.encode())):08x}"
