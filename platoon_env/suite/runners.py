"""Running trials on local cores, or on a Dask cluster. Both yield records as they finish."""

import sys
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

from platoon_env.suite.trial import Record, Trial
from platoon_env.suite.worker import Workers
from platoon_env.utils import checks

PATIENCE = 10  # seconds to wait for a scheduler
_on_this_dask_worker = Workers()


def packed(name: str, train: Any, with_code: bool) -> bytes:
    """Pickle an agent. `with_code` takes the user's own modules along, for another machine."""
    modules = _own_modules(train) if with_code else []
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(train))
    except Exception as error:
        raise TypeError(
            f"the agent {name!r} cannot be sent to another process ({error}): create files, locks "
            "and the like inside its function"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _own_modules(train: Any) -> list[Any]:
    """Those in the working folder, and the agent's own, unless they are installed packages."""
    home, here = getattr(getattr(train, "func", train), "__module__", None), Path.cwd()
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not file or name.split(".")[0] == "platoon_env" or module.__name__ != name:
            continue
        path = Path(file)
        installed = "site-packages" in path.parts or path.is_relative_to(sys.base_prefix)
        if not installed and (name == home or path.is_relative_to(here)):
            found[name] = module
    return list(found.values())


def locally(trials: list[Trial], count: int) -> Generator[Record, None, None]:
    workers, pool = Workers(), ThreadPoolExecutor(count)
    try:
        pending = {pool.submit(workers.run, trial) for trial in trials}
        while pending:
            done, pending = wait(pending, 0.5, FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        workers.kill()
        pool.shutdown()
        workers.close()


@contextmanager
def connected(address: Any) -> Generator[Any, None, None]:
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


def on_cluster(trials: list[Trial], client: Any) -> Generator[Record, None, None]:
    """Dask gives a lost worker's trials to another. Records come back over the network."""
    from distributed import KilledWorker, as_completed

    sent = {client.submit(_run_remotely, trial, pure=False): trial for trial in trials}
    for future in as_completed(sent, loop=client.loop):
        try:
            yield future.result()
        except KilledWorker:
            yield sent[future].failed("every Dask worker that was given this run died")
        except Exception as error:
            raise ConnectionError(
                f"the cluster failed ({error!r}): the same command resumes the benchmark"
            ) from error
        future.release()


def _run_remotely(trial: Trial) -> Record:
    return _on_this_dask_worker.run(trial)
