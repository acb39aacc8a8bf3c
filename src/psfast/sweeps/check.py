"""Compares random points of a sweep with the certified path."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from psfast.arguments import read_integer
from psfast.errors import AccuracyWarning, CertificationError, NotSupportedError, warn
from psfast.laws.base import Law
from psfast.model.methods import read_tolerance
from psfast.sweeps.axes import QUEUE_AXES
from psfast.sweeps.block import QueueTemplate
from psfast.sweeps.laws import rebuild_law
from psfast.sweeps.rows import OK
from psfast.sweeps.sources import InMemory, OnDisk
from psfast.sweeps.spec import block_of

# Those that are proven, which are well past a double's, and the bits at which the two are compared.
_DIGITS, _BITS = 20, 128
# Points drawn for each one asked, since some are marked or cannot be proven.
_DRAWS, _FEWEST_DRAWS = 20, 10_000


class Check(NamedTuple):
    """How many points were compared, their worst relative error, and that point's labels."""

    points: int
    worst: float
    where: dict[str, Any]


def read_count(n: int) -> int:
    return read_integer("the number of points to check", n, 1, 10**6)


def tolerance_of(options: dict[str, Any], default: float) -> float:
    """Of a double of status ok, if its model has this default."""
    if "digits" in options:
        return max(10.0 ** -int(options["digits"]), math.ulp(1.0))
    return read_tolerance(options.get("method", "auto"), options.get("rtol"), default)


def checkable_laws(inputs: dict[str, Any], column: str) -> dict[int, Law]:
    laws = enumerate(map(rebuild_law, inputs["services"]))
    found = {place: law for place, law in laws if law is not None}
    is_ps = inputs["options"].get("discipline", "ps") == "ps"
    has_keywords = inputs["queue"] or any(axis["name"] in QUEUE_AXES for axis in inputs["axes"])
    if (
        not found
        or has_keywords
        or inputs["measure"] in ("mean", "slowdown")
        or not is_ps
        or column == "pdf"
    ):
        raise NotSupportedError(
            "a check needs the certified path, which covers the tail, quantiles and decay rate of "
            "Deterministic, Exponential and phase-type sizes, with Poisson arrivals and one "
            'server; compare with measure="simulated" instead'
        )
    return found


def check(source: InMemory | OnDisk, n: int, rng: Any) -> Check:
    from psfast.certified.precision import working
    from psfast.simulation.streams import read_seed
    from psfast.sweeps.balls import proven_law, proven_value

    n, inputs, column = read_count(n), source.header["inputs"], next(iter(source.kinds))
    laws, block = checkable_laws(inputs, column), block_of(source.axes)
    total, random = len(laws) * len(block), np.random.default_rng(read_seed(rng))
    drawn = random.choice(total, min(total, max(_DRAWS * n, _FEWEST_DRAWS)), replace=False)
    numbers = np.array(list(laws))[drawn // len(block)] * len(block) + drawn % len(block)
    count, misses, worst, worst_row = 0, 0, -1.0, 0
    for number, value in _plain_values(source, column, numbers):
        service, *index = map(int, np.unravel_index(number, (source.shape[0], *block.shape)))
        point = block.at(tuple(index))
        family, last = point.sojourn(QueueTemplate(laws[service], {}))._family, point.axes[2]
        try:
            law = proven_law(family.exact_model(()), _DIGITS)
            ball = proven_value(law, column, 0.0 if last is None else last.given.tolist()[0])
        except (CertificationError, NotSupportedError):
            continue
        with working(_BITS):
            scale = abs(ball).max(1) if column == "logsf" else abs(ball)
            error = 0.0 if float(ball) == value else float((abs(ball - value) / scale).mid())
        error = math.inf if math.isnan(error) else error
        if source.measure not in ("asymptotic", "simulated"):
            misses += error > tolerance_of(inputs["options"], family.rtol)
        if error > worst:
            worst, worst_row = error, number
        if (count := count + 1) == n:
            break
    if not count:
        raise NotSupportedError('no point that was drawn has the status "ok" and can be certified')
    service, *index = map(int, np.unravel_index(worst_row, source.shape))
    where: dict[str, Any] = {"service": source.labels[service]}
    for (name, axis), place in zip(source.axes.items(), index, strict=True):
        where[name] = float(axis.doubles[place])
    if misses:
        message = f"{misses} of {count} checked points miss their tolerance; the worst is {where}"
        warn(AccuracyWarning(message))
    return Check(count, worst, where)


def _plain_values(
    source: InMemory | OnDisk, column: str, numbers: Any
) -> Iterator[tuple[int, float]]:
    """Those of these rows that are not marked, read in one pass."""
    order = np.argsort(numbers)
    rising, values, is_plain = numbers[order], np.empty(len(order)), np.empty(len(order), bool)
    for rows in source.batches():
        span = slice(*np.searchsorted(rising, [rows.start, rows.stop]))
        places = rising[span] - rows.start
        values[order[span]] = rows.columns[column][places]
        is_plain[order[span]] = rows.places()[places] == rows.notes[OK]
    return zip(numbers[is_plain].tolist(), values[is_plain].tolist(), strict=True)
