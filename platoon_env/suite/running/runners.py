"""Running trials on local cores, or on a Dask cluster. Both yield records as they finish."""

import queue
import sys
import uuid
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from platoon_env.suite.running.pool import Pool
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.store.records import Record
from platoon_env.utils import checks

PATIENCE = 10  # seconds to wait for a scheduler


def locally(
    trials: list[Trial], pool: Pool, timeout: float | None
) -> Generator[Record, None, None]:
    yield from as_they_end([pool.submit(trial, timeout) for trial in trials])


def as_they_end(running: list[Future[Record]]) -> Generator[Record, None, None]:
    finished: queue.SimpleQueue[Future[Record]] = queue.SimpleQueue()
    for future in running:
        future.add_done_callback(finished.put)
    left = len(running)
    while left:
        with suppress(queue.Empty):  # on Windows, a wait with no timeout ignores Ctrl-C
            yield finished.get(timeout=0.5).result()
            left -= 1


@contextmanager
def connected(address: Any) -> Generator[Any, None, None]:
    """A Dask client, or None if there is no address."""
    if address is None:
        yield None
        return
    if not isinstance(address, str):
        raise TypeError(checks.complaint("scheduler", "an address, as tcp://host:8786", address))
    checks.require_extra("cluster", "A Dask scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet: waiting.", file=sys.stderr)
        yield client


def on_cluster(
    trials: list[Trial], client: Any, timeout: float | None
) -> Generator[Record, None, None]:
    """Dask gives a lost worker's trials to another. Records come back over the network."""
    from distributed import KilledWorker, as_completed

    with _pools_on_workers(client) as name:
        sent = {
            client.submit(_run_remotely, name, trial, timeout, pure=False): trial
            for trial in trials
        }
        try:
            for future in as_completed(sent, loop=client.loop):
                try:
                    yield future.result()
                except KilledWorker:
                    yield sent[future].failed("every Dask worker that was given this run died")
                except Exception as error:
                    raise ConnectionError(
                        f"the cluster failed ({error!r}): the finished runs are kept"
                    ) from error
        finally:
            for future in sent:
                future.release()


@contextmanager
def _pools_on_workers(client: Any) -> Generator[str, None, None]:
    """Give each Dask worker a pool for this benchmark. Dask alone cannot stop a running task."""
    from distributed import WorkerPlugin

    class PoolPlugin(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            self.pool = Pool(worker.state.nthreads)

        def teardown(self, worker: Any) -> None:
            self.pool.close()

    name = f"platoon-env-{uuid.uuid4().hex}"
    try:
        client.register_plugin(PoolPlugin(), name=name)
    except Exception as error:
        raise ConnectionError(
            f"the cluster's workers cannot take runs ({error!r}): they need this platoon-env"
        ) from error
    try:
        yield name
    finally:
        with suppress(Exception):  # the cluster may have gone
            client.unregister_worker_plugin(name)


def _run_remotely(plugin: str, trial: Trial, timeout: float | None) -> Record:
    from distributed import get_worker

    holder: Any = get_worker().plugins[plugin]
    record: Record = holder.pool.submit(trial, timeout).result()
    return record
