"""Where a finished sweep's rows are: in memory, or on disk."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import Any

from psfast.kept import cached_property
from psfast.sweeps import header as headers
from psfast.sweeps.axes import Axis
from psfast.sweeps.chunking import LARGEST_CHUNK
from psfast.sweeps.reading import Stored
from psfast.sweeps.rows import Rows
from psfast.sweeps.spec import SweepSpec

# In bytes, where the system does not tell.
_ASSUMED_MEMORY = 2**36


class InMemory:
    def __init__(self, spec: SweepSpec, whole: Rows) -> None:
        self._spec, self.whole, self.axes = spec, whole, spec.axes
        self.shape, self.measure = spec.shape, spec.question.measure
        self.kinds = spec.question.kinds
        self.labels = [service.label for service in spec.services]
        self.summary: dict[str, Any] = headers.summary_of(whole.tally())
        if "rates" in spec.keywords:
            # The function may give other values by the time that the record is asked for.
            _ = self.header

    def __getstate__(self) -> dict[str, Any]:
        """The record stands in for the spec, whose laws and rates may not pickle."""
        return vars(self) | {"header": self.header, "_spec": None}

    @cached_property
    def header(self) -> headers.Header:
        """Its digests can cost as much as the sweep, and are seldom needed."""
        return headers.header_of(self._spec) | self.summary

    def batches(self) -> Iterator[Rows]:
        for start in range(0, len(self.whole), LARGEST_CHUNK):
            yield self.whole.part(start, start + LARGEST_CHUNK)


class OnDisk:
    def __init__(self, stored: Stored, axes: dict[str, Axis] | None = None) -> None:
        self._stored, self._axes, header = stored, axes, stored.header
        self.header = {k: v for k, v in header.items() if k not in ("chunks", "chunk_limits")}
        self.shape, self.measure = headers.shape_of(header), header["inputs"]["measure"]
        self.kinds, self.labels = headers.kinds_of(header), headers.labels_of(header)
        self.summary = header

    @property
    def axes(self) -> dict[str, Axis]:
        return self._checked_axes()

    @cached_property
    def whole(self) -> Rows:
        total = math.prod(self.shape)
        require_memory(total, len(self.kinds), "read the files in parts, with pyarrow or Dask")
        whole = Rows.empty(0, total, self.kinds)
        for rows in self.batches():
            whole.put(slice(rows.start, rows.stop), rows)
        return whole

    def batches(self) -> Iterator[Rows]:
        self._checked_axes()
        return self._stored.batches()

    def _checked_axes(self) -> dict[str, Axis]:
        if self._axes is None:
            self._axes = self._stored.axes()
        return self._axes


def require_memory(points: int, columns: int, remedy: str) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        memory = _ASSUMED_MEMORY
    # A double for each column, and four bytes for the status.
    if (needed := points * (8 * columns + 4)) > memory:
        raise ValueError(
            f"{points} points need {needed / 1e9:.3g} GB, but there are {memory / 1e9:.3g} GB of "
            f"memory; {remedy}"
        )
