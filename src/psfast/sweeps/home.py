"""Tasks that an executor runs in the sweep's own process, where nothing has to travel."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from uuid import uuid4

from psfast.sweeps.block import Workload
from psfast.sweeps.evaluate import evaluate
from psfast.sweeps.rows import Rows
from psfast.sweeps.worker import Child, Task, pack, work

_HOMES: dict[tuple[int, str], Home] = {}


class Home:
    """Holds a sweep's workloads, and the children that take work which threads must not share."""

    def __init__(self, workload_of: Callable[[int], Workload]) -> None:
        self.name, self._workload_of = uuid4().hex, workload_of
        self._lock = threading.Lock()
        self._packed: tuple[int, bytes] = -1, b""
        self._children: list[Child] = []
        self._idle: list[Child] = []
        self._is_closed = False
        _HOMES[os.getpid(), self.name] = self

    def packed(self, service: int) -> bytes:
        with self._lock:
            if self._packed[0] != service:
                self._packed = service, pack(self._workload_of(service))
            return self._packed[1]

    def work(self, service: int, task: Task) -> Rows | None:
        if not task.question.needs_a_process:
            return evaluate(task.question, self._workload_of(service), task.block)
        with self._lock:
            if self._is_closed:
                raise CancelledError
            if not self._idle:
                self._children.append(Child())
                self._idle.append(self._children[-1])
            child = self._idle.pop()
        try:
            return child.work(task, None) or child.work(task, self.packed(service))
        finally:
            self._idle.append(child)

    def close(self) -> None:
        del _HOMES[os.getpid(), self.name]
        with self._lock:
            self._is_closed = True
        for child in self._children:
            child.close()


def sweep_chunk(home: str, service: int, task: Task, packed: bytes | None) -> Rows | None:
    """What an executor is given to run."""
    if (found := _HOMES.get((os.getpid(), home))) is not None:
        return found.work(service, task)
    return work(task, packed)
