"""Tells a table of a law from a sample.

A file with the whole shape of a table is refused. One that has only signs of it is read, and warns.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, warn
from psfast.files.columns import LEAST_PATTERN, has_label_name, other_kind
from psfast.files.numbers import Number, parse_share
from psfast.files.options import Options
from psfast.files.table import Head
from psfast.files.units import find_unit, unit_in_name

_JOBS = "(request|req|job|hit|sample|flow|call|event|message|packet)"
_COUNTS = r"cnt|counts?|count\(.*\)|freq(uency)?|occurrences"
# These names leave little doubt. A sample may well have a column of `packets` or a `share`.
_SURE_WEIGHTS = re.compile(
    rf"(?i){_COUNTS}|prob(ability)?|p[dm]f|(n|num|number of)[ _]?{_JOBS}s|{_JOBS}[ _]?count"
)
_COUNT_NAMES = re.compile(
    rf"(?i){_COUNTS}|n|weights?|((n|num|number of)[ _]?)?{_JOBS}s|{_JOBS}[ _]?count"
)
_PROBABILITY_NAMES = re.compile(r"(?i)p|prob(ability)?|p[dm]f|share|fraction|pct|percent(age)?")
# What a sample has beside its sizes.
_MEASURES = re.compile(
    r"(?i)(.*[ _.-])?(ts?|time|at|start|end|arrival|latency|duration|elapsed|size|bytes|length|"
    r"user|client|thread|worker)"
)
# A row that starts with a bucket: <=10, 10-20 or [10, 20).
_EDGE = r"(\d+(?:\.\d+)?) ?[a-zµ]{0,2}"
_BUCKET = re.compile(
    rf"(?i)\W*?(?:[<≤]=? ?{_EDGE}|{_EDGE} ?(?:-|\u2013|\.\.|to|->) ?{_EDGE}(?![\w.:-])"
    rf"|[\[(]{_EDGE}, ?{_EDGE}[\])])"
)
_CUMULATIVE = re.compile(r"(?i)e?cdf|cum(ul\w*)?([ _.-].*)?|percentile|quantile|total ?count")
# A table of a law has few columns, or a few more if it names a cdf, and at least this many rows.
_MOST_COLUMNS, _MOST_NAMED_COLUMNS, _LEAST_ROWS = 5, 12, 3
# Printed probabilities add up to their total only so nearly.
_ROUNDING, _COARSE_ROUNDING = 1e-3, 0.02
# A published cdf may dip here and there.
_MOST_DIPS = 0.05
# The edges of buckets start again from 1 where their unit changes, as from 512 to 1K.
_MOST_RESTARTS = 0.15
# A histogram may have an open bucket at each end.
_OPEN_BUCKETS = 2
# Larger values could overflow in a sum.
_LARGEST = 1e300
# The leading digits of the sizes that people choose for a table.
_ROUND_DIGITS = re.compile(r"(\d\.0|[127]\.5)0*e.*")


@dataclass(frozen=True)
class _Pair:
    """Two columns that may be sizes and their shares, in the first rows or in all of them."""

    head: Head
    size: int
    share: int
    sizes: Floats
    shares: Floats
    # Whether `shares` reaches the end of the file.
    is_whole: bool

    @property
    def share_name(self) -> str:
        return self.head.name(self.share)

    @property
    def is_alone(self) -> bool:
        """In the file, but for a first column without a name, which is a DataFrame's index."""
        head = self.head
        width = max(row.extent for row in head.rows)
        return width - bool(head.header and not head.name(0)) == 2

    @property
    def is_sorted(self) -> bool:
        return _rises(self.sizes, 0) or _falls(self.sizes)

    @property
    def is_sorted_by_counts(self) -> bool:
        """As `uniq -c | sort -rn` and value_counts leave them."""
        return _are_whole(self.shares) and _falls(self.shares)

    @property
    def may_be_counts(self) -> bool:
        shares = self.shares
        return _are_whole(shares) and not _is_even(shares) and not other_kind(self.head, self.share)


def check_sample(
    head: Head, options: Options, place: int | None = None, values: Floats | None = None
) -> None:
    """`values` are all those at `place`, the column that is about to be taken for a sample."""
    if options.as_is or any(key != "where" for key, _ in options.other_columns):
        return
    columns = _varying_columns(head)
    pairs = _pairs(head, columns, place, values)
    for pair in pairs:
        if verdict := _as_table(pair, columns, place, values, options):
            cause, keywords = verdict
            raise ValueError(
                f"{head.title(pair.share)} {cause}, so this is a table of sizes and not a sample; "
                f"give {options.spell('column', head.key(pair.size))} and {keywords}. "
                + options.overruling()
            )
    if place is None or values is None:
        return
    _check_bare_counts(head, place, values, options)
    for pair in pairs:
        if pair.size == place and _has_signs_of_weights(pair, values):
            message = (
                f"each row is taken for one job, but {head.title(pair.share)} may hold counts or "
                f"probabilities; if so, give {options.spell('weights', head.key(pair.share))}. "
                + options.overruling()
            )
            warn(AccuracyWarning(message))
            return


def _pairs(
    head: Head, columns: dict[int, Floats], place: int | None, values: Floats | None
) -> list[_Pair]:
    pairs = []
    for size, share in permutations(columns, 2):
        if has_label_name(head, size) or other_kind(head, size) == "timestamps":
            continue
        if _names_measure(head, share) or _are_edges(columns[size], columns[share]):
            continue
        if place == share and values is not None:
            pairs.append(_Pair(head, size, share, columns[size], values, True))
        else:
            pairs.append(_Pair(head, size, share, columns[size], columns[share], head.is_whole))
    return pairs


def _as_table(
    pair: _Pair,
    columns: dict[int, Floats],
    place: int | None,
    values: Floats | None,
    options: Options,
) -> tuple[str, str] | None:
    """What its shares are, and the keywords that read them."""
    key, is_read = pair.head.key(pair.share), place in (None, pair.size, pair.share)
    if is_read or (place is not None and _goes_with_cdf(pair.head, place, columns)):
        # With no column chosen, only a long run of fractions is evidence enough.
        is_long = place is None and not pair.is_whole and pair.shares[-1] <= 1
        if _is_cdf(pair, place == pair.size or is_long):
            return "is cumulative", f"{options.spell('cdf', key)}, with {_between(pair, options)}"
        if _is_falling_cdf(pair):
            return "is cumulative", f"{options.spell('cdf', key)}, once the rows are sorted to rise"
    if not is_read:
        return None
    sample = values if place == pair.size and len(columns) == 2 else None
    if _is_weights(pair) or (sample is not None and _is_sorted_weights(pair, sample)):
        return "holds counts or probabilities", options.spell("weights", key)
    if _is_tail(pair):
        remedy = f"{options.name('cdf')} on a new column of 1 less each of its values"
        return "falls like a tail probability", remedy
    return None


def _between(pair: _Pair, options: Options) -> str:
    """A size that never occurs is listed only to mark where a range starts."""
    if pair.shares[0]:
        return options.between_choices()
    return (
        f"{options.spell('between', 'linear')}, since a first row at 0 suggests that the sizes are "
        "spread evenly between the rows ('steps' would mean that only the listed sizes occur)"
    )


def _goes_with_cdf(head: Head, place: int, columns: dict[int, Floats]) -> bool:
    """A third column that rises too, counts, or is constant is no sample either."""
    rises = place in columns and _rises(columns[place])
    return rises or _names_counts(head, place) or len(set(head.cells_at(place))) == 1


def _is_cdf(pair: _Pair, are_sizes_chosen: bool) -> bool:
    head, place, sizes, shares = pair.head, pair.share, pair.sizes, pair.shares
    if not (_rises(sizes) and _rises(shares) and np.ptp(sizes) and np.ptp(shares)):
        return False
    if _CUMULATIVE.fullmatch(pair.share_name) or head.rows[-1].cells[place].endswith("%"):
        return True
    if has_label_name(head, place) or sizes.size < _LEAST_ROWS or _is_numbering(shares):
        return False
    if pair.is_whole and _is_total(shares[-1]):
        # A few numbered rows end at 100 by chance more often than at 1.
        return _is_one(shares[-1]) or not _is_numbering(sizes) or sizes.size >= LEAST_PATTERN
    if (_is_numbering(sizes) and not are_sizes_chosen) or sizes.size < LEAST_PATTERN:
        return False
    if not pair.is_whole and shares[-1] <= 100:
        return True
    # Cumulative counts, or a table that was cut short.
    is_shaped = pair.may_be_counts or shares[-1] <= 1
    return are_sizes_chosen and is_shaped and not _names_shares(head, place)


def _is_falling_cdf(pair: _Pair) -> bool:
    is_ordered = pair.sizes.size >= _LEAST_ROWS and _falls(pair.sizes) and _falls(pair.shares)
    is_ordered &= bool(np.ptp(pair.shares))
    return is_ordered and _is_total(pair.shares[0]) and not _is_numbering(pair.shares[::-1])


def _is_tail(pair: _Pair) -> bool:
    """It starts near 1 and falls, and adds up to more than probabilities can."""
    sizes, shares = pair.sizes, pair.shares
    is_ordered = sizes.size >= LEAST_PATTERN and _rises(sizes) and _falls(shares)
    return is_ordered and not _is_numbering(sizes) and 0.5 <= shares[0] <= 1 < _sum(shares)


def _is_weights(pair: _Pair) -> bool:
    """By their sum, or by their name."""
    if _has_repeats(pair.sizes) or _is_index(pair):
        return False
    rows, total = pair.sizes.size, _sum(pair.shares)
    is_named = _names_shares(pair.head, pair.share)
    if pair.is_whole and _is_one(total) and (is_named or rows >= _LEAST_ROWS):
        return True
    is_long = pair.is_whole and pair.is_alone and pair.is_sorted and rows >= LEAST_PATTERN
    is_rounded = _is_near_total(total) and not _are_whole(pair.shares)
    if is_rounded and is_long and not _is_numbering(pair.sizes):
        return True
    is_percent = pair.is_whole and _is_total(total) and pair.is_sorted and rows >= _LEAST_ROWS
    if not is_named:
        return is_percent and not _is_numbering(pair.sizes)
    is_ordered = rows >= _LEAST_ROWS and (pair.is_sorted or pair.is_sorted_by_counts)
    if pair.is_alone and (is_ordered or _SURE_WEIGHTS.fullmatch(pair.share_name)):
        return True
    return is_percent or (pair.is_sorted and rows >= LEAST_PATTERN)


def _is_sorted_weights(pair: _Pair, sample: Floats) -> bool:
    """By their order alone. `sample` has all the sizes."""
    is_ordered = pair.is_sorted or pair.is_sorted_by_counts
    if not (is_ordered and pair.is_alone and sample.size >= LEAST_PATTERN) or _is_index(pair):
        return False
    is_start = not pair.is_whole and not _are_whole(pair.shares) and _sum(pair.shares) <= 100
    return (pair.may_be_counts or is_start) and not _has_repeats(sample)


def _has_signs_of_weights(pair: _Pair, sample: Floats) -> bool:
    """`sample` has all the sizes."""
    sizes, shares = pair.sizes, pair.shares
    if _is_index(pair) or not np.ptp(shares):
        return False
    if _SURE_WEIGHTS.fullmatch(pair.share_name):
        return True
    if not pair.is_alone:
        return False
    is_table_like = _names_shares(pair.head, pair.share)
    if not is_table_like and sizes.size >= _LEAST_ROWS and pair.may_be_counts:
        # The larger a size is, the rarer it often is. A tally in no order has no zeros.
        thins_out = sizes.size >= LEAST_PATTERN and _falls(shares[np.argsort(sizes)])
        is_ordered = _rises(sizes, 0) or pair.is_sorted_by_counts
        is_table_like = is_ordered or thins_out or (bool(shares.all()) and _is_grid(sizes))
    elif not is_table_like and sizes.size >= LEAST_PATTERN:
        # Probabilities, of which some are left out.
        is_table_like = pair.is_sorted and _sum(shares) <= 1
    return is_table_like and not _has_repeats(sample)


def _is_grid(sizes: Floats) -> bool:
    """They are all round, or so close together that a sample would have repeated some."""
    are_round = all(_ROUND_DIGITS.fullmatch(f"{size:e}") for size in sizes)
    are_powers = bool(np.all(np.frexp(sizes)[0] == 0.5))
    gaps = np.diff(np.sort(sizes))
    closest = np.count_nonzero(np.isclose(gaps, gaps.min(), atol=0))
    return are_round or are_powers or bool(closest >= min(LEAST_PATTERN, gaps.size))


def _is_index(pair: _Pair) -> bool:
    """Whether the shares only label or number the rows."""
    if has_label_name(pair.head, pair.share):
        return True
    is_unlike_counts = pair.share_name.lower() == "n" or not pair.is_sorted
    return is_unlike_counts and _is_numbering(pair.shares)


def _check_bare_counts(head: Head, place: int, values: Floats, options: Options) -> None:
    """Counts whose sizes are no column of numbers, but ranges such as 10-20 or not there at all."""
    if _has_buckets(head, place) and (_are_whole(values) or _is_near_total(_sum(values))):
        raise ValueError(
            f"{head.title(place)} holds counts, so this is a histogram and not a sample; put a "
            f"size for each row in a column, or take it from the row with {options.name('pattern')}"
            f", and give {options.spell('weights', head.key(place))}. {options.overruling()}"
        )
    is_named = head.name(place).lower() in ("count", "frequency", "proportion")
    if is_named and options.column is None and (head.width > 1 or head.word == "row"):
        message = (
            f"{head.title(place)} has the only numbers, so they are taken for sizes, though it is "
            f"named for counts; give {options.spell('column', head.key(place))} if they are sizes"
        )
        warn(AccuracyWarning(message))


def _has_buckets(head: Head, place: int) -> bool:
    buckets = [match for row in head.rows if (match := _BUCKET.match(row.text))]
    least = max(_LEAST_ROWS, len(head.rows) - _OPEN_BUCKETS)
    if len(buckets) < least or _names_measure(head, place):
        return False
    edges = [float(edge) for match in buckets for edge in match.groups() if edge]
    return edges[0] < max(edges) and _rises(np.array(edges), _MOST_RESTARTS)


def refuse_cumulative_weights(head: Head, place: int, weights: Floats, options: Options) -> None:
    is_named = _CUMULATIVE.fullmatch(head.name(place))
    is_shaped = weights.size >= _LEAST_ROWS and weights[0] < weights[-1] and _is_total(weights[-1])
    is_shaped &= not _names_counts(head, place) and not _is_total(_sum(weights))
    if not options.as_is and _rises(weights) and (is_named or is_shaped):
        raise ValueError(
            f"{head.title(place)} is cumulative; give {options.spell('cdf', head.key(place))} in "
            f"place of {options.name('weights')}, with {options.between_choices()}. If these "
            f"really are weights, {options.spell('as_is', True)} overrules this"
        )


def _varying_columns(head: Head) -> dict[int, Floats]:
    """Those that are all numbers, if the file has the shape of a table."""
    is_named = head.header and any(cell.lower() in ("cdf", "ecdf") for cell in head.header.cells)
    most = _MOST_NAMED_COLUMNS if is_named else _MOST_COLUMNS
    if len(head.rows) < 2 or max(row.extent for row in head.rows) > most:
        return {}
    columns = {}
    for place in range(min(head.width, most)):
        numbers = [row.numbers[place] or parse_share(row.cells[place]) for row in head.rows]
        values = np.array([_in_base_unit(number) for number in numbers if number])
        is_plain = values.size == len(numbers) and np.all((values >= 0) & (values < _LARGEST))
        if is_plain and (np.ptp(values) or _names_shares(head, place) or _is_total(values.sum())):
            columns[place] = values
    return columns


def _in_base_unit(number: Number) -> float:
    unit = find_unit(number.unit)
    return number.value * float(unit.size) if unit else number.value


def _names_measure(head: Head, place: int) -> bool:
    name = head.name(place)
    is_share = re.search(r"(?i)cdf|cum|frac|prob|percent|share|count|%", name)
    return not is_share and bool(_MEASURES.fullmatch(name) or unit_in_name(name))


def _are_edges(first: Floats, second: Floats) -> bool:
    """Whether they are the two ends of buckets that follow each other."""
    pairs = (first, second), (second, first)
    return first.size >= LEAST_PATTERN and any(_rises(np.column_stack(p).ravel()) for p in pairs)


def _names_counts(head: Head, place: int) -> bool:
    return _COUNT_NAMES.fullmatch(head.name(place)) is not None


def _names_shares(head: Head, place: int) -> bool:
    return _names_counts(head, place) or _PROBABILITY_NAMES.fullmatch(head.name(place)) is not None


def _rises(values: Floats, dips: float = _MOST_DIPS) -> bool:
    return values.size > 1 and bool(np.mean(np.diff(values) < 0) <= dips)


def _falls(values: Floats) -> bool:
    return _rises(values[::-1], 0)


def _has_repeats(values: Floats) -> bool:
    return not np.diff(np.sort(values)).all()


def _sum(values: Floats) -> float:
    with np.errstate(over="ignore"):
        return float(values.sum())


def _is_one(value: float) -> bool:
    return bool(abs(value - 1) <= _ROUNDING)


def _is_total(value: float) -> bool:
    return _is_one(value) or _is_one(value / 100)


def _is_near_total(value: float) -> bool:
    """For probabilities that were rounded to a digit or two."""
    return min(abs(value - 1), abs(value / 100 - 1)) <= _COARSE_ROUNDING


def _are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.floor(values)))


def _is_numbering(values: Floats) -> bool:
    return bool(np.all(np.diff(values) == 1))


def _is_even(values: Floats) -> bool:
    return not np.ptp(np.diff(values))
