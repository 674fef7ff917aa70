import os
import re
import subprocess
from pathlib import Path

import nbformat
import pytest
from support import PLATOON, browser_page, code_blocks, executed, running, wait_for

import platoon_env as pe
from platoon_env import lessons
from platoon_env.lessons.exercises import EXERCISES

FOLDER = Path(lessons.__file__).parent
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# `interact` shows an error instead of raising it, so this calls each function at the sliders' ends.
TRY_THE_SLIDERS = """
import inspect, sys
live = [f for f in list(globals().values()) if inspect.isfunction(f) and hasattr(f, "widget")]
assert live
for function in live:
    sliders = function.widget.kwargs_widgets
    for end, index in (("min", 0), ("max", -1)):
        function(**{
            s._kwarg: s._options_values[index] if hasattr(s, "options") else getattr(s, end)
            for s in sliders
        })
assert "torch" not in sys.modules
"""


def exercise_of(code):
    return next(iter(re.findall(r'check\("(\w+)"', code)), None)


@pytest.mark.parametrize("solved", [False, True], ids=["as shipped", "solved"])
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_lesson_runs(path, solved, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    solutions = {
        exercise_of(code): code for code in code_blocks(FOLDER / "solutions" / f"{path.stem}.md")
    }
    assert sorted(solutions) == [name for name in EXERCISES if name[0] == path.name[0]]
    if solved:
        for cell in notebook.cells:
            cell.source = solutions.get(exercise_of(cell.source), cell.source)
        notebook.cells.append(nbformat.v4.new_code_cell(TRY_THE_SLIDERS))
    text = executed(notebook)
    assert text.count(": correct!" if solved else ": not answered yet") == len(solutions)
    assert '"output_type": "error"' not in text and '"name": "stderr"' not in text
    assert "image/png" in text


def test_lessons_use_public_names_only():
    code = "".join(cell.source for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells)
    assert set(re.findall(r"\bpe\.(\w+)", code)) <= set(pe.__all__)
    assert set(re.findall(r"from platoon_env([\w.]*) ", code)) == {"", ".lessons"}
    assert not re.search(r"\._\w", code)


@pytest.mark.parametrize("exercise", EXERCISES)
@pytest.mark.parametrize("wrong", [0.5, "x", lambda *given: given[0], lambda *given: 1 / 0])
def test_wrong_answers_get_a_hint(exercise, wrong, capsys):
    assert not lessons.check(exercise, wrong)
    assert "not yet" in capsys.readouterr().out


def test_playing_with_buttons():
    buttons, screen = lessons.play(pe.Station(), slots=3).children
    hold, _, hint, again = buttons.children
    hint.click()
    assert "Hint" in screen.value
    for _ in range(4):
        hold.click()
    assert "After 3 slots" in screen.value and hold.disabled
    again.click()
    assert "slot 0" in screen.value


def test_copying_keeps_a_students_edits(platoon):
    assert platoon("lessons", "mine", "--no-open")[0] == 0
    first, second, *rest = sorted(Path("mine").iterdir())
    assert len(rest) == 3
    first.write_text("my work")
    second.unlink()
    platoon("lessons", "mine", "--no-open", "--solutions")
    assert first.read_text() == "my work" and second.read_bytes() == NOTEBOOKS[1].read_bytes()
    assert len(list(Path("mine/solutions").iterdir())) == 5


def test_a_slider_moves_the_threshold_in_a_browser(tmp_path):
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    env = os.environ | {name: str(tmp_path / name) for name in private} | {"MPLBACKEND": ""}
    command, log = [*PLATOON, "lessons", tmp_path / "lessons", "--no-browser"], tmp_path / "log"
    with (
        browser_page() as page,
        log.open("w") as file,
        running(*command, env=env, stdout=file, stderr=subprocess.STDOUT),
    ):
        address = r"(http://127\.0\.0\.1:\d+/lab)(\?token=[0-9a-f]+)\s"
        base, token = wait_for(lambda: re.search(address, log.read_text())).groups()
        page.goto(f"{base}/tree/{NOTEBOOKS[1].name}{token}")
        page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        page.get_by_text("2c: not answered").wait_for(state="attached")
        page.locator(".jp-WindowedPanel-outer").evaluate("panel => panel.scrollTo(0, 500)")
        page.get_by_text("Optimal threshold: 1.").wait_for()
        handle = page.locator(".widget-slider", has_text="kappa").locator(".noUi-handle")
        handle.hover()
        page.mouse.down()
        page.mouse.move(1200, handle.bounding_box()["y"], steps=5)
        page.mouse.up()
        best = pe.closed_form.optimal_threshold(0.5, 0.5, 100)
        assert f"threshold: {best}." in page.get_by_text(f"Optimal threshold: {best}.").inner_text()
