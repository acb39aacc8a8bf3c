"""Cuts rows one at a time. This defines the result; blocks.py only takes the plain rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

from psfast.files.cells import is_among
from psfast.files.columns import find_column
from psfast.files.layout import Layout
from psfast.files.lines import Cursor, Splitter, is_comment, listed_fields
from psfast.files.numbers import parse_number
from psfast.files.options import Options, counted, shown
from psfast.files.table import SAMPLE_ROWS, cell_at

MAX_ASIDES = 1_000_000
# A row with one of these labels sums others up. The first kind may go on, as in "Total time".
_TOTALS = "total|totals|totale|totaal|subtotal|grand total|sum|summe|gesamt|average|mittelwert"
_STATISTICS = "mean|avg|median|min|max|minimum|maximum|count|std|stdev|stddev|moyenne|somme|suma"
SUMMARY_WORDS = f"{_TOTALS}|{_STATISTICS}".split("|")
_SUMMARY = re.compile(rf"(?ai)(?:{_TOTALS})(?:[ :(].*)?|(?:{_STATISTICS})(?: ?[:(].*)?")


class RowSplitter:
    """`advise` says what to do about a bad line, from "; " on."""

    def __init__(
        self,
        splitter: Splitter,
        layout: Layout,
        column: int,
        options: Options,
        skipped: Counter[str],
        advise: Callable[[int], str],
    ) -> None:
        self._splitter, self._column, self._options = splitter, column, options
        self._skipped, self._advise, self._asides = skipped, advise, 0
        self._head = head = layout.head
        header = [head.header] if head.header else []
        # A row has `head.width` cells, of which those past `extent` are empty and may be left out.
        self.extent = max([column + 1, *(row.extent for row in [*head.rows, *header])])
        self.headings = [
            row for row in [*layout.titles, *header] if not self._holds_size(row.cells)
        ]
        self._heading_texts = {row.text for row in self.headings}
        self._conditions = {
            find_column(head, "where", key, options): values
            for key, values in (options.where or {}).items()
        }

    def read(self, cursor: Cursor) -> list[str] | None:
        """The cells of the next row, or None for a row that is counted and skipped."""
        text, line = cursor.read(), cursor.line
        if "\0" in text:
            raise ValueError(
                f"line {line}: {shown(text)} holds NUL bytes, so the file is damaged or changes "
                f"its encoding{self._advise(line)}"
            )
        if self._options.comments is not False and is_comment(text):
            self._check_comment(text, line)
            self._set_aside("comment")
            return None
        cells, further = self._splitter.finish_row(text, cursor)
        if cells is None or further:
            cells = self._check_quotes(cells, further, text, line)
        head = self._head
        # In one column, CSV writers quote an empty cell to tell it from a blank line.
        if not any(cells) and not (head.width == 1 and text.strip() == '""'):
            self._skipped["blank row"] += 1
            return None
        is_header = head.header is not None and cells == head.header.cells
        if (is_header or text in self._heading_texts) and not self._has_number(cells):
            self._set_aside("repeated heading")
            return None
        for place, values in self._conditions.items():
            if not is_among(cell_at(cells, place), values):
                self._skipped["other row"] += 1
                return None
        if self._options.totals != "keep" and is_summary(cells):
            self._total(text, line)
            return None
        if not self._fits(cells):
            raise self._misfit(cells, text, line)
        return cells

    def sizes_follow(self, cursor: Cursor) -> bool:
        """Whether any of the next lines holds a size."""
        cursor.read_ahead()
        ahead = cursor.preview()
        later = (ahead.read() for _ in range(SAMPLE_ROWS) if ahead.has_more())
        return any(map(self._holds_size, map(self._splitter.split, later)))

    def _fits(self, cells: list[str]) -> bool:
        return self._options.ragged or (
            len(cells) >= self.extent and not any(cells[self._head.width :])
        )

    def _has_number(self, cells: list[str]) -> bool:
        return parse_number(cell_at(cells, self._column)) is not None

    def _holds_size(self, cells: list[str] | None) -> bool:
        return cells is not None and self._fits(cells) and self._has_number(cells)

    def _misfit(self, cells: list[str], text: str, line: int) -> ValueError:
        advice = self._advise(line)
        if self._has_number(cells):
            option, title = self._options.spell("ragged", True), self._head.title(self._column)
            advice = f"; give {option} if {title} still holds its size{advice}"
        return ValueError(
            f"line {line}: {shown(text)} has {counted(len(cells), 'cell')}, not "
            f"{max(self._head.width, self.extent)}{advice}"
        )

    def _check_comment(self, text: str, line: int) -> None:
        spell, header = self._options.spell, self._head.header
        fields = listed_fields(text)
        if fields and header and listed_fields(header.text) not in (None, fields):
            raise ValueError(
                f"line {line}: {shown(text)} changes the columns; read the two parts apart, with "
                f"{spell('last_line', line - 1)} and with {spell('skip_lines', line - 1)}"
            )
        is_label = self._options.comments is None and re.match(r" *#\w", text)
        if is_label and self._holds_size(self._splitter.split(text)):
            yes, no = (spell("comments", choice) for choice in (True, False))
            raise ValueError(
                f"line {line}: {shown(text)} may be a comment or a row; give {yes} or {no}"
            )

    def _check_quotes(
        self, cells: list[str] | None, further: list[str], text: str, line: int
    ) -> list[str]:
        yes, no = (self._options.spell("quotes", choice) for choice in (True, False))
        start = f"line {line}: {shown(text)} opens a quote that"
        if cells is None:
            raise ValueError(f"{start} is not closed; give {no} if quotes are plain text")
        # Two stray quotes would swallow the rows between them.
        rows = map(self._splitter.split_plainly, [text, *further])
        if self._options.quotes is None and sum(map(self._holds_size, rows)) > 1:
            raise ValueError(
                f"{start} runs to line {line + len(further)}, over what look like rows; give {yes} "
                f"if it is one cell, or {no} if quotes are plain text"
            )
        return cells

    def _total(self, text: str, line: int) -> None:
        if self._options.totals is None:
            raise doubtful_total(
                f"line {line}: {shown(text)} seems to sum up other rows", self._options
            )
        self._set_aside("total")

    def _set_aside(self, kind: str) -> None:
        self._asides += 1
        if self._asides > MAX_ASIDES:
            raise ValueError(f"a trace must have at most {MAX_ASIDES} comments, headers and totals")
        self._skipped[kind] += 1


def is_summary(cells: list[str]) -> bool:
    return any(map(_SUMMARY.fullmatch, cells))


def doubtful_total(cause: str, options: Options) -> ValueError:
    skip, keep = (options.spell("totals", choice) for choice in ("skip", "keep"))
    return ValueError(f"{cause}; give {skip} to leave totals out, or {keep} to read them as sizes")
