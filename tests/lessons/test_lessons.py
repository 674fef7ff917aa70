"""The notebooks run, as shipped and as solved, and so do those that students copied earlier."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from support import PLATOON, browser_page, code_blocks, run, running, wait_for

import platoon_env as pe
from platoon_env import lessons
from platoon_env.lessons.exercises import all_exercises

pytestmark = pytest.mark.slow

FOLDER = Path(lessons.__file__).parent
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
RELEASED = sorted((Path(__file__).parent / "released").rglob("[1-7]-*.ipynb"))  # never edit these


def exercise_of(code):
    return next(iter(re.findall(r'check\("(\w+)"', code)), None)


def sources(path, kind):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def run_and_solve(path, capsys):
    """Run each cell, and after an exercise its solution too. Returns its ids and variables."""
    blocks = code_blocks(path.parent / "solutions" / f"{path.stem}.md")
    solutions = {exercise_of(code): code for code in blocks if exercise_of(code)}
    variables, seen = {}, []
    for source in sources(path, "code"):
        exec(source, variables)
        printed = capsys.readouterr()
        assert not printed.err
        if exercise := exercise_of(source):
            assert printed.out.startswith(f"{exercise}: not answered yet")
            exec(solutions[exercise], variables)
            verdict, _, remark = capsys.readouterr().out.partition("!")
            assert verdict == f"{exercise}: correct"
            assert remark == "\n" or path in RELEASED  # an earlier 5b took two arguments
            seen.append(exercise)
    assert seen == list(solutions)
    for code in blocks:
        if not exercise_of(code):  # it shows what it prints in comments
            exec(code, variables)
            assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.M)
    return seen, variables


def lesson_3_solves_its_small_case(variables):
    values = np.linalg.solve(np.eye(2) - 0.9 * variables["chances"], variables["slot_costs"])
    assert values == pytest.approx([36, 56])


def lesson_5_can_grade_the_policy_that_it_asks_for(variables):
    policy, easy = variables["policy"], variables["easy"]
    assert pe.evaluate(policy, easy, horizon=1000).gap < 0.05 < 10 < pe.evaluate(policy, easy).gap


def lesson_6_samples_the_true_gradient_and_learns(variables):
    sampled = variables["gradient_with_baseline"](variables["coin"], 2000)
    assert sampled == pytest.approx(variables["true_gradient"], abs=2.5)
    assert variables["exact_cost"](variables["theta"]) < 110


def lesson_7_parks_from_distance_5(variables):
    street = variables["street"]
    best = pe.solve(street, discount=1)
    assert best.policy[1:, 1].tolist() == [1] * 5 + [0] * 5
    assert best.action_costs[5, 1] == pytest.approx([5.83, 5], abs=0.005)
    never = pe.evaluate(variables["never_park"], street, discount=1)
    assert never.cost == pytest.approx(15) and not never.is_optimal


CLAIMS = {
    "3": lesson_3_solves_its_small_case,
    "5": lesson_5_can_grade_the_policy_that_it_asks_for,
    "6": lesson_6_samples_the_true_gradient_and_learns,
    "7": lesson_7_parks_from_distance_5,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_lesson_runs_and_its_solutions_pass(path, capsys, monkeypatch):
    monkeypatch.setattr("platoon_env.utils.progress.PATIENCE", float("inf"))  # on a slow machine
    ids = [exercise for exercise in all_exercises() if exercise[0] == path.name[0]]
    seen, variables = run_and_solve(path, capsys)
    assert seen == ids
    if path.name[0] in CLAIMS:
        CLAIMS[path.name[0]](variables)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_notebook_works_with_this_checker(path, capsys, monkeypatch):
    monkeypatch.setattr("ipywidgets.interact", lambda **sliders: lambda function: function)
    assert len(run_and_solve(path, capsys)[0]) >= 2


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_lesson_can_be_followed_alone(path, platoon):
    platoon("lessons", "mine", "--no-open")
    text, code = sources(path, "markdown"), "\n".join(sources(path, "code"))
    assert "model not found" in text[0] and text[-1].startswith("## Recap")
    assert "docs/" not in "".join(text)  # students have only the package
    for following in NOTEBOOKS[NOTEBOOKS.index(path) + 1 :][:1]:
        assert f"]({following.name})" in text[-1]
    for link in re.findall(r"\]\((?!http)([^)]+)\)", "\n".join(text)):
        assert Path("mine", link).exists()
    assert "import numpy as np" in code and "matplotlib" not in code
    assert set(re.findall(r"\bpe\.(\w+)", code)) <= set(pe.__all__)
    assert set(re.findall(r"from platoon_env([\w.]*) ", code)) == {".lessons", ".lessons.figures"}
    assert not re.search(r"\._\w", code)


def test_the_lessons_use_only_the_public_interface():
    for file in FOLDER.rglob("*.py"):
        source = file.read_text("utf-8")
        used = set(re.findall(r"from platoon_env\.(storage\.\w+|\w+)", source))
        assert used <= {"lessons", "utils", "storage.files"}, file
        assert set(re.findall(r"\bpe\.(\w+)", source)) <= set(pe.__all__), file


def test_the_lessons_need_no_torch_and_homework_no_jupyter():
    program = """
import importlib, pkgutil, sys
from platoon_env.lessons import check, figures
check("1a", 22)
assert not {"matplotlib", "ipywidgets", "nbformat"} & set(sys.modules)
for module in pkgutil.iter_modules(figures.__path__):
    importlib.import_module(f"{figures.__name__}.{module.name}")
print("torch" in sys.modules)
"""
    assert run(sys.executable, "-c", program).endswith("False\n")


def test_copying_keeps_a_students_edits(platoon):
    assert platoon("lessons", "mine", "--no-open")[0] == 0
    first, second, *rest = sorted(Path("mine").glob("*.ipynb"))
    assert len(rest) == len(NOTEBOOKS) - 2
    first.write_text("my work")
    second.unlink()
    platoon("lessons", "mine", "--no-open", "--solutions")
    assert first.read_text() == "my work" and second.read_bytes() == NOTEBOOKS[1].read_bytes()
    assert len(list(Path("mine/solutions").iterdir())) == len(NOTEBOOKS)


@pytest.mark.parametrize(
    ("folder", "inside", "words"),
    [
        ("platoon-lessons", "platoon-lessons", []),
        ("platoon-lessons", "platoon-lessons/solutions", []),
        ("mine", "mine", []),
        ("mine", "mine", ["mine"]),
    ],
)
def test_no_blank_copy_is_made_inside_the_lessons(platoon, tmp_path, folder, inside, words):
    platoon("lessons", folder, "--no-open", "--solutions")
    before = sorted(tmp_path.rglob("*"))
    os.chdir(inside)
    status, out, _ = platoon("lessons", *words, "--no-open")
    assert status == 0 and "You are in your lessons folder" in out
    assert sorted(tmp_path.rglob("*")) == before


def test_one_stray_notebook_does_not_make_a_lessons_folder(platoon):
    Path(NOTEBOOKS[0].name).write_text("a download")
    platoon("lessons", "--no-open")
    assert len(list(Path("platoon-lessons").glob("*.ipynb"))) == len(NOTEBOOKS)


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
        page.set_viewport_size({"width": 1280, "height": 5000})  # the whole lesson, unscrolled
        page.goto(f"{base}/tree/{NOTEBOOKS[3].name}{token}")
        page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        page.get_by_text("4c: not answered").wait_for(state="attached")
        page.get_by_text("the best threshold is 5.").wait_for()
        handle = page.locator(".widget-slider", has_text="discount").locator(".noUi-handle")
        handle.hover()
        page.mouse.down()
        page.mouse.move(1200, handle.bounding_box()["y"], steps=5)
        page.mouse.up()
        page.get_by_text("the best threshold is 4.").wait_for()
        assert page.get_by_alt_text("the best threshold is 4.").evaluate("img => img.naturalWidth")
        assert not page.get_by_text("Jupyter news").count()
