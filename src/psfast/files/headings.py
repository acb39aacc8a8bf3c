"""Tells titles and the header from the first rows of values."""

from __future__ import annotations

import re

from psfast.files.columns import find_name, pattern_advice
from psfast.files.dialect import Sample
from psfast.files.lines import listed_fields
from psfast.files.numbers import Form, is_missing, is_unit, resembles_value
from psfast.files.options import Options, counted, shown
from psfast.files.table import Row


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _stamp_columns(sample: Sample, numeric: list[int]) -> list[int]:
    """Columns of dates, addresses and the like, which tell a row of data from a title.

    Two thirds of their cells have a digit.
    """
    return [
        place
        for place in set(range(sample.width)) - set(numeric)
        if 3 * sum(_has_digit(row.cells[place]) for row in sample.body) > 2 * len(sample.body)
    ]


def first_typical_row(sample: Sample, numeric: list[int]) -> Row:
    """It has a number wherever most rows have one, and a digit in each column of stamps."""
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


def find_header(
    sample: Sample, above: list[Row], numeric: list[int], options: Options
) -> Row | None:
    if options.header is not None:
        return sample.rows[0] if options.header else None
    headers = [row for row in above if _could_be_header(row, sample, numeric, options)]
    for name in options.column_names:
        for row in [row for row in above if len(row.cells) >= sample.width] + headers:
            if find_name(row, name):
                return row
    if not headers:
        return None
    header = headers.pop()
    stamps = _stamp_columns(sample, numeric)
    if any(not _has_digit(header.cell(place)) for place in stamps):
        return header
    # Of two rows that could each be the header, the second may be data with a bad value.
    while headers and headers[-1].last_line + 1 == header.line:
        is_name = re.fullmatch(r"[a-z]\w*", headers[-1].cells[0]) and not is_unit(header.cells[0])
        if not (headers[-1].extent > 1 if sample.width > 1 else is_name):
            break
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


def titles_of_bare_table(
    sample: Sample, above: list[Row], numeric: list[int], options: Options
) -> list[Row]:
    """With no header, only plain words above the values can be taken for titles."""
    if options.header is False:
        return []
    for count, row in enumerate(above):
        filled = [cell for cell in row.cells if cell]
        is_prose = sample.delimiter == " " and len(row.cells) != sample.width
        if is_prose and any(row.numbers):
            # Among rows of words and numbers, it may be one whose words hold a space.
            is_apart = all(other.line != row.line + 1 for other in sample.body)
            is_prose = not all(row.numbers) and (is_apart or len(numeric) == sample.width)
        if (len(filled) == 1 or is_prose) and not resembles_value(filled[0]):
            continue
        # Some published tables start with their mean.
        if len(filled) == len(above) == 1 and row.numbers[0] and options.cdf is not None:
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
        if sample.is_prose:
            advice = f"{pattern_advice(options)}; for columns, {advice}"
        raise ValueError(f"line {row.line}: {shown(row.text)} {cause}; {advice}")
    return above


def refuse_numbered_title(sample: Sample, start: int, column: int, options: Options) -> None:
    """The title "Report 2024" has the shape of the row "GET 15"."""
    first, *rest = [row for row in sample.rows if row.line > start] or sample.rows
    if not rest or len(first.cells) != sample.width or not first.cells[0][:1].isalpha():
        return
    stands_apart = rest[0].line > first.last_line + 1
    all_do = len(rest) > 1 and rest[1].line > rest[0].last_line + 1
    years = [re.fullmatch(r"20\d\d", r.cell(column)) for r in (first, *rest)]
    sizes = [row.numbers[column] if column < len(row.cells) else None for row in (first, rest[0])]
    differs = not sizes[0] or not sizes[1] or sizes[0].form == Form.WHOLE != sizes[1].form
    if (stands_apart and differs and not all_do) or (years[0] and not any(years[1:])):
        raise ValueError(
            f"line {first.line}: {shown(first.text)} may be a title or a row; give "
            f"{options.spell('skip_lines', first.line)} or {options.spell('header', False)}"
        )


def commented_header(sample: Sample, first: Row) -> Row | None:
    """As numpy.savetxt writes one, or a server on a line of fields."""
    above = [row for row in sample.comments if row.line < first.line]
    above = [row for row in above if listed_fields(row.text)] or above
    if above and len(above[-1].cells) == sample.width and not any(above[-1].numbers):
        return above[-1]
    return None
