"""A benchmark's folder: its settings, and a file for each finished run.

Since format 2, a run's file also holds the settings that decided it. So the runs are checked
against benchmark.json, and can stand in for it if it is lost.
"""

import hashlib
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from platoon_env.suite.settings import MismatchError, Settings
from platoon_env.suite.trial import Key, Record
from platoon_env.utils.files import (
    PARTIAL,
    NewerFormatError,
    read_document,
    writable_folder,
    write_document,
)

VERSION = 2
SETTINGS, RUNS, TABLE, REPORT = "benchmark.json", "runs", "results.csv", "report.html"
SUPERSEDED, LOCK = "superseded", ".lock"


@dataclass
class _Contents:
    """What a folder holds. Each error is a sentence that names a file."""

    settings: Settings | None = None
    settings_error: str = ""
    records: dict[Key, Record] = field(default_factory=dict)
    files: dict[Key, Any] = field(default_factory=dict)
    run_errors: list[str] = field(default_factory=list)

    def strays(self) -> list[Key]:
        """Runs of format 1 of which the settings know nothing."""
        due = set(self.settings.runs() if self.settings else [])
        return [key for key in self.records if key not in due]


def read(path: Path) -> tuple[Settings, dict[Key, Record]]:
    """The settings and runs in a folder, or in a zip file of one."""
    if path.is_file() and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                inside = [name for name in archive.namelist() if name.split("/")[-1] == SETTINGS]
                start = min(inside, key=len, default="").removesuffix(SETTINGS)
                found = _contents(zipfile.Path(archive, start))
        except zipfile.BadZipFile as error:
            raise ValueError(f"{path} is damaged: {error}") from error
    else:
        found = _contents(path)
    if found.settings_error and found.strays():
        raise ValueError(
            f"{found.settings_error}, and runs of format 1 do not record their settings: restore "
            "it, or give the benchmark's own command, which makes those runs again"
        )
    if found.settings is None:
        if (path / SETTINGS).exists():
            raise ValueError(found.settings_error)
        raise FileNotFoundError(f"{path} is not a benchmark folder: it has no {SETTINGS}")
    if found.run_errors:
        raise ValueError(
            f"{found.run_errors[0]}. The benchmark's own command repeats that run, or remove it"
        )
    due = found.settings.runs()
    return found.settings, {key: found.records[key] for key in due if key in found.records}


def _contents(folder: Any) -> _Contents:
    found = _Contents()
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
        if not re.fullmatch(r"[a-z0-9_-]+_[0-9a-f]{8}\.json", file.name):
            continue
        try:
            record, own_settings = _read_run(file)
        except NewerFormatError:
            raise
        except ValueError as error:
            found.run_errors.append(str(error))
            continue
        if own_settings is not None:
            try:
                found.settings = (found.settings or own_settings).joined(own_settings)
            except MismatchError as error:
                raise ValueError(f"{file} is from another benchmark ({error}): move it") from None
        found.records[key_of(record)] = record
        found.files[key_of(record)] = file
    return found


def _read_run(file: Any) -> tuple[Record, Settings | None]:
    with read_document(file, "benchmark run", VERSION) as record:
        if file.name != _file_name(key_of(record)):
            raise ValueError("it belongs to another run")
        own_settings = record.pop("benchmark", None)
        return record, own_settings and Settings.from_dict(own_settings)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other benchmarks out. The lock is the system's, which ends with the process."""
    import filelock

    check_ours(folder)
    lock = filelock.FileLock(writable_folder(folder) / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise FileExistsError(
            f"{folder} is in use: another benchmark is running there, and has locked it. Wait for "
            "it, or use another folder and merge the two with `platoon report`"
        ) from None
    try:
        yield
    finally:
        lock.release()


def check_ours(folder: Path) -> None:
    """Refuse a folder in which a benchmark would overwrite someone else's files."""
    taken = [name for name in (SETTINGS, RUNS, TABLE, REPORT) if (folder / name).exists()]
    if taken:
        found = _contents(folder)
        if found.settings is None and not found.records and not (folder / LOCK).exists():
            raise FileExistsError(f"{folder / taken[0]} is not a benchmark's: use another folder")


def claim(folder: Path, asked: Settings) -> tuple[Settings, dict[Key, Record], list[Key]]:
    """Add a request to a locked folder.

    Returns the settings of the whole folder, the records that stand, and the runs to make.
    """
    found = _contents(folder)
    held = found.settings or replace(asked, agents={})
    finished = {key for key, record in found.records.items() if record["status"] == "ok"}
    finished -= set(found.strays())

    # An agent's runs all come from one version of its code. Where the old runs cannot show
    # theirs, or have no result to keep, the agent starts afresh.
    afresh, agents, asked_agents = set(), dict(held.agents), dict(asked.agents)
    for name, entry in asked.agents.items():
        old = held.agents.get(name)
        if old is None or old.code == entry.code:
            continue
        has_results = any(key.agent == name for key in finished)
        if has_results and not entry.code:
            raise FileExistsError(
                f"{folder} holds runs of {name}, which now cannot be loaded: mend it, or leave it "
                "out and its runs stay"
            )
        if has_results and old.verified:
            continue  # `joined` refuses it
        complete = all(key in finished for key in asked.runs() if key.agent == name)
        if complete and old.reference and old.reference == entry.reference:
            asked_agents[name] = old  # known to be the earlier release's, and shown as that
        else:
            afresh.add(name)
            agents[name] = replace(old, code=entry.code)
    held, asked = replace(held, agents=agents), replace(asked, agents=asked_agents)

    try:
        settings = held.joined(asked)
    except MismatchError as error:
        raise FileExistsError(
            f"{folder} holds a benchmark with other settings ({error}). Use another folder. Or, "
            "for a changed agent, give it a new label or leave it out: its old runs stay"
        ) from None
    if found.settings_error:
        settings = asked.joined(settings)  # in the order that the lost file had

    outdated = {key for key in found.records if key.agent in afresh} | set(found.strays())
    _set_aside(folder, found, outdated)
    write_document(folder / SETTINGS, "benchmark", VERSION, settings.to_dict())
    for place in (folder, writable_folder(folder / RUNS)):
        for leftover in place.glob(f".*{PARTIAL}"):
            leftover.unlink(missing_ok=True)

    wanted = {*asked.runs(), *(outdated & finished)} - (finished - outdated)
    to_run = [key for key in settings.runs() if key in wanted]
    gone = outdated | wanted
    return settings, {key: one for key, one in found.records.items() if key not in gone}, to_run


def _set_aside(folder: Path, found: _Contents, keys: set[Key]) -> None:
    """Move results out of the way, with their settings, and remove failures."""
    results = [key for key in keys if found.records[key]["status"] == "ok"]
    if results:
        kept = writable_folder(folder / SUPERSEDED / RUNS)
        if not found.settings_error and not (kept.parent / SETTINGS).exists():
            (kept.parent / SETTINGS).write_bytes((folder / SETTINGS).read_bytes())
        for key in results:
            found.files[key].replace(kept / _file_name(key))
        names = ", ".join(sorted({key.agent for key in results}))
        print(
            f"The runs of {names} are of format 1, which cannot show that they came from this "
            f"code. They have moved to {kept.parent}, and are made again.",
            file=sys.stderr,
        )
    for key in keys:
        found.files[key].unlink(missing_ok=True)


def key_of(record: Record) -> Key:
    return Key(*(record[name] for name in Key._fields))


def write_record(folder: Path, record: Record, settings: Settings) -> None:
    key = key_of(record)
    body = record | {"benchmark": settings.of_run(key).to_dict()}
    write_document(folder / RUNS / _file_name(key), "benchmark run", VERSION, body)


def _file_name(key: Key) -> str:
    words = [str(part) for part in key]
    return safe_name(words, json.dumps(key)) + ".json"


def safe_name(words: list[str], identity: str) -> str:
    """Names may hold anything, so a file has a safe part of them and a hash of the whole."""
    safe = "_".join(re.sub(r"[^a-z0-9]+", "-", word.lower())[:24] for word in words)
    return f"{safe}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
