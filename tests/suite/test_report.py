"""A benchmark's report: its figures, LaTeX and page."""

import base64
import csv
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from chosen_runs import estimated, learner, results_of
from matplotlib.colors import to_hex
from support import FIXTURES, ROOT, browser_page, close, run

import platoon_env as pe
from platoon_env.plots.common import RED
from platoon_env.plots.small_maps import small_map
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.storage.files import writable_folder
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.report import figures, maps, page as report
from platoon_env.suite.scenarios.named import Scenario, classic
from platoon_env.suite.scenarios.suites import SUITES
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import Entry, Settings

pytestmark = pytest.mark.slow

LONG = "experiments/a_very_long_name_for_one_of_two_agents_that_differ_only_at_the_end_m"
SCRIPT, FORMULA = "<img src=x onerror=\"document.title='x'\">$\\", "=1+1"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def awkward():
    agents = {
        LONG + "0": learner([0, 0, 0]),
        LONG + "4": learner([1, 1, 4]),
        SCRIPT: learner([1, None, None]),
        FORMULA: learner([None] * 3),
        "[张三] José & 100%_#~^{|}--": learner([1, 1, 1]),
    }
    own = replace(classic()["batch"], name="@<i>../" + "x" * 60, about="<script>1</script>")
    return estimated(results_of(agents, ["paper-1", own]), list(agents)[-1])


def test_curves_cover_the_steps_that_were_taken():
    agents = {"quiet": learner([1] * 3, silent=[0]), "brief": learner([1] * 3, steps=40)}
    for figure in results_of(agents, budget=20_000).plot():
        spans = [(line.get_xdata()[0], line.get_xdata()[-1]) for line in figure.axes[0].lines[:2]]
        assert spans == [(20, 200), (20, 40)]


def lines_of(results):
    return {line.get_label(): line for line in results.plot().gap.axes[0].lines}


def test_an_agent_keeps_its_colour_and_the_users_own_stands_out():
    ours = pe.load_benchmark("published").select(scenarios="paper-1", tracks="resets")
    mine = results_of({name: learner([1], 20) for name in "abcdefg"}, seeds=1, budget=20_480)
    both = pe.Results(ours._runs.merged(mine._runs, "mine"))
    lines = lines_of(both)
    colours = {name: to_hex(line.get_color()) for name, line in lines.items()}
    colours.pop("the better of always and never")  # grey, as the line to beat is
    assert len(set(colours.values())) == len(colours) == 12 + 7 + 1
    fewer = lines_of(both.select(agents="g,dqn").select(agents="dqn,g"))
    assert all(to_hex(fewer[name].get_color()) == colours[name] for name in ("g", "dqn"))
    assert lines["g"].get_linewidth() > 2 * lines["dqn"].get_linewidth()
    assert lines["g"].get_zorder() > lines["dqn"].get_zorder()


def test_a_plot_has_the_line_to_beat_and_a_curve_for_all_scenarios():
    names = ["paper-1", "paper-3"]
    results = results_of({"a": learner([0, 3, 5])}, names)
    *each, overall = results.plot().gap.axes
    constant = [pe.evaluate(pe.threshold_policy(2), classic()[n].problem.model).gap for n in names]
    assert [ax.lines[1].get_ydata()[0] for ax in each] == close(constant)
    curve, to_beat, either = overall.lines
    assert "all 2 scenarios" in overall.get_title("left") and "to beat" in to_beat.get_label()
    assert to_beat.get_ydata()[0] == close(np.mean(constant))
    models = [classic()[name].problem.model for name in names]
    gaps = [[pe.evaluate(pe.threshold_policy(m), one).gap for m in (0, math.inf)] for one in models]
    assert either.get_ydata()[0] == close(np.min(gaps, axis=1).mean())
    assert curve.get_ydata()[-1] == close(results.leaderboard[0]["iqm_gap"])


def test_latex_escapes_names(awkward):
    source = awkward.to_latex().replace(r"\allowbreak{}", "")
    assert r"Jos\'{e} \& 100\%\_\#" in source
    assert r"$\varepsilon$-greedy" in results_of({"ε-greedy": learner([1])}, seeds=1).to_latex()
    assert "failed in 4 of its 6" in source
    assert r"$<$img" in source and r"\$\textbackslash{}" in source


@pytest.fixture(scope="module")
def latex(awkward):
    names = ["DoubleDuelingDQNAgent(lr=0.0001)", "W" * 60, "m" * 60, "0" * 60, "ε-greedy(λ≤2)"]
    sweep = results_of({name: learner([32, 0], 20) for name in names}, ["paper-2"], seeds=2)
    published = [pe.load_benchmark(f"published-{name}") for name in SUITES]
    return "".join(one.to_latex() for one in [awkward, estimated(sweep, names[0]), *published])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn", "12pt"])
def test_latex_fits_the_page(latex, layout, tmp_path):
    start = rf"\documentclass[{layout}]{{article}}\begin{{document}}Text."
    (tmp_path / "paper.tex").write_text(start + latex + r"\end{document}", "utf-8")
    log = run("pdflatex", "-interaction=nonstopmode", "paper", cwd=tmp_path)
    assert "Output written" in log and "Overfull" not in log and "too large" not in log


def test_report_writes_each_figure(platoon, tmp_path):
    shutil.copytree(FIXTURES / "benchmark-v2", "folder")
    assert platoon("report", "folder", "--figures", "pdf")[0] == 0
    files = list((tmp_path / "folder/figures").iterdir())
    page = (tmp_path / "folder/report.html").read_text("utf-8")
    assert len(files) == page.count("<img") == 5 and "Settings: m=2" in page
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


@pytest.mark.parametrize("scenario", ["batch", "deadline"])
def test_a_small_map_has_the_mistakes_of_its_grade(scenario):
    problem = classic()[scenario].problem

    def marks(policy):
        svg = ElementTree.fromstring(small_map(pe.evaluate(policy, problem.model, **criterion)))
        return [one.get("d") for one in svg if RED in (one.get("fill"), one.get("stroke"))][:-1]

    criterion = vars(problem.criterion)
    assert not any(marks(pe.solve(problem.model, **criterion))) and any(
        marks(pe.threshold_policy(0))
    )


def test_our_agents_are_described_truly():
    (row,) = pe.benchmark("ppo", scenarios="paper-1", seeds=1, steps=256).rows
    assert row["graded"].startswith("our PPO") and "no record" not in row["graded"]
    agents = pe.load_benchmark("published-drawn")._runs.settings.agents
    assert all(entry.about == AGENTS[name].about for name, entry in agents.items())


def test_the_published_pages_are_small():
    assert max(page.stat().st_size for page in ROOT.glob("baselines/results/*/report.html")) < 4e6


def test_another_report_into_one_folder_replaces_the_figures(platoon):
    words = "report", FIXTURES / "benchmark-v2", "--out", "out", "--agents"
    assert platoon(*words, "swept")[0] == 0
    Path("out/figures/my_own_figure.svg").write_text("mine")
    Path("out/figures/resets_paper-1_optimum.svg").write_text("out of date")
    assert platoon(*words, "random")[0] == 0
    kinds = {file.stem.removeprefix("resets_paper-1_") for file in Path("out/figures").iterdir()}
    assert kinds == {"my_own_figure", "losses", "optimum", "policy_random"}
    assert "<svg" in Path("out/figures/resets_paper-1_optimum.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("agent", "scenario", "footnote"),
    [("ppo", "paper-1", "Our recipe"), ("dqn", "paper-1", None), ("ppo", "own", "Its own file")],
)
def test_the_footnote_about_tuning(agent, scenario, footnote):
    entry = Entry(reference=agent, seeds=[0], tracks=["resets"])
    scenarios = {scenario: replace(classic()["paper-1"], name=scenario)}
    runs = Runs(Settings(1, {"resets": 9}, scenarios, {agent: entry}), {})
    page = report._page(runs, lambda *_: None)
    assert re.findall(r'footnote">. (Our recipe|Its own file)', page) == [footnote] * bool(footnote)


def test_a_model_with_no_queue_is_reported_after_it_is_stored(tmp_path):
    model = pe.MDP(np.full((2, 2, 2), 0.5), np.array([[1.0, 2.0], [1.0, 3.0]]))

    def train(task):
        env = task.make_env()
        env.reset()
        env.step(1)
        return np.array([1, 0])

    results = results_of({"a": train}, [Scenario("own", problem_of(model))], seeds=1)
    stored = Settings.from_dict(results._runs.settings.to_dict())
    assert stored.joined(results._runs.settings).runs() == stored.runs()
    report.write_outputs(tmp_path, Runs(stored, results._runs.records))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "IQM gap 50%" in page and page.count("<img") == 2 and "how many trucks" not in page


def test_the_page_in_a_browser(awkward, tmp_path, monkeypatch):
    report.write_outputs(tmp_path, awkward._runs, "svg")
    agents = list(awkward._runs.settings.agents)
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["agent"] for row in rows} == {*agents, "'" + FORMULA} - {FORMULA}
    assert rows[-1]["scenario"].startswith("'@<i>") and rows[-1]["estimated"] == "True"

    # The widest tables that we publish, without the time that their figures take.
    for module, name in ((figures, "curves"), (maps, "losses"), (maps, "policy_map")):
        monkeypatch.setattr(module, name, lambda *_: None)
    wide = [tmp_path / suite for suite in SUITES]
    for folder in wide:
        report.write_outputs(
            writable_folder(folder), pe.load_benchmark(f"published-{folder.name}")._runs
        )

    with browser_page() as page:
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert len([url for url in fetched if not url.startswith("data:")]) == 1
        check_words(page, agents)
        check_figures(page, len(list((tmp_path / "figures").iterdir())))
        check_phone(page)
        backgrounds = set()
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert len(backgrounds) == 2
        for folder in (tmp_path, *wide):
            page.goto((folder / "report.html").as_uri())
            check_print(page)
        for folder in wide:
            page.goto((folder / "report.html").as_uri())
            check_wide_screen(page, folder.name)


def check_words(page, agents):
    assert set(page.locator(".leaderboard .name").all_inner_texts()) == set(agents)
    assert (
        page.title().startswith("platoon-env benchmark") and page.locator("script, i").count() == 0
    )
    broken = page.locator(".by-scenario tr", has_text="onerror").locator("td")
    assert [cell.get_attribute("class") for cell in broken.all()] == ["incomplete"] * 2
    sampled = page.locator(".by-scenario tr", has_text="estimated").locator("td").first
    assert sampled.inner_text() == "~0%" and sampled.get_attribute("class") != "s0"
    mostly_optimal = page.locator(".agent", has_text=LONG + "4").first
    assert "seed 2" in mostly_optimal.inner_text() and mostly_optimal.locator(".mistake").count()
    mistakes = " ".join(page.locator(".mistake").all_text_contents())
    assert "an offer of 4 at 16" in mistakes and not re.search(r"offer \d", mistakes)


def check_figures(page, files):
    images = page.evaluate("[...document.images].filter(i => i.naturalWidth).map(i => i.src)")
    assert len(images) == files == 2 + 2 * (3 + 1 + 3)
    svg = base64.b64decode(images[0].partition(",")[2]).decode()
    words = "".join(re.findall(r">([^<>]*)</text>", svg))
    assert LONG + "0" in words and LONG + "4" in words and "张三" in words


def check_phone(page):
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        pixels_a_point = page.locator("img").first.bounding_box()["width"] / (figures.WIDTH * 72)
        assert 9 * pixels_a_point > 11  # the figures' text is 9 points
        assert page.locator(".scrolls").first.is_visible() == (width == 390)
        assert page.locator(".mistake").first.bounding_box()["width"] > 300
    assert page.evaluate("document.querySelector('.wide').scrollLeft = 300")
    assert 0 < page.locator(".leaderboard .name").first.bounding_box()["x"] < 30


def check_wide_screen(page, suite):
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1280 - 15, "height": 1000})  # less a scroll bar
    hidden = "[...document.querySelectorAll('.wide')].map(w => w.scrollWidth - w.clientWidth)"
    assert max(page.evaluate(hidden)) == 0 and f"the {suite} suite" in page.title()


def check_print(page):
    page.emulate_media(media="print")
    width = round((210 - 2 * 12) / 25.4 * 96)  # A4, inside the margins
    page.set_viewport_size({"width": width, "height": 1000})
    rights = "[...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)"
    assert max(page.evaluate(rights)) <= width
    assert page.evaluate("[...document.querySelectorAll('.card')].every(c => c.checkVisibility())")
