"""Finds the columns that options name, and chooses the column of sizes."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress

from psfast.files.numbers import is_unit
from psfast.files.options import MOST_LISTED, Column, Options, counted, listed, shown
from psfast.files.source import decode
from psfast.files.table import Head, Row
from psfast.files.units import epoch_unit, find_unit

_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 437, 850, 866, 874, 932, 936, 949, 950)]
# Names such as user_id or statusCode, whose numbers measure nothing.
_LABELS = re.compile(
    r"(.*[ _.-]|.*[a-z](?=[A-Z]))?(?i:id|index|row|status|code|port|pid|year|timestamp)|#"
)
# Fewer values than this show a pattern by chance too often.
LEAST_PATTERN = 5


def find_name(header: Row, name: str) -> list[int]:
    """The places of the name as given, or else in another case or another code page."""
    spellings = [name]
    with suppress(UnicodeError):
        # In an ASCII locale, a name on the command line arrives as escaped bytes.
        spellings.append(decode(name.encode(errors="surrogateescape")))
    for page in [] if name.isascii() else [*_CODE_PAGES, "mac-roman"]:
        with suppress(UnicodeError):
            spellings.append(decode(name.encode(page)))
    folded = {folded_text(spelling) for spelling in spellings if "\ufffd" not in spelling[:1]}
    exact = [place for place, cell in enumerate(header.cells) if cell == name]
    return exact or [
        place for place, cell in enumerate(header.cells) if folded_text(cell) in folded
    ]


def folded_text(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_column(head: Head, key: str, wanted: Column, options: Options) -> int:
    """The place of the column that the option `key` names."""
    option, row = options.name(key), head.rows[0]
    if isinstance(wanted, int):
        if wanted > head.width:
            raise ValueError(
                f"{head.word} {row.line}: {shown(row.text)} has {counted(head.width, 'column')}, "
                f"but {option} is {wanted}; check it, or give {options.name('delimiter')}"
            )
        return wanted - 1
    if head.header is None:
        raise ValueError(
            f"there is no header in which to find {shown(wanted)}; give {option} as a number, "
            f"or {options.spell('header', True)}, with {options.name('skip_lines')} for titles"
        )
    places = find_name(head.header, wanted)
    if len(places) != 1:
        raise ValueError(
            f"line {head.header.line}: " * bool(head.header.line)
            + f"{len(places) or 'no'} columns are named {shown(wanted)}; give {option} as one of "
            + _list(head, places or list(range(len(head.header.cells))))
        )
    return places[0]


def choose_column(head: Head, options: Options) -> int:
    """The place of the sizes."""
    if options.column is not None:
        return find_column(head, "column", options.column, options)
    taken = {find_column(head, key, column, options) for key, column in options.other_columns}
    places = [place for place in head.numeric if place not in taken]
    if taken and len(places) > 1:
        places = [place for place in places if not _is_constant(head, place)] or places
    row = head.rows[0]
    start = f"{head.word} {row.line}: "
    if len(places) != 1:
        raise ValueError(
            f"{start}{shown(row.text)} has {len(places)} columns of numbers; "
            + _ways_to_choose(head, places, options)
        )
    place = places[0]
    if head.width > 1 and (kind := other_kind(head, place)):
        raise ValueError(
            f"{start}in {shown(row.text)} only {head.title(place)} holds numbers, and they seem "
            f"to be {kind}; give {options.spell('column', place + 1)} if they are the sizes"
        )
    return place


def _ways_to_choose(head: Head, places: list[int], options: Options) -> str:
    """Leaves out the columns that are unlikely to be sizes."""
    if head.is_prose:
        return pattern_advice(options)
    kinds = {place: other_kind(head, place) for place in places}
    likely = [place for place, kind in kinds.items() if not kind]
    stamps = [place for place, kind in kinds.items() if kind == "timestamps"]
    ways = []
    if likely or len(stamps) != 2:
        offered = likely or places or list(range(head.width))
        ways.append(f"give {options.name('column')} as one of {_list(head, offered)}")
    if len(stamps) == 2:
        first, last = sorted(stamps, key=lambda place: sum(values_at(head, place)))
        ways.append(
            f"give {options.spell('start', head.key(first))} and "
            f"{options.spell('end', head.key(last))} for the time between two timestamps"
        )
    if len(places) == head.width <= 3 and len(likely) > 1 and not options.other_columns:
        ways.append(
            f"a table of sizes also needs {options.name('weights')} or {options.name('cdf')}"
        )
    return "; ".join(ways)


def pattern_advice(options: Options) -> str:
    return (
        f"for lines of text, give {options.name('pattern')}, a regular expression whose group "
        "holds the size with any unit, such as 'took=(?P<size>[^ ]+)'"
    )


def values_at(head: Head, place: int) -> list[float]:
    return [number.value for row in head.rows if (number := row.numbers[place])]


def _is_constant(head: Head, place: int) -> bool:
    return len(head.rows) > 1 and len(set(head.cells_at(place))) == 1


def has_label_name(head: Head, place: int) -> bool:
    return _LABELS.fullmatch(head.name(place)) is not None


def other_kind(head: Head, place: int) -> str | None:
    """What a column holds if not sizes, as when those beside it are written 0:00:01 or took=3ms."""
    values = values_at(head, place)
    kind = None
    if len(values) >= LEAST_PATTERN and head.rows[0].extent > 1:
        low, high = min(values), max(values)
        has_unit = next(number.unit for row in head.rows if (number := row.numbers[place]))
        if place == 0 and all(value == values[0] + count for count, value in enumerate(values)):
            kind = "labels"
        # Unix times in one log differ by far less than a tenth, which is five years.
        elif not has_unit and high < 1.1 * low and epoch_unit(low, low):
            kind = "timestamps"
        elif not has_unit and low >= 100 and high < 600 and 2 * values.count(200) > len(values):
            kind = "HTTP status codes"
    return kind or ("labels" if has_label_name(head, place) else None)


def unit_column(head: Head, place: int) -> int | None:
    """Units may stand in a column of their own: a neighbour, or one that is named for them."""
    if _holds_units(head, place + 1):
        return place + 1
    for name in (f"{head.name(place)}_unit", *["time_unit"] * ("time" in head.name(place))):
        if head.header and (named := find_name(head.header, name)):
            return named[0]
    if place and _holds_units(head, place - 1) and not _may_hold_sizes(head, place - 2):
        # Before a number, "day" or "hour" is likelier a kind of row.
        units = filter(None, map(find_unit, head.cells_at(place - 1)))
        if any(not unit.is_time or unit.size <= 1 for unit in units):
            return place - 1
    prefix = head.name(place).rpartition(".")[0]
    names = [f"{prefix}.{word}".lstrip(".") for word in ("unit", "units")]
    for other in (p for name in names if head.header for p in find_name(head.header, name)):
        # It belongs to the nearest column of numbers before it, or else to the first one.
        owner = max((p for p in head.numeric if p < other), default=min(head.numeric, default=0))
        words = list(filter(None, head.cells_at(other)))
        are_units = words and (all(map(is_unit, words)) or any(map(_is_sure_unit, words)))
        if owner == place and are_units:
            return other
    return None


def _holds_units(head: Head, place: int) -> bool:
    words = head.cells_at(place)
    return all(map(is_unit, words)) and (any(map(_is_sure_unit, words)) or set(words) == {"s"})


def _is_sure_unit(word: str) -> bool:
    """A single letter is as likely to be a name."""
    return len(word) > 1 and is_unit(word)


def _may_hold_sizes(head: Head, place: int) -> bool:
    return place in head.numeric and not other_kind(head, place)


def _list(head: Head, places: list[int]) -> str:
    """Each with its name and a value."""

    def entry(place: int) -> str:
        example = f"such as {shown(next(filter(None, head.cells_at(place)), ''))}"
        name = head.name(place)
        return f"{place + 1} ({shown(name)}, {example})" if name else f"{place + 1} ({example})"

    return listed([entry(place) for place in places[: MOST_LISTED + 1]])
