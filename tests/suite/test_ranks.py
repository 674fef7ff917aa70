"""Agents are ranked on the runs that they share, beside rules that need no learning."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import trim_mean
from support import close

import platoon_env as pe
from platoon_env.storage.files import read_document, write_document

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_page", "made", "platoon")]


def threshold(task, m=0):
    return pe.threshold_policy(m)


def fails_on_seed_1(task):
    return pe.threshold_policy(1 // (task.seed != 1) - 1)


def board_of(*folders):
    results = pe.load_benchmark(folders).select(tracks="resets")
    return {row["agent"]: row for row in results.leaderboard}, results


@pytest.mark.parametrize(
    ("suite", "part", "runs"),
    [
        ("drawn", {"seeds": 3}, 12),
        ("drawn", {"seeds": [4, 5, 100], "scenarios": "drawn-batch"}, 2),
        ("classic", {"seeds": [100, 101, 102]}, 30),  # where any seed meets the same stations
    ],
)
def test_one_policy_has_one_rank_beside_the_published_runs(suite, part, runs):
    pe.benchmark({"mine": threshold}, suite=suite, out="mine", **part)
    board, results = board_of(f"published-{suite}", "mine")
    mine, ours = board["mine"], board["always-dispatch"]
    assert mine["iqm_gap"] == close(ours["iqm_gap"]) and mine["rank"] == ours["rank"]
    assert list(board).index("mine") == list(board).index("always-dispatch") - 1
    assert {(row["runs"], row["missing"]) for row in board.values()} == {(runs, 0)}
    for text in (str(results), results._repr_html_(), results.to_latex()):
        assert f"the {runs} runs that they share" in text and "not finished" not in text


def test_on_fixed_stations_the_seeds_that_agents_share_come_first():
    pe.benchmark({"a": threshold}, scenarios="paper-1", seeds=6, out="out")
    results = pe.benchmark({"b": threshold}, scenarios="paper-1", seeds=[4, 9], out="out")
    assert [row["seeds"] for row in results.leaderboard] == [[0, 4], [4, 9]]


def test_agents_with_no_station_in_common_are_ranked_apart():
    for name, seeds in {"a": [0, 1], "tuning": [1000], "b": [1, 2]}.items():
        results = pe.benchmark({name: threshold}, scenarios="drawn-plain", seeds=seeds, out="out")
    found = [(row["agent"], row["group"], row["rank"], row["seeds"]) for row in results.leaderboard]
    assert found == [
        ("a", "resets", 1, [1]),
        ("b", "resets", 1, [1]),
        ("tuning", "resets-2", 1, [1000]),
    ]
    assert "ranked apart" in str(results) and results.to_latex().count("optimal cost on") == 2


def test_a_merge_expects_no_run_that_no_folder_was_to_make():
    nine = {"mine": partial(threshold, m=9)}
    pe.benchmark(nine, scenarios="drawn-plain", seeds=2, out="a")
    pe.benchmark(nine, scenarios="drawn-batch", seeds=1, out="b")
    board, results = board_of("published-drawn", "a", "b")
    assert board["mine"]["runs"] == 3 and board["mine"]["rank"] == board["best-constant"]["rank"]
    assert "not finished" not in str(results)


def test_in_one_folder_each_agent_stands_beside_those_that_ran_its_scenarios():
    pe.benchmark("always-dispatch", seeds=1, out="out")
    for name in ("drawn-plain", "drawn-batch"):
        results = pe.benchmark({name: threshold}, scenarios=name, seeds=1, out="out")
    assert [(row["agent"], row["rank"], *row["by_scenario"]) for row in results.leaderboard] == [
        (agent, 1, name)
        for name in ("drawn-plain", "drawn-batch")
        for agent in (name, "always-dispatch")
    ]


@pytest.mark.parametrize("order", [("good", "bad"), ("bad", "good")])
def test_a_merge_never_hides_a_failure(order):
    for folder, agent in {"good": threshold, "bad": fails_on_seed_1}.items():
        pe.benchmark({"a": agent}, scenarios="paper-1", seeds=2, out=folder)
    board, results = board_of(*order)
    assert board.keys() == {"a", f"a [{order[1]}]"} and len(results.failures) == 1
    assert [row["failed"] for row in board.values()] == [0, 1]
    assert "ended differently on paper-1, seed 1" in str(results)
    assert "failed in 1 of its 2" in results.to_latex()


def test_a_failure_is_told_even_if_its_run_is_not_ranked():
    pe.benchmark({"a": fails_on_seed_1}, scenarios="drawn-plain", seeds=2, out="out")
    results = pe.benchmark({"b": threshold}, scenarios="drawn-plain", seeds=1, out="out")
    assert all("a failed in 1 of its 2" in text for text in (str(results), results.to_latex()))


def test_folders_of_one_name_keep_their_agents_apart():
    folders = [f"{m}/benchmark" for m in (0, 1, 2, 1)]
    for m in range(3):
        agent = {"a": lambda task, m=m: pe.threshold_policy(m)}
        pe.benchmark(agent, scenarios="paper-1", seeds=1, out=folders[m])
    thresholds = {row["agent"]: row["threshold"] for row in pe.load_benchmark(folders).rows}
    assert thresholds == {"a": 0, "a [benchmark]": 1, "a [benchmark 2]": 2}


def test_your_own_ppo_goes_beside_ours():
    pe.benchmark({"ppo": threshold}, seeds=1, out="mine")
    board, results = board_of("published-drawn", "mine")
    assert board["ppo [mine]"]["iqm_gap"] > 100 * board["ppo"]["iqm_gap"]
    assert "ppo [mine] is kept apart, since the ppo before it is another agent" in str(results)
    pe.benchmark("random", seeds=1, out="one")
    with pytest.raises(FileExistsError, match="platoon report"):
        pe.benchmark({"random": threshold}, seeds=1, out="one")


def test_runs_that_end_on_a_rule_are_counted_as_a_grade_would():
    ends = [0, 2, math.inf, 5]
    agent = {"a": lambda task: pe.threshold_policy(ends[task.seed])}
    grades = [str(pe.evaluate(pe.threshold_policy(m), pe.Station(0.5, 0.5, 10))) for m in ends]
    (row,) = pe.benchmark(agent, scenarios="paper-1", seeds=4, out="out").leaderboard
    assert row["on_a_rule"] == sum("needs no learning" in grade for grade in grades) == 2

    for file in Path("out/runs").iterdir():  # as an earlier release stored it
        with read_document(file, "benchmark run", 3) as body:
            del body["on_a_rule"]
        write_document(file, "benchmark run", 3, body)
    assert pe.load_benchmark("out").leaderboard[0]["on_a_rule"] == 2


def test_a_rule_is_known_on_any_model():
    model = pe.MDP(np.full((2, 2, 2), 0.5), np.array([[1.0, 2.0], [1.0, 3.0]]))
    agent = {"a": lambda task: np.array([0, task.seed])}
    assert pe.benchmark(agent, scenarios=model, seeds=2).leaderboard[0]["on_a_rule"] == 1


def test_the_better_of_always_and_never_is_shown():
    results = pe.load_benchmark("published-drawn").select(tracks="resets")
    always, never = (
        [row["gap"] for row in results.select(agents=name).rows]
        for name in ("always-dispatch", "never-alone")
    )
    gap = trim_mean(np.minimum(always, never), 0.25)
    alone = results.select(agents="ppo")
    assert all(f"IQM gap of {100 * gap:.3g}" in text for text in (str(alone), alone.to_latex()))


def test_settings_in_a_label_leave_the_terminal_narrow():
    settings = {f"a_long_name_{i}": i / 7 for i in range(9)}
    agent = partial(lambda task, **settings: pe.threshold_policy(0), **settings)
    lines = str(pe.benchmark([agent, "random"], seeds=2)).splitlines()
    table = lines[: next(i for i, line in enumerate(lines) if line.startswith("Gaps are"))]
    assert max(map(len, table)) < 150 and lines[1].split()[:3] == ["agent", "IQM", "gap"]
