"""The ways of writing a number, and which of them a column uses."""

from __future__ import annotations

import re
from enum import IntEnum
from typing import NamedTuple

from psfast.files.units import UNITS


class Form(IntEnum):
    """What a number shows of its decimal mark."""

    WHOLE = 0  # 1234
    POINT = 1  # 0.5
    COMMA = 2  # 0,5
    GROUPED_POINT = 3  # 1,234.5 or 1,234,567
    GROUPED_COMMA = 4  # 1.234,5 or 1.234.567
    DOUBTFUL_POINT = 5  # 1.234
    DOUBTFUL_COMMA = 6  # 1,234


PROVEN_MARK = {Form.POINT: ".", Form.COMMA: ",", Form.GROUPED_POINT: ".", Form.GROUPED_COMMA: ","}
DOUBTFUL_MARK = {Form.DOUBTFUL_POINT: ".", Form.DOUBTFUL_COMMA: ","}


class Number(NamedTuple):
    """A doubtful mark counts as a decimal one until the whole column has been seen."""

    value: float
    form: Form
    unit: str
    underflows: bool


UNIT_PATTERN = "|".join(sorted(UNITS, key=len, reverse=True))
_SPACERS = " '\u2019\u00a0\u2009\u202f"
_NUMBER = re.compile(
    r"(?P<sign>[-+\u2212]?)(?=\.?[0-9])"
    r"(?P<whole>[0-9]*"
    rf"|[1-9][0-9]{{0,2}}(?P<group>[.,{_SPACERS}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    r"|[1-9][0-9]?(?P<lakh>,)(?:[0-9]{2},)+[0-9]{3})"
    r"(?:(?P<mark>\.|,(?=[0-9]))(?P<fraction>[0-9]*))?"
    rf"(?P<exponent>[eE][-+]?[0-9]+)?(?:\s?(?P<unit>(?i:{UNIT_PATTERN})))?"
)
_MISSING = re.compile(r"(?i)|-+|[\u2013\u2014?.]|#?n[/.]?a\.?|#NV|[-+]?nan|<na>|null|none|nil|\\N")
_GO_DURATION = re.compile(r"(?:([0-9]+)h)?([0-9]+)m(?:([0-9]+(?:\.[0-9]+)?)s)?")
# Written out in full, the smallest double has 1,074 decimals.
_MAX_LENGTH = 1100


def parse_number(cell: str) -> Number | None:
    match = _NUMBER.fullmatch(cell) if len(cell) <= _MAX_LENGTH else None
    if match is None:
        return None
    sign, whole, group, lakh, mark, fraction, exponent, unit = match.groups("")
    if group := group or lakh:
        if group == mark:
            return None
        whole = whole.replace(group, "")
    if group in (",", "."):
        form = Form.GROUPED_POINT if group == "," else Form.GROUPED_COMMA
    elif not mark:
        form = Form.WHOLE
    elif len(fraction) == 3 and 1 <= len(whole) <= 3 and whole[0] != "0" and not exponent:
        form = Form.DOUBTFUL_POINT if mark == "." else Form.DOUBTFUL_COMMA
    else:
        form = Form.POINT if mark == "." else Form.COMMA
    value = float(f"{whole}.{fraction}{exponent}")
    underflows = value == 0 and bool((whole + fraction).strip("0"))
    return Number(-value if value and sign not in "+" else value, form, unit, underflows)


def parse_duration(cell: str) -> Number | None:
    """As Go writes a minute or more: 1m3.5s or 2h0m0s."""
    if len(cell) > _MAX_LENGTH or not (match := _GO_DURATION.fullmatch(cell)):
        return None
    hours, minutes, seconds = map(float, match.groups("0"))
    return Number(3600 * hours + 60 * minutes + seconds, Form.WHOLE, "s", False)


def parse_share(text: str) -> Number | None:
    """A count, a probability or a percentage."""
    number = parse_number(text.removesuffix("%").rstrip())
    return None if number is None or number.unit else number


def is_unit(cell: str) -> bool:
    return re.fullmatch(rf"(?i)[(\[]?(?:{UNIT_PATTERN})[)\]]?", cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def resembles_value(cell: str) -> bool:
    """Whether a cell is likelier a value gone wrong than the name of a column."""
    if is_missing(cell) or parse_number(cell.translate(str.maketrans("OoIl", "0011"))):
        return cell not in ("O", "o", "I", "l")
    failure = r"[-+]?(inf|infinity|∞)|error|err|fail(ed)?|time ?out|#[A-Z/0]+[!?]"
    no_words = r"\W*\d(\S*|[\W\d]*\w{0,2})"
    one_word_more = r"[a-z.]+ ?\d+[.,]\d+|\d+[.,]\d+ \w+|(about|approx|ca|over|under)\.? ?\d.*"
    return re.fullmatch(f"(?i){failure}|{no_words}|{one_word_more}", cell[:100]) is not None
