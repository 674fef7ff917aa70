"""Folders grow, merge and recover, and never mix two versions of an agent."""

import csv
import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from support import FIXTURES, ROOT

import platoon_env as pe
from platoon_env.storage.files import read_document, write_document
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.analysis.spreadsheet import csv_text
from platoon_env.suite.report.tables import tables_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_page", "made", "platoon")]


def threshold(task, m):
    return pe.threshold_policy(m)


def rule(m):
    """An agent whose threshold no folder can see."""
    return lambda task: pe.threshold_policy(m)


def files_in(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*.*")}


def thresholds(results):
    return [row["threshold"] for row in results.rows]


def bench(agents, out="out", **options):
    return pe.benchmark(agents, out=out, **{"scenarios": "paper-1", "seeds": 2} | options)


def test_a_folder_grows_by_what_it_lacks(made):
    bench({"a": rule(1)})
    made.clear()
    grown = bench({"a": rule(1), "b": rule(2)}, scenarios="paper-1,paper-2", seeds=3, resume=True)
    assert len(made) == 10 and len(grown.rows) == 12
    bench({"a": rule(1), "b": rule(2)}, "at-once", scenarios="paper-1,paper-2", seeds=3)
    assert Path("out/results.csv").read_text() == Path("at-once/results.csv").read_text()

    made.clear()
    results = bench({"c": rule(2)}, seeds=[100], tracks="online")
    assert made == [("online", "c", "paper-1", 100)] and len(results.rows) == 13
    assert "c (incomplete: 1 of 2 runs)" in str(results)
    assert [entry["agent"] for entry in results.leaderboard if entry["track"] == "online"] == ["c"]


def test_what_cannot_be_compared_is_neither_added_nor_merged():
    Path("own.toml").write_text("[own]\nkappa = 5")
    options = {"scenario_file": "own.toml", "scenarios": None, "seeds": 1}
    one = partial(threshold, m=1)
    bench({"a": one}, **options)
    before = files_in("out")
    Path("other.toml").write_text("[own]\nkappa = 6")
    changes = {
        "settings m=1, not m=2": (partial(threshold, m=2), {}),
        "102,400 steps, not 9": (one, {"steps": 9}),
        "scenario own is": (one, {"scenario_file": "other.toml"}),
    }
    for i, (reason, (agent, change)) in enumerate(changes.items()):
        with pytest.raises(FileExistsError, match=reason):
            bench({"a": agent}, resume=True, **options | change)
        bench({"a": agent}, f"other-{i}", **options | change)
        if change:
            with pytest.raises(ValueError, match=reason):
                pe.load_benchmark(["out", f"other-{i}"])
    assert "a [other-0] (m=2)" in str(pe.load_benchmark(["out", "other-0"]))
    assert before == files_in("out")

    for file in Path("other-0/runs").iterdir():
        shutil.copy(file, "out/runs")
    with pytest.raises(ValueError, match="from another benchmark"):
        pe.load_benchmark("out")


def test_runs_of_your_own_agent_stay_only_if_you_say_so(made):
    bench({"a": rule(1), "random": "random"}, scenarios="paper-1,paper-2")
    before = files_in("out")
    for more in ({}, {"seeds": [7]}, {"scenarios": "paper-3"}):
        with pytest.raises(FileExistsError, match="your own a.*--resume.*--rerun"):
            bench({"a": rule(2)}, **more)
    with pytest.raises(ValueError, match="only one"):
        bench({"a": rule(2)}, resume=True, rerun=True)
    assert files_in("out") == before

    made.clear()
    assert thresholds(bench("random").select(agents="a")) == [1] * 4 and not made
    for m in (2, 3):
        results = bench({"a": partial(threshold, m=m), "random": "random"}, rerun=True)
        assert thresholds(results.select(agents="a")) == [m, m]  # none is left on paper-2
    assert [key.agent for key in made] == ["a"] * 4
    assert pe.load_benchmark("out").rows == results.rows
    assert thresholds(pe.load_benchmark("out/superseded/1")) == [1] * 4
    assert thresholds(pe.load_benchmark("out/superseded/2")) == [2] * 2


def test_runs_on_your_own_model_stay_only_if_you_say_so(made):
    class Own(pe.Station):
        pass

    def costs(kappa, **options):
        scenarios = {"own": Own(kappa=kappa), "paper-1": "paper-1"}
        return [
            row["cost"] for row in bench("random", scenarios=scenarios, seeds=1, **options).rows
        ]

    first = costs(5)
    with pytest.raises(FileExistsError, match="your own own.*--resume"):
        costs(5)
    with pytest.raises(FileExistsError, match="scenario own is"):
        costs(50, resume=True)
    made.clear()
    assert costs(5, resume=True) == first and not made
    assert costs(50, rerun=True)[0] > first[0] and [key.scenario for key in made] == ["own"]


@pytest.mark.parametrize("change", [{"version": 99}, {"recipes": ("another",)}])
def test_our_agents_resume_by_recipe_and_version(made, monkeypatch, change):
    bench("random")
    bench("random", seeds=3)
    assert len(made) == 3
    monkeypatch.setitem(AGENTS, "random", replace(AGENTS["random"], **change))
    with pytest.raises(FileExistsError, match="random was run by a release.*--rerun"):
        bench("random", resume=True)
    assert len(bench("random", rerun=True).rows) == 2 and len(made) == 5


def test_names_that_differ_only_in_spaces_are_refused():
    bench({"a b": "random"})
    for agents in ({"x": "random", "x ": "random"}, {"a  b": "random"}):
        with pytest.raises(ValueError, match="look alike"):
            bench(agents)
    with pytest.raises(ValueError, match="look alike"):
        bench("random", scenarios={" paper-1": "paper-2"})


def test_two_agents_under_one_label_are_kept_apart_if_their_runs_differ():
    bench({"a": rule(1)}, "first")
    bench({"a": rule(2)}, "second", seeds=[1, 2])
    board = pe.load_benchmark(["first", "second"]).leaderboard
    assert [(entry["agent"], entry["runs"]) for entry in board] == [("a", 2), ("a [second]", 2)]


def test_an_agent_that_only_failed_may_be_mended():
    assert len(bench({"a": lambda task: 1 / 0}, seeds=3).failures) == 3
    results = bench({"a": rule(1)})
    assert not results.failures and results.rows == pe.load_benchmark("out").rows


def test_folders_merge_and_a_shared_run_counts_once():
    bench({"a": rule(1)}, "first", seeds=[0, 1])
    bench({"a": rule(1), "b": rule(2)}, "second", seeds=[1, 2])
    zipped = shutil.make_archive("second", "zip", ".", "second")
    rows = pe.load_benchmark(["first", zipped]).rows
    assert [f"{row['agent']}{row['seed']}" for row in rows] == ["a0", "a1", "a2", "b1", "b2"]


def test_an_agent_goes_beside_the_published_results(platoon):
    bench({"mine": rule(1), "random": "random"}, "own")
    assert "--out" in platoon("report", "published", "own")[2]
    assert "own folder" in platoon("report", "own", "--agents", "mine", "--out", "own")[2]
    words = "--scenarios", "paper-1", "--tracks", "resets", "--out", "both", "--json"
    board = json.loads(platoon("report", "published", "own", *words)[1])["leaderboard"]
    runs = {entry["agent"]: entry["runs"] for entry in board}
    assert [runs[name] for name in ("mine", "ppo", "random")] == [
        2
    ] * 3 and "random [own]" not in runs
    assert not any(entry["missing"] for entry in board)


@pytest.mark.parametrize("suite", ["classic", "drawn", "corridor", "literature"])
def test_the_published_tables_are_those_of_the_published_runs(suite):
    results = pe.load_benchmark(f"published-{suite}")
    table = (ROOT / f"baselines/results/{suite}/results.csv").read_text("utf-8")
    assert csv_text(results._runs) == table
    assert not any(entry["failed"] or entry["missing"] for entry in results.leaderboard)
    page = (ROOT / "baselines/results/README.md").read_text("utf-8")
    for _, *lines in (grid for board in tables_of(results._runs) for grid in board.grids()):
        assert "\n".join(f"| {' | '.join(line)} |" for line in lines) in page


@pytest.mark.parametrize("loss", [Path.unlink, lambda file: file.write_text("{")])
def test_runs_stand_in_for_lost_settings(made, loss):
    agents = {"z": rule(1), "a": rule(2)}
    rows = bench(agents).rows
    loss(Path("out/benchmark.json"))
    assert pe.load_benchmark("out").select(agents=["z", "a"]).rows == rows
    with pytest.raises(FileExistsError, match="--resume"):
        bench({"a": rule(3)})
    made.clear()
    assert bench(agents, resume=True).rows == rows and not made


@pytest.mark.parametrize("name", ["v1", "v1-own", "v2", "v3"])
def test_a_released_folder_has_every_figure_that_its_table_had(name):
    with (FIXTURES / f"benchmark-{name}/results.csv").open(encoding="utf-8") as file:
        stored = list(csv.DictReader(file))
    rows = pe.load_benchmark(FIXTURES / f"benchmark-{name}").rows
    for row, old in zip(rows, stored, strict=True):
        assert {key: "" if row[key] is None else str(row[key]) for key in old} == old


def test_folders_of_every_format_merge():
    folders = [FIXTURES / f"benchmark-{name}" for name in ("v1", "v1-own", "v2", "v3")]
    merged = pe.load_benchmark(folders)
    assert len(merged.rows) == sum(len(pe.load_benchmark(folder).rows) for folder in folders)
    assert "random [benchmark-v2]" in str(merged) and "swept (m=2)" in str(merged)


def test_your_own_runs_of_format_2_resume(made):
    shutil.copytree(FIXTURES / "benchmark-v2", "out")
    old = pe.load_benchmark("out").rows
    options = {"steps": 500, "seeds": "100-102", "resume": True}
    bench({"swept": partial(threshold, m=2)}, **options)
    rows = pe.load_benchmark("out").rows
    assert len(made) == 1 and [row for row in rows if row["seed"] != 102] == old
    with pytest.raises(FileExistsError, match="--rerun"):
        bench("random", **options)


def test_runs_of_format_2_show_the_settings_that_made_them():
    shutil.copytree(FIXTURES / "benchmark-v2", "out")
    with read_document(Path("out/benchmark.json"), "benchmark", 2) as body:
        body["agents"]["swept"]["settings"] = {"m": 4}  # as a later command could relabel them
    write_document(Path("out/benchmark.json"), "benchmark", 2, body)
    results = pe.load_benchmark("out").select(agents="swept")
    assert [row["settings"] for row in results.rows] == ['{"m": 2}'] * 2
    assert "swept (m=2)" in str(results)


def test_format_1_cannot_be_added_to_nor_do_without_its_settings():
    shutil.copytree(FIXTURES / "benchmark-v1-own", "out")
    before = files_in("out/runs")
    with pytest.raises(FileExistsError, match="format 1.*another folder"):
        bench("random", steps=500, rerun=True)
    assert files_in("out/runs") == before
    Path("out/benchmark.json").unlink()
    with pytest.raises(ValueError, match="format 1"):
        pe.load_benchmark("out")
