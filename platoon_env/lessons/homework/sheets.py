"""Makes a notebook for each student, and the teacher's record of who got which numbers."""

import hashlib
import json
import random
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env.lessons.answers import Number
from platoon_env.lessons.homework.questions import QUESTIONS, Numbers, Question, draw_numbers
from platoon_env.lessons.homework.table import extended, write_table
from platoon_env.storage.files import (
    PathLike,
    as_path,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)
from platoon_env.utils import checks

RECORD = "homework.json"
KEY = "key.csv"
SHEETS = "sheets"
VERSION = 3  # version 1 had no ids, and version 2 no columns or time limit
USUAL_TIMEOUT = 60.0
MOST_STUDENTS = 5_000  # well below the number of different stations that can be drawn

INTRODUCTION = """\
# Homework: the platoon station

    {student}

Your station has $p = {p}$, $q = {q}$, $\\kappa = {kappa}$ and `max_queue=32`. Everyone has
different numbers, so work on this very sheet, and keep the line with its code in the next cell.

- Replace each `...` with your answer, and keep the name in front of it. An answer may be a number
  or a calculation. Add any cells that you need.
- Use an answer's name for nothing else. If the answer is `{name}`, then a later helper
  `def {name}(m)` or a later `{name} = 0` replaces it, and you lose that mark.
- Each question is worth one mark. Round only at the end, if at all, and to no fewer than three
  significant digits.
- Your notebook will be run from top to bottom, on its own, and **stopped after {timeout:g}
  seconds**. Answers that it has not reached by then do not count. So before you hand it in, choose
  **Kernel > Restart Kernel and Run All Cells**, see that nothing fails or hangs, and save."""

SETUP = """\
# Sheet code: {code}
import numpy as np

import platoon_env as pe

p, q, kappa = {p}, {q}, {kappa}
station = pe.Station(p, q, kappa, max_queue=32)"""

Student = tuple[str, str, dict[str, str]]  # the name, the id, and the teacher's own columns


class Sheet(NamedTuple):
    """One student's sheet. Its code finds it again, whatever the file is renamed to."""

    student: str
    id: str  # empty if the class has no ids
    code: str
    numbers: Numbers
    columns: dict[str, str]  # the teacher's own, which never go on the notebook

    @property
    def owner(self) -> dict[str, str]:
        """The first columns of the student's row in a table."""
        return {"student": self.student, "id": self.id} if self.id else {"student": self.student}


class Homework(NamedTuple):
    """What was asked, and of whom."""

    questions: list[Question]
    sheets: list[Sheet]
    timeout: float  # the seconds that a student's file may take


def make_homework(
    students: Sequence[str],
    folder: PathLike,
    *,
    seed: int,
    lessons: Iterable[int] | None = None,
    ids: Sequence[str] | None = None,
    columns: Mapping[str, Sequence[str]] | None = None,
    timeout: float = USUAL_TIMEOUT,
) -> list[Path]:
    """Write a notebook of questions for each student, with numbers of their own and no solutions.

    The notebooks go into `folder/sheets`. Keep the rest of the folder to yourself: `key.csv` has
    the answers, and `homework.json` is what `grade_homework` reads.

    Args:
        students: Their names. Adding one at the end changes no other sheet.
        folder: Where to write. It must not hold a homework already.
        seed: The same seed, students and lessons give the same sheets.
        lessons: The numbers of the lessons to ask about. By default, all.
        ids: An id for each student, which goes into the key and the marks. The ids must all
            differ. Without them, students must differ in their name or in one of `columns`.
        columns: More columns for the key and the marks, by heading, with a text for each student.
            A heading that is taken gets a number, as in "score (2)". In the files, text that a
            spreadsheet would run as a formula gets an apostrophe in front.
        timeout: The seconds that a student's file may run. The sheets say so, and grading uses it.

    Returns:
        The notebooks' paths, in the order of `students`.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sheets = make_homework(["Ada", "Emmy"], folder, seed=7, lessons=[1, 2])
        >>> [sheet.name.split("-")[0] for sheet in sheets]
        ['Ada', 'Emmy']
    """
    seed, timeout = checks.seed(seed), checked_timeout(timeout)
    questions = _questions_on(lessons)
    sheets = _draw_sheets(_checked_class(students, ids, columns or {}), questions, seed)
    folder = as_path("folder", folder)
    for name in (RECORD, KEY, SHEETS):
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name} exists already: choose another folder")
    writable_folder(folder)
    key = [_key_row(sheet, questions) for sheet in sheets]
    writable_folder(folder / SHEETS)
    paths = [folder / SHEETS / _file_name(sheet) for sheet in sheets]
    for path, sheet in zip(paths, sheets, strict=True):
        notebook = _notebook(sheet, questions, timeout)
        write_atomically(path, json.dumps(notebook, indent=1).encode())
    write_table(folder / KEY, key)
    record = {
        "seed": seed,
        "timeout": timeout,
        "questions": [question.name for question in questions],
        "sheets": [sheet._asdict() | {"numbers": asdict(sheet.numbers)} for sheet in sheets],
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
        older = {"id": "", "columns": {}}
        sheets = [
            Sheet(**older | sheet | {"numbers": Numbers(**sheet["numbers"])})
            for sheet in record["sheets"]
        ]
        timeout = record.get("timeout", USUAL_TIMEOUT)
        return Homework([QUESTIONS[name] for name in names], sheets, timeout)


def checked_timeout(timeout: Any) -> float:
    return checks.real("timeout", timeout, 0, 86_400, ends="(]")


def _questions_on(lessons: Iterable[int] | None) -> list[Question]:
    if lessons is None:
        return list(QUESTIONS.values())
    listed = list(lessons) if isinstance(lessons, Iterable) else lessons
    listed = checks.entries("lessons", listed, "a list of lesson numbers, such as [1, 2]")
    last = max(question.lesson for question in QUESTIONS.values())
    chosen = {checks.integer("each of lessons", lesson, 1, last) for lesson in listed}
    return [question for question in QUESTIONS.values() if question.lesson in chosen]


def _checked_class(students: Any, ids: Any, columns: Any) -> list[Student]:
    names = _checked_texts("students", students)
    checks.integer("the number of students", len(names), 1, MOST_STUDENTS)
    ids = [""] * len(names) if ids is None else _checked_texts("ids", ids)
    if not isinstance(columns, Mapping):
        raise TypeError(checks.complaint("columns", "a dict of lists, by heading", columns))
    for argument, cells in [("ids", ids), *columns.items()]:
        if len(checks.entries(argument, cells, "a list of texts")) != len(names):
            raise ValueError(f"{argument} must have one for each of {len(names)} students")
    rows = [
        {str(heading): str(cells[row]) for heading, cells in columns.items()}
        for row in range(len(names))
    ]
    identities = Counter(
        (student_id,) if student_id else (name, *row.values())
        for name, student_id, row in zip(names, ids, rows, strict=True)
    )
    ((commonest, times),) = identities.most_common(1)
    if times > 1:
        raise ValueError(f"the students have {commonest[0]!r} twice: give them different ids")
    return list(zip(names, ids, rows, strict=True))


def _checked_texts(argument: str, given: Any) -> list[str]:
    texts = []
    for entry in checks.entries(argument, given, "a list of at least one text"):
        if not isinstance(entry, str):
            raise TypeError(checks.complaint(f"each of {argument}", "text", entry))
        text = unicodedata.normalize("NFC", " ".join(entry.split()))
        if not text or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
            raise ValueError(checks.complaint(f"each of {argument}", "printable text", entry))
        texts.append(text)
    return texts


def _draw_sheets(students: list[Student], questions: list[Question], seed: int) -> list[Sheet]:
    sheets = []
    taken: set[Any] = set()
    for name, student_id, columns in students:
        generator = random.Random(_digest(f"{seed} {name}"))
        numbers = draw_numbers(generator)
        while (numbers.p, numbers.q, numbers.kappa) in taken:
            numbers = draw_numbers(generator)
        taken.add((numbers.p, numbers.q, numbers.kappa))
        # The code depends on all that the sheet asks, so no other homework takes it for its own.
        asked = [question.name for question in questions]
        code = _digest(json.dumps([seed, name, student_id, asked, asdict(numbers)]))[:12]
        sheets.append(Sheet(name, student_id, code, numbers, columns))
    return sheets


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _file_name(sheet: Sheet) -> str:
    """Safe on any system. The code keeps apart names that differ only in case or punctuation."""
    name, student_id = (re.sub(r"\W+", "_", text).strip("_") for text in (sheet.student, sheet.id))
    parts = [name[:40] or "student", student_id[:15], sheet.code]
    return "-".join(filter(None, parts)) + ".ipynb"


def _key_row(sheet: Sheet, questions: list[Question]) -> dict[str, Any]:
    row: dict[str, Any] = sheet.owner | {"sheet": _file_name(sheet)}
    for question in questions:
        exercise = question.exercise(sheet.numbers)
        if isinstance(exercise, Number):
            row[question.name] = float(f"{exercise.right:.10g}")
        else:
            row[question.name] = "a function"
    return extended(row, sheet.columns)


def _notebook(sheet: Sheet, questions: list[Question], timeout: float) -> dict[str, Any]:
    """The sheet in Jupyter's format, written directly so that a teacher needs no Jupyter."""
    numbers = asdict(sheet.numbers)
    student, name = ", ".join(sheet.owner.values()), questions[0].name
    # The student's name is indented as code, in which Markdown, HTML and TeX are only text.
    sources = [
        ("markdown", INTRODUCTION.format(student=student, name=name, timeout=timeout, **numbers)),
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
