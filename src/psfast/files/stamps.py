"""Gathers a column of timestamps: dates, or numbers since some epoch."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.files.cells import as_bytes, distinct, from_texts, texts_of
from psfast.files.numbers import is_missing, parse_number
from psfast.files.options import Options, shown
from psfast.files.quantities import Quantities
from psfast.files.table import Table
from psfast.files.units import converted, epoch_unit, unit_in_name
from psfast.laws.parameters import WIDEST_RATIO

_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
# In turn, these rewrite other spellings of a date as ISO 8601.
_REWRITES = [
    (r"^[\s\[]+|[\s\]]+$", ""),
    (r"^(\d\d)[/ -]([A-Z]\w\w)[/ -](\d{4})[: ]", r"\3-\2-\1T"),  # the common log format
    (r"^(\d\d)\.(\d\d)\.(\d{4}) ", r"\3-\2-\1T"),
    (r"^\w{3} (\w{3})  ?(\d) ([\d:.]+) (\d{4})", r"\4-\1-0\2T\3"),  # C's asctime
    (r"^\w{3} (\w{3}) (\d\d) ([\d:.]+) (\d{4})", r"\4-\1-\2T\3"),
    (r"^(\d{4})(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)(\d{3})$", r"\1\2\3\4\5\6.\7"),
    (r"^(\d{4})(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),
    (r"^(\d{4})/(\d\d)/", r"\1-\2-"),
    (r"(:\d\d),", r"\1."),
    (r"(\.\d{9})\d+", r"\1"),
    (r" ?([-+]\d\d:?\d\d)( [A-Z]+)?$", r"\1"),
    (r" ?(UTC|GMT|z)$", "Z"),
]
_ZONE = r"\d:\d\d[\d:.]*(Z|[-+]\d\d(:?\d\d)?)$"
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
# A date that passes for a number, such as 20240501100000. No Unix time has as many digits.
_COMPACT = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d[0-2]\d([0-5]\d){2}(\d{3}|[.,]\d+)?")
# A number above this is taken from its first value, so that its last digits are kept.
_LARGE = 1e9


class Stamps:
    """`finish` gives them in `unit` from `origin`. The unit of bare numbers may be unknown."""

    def __init__(self, table: Table, place: int, options: Options, unit: str | None = None) -> None:
        self._table, self._place, self._options = table, place, options
        self._numbers: Quantities | None = None
        self._parts: list[Floats] = []
        self._is_settled = False
        # Whether nothing but their magnitude tells the unit of the numbers.
        self.is_guessed = False
        self.has_zone: bool | None = None
        self.origin, self.unit = 0, unit

    @property
    def is_dates(self) -> bool:
        return self._numbers is None

    def add(self, cells: Any, lines: NDArray[np.int64]) -> Floats:
        if not self._is_settled:
            self._settle(cells)
        if self._numbers is not None:
            return self._numbers.add(cells, lines)
        dates = cells if pa.types.is_timestamp(cells.type) else self._parse(cells, lines)
        counts = dates.cast(pa.timestamp("ns", dates.type.tz)).cast(pa.int64())
        if self.has_zone is None and counts.null_count < len(counts):
            self.has_zone, self.origin = dates.type.tz is not None, counts.drop_null()[0].as_py()
        # Doubles hold the nanoseconds of 100 days exactly, and a longer log to 1e-16 of its length.
        values: Floats = (counts.fill_null(self.origin).to_numpy() - self.origin).astype(float)
        if counts.null_count:
            values[counts.is_null().to_numpy(zero_copy_only=False)] = math.nan
            if not self._options.skip_missing:
                k = int(np.isnan(values).argmax())
                option = self._options.spell("skip_missing", True)
                raise self._fault(
                    cells, lines, k, f"is missing; give {option} to leave such rows out"
                )
        self._parts.append(values)
        return values

    def finish(self) -> Floats:
        parts, self._parts = self._parts, []
        if self._numbers is None:
            self.unit = "ns"
            return np.concatenate(parts)
        values = np.concatenate([*parts, self._numbers.finish()])
        low, high = (self.origin + float(end(values)) for end in (np.nanmin, np.nanmax))
        if max(-low, high) > WIDEST_RATIO:
            raise ValueError(
                f"{self._table.head.title(self._place)} must be within ±{WIDEST_RATIO:g}"
            )
        stated = self._numbers.unit or self.unit or unit_in_name(self._table.head.name(self._place))
        self.unit, self.is_guessed = stated or epoch_unit(low, high), not stated
        return values

    def _settle(self, cells: Any) -> None:
        """The first value tells numbers from dates."""
        texts = (texts_of(cells[k : k + 1])[0] for k in range(len(cells)))
        if first := next((text for text in texts if not is_missing(text)), None):
            self._is_settled = True
            is_compact = self.unit is None and _COMPACT.fullmatch(first)
            if not is_compact and (number := parse_number(first)):
                is_large = _LARGE <= number.value < 2**63 and not number.unit
                self.origin = int(number.value) if is_large else 0
                unit = "s" if number.unit else None
                self._numbers = Quantities(
                    self._table, self._place, self._options, unit, self.origin
                )

    def _parse(self, cells: Any, lines: NDArray[np.int64]) -> Any:
        import pyarrow.compute as pc

        cells = as_bytes(cells)
        for zone in ("UTC", None):
            if self.has_zone not in (None, bool(zone)):
                continue
            # A cast that fails at every cell is slow, so one cell is tried first.
            if _as_dates(cells[:1], zone) and (dates := _as_dates(cells, zone)):
                return dates
        texts, places = distinct(cells)
        missing = np.array([not text[-1:].isdigit() and is_missing(text) for text in texts])
        spelled = pc.if_else(missing, None, _as_iso(from_texts(texts).cast(pa.string()))).take(
            places
        )
        zones = pc.match_substring_regex(spelled, _ZONE)
        has_zone = self.has_zone
        if has_zone is None:
            has_zone = any(zones.drop_null()[:1].to_pylist())
        zone = "UTC" if has_zone else None
        if (dates := _as_dates(spelled, zone)) is not None:
            return dates
        low, high = 0, len(spelled)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if _as_dates(spelled[low:middle], zone) else (low, middle)
        fault = (
            "is not a timestamp; write it as 2024-05-01T10:00:00.250Z, as "
            "01/May/2024:10:00:00 +0000, or as a number, and all in one way"
        )
        if _TIME_OF_DAY.fullmatch(texts_of(cells[low : low + 1])[0]):
            fault = "is a time of day without a date"
            if self._options.log_columns:
                fault += f"; give {self._options.name('time')} both columns, the dates first"
        elif _as_dates(spelled[low : low + 1], None if has_zone else "UTC"):
            fault = f"has {'no' if has_zone else 'a'} time zone, unlike the timestamps above it"
        raise self._fault(cells, lines, low, fault)

    def _fault(self, cells: Any, lines: NDArray[np.int64], k: int, fault: str) -> ValueError:
        head, text = self._table.head, texts_of(cells[k : k + 1])[0]
        return ValueError(
            f"{head.word} {lines[k]}: {shown(text)} in {head.title(self._place)} {fault}"
        )


def time_between(
    start: Stamps, starts: Floats, end: Stamps, ends: Floats, unit: str | None
) -> tuple[Floats, str | None]:
    """Each end less its start, and the unit of that: for dates, seconds unless one is given."""
    start.unit, end.unit = start.unit or end.unit, end.unit or start.unit
    if (start.unit, start.has_zone) != (end.unit, end.has_zone):
        raise ValueError(
            "the starts and the ends must be written alike: in one unit, and both with a time "
            "zone or both without"
        )
    spans = ends - starts + (end.origin - start.origin)
    unit = unit or ("s" if start.is_dates else start.unit)
    return (converted(spans, start.unit, unit) if start.unit and unit else spans), unit


def _as_dates(cells: Any, zone: str | None) -> Any:
    """None unless all are ISO 8601, with an offset if and only if there is a `zone`."""
    try:
        return cells.cast(pa.string()).cast(pa.timestamp("ns", zone))
    except pa.ArrowInvalid:
        return None


def _as_iso(texts: Any) -> Any:
    import pyarrow.compute as pc

    for pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(texts, pattern)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    for name in pc.unique(pc.utf8_slice_codeunits(texts, 5, 8)).to_pylist():
        if name in _MONTHS:
            texts = pc.replace_substring(texts, name, f"{_MONTHS.index(name) + 1:02}")
    return texts
