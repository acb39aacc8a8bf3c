"""Delimited text as a table: by Arrow where it can, and row by row where it cannot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from psfast.files.blocks import BlockReader, CutRows
from psfast.files.cells import from_texts
from psfast.files.columns import pattern_advice
from psfast.files.dialect import find_dialect
from psfast.files.headings import refuse_numbered_title
from psfast.files.layout import find_layout
from psfast.files.lines import Cursor
from psfast.files.lookalikes import check_sample
from psfast.files.options import Options, listed, shown
from psfast.files.rows import RowSplitter, is_summary
from psfast.files.table import Batch, Head, Row, Table, cell_at, numeric_columns

# A header is looked for no further down than this, when a row of words follows numbers.
_LATEST_HEADER = 20


class DelimitedTable(Table):
    may_have_totals = True
    _rows: RowSplitter

    def __init__(self, cursor: Cursor, options: Options) -> None:
        super().__init__()
        self._cursor, self._options, self._has_rows = cursor, options, False
        self._sample = sample = find_dialect(cursor, options)
        try:
            self._layout = find_layout(sample, options)
        except ValueError:
            self._refuse_kinds_of_row(sample.rows)
            if sample.body:
                numeric = numeric_columns(sample.body, sample.width)
                check_sample(
                    Head(None, sample.body, sample.width, numeric, not sample.is_cut), options
                )
            raise
        above = self._layout.last_line_above
        self._refuse_kinds_of_row([row for row in sample.rows if row.line > above])
        self.head, self.titles = self._layout.head, self._layout.titles
        self.delimiter = sample.delimiter

    def _refuse_kinds_of_row(self, rows: list[Row]) -> None:
        """Each row may start with a word for its kind, and each kind have columns of its own."""
        options = self._options
        if options.where or options.ragged or options.as_is or self._sample.is_prose:
            return
        shapes = Counter(
            (len(row.cells), row.extent, row.cells[0])
            for row in rows
            if any(row.numbers) and not is_summary(row.cells)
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

        def advise(line: int) -> str:
            return self.advice(line, not self._has_rows, goes_on=False)

        splitter = self._sample.splitter
        rows = RowSplitter(splitter, layout, places[0], options, self.skipped, advise)
        self._rows = rows
        reader = BlockReader(splitter, rows, self.head.width, places, options)
        while cursor.has_more():
            yield from self._read_block(reader, places)

    def _read_block(self, reader: BlockReader, places: list[int]) -> Iterator[Batch]:
        """Arrow reads the plain rows first, and rows.py then reads the others in turn."""
        cursor = self._cursor
        block, start, first_line = cursor.block, cursor.offset, cursor.line + 1
        offsets, parts, is_blank = reader.cut(block[start:])
        is_plain = np.zeros(is_blank.size, bool)
        for part in parts:
            is_plain[part.lines] = True
        is_after_plain = np.logical_or.accumulate(is_plain)
        others: dict[int, list[str]] = {}
        fault, passed = None, 0
        for k in np.flatnonzero(~is_plain & ~is_blank).tolist():
            if k < passed:
                continue
            self._has_rows |= bool(others or is_after_plain[k])
            cursor.offset, cursor.line = start + int(offsets[k]), first_line + k - 1
            try:
                if (cells := self._rows.read(cursor)) is not None:
                    others[k] = [cell_at(cells, place) for place in places]
            except ValueError as error:
                fault, is_plain[k:] = error, False
                break
            # A quoted cell may have taken further lines, even from the next block.
            if (passed := cursor.line + 1 - first_line) > k + 1:
                is_plain[k:passed] = is_blank[k:passed] = False
        if not fault and passed < is_plain.size:
            cursor.offset, cursor.line = start + int(offsets[-1]), first_line + is_plain.size - 1
        self.skipped["blank row"] += int(np.count_nonzero(is_blank))
        parts = [part.only(is_plain[part.lines]) for part in parts]
        if others:
            columns = [from_texts(list(texts)) for texts in zip(*others.values(), strict=True)]
            parts.append(CutRows(columns, np.array(list(others))))
        if parts:
            merged = CutRows.merged(parts)
            self._has_rows |= bool(merged.lines.size)
            yield Batch(merged.cells, first_line + merged.lines)
        # It has waited, so that a bad value in an earlier row is reported first.
        if fault:
            raise fault
        if not is_plain.size:
            cursor.read()  # It refuses a line so long that the block does not hold its end.

    def advice(self, line: int, is_first: bool, goes_on: bool) -> str:
        options, spell = self._options, self._options.spell
        if self.head.is_prose:
            return f"; {pattern_advice(options)}"
        # Skipping lines would lose a header whose names are needed.
        if is_first and not options.column_names:
            return f"; if the values start below it, give {spell('skip_lines', line)}"
        advice = f"; if the values end above it, give {spell('last_line', line - 1)}"
        if goes_on or self._rows.sizes_follow(self._cursor):
            name = options.name
            advice = f"; mend it, or choose the rows with {name('where')} or {name('pattern')}"
        if self.head.header is None and line <= _LATEST_HEADER:
            advice += f"; if it is the header, give {spell('skip_lines', line - 1)}"
        return advice
