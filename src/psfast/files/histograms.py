"""Histograms that say what they are: those of Prometheus, HdrHistogram and BCC."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from psfast.files.cells import is_among
from psfast.files.cumulative import Cumulative
from psfast.files.lines import Cursor
from psfast.files.options import MOST_LISTED, Column, Options, listed, shown
from psfast.files.units import unit_in_name
from psfast.laws.piecewise import MAX_POINTS

_NUMBER = r"[-+]?(?:Inf|NaN|\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_SERIES = re.compile(
    rf'\s*([\w:]+)_(bucket|sum)(?:\{{((?:[^"}}]|"(?:[^"\\]|\\.)*")*)\}})?\s+({_NUMBER})(?:\s|$)'
)
_LABEL = re.compile(r'([\w.]+)\s*=\s*"((?:[^"\\]|\\.)*)"')
_HDR_HEADER = r'"?Value"?[\s,;]+"?Percentile"?[\s,;]+"?TotalCount'
_HDR_ROW = re.compile(r"\s*(\d+(?:[.,]\d+)?)[\s,;]+([01][.,]\d+)[\s,;]+(\d+)(?:[\s,;]+\S+)?\s*")
_BCC_HEADER = r"(\S+) +: count +distribution"
_BCC_ROW = re.compile(r"\s*(\d+) +-> +(\d+) +: +(\d+)(?:\s.*)?")
# How far into a file its kind is looked for. A server lists many metrics before a histogram.
_HEAD, _METRICS_HEAD = 1 << 13, 1 << 16


class Histogram(NamedTuple):
    """`between` is how its maker meant it. `mean` is the true one, if that is given."""

    kind: str
    table: Cumulative
    between: str
    unit: str | None = None
    mean: float | None = None


def read_histogram(cursor: Cursor, options: Options) -> Histogram | None:
    """None if the text is none of these, or the options ask for another reading."""
    if options.as_is or any(key != "where" for key, _ in options.other_columns):
        return None
    head = cursor.block[cursor.offset : cursor.offset + _METRICS_HEAD].decode("latin-1")
    reader: Callable[[Cursor, Options], Histogram]
    if re.search(
        r'_bucket\{[^\n]{0,2000}\ble="|# TYPE \S+ (counter|gauge|histogram|summary)', head
    ):
        # A log may quote a metric.
        if not re.match(r"[^\w#]*(#|[\w:]+[{ ])", head):
            return None
        reader = _prometheus
    elif options.column not in (None, 1, "Value", "value"):
        return None
    elif re.search(_HDR_HEADER, head[:_HEAD]):
        reader = _hdr
    elif ": count " in head[:_HEAD] and re.search(_BCC_HEADER, head[:_HEAD]):
        reader = _bcc
    else:
        return None
    if reader is not _prometheus:
        options.refuse("where", "this histogram")
    return reader(cursor, options)


def _table(points: list[tuple[float, float, int]]) -> Cumulative:
    if not points:
        raise ValueError("the histogram has no buckets")
    sizes, levels, lines = zip(*points, strict=True)
    return Cumulative(np.array(sizes, float), np.array(levels, float), lines)


def _rows(
    cursor: Cursor, header: str, row: re.Pattern[str], options: Options
) -> Iterator[re.Match[str]]:
    """The header's match, and then those of the rows below it."""
    count = 0
    for text in cursor.read_lines():
        if match := re.search(header, text[:200]):
            if count:
                raise ValueError(
                    f"line {cursor.line} starts another histogram; give "
                    f"{options.spell('last_line', cursor.line - 1)} for the one above, or "
                    f"{options.spell('skip_lines', cursor.line - 1)} to start here"
                )
        elif not count or not (match := row.fullmatch(text)):
            if count and re.match(r"\s*\d+(?:[.,]\d+)?[\s,;]+(?:\d|->)|\s*[\d.]+\s*$", text):
                raise ValueError(
                    f"line {cursor.line}: {shown(text)} is no whole row of the histogram"
                )
            continue
        if (count := count + 1) > MAX_POINTS // 2:
            raise ValueError(f"a histogram must have at most {MAX_POINTS // 2} rows")
        yield match


def _hdr(cursor: Cursor, options: Options) -> Histogram:
    """A row has a value, a percentile, and the count of samples up to that value."""
    points, percentile = [], 1.0
    for match in _rows(cursor, _HDR_HEADER, _HDR_ROW, options):
        if match.groups():
            value, percentile, count = (float(cell.replace(",", ".")) for cell in match.groups())
            points.append((value, count, cursor.line))
    if percentile != 1:
        raise ValueError(
            f"line {points[-1][2]}: the histogram ends before its percentile reaches 1"
        )
    return Histogram("an HdrHistogram", _table(points), "steps")


def _bcc(cursor: Cursor, options: Options) -> Histogram:
    """A row has the least and the largest size of a bucket, and its count."""
    rows = _rows(cursor, _BCC_HEADER, _BCC_ROW, options)
    unit, total, points = unit_in_name(next(rows)[1]), 0.0, []
    for match in rows:
        low, high, count = map(float, match.groups())
        points += [(low, total, cursor.line), (high, total := total + count, cursor.line)]
    return Histogram("a BCC histogram", _table(points), "linear", unit)


def _prometheus(cursor: Cursor, options: Options) -> Histogram:
    """A bucket counts the samples up to its label `le`. The first starts at 0."""
    conditions = dict(options.where or {})
    if options.column is not None:
        conditions["metric"] = (options.column,)
    series: dict[tuple[tuple[str, str], ...], list[tuple[float, float, int]]] = {}
    seen: dict[tuple[tuple[str, str], ...], None] = {}
    sums, buckets = {}, 0
    for text in cursor.read_lines():
        if not (match := _SERIES.match(text)):
            if re.match(r"\s*[\w:]+_bucket\b", text):
                raise ValueError(f"line {cursor.line}: {shown(text)} is no whole bucket")
            continue
        labels = {"metric": match[1], **dict(_LABEL.findall(match[3] or ""))}
        edge, key = labels.pop("le", None), tuple(sorted(labels.items()))
        if edge is not None and len(seen) < MOST_LISTED:
            seen[key] = None
        if not all(_has_label(match[1], labels, *condition) for condition in conditions.items()):
            continue
        if (buckets := buckets + 1) > MAX_POINTS:
            raise _several(list(series), options)
        if match[2] == "sum":
            sums[key] = float(match[4])
        elif edge is not None:
            if (
                not re.fullmatch(_NUMBER, edge)
                or not float(edge) >= 0 <= float(match[4]) < math.inf
            ):
                raise ValueError(f"line {cursor.line}: {shown(text)} is no bucket of sizes")
            series.setdefault(key, []).append((float(edge), float(match[4]), cursor.line))
    if not seen:
        raise ValueError(
            "these Prometheus metrics hold no histogram, and the others are no samples"
        )
    if len(series) != 1:
        raise _several(list(series or seen), options, is_unmet=not series)
    [(key, points)] = series.items()
    name = dict(key)["metric"]
    *closed, (last_edge, total, line) = _one_scrape(points, options)
    if last_edge < math.inf or not closed:
        raise ValueError(f'line {line}: the histogram needs finite buckets and one with le="+Inf"')
    if total > closed[-1][1]:
        raise ValueError(
            f"line {line}: {total - closed[-1][1]:.15g} of {total:.15g} samples lie in the open "
            f"last bucket, above {closed[-1][0]:.15g}, so the largest sizes are unknown; add a "
            "bucket that holds them"
        )
    if total < closed[-1][1]:
        raise ValueError(f"line {line}: the cdf falls from {closed[-1][1]:.15g} to {total:.15g}")
    table = _table([(0, 0, closed[0][2]), *closed])
    mean = sums[key] / total if key in sums and total else None
    unit = "bytes" if name.endswith("_bytes") else unit_in_name(name)
    return Histogram(f"the Prometheus histogram {name}", table, "linear", unit, mean)


def _has_label(name: str, labels: dict[str, str], key: Column, values: tuple[object, ...]) -> bool:
    if key in ("metric", "__name__") and {name, name + "_bucket"} & set(map(str, values)):
        return True
    return isinstance(key, str) and is_among(labels.get(key, ""), values)


def _one_scrape(
    points: list[tuple[float, float, int]], options: Options
) -> list[tuple[float, float, int]]:
    edges = set()
    for edge, _, line in points:
        if edge in edges:
            raise ValueError(
                f"line {line} repeats a bucket, as a later scrape would; give "
                f"{options.spell('skip_lines', line - 1)} to start there"
            )
        edges.add(edge)
    return sorted(points)


def _several(
    keys: list[tuple[tuple[str, str], ...]], options: Options, is_unmet: bool = False
) -> ValueError:
    shared = set(keys[0]).intersection(*keys) if len(keys) > 1 and not is_unmet else set()
    kept = {column: str(values[0]) for column, values in (options.where or {}).items()}
    ways = [
        options.spell("where", ({} if is_unmet else kept) | dict(p for p in key if p not in shared))
        for key in keys[:6]
    ]
    cause = (
        f"no histogram meets {options.name('where')}"
        if is_unmet
        else "there are several histograms"
    )
    return ValueError(f"{cause}; give one of {listed(ways, 5)}")
