"""Marks a folder of submissions, into one table."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from platoon_env.lessons.answers import RIGHT, UNANSWERED, Case, Function, Number, Verdict
from platoon_env.lessons.homework import submission
from platoon_env.lessons.homework.questions import Question
from platoon_env.lessons.homework.sheets import Sheet, checked_timeout, read_homework
from platoon_env.lessons.homework.submission import Reply, SubmissionError
from platoon_env.lessons.homework.table import extended, write_table
from platoon_env.storage.files import PathLike, as_path, writable_folder
from platoon_env.utils import checks

NOT_REACHED = Verdict(False, "It was not reached, since the run was stopped before it.")
NO_RESULT = Verdict(False, "It had given no result when the run was stopped.")

Row = dict[str, Any]


def grade_homework(
    homework: PathLike,
    submissions: PathLike,
    *,
    out: PathLike | None = None,
    timeout: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Run each student's notebook or script, and mark their answers.

    **This runs the students' code**, with your rights to your files and the network. Unless you
    trust it, grade in a container or a spare account. Each file has its own process, so one that
    crashes or hangs harms no other, and keeps the answers that it gave before that point.

    That process has an empty folder, few environment variables, and on Linux 4 GiB. It skips `!`
    commands and most magics. Answers are recorded between statements, outside of loops and
    functions. For this, an answer that is a function is tried on a copy as soon as it is defined.
    Two files with one sheet code each get a row and a note.

    Args:
        homework: The folder that `make_homework` wrote.
        submissions: A folder of `.ipynb` or `.py` files, under any names and in any subfolders.
        out: A CSV file to write the rows to. It must not exist yet.
        timeout: The seconds that each file may take. By default, those that the sheets name.
        progress: Called with `(done, total)` as the files are marked.

    Returns:
        A dict for each file, and for each student who has none, in the order of the class. Its
        keys are `student`, `id` (if the class has ids), `file`, `status`, `score`, `out_of`, each
        question's name (1 or 0), `reason`, `feedback` and the class list's own headings. The
        `status` is "graded", "errors" (some cell raised or was stopped, and the answers that were
        reached count), "failed", "missing" or "unknown" (nobody's sheet).

    Example:
        >>> import tempfile
        >>> from platoon_env.lessons import make_homework
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (blank,) = make_homework(["Ada"], folder, seed=7, lessons=[1])
        ...     (row,) = grade_homework(folder, blank.parent)
        >>> row["student"], row["status"], row["score"], row["out_of"]
        ('Ada', 'graded', 0, 3)
    """
    checks.require_extra("lessons", "Grading homework", only="IPython")
    questions, sheets, promised = read_homework(as_path("homework", homework))
    folder = as_path("submissions", submissions)
    timeout = promised if timeout is None else checked_timeout(timeout)
    progress = checks.progress(progress)
    files = _files_in(folder)
    table = None if out is None else _new_file(as_path("out", out))

    by_code = {sheet.code: sheet for sheet in sheets}
    rows_of: dict[str, list[Row]] = {sheet.code: [] for sheet in sheets}
    unknown = []
    for done, file in enumerate(files):
        progress(done, len(files))
        name = file.relative_to(folder).as_posix()
        sheet = _sheet_of(file, by_code)
        if sheet is None:
            reason = "it has no sheet code of this homework, so it was not run"
            unknown.append(_row(questions, file=name, status="unknown", reason=reason))
        else:
            rows_of[sheet.code].append(_mark(file, sheet, questions, timeout) | {"file": name})
    progress(len(files), len(files))

    rows = []
    for sheet in sheets:
        reason = "no file has this student's sheet code"
        theirs = rows_of[sheet.code] or [_row(questions, status="missing", reason=reason)]
        _point_out_repeats(theirs)
        rows += [extended(sheet.owner | row, sheet.columns) for row in theirs]
    nobody = dict.fromkeys(rows[0], "")
    rows += [nobody | row for row in unknown]
    if table is not None:
        write_table(table, rows)
    return rows


def _files_in(folder: Path) -> list[Path]:
    """Every file, apart from what Jupyter, Python and zip programs leave behind."""
    if not folder.is_dir():
        raise ValueError(f"submissions must be a folder, and {folder} is not one")
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(
            part.startswith(".") or part in ("__MACOSX", "__pycache__")
            for part in file.relative_to(folder).parts
        )
    ]
    if not files:
        raise ValueError(f"{folder} has no submissions in it")
    return files


def _new_file(path: Path) -> Path:
    if path.exists():
        raise FileExistsError(
            f"{path} exists already: choose another name for the marks, with --out"
        )
    writable_folder(path.parent)
    return path


def _sheet_of(file: Path, by_code: dict[str, Sheet]) -> Sheet | None:
    """The sheet whose code is in the file, or failing that in the file's name."""
    codes = []
    with suppress(SubmissionError):
        codes += re.findall(r"Sheet code: ([0-9a-f]+)", submission.read_text(file))
    codes += [code for code in by_code if code in file.name]
    return next((by_code[code] for code in codes if code in by_code), None)


def _row(questions: list[Question], **values: Any) -> Row:
    """A row with no marks, in the order of the table's columns after the student's own."""
    row: Row = {"file": "", "status": "", "score": 0, "out_of": len(questions)}
    row |= {question.name: 0 for question in questions}
    return row | {"reason": "", "feedback": ""} | values


def _mark(file: Path, sheet: Sheet, questions: list[Question], timeout: float) -> Row:
    # The numbers come from the teacher's record, so changing them in the notebook gains nothing.
    exercises = {question.name: question.exercise(sheet.numbers) for question in questions}
    asked = {
        name: None if isinstance(exercise, Number) else [case.arguments for case in exercise.cases]
        for name, exercise in exercises.items()
    }
    try:
        answers = submission.run(submission.code_cells(file), asked, timeout)
    except SubmissionError as error:
        return _row(questions, status="failed", reason=str(error))
    verdicts = {name: _judge(exercises[name], answers.replies.get(name)) for name in exercises}
    marks = {name: int(verdict.right) for name, verdict in verdicts.items()}
    remarks = [f"{name}: {verdict.remark}" for name, verdict in verdicts.items() if not marks[name]]
    problems = [*filter(None, [answers.stopped]), *answers.errors[:5]]
    status = "errors" if problems else "graded"
    return _row(
        questions,
        status="failed" if answers.stopped and not any(marks.values()) else status,
        score=sum(marks.values()),
        reason="; ".join(problems),
        feedback=" ".join(" | ".join(remarks).split()),
        **marks,
    )


def _judge(exercise: Number | Function, replies: list[Reply] | None) -> Verdict:
    if not replies:
        return NOT_REACHED if replies is None else NO_RESULT
    judges: list[Number | Case] = [exercise] if isinstance(exercise, Number) else [*exercise.cases]
    for judge, reply in zip_longest(judges, replies[: len(judges)]):
        if isinstance(reply, str):
            return Verdict(False, reply)
        verdict = UNANSWERED if reply is None else judge.judge(reply)
        if not verdict.right:
            return verdict
    return RIGHT


def _point_out_repeats(rows: list[Row]) -> None:
    """Two files on one sheet are a second attempt or a copy, and only the teacher can say which."""
    if len(rows) > 1:
        for row in rows:
            note = f"{len(rows)} files have this student's sheet code"
            row["reason"] = f"{note}; {row['reason']}" if row["reason"] else note
