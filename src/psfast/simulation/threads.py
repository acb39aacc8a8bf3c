"""Runs kernels in threads, while the caller's own thread stays free for Ctrl-C and the clock."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from psfast.simulation.server import Server

# Seconds between looks at the clock and the progress.
_PAUSE = 0.05


@contextmanager
def cancelling_pool(
    workers: int, servers: Callable[[], Iterable[Server]]
) -> Iterator[ThreadPoolExecutor]:
    """Leaving it stops whatever the `servers` are doing."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool
    finally:
        for server in servers():
            server.cancelled = True
        pool.shutdown(cancel_futures=True)


def watch(task: Future[None], goes_on: Callable[[], bool]) -> bool:
    """Whether the task ended before `goes_on` said to stop."""
    while not wait([task], _PAUSE).done:
        if not goes_on():
            return False
    task.result()
    return True
