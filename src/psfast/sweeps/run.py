"""Runs a sweep into memory, or to disk from wherever it stopped."""

from __future__ import annotations

import errno
import math
import os
import shutil
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psfast import __version__
from psfast.errors import AccuracyWarning, UnderflowWarning, warn
from psfast.model.methods import read_workers
from psfast.progress import Progress
from psfast.sweeps.chunking import Chunking
from psfast.sweeps.dispatch import finished_chunks
from psfast.sweeps.folder import Folder
from psfast.sweeps.header import Header, header_of, require_same, summary_of
from psfast.sweeps.lock import locked
from psfast.sweeps.reading import Stored, open_file
from psfast.sweeps.result import Sweep
from psfast.sweeps.rows import Note, Rows
from psfast.sweeps.sources import InMemory, OnDisk, require_memory
from psfast.sweeps.spec import SweepSpec
from psfast.sweeps.writing import SUFFIXES, atomically, write_sweep


@dataclass(frozen=True)
class Execution:
    """How the work is done."""

    executor: Any
    workers: int
    chunk: int | None
    progress: Progress

    def __post_init__(self) -> None:
        object.__setattr__(self, "workers", read_workers(self.workers))
        executor = self.executor
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise ValueError(
                f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}"
            )


def run(spec: SweepSpec, out: Any, execution: Execution, is_seed_free: bool) -> Sweep:
    """`is_seed_free` if the caller gave no seed, so that a stored sweep's own will do."""
    if out is None:
        result = Sweep(_to_memory(spec, execution))
    else:
        result = Sweep(OnDisk(_to_disk(spec, _read_out(out), execution, is_seed_free), spec.axes))
    if marked := {status: count for status, count in result.counts.items() if status != "ok"}:
        kind = UnderflowWarning if set(marked) == {"underflow"} else AccuracyWarning
        listed = ", ".join(f"{count} {status}" for status, count in marked.items())
        message = (
            f"{sum(marked.values())} of {math.prod(spec.shape)} points are marked in their status: "
            f"{listed}. Most often: {next(iter(result.messages))}"
        )
        warn(kind(message))
    return result


def _to_memory(spec: SweepSpec, execution: Execution) -> InMemory:
    total, done = math.prod(spec.shape), 0
    require_memory(total, len(spec.question.kinds), "give out, to write them to disk")
    chunking, whole = Chunking.of(spec, execution.chunk), Rows.empty(0, total, spec.question.kinds)
    chunks = finished_chunks(
        spec, chunking, range(len(chunking)), execution.executor, execution.workers, whole
    )
    with closing(chunks):
        for _, rows in chunks:
            whole.put(slice(rows.start, rows.stop), rows)
            done += len(rows)
            execution.progress(done / total)
    return InMemory(spec, whole)


def _read_out(out: Any) -> tuple[Path, bool]:
    """The path, and whether it names one file."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise ValueError(f"out must be the path of a file or a directory, got {out!r}")
    path = Path(out).expanduser().absolute()
    is_folder = path.is_dir() or os.fspath(out).endswith(("/", os.sep))
    if not is_folder and path.suffix[1:].isalpha() and path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"out must end in .parquet or .csv, or name a directory, got {str(out)!r}")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the directory {path.parent} does not exist")
    return path, not is_folder and path.suffix.lower() in SUFFIXES


def _to_disk(
    spec: SweepSpec, out: tuple[Path, bool], execution: Execution, is_seed_free: bool
) -> Stored:
    (path, is_file), wanted, chunking = out, header_of(spec), Chunking.of(spec, execution.chunk)
    folder = Folder(path.with_name(path.name + ".parts") if is_file else path)

    def inspect() -> tuple[Stored | None, Header | None]:
        finished = _finished_file(path) if is_file and os.path.lexists(path) else None
        if finished is not None:
            require_same(finished.header, wanted, is_seed_free, path)
        if (begun := folder.header()) is not None:
            require_same(begun, wanted, is_seed_free, folder.path)
            if finished is not None:
                require_same(begun, finished.header, False, folder.path)
        return finished, begun

    # First without the lock, which would leave a trace in somebody else's directory.
    finished, begun = inspect()
    if finished is not None:
        finished.axes()
        if not folder.path.exists():
            return finished
    elif begun is None:
        _require_space(path.parent, math.prod(spec.shape))
    folder.path.mkdir(exist_ok=True)
    with locked(folder.path):
        finished, begun = inspect()
        if finished is None:
            if begun is None:
                begun = wanted | {"chunks": len(chunking), "chunk_limits": chunking.limits}
                folder.write_header(begun)
            stored = _complete(spec, folder, begun, execution)
            if not is_file:
                return stored
            header = {k: v for k, v in stored.header.items() if k not in ("chunks", "chunk_limits")}
            with atomically(path, folder.temporary, replace=False) as stream:
                write_sweep(stream, path.suffix, header, spec.axes, stored.batches())
        folder.clear()
    with suppress(OSError):
        folder.path.rmdir()
    return open_file(path)


def _finished_file(path: Path) -> Stored:
    try:
        return open_file(path)
    except ValueError as error:
        raise FileExistsError(f"{error}; choose another output, or remove this one") from None


def _require_space(folder: Path, points: int) -> None:
    if 8 * points > (free := shutil.disk_usage(folder).free):
        message = f"{points} points need {8e-9 * points:.3g} GB, but {free / 1e9:.3g} GB are free"
        raise OSError(errno.ENOSPC, message, str(folder))


def _complete(spec: SweepSpec, folder: Folder, header: Header, execution: Execution) -> Stored:
    """With the seed and the chunks that the sweep began with."""
    if header["psfast_version"] != __version__:
        with suppress(ValueError):
            return folder.stored(header)
        raise FileExistsError(
            f"{folder.path} was begun by psfast {header['psfast_version']}; finish it with that "
            "version, or choose another output"
        )
    if header["seed"] is not None:
        spec = replace(spec, question=replace(spec.question, seed=int(header["seed"])))
    chunking, total = Chunking(spec.block, header["chunk_limits"]), math.prod(spec.shape)
    tally: Counter[Note] = Counter()
    is_done = bytearray(len(chunking))
    for number, own in folder.sound_chunks(header):
        is_done[number] = True
        tally.update(own)
    done = tally.total()
    execution.progress(done / total)
    missing = (number for number in range(len(chunking)) if not is_done[number])
    with closing(
        finished_chunks(spec, chunking, missing, execution.executor, execution.workers)
    ) as chunks:
        for number, rows in chunks:
            folder.write_chunk(header, spec.axes, number, rows)
            tally.update(rows.tally())
            done += len(rows)
            execution.progress(done / total)
    if (finished := header | summary_of(tally)) != header:
        folder.write_header(finished)
    return folder.stored(finished)
