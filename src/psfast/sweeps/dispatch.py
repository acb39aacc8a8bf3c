"""Hands chunks to an executor, a few at a time, and yields them as they finish."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

from psfast.sweeps.block import Workload
from psfast.sweeps.evaluate import evaluate
from psfast.sweeps.home import Home, sweep_chunk
from psfast.sweeps.layout import Layout
from psfast.sweeps.plan import Plan
from psfast.sweeps.rows import Note, Rows
from psfast.sweeps.worker import Task

_POINTS_IN_FLIGHT = 2**27
# A workload of fewer bytes goes with every chunk.
_SMALL = 2**16
_MOST_LOSSES = 3


def finished_chunks(
    plan: Plan,
    layout: Layout,
    numbers: Iterable[int],
    executor: Any,
    workers: int,
    whole: Rows | None = None,
) -> Generator[tuple[int, Rows]]:
    """Without an executor or workers, results go straight into `whole`."""

    @cache
    def workload_of(service: int) -> Workload:
        own = plan.services[service]
        assert own.law is not None
        is_seeded = plan.question.seed is not None
        name = own.record.get("sha256", own.record["law"]) if is_seeded else ""
        return Workload(own.law, plan.keywords, name)

    with ExitStack() as stack:
        if executor is None and workers > 1:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        flight = None
        if executor is not None:
            flight = _Flight(plan, layout, executor, workers, Home(workload_of))
            stack.callback(flight.close)
        for number in numbers:
            service, start, block = layout.chunk(number)
            if isinstance(note := plan.families[service], Note):
                rows = Rows.empty(start, len(block), plan.question.kinds)
                rows.refuse(slice(None), note)
                yield number, rows
            elif flight is None:
                into = None if whole is None else whole.part(start, start + len(block))
                rows = evaluate(plan.question, workload_of(service), block, into)
                rows.start = start
                yield number, rows
            else:
                flight.submit(number)
                while flight.is_full():
                    yield flight.take()
        while flight is not None and flight.futures:
            yield flight.take()


class _Flight:
    """The chunks that an executor has, and has not yet given back."""

    def __init__(self, plan: Plan, layout: Layout, executor: Any, workers: int, home: Home) -> None:
        self._plan, self._layout, self._executor, self._home = plan, layout, executor, home
        self._is_dask = hasattr(executor, "scatter")
        self._workers, self._room, self._sent = workers, 0, 0
        self._scattered: tuple[int, Any] | None = None
        self._done: SimpleQueue[int] = SimpleQueue()
        self._losses: dict[int, int] = {}
        self.futures: dict[int, Any] = {}

    def is_full(self) -> bool:
        if self._sent > 8 * self._room:
            # A cluster may have grown since.
            most = max(2, _POINTS_IN_FLIGHT // max(self._layout.limits))
            self._room, self._sent = min(2 * self._count_workers(), most), 0
        return len(self.futures) >= self._room

    def submit(self, number: int, is_asked: bool = False) -> None:
        service, _, block = self._layout.chunk(number)
        task = Task(f"{self._home.name}-{service}", self._plan.question, block)
        submit = self._executor.submit
        if self._is_dask:
            submit = partial(submit, pure=False)
        future = submit(sweep_chunk, self._home.name, service, task, self._cargo(service, is_asked))
        self.futures[number] = future
        self._sent += 1
        future.add_done_callback(lambda _: self._done.put(number))

    def take(self) -> tuple[int, Rows]:
        while True:
            number = self._done.get()
            try:
                rows = self.futures.pop(number).result()
            except CancelledError:
                # Dask cancels what needs scattered data that was lost with its workers.
                self._losses[number] = self._losses.get(number, 0) + 1
                if not self._is_dask or self._losses[number] > _MOST_LOSSES:
                    raise
                rows = self._scattered = None
            if rows is not None:
                rows.start = self._layout.chunk(number).start
                return number, rows
            self.submit(number, is_asked=True)

    def close(self) -> None:
        self._home.close()
        if not self._is_dask:
            for future in self.futures.values():
                future.cancel()
        elif self.futures and self._executor.status == "running":
            with suppress(OSError):
                self._executor.cancel(list(self.futures.values()))

    def _cargo(self, service: int, is_asked: bool) -> Any:
        if isinstance(self._executor, ThreadPoolExecutor):
            return None
        if len(packed := self._home.packed(service)) < _SMALL:
            return packed
        if not self._is_dask:
            return packed if is_asked else None
        if self._scattered is None or self._scattered[0] != service:
            self._scattered = service, self._executor.scatter(packed, broadcast=True, hash=False)
        return self._scattered[1]

    def _count_workers(self) -> int:
        if self._workers > 1:
            return self._workers
        if self._is_dask:
            return max(1, sum(self._executor.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
