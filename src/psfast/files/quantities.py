"""Gathers a column of numbers, with their decimal marks and units."""

from __future__ import annotations

import math
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.files.cells import as_bytes, text_of, texts_of
from psfast.files.marks import Marks
from psfast.files.numbers import Form, Number, is_missing, parse_duration, parse_number, parse_share
from psfast.files.options import Options, shown
from psfast.files.shapes import by_shape, values_of_shape
from psfast.files.table import SAMPLE_ROWS, Table
from psfast.files.units import converted, find_unit

# A value's style packs its unit and its form into one number: _FORMS times the place of the unit,
# plus the form. A missing value, or one that was never text, has _NO_FORM.
_FORMS = 8
_NO_FORM = _FORMS - 1
_MOST_UNITS = 256


class Quantities:
    """A missing value is NaN, if that is allowed.

    `unit` is what values with a unit of their own are converted to; without it they must agree.
    Where there is an `origin`, values may be negative, and it is taken off them before rounding.
    """

    def __init__(
        self,
        table: Table,
        place: int,
        options: Options,
        unit: str | None,
        origin: int | None = None,
    ) -> None:
        self._table, self._place, self._options = table, place, options
        self._origin, self.unit = origin, unit
        self._marks = Marks(table, place, options)
        self._units: list[bytes] = []
        self._values: list[Floats] = []
        self._styles: list[NDArray[np.uint16]] = []
        self.decimal: str | None = None

    @property
    def has_own_units(self) -> bool:
        return any(self._units)

    def add(self, cells: Any, lines: NDArray[np.int64]) -> Floats:
        kind = cells.type
        is_typed = (
            pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        )
        read = self._read_typed if is_typed or pa.types.is_duration(kind) else self._read_text
        values, styles = read(cells, lines)
        self._values.append(values)
        self._styles.append(styles)
        return values

    def finish(self) -> Floats:
        values, styles = np.concatenate(self._values), np.concatenate(self._styles)
        self._values, self._styles = [], []
        forms = styles & np.uint16(_NO_FORM)
        self.decimal = self._marks.settle(values, forms, len(self._units) > 1)
        units = [unit.decode() for unit in self._units]
        if self.unit is None:
            self.unit = "".join(units) or None
            return values
        for place, unit in enumerate(units):
            if unit:
                held = styles // _FORMS == place
                values[held] = converted(values[held], unit, self.unit)
        return values

    def _read_typed(
        self, cells: Any, lines: NDArray[np.int64]
    ) -> tuple[Floats, NDArray[np.uint16]]:
        unit, origin = "", self._origin or 0
        if pa.types.is_duration(cells.type):
            # Its own unit is an accident of storage.
            unit, cells, self.unit = cells.type.unit, cells.cast(pa.int64()), self.unit or "s"
        if pa.types.is_integer(cells.type) and origin:
            values = (cells.cast(pa.int64()).fill_null(0).to_numpy() - origin).astype(float)
            values[cells.is_null().to_numpy(zero_copy_only=False)] = math.nan
        else:
            values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) - origin
        is_good = np.isfinite(values) & ((values >= 0) | (self._origin is not None))
        is_judged = ~is_good & ~(np.isnan(values) & self._options.skip_missing)
        style = _NO_FORM
        # The first good value settles the unit, and the first bad one is reported.
        for k in sorted(int(which.argmax()) for which in (is_good, is_judged) if which.any()):
            number = (
                Number(values[k], Form.WHOLE, unit, False) if math.isfinite(values[k]) else None
            )
            text = texts_of(cells[k : k + 1])[0]
            style = _FORMS * self._accept(number, text, int(lines[k]), cells[k + 1 :]) + _NO_FORM
        return values, np.full(values.size, style, np.uint16)

    def _read_text(self, cells: Any, lines: NDArray[np.int64]) -> tuple[Floats, NDArray[np.uint16]]:
        cells = as_bytes(cells)
        values, styles = np.empty(len(cells)), np.empty(len(cells), np.uint16)
        # The rows that are judged one by one, and those that take their style from the first.
        judged, followers = [], []
        for shape, rows in by_shape(cells):
            alike = self._read_alike(cells, rows, shape)
            judged += (rows if alike is None else rows[:1]).tolist()
            if alike is not None:
                followers.append((rows, alike))
        for k in sorted(judged):
            text = text_of(cells[k].as_py())
            number = self._parse(text)
            if number is None and self._options.skip_missing and is_missing(text):
                values[k], styles[k] = math.nan, _NO_FORM
            else:
                unit = self._accept(number, text, int(lines[k]), cells[k + 1 :])
                assert number is not None
                values[k] = _less(number, text, self._origin or 0)
                styles[k] = _FORMS * unit + number.form
        for rows, alike in followers:
            values[rows], styles[rows] = alike, styles[rows[0]]
        return values, styles

    def _read_alike(self, cells: Any, rows: NDArray[np.intp], shape: bytes) -> Floats | None:
        """The values of one shape, or None if each has to be judged."""
        text = text_of(shape)
        if is_missing(text):
            return np.full(rows.size, math.nan)
        number = parse_number(text.removesuffix("%"))
        return number and values_of_shape(cells, rows, shape, number.form, self._origin or 0)

    def _parse(self, text: str) -> Number | None:
        return parse_number(text) or parse_duration(text)

    def _accept(self, number: Number | None, text: str, line: int, later: Any) -> int:
        """Returns the place of its unit."""
        if number is None:
            fault = self._why_no_number(text, line, later)
        elif number.value < 0 and self._origin is None:
            fault = "is negative, which no size or weight can be"
        elif abs(number.value) == math.inf or number.underflows:
            fault = "is beyond the range of a double"
        elif not (fault := self._why_not_in_unit(number.unit)):
            if number.form not in self._marks.first:
                self._marks.add(number.form, line, text)
            if number.unit.encode() not in self._units:
                self._units.append(number.unit.encode())
            return self._units.index(number.unit.encode())
        head = self._table.head
        raise ValueError(f"{head.word} {line}: {shown(text)} in {head.title(self._place)} {fault}")

    def _why_no_number(self, text: str, line: int, later: Any) -> str:
        if is_missing(text):
            option = self._options.spell("skip_missing", True)
            return f"is a missing value; give {option} to leave such rows out"
        if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            return "is not finite"
        goes_on = any(map(self._parse, texts_of(later[:SAMPLE_ROWS])))
        return "is not a number" + self._table.advice(line, not self._units, goes_on)

    def _why_not_in_unit(self, unit: str) -> str:
        if (not self._units and self.unit is None) or unit.encode() in self._units:
            return ""
        if self.unit is None:
            above = self._units[0].decode()
            units = f"are in {above}" if above else "have no unit"
            return (
                f"differs from the values above, which {units}"
                f"; give {self._options.spell('unit', above or unit)} to convert them"
                + ", if those without a unit are in that"
                * (not above or not unit)
            )
        own, wanted = find_unit(unit or self.unit), find_unit(self.unit)
        if not own or not wanted or own.is_time != wanted.is_time:
            return f"cannot be converted to {self.unit}"
        return f"has one of over {_MOST_UNITS} spellings of a unit" * (
            len(self._units) == _MOST_UNITS
        )


class Shares(Quantities):
    """Counts, probabilities or percentages."""

    def __init__(self, table: Table, place: int, options: Options) -> None:
        super().__init__(table, place, options, None)

    def _parse(self, text: str) -> Number | None:
        return parse_share(text)


def _less(number: Number, text: str, origin: int) -> float:
    try:
        if origin and number.form <= Form.COMMA:
            return float(Decimal(text.replace(",", ".")) - origin)
    except InvalidOperation:
        pass
    return number.value - origin
