"""A process that runs trials, so that an agent that crashes takes nothing else with it.

The standard process pools do not fit: one crash breaks a whole pool, a script needs a `__main__`
guard, and a Dask worker may not start one. This process ends as soon as its parent does.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from platoon_env.suite.trial import Record, Trial

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from platoon_env.suite.worker import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )

    def run(self, trial: Trial) -> Record:
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump(trial, process.stdin)
            process.stdin.flush()
            record: Record = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return trial.failed(f"the agent's process crashed, with exit status {process.wait()}")
        return record

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError):
            self._process.__exit__(None, None, None)


class Workers:
    """Runs each trial on an idle worker, or a new one. Any number of threads may call it."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._all: set[Worker] = set()
        self._stopped = False

    def run(self, trial: Trial) -> Record:
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = Worker()
            self._all.add(worker)
        if self._stopped:
            worker.kill()
        record = worker.run(trial)
        if record["status"] == "ok":
            self._idle.put(worker)
        else:  # whatever state the failure left behind goes with it
            self._all.discard(worker)
            worker.close()
        return record

    def kill(self) -> None:
        self._stopped = True
        for worker in list(self._all):
            worker.kill()

    def close(self) -> None:
        while self._all:
            self._all.pop().close()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must not get into the replies
    trials: queue.SimpleQueue[Trial] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                trials.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        record = trials.get().run()
        sys.stdout.flush()
        pickle.dump(record, replies)
        replies.flush()
