"""The generated parts of the docs site are whole, and agree with the code."""

import ast
import importlib
import inspect
import re
from dataclasses import fields

import gymnasium as gym
import pytest
from extensions import envs, lessons, reference, settings
from extensions.links import public_name
from support import FIXTURES, ROOT, browser_page

import platoon_env as pe
from platoon_env.agents.recipes import RECIPES

IDS = [name for name in gym.registry if name.startswith("Platoon")]
SECTIONS = ["Description", "Action Space", "Observation Space", "Rewards", "Starting State"]
SECTIONS += ["Episode End", "Information", "Arguments", "Version History"]


@pytest.mark.parametrize("env_id", IDS)
def test_an_env_has_a_page_in_gymnasiums_form_with_its_real_defaults(env_id):
    pages = [path.read_text("utf-8") for path in (ROOT / "docs/envs").iterdir()]
    (page,) = [page for page in pages if page.startswith(f"# {env_id}\n")]
    assert f'"env {env_id}"' in page and "![" in page

    text = envs.page(env_id)
    assert re.findall("^## (.*)", text, re.M) == SECTIONS
    borrowed = re.findall(r"`(\w+)`(?=[^.|]* are\n\[the plain station's)", text)
    plain = defaults_in(envs.page("PlatoonStation-v0"))
    arguments = inspect.signature(type(gym.make(env_id).unwrapped)).parameters
    assert defaults_in(text) | {name: plain[name] for name in borrowed} == {
        name: argument.default for name, argument in arguments.items()
    }


def defaults_in(page):
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \|", page.partition("## Arguments")[2], re.M)
    return {name: ast.literal_eval(default) for name, default in rows}


def test_each_setting_has_a_row_with_its_default():
    tables = settings.tables().split("### ")[1:]
    for table, recipe in zip(tables, RECIPES.values(), strict=True):
        rows = re.findall(r"^\| `(\w+)` \| ([^ ;]+).* \| .+ \| .+ \|$", table, re.M)
        assert {name: float(default.replace(",", "")) for name, default in rows} == {
            setting.name: setting.default for setting in fields(recipe)
        }
    assert "| `epsilon` | 0.2; 0.3 with replay |" in tables[0]
    assert "| `group` | 4; 8 on a corridor |" in tables[1]


def test_the_reference_has_each_public_name_once():
    public = []
    for prefix in ("", "closed_form.", "literature.", "sb3.", "flags.", "lessons."):
        module = importlib.import_module(f"platoon_env.{prefix}".rstrip("."))
        public += [prefix + name for name in module.__all__ if callable(getattr(module, name))]
    listed = [name for _, names in reference.PAGES.values() for name in names.split()]
    assert sorted(listed) == sorted(public)


@pytest.mark.slow
def test_each_field_of_a_result_is_explained():
    station = pe.Station()
    grade = pe.evaluate(pe.threshold_policy(1), station)
    run = pe.train("q-learning", station, steps=9)
    plan = pe.plan_site([40] * 24, stop_share=0.05, platoons_per_100=5, saving=6, wait_per_hour=3)
    results = [pe.solve(station), grade, grade.mistakes[0], run, plan, plan.counts]
    results += [pe.simulate(run, station, steps=9), pe.estimate(run, station, steps=100, runs=2)]
    results += [pe.load_benchmark(FIXTURES / "benchmark-v1"), pe.Diagnosis("mine", [])]
    for result in results:
        kind = type(result)
        listed = set(re.findall(r"^    (\w+): ", inspect.getdoc(kind), re.M)) - {"Example"}
        with_docstrings = {name for name, one in vars(kind).items() if has_docstring(one)}
        public = {name for name in dir(result) if name[0] != "_"}
        assert listed <= public <= listed | with_docstrings, kind


def has_docstring(member):
    return hasattr(member, "__get__") and bool(member.__doc__)


@pytest.mark.parametrize(
    ("text", "in_lesson", "expected"),
    [
        ("pe.train(agent, steps=9)", True, "train"),
        ("train", False, "train"),
        ("train", True, None),
        ("train(task)", False, None),
        ("grade.gap", False, "Grade.gap"),
        ("gap", False, None),
        ("LostSales", False, "literature.LostSales"),
    ],
)
def test_which_code_is_linked(text, in_lesson, expected):
    known = {f"platoon_env.{name}" for name in ("train", "Grade.gap", "literature.LostSales")}
    assert public_name(text, known, in_lesson) == (expected and f"platoon_env.{expected}")


@pytest.mark.parametrize("number", lessons.POSITIONS)
def test_each_picture_is_shown_where_its_sliders_can_stand(number):
    figures = importlib.import_module(f"platoon_env.lessons.figures.lesson{number}")
    (path,) = lessons.SOURCE.glob(f"{number}-*.ipynb")
    page = "\n".join(cell.source for cell in lessons.as_page(path).cells)
    assert set(re.findall(r"figures\.(\w+)\(\)", page)) == set(lessons.POSITIONS[number])
    assert "Run All Cells" not in page and f"/{path.name}>`" in page
    for name, positions in lessons.POSITIONS[number].items():
        for position in positions:
            for slider, value in position.items():
                assert value in getattr(figures, name).sliders[slider].options


def test_a_page_has_a_labelled_picture_for_each_position():
    from platoon_env.lessons.figures.lesson1 import one_slot

    shown = one_slot.pictures_at([{}, {"action": 1}])
    assert re.findall(r"action = (\d)</h6>.*?slot costs (\d+)", shown) == [("0", "5"), ("1", "24")]


@pytest.mark.slow
def test_only_a_table_that_overflows_has_a_hint(tmp_path):
    script = (ROOT / "docs/style/tables.js").read_text("utf-8")
    table = '<div class="table-wrapper" style="overflow:auto"><p style="width:600px">x</p></div>'
    file = tmp_path / "page.html"
    file.write_text(f"<meta charset=utf-8><script>{script}</script>{table}", "utf-8")
    with browser_page() as page:
        page.goto(file.as_uri())
        page.locator(".scroll-hint").wait_for(state="hidden")
        page.set_viewport_size({"width": 390, "height": 800})
        page.get_by_text("sideways").wait_for(state="visible")
