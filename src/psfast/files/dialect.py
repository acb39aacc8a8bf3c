"""Finds the delimiter from the first rows of a file."""

from __future__ import annotations

import re
from collections import Counter

from psfast.files.cells import is_among
from psfast.files.lines import Cursor, Splitter, is_comment, listed_fields
from psfast.files.numbers import PROVEN_MARK
from psfast.files.options import DELIMITER_NAMES, Options, shown
from psfast.files.table import MAX_COLUMNS, SAMPLE_ROWS, Row
from psfast.kept import cached_property

SAMPLE_LINES = 10_000
# The rarer a mark is inside a cell, the earlier it comes.
_DELIMITERS = ("\t", ";", "|", ",", " ")
# Rows with at least this many cells between spaces, most of them no numbers, are sentences.
_LEAST_WORDS = 8


class Sample:
    """The first rows as one delimiter cuts them. The body is those that look like a table."""

    def __init__(self, ahead: Cursor, delimiter: str, options: Options) -> None:
        self.delimiter = delimiter
        self.splitter = splitter = Splitter(delimiter, options.quotes is not False)
        self.rows: list[Row] = []
        self.comments: list[Row] = []
        end, dates_count = ahead.line + SAMPLE_LINES, options.end is not None
        while len(self.rows) < SAMPLE_ROWS and ahead.line < end and ahead.has_more():
            text, line, offset = ahead.read(), ahead.line, ahead.offset
            if options.comments is not False and is_comment(text):
                cells = self.splitter.split(listed_fields(text) or text.lstrip("#/ ") or "#") or []
                if text.startswith("#" + delimiter) and delimiter.strip():
                    cells = self.splitter.split(text) or []
                self.comments.append(Row(line, line, text, cells))
                continue
            found, further = splitter.finish_row(text, ahead)
            if found is None:
                # Looking for the end of every later quote as well would take quadratic time.
                splitter = Splitter(delimiter, quotes=False)
                ahead.line, ahead.offset = line, offset
                found, further = splitter.split_plainly(text), []
            if len(found) > MAX_COLUMNS:
                raise ValueError(
                    f"line {line} has over {MAX_COLUMNS} cells; write one size a row, or give "
                    f"{options.name('delimiter')}"
                )
            if any(found):
                self.rows.append(Row(line, line + len(further), text, found, dates_count))
        self.is_cut = ahead.has_more()
        self._leave_out_other_kinds(options)
        numeric = [row for row in self.rows if any(row.numbers)]
        # Titles come first, so a tie goes to the later rows.
        widths = Counter(len(row.cells) for row in reversed(numeric))
        self.width = widths.most_common(1)[0][0] if widths else 0
        self.body = [row for row in numeric if len(row.cells) == self.width]

    def _leave_out_other_kinds(self, options: Options) -> None:
        """Rows that `where` rejects by a column's number may have other columns than the rest."""
        for column, values in (options.where or {}).items():
            if isinstance(column, int):
                cells = (row.cell(column - 1) for row in self.rows)
                lines = {
                    row.line for row, c in zip(self.rows, cells, strict=True) if is_among(c, values)
                }
                first = next((row.line for row in self.rows if any(row.numbers)), 0)
                if lines:
                    self.rows = [row for row in self.rows if row.line in lines or row.line < first]

    @cached_property
    def is_prose(self) -> bool:
        numbers = max((sum(map(bool, row.numbers)) for row in self.body), default=0)
        return self.delimiter == " " and self.width >= max(_LEAST_WORDS, 2 * numbers + 1)

    def heading(self, line: int) -> Row | None:
        """The row of words just above that line, or else a comment as wide as the table."""
        above = [row for row in self.rows if row.line < line]
        above = above or [c for c in self.comments if c.line < line and len(c.cells) == self.width]
        return above[-1] if above and not any(above[-1].numbers) else None

    def is_headed(self) -> bool:
        heading = self.heading(self.body[0].line)
        return heading is not None and len(heading.cells) == self.width


def find_dialect(cursor: Cursor, options: Options) -> Sample:
    """Moves the cursor past a line such as "sep=;", with which Excel names the delimiter."""
    cursor.read_ahead()
    ahead = cursor.preview()
    declared = ahead.has_more() and re.fullmatch(r'(?i)"?sep=([\t ,;|:])"?[\s,;]*', ahead.read())
    if declared:
        cursor.read()

    def sample(delimiter: str) -> Sample:
        return Sample(cursor.preview(), delimiter, options)

    if options.delimiter is not None:
        return sample(DELIMITER_NAMES.get(options.delimiter, options.delimiter))
    if declared:
        return sample(declared[1])
    whole = sample("")
    # Only marks that occur are tried. A tab is a space too.
    text = "".join(row.text + row.cells[0] for row in whole.rows).replace("\t", "\t ")
    tables = [sample(mark) for mark in _DELIMITERS if mark in text]
    tables = [table for table in tables if table.width > 1]
    most = max((len(table.body) for table in tables), default=0)
    # A delimiter stays in the running if it gives two thirds as many even rows as the best.
    tables = [table for table in tables if 3 * len(table.body) >= 2 * most]
    has_units = any(number.unit for row in whole.body for number in row.numbers if number)
    if tables and any(key != "where" for key, _ in options.other_columns):
        whole.body = []  # The options ask for several columns.
    elif not tables or (has_units and tables[0].delimiter == " "):
        return whole
    if len(whole.body) >= most:
        return _one_column_or_more(whole, tables[0], options)
    if [table.delimiter for table in tables] == [",", " "]:
        return _commas_or_spaces(tables[0], tables[1], options)
    return tables[0]


def _one_column_or_more(whole: Sample, table: Sample, options: Options) -> Sample:
    """1,5 and 1 234 are one number or two."""
    lines = {row.line for row in whole.body}
    # The rows that are a number as a whole, and numbers when they are cut.
    torn = [row for row in table.body if row.line in lines and all(row.numbers)]
    heading = table.heading(whole.body[0].line)
    names_one = heading and len(heading.cells) == 1 and options.column in (None, 1)
    if not torn or names_one:
        return whole
    if options.column in range(2, table.width + 1):
        return table
    if heading and isinstance(options.column, str) and table.is_headed():
        return whole if heading.text.strip().casefold() == options.column.casefold() else table
    commas = table.delimiter == ","
    marks = {PROVEN_MARK.get(n.form) for row in whole.body for n in row.numbers if n}
    # "Time, ms" may well name one column.
    names_many = commas and heading and table.is_headed() and ", " not in heading.text
    if commas and options.decimal != "," and (names_many or (options.decimal and "," in marks)):
        return table
    # The last row may have been cut short, so it proves nothing.
    uneven = len({len(row.cells) for row in table.rows[:-1] if row.line in lines}) > 1
    padded = any(re.match(r"0\d", cell) for row in torn for cell in row.cells[1:])
    if not names_many and (uneven or padded or (commas and options.decimal == ",")):
        return whole
    spell = options.spell
    is_decimal = commas and "," in marks and not names_many
    raise ValueError(
        f"line {torn[0].line}: {shown(torn[0].text)} may be one number or {table.width} columns; "
        f"give {spell('decimal', ',') if is_decimal else spell('delimiter', '')} for one number, "
        f"or {spell('delimiter', table.delimiter)} and {options.name('column')} for columns"
    )


def _commas_or_spaces(commas: Sample, spaces: Sample, options: Options) -> Sample:
    """`GET 1,5` ends in 1.5 or in 5."""
    torn = [
        row
        for row in spaces.body
        if any(number and "," in cell for cell, number in zip(row.cells, row.numbers, strict=True))
    ]
    if not torn or commas.is_headed():
        return commas
    if spaces.is_headed() or options.decimal == ",":
        return spaces
    raise ValueError(
        f"line {torn[0].line}: commas or spaces may separate the columns of {shown(torn[0].text)}; "
        f"give {options.spell('delimiter', ',')} or {options.spell('delimiter', ' ')}"
    )
