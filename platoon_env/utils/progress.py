"""Progress on standard error: a bar, or a line for work that turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from platoon_env.utils import checks
from platoon_env.utils.compiling import seconds_spent_compiling

PATIENCE = 3.0  # seconds of silence before the first report
EVERY = 1.0  # seconds between reports, on a terminal; a log gets a tenth as many


@contextmanager
def when_slow(label: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that takes the work's status. It prints only once the work has been slow."""
    on_terminal = _on_terminal()
    next_report = _clock() + PATIENCE
    shown = ""

    def report(status: str) -> None:
        nonlocal next_report, shown
        now = _clock()
        if now < next_report or sys.stderr is None:
            return
        next_report = now + (EVERY if on_terminal else 10 * EVERY)
        shown = f"{label}: {status}".ljust(len(shown))
        print(shown, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if shown and on_terminal:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error. The function that it yields takes `(done, total)`."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(f"{label:<10}", markup=False),
        progress.BarColumn(30),
        progress.TextColumn("{task.completed:,} of {task.total:,}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False)

    def update(done: int, total: int) -> None:
        if not bar.tasks:  # not before, so that an error in the input comes with no bar
            bar.add_task(label, completed=done, total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield update
    finally:
        if bar.tasks:
            bar.stop()


@contextmanager
def bar_by_default(progress: Any, label: str) -> Iterator[Callable[[int, int], None]]:
    """The user's `progress`, or if that is None, a bar when standard error is a terminal."""
    if progress is None and _on_terminal():
        with progress_bar(label) as update:
            yield update
    else:
        yield checks.progress(progress)


def _clock() -> float:
    """It stands still while numba compiles, since that does not make the work itself slow."""
    return time.monotonic() - seconds_spent_compiling()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
