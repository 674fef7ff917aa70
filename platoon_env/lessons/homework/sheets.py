"""Makes a notebook for each student, and the teacher's record of who got which numbers."""

import hashlib
import json
import random
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env.lessons.answers import Number
from platoon_env.lessons.homework.questions import QUESTIONS, Numbers, Question, draw_numbers
from platoon_env.lessons.homework.table import write_table
from platoon_env.utils import checks
from platoon_env.utils.files import (
    PathLike,
    as_path,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)

RECORD = "homework.json"
KEY = "key.csv"
SHEETS = "sheets"
VERSION = 1
MOST_STUDENTS = 5_000  # well below the number of different stations that can be drawn

INTRODUCTION = """\
# Homework: the platoon station

    {student}

Your station has $p = {p}$, $q = {q}$, $\\kappa = {kappa}$ and `max_queue=32`. Everyone has
different numbers, so work on this very sheet, and keep the line with its code in the next cell.

- Replace each `...` with your answer, and keep the name in front of it. An answer may be a number
  or a calculation. Add any cells that you need.
- Each question is worth one mark. Round only at the end, if at all, and to no fewer than three
  significant digits.
- Your notebook will be run from top to bottom, on its own, with a time limit. So before you hand
  it in, choose **Kernel > Restart Kernel and Run All Cells**, see that nothing fails, and save."""

SETUP = """\
# Sheet code: {code}
import numpy as np

import platoon_env as pe

p, q, kappa = {p}, {q}, {kappa}
station = pe.Station(p, q, kappa, max_queue=32)"""


class Sheet(NamedTuple):
    """One student's sheet. Its code finds it again, whatever the file is renamed to."""

    student: str
    code: str
    numbers: Numbers


class Homework(NamedTuple):
    """What was asked, and of whom."""

    questions: list[Question]
    sheets: list[Sheet]


def make_homework(
    students: Sequence[str],
    folder: PathLike,
    *,
    seed: int,
    lessons: Iterable[int] | None = None,
) -> list[Path]:
    """Write a notebook of questions for each student, with numbers of their own and no solutions.

    The notebooks go into `folder/sheets`. Keep the rest of the folder to yourself: `key.csv` has
    the answers, and `homework.json` is what `grade_homework` reads.

    Args:
        students: Their names or ids, all different. Adding one at the end changes no other sheet.
        folder: Where to write. It must not hold a homework already.
        seed: The same seed and students give the same sheets.
        lessons: The numbers of the lessons to ask about. By default, all.

    Returns:
        The notebooks' paths, in the order of `students`.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sheets = make_homework(["Ada", "Emmy"], folder, seed=7, lessons=[1, 2])
        >>> [sheet.name.split("-")[0] for sheet in sheets]
        ['Ada', 'Emmy']
    """
    seed = checks.seed(seed)
    homework = Homework(_questions_on(lessons), _draw_sheets(_checked_names(students), seed))
    folder = as_path("folder", folder)
    for name in (RECORD, KEY, SHEETS):
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name} exists already: choose another folder")
    writable_folder(folder)
    key = [_key_row(sheet, homework.questions) for sheet in homework.sheets]
    writable_folder(folder / SHEETS)
    paths = [folder / SHEETS / _file_name(sheet) for sheet in homework.sheets]
    for path, sheet in zip(paths, homework.sheets, strict=True):
        notebook = _notebook(sheet, homework.questions)
        write_atomically(path, json.dumps(notebook, indent=1).encode())
    write_table(folder / KEY, key)
    record = {
        "seed": seed,
        "questions": [question.name for question in homework.questions],
        "sheets": [
            sheet._asdict() | {"numbers": asdict(sheet.numbers)} for sheet in homework.sheets
        ],
    }
    write_document(folder / RECORD, "homework", VERSION, record)
    return paths


def read_homework(folder: Path) -> Homework:
    """The homework that `make_homework` wrote into a folder."""
    if not (folder / RECORD).is_file():
        raise ValueError(f"{folder} is not a homework folder: it has no {RECORD}")
    with read_document(folder / RECORD, "homework", VERSION) as record:
        names = record["questions"]
        if not set(names) <= set(QUESTIONS):
            raise ValueError("it has questions that this release lacks: upgrade platoon-env")
        sheets = [
            Sheet(sheet["student"], sheet["code"], Numbers(**sheet["numbers"]))
            for sheet in record["sheets"]
        ]
        return Homework([QUESTIONS[name] for name in names], sheets)


def _questions_on(lessons: Iterable[int] | None) -> list[Question]:
    if lessons is None:
        return list(QUESTIONS.values())
    listed = list(lessons) if isinstance(lessons, Iterable) else lessons
    listed = checks.entries("lessons", listed, "a list of lesson numbers, such as [1, 2]")
    last = max(question.lesson for question in QUESTIONS.values())
    chosen = {checks.integer("each of lessons", lesson, 1, last) for lesson in listed}
    return [question for question in QUESTIONS.values() if question.lesson in chosen]


def _checked_names(students: Any) -> list[str]:
    listed = checks.entries("students", students, "a list of at least one name")
    checks.integer("the number of students", len(listed), 1, MOST_STUDENTS)
    names: list[str] = []
    for student in listed:
        if not isinstance(student, str):
            raise TypeError(checks.complaint("each of students", "a name, as text", student))
        name = unicodedata.normalize("NFC", " ".join(student.split()))
        if not name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
            raise ValueError(checks.complaint("each of students", "a printable name", student))
        if name in names:
            raise ValueError(f"students has {name!r} twice: add an id to tell them apart")
        names.append(name)
    return names


def _draw_sheets(names: list[str], seed: int) -> list[Sheet]:
    sheets = []
    taken: set[Any] = set()
    for name in names:
        digest = hashlib.sha256(f"{seed} {name}".encode()).hexdigest()
        generator = random.Random(digest)
        numbers = draw_numbers(generator)
        while (numbers.p, numbers.q, numbers.kappa) in taken:
            numbers = draw_numbers(generator)
        taken.add((numbers.p, numbers.q, numbers.kappa))
        sheets.append(Sheet(name, digest[:12], numbers))
    return sheets


def _file_name(sheet: Sheet) -> str:
    """Safe on any system. The code keeps apart names that differ only in case or punctuation."""
    readable = re.sub(r"\W+", "_", sheet.student).strip("_")[:40] or "student"
    return f"{readable}-{sheet.code}.ipynb"


def _key_row(sheet: Sheet, questions: list[Question]) -> dict[str, Any]:
    row: dict[str, Any] = {"student": sheet.student, "sheet": _file_name(sheet)}
    for question in questions:
        exercise = question.exercise(sheet.numbers)
        if isinstance(exercise, Number):
            row[question.name] = float(f"{exercise.right:.10g}")
        else:
            row[question.name] = "a function"
    return row


def _notebook(sheet: Sheet, questions: list[Question]) -> dict[str, Any]:
    """The sheet in Jupyter's format, written directly so that a teacher needs no Jupyter."""
    numbers = asdict(sheet.numbers)
    # The name is indented as a block of code, in which Markdown, HTML and TeX are only text.
    sources = [
        ("markdown", INTRODUCTION.format(student=sheet.student, **numbers)),
        ("code", SETUP.format(code=sheet.code, **numbers)),
    ]
    for position, question in enumerate(questions, 1):
        heading = f"**Question {position}** (lesson {question.lesson})."
        sources.append(("markdown", f"{heading} {question.text.format(**numbers)}"))
        if question.parameters is None:
            sources.append(("code", f"{question.name} = ..."))
        else:
            sources.append(("code", f"def {question.name}({question.parameters}):\n    return ..."))
    cells = []
    for position, (kind, source) in enumerate(sources):
        cell: dict[str, Any] = {"cell_type": kind, "id": f"cell-{position}", "metadata": {}}
        if kind == "code":
            cell |= {"execution_count": None, "outputs": []}
        cells.append(cell | {"source": source})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
