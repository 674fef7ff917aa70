import csv
import json
import re
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

from platoon_env.lessons import grade_homework, make_homework
from platoon_env.lessons.homework.sheets import read_homework
from platoon_env.lessons.homework.submission import LOG

pytestmark = pytest.mark.slow

# A student's own work, from the lessons' formulas. It reads its numbers from the sheet's text.
WORK = """
A = p * (1 - q) / ((1 - p) * q)
def law(m):
    return A ** np.arange(m + 1) / np.sum(A ** np.arange(m + 1))
def J(m):
    return np.arange(m + 1) @ law(m) + kappa * p * (1 - q) * law(m)[-1]
def cost_of_any_slot(queue, platoon, action):
    return queue - 1 + kappa * (1 - platoon) if action and queue else queue
P = station.to_arrays().transitions.toarray().reshape(68, 2, 68)
def sweeps(n, b):
    V, costs = np.zeros(68), station.to_arrays().costs
    for _ in range(n):
        Q = costs + b * (P @ V)
        V = Q.min(axis=1)
    return V, Q
slot_cost = {queue} - 1 + kappa
transition = f"{{100 * (1 - p) * q:.2f}}%"
share_at_threshold = round(law({threshold})[-1], 6)
average_cost = float(f"{{J({threshold}):.3g}}")
best_threshold = min(range(20), key=J)
backup = {queue} + {discount} * ({queue} + p - q)
V, Q = sweeps(600, {discount})
optimal_value = V[2 * {queue}]
m = next((n for n in range(33) if Q[2 * n + 2, 1] < Q[2 * n + 2, 0] - 1e-9), 32)
discounting_gap = J(m) / J(best_threshold) - 1
closing_cost = P[0, 0] @ sweeps({horizon}, 1)[0]
target = {queue} + {discount} * min({hold_estimate}, {dispatch_estimate})
new_estimate = {old_estimate} + {alpha} * (target - {old_estimate})
above = np.arange(33 - {queue})
trap_cost = {queue} + above @ law(above[-1]) + kappa * p * (1 - q) * law(above[-1])[-1]
sampled_term = -{alpha} * ({hold_estimate} - {old_estimate})
def episode_cost(nudge):
    pi = np.full((68, 2), 0.5)
    pi[2 * {threshold} + 1] = 1 / (1 + np.exp([nudge, -nudge]))
    V, costs = np.zeros(68), station.to_arrays().costs
    for _ in range({horizon}):
        V = np.sum(pi * (costs + P @ V), axis=1)
    return P[0, 0] @ V
true_gradient = (episode_cost(0.001) - episode_cost(-0.001)) / 0.002
machine_cost = min((k - 1) / 2 + kappa * p / k for k in range(1, {queue} + 1))
table_entries = (({queue} + 2) * 2) ** {threshold} * 2 ** {threshold}
"""
FORMULA = '=HYPERLINK("x")'


def hand_in(sheet, to, *cells):
    notebook = nbformat.read(sheet, 4)
    notebook.cells += [nbformat.v4.new_code_cell(cell) for cell in cells]
    to.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, to)


def work_of(folder, student):
    (sheet,) = [sheet for sheet in read_homework(folder).sheets if sheet.student == student]
    return WORK.format(**vars(sheet.numbers))


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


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
    assert re.search("cell 18, EOFError.*SystemExit.*SyntaxError", partial["reason"])
    assert "status 3, in code cell 18" in crashed["reason"] and "damaged" in cut["reason"]
    assert not Path("ran").exists()
    assert table("hw/key.csv")[1]["student"] == "'" + FORMULA

    before = Path("hw/grades.csv").read_bytes()
    status, _, err = platoon("homework", "grade", "hw", "in")
    assert status == 2 and "exists already" in err and Path("hw/grades.csv").read_bytes() == before


def test_the_key_agrees_with_the_lessons_formulas(tmp_path):
    make_homework([str(number) for number in range(25)], tmp_path, seed=3)
    questions, sheets = read_homework(tmp_path)
    for sheet in sheets:
        variables = {"np": np, "station": sheet.numbers.station, **vars(sheet.numbers)}
        exec(WORK.format(**vars(sheet.numbers)), variables)
        for question in questions:
            verdict = question.exercise(sheet.numbers).judge(variables[question.name])
            assert verdict.right, (sheet, verdict)


def test_what_runs_in_jupyter_earns_its_marks(tmp_path):
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0)
    right = table(tmp_path / "key.csv")[0]
    forms = {
        "slot_cost": " {name} = {value}",
        "transition": "?np.sum\nnp.sum??\n{name} = {value}",
        "share_at_threshold": ">>> {name} = (\n...     {value})",
        "average_cost": "files = !ls\n{name} = {value}",
        "best_threshold": "In [3]: {name} = {value}",
        "backup": "%%time\n{name} = {value}",
        "optimal_value": "{name} = %time {value}",
        "discounting_gap": "%%capture\n{name} = {value}",
        "closing_cost": "import asyncio\n{name} = await asyncio.sleep(0, {value})",
        "new_estimate": "{name} = _",
        "trap_cost": "def f(x):\n    y = %time x\n    return y\n{name} = f({value})",
        "sampled_term": "%pip --version\n%matplotlib widget\n{name} = {value}",
        "true_gradient": "!echo > made\nimport os\nif not os.listdir():\n    {name} = {value}",
    }
    cells = []
    for name, form in forms.items():
        cells += [right[name], form.format(name=name, value=right[name])]
    hand_in(sheet, tmp_path / "in" / "ada.ipynb", *cells)
    (row,) = grade_homework(tmp_path, tmp_path / "in")
    assert (row["status"], row["reason"]) == ("graded", "")
    assert [name for name in forms if not row[name]] == []


ENDLESS = (
    "while True:\n    try:\n        sum(range(10**15))\n    except BaseException:\n        pass"
)


def test_the_answers_before_an_endless_loop_or_a_crash_count(tmp_path):
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0)
    work = work_of(tmp_path, "Ada")
    hand_in(sheet, tmp_path / "in" / "1.ipynb", work, ENDLESS)
    setup = nbformat.read(sheet, 4).cells[1].source
    (tmp_path / "in" / "2.py").write_text(f"{setup}\n{work}\nimport os\nos._exit(3)\nbackup = 0")
    crashing = "import os\ndef cost_of_any_slot(*given):\n    os._exit(4)"
    hand_in(sheet, tmp_path / "in" / "3.ipynb", work, crashing, "cost_of_any_slot(1, 1, 1)")
    rows = grade_homework(tmp_path, tmp_path / "in", timeout=15)
    assert [(row["status"], row["score"]) for row in rows] == [("errors", n) for n in (16, 16, 15)]
    assert "still running after 15 seconds, in code cell 19" in rows[0]["reason"]


CRASH = "import os\nos._exit(3)"


def marks_for(tmp_path, *submissions):
    """Grade lists of cells on lesson 1. `ONE`, `TWO` and `THREE` stand for the right answers."""
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1])
    key = table(tmp_path / "key.csv")[0]
    right = {
        "ONE": f"slot_cost = {key['slot_cost']}",
        "TWO": f"transition = {key['transition']}",
        "THREE": "cost_of_any_slot = lambda n, seat, a: n - 1 + kappa * (1 - seat) if a*n else n",
    }
    for number, cells in enumerate(submissions):
        cells = [re.sub("ONE|TWO|THREE", lambda word: right[word[0]], cell) for cell in cells]
        hand_in(sheet, tmp_path / "in" / f"{number}.ipynb", *cells)
    rows = grade_homework(tmp_path, tmp_path / "in")
    return [(row["slot_cost"], row["transition"], row["cost_of_any_slot"]) for row in rows]


def test_a_file_that_crashes_is_run_only_once(tmp_path):
    count = f"with open({str(tmp_path / 'runs')!r}, 'a') as file:\n    file.write('x')"
    assert marks_for(tmp_path, [count, "ONE\nTHREE", CRASH, "TWO"]) == [(1, 0, 1)]
    assert (tmp_path / "runs").read_text() == "x"


@pytest.mark.parametrize(
    "cell",
    [
        "ONE\nTHREE\nimport ctypes\nctypes.string_at(0)\nTWO",
        "if __name__ == '__main__':\n    ONE\n    THREE\n    os._exit(3)\n    TWO",
        "%%time\nONE\nTHREE\nos._exit(3)\nTWO",
        "ONE\nTWO\nTHREE\ntransition = -1\nos._exit(3)",
        "ONE\ndef cost_of_any_slot(*given):\n    return later(*given)\nfirst = cost_of_any_slot\n"
        "THREE\nlater, cost_of_any_slot = cost_of_any_slot, first\nos._exit(3)",
        f"ONE\nTHREE\nos.write(os.open('../{LOG}', os.O_WRONLY | os.O_APPEND), b'{{\"question'), "
        "os._exit(3)",
    ],
    ids=["segfault", "block", "magic", "changed answer", "later helper", "half a record"],
)
def test_a_crash_in_a_cell_keeps_the_answers_as_they_stood(tmp_path, cell):
    assert marks_for(tmp_path, ["import os", cell]) == [(1, 0, 1)]


@pytest.mark.parametrize("body", ["while True: pass", "import time; time.sleep(600)"])
def test_a_function_that_never_returns_costs_no_later_answer(tmp_path, body):
    endless = f"def cost_of_any_slot(*given):\n    {body}"
    assert marks_for(tmp_path, [endless, "ONE", "TWO", CRASH]) == [(1, 1, 0)]


def test_logging_the_answers_does_not_change_them(tmp_path):
    counting = "calls = []\ndef cost_of_any_slot(*given):\n    calls.append(1)\n    return 0"
    generator = "ONE\nslot_cost = (number for number in [slot_cost])"
    cells = [counting, generator, "get_ipython = None", "assert not calls\nTWO\nTHREE"]
    assert marks_for(tmp_path, cells) == [(1, 1, 1)]


def test_a_notebook_counts_under_any_name(tmp_path):
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1])
    answer = f"slot_cost = {table(tmp_path / 'key.csv')[0]['slot_cost']}"
    for name in ("a.ipynb.json", "b.ipynb.txt", "c.ipynb (1)", "d.py", "ATT00001"):
        hand_in(sheet, tmp_path / "in" / name, answer)
    for name in ("e.py.txt", "f.ipynb.py", "g.html"):
        (tmp_path / "in" / name).write_text(f"{nbformat.read(sheet, 4).cells[1].source}\n{answer}")
    *read, page = grade_homework(tmp_path, tmp_path / "in")
    assert [(row["status"], row["score"]) for row in read] == [("graded", 1)] * 7
    assert page["status"] == "failed" and "no notebook or .py script" in page["reason"]


def test_students_code_does_not_see_the_teachers_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("GRADEBOOK_PASSWORD", "made up")
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1])
    hand_in(sheet, tmp_path / "in" / "ada.ipynb", "import os\nos.environ['GRADEBOOK_PASSWORD']")
    (row,) = grade_homework(tmp_path, tmp_path / "in")
    assert row["reason"] == "in code cell 5, KeyError: 'GRADEBOOK_PASSWORD'"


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


def test_a_hanging_file_is_stopped(tmp_path):
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1])
    for name in ("one", "two"):
        hand_in(sheet, tmp_path / "in" / f"{name}.ipynb", "import time; time.sleep(600)")
    rows = grade_homework(tmp_path, tmp_path / "in", timeout=0.5)
    assert [(row["status"], row["score"]) for row in rows] == [("failed", 0)] * 2
    assert rows[1]["reason"].startswith("2 files have this student's sheet code; it was still run")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the memory")
def test_a_huge_array_is_an_error_in_its_cell(tmp_path):
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1])
    hand_in(sheet, tmp_path / "in" / "ada.ipynb", "np.empty(5 * 2**30, np.uint8)")
    (row,) = grade_homework(tmp_path, tmp_path / "in")
    assert row["status"] == "errors" and "MemoryError" in row["reason"]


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
