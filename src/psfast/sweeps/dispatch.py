"""Hands chunks to an executor, a few at a time, and yields them as they finish."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any

from psfast.sweeps.block import QueueTemplate
from psfast.sweeps.chunking import Chunking
from psfast.sweeps.cluster import Cluster, is_client
from psfast.sweeps.evaluate import evaluate
from psfast.sweeps.local import LocalWorker, sweep_chunk
from psfast.sweeps.pool import Pool
from psfast.sweeps.rows import Note, Rows
from psfast.sweeps.spec import SweepSpec
from psfast.sweeps.worker import Task

# It bounds the memory of unfinished chunks, to about 1 GB for each column of results.
_POINTS_IN_FLIGHT = 2**27
# A cluster may grow, so its workers are counted again after this many rounds of chunks.
_ROUNDS_PER_COUNT = 8


def finished_chunks(
    spec: SweepSpec,
    chunking: Chunking,
    numbers: Iterable[int],
    executor: Any,
    workers: int,
    whole: Rows | None = None,
) -> Generator[tuple[int, Rows]]:
    """Without an executor or workers, results go straight into `whole`."""

    @cache
    def template_of(service: int) -> QueueTemplate:
        return spec.template(service)

    with ExitStack() as stack:
        if executor is None and workers > 1:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        flight = None
        if executor is not None:
            flight = _InFlight(spec, chunking, executor, workers, LocalWorker(template_of))
            stack.callback(flight.close)
        for number in numbers:
            service, start, block = chunking.chunk(number)
            if isinstance(note := spec.families[service], Note):
                rows = Rows.empty(start, len(block), spec.question.kinds)
                rows.refuse(slice(None), note)
                yield number, rows
            elif flight is None:
                into = None if whole is None else whole.part(start, start + len(block))
                rows = evaluate(spec.question, template_of(service), block, into)
                rows.start = start
                yield number, rows
            else:
                flight.submit(number)
                while flight.is_full():
                    yield flight.take()
        while flight is not None and flight.futures:
            yield flight.take()


class _InFlight:
    """The chunks that an executor has, and has not yet given back."""

    def __init__(
        self, spec: SweepSpec, chunking: Chunking, executor: Any, workers: int, local: LocalWorker
    ) -> None:
        self._question, self._chunking, self._local = spec.question, chunking, local
        self._pool = (Cluster if is_client(executor) else Pool)(executor, local)
        self._workers, self._room, self._sent = workers, 0, 0
        self.futures: dict[int, Any] = {}

    def is_full(self) -> bool:
        if self._sent > _ROUNDS_PER_COUNT * self._room:
            workers = self._workers if self._workers > 1 else self._pool.count_workers()
            most = max(2, _POINTS_IN_FLIGHT // max(self._chunking.limits))
            self._room, self._sent = min(2 * workers, most), 0
        return len(self.futures) >= self._room

    def submit(self, number: int, is_asked: bool = False) -> None:
        service, _, block = self._chunking.chunk(number)
        name, payload = self._local.name, self._pool.payload(service, is_asked)
        task = Task(f"{name}-{service}", self._question, block)
        self.futures[number] = self._pool.submit(number, sweep_chunk, name, service, task, payload)
        self._sent += 1

    def take(self) -> tuple[int, Rows]:
        while True:
            number = self._pool.next_done()
            if (rows := self._pool.result(number, self.futures.pop(number))) is not None:
                rows.start = self._chunking.chunk(number).start
                return number, rows
            self.submit(number, is_asked=True)

    def close(self) -> None:
        self._local.close()
        self._pool.cancel(self.futures.values())
