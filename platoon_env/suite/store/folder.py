"""A benchmark's folder: its settings, and a file for each run that has ended.

Since format 2, a run's file also holds the settings that decided it. So the runs are checked
against benchmark.json, and can stand in for it if it is lost.
"""

import hashlib
import json
import re
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from platoon_env.storage.files import (
    PARTIAL,
    NewerFormatError,
    lock,
    read_document,
    writable_folder,
    write_document,
)
from platoon_env.suite.store.records import Key, Record, key_of, migrated
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import MismatchError, Settings

VERSION = 3
SETTINGS, RUNS, TABLE, REPORT = "benchmark.json", "runs", "results.csv", "report.html"
SUPERSEDED, LOCK = "superseded", ".lock"


@dataclass
class Contents:
    """What a folder holds. Each error is a sentence that names a file."""

    settings: Settings | None = None
    settings_error: str = ""
    records: dict[Key, Record] = field(default_factory=dict)
    run_errors: list[str] = field(default_factory=list)
    has_format_1: bool = False


def read(path: Path) -> Runs:
    """The runs in a folder, or in a zip file of one."""
    if path.is_file() and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                inside = [name for name in archive.namelist() if name.split("/")[-1] == SETTINGS]
                start = min(inside, key=len, default="").removesuffix(SETTINGS)
                found = contents(zipfile.Path(archive, start))
        except zipfile.BadZipFile as error:
            raise ValueError(f"{path} is damaged: {error}") from error
    else:
        found = contents(path)
    if found.settings_error and found.has_format_1:
        raise ValueError(f"{found.settings_error}, and runs of format 1 need it: restore it")
    if found.settings is None:
        if (path / SETTINGS).exists():
            raise ValueError(found.settings_error)
        raise FileNotFoundError(f"{path} is not a benchmark folder: it has no {SETTINGS}")
    if found.run_errors:
        raise ValueError(
            f"{found.run_errors[0]}. The benchmark's own command repeats that run, or remove it"
        )
    return Runs(found.settings, found.records)


def contents(folder: Any) -> Contents:
    found = Contents()
    try:
        with read_document(folder / SETTINGS, "benchmark", VERSION) as body:
            found.settings = Settings.from_dict(body)
    except NewerFormatError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        found.settings_error = f"{folder / SETTINGS} is missing"
    except ValueError as error:
        found.settings_error = str(error)

    files = (folder / RUNS).iterdir() if (folder / RUNS).is_dir() else []
    for file in sorted(files, key=lambda file: file.name):
        try:
            if re.fullmatch(r"[a-z0-9_-]+_[0-9a-f]{8}\.json", file.name):
                _add_run(file, found)
        except NewerFormatError:
            raise
        except MismatchError as error:
            raise ValueError(f"{file} is from another benchmark ({error}): move it") from None
        except ValueError as error:
            found.run_errors.append(str(error))
    return found


def read_one_run(file: Any) -> tuple[Record, Settings]:
    """A run's record, and the settings that decided it. The file may have any name."""
    record, of_run, _ = _read_run(file)
    if of_run is not None:
        return record, of_run
    beside = file.absolute().parents[1] if isinstance(file, Path) else file.parent.parent
    if not (beside / SETTINGS).is_file():
        raise ValueError(f"{file} is of format 1, and opens only in its folder, with {SETTINGS}")
    with read_document(beside / SETTINGS, "benchmark", VERSION) as body:
        return record, Settings.from_dict(body).of_run(key_of(record))


def _read_run(file: Any) -> tuple[Record, Settings | None, Any]:
    """The record, and its settings both as read and as stored. Format 1 has none."""
    with read_document(file, "benchmark run", VERSION) as body:
        stored = body.pop("benchmark", None)
        record, of_run = migrated(body), Settings.from_dict(stored) if stored else None
        record["settings"] = of_run.agents[record["agent"]].settings if of_run else {}
        return record, of_run, stored


def _add_run(file: Any, found: Contents) -> None:
    record, of_run, stored = _read_run(file)
    key = key_of(record)
    if file.name != _file_name(key):
        raise ValueError(f"{file} is damaged, or misnamed: it belongs to another run")
    record["file"] = str(Path(str(file)).absolute())
    if of_run:
        held = found.settings or of_run
        if "code" in stored["agents"][key.agent] and key.agent in held.agents:
            # Format 2 could give old runs new settings in benchmark.json. A run knows better.
            entry = replace(held.agents[key.agent], settings=record["settings"])
            held = replace(held, agents=held.agents | {key.agent: entry})
        found.settings = held.joined(of_run)
    found.has_format_1 |= not of_run
    found.records[key] = record


def locked(folder: Path) -> Any:
    """A context manager that keeps other benchmarks out."""
    taken = [name for name in (SETTINGS, RUNS, TABLE, REPORT) if (folder / name).exists()]
    if taken and not (folder / LOCK).exists():
        found = contents(folder)
        if found.settings is None and not found.records:
            raise FileExistsError(f"{folder / taken[0]} is not a benchmark's: use another folder")
    return lock(
        writable_folder(folder) / LOCK,
        f"{folder} is in use: another benchmark is running there, and has locked it. Wait for it, "
        "or use another folder and merge the two with `platoon report`",
    )


def set_aside(folder: Path, records: list[Record]) -> None:
    """Move results to a new numbered folder, which opens as any other does. Remove failures."""
    number = 1
    while (kept := folder / SUPERSEDED / str(number) / RUNS).exists():
        number += 1
    for record in records:
        file = folder / RUNS / _file_name(key_of(record))
        if record["status"] == "ok":
            file.replace(writable_folder(kept) / file.name)
        else:
            file.unlink()


def write_settings(folder: Path, settings: Settings) -> None:
    write_document(folder / SETTINGS, "benchmark", VERSION, settings.to_dict())
    for place in (folder, writable_folder(folder / RUNS)):
        for leftover in place.glob(f".*{PARTIAL}"):  # from a benchmark that was killed
            leftover.unlink(missing_ok=True)


def write_record(folder: Path, record: Record, settings: Settings) -> str:
    """Returns the file's whole path."""
    key = key_of(record)
    file = folder / RUNS / _file_name(key)
    body = record | {"benchmark": settings.of_run(key).to_dict()}
    write_document(file, "benchmark run", VERSION, body)
    return str(file.absolute())


def _file_name(key: Key) -> str:
    return safe_name([str(part) for part in key], json.dumps(key)) + ".json"


def safe_name(words: list[str], identity: str) -> str:
    """Names may hold anything, so a file has a safe part of them and a hash of the whole."""
    safe = "_".join(re.sub(r"[^a-z0-9]+", "-", word.lower())[:24] for word in words)
    return f"{safe}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
