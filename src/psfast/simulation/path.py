"""One sample path of a given number of arrivals, joined from independent stretches.

An arrival at an empty queue starts afresh, so the stretches can run side by side and the path is
still exactly one of the model. Where the queue never empties, the first stretch is all of it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats
from psfast.progress import Progress
from psfast.simulation.jobs import GivenJobs
from psfast.simulation.model import SimulatedModel
from psfast.simulation.server import Server
from psfast.simulation.streams import stream
from psfast.simulation.stretch import Stretch
from psfast.simulation.threads import cancelling_pool, watch

# In jobs: some milliseconds, which outweighs the handing over to a thread.
_LEAST_STRETCH = 2**17
# A batch has a power of 2 of jobs, such that about 2 to this power of them make the path.
_LOG_BATCHES = 10
# A stretch that runs ahead has room for at least this many times the least length.
_AHEAD = 4
# The columns of a batch: a count for each outcome, the sum of the stays, and their histogram.
STAYS, BINS = 3, 4


class Path(NamedTuple):
    """`batches` has a row for each run of consecutive arrivals; there are under 2100 of them."""

    columns: list[NDArray[Any]] | None
    batches: Floats
    warm_up: int


class _Attempt(NamedTuple):
    stretch: Stretch
    part: Path
    task: Future[None]
    most: int


def run_path(
    model: SimulatedModel,
    jobs: int,
    seed: int,
    bin_edges: Floats,
    keep: bool,
    workers: int,
    progress: Progress,
) -> Path:
    shift = max(jobs.bit_length() - _LOG_BATCHES, 0)
    # With phases, an empty queue does not start afresh.
    least = max(_LEAST_STRETCH, 1 << shift) if model.phases is None else jobs
    columns = _new_columns(jobs, bool(model.mixture)) if keep else None
    attempts: deque[_Attempt] = deque()
    batches, done, time, warm_up = [], 0, 0.0, 0

    def begin(number: int) -> _Attempt:
        """One that starts ahead of its turn may come out too long, and has its own columns."""
        most, own = jobs - done, None
        if columns is not None:
            if attempts:
                # Where the queue never empties, each would fill columns as long as the path.
                most = min(most, max(_AHEAD * least, most // (2 * workers)))
            own = [np.empty(most, c.dtype) if attempts else c[done:] for c in columns]
        rows = np.zeros(((most >> shift) + 1, BINS + bin_edges.size))
        stretch = Stretch(Server(model, stream(seed, number)), rows, shift, bin_edges, own)
        task = pool.submit(stretch.run, number == 0, least, most)
        return _Attempt(stretch, Path(own, rows, 0), task, most)

    def report() -> bool:
        progress(min((done + attempts[0].stretch.jobs) / jobs, 1))
        return True

    with cancelling_pool(workers, lambda: (attempt.stretch.server for attempt in attempts)) as pool:
        number = 0
        while done < jobs:
            while len(attempts) < min(2 * workers - 1, -((done - jobs) // least)):
                attempts.append(begin(number + len(attempts)))
            watch(attempts[0].task, report)
            report()
            stretch, part, _, most = attempts.popleft()
            if stretch.jobs > jobs - done or stretch.jobs == most < jobs - done:
                while attempts:
                    attempts.pop().stretch.server.cancelled = True
                continue
            if columns is not None and part.columns is not None:
                part.columns[0][: stretch.jobs] += time
                for column, own in zip(columns, part.columns, strict=True):
                    if own.base is not column:
                        column[done : done + stretch.jobs] = own[: stretch.jobs]
            batches.append(part.batches[: ((stretch.jobs - 1) >> shift) + 1].copy())
            done, time = done + stretch.jobs, time + stretch.duration
            warm_up, number = warm_up + stretch.warm_up, number + 1
    return Path(columns, np.concatenate(batches), warm_up)


def run_given(model: SimulatedModel, arrival: Floats, given: GivenJobs, seed: int) -> Path:
    """From an empty queue, until the last job has left. Only patience is drawn."""
    server = Server(model, stream(seed, 0), given=given)
    columns = _new_columns(arrival.size)
    path = _run_one_stretch(server, arrival.size, np.array([-np.inf]), columns, lambda: True)
    assert path is not None
    # The stretch has summed the gaps, with rounding.
    columns[0] = arrival
    return path


def run_from_empty(
    model: SimulatedModel,
    jobs: int,
    seed: int,
    bin_edges: Floats,
    keep: bool,
    goes_on: Callable[[], bool],
) -> Path | None:
    """None if `goes_on` says to stop. One seed gives the same jobs under every rule of sharing."""
    columns = _new_columns(jobs, bool(model.mixture)) if keep else None
    return _run_one_stretch(Server(model, stream(seed, 0)), jobs, bin_edges, columns, goes_on)


def _run_one_stretch(
    server: Server,
    jobs: int,
    bin_edges: Floats,
    columns: list[NDArray[Any]] | None,
    goes_on: Callable[[], bool],
) -> Path | None:
    shift = max(jobs.bit_length() - _LOG_BATCHES, 0)
    rows = np.zeros((((jobs - 1) >> shift) + 1, BINS + bin_edges.size))
    stretch = Stretch(server, rows, shift, bin_edges, columns)
    with cancelling_pool(1, lambda: [server]) as pool:
        is_done = watch(pool.submit(stretch.run, False, jobs, jobs), goes_on)
    return Path(columns, rows, 0) if is_done else None


def select_jobs(columns: list[NDArray[Any]], is_chosen: NDArray[np.bool_], warm_up: int) -> Path:
    """Some of a path's jobs, in batches of their own, with no histogram."""
    places = np.flatnonzero(is_chosen)
    chosen = [column[places] for column in columns]
    stays, outcomes = np.nan_to_num(chosen[2]), chosen[3]
    starts = np.arange(0, places.size, 1 << max(places.size.bit_length() - _LOG_BATCHES, 0))
    rows = np.zeros((starts.size, BINS + 1))
    for place, terms in enumerate([*(outcomes == outcome for outcome in range(STAYS)), stays]):
        rows[:, place] = np.add.reduceat(terms, starts, dtype=float)
    return Path(chosen, rows, warm_up)


def _new_columns(jobs: int, has_classes: bool = False) -> list[NDArray[Any]]:
    """The arrival times, sizes, stays, outcomes and classes."""
    return [
        np.empty(jobs, kind) for kind in (float, float, float, np.int8, np.intc)[: 4 + has_classes]
    ]
