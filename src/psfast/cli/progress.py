"""A progress bar on standard error, if that is a terminal."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30
_PAUSE = 0.1


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Gives a function of the share that is done. The bar is wiped at the end."""
    stream, start, drawn = sys.stderr, time.monotonic(), -math.inf
    is_shown = stream.isatty()

    def draw(share: float) -> None:
        nonlocal drawn
        if is_shown and (now := time.monotonic()) >= drawn + _PAUSE:
            bar, drawn = ("#" * int(share * _WIDTH)).ljust(_WIDTH, "."), now
            stream.write(f"\r[{bar}] {share:4.0%} {now - start:5.0f} s")
            stream.flush()

    try:
        yield draw
    finally:
        if drawn > -math.inf:
            stream.write("\r" + " " * (_WIDTH + 16) + "\r")
            stream.flush()
