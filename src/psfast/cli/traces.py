"""The options of a trace, and how --service tells a trace from a law."""

from __future__ import annotations

import argparse
import os
import re
from typing import Any

from psfast.cli.laws import expected_laws, names_a_law
from psfast.cli.progress import say
from psfast.files.amounts import spell_time
from psfast.laws.base import Law

_SWITCH = {"action": argparse.BooleanOptionalAction}
_FLAG = {"action": "store_true", "default": None}
_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME|N", "help": "the column of sizes, by name or counted from 1"},
    "weights": {"metavar": "NAME|N", "help": "the column of counts or probabilities"},
    "cdf": {"metavar": "NAME|N", "help": "the column of cumulative shares; needs --between"},
    "between": {"choices": ("linear", "steps"), "help": "the shape of a cdf between its rows"},
    "start": {"metavar": "NAME|N", "help": "with --end: a size is the time between two columns"},
    "end": {"metavar": "NAME|N", "help": "the column of end times"},
    "where": {"action": "append", "metavar": "COLUMN=VALUE", "help": "only such rows; may repeat"},
    "pattern": {"metavar": "REGEX", "help": "its groups are the columns; other lines are skipped"},
    "unit": {
        "metavar": "UNIT",
        "help": "of the sizes, also of a law, such as ms; other units are converted to it",
    },
    "as_is": {**_FLAG, "help": "read a file as asked, though it looks like a table or a summary"},
    "delimiter": {"metavar": "MARK", "help": "a character, tab, space, or none for one column"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark, . or ,"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251 or utf-16-le"},
    "header": {**_SWITCH, "help": "whether the first row names the columns"},
    "comments": {**_SWITCH, "help": "whether lines that start with # are comments"},
    "quotes": {**_SWITCH, "help": "whether double quotes enclose cells"},
    "skip_lines": {"type": int, "metavar": "N", "help": "leave out the first N lines"},
    "last_line": {"type": int, "metavar": "N", "help": "read no further than line N"},
    "totals": {"choices": ("skip", "keep"), "help": "what becomes of rows such as Total"},
    "skip_missing": {**_FLAG, "help": "leave out rows whose size is empty or NA"},
    "ragged": {**_FLAG, "help": "allow rows with more or fewer cells than the rest"},
}


def add_trace_options(
    parser: argparse.ArgumentParser, purpose: str = "For a --service that is a file."
) -> None:
    group = parser.add_argument_group("traces", purpose)
    for key, settings in _OPTIONS.items():
        group.add_argument("--" + key.replace("_", "-"), dest="trace_" + key, **settings)


def is_trace(text: str) -> bool:
    """A law's name wins over a file's, so a command means the same in every directory."""
    if text == "-" or os.path.lexists(text):
        return not names_a_law(text)
    if re.match(r"\s*[\w.]+\s*\(", text) and not re.search(r"\.[A-Za-z]\w*$", text):
        return False
    return not names_a_law(text) and re.search(r"[./\\]", text) is not None


def refuse_idle_options(text: str, arguments: argparse.Namespace) -> None:
    """One trace among several --service options is enough."""
    given = {key: value for key, value in _given(arguments).items() if key != "unit"}
    services = getattr(arguments, "service", None)
    if given and not any(map(is_trace, services if isinstance(services, list) else [text])):
        key, value = next(iter(given.items()))
        option = "--" + "no-" * (value is False) + key.replace("_", "-")
        raise ValueError(f"{option} is for a trace, but --service is the law {text[:80]!r}")


def read_trace_file(path: str, arguments: argparse.Namespace) -> tuple[Law, str | None]:
    """With the unit of its sizes."""
    from psfast.files.options import Options
    from psfast.files.traces import read_and_describe

    try:
        law, note, unit = read_and_describe(path, Options(**read_options(arguments)))
    except FileNotFoundError:
        raise ValueError(
            f"--service names no file: {path[:200]!r}. It must be the path of a trace, - for "
            f"standard input, or {expected_laws()}"
        ) from None
    except OSError as error:
        raise ValueError(
            f"--service: cannot read {path[:200]!r}: {error.strerror or error}"
        ) from None
    say("note", f"{note}; the mean size is {spell_time(law.mean, unit)}")
    return law, unit


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """As keywords of the readers."""
    given = _given(arguments)
    for key in given.keys() & {"column", "weights", "cdf", "start", "end"}:
        given[key] = column_option(given[key])
    if "where" in given:
        given["where"] = _read_conditions(given["where"])
    if given.get("delimiter") == r"\t":
        given["delimiter"] = "tab"
    return {**given, "command_line": True}


def column_option(text: str) -> str | int:
    return int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else text


def _read_conditions(texts: list[str]) -> dict[str | int, list[str]]:
    """A column that is named twice may hold either value."""
    conditions: dict[str | int, list[str]] = {}
    for text in texts:
        column, sign, value = text.partition("=")
        if not sign:
            raise ValueError(f"--where must be COLUMN=VALUE, got {text[:80]!r}")
        conditions.setdefault(column_option(column), []).append(value)
    return conditions


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {key: getattr(arguments, "trace_" + key, None) for key in _OPTIONS}
    return {key: value for key, value in values.items() if value is not None}
