"""Standard error: notes, and on a terminal a bar for any command that takes over a second."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from psfast.progress import Bar, Progress

# Seconds between two drawings of the bar.
_TICK = 0.2
_WIPE_LINE = "\r\x1b[K"


def wiped(line: str) -> str:
    """It takes the place of a bar, which is drawn again at the next tick."""
    return _WIPE_LINE * sys.stderr.isatty() + line


def say(kind: str, message: object) -> None:
    print(wiped(f"psfast: {kind}: {' '.join(str(message).split())}"), file=sys.stderr)


@contextmanager
def ticking() -> Iterator[Progress]:
    """The bar shows the time so far, and the share that is done once the work tells it."""
    bar, is_over = Bar(), threading.Event()
    latest: float | None = None

    def tell(share: float) -> None:
        nonlocal latest
        latest = share if 0 < share < 1 else None

    def tick() -> None:
        bar.draw(latest)
        while not is_over.wait(_TICK):
            bar.draw(latest)
        bar.wipe()

    ticker = threading.Thread(target=tick, daemon=True)
    if sys.stderr.isatty():
        ticker.start()
    try:
        yield tell
    finally:
        is_over.set()
        if ticker.is_alive():
            ticker.join()
