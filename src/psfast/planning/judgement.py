"""Which forecast holds, and what a reader should know before trusting it."""

from __future__ import annotations

import math

from psfast.files.amounts import spell_cores, spell_number, spell_percentile, spell_rate, spell_time
from psfast.planning.forecasts import Scenario
from psfast.planning.result import Forecast
from psfast.planning.workload import Workload

# Poisson arrivals stay below this by chance.
_MOST_BURSTINESS = 1.5
# A percentile needs this many requests beyond it.
_FEWEST_BEYOND = 10
# Blocks that are correlated more than this are too short to resample.
_MOST_CORRELATION = 0.5


def requests_needed(p: float) -> int:
    return math.ceil(round(_FEWEST_BEYOND / min(p, 1 - p), 3))


def choose_basis(
    workload: Workload, question: Scenario, replay: Forecast | None, poisson: Forecast
) -> tuple[str, str]:
    """And the reason. Even arrivals may break the model, as when large requests come together."""
    if workload.log is None or replay is None:
        return "poisson", (
            "There are no timestamps, so the advice assumes Poisson arrivals: each request comes "
            "independently of the others. If they come in bursts, latencies will be higher."
        )
    burstiness = workload.log.burstiness
    measured = f"the burstiness is {spell_number(burstiness)}, where Poisson arrivals give 1"
    if burstiness > _MOST_BURSTINESS:
        return "replay", (
            f"The traffic is too bursty for the Poisson answer: {measured}, or up to "
            f"{_MOST_BURSTINESS} by chance. So the advice rests on the replay."
        )
    for traffic in question.traffics:
        own, model = (found.latency(traffic, question.goal.p) for found in (replay, poisson))
        if not own.low <= model.value <= own.high and not model.low <= own.value <= model.high:
            return "replay", (
                f"The traffic is not bursty: {measured}. Yet the replay and the Poisson answer "
                "differ by more than chance, as they do if arrivals are evenly paced or large "
                "requests come together. So the advice rests on the replay."
            )
    return "poisson", (
        f"The traffic is not bursty: {measured}, and the replay agrees with the Poisson answer. "
        "So the advice rests on that, which is free of the luck of one log's arrivals."
    )


def doubts(workload: Workload, question: Scenario, correlation: float) -> list[str]:
    """`correlation` is that of neighbouring blocks, in the forecast that holds."""
    log, requests, p = workload.log, workload.requests, question.goal.p
    notes = []
    if requests is None:
        notes.append(
            "The sizes are a law and not a sample, so an interval covers only the chance in a "
            "simulation."
        )
    elif requests < requests_needed(p):
        notes.append(
            f"The log is too short for the {spell_percentile(p)}: it has {requests:,} requests, "
            f"and needs {requests_needed(p):,} for {_FEWEST_BEYOND} to lie beyond it."
        )
    if correlation > _MOST_CORRELATION:
        notes.append(
            "The log holds only a few busy spells, because its traffic drifts or the cores are "
            "nearly full. So the intervals may be too narrow; a longer log would help."
        )
    if log is None:
        notes.append(
            f"Assumed: {spell_rate(workload.arrival_rate, workload.unit)} is today's traffic, and "
            f"each size, {spell_time(workload.law.mean, workload.unit)} on average, is a request's "
            "time alone on a core. If the sizes were measured under load, the plan is too cautious."
        )
    elif log.latency is not None:
        notes.append(
            "Each request's size, its time alone on a core, was recovered from the latencies. So "
            "today's replay matches them by construction, which is no check of the model. Assumed: "
            f"the log has every request of one server with {spell_cores(log.servers)}, and a "
            "request only computes. Time spent waiting for a network or a lock counts as work."
        )
    if workload.merged:
        others = list(workload.counts)[-1]
        notes.append(f"The {workload.merged:,} rarest classes are taken together as {others}.")
    return notes
