"""Progress on standard error, for work that turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

PATIENCE = 3.0  # seconds of silence before the first report
EVERY = 1.0  # seconds between reports, on a terminal; a log gets a tenth as many


@contextmanager
def when_slow(label: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that takes the work's status. It prints only once the work has been slow."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    next_report = time.monotonic() + PATIENCE
    compiler: Any = event.TimingListener()  # waiting for it once does not make the work slow
    shown = ""

    def report(status: str) -> None:
        nonlocal next_report, shown
        now = time.monotonic() - (compiler.duration if compiler.done else 0.0)
        if now < next_report or sys.stderr is None:
            return
        next_report = now + (EVERY if on_terminal else 10 * EVERY)
        shown = f"{label}: {status}".ljust(len(shown))
        print(shown, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        with event.install_listener("numba:compiler_lock", compiler):
            yield report
    finally:
        if shown and on_terminal:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)
