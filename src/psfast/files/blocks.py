"""Arrow's CSV reader on a block of lines. It gets only those that rows.py would read alike."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from psfast.files.cells import buffers_of, from_buffers, picked, to_numpy
from psfast.files.lines import Splitter
from psfast.files.options import Options
from psfast.files.rows import SUMMARY_WORDS, RowSplitter
from psfast.files.source import MAX_LINE
from psfast.files.table import MAX_COLUMNS

# Arrow needs a delimiter even for one column. It is never given a line that holds this one.
_NO_DELIMITER = "\x1a"
# The patterns are RE2's, and match bytes. These may be part of a space, in some encoding.
_SPACES = r"\x01-\x09\x0b-\x20\x80-\xff"
_DAMAGE = r"\x00|\x1a|\xef\xbb\xbf"


class CutRows(NamedTuple):
    """An array for each column that is wanted, and each row's line, from 0 in its block."""

    cells: list[Any]
    lines: NDArray[np.intp]

    @classmethod
    def merged(cls, parts: list[CutRows]) -> CutRows:
        """In the order of their lines."""
        if len(parts) == 1:
            return parts[0]
        lines = np.concatenate([part.lines for part in parts])
        columns = map(pa.concat_arrays, zip(*(part.cells for part in parts), strict=True))
        order = np.argsort(lines, kind="stable")
        return cls([picked(column, order) for column in columns], lines[order])

    def only(self, is_kept: NDArray[np.bool_]) -> CutRows:
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept)
        return CutRows([picked(column, rows) for column in self.cells], self.lines[rows])


class CutBlock(NamedTuple):
    """Line k is at `offsets[k]`. Those that are neither plain nor blank are left to rows.py."""

    offsets: NDArray[np.int32]
    plain: list[CutRows]
    is_blank: NDArray[np.bool_]


class _Patterns(NamedTuple):
    """`odd` and `padding` are found in a line, and `well_quoted` is all of one or several."""

    odd: str
    blank: str
    well_quoted: str
    quoted_cell: str
    padding: str


def _patterns(delimiter: str, options: Options) -> _Patterns:
    mark = rf"\x{ord(delimiter):02x}"
    odd = [_DAMAGE]
    if options.comments is not False:
        odd.append("^ *(?:#|//)")
    if options.totals != "keep":
        words = "|".join(word.split()[0] for word in SUMMARY_WORDS)
        odd.append(rf'(?:^|{mark})[{_SPACES}"]*(?i:{words})[{_SPACES}"{mark}:(\n]')
    if delimiter == " ":
        # Squeezing the spaces must leave a quoted cell as it is.
        cell = r'(?:"(?: ?[^"\n \t]|"")*"|[^"\n \t][^\n \t]*)'
        row = rf"[ \t]*(?:{cell}(?:[ \t]+{cell})*[ \t]*)?"
    else:
        cell = rf' *(?:"(?:[^"\n]|"")*" *|[^"\n {mark}][^\n{mark}]*)?'
        row = f"{cell}(?:{mark}{cell})*"
    return _Patterns(
        odd="(?m)" + "|".join(odd),
        blank=rf"^[ \t{mark}]*\n",
        well_quoted=rf"^(?:{row}\n)*$",
        quoted_cell=rf'(^|{mark}) *("(?:[^"]|"")*")',
        padding=rf'(?m)(?:^|{mark}) +"',
    )


class BlockReader:
    """A plain row is on one line, has a digit where its size starts, and is no heading or total."""

    def __init__(
        self, splitter: Splitter, rows: RowSplitter, width: int, places: list[int], options: Options
    ) -> None:
        self._places, self._width = places, width
        self._delimiter = splitter.delimiter or _NO_DELIMITER
        self._quotes = splitter.quotes
        least, most = (0, MAX_COLUMNS) if options.ragged else (rows.extent, width)
        self._widths = range(max(least, max(places) + 1), most + 1)
        # Only a heading that starts with a digit where the sizes are could pass for a row.
        cells = (row.cells[places[0]] for row in rows.headings if places[0] < len(row.cells))
        self._headings = [match[0] for cell in cells if (match := re.match("[0-9][ -~]*", cell))]
        self._patterns = _patterns(self._delimiter, options)

    def cut(self, block: bytes) -> CutBlock:
        lines, patterns = _lines_of(block), self._patterns
        offsets = buffers_of(lines)[0]
        is_odd = (np.diff(offsets) > MAX_LINE) | _where_matched(lines, patterns.odd, True)
        has_quotes = self._quotes and b'"' in block
        if has_quotes:
            is_odd |= _where_matched(lines, patterns.well_quoted, False)
        if self._delimiter == " ":
            lines = _lines_of(_squeezed(block))
        elif has_quotes and _is_matched(lines, patterns.padding):
            # Arrow takes a quote that follows a space for text.
            lines = pc.replace_substring_regex(lines, patterns.quoted_cell, r"\1\2")
        candidates = np.flatnonzero(~is_odd)
        plain = self._read(picked(lines, candidates), candidates, has_quotes)
        is_blank = np.zeros(is_odd.size, bool)
        if sum(rows.lines.size for rows in plain) < candidates.size:
            is_blank = to_numpy(pc.match_substring_regex(lines, patterns.blank)) & ~is_odd
        return CutBlock(offsets, plain, is_blank)

    def _read(self, lines: Any, places: NDArray[np.intp], has_quotes: bool) -> list[CutRows]:
        if not places.size:
            return []
        try:
            if self._width in self._widths:
                return [self._read_alike(lines, places, self._width)]
        except pa.ArrowInvalid:
            pass  # Some rows have another width, so those of each width are read apart.
        quoted = self._patterns.quoted_cell
        bare = pc.replace_substring_regex(lines, quoted, r"\1") if has_quotes else lines
        widths = to_numpy(pc.count_substring(bare, self._delimiter)) + 1
        groups = {
            width: np.flatnonzero(widths == width)
            for width in np.unique(widths).tolist()
            if width in self._widths
        }
        return [
            self._read_alike(picked(lines, rows), places[rows], width)
            for width, rows in groups.items()
        ]

    def _read_alike(self, lines: Any, places: NDArray[np.intp], width: int) -> CutRows:
        text = buffers_of(lines)[1]
        # Arrow's thread may be the last to let go of this, which must then not need the GIL.
        copy = pa.allocate_buffer(text.size)
        np.frombuffer(copy, np.uint8)[:] = text
        names = list(map(str, range(width)))
        wanted = [names[place] for place in self._places]
        table = csv.read_csv(
            pa.BufferReader(copy),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=text.size + 1),
            csv.ParseOptions(
                delimiter=self._delimiter,
                quote_char=self._quotes and '"',
                ignore_empty_lines=False,
            ),
            csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                check_utf8=False,
            ),
        )
        cells = [_trimmed(pa.concat_arrays(column.chunks)) for column in table.columns]
        return CutRows(cells, places).only(self._start_as_sizes(cells[0]))

    def _start_as_sizes(self, cells: Any) -> NDArray[np.bool_]:
        offsets, text = buffers_of(cells)
        first = np.append(text, np.uint8(0))[offsets[:-1]]
        is_size = (np.diff(offsets) > 0) & (first >= ord("0")) & (first <= ord("9"))
        for heading in self._headings:
            is_size &= ~to_numpy(pc.starts_with(cells, heading))
        return np.asarray(is_size)


def _lines_of(block: bytes) -> Any:
    """Each with its line feed."""
    ends = np.flatnonzero(np.frombuffer(b"\n" + block, np.uint8) == ord("\n"))
    return from_buffers(ends.astype(np.int32), block)


def _is_matched(lines: Any, pattern: str) -> bool:
    """In the text of all lines together."""
    text = buffers_of(lines)[1]
    whole = from_buffers(np.array([0, text.size], np.int32), text)
    return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def _where_matched(lines: Any, pattern: str, outcome: bool) -> NDArray[np.bool_]:
    """The lines on which the pattern has that outcome. Most blocks have none."""
    if _is_matched(lines, pattern) != outcome:
        return np.zeros(len(lines), bool)
    return np.asarray(to_numpy(pc.match_substring_regex(lines, pattern)) == outcome)


def _squeezed(block: bytes) -> bytes:
    """With one space between cells, and none around them."""
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _trimmed(texts: Any) -> Any:
    """As bytes."""
    has_spaces = (buffers_of(texts)[1] == ord(" ")).any()
    return (pc.ascii_trim(texts, " ") if has_spaces else texts).view(pa.binary())
