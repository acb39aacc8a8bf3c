"""Lines of any text as a table, whose columns are the groups of a regular expression."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from psfast.errors import AccuracyWarning, warn
from psfast.files.cells import from_texts
from psfast.files.lines import Cursor
from psfast.files.numbers import UNIT_PATTERN
from psfast.files.options import Options, shown
from psfast.files.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Head, Row, Table

# A batch holds no more text than this, however long the lines are.
_BATCH_TEXT = 1 << 24
# What follows a number as its unit: the rest of Go's 1m3.5s, or a word that is no key. After a
# space, a single letter other than s is likelier something else.
_UNIT_AFTER = re.compile(
    rf"(?<=\d)(?:(?:h\d+)?m[\d.]+s|(?: (?=\w\w|s))?(?i:{UNIT_PATTERN}))(?![\w=/-]|:\S)"
)
_REST_OF_NUMBER = re.compile(r"(?<=\d)(?:\.?\d|[eE][-+]\d)|(?<=\d\.)\d")
# So many of the lines that do not match but hold a unit are kept, if they are this short.
_MOST_MISSED, _LONGEST_MISSED = 1000, 4096


class PatternTable(Table):
    def __init__(self, cursor: Cursor, options: Options) -> None:
        super().__init__()
        options.refuse("delimiter header comments quotes totals ragged", "a pattern's lines")
        self._pattern = pattern = _compiled(options)
        self._groups = sorted(pattern.groupindex.values()) or list(range(1, pattern.groups + 1))
        self._options, self._first_line = options, ""
        self._missed: list[tuple[int, str]] = []
        self._matches = self._search(cursor)
        self._first = list(islice(self._matches, SAMPLE_ROWS))
        if not self._first:
            raise ValueError(
                f"no line matches {options.name('pattern')}; the first is {shown(self._first_line)}"
            )
        names = {group: name for name, group in pattern.groupindex.items()}
        rows = [
            Row(line, line, match[0], [(match[group] or "").strip() for group in self._groups])
            for line, match in self._first
        ]
        self.head = Head.of([names.get(group, "") for group in self._groups], rows)

    def _search(self, cursor: Cursor) -> Iterator[tuple[int, re.Match[str]]]:
        for text in cursor.read_lines():
            self._first_line = self._first_line or text
            if match := self._pattern.search(text):
                # XML need not start a line for each element.
                is_markup = text.lstrip().startswith("<") and text.rstrip().endswith(">")
                for each in self._pattern.finditer(text) if is_markup else [match]:
                    if each[0] or not is_markup:
                        yield cursor.line, each
            else:
                self.skipped["unmatched line" if text.strip() else "blank row"] += 1
                has_room = len(self._missed) < _MOST_MISSED and len(text) <= _LONGEST_MISSED
                if has_room and _UNIT_AFTER.search(text):
                    self._missed.append((cursor.line, text))

    def batches(self, places: list[int]) -> Iterator[Batch]:
        groups = [self._groups[place] for place in places]
        matches = chain(self._first, self._matches)
        while True:
            found, size = [], 0
            for entry in islice(matches, BATCH_ROWS):
                found.append(entry)
                if (size := size + entry[1].endpos) > _BATCH_TEXT:
                    break
            if not found:
                break
            texts = [[match[group] or "" for _, match in found] for group in groups]
            if self._options.end is None:
                texts[0] = [self._size(line, match, groups[0]) for line, match in found]
            yield Batch(list(map(from_texts, texts)), np.array([line for line, _ in found]))
        if not self._options.as_is:
            self._warn_of_other_units(groups[0])

    def _size(self, line: int, match: re.Match[str], group: int) -> str:
        """With the unit that follows it in the line, though the group leaves that out."""
        size, end, options = match[group], match.end(group), self._options
        if not size or options.as_is:
            return size or ""
        if _REST_OF_NUMBER.match(match.string, end):
            whole = match.string[match.start(group) :].split()[0]
            raise ValueError(
                f"line {line}: {options.name('pattern')} takes only {shown(size)} of "
                f"{shown(whole)}; let its group take the whole number, as [0-9.]+ does, or give "
                f"{options.spell('as_is', True)}"
            )
        unit = _UNIT_AFTER.match(match.string, end)
        if not unit or any(end <= match.start(other) < unit.end() for other in self._groups):
            return size  # It has none, or that is a column of its own.
        return size + unit[0]

    def _warn_of_other_units(self, group: int) -> None:
        """A pattern that spells out one unit drops the sizes that are written in another."""
        match = self._first[0][1]
        places = range(max(match.start(group), 0), match.end(group) + 1)
        units = filter(None, (_UNIT_AFTER.match(match.string, place) for place in places))
        if (unit := next(units, None)) is None:
            return
        for line, text in self._missed:
            for other in _UNIT_AFTER.finditer(text):
                if self._pattern.search(text[: other.start()] + unit[0] + text[other.end() :]):
                    message = (
                        f"{self._options.name('pattern')} leaves out line {line} only because its "
                        f"size is in {other[0].strip()}, not {unit[0].strip()}; let the pattern "
                        f"take any unit, and give {self._options.name('unit')}"
                    )
                    warn(AccuracyWarning(message))
                    return


def _compiled(options: Options) -> re.Pattern[str]:
    name, pattern = options.name("pattern"), options.pattern or ""
    try:
        compiled = re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"{name} must be a regular expression of Python's, but: {error}") from None
    if not compiled.groups or not isinstance(compiled.pattern, str):
        raise ValueError(f"{name} must be text with a group, such as (?P<size>[0-9.]+)")
    return compiled
