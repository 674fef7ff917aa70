"""Running each piece of work in a process of its own, which starts clean and can be stopped.

The pool's lasting processes are loky's, because loky needs no `__main__` guard in a user's script.
They are supervisors, and never run an agent: each starts a new process for a piece of work, waits
for it, and then ends it with all that it started. On Linux the new process is a fork, so it has
the libraries that earlier work needed without importing them again.
"""

import importlib
import math
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, Protocol

import loky
import psutil

from platoon_env.suite.running.sources import SHARED_LIBRARIES
from platoon_env.utils import progress

CAN_FORK = sys.platform == "linux"  # Windows cannot, and macOS's own libraries do not survive it
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_to_import: list[str] = []  # in a supervisor: the shared modules that its last job had to import


class Job(Protocol):
    """A piece of work, which must pickle."""

    def prepare(self) -> None:
        """Fill caches that later jobs may share. This is optional, and runs no agent."""

    def run(self) -> Any:
        """Do the work, and return its result without raising."""

    def failed(self, error: str) -> Any:
        """The result if the work crashed or ran out of time."""


class Pool:
    """Runs up to `size` jobs at once. Nothing that they start outlives the pool, or its owner."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        # Each supervisor is an executor of its own, since a lost process breaks a whole executor.
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # The system closes our end if this process is killed, which tells every supervisor.
        self._lifeline, self._our_end = multiprocessing.Pipe(duplex=False)
        # A daemon, such as a Dask worker, may not start processes lest it orphan them. We do not.
        multiprocessing.current_process().daemon = False
        # loky replaces a process whose caches have grown, which does no harm.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted)", module=r"loky\.")

    def submit(self, job: Job, timeout: float | None) -> Future[Any]:
        """Queue a job, which fails once it has run for `timeout` seconds."""
        return self._threads.submit(self._run, job, timeout)

    def close(self) -> None:
        """Stop all jobs, and wait until their processes have gone."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._our_end.close()
        self._threads.shutdown()
        while not self._idle.empty():
            self._idle.get().shutdown(kill_workers=True)
        self._lifeline.close()

    def _run(self, job: Job, timeout: float | None) -> Any:
        if sys.platform != "win32":  # a process that this thread starts is deaf to Ctrl-C at first
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            supervisor = self._idle.get_nowait()
        except queue.Empty:
            # PYTHONSAFEPATH keeps a user's `queue.py` from hiding Python's own during the start.
            environment = _ONE_THREAD | dict(os.environ) | {"PYTHONSAFEPATH": "1"}
            supervisor = loky.ProcessPoolExecutor(
                max_workers=1, initializer=_settle, initargs=(self._lifeline,), env=environment
            )
        try:
            result = supervisor.submit(_supervise, job, timeout, CAN_FORK).result()
        except BaseException as error:
            supervisor.shutdown(kill_workers=True)
            if isinstance(error, BrokenExecutor):
                return job.failed(f"the process that watched this run was lost: {error}")
            raise
        self._idle.put(supervisor)
        return result


def _settle(lifeline: Any) -> None:
    """Set up a supervisor: away from the terminal, and bound to end with the pool's owner."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle
    if sys.platform != "win32":
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    del os.environ["PYTHONSAFEPATH"]
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must not get into the output of --json

    def end_with_the_owner() -> None:
        try:
            wait([lifeline])
            for child in psutil.Process().children():
                _end_tree(child.pid)
        finally:
            os._exit(0)

    threading.Thread(target=end_with_the_owner, daemon=True).start()


def _supervise(job: Job, timeout: float | None, fork: bool) -> Any:
    """Run a job in a new process, and return its result."""
    if fork:
        for name in _to_import:
            with suppress(Exception):  # it would fail again in the job, which reports it
                importlib.import_module(name)
        with suppress(Exception):
            job.prepare()
    context: Any = multiprocessing.get_context("fork" if fork else "loky")
    answers, their_end = multiprocessing.Pipe(duplex=False)
    process = context.Process(target=_work, args=(job, their_end, os.getpid()))
    process.start()
    their_end.close()
    try:
        _receive(answers, process, None)  # Python's own start does not count against the timeout
        result, _to_import[:] = _receive(answers, process, timeout)
        return result
    except TimeoutError:
        return job.failed(f"timed out: stopped at the timeout of {timeout:g} s")
    except (EOFError, OSError):
        process.join(5)
        return job.failed(f"the agent's process crashed, with exit status {process.exitcode}")
    finally:
        _end_tree(process.pid)
        process.join()
        answers.close()


def _receive(answers: Any, process: Any, timeout: float | None) -> Any:
    """A crash need not close the pipe, which the job's own subprocesses may hold open."""
    started = time.monotonic()
    while not answers.poll(0.05):
        if not process.is_alive() and not answers.poll():
            raise EOFError
        if timeout is not None and time.monotonic() - started > timeout:
            raise TimeoutError
    return answers.recv()


def _work(job: Job, answers: Any, supervisor: int) -> None:
    if sys.platform != "win32":
        os.setsid()  # a group of its own, by which even its orphans are found
        threading.Thread(target=_end_if_orphaned, args=(supervisor,), daemon=True).start()
    progress.PATIENCE = math.inf  # a run's own progress would overwrite the benchmark's bar
    known = set(sys.modules)
    answers.send("started")
    result = job.run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    imported = [name for name in list(sys.modules) if name not in known]
    answers.send((result, [name for name in imported if name.split(".")[0] in SHARED_LIBRARIES]))
    threading.Event().wait(60)  # while it lives, the supervisor can find its descendants


def _end_if_orphaned(supervisor: int) -> None:
    """The supervisor may be killed, or may end just as it starts this process."""
    pause = threading.Event()
    while os.getppid() == supervisor:
        pause.wait(0.2)
    _end_tree(os.getpid())


def _end_tree(pid: int) -> None:
    """Kill a job's process, its descendants and its process group."""
    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(pid).children(recursive=True)
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with suppress(psutil.Error):
        psutil.Process(pid).kill()
