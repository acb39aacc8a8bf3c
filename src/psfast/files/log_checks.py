"""Warns of a log whose jobs may not be those that the server saw."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.errors import AccuracyWarning, warn
from psfast.files.columns import LEAST_PATTERN
from psfast.files.log import Log
from psfast.files.options import shown
from psfast.files.stamps import Stamps
from psfast.files.units import epoch_unit
from psfast.simulation.jobs import JobClasses

# Timestamps are too coarse if a tick is this share of a mean size, and this share of them are tied.
_COARSE_TICK, _MANY_TIES = 0.1, 0.01
_MANY_ZEROS = 0.05
# Fewer jobs than this are an example rather than a measurement.
_LEAST_MEASURED = 100
# The jobs that the ends cut off matter if they may hold this share of the work.
_MUCH_WORK = 0.05
# A gap of this share of the log points to a stray timestamp.
_LONG_GAP = 0.9
# Loads for each server. A wrong unit changes one a thousandfold or more.
_NEVER_IDLE, _ABSURD_LOAD = 0.99, 50
_LEAST_LOAD, _LEAST_UNIX_LOAD = 1e-3, 1e-5
# Repeated rows matter from this share of the jobs on, and are evidence at so many times chance.
_MANY_REPEATS, _BEYOND_CHANCE = 1e-3, 3
# A tick is sought among at most so many tied timestamps, which meet it to this share of a tick.
_MOST_TRIED, _ON_TICK = 10_000, 1e-4
# Any two points lie on some grid.
_LEAST_ON_GRID = 3
# It is odd and its bits are well mixed: 2^64 over the golden ratio.
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
# These tell apart the requests of one server, where a host or a metric tells apart logs.
_KIND_OF_REQUEST = re.compile(
    r"(?i)(.*[ _.-])?(path|ur[il]|stem|route|endpoint|method|status|(response)?code|label|class)"
)


def warn_if_repeated(stamps: Floats, times: Floats, classes: JobClasses | None) -> None:
    """Of rows that agree in all three more often than they do once the timestamps are shuffled."""
    rests = _hashed(times.view(np.uint64))
    if classes:
        rests += classes.codes.astype(np.uint64)
    rests = _hashed(rests)

    def count_repeats(stamps: Floats) -> int:
        keys = _hashed(stamps.view(np.uint64))
        keys ^= rests
        keys.sort()
        return int(np.count_nonzero(keys[1:] == keys[:-1]))

    repeats = count_repeats(stamps)
    if repeats < max(LEAST_PATTERN, _MANY_REPEATS * stamps.size):
        return
    chance = count_repeats(np.random.default_rng(0).permutation(stamps))
    if repeats > _BEYOND_CHANCE * (chance + 1):
        message = (
            f"{repeats} of {stamps.size} rows have the same timestamp and time as another, where "
            f"chance would give about {chance}. If requests were logged twice, or two files "
            "overlap, the load is too high and recovered sizes are too small; remove the copies"
        )
        warn(AccuracyWarning(message))


def _hashed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A round number has only high bits, and a product carries bits only upward."""
    mixed = bits >> np.uint64(32)
    mixed ^= bits
    mixed *= _HASH_FACTOR
    return mixed


def warn_if_coarse(stamps: Floats, log: Log) -> None:
    """Rounding matters only where it puts jobs into one tick, so ties are its evidence."""
    if (stamps[1:] < stamps[:-1]).any():
        stamps = np.sort(stamps)
    ties, mean = float(np.mean(stamps[1:] == stamps[:-1])), float(log.size.mean())
    unit = f" {log.unit}" * bool(log.unit)
    if ties > _MANY_TIES and (tick := _coarse_tick(stamps, _COARSE_TICK * mean)):
        harm = "the recovered sizes are too small, and " * (log.latency is not None)
        message = (
            f"the timestamps are too coarse: they tick every {tick:.3g}{unit}, a mean size is "
            f"{mean:.3g}{unit}, and {ties:.0%} of the jobs share a tick with the one before. So "
            f"{harm}the bursts are overstated. Log each request's start to a hundredth of a mean "
            "size, such as in microseconds, or log its CPU time and give that to read_trace"
        )
        warn(AccuracyWarning(message))
    times = log.size if log.latency is None else log.latency
    if (zeros := 1 - np.count_nonzero(times) / times.size) > _MANY_ZEROS:
        # A few finer values do not make the rest fine.
        least = np.quantile(times[times > 0], _MANY_TIES, method="lower")
        if np.count_nonzero(times == least) == 1:
            least = times.min(where=times > 0, initial=np.inf)
        if least > _COARSE_TICK * times.mean():
            message = (
                f"the logged times are too coarse: {zeros:.0%} of them are 0, and the next is "
                f"{least:.3g}{unit}. Log them in a finer unit, such as microseconds"
            )
            warn(AccuracyWarning(message))


def _coarse_tick(stamps: Floats, finest: float) -> float | None:
    """Of sorted timestamps, if it is above `finest`.

    It is the least gap. Where some timestamps are finer than the rest, it is the step of a grid
    that most of the tied ones lie on.
    """
    gaps = np.diff(stamps)
    if (least := float(gaps.min(where=gaps > 0, initial=np.inf))) > finest:
        return least
    tied = stamps[1:][gaps == 0]
    points, counts = np.unique(tied[:: tied.size // _MOST_TRIED + 1], return_counts=True)
    if points.size < _LEAST_ON_GRID or not finest:
        return None
    steps = np.diff(points)
    powers = 10.0 ** np.arange(math.floor(math.log10(finest)), math.log10(steps.max()) + 1)
    for tick in sorted((t for t in (*powers, steps.min()) if t > finest), reverse=True):
        ticks = (points - points[counts.argmax()]) / tick
        is_on_grid = abs(ticks - ticks.round()) < _ON_TICK
        if is_on_grid.sum() >= _LEAST_ON_GRID and counts[is_on_grid].sum() > counts.sum() / 2:
            return float(tick)
    return None


def warn_if_implausible(log: Log, stamps: Stamps, is_inferred: bool) -> None:
    """`is_inferred` if the sizes or the arrivals were worked out from the sharing."""
    if log.size.size < _LEAST_MEASURED:
        return
    if message := _long_gap(log) or _cut_off(log) or _odd_load(log, stamps, is_inferred):
        warn(AccuracyWarning(message))


def _long_gap(log: Log) -> str | None:
    gaps = np.diff(log.arrival)
    before = int(gaps.argmax()) + 1
    if gaps[before - 1] <= _LONG_GAP * log.arrival[-1]:
        return None
    return (
        f"one gap, after the first {before} of {log.size.size} jobs, is "
        f"{gaps[before - 1] / log.arrival[-1]:.0%} of the log, so arrival_rate and burstiness "
        "describe neither part. Mend a timestamp that is a placeholder or in another unit, or "
        "read the two parts apart"
    )


def _cut_off(log: Log) -> str | None:
    """The service that went to jobs outside the log is put down to those inside it.

    At each of two ends there are about as many as Little's law gives, each with a mean residual
    size of E[B^2] / 2 E[B].
    """
    if log.latency is None:
        return None
    shares = log.size / log.size.sum()
    excess = log.arrival_rate * float(log.latency.mean()) * float(shares @ shares)
    if excess <= _MUCH_WORK:
        return None
    return (
        "the log is short beside its latencies: if it was cut from a longer run, the jobs left "
        f"out at its ends make the sizes too large, by about {min(excess, 1):.0%} in all. Check "
        "unit, time_unit and servers, or use a longer log; cut_off marks the jobs in doubt"
    )


def _odd_load(log: Log, stamps: Stamps, is_inferred: bool) -> str | None:
    load = log.arrival_rate * float(log.size.mean()) / log.servers
    if is_inferred and load > _NEVER_IDLE:
        return (
            f"with servers={log.servers} the server is never idle. Unless it really was saturated, "
            "what follows from its sharing is wrong: give its cores as servers, keep one server's "
            "rows with where, and check unit and time_unit"
        )
    is_unix = stamps.unit and epoch_unit(stamps.origin, stamps.origin)
    is_low = stamps.is_guessed and load < (_LEAST_UNIX_LOAD if is_unix else _LEAST_LOAD)
    if not (is_low or load > _ABSURD_LOAD):
        return None
    clock = stamps.unit or log.unit or "the unit of the sizes"
    return (
        f"the load is {load:.3g} for each server, "
        + f"with the timestamps taken to be in {clock}; give time_unit, and " * stamps.is_guessed
        + "so " * (not stamps.is_guessed)
        + "check that unit is the one that the sizes are written in"
    )


def warn_if_filtered(names: list[str], by: str | None) -> None:
    """Of the columns by which `where` left rows out, before the sharing was worked out."""
    for name in filter(None, names):
        if name == by or _KIND_OF_REQUEST.fullmatch(name):
            message = (
                f"where leaves out requests by {shown(name)}. If they ran on the same server, the "
                f"time lost to them is put down to the others; read all rows with by={name!r}, "
                "and choose a class afterwards"
            )
            warn(AccuracyWarning(message))
            return
