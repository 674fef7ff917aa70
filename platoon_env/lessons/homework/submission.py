"""Runs one student's file in a process of its own, and brings back their answers.

This keeps a crash, an endless loop or a huge array from harming the rest of the grading. It is no
sandbox. The process is told what to ask, but not the right answers, and it gives no marks.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import platoon_env

LARGEST_FILE = 50_000_000  # bytes; saved pictures can make a notebook large
JOB = "job.json"
LOG = "log.jsonl"
# All that students' code sees of the teacher's environment, which may hold passwords. Python
# needs these to start, and to find its libraries and their caches.
INHERITED = (
    "PATH",
    "LD_LIBRARY_PATH",
    "PYTHONHOME",
    "PYTHONUSERBASE",
    "NUMBA_CACHE_DIR",
    "HOME",
    "USERPROFILE",
    "APPDATA",
    "SYSTEMROOT",
)

Reply = float | str | None  # a number, or why there is none, or None if it is not answered


class SubmissionError(Exception):
    """No answers could be had from a file. The message is the reason, for the teacher."""


class Answers(NamedTuple):
    """What one run of a file came to."""

    # By question, with one for each call of a function. A question that was not reached is missing.
    replies: dict[str, list[Reply]]
    errors: list[str]
    stopped: str | None = None  # why the run did not reach its end


def read_text(file: Path) -> str:
    """A submission's text. Bytes that are not UTF-8, as in an old editor's comments, do no harm."""
    try:
        if file.stat().st_size > LARGEST_FILE:
            raise SubmissionError(f"the file is larger than {LARGEST_FILE // 10**6} MB")
        return file.read_bytes().decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise SubmissionError(f"the file cannot be read: {error.strerror}") from None


def code_cells(file: Path) -> list[str]:
    """A notebook's code cells, whatever its name, or a script as one cell."""
    text = read_text(file)
    try:
        cells = json.loads(text)["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        if re.search(r"\.py\b", file.name.lower()):
            return [text]
        raise SubmissionError(f"it is damaged, or is no notebook or .py script: {error}") from None


def run(cells: list[str], asked: dict[str, list[Any] | None], timeout: float) -> Answers:
    """Run the cells in an empty folder, and get the last values of the variables in `asked`.

    A variable's entry is None if it holds a number. For a function, it lists each call's arguments.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        job = {"cells": cells, "asked": asked, "timeout": timeout}
        (folder / JOB).write_text(json.dumps(job), "utf-8")
        (folder / "work").mkdir()
        status = _run_process(folder, timeout)
        replies, errors, place = {}, [], "while starting"
        # The log may be missing, or end in the middle of a line.
        with suppress(OSError, ValueError, TypeError, LookupError):
            for line in (folder / LOG).read_text("utf-8").splitlines():
                entry = dict(json.loads(line))
                place = entry.get("place", place)
                if "error" in entry:
                    errors.append(str(entry["error"]))
                if "question" in entry:
                    replies[entry["question"]] = list(entry["replies"])
                if "finished" in entry:
                    return Answers(replies, errors)
    if status is None:
        return Answers(replies, errors, f"it was still running after {timeout:g} seconds, {place}")
    return Answers(replies, errors, f"Python ended with status {status}, {place}")


def _run_process(folder: Path, timeout: float) -> int | None:
    """The exit status, or None if time ran out."""
    package_parent = str(Path(platoon_env.__file__).resolve().parent.parent)
    paths = [package_parent, *filter(None, [os.environ.get("PYTHONPATH")])]
    inherited = {name: os.environ[name] for name in INHERITED if name in os.environ}
    settings = {
        "TMPDIR": str(folder),
        "IPYTHONDIR": str(folder),  # the teacher's own history stays as it is
        "PYTHONPATH": os.pathsep.join(paths),
        "PYTHONUTF8": "1",  # printing any letter works
        "MPLBACKEND": "Agg",  # plt.show() opens no window
        "OMP_NUM_THREADS": "1",  # each thread would count towards the cap on memory
        "OPENBLAS_NUM_THREADS": "1",
    }
    process = subprocess.Popen(
        [sys.executable, "-m", "platoon_env.lessons.homework.runner", str(folder)],
        cwd=folder / "work",
        env=inherited | settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if sys.platform != "win32":  # also end whatever the student's code started
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
