"""Folders grow, merge and recover, and never mix two versions of an agent."""

import json
import shutil
from pathlib import Path

import pytest
from support import FIXTURES, ROOT

import platoon_env as pe
from platoon_env.suite.tables import lines, spreadsheet

pytestmark = pytest.mark.usefixtures("no_page")


@pytest.fixture(autouse=True)
def made(monkeypatch, platoon):
    """The runs that are made. They stay in this process, which is quicker."""
    keys = []

    def in_this_process(trials, pool, timeout):
        for trial in trials:
            keys.append(trial.key)
            yield trial.run()

    monkeypatch.setattr("platoon_env.suite.runners.locally", in_this_process)
    monkeypatch.setattr("platoon_env.suite.sources.SourceImporter.install", lambda self: None)
    return keys


def rule(m):
    return lambda task: pe.threshold_policy(m)


def bench(agents, out="out", **options):
    return pe.benchmark(agents, out=out, **{"scenarios": "paper-1", "seeds": 2} | options)


def test_a_folder_grows_by_what_it_lacks(made):
    bench({"a": rule(1)})
    made.clear()
    grown = bench({"a": rule(1), "b": rule(2)}, scenarios="paper-1,paper-2", seeds=3)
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
    bench({"a": rule(1)}, **options)
    before = {file: file.read_bytes() for file in Path("out").rglob("*.*")}
    Path("other.toml").write_text("[own]\nkappa = 6")
    changes = {
        "code of a has changed": (rule(2), {}),
        "20,480 steps, not 9": (rule(1), {"steps": 9}),
        "scenario own is": (rule(1), {"scenario_file": "other.toml"}),
    }
    for i, (reason, (agent, change)) in enumerate(changes.items()):
        with pytest.raises(FileExistsError, match=reason):
            bench({"a": agent}, **options | change)
        bench({"a": agent}, f"other-{i}", **options | change)
        with pytest.raises(ValueError, match=reason):
            pe.load_benchmark(["out", f"other-{i}"])
    assert before == {file: file.read_bytes() for file in Path("out").rglob("*.*")}

    for file in Path("other-0/runs").iterdir():
        shutil.copy(file, "out/runs")
    with pytest.raises(ValueError, match="from another benchmark"):
        pe.load_benchmark("out")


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
    assert [runs[name] for name in ("mine", "ppo", "random", "random [own]")] == [2, 5, 10, 2]
    assert not any(entry["missing"] for entry in board)


@pytest.mark.parametrize("suite", ["classic", "drawn", "corridor"])
def test_the_published_tables_are_those_of_the_published_runs(suite):
    results = pe.load_benchmark(f"published-{suite}")
    table = (ROOT / f"baselines/results/{suite}/results.csv").read_text("utf-8")
    assert spreadsheet(results) == table
    assert not any(entry["failed"] or entry["missing"] for entry in results.leaderboard)
    page = (ROOT / "baselines/results/README.md").read_text("utf-8")
    for track in results._settings.tracks:
        assert "\n".join(f"| {' | '.join(row)} |" for row in lines(results, track)[1:]) in page


@pytest.mark.parametrize("loss", [Path.unlink, lambda file: file.write_text("{")])
def test_runs_stand_in_for_lost_settings(made, loss):
    agents = {"z": rule(1), "a": rule(2)}
    rows = bench(agents).rows
    loss(Path("out/benchmark.json"))
    assert pe.load_benchmark("out").select(agents=["z", "a"]).rows == rows
    with pytest.raises(FileExistsError, match="code of a has changed"):
        bench({"a": rule(3)})
    made.clear()
    assert bench(agents).rows == rows and not made


def test_format_2_opens():
    results = pe.load_benchmark(FIXTURES / "benchmark-v2")
    assert (FIXTURES / "benchmark-v2/results.csv").read_text() == spreadsheet(results)
    assert "swept (m=2)" in str(results)


def test_a_users_runs_of_format_1_are_kept_aside_and_made_again(made, capsys):
    shutil.copytree(FIXTURES / "benchmark-v1-own", "out")
    old = pe.load_benchmark("out").rows
    results = bench({"mine:train": rule(3)}, steps=500, seeds=1)
    assert [row["threshold"] for row in old + results.rows] == [1, 1, 3, 3]
    assert pe.load_benchmark("out/superseded").rows == old
    assert "made again" in capsys.readouterr().err and "earlier release" not in str(results)


def test_reference_runs_of_format_1_stand_until_more_are_asked_for(made):
    shutil.copytree(FIXTURES / "benchmark-v1", "out")
    results = bench({"random": "random", "new": rule(1)}, steps=500)
    assert {key.agent for key in made} == {"new"}
    assert "not checked against today's code: q-learning, random." in str(results)
    made.clear()
    results = bench("random", steps=500, seeds=3)
    assert len(made) == 5 and "today's code: q-learning." in str(results)


def test_format_1_cannot_do_without_its_settings():
    shutil.copytree(FIXTURES / "benchmark-v1-own", "out")
    Path("out/benchmark.json").unlink()
    with pytest.raises(ValueError, match="format 1"):
        pe.load_benchmark("out")
    assert len(bench({"mine:train": rule(1)}).rows) == 2
    assert len(list(Path("out/superseded/runs").iterdir())) == 2
