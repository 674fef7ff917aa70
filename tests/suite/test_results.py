"""The measures, tables, figures and page, on runs whose outcome the test chooses."""

import base64
import csv
import math
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import cloudpickle
import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, browser_page, close, run

import platoon_env as pe
from platoon_env.mdp.problem import problem_of
from platoon_env.suite import figures, figures_text, report, tables
from platoon_env.suite.measures import Pair, improvement, interval, iqm
from platoon_env.suite.scenarios import Scenario, classic
from platoon_env.suite.settings import Entry, Settings
from platoon_env.suite.trial import Key, Trial
from platoon_env.utils.files import writable_folder

LONG = "experiments/a_very_long_name_for_one_of_two_agents_that_differ_only_at_the_end_m"
SCRIPT, FORMULA = "<img src=x onerror=\"document.title='x'\">$\\", "=1+1"


def learner(thresholds, steps=200, silent=()):
    """It always dispatches as it trains, and ends on a threshold for each seed. None fails."""

    def train(task):
        env = task.make_env()
        env.reset(seed=0)
        for step in range(1, steps + 1):
            env.step(1)
            if step % 20 == 0 and task.seed not in silent:
                task.report(pe.threshold_policy(0))
        return pe.threshold_policy(thresholds[task.seed] + 0)

    return train


def results_of(agents, scenarios=("paper-1",), seeds=3, budget=200):
    known = classic()
    chosen = [known[one] if isinstance(one, str) else one for one in scenarios]
    entry = Entry("code", seeds=list(range(seeds)), tracks=["resets"])
    settings = Settings(
        1, {"resets": budget}, {one.name: one for one in chosen}, dict.fromkeys(agents, entry)
    )
    records = {}
    for key in settings.runs():
        problem, code = settings.scenarios[key.scenario].problem, agents[key.agent]
        records[key] = Trial(key, problem, budget, cloudpickle.dumps(code)).run()
    return pe.Results(settings, records)


def estimated(results, agent):
    """With this agent's runs as those of a policy that has no exact grade."""
    sampled = {"estimated": True, "is_optimal": False, "policy": None, "excess_by_queue": None}
    records = dict(results._records)
    for key, record in results._records.items():
        if key.agent == agent:
            records[key] = record | sampled | {"curve": record["curve"] | {"estimated": None}}
    return pe.Results(results._settings, records)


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


def test_iqm_and_its_interval():
    from scipy import stats

    values = np.random.default_rng(0).exponential(size=41)
    peer = stats.bootstrap([values], lambda x: stats.trim_mean(x, 0.25), method="percentile", rng=0)
    assert iqm(values) == close(stats.trim_mean(values, 0.25))
    assert interval([values]) == close(tuple(peer.confidence_interval), 0.05)
    assert interval([np.zeros(4), np.ones(4)]) == (0.5, 0.5)  # scenarios are not resampled


def test_the_probability_of_improvement_is_mann_and_whitneys():
    from scipy import stats

    def peer(a, b, axis=-1):
        return stats.mannwhitneyu(b, a, axis=axis, method="asymptotic").statistic / (30 * 20)

    rng = np.random.default_rng(0)
    a, b = rng.integers(6, size=30) / 10, rng.integers(8, size=20) / 10
    bounds = stats.bootstrap([a, b], peer, method="percentile", rng=0).confidence_interval
    assert improvement([Pair(a, b)])[0] == close(peer(a, b))
    assert improvement([Pair(a, b)])[1] == close(tuple(bounds), 0.04)
    assert improvement([Pair(a, b), Pair(a[:2], a[:2] + 1)])[0] == close((peer(a, b) + 1) / 2)


def test_compare_counts_ties_and_failures():
    results = results_of({"a": learner([1, 1, None]), "b": learner([1, 0, 0])})
    comparison = results.compare("a", "b")
    assert comparison.probability == close(5 / 9) and "1 failed" in str(comparison)
    assert comparison.interval[0] < 5 / 9 < comparison.interval[1]
    assert results.compare("b", "a").probability == close(4 / 9)
    with pytest.raises(ValueError, match="track="):
        pe.load_benchmark(FIXTURES / "benchmark-v1").compare("random", "q-learning")


def test_one_seed_has_no_interval():
    results = results_of({"a": learner([2]), "b": learner([3])}, seeds=1)
    assert all(map(math.isnan, results.leaderboard[0]["interval"]))
    assert all(map(math.isnan, results.compare("a", "b").interval))
    assert tables.cells(results.leaderboard[0])["95% interval"] == "-"


def test_an_incomplete_agent_is_marked_and_its_failures_are_not_optimal():
    results = results_of(
        {"a": learner([1, None, None]), "b": learner([0] * 3)}, ["paper-1", "batch"]
    )
    del results._records[Key("resets", "a", "batch", 0)]
    whole, broken = map(tables.cells, results.leaderboard)
    assert (broken["agent"], broken["optimal"]) == ("a (incomplete: 1 of 6 runs)", "20%")
    assert (whole["agent"], whole["worst on"]) == ("b", "batch")


def test_rows_and_curves_go_into_pandas():
    results = results_of({"a": learner([1, 2, None])})
    rows, curves = pd.DataFrame(results.rows), pd.DataFrame(results.curves)
    assert list(rows) == list(tables.COLUMNS) and rows["gap"].dtype == float
    assert len(curves) == 20 and curves[curves.seed == 0].regret.is_monotonic_increasing
    last = curves.groupby("seed").last()
    assert last.gap.tolist() == rows.gap[:2].tolist()
    assert last.regret.tolist() == rows.regret[:2].tolist()
    assert curves.regret[4] == results_of({"a": learner([1], 100)}, seeds=1).rows[0]["regret"] > 0
    old = pd.DataFrame(pe.load_benchmark(FIXTURES / "benchmark-v1").curves)
    assert old.regret.count() == 4


def test_an_estimate_is_marked_wherever_it_appears():
    results = estimated(results_of({"a": learner([1] * 3), "b": learner([1] * 3)}), "b")
    for table in (results.rows, results.curves, results.leaderboard):
        assert {(row["agent"], row["estimated"]) for row in table} == {("a", False), ("b", True)}
    assert [entry["optimal_share"] for entry in results.leaderboard] == [1, 0]
    for text in (str(results), results._repr_html_(), results.to_latex()):
        assert "b (estimated)" in text and "Gaps are exact" not in text
    assert "estimated" in str(results.compare("a", "b"))
    for figure in results.plot():
        assert [line.get_label() for line in figure.axes[0].lines] == ["a", "b (estimated)"]


def test_traps_are_counted_only_where_they_would_be_found():
    lake = Scenario("lake", problem_of(gym.make("FrozenLake-v1"), discount=0.9))
    (entry,) = results_of({"a": lambda task: lambda state: 1}, [lake], seeds=1).leaderboard
    assert entry["trap_share"] is None and tables.cells(entry)["traps"] == "-"


def test_curves_cover_the_steps_that_were_taken():
    agents = {"quiet": learner([1] * 3, silent=[0]), "brief": learner([1] * 3, steps=40)}
    for figure in results_of(agents, budget=20_000).plot():
        spans = [(line.get_xdata()[0], line.get_xdata()[-1]) for line in figure.axes[0].lines]
        assert spans == [(20, 200), (20, 40)]


def test_no_two_agents_share_a_colour():
    assert len({figures._style(index)["color"] for index in range(100)}) == 100


def test_a_letter_that_no_font_has_is_spelled_out(monkeypatch):
    monkeypatch.setattr(figures_text, "_font_for", lambda letter: None)
    (label,) = results_of({"张": learner([1])}, seeds=1).plot().gap.legends[0].get_texts()
    assert label.get_text() == "(U+5F20)"


def test_a_compacted_figure_keeps_its_words():
    words = 'lr=1.23456 style="a" <g id="b">  M 1'
    figure = plt.figure()
    figure.text(0.123456, 0.5, words, color="#123456")
    svg = figures_text.compact(figures_text.saved(figure, "svg"))
    (text,) = ElementTree.fromstring(svg).findall(".//{*}text")
    assert text.text == words
    assert re.search(rf"\.{text.get('class')}{{[^}}]*#123456", svg.decode())


def test_latex_escapes_names(awkward):
    assert r"Jos\'{e} \& 100\%\_\allowbreak{}\#" in awkward.to_latex()
    assert r"$<$img" in awkward.to_latex() and r"\$\textbackslash{}" in awkward.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    document = r"\documentclass{article}\begin{document}" + awkward.to_latex() + r"\end{document}"
    (tmp_path / "paper.tex").write_text(document, "utf-8")
    assert "Output written" in run("pdflatex", "-interaction=nonstopmode", "paper", cwd=tmp_path)


def test_report_writes_each_figure(platoon, tmp_path):
    shutil.copytree(FIXTURES / "benchmark-v2", "folder")
    assert platoon("report", "folder", "--figures", "pdf")[0] == 0
    files = list((tmp_path / "folder/figures").iterdir())
    page = (tmp_path / "folder/report.html").read_text("utf-8")
    assert len(files) == page.count("<img") == 5 and "Settings: m=2" in page
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)
    files[0].write_text("out of date")
    report.write_outputs(tmp_path / "folder", pe.load_benchmark("folder"))
    assert files[0].read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("agent", "scenario", "footnote"),
    [("ppo", "paper-1", "Our recipe"), ("dqn", "paper-1", None), ("ppo", "own", "Its own file")],
)
def test_the_footnote_about_tuning(agent, scenario, footnote):
    entry = Entry("code", reference=agent, seeds=[0], tracks=["resets"])
    scenarios = {scenario: replace(classic()["paper-1"], name=scenario)}
    results = pe.Results(Settings(1, {"resets": 9}, scenarios, {agent: entry}), {})
    page = report._page(results, lambda *_: None)
    assert re.findall(r'footnote">. (Our recipe|Its own file)', page) == [footnote] * bool(footnote)


def test_a_model_with_no_queue_is_reported_after_it_is_stored(tmp_path):
    model = pe.MDP(np.full((2, 2, 2), 0.5), np.array([[1.0, 2.0], [1.0, 3.0]]))

    def train(task):
        env = task.make_env()
        env.reset()
        env.step(1)
        return np.array([1, 0])

    results = results_of({"a": train}, [Scenario("own", problem_of(model))], seeds=1)
    stored = Settings.from_dict(results._settings.to_dict())
    assert stored.joined(results._settings).runs() == stored.runs()
    report.write_outputs(tmp_path, pe.Results(stored, results._records))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "IQM gap 50%" in page and page.count("<img") == 2 and "how many trucks" not in page


def test_the_page_in_a_browser(awkward, tmp_path, monkeypatch):
    report.write_outputs(tmp_path, awkward, "svg")
    agents = list(awkward._settings.agents)
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["agent"] for row in rows} == {*agents, "'" + FORMULA} - {FORMULA}
    assert rows[-1]["scenario"].startswith("'@<i>") and rows[-1]["estimated"] == "True"

    # The widest tables that we publish, without the time that their figures take.
    for name in ("curves", "losses", "policy_map"):
        monkeypatch.setattr(figures, name, lambda *_: None)
    wide = [tmp_path / suite for suite in ("classic", "drawn", "corridor")]
    for folder in wide:
        report.write_outputs(writable_folder(folder), pe.load_benchmark(f"published-{folder.name}"))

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


def check_words(page, agents):
    assert set(page.locator(".leaderboard .name").all_inner_texts()) == set(agents)
    assert page.title() == "platoon-env benchmark" and page.locator("script, i").count() == 0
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
    assert len(set(images)) == len(images) == files == 2 * (3 + 1 + 3)
    svg = base64.b64decode(images[0].partition(",")[2]).decode()
    words = "".join(re.findall(r">([^<>]*)</text>", svg))
    assert LONG + "0" in words and LONG + "4" in words and "张三" in words


def check_phone(page):
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        pixels_a_point = page.locator("img").first.bounding_box()["width"] / (figures.WIDTH * 72)
        assert figures.STYLE["font.size"] * pixels_a_point > 11
        assert page.locator(".mistake").first.bounding_box()["width"] > 300
    assert page.evaluate("document.querySelector('.wide').scrollLeft = 300")
    assert 0 < page.locator(".leaderboard .name").first.bounding_box()["x"] < 30


def check_print(page):
    page.emulate_media(media="print")
    width = round((210 - 2 * 12) / 25.4 * 96)  # A4, inside the margins
    page.set_viewport_size({"width": width, "height": 1000})
    rights = "[...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)"
    assert max(page.evaluate(rights)) <= width
    assert page.evaluate("[...document.querySelectorAll('.card')].every(c => c.checkVisibility())")
