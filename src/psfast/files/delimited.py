"""Delimited text as a table: by the scanner where it can, and row by row where it cannot."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from psfast.files.cells import from_buffers
from psfast.files.columns import pattern_advice
from psfast.files.dialect import find_dialect
from psfast.files.headings import refuse_numbered_title
from psfast.files.layout import find_layout
from psfast.files.lines import Cursor
from psfast.files.lookalikes import refuse_table
from psfast.files.options import Options, listed, shown
from psfast.files.rows import SUMMARY_WORDS, RowSplitter, cell_at
from psfast.files.scanner import Scanner
from psfast.files.source import MAX_LINE
from psfast.files.table import BATCH_ROWS, Batch, Head, Table, numeric_columns

# A header is looked for no further down than this, when a row of words follows numbers.
_LATEST_HEADER = 20


class DelimitedTable(Table):
    may_have_totals = True

    def __init__(self, cursor: Cursor, options: Options) -> None:
        super().__init__()
        self._cursor, self._options = cursor, options
        self._sample = sample = find_dialect(cursor, options)
        self._refuse_kinds_of_row()
        try:
            self._layout = find_layout(sample, options)
        except ValueError:
            if sample.body:
                numeric = numeric_columns(sample.body, sample.width)
                refuse_table(
                    Head(None, sample.body, sample.width, numeric, not sample.is_cut), options
                )
            raise
        self.head, self.titles = self._layout.head, self._layout.titles
        self.delimiter = sample.delimiter

    def _refuse_kinds_of_row(self) -> None:
        """Each row may start with a word for its kind, and each kind have columns of its own."""
        options = self._options
        if options.where or options.ragged or options.as_is or self._sample.is_prose:
            return
        shapes = Counter(
            (len(row.cells), row.extent, row.cells[0])
            for row in self._sample.rows
            if any(row.numbers)
        )
        widths = {kind: width for (width, _, kind), count in sorted(shapes.items()) if count > 1}
        # Empty cells at the end may be left out, so only a filled one makes a row too wide.
        filled = max((extent for (_, extent, _), count in shapes.items() if count > 1), default=0)
        is_steady = all(widths.get(kind, width) == width for width, _, kind in shapes)
        if is_steady and all(map(str.isalpha, widths)) and min(widths.values(), default=0) < filled:
            raise ValueError(
                f"the rows are of the kinds {listed(list(map(shown, widths)))}, with different "
                f"columns; give {options.spell('where', {1: list(widths)[-1]})} or the like to "
                "choose one"
            )

    def batches(self, places: list[int]) -> Iterator[Batch]:
        cursor, layout, options = self._cursor, self._layout, self._options
        if self.head.header is None and options.header is None and not options.where:
            refuse_numbered_title(self._sample, layout.last_line_above, places[0], options)
        cursor.skip_to(layout.last_line_above)

        def advise(line: int, goes_on: bool) -> str:
            return self.advice(line, not scanner.total, goes_on)

        rows = RowSplitter(self._sample.splitter, layout, places[0], options, self.skipped, advise)
        scanner = self._scanner(rows, places)
        try:
            while cursor.has_more():
                cursor.offset, cursor.line, blanks = scanner.scan(
                    cursor.block, cursor.offset, cursor.line
                )
                self.skipped["blank row"] += blanks
                if scanner.is_full:
                    yield _taken(scanner)
                elif cursor.offset < len(cursor.block):
                    line = cursor.line + 1
                    if (cells := rows.read(cursor)) is not None:
                        scanner.append([cell_at(cells, place).encode() for place in places], line)
        except ValueError:
            # A bad value in an earlier row is reported first.
            yield _taken(scanner)
            raise
        yield _taken(scanner)

    def _scanner(self, rows: RowSplitter, places: list[int]) -> Scanner:
        options, splitter = self._options, self._sample.splitter
        least, most = (0, MAX_LINE) if options.ragged else (rows.extent, self.head.width)
        # Only a heading that starts with a digit where the sizes are could pass for a row.
        starts = (re.match(r"[0-9][ -~]*", cell_at(row.cells, places[0])) for row in rows.headings)
        return Scanner(
            splitter.delimiter,
            np.array(places, np.intp),
            max(least, max(places) + 1),
            most,
            MAX_LINE,
            BATCH_ROWS,
            splitter.quotes,
            options.comments is not False,
            [] if options.totals == "keep" else SUMMARY_WORDS,
            [start[0].encode() for start in starts if start],
        )

    def advice(self, line: int, is_first: bool, goes_on: bool) -> str:
        options, spell = self._options, self._options.spell
        if self.head.is_prose:
            return f"; {pattern_advice(options)}"
        if is_first:
            return f"; if the values start below it, give {spell('skip_lines', line)}"
        advice = f"; if the values end above it, give {spell('last_line', line - 1)}"
        if goes_on:
            name = options.name
            advice = f"; mend it, or choose the rows with {name('where')} or {name('pattern')}"
        if self.head.header is None and line <= _LATEST_HEADER:
            advice += f"; if it is the header, give {spell('skip_lines', line - 1)}"
        return advice


def _taken(scanner: Scanner) -> Batch:
    columns, lines = scanner.take()
    cells = [from_buffers(np.frombuffer(offsets, np.int32), data) for offsets, data in columns]
    return Batch(cells, np.frombuffer(lines, np.int64))
