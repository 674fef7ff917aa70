"""The measures and rows of a benchmark."""

import math
from functools import partial

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from chosen_runs import estimated, learner, results_of
from support import FIXTURES, close

import platoon_env as pe
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.suite.analysis import spreadsheet
from platoon_env.suite.scenarios.named import Scenario
from platoon_env.suite.statistics import Pair, improvement, interval, iqm
from platoon_env.suite.store.records import Key

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_iqm_and_its_interval():
    from scipy import stats

    values = np.random.default_rng(0).exponential(size=41)
    middle = partial(stats.trim_mean, proportiontocut=0.25)
    peer = stats.bootstrap([values], middle, vectorized=True, method="percentile", rng=0)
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
    assert str(results).splitlines()[2].split()[:3] == ["a", "4.76%", "-"]


def test_an_incomplete_agent_is_marked_and_its_failures_are_not_optimal():
    results = results_of(
        {"a": learner([1, None, None]), "b": learner([0] * 3)}, ["paper-1", "batch"]
    )
    del results._runs.records[Key("resets", "a", "batch", 0)]
    whole, broken = results.leaderboard
    assert "a (incomplete: 1 of 6 runs)" in str(results) and broken["optimal_share"] == 0.2
    assert (whole["agent"], whole["worst_scenario"]) == ("b", "batch")


def test_estimates_rank_below_exact_gaps_then_missing_runs_and_then_failures():
    agents = {"failed": [1, None], "missing": [2, 2], "estimated": [3, 3], "exact": [9, 9]}
    results = results_of({name: learner(ends) for name, ends in agents.items()}, seeds=2)
    del results._runs.records[Key("resets", "missing", "paper-1", 0)]
    board = estimated(results, "estimated").leaderboard
    assert [entry["agent"] for entry in board] == list(agents)[::-1]
    assert np.all(np.diff([entry["iqm_gap"] for entry in board]) < 0)
    assert results.to_latex().count(r"\hline") == 6


def test_rows_and_curves_go_into_pandas():
    results = results_of({"a": learner([1, 2, None])})
    rows, curves = pd.DataFrame(results.rows), pd.DataFrame(results.curves)
    assert list(rows) == [*spreadsheet.COLUMNS, *spreadsheet.LAST_COLUMNS, "file"]
    assert rows["gap"].dtype == float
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
        assert [line.get_label() for line in figure.axes[0].lines[:2]] == ["a", "b (estimated)"]


def test_traps_are_counted_only_where_they_would_be_found():
    lake = Scenario("lake", problem_of(gym.make("FrozenLake-v1"), discount=0.9))
    (entry,) = results_of({"a": lambda task: lambda state: 1}, [lake], seeds=1).leaderboard
    assert entry["trap_share"] is None
