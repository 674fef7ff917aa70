"""Whatever a student's file does when it is run, it gets the marks that it has earned."""

import re
import sys

import nbformat
import pytest
from handing_in import hand_in, table, work_of

from platoon_env.lessons import grade_homework, make_homework
from platoon_env.lessons.homework.submission import LOG

pytestmark = pytest.mark.slow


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


def row_for(tmp_path, change, **options):
    """Grade a sheet of lesson 1 whose cells `change` has edited."""
    (sheet,) = make_homework(["Ada"], tmp_path, seed=0, lessons=[1], **options)
    notebook = nbformat.read(sheet, 4)
    right = table(tmp_path / "key.csv")[0]
    for cell in notebook.cells[3:6:2]:
        name = cell.source.split()[0]
        cell.source = f"{name} = {right[name]}"
    change(notebook.cells)
    nbformat.write(notebook, sheet)
    return grade_homework(tmp_path, sheet.parent)[0]


def adding(place, source):
    return lambda cells: cells.insert(place, nbformat.v4.new_code_cell(source))


def test_answers_after_a_hang_were_not_reached_in_the_time_that_the_sheet_gives(tmp_path):
    row = row_for(tmp_path, adding(4, "while True: pass"), timeout=14)
    (sheet,) = (tmp_path / "sheets").iterdir()
    assert "stopped after 14 seconds" in " ".join(nbformat.read(sheet, 4).cells[0].source.split())
    assert row["score"] == 1 and "still running after 14 seconds" in row["reason"]
    assert row["feedback"].count("It was not reached") == 2


def test_a_blank_before_a_crash_is_not_answered(tmp_path):
    row = row_for(tmp_path, adding(8, CRASH))
    assert (row["score"], row["feedback"]) == (2, "cost_of_any_slot: It is not answered.")


def test_a_file_with_no_marks_is_told_what_was_not_reached(tmp_path):
    row = row_for(tmp_path, adding(2, CRASH))
    assert row["status"] == "failed" and row["feedback"].count("It was not reached") == 3


@pytest.mark.parametrize("call", ["exit()", "quit()", "exit", "import sys; sys.exit(0)"])
def test_exit_ends_only_its_cell(tmp_path, call):
    row = row_for(tmp_path, adding(4, call))
    assert row["score"] == 2
    assert row["reason"].startswith("in code cell 3, it called exit(), which skips")


def test_an_answer_whose_cell_failed_is_not_called_blank(tmp_path):
    row = row_for(tmp_path, lambda cells: cells[3].update(source="slot_cost = kapa + 3"))
    assert row["feedback"].startswith("slot_cost: It has no value: its line was not reached")


def test_a_reused_name_is_warned_of_and_named(tmp_path):
    row = row_for(tmp_path, adding(8, "def slot_cost(m):\n    return m"))
    (sheet,) = (tmp_path / "sheets").iterdir()
    assert "`def slot_cost(m)`" in nbformat.read(sheet, 4).cells[0].source
    assert row["score"] == 1 and "Was its name used again" in row["feedback"]
