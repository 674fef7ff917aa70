"""The suites, their best constants, and the tables that they add."""

import csv
import json

import numpy as np
import pytest
from scipy.stats import trim_mean
from support import close

import platoon_env as pe
from platoon_env.suite.scenarios.distributions import DISTRIBUTIONS, station_of
from platoon_env.suite.scenarios.suites import SUITES, search_constant

pytestmark = pytest.mark.slow

DRAWN = SUITES["drawn"]


def stations(name):
    return [DRAWN.scenarios[name].problem_for(seed).model for seed in range(10)]


def reporter(task):
    """Threshold 0 from step 1,000, threshold 1 from step 1,100, and 2 at the end."""
    env = task.make_env()
    env.reset(seed=0)
    for step in range(1, 1201):
        env.step(0)
        if step in (1000, 1100):
            task.report(pe.threshold_policy(step // 1100))
    return pe.threshold_policy(2)


def silent(task):
    env = task.make_env()
    env.reset(seed=0)
    for _ in range(1200):
        env.step(0)
    return pe.threshold_policy(2)


def iqm_of(m, some):
    return trim_mean([pe.evaluate(pe.threshold_policy(m), one).gap for one in some], 0.25)


def test_each_seed_has_its_own_station_and_the_thresholds_spread():
    everything = [station for name in DRAWN.scenarios for station in stations(name)]
    assert len(set(everything)) == 40
    assert {type(one) for one in everything} == {pe.Station, pe.BatchStation, pe.RushHourStation}
    thresholds = [pe.solve(one).threshold for one in everything[:20]]
    assert min(thresholds) == 0 and max(thresholds) > 20


def test_no_constant_comes_near_on_the_drawn_suite():
    everything = [station for name in DRAWN.scenarios for station in stations(name)]
    gaps = [iqm_of(m, everything) for m in range(33)]
    assert np.argmin(gaps) == DRAWN.best_constant and min(gaps) > 0.25


def test_the_other_suites_best_constants():
    classic, corridor = SUITES["classic"], SUITES["corridor"]
    assert search_constant(classic.scenarios.values(), [0]) == classic.best_constant
    # The larger two take too long here. The published results have all three.
    assert search_constant([corridor.scenarios["corridor-3"]], [0]) == corridor.best_constant


def test_a_law_of_a_later_release_is_refused():
    assert "plain-v2" not in DISTRIBUTIONS
    with pytest.raises(ValueError, match="upgrade"):
        station_of("plain-v2", 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("drawn")
    agents = {"reporter": reporter, "silent": silent}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("platoon_env.suite.report.figures.curves", lambda *_: None)  # which take long
        options = {"scenarios": "drawn-batch", "seeds": 3, "steps": 2000, "workers": 1}
        pe.benchmark(agents, suite="drawn", out=out, **options)
    return out


def test_a_drawn_run_is_graded_on_its_own_station(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["agent"] == "silent"]
    for row, station in zip(rows, stations("drawn-batch")[:3], strict=True):
        assert row["drawn_station"] == str(station)
        assert float(row["gap"]) == close(pe.evaluate(pe.threshold_policy(2), station).gap)
    page = (folder / "report.html").read_text("utf-8")
    assert "part of the drawn suite</title>" in page and "after 1,024" in page
    assert any(row["drawn_station"] in page for row in rows)


def test_a_milestone_has_the_last_report_by_then_or_nothing(folder):
    results = pe.load_benchmark(folder)
    earlier = {entry["agent"]: entry["earlier"] for entry in results.leaderboard}
    assert earlier["silent"] == {1024: None}  # and 10,240 is beyond this budget
    assert earlier["reporter"][1024]["iqm_gap"] == close(iqm_of(0, stations("drawn-batch")[:3]))


def test_every_table_has_the_line_to_beat(folder, made):
    results = pe.load_benchmark(folder)
    ours = pe.benchmark("best-constant", suite="drawn", scenarios="drawn-batch", seeds=3)
    (entry,) = ours.leaderboard
    assert entry["settings"] == {"threshold": DRAWN.best_constant} and entry["knows"]
    assert entry["iqm_gap"] == close(iqm_of(DRAWN.best_constant, stations("drawn-batch")[:3]))
    figure = f"IQM gap of {100 * entry['iqm_gap']:.3g}"
    page = (folder / "report.html").read_text("utf-8")
    assert all(figure in text for text in (str(results), results._repr_html_(), results.to_latex()))
    assert figure in page and "line to beat" not in str(ours)


def test_runs_on_different_stations_are_never_compared(folder, tmp_path, no_page, made):
    options = {"suite": "drawn", "scenarios": "drawn-batch", "steps": 2000}
    pe.benchmark({"same": silent}, seeds=[1, 2, 3], out=tmp_path / "same", **options)
    results = pe.load_benchmark([folder, tmp_path / "same"])
    assert [(row["runs"], row["seeds"]) for row in results.leaderboard] == [(2, [1, 2])] * 3
    comparison = results.compare("same", "silent")  # one policy, so every station is a tie
    assert (comparison.probability, comparison.interval) == (0.5, (0.5, 0.5))
    shared = results.select(seeds="1-2")
    assert "leaves out" not in str(shared) and {row["seed"] for row in shared.rows} == {1, 2}
    with pytest.raises(ValueError, match="no station in common"):
        results.select(seeds=[0, 3]).compare("same", "silent")
    with pytest.raises(ValueError, match="silent has no run with these seeds"):
        results.select(agents="same,silent", seeds=[3])


def test_a_drawn_scenario_has_its_suites_budget_and_is_no_single_station(platoon, made):
    assert "102,400 steps" in str(pe.benchmark("random", scenarios="drawn-plain", seeds=1))
    assert "a model for each seed" in platoon("solve", "--scenario", "drawn-plain")[2]
    assert "--suite" in platoon("benchmark", "--scenarios", "drawn")[2]
    assert "published-drawn" in platoon("report", "published-draw", "--out", "out")[2]


def test_the_best_constant_of_your_own_scenarios_is_searched(made):
    (row,) = pe.benchmark("best-constant", scenarios={"own": pe.Station(kappa=30)}, seeds=1).rows
    assert row["is_optimal"] and row["threshold"] == pe.solve(pe.Station(kappa=30)).threshold


def test_the_command_takes_a_suite(platoon, no_page, made):
    words = "--suite", "corridor", "--scenarios", "corridor-3", "--agents", "best-constant"
    (row,) = json.loads(platoon("benchmark", *words, "--seeds", "1", "--json")[1])["rows"]
    assert row["gap"] > 0.05
    assert "1,000,000 steps" in str(pe.load_benchmark("benchmark"))
    assert "classic" in platoon("benchmark", "--suite", "clasic", "--out", "other")[2]


@pytest.mark.parametrize("suite", ["drawn", "corridor"])
def test_in_the_published_results_most_learners_beat_every_rule_that_is_blind(suite):
    results = pe.load_benchmark(f"published-{suite}")
    for track in {row["track"] for row in results.rows}:
        part = results.select(tracks=track)
        takes_samples = {row["agent"] for row in part.rows if row["steps"]}
        gaps = {entry["agent"]: entry["iqm_gap"] for entry in part.leaderboard}
        del gaps["best-threshold"]  # it is given each model
        best_rule = min(gap for agent, gap in gaps.items() if agent not in takes_samples)
        assert np.mean([gaps[agent] < best_rule for agent in takes_samples]) > 0.5
