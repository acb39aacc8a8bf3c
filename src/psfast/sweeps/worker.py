"""What runs on a worker."""

from __future__ import annotations

import pickle
from dataclasses import dataclass

from psfast import __version__
from psfast.kept import Kept
from psfast.sweeps.block import Block, QueueTemplate
from psfast.sweeps.evaluate import evaluate
from psfast.sweeps.question import Question
from psfast.sweeps.rows import Rows

# Chunks come in the order of their laws, so a worker needs only the latest few.
_TEMPLATES = Kept(most=4)


@dataclass(frozen=True)
class Task:
    """`key` names a `QueueTemplate`, which travels apart since it may be large."""

    key: str
    question: Question
    block: Block
    version: str = __version__


def work(task: Task, packed: bytes | None) -> Rows | None:
    """None asks for the template."""
    if task.version != __version__:
        raise ValueError(f"a worker has psfast {__version__}, but the sweep has {task.version}")
    try:
        template = _TEMPLATES.get(task.key, lambda: _unpack(packed))
    except _NotSentError:
        return None
    return evaluate(task.question, template, task.block)


class _NotSentError(Exception):
    pass


def _unpack(packed: bytes | None) -> QueueTemplate:
    if packed is None:
        raise _NotSentError
    try:
        template: QueueTemplate = pickle.loads(packed)
    except (AttributeError, ImportError) as error:
        raise ValueError(
            f"a worker cannot load the law or the rates ({error}); define them in a module that "
            "it can import"
        ) from None
    return template


def pack(template: QueueTemplate) -> bytes:
    """cloudpickle, which comes with Dask, also takes lambdas and a script's own functions."""
    from importlib import import_module

    try:
        pickler = import_module("cloudpickle")
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(template))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"the law and the rates must pickle to reach another process ({error}); define them "
            "at the top of a module, or install cloudpickle"
        ) from None
