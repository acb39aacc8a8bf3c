"""How long work tells how far it is: to a function of the caller's, or on a tqdm bar."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

# Given the share of the work that is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], object]

# Work that ends within this many seconds shows nothing.
PATIENCE = 1.0
_NEARLY_DONE = 0.99
_WITH_SHARE = "{percentage:3.0f}% |{bar}| {elapsed}"
_WITHOUT_SHARE = "working: {elapsed}"


class Bar:
    """A `Progress` on standard error, or in a notebook. It is wiped at 1, and may be used again."""

    def __init__(self) -> None:
        self._start: float | None = None
        self._drawn: Any = None

    def __call__(self, share: float) -> None:
        if share < 1:
            self.draw(share)
        else:
            self.wipe()

    def draw(self, share: float | None) -> None:
        """Without a share, it shows the time so far."""
        if self._start is None:
            self._start = time.monotonic()
        if (waited := time.monotonic() - self._start) < PATIENCE:
            return
        form = _WITHOUT_SHARE if share is None else _WITH_SHARE
        if self._drawn is None:
            from tqdm.auto import tqdm

            self._drawn = tqdm(
                total=1, initial=share or 0, leave=False, miniters=0, bar_format=form, **_size()
            )
            self._drawn.start_t -= waited
        self._drawn.bar_format = form
        self._drawn.update((share or 0) - self._drawn.n)

    def wipe(self) -> None:
        if self._drawn is not None:
            self._drawn.close()
        self._start = self._drawn = None


def _size() -> dict[str, int]:
    """A terminal may give its size as 0 by 0, and tqdm then draws nothing."""
    with suppress(AttributeError, OSError, ValueError):
        if 0 in os.get_terminal_size(sys.stderr.fileno()):
            return {"ncols": 79, "nrows": 24}
    return {}


def read_progress(progress: Progress | bool | None) -> Progress:
    if progress is True:
        return Bar()
    if progress is None or progress is False:
        return _unwatched
    if not callable(progress):
        raise ValueError(f"progress must be True, a function or None, got {progress!r}")
    return progress


def _unwatched(share: float) -> None:
    pass


@contextmanager
def reporting(progress: Progress | bool | None) -> Iterator[Progress]:
    """It reports 0 first and 1 last, so a bar is wiped even after an error."""
    report = read_progress(progress)
    report(0)
    try:
        yield report
    finally:
        report(1)


def part_of(report: Progress, start: float, stop: float) -> Progress:
    """For a step that takes the whole work from one share to another, and does not end it."""
    return lambda share: report(start + (stop - start) * min(share, _NEARLY_DONE))


def guessed_share(done: float, usual: float) -> float:
    """Of work whose length is not known: about 0.9 at its usual length, and never 1."""
    return _NEARLY_DONE * math.tanh(1.5 * done / usual)
