"""What the text and the page both say."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from decimal import ROUND_DOWN, Context
from typing import TYPE_CHECKING, NamedTuple

from psfast.files.amounts import (
    spell_cores,
    spell_duration,
    spell_number,
    spell_percentile,
    spell_rate,
    spell_time,
)
from psfast.planning.replays import MOST_UTILISATION

if TYPE_CHECKING:
    from psfast.planning.result import CapacityPlan, Figure, Latency

_LONGEST_LABEL = 40
# A latency that is this close to the deadline meets it, despite rounding.
_TIE = 1 + 1e-10


class Tabulation(NamedTuple):
    """A table, whose first row names its columns. `remark` explains its marks."""

    title: str
    rows: list[list[str]]
    remark: str


def verdict(plan: CapacityPlan) -> str:
    """Whether today's cores meet the deadline at the asked traffic."""
    found, cores = plan.latency(), spell_cores(plan.servers)
    start = f"At {spell_traffic(plan.traffic)}, {cores}"
    if found.value == math.inf:
        busy = _percent(plan.traffic * plan.utilisation)
        return f"{start} cannot keep up: the utilisation would be {busy}."
    meets, misses = ("meets", "misses") if plan.servers == 1 else ("meet", "miss")
    outcome = meets if found.value <= plan.deadline * _TIE else misses
    is_close = found.low <= plan.deadline < found.high
    return (
        f"{start} {outcome} the deadline of {spell_time(plan.deadline, plan.unit)}: the "
        f"{spell_percentile(plan.p)} is {spell_time(found.value, plan.unit)}{_interval(found)}."
        + " That is too close to call." * (is_close and not plan.is_too_short)
        + " But the log is too short to be sure." * plan.is_too_short
    )


def advice(plan: CapacityPlan) -> list[str]:
    most, fewest = plan.most_traffic, plan.fewest_servers
    if fewest.value == math.inf:
        return [
            f"No number of cores meets the deadline, at any traffic: even with a core for each "
            f"request, the {spell_percentile(plan.p)} is {spell_time(plan.alone, plan.unit)}."
        ]
    limit = "none, since even the least traffic misses the deadline"
    if most.value:
        limit = (
            f"{spell_limit(most.value)} times today's{_interval(most, spell_limit)}, which is "
            f"{spell_rate(most.value * plan.arrival_rate, plan.unit)} and a utilisation of "
            f"{_percent(most.value * plan.utilisation)}"
        )
        if math.isclose(most.value * plan.utilisation, MOST_UTILISATION):
            limit += "; no more was tried"
    return [
        f"Most traffic on {spell_cores(plan.servers)}: {limit}.",
        f"Fewest cores at {spell_traffic(plan.traffic)}: {fewest.value:,}{_interval(fewest)}.",
    ]


def today(plan: CapacityPlan) -> str:
    rate = spell_rate(plan.arrival_rate, plan.unit)
    traffic = f"Requests come at {rate}"
    if plan.duration is not None:
        traffic = (
            f"{plan.requests:,} requests came in {spell_duration(plan.duration, plan.unit)}, "
            f"which is {rate}"
        )
    return (
        f"{traffic}. On average one takes {spell_time(plan.mean_size, plan.unit)} alone on a core, "
        f"so the utilisation of {spell_cores(plan.servers)} is {_percent(plan.utilisation)}."
    )


def methods(plan: CapacityPlan) -> list[str]:
    """The reason for the basis, and what each column is."""
    found = {row.figure.method for row in plan.poisson.latencies if row.figure.value < math.inf}
    how = "simulated" if "exact" not in found else "exact"
    how += ", but simulated for a class or more than one core" * (len(found) > 1)
    how += ", but simulated for more than one core" * (found == {"exact"})
    replay = (
        "The replay runs the log's own requests again; at more traffic they come closer together, "
        "so each burst is denser. "
    )
    return [
        plan.reason,
        replay * bool(plan.replay)
        + f"The Poisson answer is for the same sizes with independent arrivals; it is {how}. "
        + "Brackets hold 95% intervals"
        + (", from resampling the log." if plan.requests else "."),
    ]


def tables(plan: CapacityPlan) -> list[Tabulation]:
    traffics = dict.fromkeys([1.0, plan.traffic])
    found = [_latency_table(plan, traffic) for traffic in traffics]
    if plan.replay is not None:
        both = plan.replay, plan.poisson
        most = [_cell(forecast.most_traffic, spell_limit) for forecast in both]
        fewest = [_cell(forecast.fewest_servers, infinite="none is enough") for forecast in both]
        rows = [
            ["", "replay", "Poisson"],
            [f"most traffic on {spell_cores(plan.servers)}", *most],
            [f"fewest cores at {spell_traffic(plan.traffic)}", *fewest],
        ]
        found.append(Tabulation("Capacity by each method", rows, ""))
    return found


def _latency_table(plan: CapacityPlan, traffic: float) -> Tabulation:
    sources = {
        "observed": plan.observed,
        "replay": plan.replay.latencies if plan.replay else (),
        "Poisson": plan.poisson.latencies,
    }
    columns: dict[str, list[Latency]] = {
        name: found
        for name, latencies in sources.items()
        if (found := [row for row in latencies if row.traffic == traffic])
    }
    is_short = {None: plan.is_too_short} | {c.label: c.is_too_short for c in plan.classes}
    counts = {None: plan.requests} | {c.label: c.requests for c in plan.classes}
    rows, last = [["", "requests" * bool(plan.requests), "", *columns]], object()
    for cells in zip(*columns.values(), strict=True):
        label, _, p, _ = cells[0]
        named = [spell_class(label), f"{counts[label]:,}" if counts[label] else ""]
        level = spell_percentile(p) + "*" * (is_short[label] and p == plan.p)
        figures = [_cell(cell.figure) for cell in cells]
        rows.append([*(["", ""] if label == last else named), level, *figures])
        last = label
    title = f"Latency at {spell_traffic(traffic)} on {spell_cores(plan.servers)}"
    remark = "* Too few requests for this percentile." * any(is_short.values())
    return Tabulation(title + f", in {plan.unit}" * bool(plan.unit), rows, remark)


def _cell(
    figure: Figure, spell: Callable[[float], str] = spell_number, infinite: str = "overloaded"
) -> str:
    if figure.value == math.inf:
        return infinite
    return spell(figure.value) + _interval(figure, spell) * (figure.method != "observed")


def _interval(figure: Figure, spell: Callable[[float], str] = spell_number) -> str:
    low, high = spell(figure.low), "no limit" if figure.high == math.inf else spell(figure.high)
    return "" if low == high else f" ({low} to {high})"


def spell_limit(traffic: float) -> str:
    """Rounded up, a limit would miss the deadline."""
    return spell_number(float(Context(3, ROUND_DOWN).create_decimal(repr(float(traffic)))))


def spell_traffic(traffic: float) -> str:
    return f"{traffic:g} times " * (traffic != 1) + "today's traffic"


def spell_class(label: Hashable | None) -> str:
    """Text from a log, made short and free of control characters."""
    if label is None:
        return "all requests"
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label)) or '""'
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}...{text[3 - half :]}"


def _percent(share: float) -> str:
    """99.7% must not look like 100%."""
    return (f"{100 * share:.0f}" if 0.1 <= share < 0.99 else spell_number(100 * share)) + "%"
