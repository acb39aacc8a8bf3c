"""Refuses files whose rows are statistics of many jobs, or measure several things."""

from __future__ import annotations

import re
from collections import Counter
from itertools import groupby

from psfast.files.options import Options, listed, shown
from psfast.files.table import Head

_STATISTIC = re.compile(
    r"(?i)(?<![a-z])(?:mean|avg|average|median|min(?:imum)?|max(?:imum)?|std\.? ?(?:dev)?|"
    r"p(?:ct)?[ _(]?(?:50|75|9\d)|(?:50|75|9\d)[\d.]*(?:%|th))(?![a-z])"
)
_PERCENTILE = re.compile(r"(?i)p\d\d[\d.]*|\d\d[\d.]*th")
_EXTREME = re.compile(r"(?i)min(imum)?|max(imum)?")
_ROW_OF_SUMMARY = re.compile(r"(?i)count|n|sum|total|[\d.]+%")
_METRICS = re.compile(r"(?i)metric([ _.]?name)?|__name__")
# Beside a column that is named only "value", as InfluxDB and pandas.melt write one, these do too.
_VARIABLES = re.compile(r"(?i)_?measurement|_field|variable")
# Fewer names than this look like statistics by chance.
_LEAST_STATISTICS = 3
# With more rows than this, labels such as p10 and p11 are likelier those of processes or ports.
_MOST_PERCENTILES = 30


def refuse_summary(head: Head, place: int | None, options: Options) -> None:
    """`place` is that of the sizes, if it is known."""
    if options.as_is:
        return
    cause = _percentile_rows(head) or _statistic_columns(head, place) or _statistic_rows(head)
    if cause:
        raise ValueError(
            f"{cause}, so this is a summary and not a sample; save a row for each job instead. "
            + options.overruling()
        )


def _statistic_columns(head: Head, place: int | None) -> str | None:
    found = {p: match for p in head.numeric if (match := _STATISTIC.search(head.name(p)))}
    if place in found:
        are_many = len(found) > 1
    else:
        # Beside other sizes they must be statistics of one thing. JMeter has "90% Line".
        rests = (_STATISTIC.sub("", head.name(p).lower()) for p in found)
        things = Counter(re.sub(r"[\W\d_]|line", "", rest) for rest in rests)
        are_many = max(things.values(), default=0) >= _LEAST_STATISTICS
    # A minimum and a maximum alone may be mere settings.
    if not are_many or all(_EXTREME.fullmatch(match[0]) for match in found.values()):
        return None
    return f"the columns {listed([shown(head.name(p)) for p in found], 4)} are statistics"


def _percentile_rows(head: Head) -> str | None:
    labels = [label for label in head.cells_at(0) if _PERCENTILE.fullmatch(label)]
    # As text, p99 < p99.9 and p99 < p999. Only p100 is out of order.
    levels = [label.lower().strip("pth") for label in labels if label.lower() != "p100"]
    rounds = [level for level, _ in groupby(levels)]
    distinct = sorted(set(levels))
    # A summary lists them in order, once or for each of several things.
    repeats = len(rounds) // max(len(distinct), 1)
    if rounds not in (distinct * repeats, distinct[::-1] * repeats):
        return None
    labels = list(dict.fromkeys(labels))
    are_most = len(labels) >= max(_LEAST_STATISTICS, len(head.rows) / 2)
    has_tail = any(label.lower().startswith(("p99", "p95", "99", "95")) for label in labels)
    if are_most and has_tail and len(head.rows) < _MOST_PERCENTILES:
        return f"the rows {listed(list(map(shown, labels)), 4)} are percentiles"
    return None


def _statistic_rows(head: Head) -> str | None:
    for place in set(range(head.width)) - set(head.numeric):
        cells = [cell.rstrip(":") for cell in head.cells_at(place)]
        are_all = all(_STATISTIC.fullmatch(c) or _ROW_OF_SUMMARY.fullmatch(c) for c in cells)
        # Percentages alone are a cdf, which can be read.
        is_cdf = all(cell.endswith("%") for cell in cells)
        if are_all and not is_cdf and len(set(cells)) == len(cells) >= _LEAST_STATISTICS:
            return f"the rows {listed(list(map(shown, cells)), 4)} are statistics"
    return None


def metric_columns(head: Head, options: Options) -> list[int]:
    """Those that say what each row measures."""
    has_values = any(head.name(p).lower().lstrip("_") == "value" for p in head.numeric)
    kinds = [_METRICS, _VARIABLES] if has_values else [_METRICS]
    texts = [] if options.as_is else [p for p in range(head.width) if p not in head.numeric]
    return [place for place in texts if any(kind.fullmatch(head.name(place)) for kind in kinds)]


def refuse_metrics(head: Head, place: int, metrics: list[str], options: Options) -> None:
    if len(metrics) > 1:
        timed = [name for name in metrics if any(w in name for w in ("duration", "latency"))]
        example = options.spell("where", {head.key(place): (timed or metrics)[0]})
        raise ValueError(
            f"{head.title(place)} names several metrics: {listed(list(map(shown, metrics)), 10)}; "
            f"give {example} or the like to choose one. {options.overruling()}"
        )
