"""Opens a file or a frame, and tells its format by its content."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import IO, Any

from psfast.files.delimited import DelimitedTable
from psfast.files.frames import frame_table, is_frame, parquet_table
from psfast.files.histograms import Histogram, read_histogram
from psfast.files.json_table import JsonTable
from psfast.files.lines import Cursor
from psfast.files.options import Options
from psfast.files.patterns import PatternTable
from psfast.files.source import ParquetFound, read_blocks
from psfast.files.table import Table
from psfast.progress import Progress, guessed_share, part_of, reporting

# An object, or an array of arrays, objects, strings or numbers. A log may start with [2024-05-01.
_JSON = re.compile(
    rb'\s*(\{\s*"|\[\s*[\[{]|\[\s*"[^"\n]*"\s*[,\]]|\[[-+\d.eE\s]*,[-+\d.eE,\s\[\]]*\Z'
    rb"|\[[-+\d.eE\s]*\]\s*\Z)"
)
_MARKUP = re.compile(rb"(?i)\s*<(\?xml|!doctype|html|table)")
# So many bytes tell the format.
_HEAD = 4096
# Of a table that takes long enough to show its progress.
_USUAL_ROWS = 10**7


@contextmanager
def opened(
    path: Any, options: Options, progress: Progress | bool | None
) -> Iterator[tuple[str, Table | Histogram]]:
    """Its name and its content. A ValueError inside the block is given that name."""
    with reporting(progress) as report:
        name, context = ("the table", nullcontext(None)) if is_frame(path) else _open(path)
        try:
            with context as file:
                content = frame_table(path, options) if file is None else _content(file, options)
                if isinstance(content, Table):
                    on_read = part_of(report, 0, 1)
                    content.on_batch = lambda rows: on_read(_share_read(file, rows))
                yield name, content
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None


def _share_read(file: Any, rows: int) -> float:
    """By the place in a file. A pipe or a frame has none, so there it is guessed from the rows."""
    with suppress(AttributeError, OSError, ValueError):
        if length := os.fstat(file.fileno()).st_size:
            return os.lseek(file.fileno(), 0, os.SEEK_CUR) / length
    return guessed_share(rows, _USUAL_ROWS)


def _open(path: Any) -> tuple[str, AbstractContextManager[IO[Any] | None]]:
    if isinstance(path, str) and path == "-":
        if sys.stdin is None:
            raise OSError("standard input is closed")
        return "standard input", nullcontext(getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(path, str | os.PathLike):
        return os.fsdecode(path), open(path, "rb")
    if not hasattr(path, "read"):
        raise ValueError(
            "path must be a path, '-', an open file, a DataFrame or an Arrow table, got "
            + type(path).__name__
        )
    name = getattr(path, "name", None)
    return name if name and isinstance(name, str) else "the trace", nullcontext(path)


def _content(file: IO[Any], options: Options) -> Table | Histogram:
    is_at_start = isinstance(file, io.BufferedReader) and file.seekable() and not file.tell()
    try:
        cursor = Cursor(read_blocks(file, options), options.last_line)
    except ParquetFound as found:
        # Its index is at its end. Only a pipe or an archive has to be held in memory for that.
        if is_at_start and os.pread(file.fileno(), 4, 0) == b"PAR1":
            return parquet_table(file, options)
        return parquet_table(io.BytesIO(b"".join(found.chunks)), options)
    cursor.skip_to(options.skip_lines)
    if options.pattern is not None:
        return PatternTable(cursor, options)
    cursor.has_more()
    head = cursor.block[cursor.offset : cursor.offset + _HEAD].removeprefix(codecs.BOM_UTF8)
    if _JSON.match(head) and options.delimiter is None:
        return JsonTable(cursor, options)
    if _MARKUP.match(head) and not options.skip_lines:
        example = options.spell("pattern", ' t="(?P<t>[0-9.]+)"')
        raise ValueError(
            f"this is XML or HTML; if a line holds a size, give a pattern, such as {example} for "
            "the attribute t"
        )
    return read_histogram(cursor, options) or DelimitedTable(cursor, options)
