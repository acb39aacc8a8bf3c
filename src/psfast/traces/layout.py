"""Finds the header, the column of sizes and the first row of values."""

from __future__ import annotations

import re
from dataclasses import dataclass

from psfast.traces.columns import choose_column, find_name, numeric_columns
from psfast.traces.dialect import SAMPLE_ROWS, Row, Sample
from psfast.traces.numbers import PROVEN_MARK, is_missing, resembles_value
from psfast.traces.options import Options, counted, shown


@dataclass(frozen=True)
class Layout:
    column: int
    # A row has `width` cells, of which those past `extent` are empty and may be left out.
    width: int
    extent: int
    header: Row | None
    titles: list[Row]
    last_line_above: int
    other_marks: frozenset[str]

    def column_name(self) -> str:
        name = self.header.cells[self.column : self.column + 1] if self.header else []
        return f"column {self.column + 1}" + (f" ({shown(name[0])})" if any(name) else "")


def find_layout(sample: Sample, options: Options) -> Layout:
    if not sample.body:
        raise _no_numbers(sample, options)
    numeric = numeric_columns(sample)
    first = _first_typical_row(sample, numeric)
    above = [row for row in sample.rows if row.line < first.line]
    header = _find_header(sample, above, numeric, options)
    if header:
        titles = [row for row in above if row.line < header.line]
    else:
        titles = _titles_of_bare_table(sample, above, numeric, options)
    start = header.last_line if header else titles[-1].last_line if titles else 0
    if header is None and options.header is not False:
        header = _commented_header(sample, first)
        start = max(start, header.line) if header and not above else start
    column = choose_column(sample, header, numeric, start, options)
    body = [row for row in sample.body if row.line > start]
    marks = {
        PROVEN_MARK.get(number.form)
        for row in body
        for other in numeric
        if other != column and (number := row.numbers[other])
    }
    extent = max([column + 1, *(row.extent for row in body), header.extent if header else 0])
    return Layout(
        column, sample.width, extent, header, titles, start, frozenset(filter(None, marks))
    )


def _no_numbers(sample: Sample, options: Options) -> ValueError:
    if not sample.rows:
        return ValueError("there are no values: the file is empty, or starts with no rows")
    row = sample.rows[min(1, len(sample.rows) - 1)]
    return ValueError(
        f"no column holds numbers in the first {counted(min(len(sample.rows), SAMPLE_ROWS), 'row')}"
        f"; line {row.line} is {shown(row.text)}. If the file has sizes, give "
        f"{options.name('delimiter')}, {options.name('skip_lines')} or {options.name('encoding')}"
    )


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _stamp_columns(sample: Sample, numeric: list[int]) -> list[int]:
    """Columns of dates, addresses and the like, which tell a row of data from a title."""
    return [
        place
        for place in range(sample.width)
        if place not in numeric
        and 3 * sum(_has_digit(row.cells[place]) for row in sample.body) > 2 * len(sample.body)
    ]


def _first_typical_row(sample: Sample, numeric: list[int]) -> Row:
    stamps = _stamp_columns(sample, numeric)
    full = [
        place
        for place in numeric
        if 2 * sum(bool(row.numbers[place]) for row in sample.body) > len(sample.body)
    ]
    typical = (
        row
        for row in sample.body
        if all(row.numbers[place] for place in full)
        and all(_has_digit(row.cells[place]) for place in stamps)
    )
    return next(typical, sample.body[0])


def _find_header(
    sample: Sample, above: list[Row], numeric: list[int], options: Options
) -> Row | None:
    if options.header is not None:
        return sample.rows[0] if options.header else None
    headers = [row for row in above if _could_be_header(row, sample, numeric, options)]
    if isinstance(options.column, str):
        for row in [row for row in above if len(row.cells) >= sample.width] + headers:
            if find_name(row, options.column):
                return row
    if not headers:
        return None
    header = headers.pop()
    stamps = _stamp_columns(sample, numeric)
    if sample.width == 1 or any(not _has_digit("".join(header.cells[p : p + 1])) for p in stamps):
        return header
    # Of two full rows of words, the second may be a row of data with a bad value.
    while headers and headers[-1].last_line + 1 == header.line and headers[-1].extent > 1:
        header = headers.pop()
    return header


def _could_be_header(row: Row, sample: Sample, numeric: list[int], options: Options) -> bool:
    extent = max(other.extent for other in sample.body)
    fits = extent <= len(row.cells) and row.extent <= sample.width
    if not (fits or (options.ragged and row.extent > 1)):
        return False
    cells = [row.cells[place] for place in numeric if place < len(row.cells)]
    names = [cell for cell in cells if not resembles_value(cell)]
    return bool(names) and not any(row.numbers[p] for p in numeric if p < len(row.cells))


def _titles_of_bare_table(
    sample: Sample, above: list[Row], numeric: list[int], options: Options
) -> list[Row]:
    """With no header, only plain words above the values can be taken for titles."""
    if options.header is False:
        return []
    for count, row in enumerate(above):
        filled = [cell for cell in row.cells if cell]
        is_prose = (
            sample.delimiter == " " and not all(row.numbers) and len(row.cells) != sample.width
        )
        if (len(filled) == 1 or is_prose) and not resembles_value(filled[0]):
            continue
        fits = len(row.cells) == sample.width
        gaps = [row.cells[place] for place in numeric if fits and not row.numbers[place]]
        if gaps and row.cells[0] and all(map(is_missing, gaps)):
            return above[:count]
        spell = options.spell
        if fits:
            cause = "may be a header or a row with a bad value"
            advice = f"give {spell('header', True)} or {spell('header', False)}"
            if count:
                advice += f" with {spell('skip_lines', row.line - 1)}"
        else:
            cause = f"has {counted(len(row.cells), 'cell')}, but the rows below have {sample.width}"
            advice = (
                f"quote any cell that holds the delimiter, or give {spell('skip_lines', row.line)} "
                "to leave this line out"
            )
        raise ValueError(f"line {row.line}: {shown(row.text)} {cause}; {advice}")
    return above


def _commented_header(sample: Sample, first: Row) -> Row | None:
    """As numpy.savetxt writes one."""
    above = [row for row in sample.comments if row.line < first.line]
    if above and len(above[-1].cells) == sample.width and not any(above[-1].numbers):
        return above[-1]
    return None
