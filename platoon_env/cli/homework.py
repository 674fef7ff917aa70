"""`platoon homework`: make a sheet for each student, and grade what they hand in."""

import argparse
import re
from pathlib import Path

from platoon_env.cli.output import add_json_flag, note, print_json, print_table, say
from platoon_env.lessons import grade_homework, make_homework
from platoon_env.lessons.homework.class_list import read_class_list
from platoon_env.lessons.homework.sheets import KEY, RECORD, SHEETS, USUAL_TIMEOUT
from platoon_env.utils.progress import progress_bar
from platoon_env.utils.text import count

WARNING = (
    "Grading runs the students' code, with your rights to your files and the network. "
    "Unless you trust it, grade in a container or a spare account."
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    jobs = parser.add_subparsers(title="jobs", dest="job", metavar="JOB", required=True)

    summary = "Write a notebook for each student, with their own numbers and no solutions."
    make = jobs.add_parser("make", help=summary, description=summary, allow_abbrev=False)
    add = make.add_argument
    add("folder", type=Path, metavar="DIR", help="a new folder for the sheets and your key")
    add("--students", type=Path, required=True, metavar="FILE", help="a list, CSV or xlsx file")
    add(
        "--name",
        action="append",
        default=[],
        metavar="HEADING",
        help="the column of names, if its heading is unusual; repeat it to join several",
    )
    add("--id", metavar="HEADING", help="the column of ids, if its heading is unusual")
    add("--encoding", help="that of a text file, such as cp1250, if names come out garbled")
    add("--seed", type=int, required=True, help="the same seed gives the same sheets")
    add("--lessons", type=_lesson_numbers, metavar="LIST", help="as 1-3 or 2,4 (all of them)")
    add(
        "--timeout",
        type=float,
        default=USUAL_TIMEOUT,
        metavar="SECONDS",
        help=f"the time that a student's file may run, which the sheets state ({USUAL_TIMEOUT:g})",
    )
    add_json_flag(make)

    summary = "Run the students' code, and write their marks into one CSV file."
    grade = jobs.add_parser("grade", help=summary, description=WARNING, allow_abbrev=False)
    add = grade.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder that `make` wrote")
    add("submissions", type=Path, metavar="SUBMISSIONS", help="a folder of .ipynb or .py files")
    add("--out", type=Path, metavar="FILE", help="a new file for the marks (DIR/grades.csv)")
    add(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="the time that each file may take (as its sheet says)",
    )
    add_json_flag(grade)


def run(arguments: argparse.Namespace) -> None:
    if arguments.job == "make":
        _make(arguments)
    else:
        _grade(arguments)


def _make(arguments: argparse.Namespace) -> None:
    folder, seed, lessons = arguments.folder, arguments.seed, arguments.lessons
    names, ids, columns = read_class_list(
        arguments.students, arguments.name, arguments.id, arguments.encoding
    )
    sheets = make_homework(
        names,
        folder,
        seed=seed,
        lessons=lessons,
        ids=ids,
        columns=columns,
        timeout=arguments.timeout,
    )
    places = [f"no. {at}" if names.count(name) > 1 else "" for at, name in enumerate(names, 1)]
    students = list(map(_label, names, ids or places))  # namesakes get different labels
    if arguments.json:
        print_json({"sheets": dict(zip(students, map(str, sheets), strict=True))})
        return
    print(f"Wrote {count(len(sheets), 'sheet')} into {folder / SHEETS}. Give each student theirs.")
    print(_printable(f"The first is for {students[0]}, and the last for {students[-1]}."))
    print(f"Keep {folder / KEY} (the answers) and {folder / RECORD} (for grading) to yourself.")


def _grade(arguments: argparse.Namespace) -> None:
    out = arguments.out or arguments.folder / "grades.csv"
    with progress_bar("grading") as update:

        def progress(done: int, total: int) -> None:
            if done == 0:  # the input is sound, and no student's code has run yet
                note(WARNING)
            update(done, total)

        rows = grade_homework(
            arguments.folder,
            arguments.submissions,
            out=out,
            timeout=arguments.timeout,
            progress=progress,
        )
    if arguments.json:
        print_json({"out": str(out), "rows": rows})
        return
    lines = [
        [
            _printable(_label(row["student"], row.get("id")) or row["file"]),
            row["status"],
            f"{row['score']}/{row['out_of']}",
        ]
        for row in rows
    ]
    print_table(["student", "status", "score"], lines, names=2)
    for row in rows:
        if row["reason"]:
            say(_printable(f"{row['file'] or row['student']}: {row['reason']}"), indent="  ")
    print(f"Wrote {out}, with each question's mark and feedback.")


def _printable(text: str) -> str:
    """A student's text, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _label(name: str, student_id: str | None) -> str:
    return f"{name} ({student_id})" if student_id else name


def _lesson_numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"(\d{1,2})(?:-(\d{1,2}))?", part.strip())
        if span is None or int(span[1]) > int(span[2] or span[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of lessons, as 1-3 or 2,4")
        numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
    return numbers
