"""Reads the sizes of a table in one pass, with any further columns that are wanted."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, warn
from psfast.files.cells import Labels, as_bytes, distinct, is_among, picked, text_of
from psfast.files.columns import choose_column, find_column, folded_text, unit_column
from psfast.files.lookalikes import check_sample
from psfast.files.options import Options, listed, shown
from psfast.files.quantities import Quantities
from psfast.files.stamps import Stamps, time_between
from psfast.files.summaries import metric_columns, refuse_metrics, refuse_summary
from psfast.files.summer_time import warn_if_clocks_change
from psfast.files.table import Batch, Head, Table
from psfast.files.units import converted, find_unit, unit_in_name
from psfast.laws.empirical import MAX_VALUES
from psfast.laws.piecewise import MAX_POINTS

# More words than this in a column of units would only fill the memory.
_MOST_UNIT_WORDS = 10_000
# So many of a batch's other values are compared with those of `where` more loosely.
_MOST_COMPARED = 100


class Gatherer(Protocol):
    def add(self, cells: Any, lines: NDArray[np.int64]) -> Floats | None: ...
    def finish(self) -> NDArray[Any]: ...


class Wanted(NamedTuple):
    """The cells at several places are joined by a space, as a date and a time may need."""

    places: list[int]
    gatherer: Gatherer


class Gathered(NamedTuple):
    columns: list[NDArray[Any]]
    # The line of each row, or of the last rows only if there are too many for a table of a law.
    lines: NDArray[np.int64]


class SizeColumn(NamedTuple):
    place: int
    values: Floats
    # The unit of the values, if it is known.
    unit: str | None
    decimal: str | None
    others: list[NDArray[Any]]
    lines: NDArray[np.int64]


def gather_sizes(table: Table, options: Options, others: list[Wanted]) -> SizeColumn:
    """From one column, or as an end less a start."""
    head = table.head
    if options.start is not None:
        place = find_column(head, "start", options.start, options)
        starts = Stamps(table, place, options)
        spans = gather_spans(table, options, [place], starts, others)
        if starts.has_zone is False:
            warn_if_clocks_change(spans.others[0], starts.origin)
        return spans._replace(others=spans.others[1:])
    try:
        place = choose_column(head, options)
    except ValueError:
        if options.column is None:
            _refuse_lookalikes(head, options)
        raise
    refuse_summary(head, place, options)
    sizes = Quantities(table, place, options, options.unit)
    wanted = [Wanted([place], sizes), *others]
    too_many = f"the column beside the sizes holds over {_MOST_UNIT_WORDS} units"
    units, beside = Labels(_MOST_UNIT_WORDS, too_many), unit_column(head, place)
    if beside is not None and (options.unit or not options.as_is):
        wanted.append(Wanted([beside], units))
    (values, *rest), lines = gather(table, options, wanted)
    unit = sizes.unit
    if units.first_lines and not sizes.has_own_units:
        unit = _apply_units(values, rest[-1], units, head, options)
    elif unit and not sizes.has_own_units:
        _warn_of_named_unit(head, place, unit, options)
    return SizeColumn(place, values, unit, sizes.decimal, rest[: len(others)], lines)


def gather_spans(
    table: Table, options: Options, start_places: list[int], start: Stamps, others: list[Wanted]
) -> SizeColumn:
    """Each end less its start. The starts come first among the other columns."""
    head = table.head
    assert options.end is not None
    place = find_column(head, "end", options.end, options)
    end = Stamps(table, place, options, start.unit)
    wanted = [Wanted([place], end), Wanted(start_places, start), *others]
    (ends, *rest), lines = gather(table, options, wanted)
    spans, unit = time_between(start, rest[0], end, ends, options.unit)
    if (early := np.flatnonzero(spans < 0)).size:
        is_known = lines.size == spans.size
        where = f"{head.word} {lines[early[0]]}" if is_known else f"job {early[0] + 1}"
        raise ValueError(f"{where}: it ends before it starts, as {early.size} of {spans.size} do")
    return SizeColumn(place, spans, unit, None, rest, lines)


def gather(table: Table, options: Options, wanted: list[Wanted]) -> Gathered:
    """Of the rows that meet `where`, and have no missing value."""
    head = table.head
    conditions = {
        find_column(head, "where", key, options): values
        for key, values in (options.where or {}).items()
    }
    # The values met so far in each column that names metrics.
    metrics: dict[int, dict[str, None]] = {
        place: {} for place in metric_columns(head, options) if place not in conditions
    }
    places = [place for column in wanted for place in column.places]
    places = list(dict.fromkeys([*places, *conditions, *metrics]))
    kept: list[NDArray[np.bool_]] = []
    line_parts: list[NDArray[np.int64]] = []
    near_misses: dict[str, None] = {}
    count = 0
    for batch in table.batches(places):
        table.on_batch(count)
        cells, lines = _meeting(batch, places, conditions, table, near_misses)
        if not lines.size:
            continue
        for place, names in metrics.items():
            names.update(dict.fromkeys(filter(None, distinct(cells[place])[0])))
            refuse_metrics(head, place, list(names), options)
        is_present = np.ones(lines.size, bool)
        for column in wanted:
            values = column.gatherer.add(_joined([cells[place] for place in column.places]), lines)
            if values is not None and options.skip_missing:
                is_present &= ~np.isnan(values)
        kept.append(is_present)
        table.skipped["missing value"] += lines.size - int(np.count_nonzero(is_present))
        if (lines := lines[is_present]).size:
            line_parts = [*line_parts, lines] if count + lines.size <= MAX_POINTS else [lines]
        if (count := count + lines.size) > MAX_VALUES:
            last = options.spell("last_line", int(lines[MAX_VALUES - count]) - 1)
            ways = f"give {last} to read that many, or " * (head.word == "line")
            raise ValueError(f"a trace must hold at most {MAX_VALUES} values; {ways}take a sample")
    if not count:
        raise _no_rows(head, conditions, options)
    if near_misses:
        message = (
            f"{options.name('where')} matches exactly, so it left out the rows with "
            f"{listed(list(map(shown, near_misses)), 3)}; list those too if they belong"
        )
        warn(AccuracyWarning(message))
    columns = [column.gatherer.finish() for column in wanted]
    if table.skipped["missing value"]:
        is_present = np.concatenate(kept)
        columns = [column[is_present] for column in columns]
    return Gathered(columns, np.concatenate(line_parts))


def _meeting(
    batch: Batch,
    places: list[int],
    conditions: dict[int, Any],
    table: Table,
    near_misses: dict[str, None],
) -> tuple[dict[int, Any], NDArray[np.int64]]:
    """Adds to `near_misses` what would meet a condition in another case or spacing."""
    cells, lines = dict(zip(places, batch.cells, strict=True)), batch.lines
    for place, values in conditions.items():
        texts, codes = distinct(cells[place])
        is_met = np.array([is_among(text, values) for text in texts], bool)
        folded = {folded_text(text_of(value)) for value in values}
        others = (texts[code] for code in np.flatnonzero(~is_met)[:_MOST_COMPARED])
        near_misses.update(dict.fromkeys(text for text in others if folded_text(text) in folded))
        meets = is_met[codes]
        if not meets.all():
            rows = np.flatnonzero(meets)
            cells, lines = {p: picked(column, rows) for p, column in cells.items()}, lines[rows]
    table.skipped["other row"] += batch.lines.size - lines.size
    return cells, lines


def _joined(columns: list[Any]) -> Any:
    if len(columns) == 1:
        return columns[0]
    from pyarrow.compute import binary_join_element_wise

    return binary_join_element_wise(*map(as_bytes, columns), b" ")


def _refuse_lookalikes(head: Head, options: Options) -> None:
    """These explain better than the want of a column does."""
    refuse_summary(head, None, options)
    check_sample(head, options)


def _no_rows(head: Head, conditions: dict[int, Any], options: Options) -> ValueError:
    found = [
        f"{head.title(place)} holds "
        + listed(list(dict.fromkeys(map(shown, head.cells_at(place)))), 10)
        for place in conditions
    ]
    if not found:
        return ValueError("there are no values")
    return ValueError(f"no row with a size meets {options.name('where')}; {'; '.join(found)}")


def _apply_units(
    values: Floats, codes: NDArray[np.int32], units: Labels, head: Head, options: Options
) -> str | None:
    """Converts in place from the units in another column, and returns the unit of the result."""
    used = [entry for entry in enumerate(units.first_lines.items()) if (codes == entry[0]).any()]
    first = used[0][1][0]
    for code, (word, line) in used:
        start, unit = f"{head.word} {line}: the size is in {shown(word)}", find_unit(word)
        if options.unit is None:
            if word != first and (unit is None or unit != find_unit(first)):
                advice = f"give {options.spell('unit', first)} to convert them"
                raise ValueError(
                    f"{start}, but those above are in {shown(first)}; "
                    + (advice if unit and find_unit(first) else "write them all in one unit")
                )
        elif word:
            try:
                values[codes == code] = converted(values[codes == code], word, options.unit)
            except ValueError:
                raise ValueError(f"{start}, which cannot be converted to {options.unit}") from None
    return options.unit or (first if find_unit(first) else None)


def _warn_of_named_unit(head: Head, place: int, unit: str, options: Options) -> None:
    if (named := unit_in_name(head.name(place))) and find_unit(named) != find_unit(unit):
        message = (
            f"the values of {head.title(place)} have no unit of their own, so they are taken to be "
            f"in {unit} and are not converted; if they are in {named}, give "
            f"{options.spell('unit', named)}"
        )
        warn(AccuracyWarning(message))
