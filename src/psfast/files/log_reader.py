"""`read_log`: from a file of timestamps and times to its jobs."""

from __future__ import annotations

import inspect
import logging
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats, read_integer
from psfast.errors import AccuracyWarning, warn
from psfast.files.cells import Labels
from psfast.files.columns import find_column
from psfast.files.formats import opened
from psfast.files.gathering import SizeColumn, Wanted, gather_sizes, gather_spans
from psfast.files.histograms import Histogram
from psfast.files.log import Log
from psfast.files.log_checks import (
    warn_if_coarse,
    warn_if_filtered,
    warn_if_implausible,
    warn_if_repeated,
)
from psfast.files.options import Column, Options, counted, read_column
from psfast.files.reader import Source, read_trace
from psfast.files.recovery import recover_sizes
from psfast.files.stamps import Stamps
from psfast.files.summer_time import warn_if_clocks_change
from psfast.files.table import Head, Table
from psfast.files.units import converted, find_unit, unit_in_name
from psfast.laws.mixture import MAX_LAWS
from psfast.laws.parameters import WIDEST_RATIO
from psfast.model.sharing import MOST_JOBS
from psfast.progress import Progress
from psfast.replaying import replay_jobs
from psfast.simulation.jobs import JobClasses

_FOR_LAWS = {"path", "column", "weights", "cdf", "between", "start"}
# Bare times are taken to be in the unit of Unix timestamps only if that gives such a load. The
# next unit would change it a thousandfold.
_LIKELY_LOADS = 0.005, 5
# A quiet server's milliseconds give such a load as seconds too, but no such mean in seconds.
_LIKELY_MEANS = 0.002, 2


class _Entries(NamedTuple):
    """In the file's order. The stamps count from any origin."""

    stamps: Floats
    times: Floats
    classes: JobClasses | None
    unit: str | None
    clock: Stamps


def read_log(
    path: Source,
    *,
    time: Column | Sequence[Column],
    size: Column | None = None,
    latency: Column | None = None,
    end: Column | None = None,
    by: Column | None = None,
    unit: str | None = None,
    servers: int = 1,
    time_marks: Literal["start", "end"] = "start",
    time_unit: str | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Log:
    """Read the arrival, the size and the class of each job in a log.

    Parameters
    ----------
    path : path, file, DataFrame or Arrow table
        Anything that `read_trace` takes. The rows may be in any order.
    time : str, int or list
        The column of timestamps: ISO 8601, the common log format, or numbers. A list names a
        column of dates and one of times of day.
    size, latency, end : str or int
        One of: the column of times alone on the server; that of times measured under load; or
        that of the timestamps at which jobs ended under load. From the last two, the sizes are
        recovered. That needs every request of one server, and timestamps finer than the sizes.
    by : str or int, optional
        The column that names a job's class.
    unit : str, optional
        The unit of the result, such as "ms". Values with a unit of their own are converted, and
        bare ones are taken to be in it.
    servers : int
        The cores that the jobs shared.
    time_marks : {"start", "end"}
        Whether a timestamp is that of a job's arrival or of its end.
    time_unit : str, optional
        The unit of timestamps that are bare numbers. By default it is the one that their column is
        named for. Failing that, Unix times are known by their magnitude, and others are in `unit`.
    progress : bool or callable, optional
        True shows a bar. A function is called with the share that is done.
    **options
        The keywords of `read_trace` on choosing rows and on the file's conventions, such as
        `where`, `pattern` and `skip_missing`.

    Returns
    -------
    Log

    Notes
    -----
    There may be 10,000 classes. Their labels are text, or integers if all are whole numbers. With
    `size` and ``time_marks="end"``, the arrivals are found by running the sharing backwards.

    Without `unit`, the result is in the unit of the values, or in the one that their column is
    named for, such as ``latency_ms``. Failing that it is in the unit of numeric timestamps. That
    is an error for dates, and for Unix times that would give a load outside 0.005 to 5 for each
    server. It warns if Unix times would give a mean outside 2 ms to 2 s.

    A log of 100 jobs or more warns of these signs of a wrong unit or a stray timestamp:

    - One gap is over 90% of the log.
    - The load for each server is over 50.
    - Timestamps have no stated unit, and the load is under 0.001, or 1e-5 for Unix times.

    Any log warns in these cases:

    - A tick of the clock exceeds a tenth of the mean size, and over 1% of the jobs share a tick
      with the one before.
    - Over 5% of the logged times are 0, and the next value exceeds a tenth of their mean.
    - Five or more rows, and one in a thousand, repeat another's timestamp, time and class, and
      that is over three times what chance would give.
    - Timestamps without a zone show a change of summer time.

    Recovering sizes warns in these too, of which the last two need 100 jobs:

    - `where` drops rows by the `by` column, or by one named like "path" or "status".
    - The load exceeds 0.99, as when `servers` is too low.
    - The excess in the sizes that are `Log.cut_off` is estimated at over 5% of the work.

    Examples
    --------
    Two requests overlap for 20 ms, so each of them lost 10 ms to the other:

    >>> import io
    >>> from psfast import read_log
    >>> text = "at,ms\\n2024-05-01T10:00:00.000Z,30\\n2024-05-01T10:00:00.010Z,45\\n"
    >>> read_log(io.StringIO(text), time="at", latency="ms", unit="ms").size.tolist()
    [20.0, 35.0]
    """
    allowed_keys = {*inspect.signature(read_trace).parameters, "command_line"} - _FOR_LAWS
    if unknown := options.keys() - allowed_keys:
        raise TypeError(f"read_log() got an unexpected keyword argument {min(unknown)!r}")
    times = {"size": size, "latency": latency, "end": end}
    given = [(key, read_column(key, value)) for key, value in times.items() if value is not None]
    if len(given) != 1:
        got = " and ".join(key for key, _ in given) or "none"
        raise ValueError(f"give exactly one of size, latency and end, got {got}")
    if time_marks not in ("start", "end") or (end is not None and time_marks == "end"):
        allowed = "'start' or 'end'" if end is None else "'start' where end is given"
        raise ValueError(f"time_marks must be {allowed}, got {time_marks!r}")
    for key, value in (("unit", unit), ("time_unit", time_unit)):
        if value is not None and not ((found := find_unit(value)) and found.is_time):
            raise ValueError(f"{key} must be a unit of time such as 'ms' or 's', got {value!r}")
    cores = read_integer("servers", servers, 1, MOST_JOBS)
    stamped = list(time) if isinstance(time, list | tuple) and time else [time]
    columns = [*given, *(("time", read_column("time", column)) for column in stamped)]
    columns += [] if by is None else [("by", read_column("by", by))]
    column = given[0][1] if end is None else None
    settings = Options(column, end=end, unit=unit, log_columns=tuple(columns), **options)
    with opened(path, settings, progress) as (name, table):
        if isinstance(table, Histogram):
            raise ValueError("a histogram has no arrival times; read_trace reads its law")
        rows = _read_rows(table, settings, time_unit, cores)
        warn_if_repeated(rows.stamps, rows.times, rows.classes)
        log = _log_of(rows, cores, is_under_load=size is None, marks_ends=time_marks == "end")
        is_inferred = size is None or time_marks == "end"
        if is_inferred and table.skipped["other row"]:
            names = [_name(table.head, "where", key, settings) for key in settings.where or ()]
            warn_if_filtered(names, None if by is None else _name(table.head, "by", by, settings))
        warn_if_implausible(log, rows.clock, is_inferred)
        skipped = [counted(count, kind) for kind, count in (+table.skipped).items()]
        logging.getLogger("psfast").info(
            "%s: read %r; skipped %s", name, log, ", ".join(skipped) or "nothing"
        )
        return log


def _name(head: Head, key: str, column: Column, options: Options) -> str:
    return head.name(find_column(head, key, column, options))


def _with_offset(head: Head, places: list[int]) -> list[int]:
    """The common log format has a space before its offset from UTC, which cuts it off."""
    after = places[-1] + 1
    cells = (row.cell(after) for row in head.rows[:1])
    return places + [after] * all(re.fullmatch(r"[-+][01]\d:?[034][05]\]?", cell) for cell in cells)


def read_sizes_by_class(
    path: Source, progress: Progress, by: Column, **options: Any
) -> tuple[Floats, JobClasses, str | None]:
    """Of a file without timestamps, with their unit. `options` are those of `read_trace`."""
    if options.get("column") is None:
        name = Options(**options).name
        raise ValueError(f"{name('by')} needs {name('size')}, the column of sizes")
    columns = ("size", options["column"]), ("by", read_column("by", by))
    settings = Options(log_columns=columns, **options)
    settings.refuse("weights cdf between start end", "sizes by class")
    with opened(path, settings, progress) as (_, table):
        if isinstance(table, Histogram):
            raise ValueError("a histogram has no classes")
        labels, place = _new_labels(), find_column(table.head, *columns[1], settings)
        sizes = gather_sizes(table, settings, [Wanted([place], labels)])
        unit = sizes.unit or unit_in_name(table.head.name(sizes.place))
        return sizes.values, _classes(labels, sizes.others[0]), unit


def _new_labels() -> Labels:
    return Labels(MAX_LAWS, f"by must name at most {MAX_LAWS} classes; choose a coarser column")


def _read_rows(table: Table, options: Options, time_unit: str | None, servers: int) -> _Entries:
    head = table.head
    found = [(key, find_column(head, key, column, options)) for key, column in options.log_columns]
    places = _with_offset(head, [place for key, place in found if key == "time"])
    stamps = Stamps(table, places[0], options, time_unit)
    labels = _new_labels()
    classes = [Wanted([place], labels) for key, place in found if key == "by"]
    if options.end is None:
        sizes = gather_sizes(table, options, [Wanted(places, stamps), *classes])
    else:
        sizes = gather_spans(table, options, places, stamps, classes)
    clock, times = sizes.others[0], sizes.values
    if not times.any():
        raise ValueError(f"{head.title(sizes.place)} gives no time above 0")
    if not 1 / WIDEST_RATIO < times.max() < WIDEST_RATIO:
        raise ValueError(f"the longest time must be within 1e±100, got {times.max()}")
    if np.ptp(clock) < 1 / WIDEST_RATIO:
        raise ValueError("a log needs at least two different timestamps")
    unit = _common_unit(table, sizes, stamps, servers, options)
    if stamps.has_zone is False:
        warn_if_clocks_change(clock, stamps.origin)
    if unit and stamps.unit:
        clock = converted(clock, stamps.unit, unit)
    return _Entries(
        clock, times, _classes(labels, sizes.others[-1]) if classes else None, unit, stamps
    )


def _common_unit(
    table: Table, sizes: SizeColumn, stamps: Stamps, servers: int, options: Options
) -> str | None:
    """That of the sizes, which the timestamps are converted to."""
    unit = sizes.unit or unit_in_name(table.head.name(sizes.place))
    if unit and not getattr(find_unit(unit), "is_time", False):
        raise ValueError(f"{table.head.title(sizes.place)} must hold times, but is in {unit}")
    if unit or not stamps.unit:
        return unit
    load = sizes.values.sum() / np.ptp(sizes.others[0]) / servers
    if stamps.is_dates or not _LIKELY_LOADS[0] <= load <= _LIKELY_LOADS[1]:
        raise ValueError(
            f"the values of {table.head.title(sizes.place)} have no unit; give the one that they "
            f"are in, such as {options.spell('unit', 'ms')} or {options.spell('unit', 's')}"
        )
    mean = float(converted(sizes.values.mean(keepdims=True), stamps.unit, "s")[0])
    if not _LIKELY_MEANS[0] <= mean <= _LIKELY_MEANS[1]:
        message = (
            f"the values of {table.head.title(sizes.place)} have no unit, and are taken to be in "
            f"{stamps.unit} like the timestamps, for a mean of {mean:.3g} s; give unit to be sure"
        )
        warn(AccuracyWarning(message))
    return stamps.unit


def _classes(labels: Labels, codes: NDArray[np.int32]) -> JobClasses:
    """Sorted, and as numbers if all are whole. Rows that were left out may have had others."""
    texts = list(labels.first_lines)
    used = np.flatnonzero(np.bincount(codes, minlength=len(texts))).tolist()
    are_whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", texts[code]) for code in used)
    ordered = sorted((int(texts[code]) if are_whole else texts[code], code) for code in used)
    places = np.zeros(len(texts), np.int32)
    places[[code for _, code in ordered]] = range(len(ordered))
    return JobClasses(tuple(label for label, _ in ordered), places[codes])


def _log_of(rows: _Entries, servers: int, *, is_under_load: bool, marks_ends: bool) -> Log:
    stamps, times, classes, unit, _ = rows
    arrival = stamps
    if marks_ends:
        arrival = stamps - (times if is_under_load else _latencies(stamps, times, servers))
    if (arrival[1:] < arrival[:-1]).any():
        order = np.argsort(arrival, kind="stable")
        arrival, times = arrival[order], times[order]
        classes = classes and JobClasses(classes.labels, classes.codes[order])
    span = float(stamps.min() - arrival[0]), float(stamps.max() - arrival[0])
    arrival, sizes = arrival - arrival[0], times
    if is_under_load:
        sizes = np.empty(times.size)
        recover_sizes(arrival, times, servers, sizes)
    log = Log(unit, servers, arrival, sizes, times if is_under_load else None, classes, span)
    warn_if_coarse(stamps if marks_ends else arrival, log)
    return log


def _latencies(ends: Floats, sizes: Floats, servers: int) -> Floats:
    """Processor sharing run backwards is processor sharing, in which each job comes at its end."""
    order, latencies = np.argsort(ends, kind="stable")[::-1], np.empty(ends.size)
    backwards = replay_jobs(-ends[order], sizes[order], None, None, {"servers": servers})
    latencies[order] = backwards.sojourn
    return latencies
