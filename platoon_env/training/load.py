"""`load_run`, for a run that was saved alone or by a benchmark."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from platoon_env.agents.run import Run
from platoon_env.storage.files import PathLike, as_path, format_of
from platoon_env.storage.runs import read_run


def load_run(path: PathLike) -> Run:
    """Read a saved run. This needs no torch, imports nothing that the file names, and runs no code.

    Args:
        path: A file that `Run.save` or `platoon train` wrote, or one of a benchmark's
            `runs/*.json`, which a row of its results names as `file`.

    Returns:
        The `Run`.

    Example:
        >>> path = pe.train("q-learning", pe.Station(), steps=1000).save("run.json")
        >>> pe.load_run(path).station
        Station(p=0.45, q=0.65, kappa=20.0, max_queue=32)
    """
    path = as_path("path", path)
    with _on_disk_or_in_a_zip(path) as file:
        stated = format_of(file)
        if stated == "platoon-env benchmark run":
            return _of_a_benchmark(file)
        if stated == "platoon-env benchmark":
            raise ValueError(f"{path} holds a benchmark's settings: name one of its runs/*.json")
        return Run(**read_run(file))


@contextmanager
def _on_disk_or_in_a_zip(path: Path) -> Iterator[Any]:
    """A benchmark's folder may be a zip file, as the published ones are."""
    archive = next((one for one in path.parents if zipfile.is_zipfile(one)), None)
    if archive is None:
        yield path
    else:
        with zipfile.ZipFile(archive) as opened:
            yield zipfile.Path(opened, path.relative_to(archive).as_posix())


def _of_a_benchmark(file: Any) -> Run:
    from platoon_env.suite.store.folder import read_one_run
    from platoon_env.training.records import run_of, stored_policy

    record, settings = read_one_run(file)
    problem = settings.scenarios[record["scenario"]].problem_for(record["seed"])
    budget = settings.tracks[record["track"]]
    return run_of(record, problem, budget, stored_policy(record, problem))
