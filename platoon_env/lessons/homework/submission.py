"""Runs one student's file in a process of its own, and brings back their answers.

This keeps a crash, an endless loop or a huge array from harming the rest of the grading. It is no
sandbox. The process is told what to ask, but not the right answers, and it gives no marks.
"""

import json
import os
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
PLACE = "place.txt"
RESULT = "result.json"


class SubmissionError(Exception):
    """No answers could be had from a file. The message is the reason, for the teacher."""


class Reply(NamedTuple):
    """What a variable held, or a call returned. With neither field, it was not answered."""

    number: float | None = None
    problem: str | None = None


class Answers(NamedTuple):
    """A file's replies to each question (one for each call of a function), and its errors."""

    replies: dict[str, list[Reply]]
    errors: list[str]


def read_text(file: Path) -> str:
    """A submission's text. Bytes that are not UTF-8, as in an old editor's comments, do no harm."""
    try:
        if file.stat().st_size > LARGEST_FILE:
            raise SubmissionError(f"the file is larger than {LARGEST_FILE // 10**6} MB")
        return file.read_bytes().decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise SubmissionError(f"the file cannot be read: {error.strerror}") from None


def code_cells(file: Path) -> list[str]:
    """A notebook's code cells, or a script as one cell."""
    if file.suffix.lower() == ".py":
        return [read_text(file)]
    if file.suffix.lower() != ".ipynb":
        raise SubmissionError("the file is neither a notebook (.ipynb) nor a script (.py)")
    try:
        cells = json.loads(read_text(file))["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise SubmissionError(f"the notebook is damaged: {error}") from None


def run(cells: list[str], asked: dict[str, list[Any] | None], timeout: float) -> Answers:
    """Run the cells in an empty folder, and then read the variables in `asked`.

    A variable's entry is None if it holds a number. For a function, it lists each call's arguments.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        job = {"cells": cells, "asked": asked, "timeout": timeout}
        (folder / JOB).write_text(json.dumps(job), "utf-8")
        (folder / "work").mkdir()
        status = _run_process(folder, timeout)
        place = "while starting"
        with suppress(OSError):
            place = (folder / PLACE).read_text("utf-8", errors="replace")[:100] or place
        if status is None:
            raise SubmissionError(f"it was still running after {timeout:g} seconds, {place}")
        try:
            result = json.loads((folder / RESULT).read_text("utf-8"))
            replies = {key: [Reply(*reply) for reply in result["replies"][key]] for key in asked}
            return Answers(replies, [str(error) for error in result["errors"]])
        except (OSError, ValueError, TypeError, LookupError):
            raise SubmissionError(f"Python ended with status {status}, {place}") from None


def _run_process(folder: Path, timeout: float) -> int | None:
    """The exit status, or None if time ran out."""
    package_parent = str(Path(platoon_env.__file__).resolve().parent.parent)
    paths = [package_parent, *filter(None, [os.environ.get("PYTHONPATH")])]
    settings = {
        "PYTHONPATH": os.pathsep.join(paths),
        "PYTHONUTF8": "1",  # printing any letter works
        "MPLBACKEND": "Agg",  # plt.show() opens no window
        "OMP_NUM_THREADS": "1",  # each thread would count towards the cap on memory
        "OPENBLAS_NUM_THREADS": "1",
    }
    process = subprocess.Popen(
        [sys.executable, "-m", "platoon_env.lessons.homework.runner", str(folder)],
        cwd=folder / "work",
        env=os.environ | settings,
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
