"""Writes a table of results as aligned text, CSV or JSON."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple, TextIO

from numpy.typing import NDArray

from psfast.arguments import Exact, nearest_double
from psfast.sweeps.text import guarded, quoted

FORMATS = ("table", "csv", "json")
# A decimal of this many digits survives as a double, so an input is shown as it was typed.
INPUT_DIGITS = 15
# Those that a simulation may get right.
SIMULATED_DIGITS = 5


def digits_within(rtol: float) -> int:
    """The significant digits that a tolerance covers. 1e-6 gives 6, however its log is rounded."""
    return max(1, math.floor(-math.log10(rtol) + 1e-9))


# A string is a decimal that a double cannot hold, and is written as it is.
Cell = float | str


class Text(str):
    """Words from a user, which neither a spreadsheet nor a terminal may take for a command."""


@dataclass(frozen=True)
class Results:
    """One result for each combination of the inputs, the last input changing fastest.

    Aligned text shows `digits` significant digits of a double; the other formats show all.
    """

    inputs: dict[str, Sequence[Cell]]
    measure: str
    results: NDArray[Any]
    digits: int

    def rows(self) -> Iterator[tuple[tuple[Cell, ...], Cell]]:
        return zip(itertools.product(*self.inputs.values()), self.results.flat, strict=True)


class Records(NamedTuple):
    """Rows of text, numbers and blanks. Aligned text shows each column's `digits`, or 10."""

    names: Sequence[str]
    rows: Sequence[Sequence[Cell | None]]
    digits: Sequence[int] = ()


def exact_cell(value: Exact) -> Cell:
    """A double if its shortest decimal is the value, else the exact text."""
    double = nearest_double(value)
    if isinstance(value, float) or (math.isfinite(double) and Fraction(repr(double)) == value):
        return double
    # Enough for any ratio whose decimal ends: that of 2^-k has k digits, and 2^k about 0.3 k.
    with localcontext(Context(prec=4 * len(str(value)))):
        decimal = Decimal(value.numerator) / value.denominator
    return str(decimal if decimal == value else value)


def write_table(table: Results | Records | str, form: str, stream: TextIO) -> None:
    """A string is in its form already."""
    if isinstance(table, str):
        lines = iter([table])
    elif isinstance(table, Records):
        lines = _records(table, form)
    else:
        lines = {"table": _aligned, "csv": _csv, "json": _json}[form](table)
    stream.writelines(line + "\n" for line in lines)


def _records(records: Records, form: str) -> Iterator[str]:
    def text(cell: Cell | None, digits: int) -> str:
        if isinstance(cell, Text):
            if form == "csv":
                return quoted(guarded(cell))
            return cell if cell.isprintable() else repr(str(cell))
        if cell is None or isinstance(cell, str | int):
            return "" if cell is None else str(cell)
        return f"{cell:.{digits}g}" if form == "table" else _full(cell)

    names, rows, digits = records
    if form == "json":
        objects = (_json_object(names, row) for row in rows)
        yield "[\n  " + ",\n  ".join(objects) + "\n]"
        return
    lines = [names, *(list(map(text, row, digits or [10] * len(row))) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield ",".join(line) if form == "csv" else "  ".join(map(str.ljust, line, widths)).rstrip()


def _full(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(float(cell))


def _csv(table: Results) -> Iterator[str]:
    yield ",".join([*table.inputs, table.measure])
    for inputs, result in table.rows():
        yield ",".join(map(_full, (*inputs, result)))


def _json_object(names: Sequence[str], cells: Sequence[Cell | None]) -> str:
    """JSON has no infinity or NaN, so those are strings too."""
    fit = (_full(c) if isinstance(c, float) and not math.isfinite(c) else c for c in cells)
    return json.dumps(dict(zip(names, fit, strict=True)))


def _json(table: Results) -> Iterator[str]:
    names = [*table.inputs, table.measure]
    yield "["
    for index, (inputs, result) in enumerate(table.rows(), 1):
        record = _json_object(names, (*inputs, result))
        yield f"  {record}{',' if index < table.results.size else ''}"
    yield "]"


def _aligned(table: Results) -> Iterator[str]:
    def short(cell: Cell) -> str:
        return _full(cell).removesuffix(".0")

    def line(inputs: Sequence[str], result: str) -> str:
        return "  ".join([*map(str.rjust, inputs, widths), result])

    widths = [
        max(len(name), *(len(short(cell)) for cell in cells))
        for name, cells in table.inputs.items()
    ]
    yield line(list(table.inputs), table.measure)
    for inputs, result in table.rows():
        shown = result if isinstance(result, str) else f"{result:.{table.digits - 1}e}"
        yield line([short(cell) for cell in inputs], shown)
