"""Independent compiled runs on several cores, in a way that Ctrl-C can stop."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any, TypeVar

from platoon_env.utils import checks

T = TypeVar("T")
R = TypeVar("R")


def worker_count(name: str, asked: Any) -> int:
    if asked is not None:
        return checks.integer(name, asked, 1, 1024)
    import loky

    return int(loky.cpu_count())  # it honours a container's quota


def in_threads(
    work: Callable[[T, Callable[..., None]], R], items: Sequence[T], threads: int
) -> list[R]:
    """`work(item, check)` for each item. `work` calls `check` often, which raises once to stop."""
    stop = Event()

    def check(*_: object) -> None:
        if stop.is_set():
            raise InterruptedError

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, item, check) for item in items]
        while wait(futures, 0.2).not_done:  # on Windows, a wait with no timeout ignores Ctrl-C
            pass
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
