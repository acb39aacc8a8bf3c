"""What runs on a worker, and the child processes that serve as workers."""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from psfast import __version__
from psfast.sweeps.block import Block, Workload
from psfast.sweeps.evaluate import evaluate
from psfast.sweeps.question import Question
from psfast.sweeps.rows import Rows

_MOST_KEPT = 4
_KEPT: OrderedDict[str, Workload] = OrderedDict()
_KEPT_LOCK = threading.Lock()
# Unlike multiprocessing, this does not run the user's script again.
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from psfast.sweeps.worker import serve; serve()"
)


@dataclass(frozen=True)
class Task:
    """`key` names a workload, which travels apart since it may be large."""

    key: str
    question: Question
    block: Block
    version: str = __version__


def work(task: Task, packed: bytes | None) -> Rows | None:
    """None asks for the workload."""
    if task.version != __version__:
        raise ValueError(f"a worker has psfast {__version__}, but the sweep has {task.version}")
    with _KEPT_LOCK:
        if task.key not in _KEPT:
            if packed is None:
                return None
            try:
                _KEPT[task.key] = pickle.loads(packed)
            except (AttributeError, ImportError) as error:
                raise ValueError(
                    f"a worker cannot load the law or the rates ({error}); define them in a "
                    "module that it can import"
                ) from None
        _KEPT.move_to_end(task.key)
        workload = _KEPT[task.key]
        if len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
    return evaluate(task.question, workload, task.block)


def pack(workload: Workload) -> bytes:
    """cloudpickle, which comes with Dask, also takes lambdas and a script's own functions."""
    from importlib import import_module

    try:
        pickler = import_module("cloudpickle")
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(workload))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"the law and the rates must pickle to reach another process ({error}); define them "
            "at the top of a module, or install cloudpickle"
        ) from None


class Child:
    """A process that does one task at a time, and ends when its input does."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-c", _CHILD], subprocess.PIPE
        self._process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe)
        assert self._process.stdin is not None
        pickle.dump(sys.path, self._process.stdin)

    def work(self, task: Task, packed: bytes | None) -> Rows | None:
        try:
            pickle.dump((task, packed), self._process.stdin)
            self._process.stdin.flush()
            answer: Rows | Exception | None = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChildProcessError("a worker process died; finished chunks are kept") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a user's function prints must stay out of the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while True:
            request = pickle.load(sys.stdin.buffer)
            answer: Rows | Exception | None
            try:
                answer = work(*request)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
