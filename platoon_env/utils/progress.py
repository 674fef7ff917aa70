"""Progress on standard error, for work that turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE = 3.0  # seconds of silence before the first report
EVERY = 1.0  # seconds between reports, on a terminal; a log gets a tenth as many


@contextmanager
def when_slow(label: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that takes the work's status. It prints only once the work has been slow."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    next_report = time.monotonic() + PATIENCE
    shown = ""

    def report(status: str) -> None:
        nonlocal next_report, shown
        if time.monotonic() < next_report or sys.stderr is None:
            return
        next_report = time.monotonic() + (EVERY if on_terminal else 10 * EVERY)
        shown = f"{label}: {status}".ljust(len(shown))
        print(shown, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if shown and on_terminal:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)
