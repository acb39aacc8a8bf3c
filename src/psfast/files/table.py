"""What every format is turned into: a few first rows to judge by, and batches of cells."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.files.numbers import Form, Number, is_missing, parse_number
from psfast.files.options import MOST_SHOWN, shown
from psfast.kept import cached_property

SAMPLE_ROWS = 200
BATCH_ROWS = 1 << 16
MAX_COLUMNS = 16_384
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+")
_DATE = re.compile(r"\[?(\d{4}[-/]\d\d[-/]\d\d|\d\d/\w{3}/\d{4})[T :]\d")


@dataclass(frozen=True)
class Row:
    line: int
    last_line: int
    text: str
    cells: list[str]
    # Where a size is an end minus a start, a row of values may hold dates and no number.
    dates_count: bool = False

    @classmethod
    def of(cls, line: int, cells: list[str]) -> Row:
        return cls(line, line, ", ".join(cells), cells)

    def cell(self, place: int) -> str:
        return cell_at(self.cells, place)

    @cached_property
    def numbers(self) -> list[Number | None]:
        date = Number(0, Form.WHOLE, "", False)
        return [
            date if self.dates_count and _DATE.match(cell) else parse_number(cell)
            for cell in self.cells
        ]

    @cached_property
    def extent(self) -> int:
        """The count of cells, without the empty ones at the end."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell), default=0)


@dataclass(frozen=True)
class Head:
    """The first rows of values, of `width` cells each. Places count from 0."""

    header: Row | None
    rows: list[Row]
    width: int
    # The places of the columns that hold numbers.
    numeric: list[int]
    is_whole: bool
    # What a message counts.
    word: str = "line"
    # Whether the rows are sentences, whose words only happen to line up.
    is_prose: bool = False

    @classmethod
    def of(cls, names: list[str], rows: list[Row], word: str = "line") -> Head:
        numeric = numeric_columns(rows, len(names))
        return cls(Row.of(0, names), rows, len(names), numeric, len(rows) < SAMPLE_ROWS, word)

    def name(self, place: int) -> str:
        return self.header.cell(place) if self.header else ""

    def cells_at(self, place: int) -> list[str]:
        return [row.cell(place) for row in self.rows]

    def title(self, place: int) -> str:
        name = self.name(place)
        return f"column {place + 1}" + f" ({shown(name)})" * bool(name)

    def key(self, place: int) -> str | int:
        """How an option would name the column."""
        name = self.name(place)
        is_unique = name and self.header and self.header.cells.count(name) == 1
        return name if is_unique and not name.isdigit() and len(name) <= MOST_SHOWN else place + 1


class Batch(NamedTuple):
    """An Arrow array for each column that was asked for, and the line of each row."""

    cells: list[Any]
    lines: NDArray[np.int64]


class Table(ABC):
    head: Head
    titles: Sequence[Row] = ()
    delimiter = ""
    # Whether a person or a spreadsheet may have added a total.
    may_have_totals = False

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        # A reader calls it before each batch, with the number of rows that it has kept so far.
        self.on_batch: Callable[[int], object] = lambda rows: None

    @abstractmethod
    def batches(self, places: list[int]) -> Iterator[Batch]:
        """All rows of values. The sizes are at the first of the places."""

    def advice(self, line: int, is_first: bool, goes_on: bool) -> str:
        """What to do about a row that holds no size, from "; " on. `goes_on` if later ones do."""
        return ""


def cell_at(cells: list[str], place: int) -> str:
    """Empty cells at the end of a row may be left out."""
    return cells[place] if place < len(cells) else ""


def numeric_columns(rows: list[Row], width: int) -> list[int]:
    """A quarter of numbers is enough, so that bad values do not lead to another column."""
    places = []
    for place in range(width):
        filled = [row for row in rows if not is_missing(row.cells[place])]
        count = sum(
            bool(row.numbers[place]) and not _ADDRESS.fullmatch(row.cells[place]) for row in filled
        )
        if count and 4 * count > len(filled):
            places.append(place)
    return places or [0] * (width == 1)
