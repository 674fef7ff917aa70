"""A benchmark's folder: its settings, a file for each finished run, and what is built from them."""

import csv
import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any

from platoon_env.suite.results import COLUMNS, Results, Settings
from platoon_env.suite.trial import Key, Record
from platoon_env.utils.files import (
    PARTIAL,
    NewerFormatError,
    PathLike,
    as_path,
    jsonable,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)

VERSION = 1
SETTINGS, RUNS, TABLE, REPORT = "benchmark.json", "runs", "results.csv", "report.html"


def load_benchmark(folder: PathLike) -> Results:
    """Read a benchmark folder, finished or not."""
    path = as_path("folder", folder)
    if not (path / SETTINGS).is_file():
        raise FileNotFoundError(f"{path} is not a benchmark folder: it has no {SETTINGS}")
    settings = _read_settings(path)
    found = (key for key in settings.runs() if _file_of(path, key).exists())
    try:
        return Results(settings, {key: _read_record(path, key) for key in found})
    except NewerFormatError:
        raise
    except ValueError as error:
        raise ValueError(f"{error}. The benchmark's own command repeats that run") from error


def claim(folder: Path, settings: Settings) -> dict[Key, Record]:
    """Start a folder, or resume one with the same settings. Returns the runs that stand."""
    done = {}
    if (folder / SETTINGS).exists():
        old = _read_settings(folder)
        for key in old.runs():
            try:
                record = _read_record(folder, key)
            except NewerFormatError:
                raise
            except (FileNotFoundError, ValueError):
                continue
            if record["status"] == "ok":
                done[key] = record
        if difference := _difference(old, settings, {key.agent for key in done}):
            raise FileExistsError(
                f"{folder} holds a benchmark with other settings ({difference}): "
                "use the same settings to resume it, or another folder"
            )
    else:
        for name in (RUNS, TABLE, REPORT):
            if (folder / name).exists():
                raise FileExistsError(f"{folder / name} is not a benchmark's: use another folder")
    write_document(writable_folder(folder) / SETTINGS, "benchmark", VERSION, settings.to_dict())
    for leftover in [
        *folder.glob(f".*{PARTIAL}"),
        *writable_folder(folder / RUNS).glob(f".*{PARTIAL}"),
    ]:
        leftover.unlink(missing_ok=True)
    return done


def _difference(old: Settings, new: Settings, with_results: set[str]) -> str | None:
    before, now = jsonable(old.to_dict()), jsonable(new.to_dict())
    for part in ("tracks", "scenarios", "agents"):
        if before[part].keys() != now[part].keys():
            return f"its {part} are {', '.join(before[part])}"
    for track, steps in old.tracks.items():
        if new.tracks[track] != steps:
            return f"its {track} track has {steps:,} steps"
    for name, scenario in old.scenarios.items():
        if new.scenarios[name].problem != scenario.problem:
            return f"its scenario {name} is {scenario.problem.model}, {scenario.problem.criterion}"
    for name, agent in old.agents.items():
        if new.agents[name]["seeds"] != agent["seeds"]:
            return f"its seeds for {name} are {agent['seeds']}"
        if name in with_results and new.agents[name]["code"] != agent["code"]:
            return f"the code of {name} has changed since its runs"
    return None


def _read_settings(folder: Path) -> Settings:
    with read_document(folder / SETTINGS, "benchmark", VERSION) as body:
        return Settings.from_dict(body)


def _file_of(folder: Path, key: Key) -> Path:
    """Names may hold anything, so the file has a safe part of them and a hash of the whole."""
    words = "_".join(re.sub(r"[^a-z0-9]+", "-", str(part).lower())[:24] for part in key)
    return (
        folder / RUNS / f"{words}_{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:8]}.json"
    )


def key_of(record: Record) -> Key:
    return Key(*(record[name] for name in Key._fields))


def _read_record(folder: Path, key: Key) -> Record:
    with read_document(_file_of(folder, key), "benchmark run", VERSION) as record:
        if key_of(record) != key:
            raise ValueError("it belongs to another run")
        return record


def write_record(folder: Path, record: Record) -> None:
    write_document(_file_of(folder, key_of(record)), "benchmark run", VERSION, record)


def write_outputs(folder: Path, results: Results) -> None:
    from platoon_env.suite.report import page

    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(COLUMNS)
    table.writerows([_as_text(row[name]) for name in COLUMNS] for row in results.rows)
    write_atomically(folder / TABLE, text.getvalue().encode(errors="replace"))
    write_atomically(folder / REPORT, page(results).encode(errors="replace"))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe leads."""
    if not isinstance(cell, str):
        return cell
    line = " ".join(cell.splitlines())
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line
