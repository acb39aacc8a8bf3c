"""What a caller may settle about a file, and how a message asks for it."""

from __future__ import annotations

import re
import reprlib
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from psfast.arguments import read_integer
from psfast.files.units import UNIT_EXAMPLES, find_unit

MAX_LINES = 50_000_000
# A message lists so many items, and quotes so many characters of a user's text.
MOST_LISTED, MOST_SHOWN = 20, 60
DELIMITER_NAMES = {"tab": "\t", "space": " ", "none": ""}

# A name, or a number counted from 1.
Column: TypeAlias = str | int


@dataclass(frozen=True)
class Options:
    """The keywords of `read_trace`. None leaves a choice to the file."""

    column: Column | None = None
    weights: Column | None = None
    cdf: Column | None = None
    between: str | None = None
    start: Column | None = None
    end: Column | None = None
    where: Mapping[Any, Any] | None = None
    pattern: str | re.Pattern[str] | None = None
    unit: str | None = None
    as_is: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    comments: bool | None = None
    quotes: bool | None = None
    skip_lines: int = 0
    last_line: int | None = None
    totals: str | None = None
    skip_missing: bool = False
    ragged: bool = False
    command_line: bool = False
    # The further columns that `read_log` wants, each after its keyword.
    log_columns: tuple[tuple[str, Column], ...] = ()

    def __post_init__(self) -> None:
        for key in ("column", "weights", "cdf", "start", "end"):
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, read_column(self.name(key), value))
        for key, least in (("skip_lines", 0), ("last_line", 1)):
            if (value := getattr(self, key)) is not None or key == "skip_lines":
                object.__setattr__(self, key, read_integer(self.name(key), value, least, MAX_LINES))
        self._require("decimal", self.decimal in (None, ".", ","), "'.' or ','")
        self._require("totals", self.totals in (None, "skip", "keep"), "'skip' or 'keep'")
        self._require("between", self.between in (None, "linear", "steps"), "'linear' or 'steps'")
        for key in ("header", "comments", "quotes", "skip_missing", "ragged", "as_is"):
            self._require(key, getattr(self, key) in (None, True, False), "True or False")
        allowed = (None, *DELIMITER_NAMES, *"\t ,;|:!$%&*/=@\\^_~\x01\x1f")
        self._require(
            "delimiter", self.delimiter in allowed, "a mark such as ';', tab, space or none"
        )
        self._require("encoding", _is_encoding(self.encoding), "a text encoding such as 'cp1252'")
        self._require("unit", self.unit is None or find_unit(self.unit) is not None, UNIT_EXAMPLES)
        self._require("pattern", isinstance(self.pattern, str | re.Pattern | None), "a string")
        self._read_where()
        self._check_pairs()

    def _read_where(self) -> None:
        """Each column then has a tuple of the values that it may hold."""
        self._require("where", isinstance(self.where, Mapping | None), "a dict of column: value")
        conditions = {
            read_column(f"a key of {self.name('where')}", column): (
                tuple(value) if isinstance(value, list | tuple | set | frozenset) else (value,)
            )
            for column, value in (self.where or {}).items()
        }
        object.__setattr__(self, "where", conditions or None)

    def _check_pairs(self) -> None:
        name = self.name
        for first, second in (("weights", "cdf"), ("column", "end"), ("cdf", "end")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {name(first)} or {name(second)}, not both")
        if (self.start is None) != (self.end is None) and not self.log_columns:
            raise ValueError(f"give {name('start')} and {name('end')} together")
        if self.cdf is not None and self.between is None:
            raise ValueError(f"{name('cdf')} needs {self.between_choices()}")

    def _require(self, key: str, holds: bool, allowed: str) -> None:
        if not holds:
            got = reprlib.repr(getattr(self, key))
            raise ValueError(f"{self.name(key)} must be {allowed}, got {got}")

    @property
    def other_columns(self) -> list[tuple[str, Column]]:
        """Those that are asked for beside `column`, each after its keyword."""
        given = [(key, getattr(self, key)) for key in ("end", "weights", "cdf", "start")]
        given += [*self.log_columns, *(("where", column) for column in self.where or ())]
        return [(key, column) for key, column in given if column is not None]

    @property
    def column_names(self) -> list[str]:
        columns = [self.column, *(column for _, column in self.other_columns)]
        return [column for column in columns if isinstance(column, str)]

    def between_choices(self) -> str:
        return (
            f"{self.spell('between', 'linear')} if the sizes are spread evenly between the rows, "
            f"or {self.spell('between', 'steps')} if only the listed sizes occur"
        )

    def overruling(self) -> str:
        return f"If each row really is one job, {self.spell('as_is', True)} overrules this"

    def refuse(self, keys: str, kind: str) -> None:
        """Refuses those of the keywords that are given."""
        for key in keys.split():
            if getattr(self, key) != getattr(Options, key):
                raise ValueError(f"{self.name(key)} does not apply to {kind}")

    def name(self, key: str) -> str:
        if key == "column" and self.log_columns:
            key = self.log_columns[0][0]
        return "--" + key.replace("_", "-") if self.command_line else key

    def spell(self, key: str, value: str | int | dict[Column, str]) -> str:
        """The option as this caller would type it."""
        if key == "delimiter":
            value = {mark: name for name, mark in DELIMITER_NAMES.items()}.get(str(value), value)
        if not self.command_line:
            return f"{self.name(key)}={value!r}"
        if isinstance(value, bool):
            return self.name(key if value else "no_" + key)
        words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else [str(value)]
        return " ".join(f"{self.name(key)} {_quoted(word)}" for word in words)


def read_column(name: str, value: object) -> Column:
    return value if isinstance(value, str) else read_integer(name, value, 1, MAX_LINES)


def _quoted(word: str) -> str:
    """For a shell. A control character from a file must not reach the terminal."""
    return shlex.quote(word) if word.isprintable() else repr(word)


def _is_encoding(name: str | None) -> bool:
    try:
        return name is None or "1\n".encode(name).decode(name) == "1\n"
    except (LookupError, TypeError, ValueError):
        return False


def shown(text: str) -> str:
    """A user's text, made short and safe to print."""
    return repr(text if len(text) <= MOST_SHOWN else text[: MOST_SHOWN - 3] + "...")


def listed(items: list[str], most: int = MOST_LISTED) -> str:
    return ", ".join(items[:most]) + ", ..." * (len(items) > most)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
