"""From a table or a histogram to its law, and a sentence on what was read."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, warn
from psfast.files.columns import find_column
from psfast.files.cumulative import Cumulative
from psfast.files.formats import opened
from psfast.files.gathering import SizeColumn, Wanted, gather_sizes
from psfast.files.histograms import Histogram
from psfast.files.lookalikes import check_sample, refuse_cumulative_weights
from psfast.files.options import Options, counted, listed, shown
from psfast.files.quantities import Shares
from psfast.files.rows import doubtful_total
from psfast.files.table import Table
from psfast.files.units import converted, unit_in_name
from psfast.laws.empirical import Empirical
from psfast.laws.piecewise import Piecewise
from psfast.progress import Progress

# Fewer values than this add up to the next one by chance too often.
_LEAST_SUMMED = 4
# A spreadsheet rounds the values after it has summed them.
_SUM_TOLERANCE = 1e-4
# A mean that a file states is met if it is this near, relatively; and a histogram's if this near.
_MEAN_TOLERANCE, _BUCKET_TOLERANCE = 0.01, 0.25


class Trace(NamedTuple):
    """`unit` is that of the sizes, if the call, the values or their column's name gives one."""

    law: Empirical | Piecewise
    note: str
    unit: str | None


def read_and_describe(
    path: Any, options: Options, progress: Progress | bool | None = None
) -> Trace:
    with opened(path, options, progress) as (name, content):
        if isinstance(content, Histogram):
            trace = _of_histogram(content, options)
        else:
            trace = _of_table(content, options)
    return trace._replace(note=f"{name}: {trace.note}")


def _of_histogram(histogram: Histogram, options: Options) -> Trace:
    table, unit = histogram.table, options.unit or histogram.unit
    between = options.between or histogram.between
    law = table.law(between)
    if histogram.mean and not abs(law.mean / histogram.mean - 1) <= _BUCKET_TOLERANCE:
        message = (
            f"the buckets give a mean of {law.mean:.4g}, but the histogram's sum gives "
            f"{histogram.mean:.4g}; they are too wide to show the law, so use finer ones"
        )
        warn(AccuracyWarning(message))
    if histogram.unit and options.unit:
        law = table._replace(sizes=converted(table.sizes, histogram.unit, options.unit)).law(
            between
        )
    note = f"read {table.levels[-1]:.15g} samples from {histogram.kind}" + f" in {unit}" * bool(
        unit
    )
    shape = "steps" if between == "steps" else "linear within buckets"
    return Trace(law, f"{note}, as {shape}", unit)


def _of_table(table: Table, options: Options) -> Trace:
    head = table.head
    if options.between is not None and options.cdf is None:
        raise ValueError(f"{options.name('between')} needs {options.name('cdf')}")
    key, column = ("weights", options.weights) if options.cdf is None else ("cdf", options.cdf)
    place = None if column is None else find_column(head, key, column, options)
    wanted = [] if place is None else [Wanted([place], Shares(table, place, options))]
    sizes = gather_sizes(table, options, wanted)
    if not sizes.values.any():
        raise ValueError(f"{head.title(sizes.place)} holds no size above 0")
    unit = sizes.unit or unit_in_name(head.name(sizes.place))
    law: Empirical | Piecewise
    if place is None:
        check_sample(head, options, sizes.place, sizes.values)
        law = Empirical(_without_total(table, sizes, options))
        detail = f", of which {law.zeros} {'is' if law.zeros == 1 else 'are'} zero"
        return Trace(law, _describe(table, sizes, law.values.size, detail, options), unit)
    if place == sizes.place:
        raise ValueError(f"{options.name(key)} must be another column than that of the sizes")
    if key == "weights":
        refuse_cumulative_weights(head, place, sizes.others[0], options)
        law, detail = Empirical(sizes.values, sizes.others[0]), f", weighted by {head.title(place)}"
    else:
        cumulative = Cumulative(sizes.values, sizes.others[0], sizes.lines, head.word)
        law, detail = cumulative.law(options.between), f", with the cdf in {head.title(place)}"
        cumulative.require_complete("count" in head.name(place).lower(), options)
        _check_stated_mean(table, cumulative, law.mean, options)
    return Trace(law, _describe(table, sizes, sizes.values.size, detail, options), unit)


def _check_stated_mean(table: Table, cumulative: Cumulative, mean: float, options: Options) -> None:
    """A lone number above a table may be its mean, and then shows how the table is meant."""
    for row in table.titles:
        if row.extent == 1 and (stated := row.numbers[0]):
            other = "steps" if options.between == "linear" else "linear"
            if not math.isclose(stated.value, mean, rel_tol=_MEAN_TOLERANCE) and math.isclose(
                stated.value, cumulative.law(other).mean, rel_tol=_MEAN_TOLERANCE
            ):
                raise ValueError(
                    f"line {row.line}: {shown(row.text)} is the table's mean with the other "
                    f"{options.name('between')}, and this one gives {mean:.6g}; give "
                    f"{options.spell('between', other)}"
                )


def _without_total(table: Table, sizes: SizeColumn, options: Options) -> Floats:
    """A total that has no label, or one in an unknown language."""
    values = sizes.values
    if not table.may_have_totals or options.totals == "keep" or table.skipped["total"]:
        return values
    with np.errstate(over="ignore"):
        is_sum = math.isclose(values[:-1].sum(), values[-1], rel_tol=_SUM_TOLERANCE)
    if not is_sum or np.count_nonzero(values[:-1]) < _LEAST_SUMMED:
        return values
    if options.totals is None:
        cause = f"line {sizes.lines[-1]}: {values[-1]:.15g} is the sum of the values above it"
        raise doubtful_total(cause, options)
    table.skipped["total"] += 1
    return values[:-1]


def _describe(table: Table, sizes: SizeColumn, count: int, detail: str, options: Options) -> str:
    head = table.head
    text = f"read {counted(count, 'value')} from {head.title(sizes.place)}"
    if options.start is not None:
        text += f" less {head.title(find_column(head, 'start', options.start, options))}"
    text += f" in {sizes.unit}" * bool(sizes.unit)
    text += " with decimal commas" * (sizes.decimal == ",") + detail
    skipped = [counted(count, kind) for kind, count in (+table.skipped).items()]
    if table.titles:
        titles = listed([f"line {row.line}: {shown(row.text)}" for row in table.titles], 3)
        skipped.insert(0, f"{counted(len(table.titles), 'title row')} ({titles})")
    return f"{text}; skipped {', '.join(skipped)}" if skipped else text
