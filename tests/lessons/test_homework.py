import json
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from handing_in import WORK, hand_in, table, work_of

from platoon_env.lessons import grade_homework, make_homework
from platoon_env.lessons.homework.sheets import read_homework

pytestmark = pytest.mark.slow

FORMULA = '=HYPERLINK("x")'


def test_sheets_follow_the_seed_and_differ_between_students(tmp_path):
    names = [f"student {number}" for number in range(300)]
    first = make_homework(names, tmp_path / "a", seed=1, lessons=[2])
    stations = {sheet.numbers.station for sheet in read_homework(tmp_path / "a").sheets}
    assert len(stations) == 300
    again = make_homework([*names[:2], "latecomer"], tmp_path / "b", seed=1, lessons=[2])
    other = make_homework(names[:1], tmp_path / "c", seed=2, lessons=[2])
    assert [sheet.read_bytes() for sheet in again[:2]] == [one.read_bytes() for one in first[:2]]
    assert read_homework(tmp_path / "c").sheets[0] != read_homework(tmp_path / "a").sheets[0]
    assert "lesson 2" in other[0].read_text() and "lesson 1" not in other[0].read_text()


def test_a_sheet_is_a_valid_notebook_with_no_solutions(tmp_path):
    (sheet,) = make_homework(["<b>$x$</b> ../Zoë {p}"], tmp_path, seed=987654321)
    assert sheet.parent == tmp_path / "sheets" and sheet.name.startswith("b_x_b_Zoë_p-")
    notebook = nbformat.read(sheet, 4)
    nbformat.validate(notebook)
    assert "\n\n    <b>$x$</b> ../Zoë {p}\n\n" in notebook.cells[0].source
    answers = [cell.source for cell in notebook.cells[2:] if cell.cell_type == "code"]
    assert len(answers) == 16 and all(re.search(r"(=|return) \.\.\.$", cell) for cell in answers)
    assert not re.search(r"987654321|check\(", sheet.read_text())


def test_a_class_is_graded_and_each_failure_is_its_own(platoon):
    names = ["Ada", FORMULA, "Zoë", "Crash", "Cut", "Absent"]
    Path("class.txt").write_text("\n".join(names) + "\n\n", "utf-8-sig")
    out = platoon("homework", "make", "hw", "--students", "class.txt", "--seed", 7, "--json")[1]
    sheets = {name: Path(path) for name, path in json.loads(out)["sheets"].items()}
    ada = work_of(Path("hw"), "Ada")
    magics = "%matplotlib inline\n!echo hello\n%time x = 1\ndisplay(x)\nget_ipython().system('ls')"
    hand_in(sheets["Ada"], Path("in/week 1/final.ipynb"), magics, ada)
    hand_in(sheets["Ada"], Path("in/.ipynb_checkpoints/final.ipynb"))
    # Ada's numbers and answers, on another student's sheet.
    setup = nbformat.read(sheets["Ada"], 4).cells[1].source.split("\n", 1)[1]
    hand_in(sheets[FORMULA], Path("in/+copy.ipynb"), setup, ada)
    zoe = work_of(Path("hw"), "Zoë")
    broken = ["input()", "raise SystemExit", "def f(:", zoe, "del backup", "slot_cost = ..."]
    hand_in(sheets["Zoë"], Path("in/zoe.ipynb"), *broken)
    hand_in(sheets["Crash"], Path("in/crash.ipynb"), "import os; os._exit(3)")
    Path("in", sheets["Cut"].name).write_text('{"cells": [')
    Path("in/stranger.py").write_text(f"open({str(Path('ran').resolve())!r}, 'w')")

    status, out, err = platoon("homework", "grade", "hw", "in")
    assert status == 0 and "runs the students' code" in err and "16/16" in out
    rows = table("hw/grades.csv")
    assert [row["student"] for row in rows] == ["Ada", "'" + FORMULA, *names[2:], ""]
    statuses = ["graded", "graded", "errors", "failed", "failed", "missing", "unknown"]
    assert [row["status"] for row in rows] == statuses
    good, copied, partial, crashed, cut, _, _ = rows
    assert (good["score"], good["file"], good["feedback"]) == ("16", "week 1/final.ipynb", "")
    assert int(copied["score"]) <= 2 and copied["file"] == "'+copy.ipynb"
    assert "yours: " in copied["feedback"]
    assert (partial["score"], partial["backup"], partial["slot_cost"]) == ("14", "0", "0")
    assert re.search("cell 18, EOFError.*called exit.*SyntaxError", partial["reason"])
    assert "status 3, in code cell 18" in crashed["reason"] and "damaged" in cut["reason"]
    assert not Path("ran").exists()
    assert table("hw/key.csv")[1]["student"] == "'" + FORMULA

    before = Path("hw/grades.csv").read_bytes()
    status, _, err = platoon("homework", "grade", "hw", "in")
    assert status == 2 and "exists already" in err and Path("hw/grades.csv").read_bytes() == before


def test_the_key_agrees_with_the_lessons_formulas(tmp_path):
    make_homework([str(number) for number in range(25)], tmp_path, seed=3)
    questions, sheets, _ = read_homework(tmp_path)
    for sheet in sheets:
        variables = {"np": np, "station": sheet.numbers.station, **vars(sheet.numbers)}
        exec(WORK.format(**vars(sheet.numbers)), variables)
        for question in questions:
            verdict = question.exercise(sheet.numbers).judge(variables[question.name])
            assert verdict.right, (sheet, verdict)


def test_last_weeks_sheet_is_not_taken_for_this_weeks(tmp_path):
    (last,) = make_homework(["Ada"], tmp_path / "week-1", seed=1, lessons=[1])
    (this,) = make_homework(["Ada"], tmp_path / "week-2", seed=1, lessons=[2])
    rows = grade_homework(tmp_path / "week-2", last.parent)
    assert last.name != this.name and [row["status"] for row in rows] == ["missing", "unknown"]


def test_ids_tell_namesakes_apart_and_go_into_the_marks(platoon):
    Path("class.csv").write_text("Student,ID\nAda,007\nAda,008\n")
    platoon("homework", "make", "hw", "--students", "class.csv", "--seed", 1, "--lessons", 1)
    first, second = table("hw/key.csv")
    assert (first["id"], second["id"]) == ("007", "008") and "-008-" in second["sheet"]
    hand_in(
        f"hw/sheets/{second['sheet']}", Path("in/a.ipynb"), f"slot_cost = {second['slot_cost']}"
    )
    Path("in/stray.py").touch()
    assert "Ada (008)" in platoon("homework", "grade", "hw", "in")[1]
    marks = [(row["student"], row["id"], row["score"]) for row in table("hw/grades.csv")]
    assert marks == [("Ada", "007", "0"), ("Ada", "008", "1"), ("", "", "0")]


@pytest.mark.parametrize("ids", [["1"], ["1", "1"], [1, 2], ["1", ""], "12"])
def test_bad_ids_are_refused(ids, tmp_path):
    with pytest.raises((TypeError, ValueError), match="ids"):
        make_homework(["Ada", "Ben"], tmp_path, seed=0, ids=ids)


@pytest.mark.parametrize("columns", [["a", "b"], {"Group": ["A"]}, {"Group": "AB"}])
def test_bad_columns_are_refused(columns, tmp_path):
    with pytest.raises((TypeError, ValueError), match="columns|Group"):
        make_homework(["Ada", "Ben"], tmp_path, seed=0, columns=columns)


def test_a_homework_of_the_first_format_is_graded():
    folder = Path(__file__).parent / "released" / "homework-v1"
    (row,) = grade_homework(folder, folder / "submissions")
    assert (row["student"], row["status"], row["score"]) == ("Ada", "graded", 12)


def test_a_homework_of_the_first_format_gets_the_marks_that_its_own_release_gave(tmp_path):
    folder = Path(__file__).parent / "released" / "homework-v1-all-lessons"
    rows = grade_homework(folder, folder / "submissions", out=tmp_path / "grades.csv")
    assert rows[0]["score"] == 16 and table(tmp_path / "grades.csv") == table(folder / "grades.csv")


def test_a_homework_of_the_second_format_gets_the_marks_that_its_own_release_gave(tmp_path):
    folder = Path(__file__).parent / "released" / "homework-v2"
    rows = grade_homework(folder, folder / "submissions", out=tmp_path / "grades.csv")
    assert rows[1]["score"] == 2 and table(tmp_path / "grades.csv") == table(folder / "grades.csv")


def test_more_columns_leave_the_sheets_as_they_were_in_the_second_format(tmp_path):
    more = {"ids": ["007", "008"], "columns": {"Group": ["A", "B"]}}
    make_homework(["Ada Stone"] * 2, tmp_path, seed=2026, lessons=[1], **more)
    then = read_homework(Path(__file__).parent / "released" / "homework-v2")
    assert [sheet._replace(columns={}) for sheet in read_homework(tmp_path).sheets] == then.sheets


def test_a_seed_gives_the_numbers_that_it_gave_in_the_first_format(tmp_path):
    make_homework(["Stone, Ada", "Zoë"], tmp_path, seed=2026)
    then = Path(__file__).parent / "released" / "homework-v1-all-lessons"
    old, new = ([sheet.numbers for sheet in read_homework(at).sheets] for at in (then, tmp_path))
    assert old == new


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "JOB"),
        ("make new --students twice.txt --seed 1", "'Ada' twice"),
        ("make new --students empty.txt --seed 1", "no names"),
        ("make new --students old.txt --seed 1", "--encoding"),
        ("make new --students nowhere.txt --seed 1", "nowhere.txt"),
        ("make new --students class.txt --seed -1", "seed"),
        ("make new --students class.txt --seed 1 --lessons 3-1", "list of lessons"),
        ("make new --students class.txt --seed 1 --lessons 1,40", "got 40"),
        ("make hw --students class.txt --seed 1", "exists already"),
        ("make class.txt --students class.txt --seed 1", "it is a file"),
        ("grade . hw/sheets", "not a homework folder"),
        ("grade hw nowhere", "nowhere is not one"),
        ("grade hw hw/sheets --timeout 0", "timeout"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(platoon, tmp_path, words, cause):
    files = {"class": b"Ada", "twice": b"Ada\n Ada ", "empty": b"\n", "old": b"Zo\x81"}
    for name, content in files.items():
        Path(f"{name}.txt").write_bytes(content)
    make_homework(["Ada"], "hw", seed=0, lessons=[1])
    before = sorted(tmp_path.rglob("*"))
    status, out, err = platoon("homework", *words.split())
    assert (status, out) == (2, "") and cause in err and sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("students", ["Ada", [], [7], ["a\x1b[2J"], [" "]])
def test_bad_names_are_refused(students, tmp_path):
    with pytest.raises((TypeError, ValueError), match="students"):
        make_homework(students, tmp_path, seed=0)
