"""`train` takes a user's agent, and `load_run` a benchmark's run, so a row can be made again."""

import json
import random
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES

import platoon_env as pe


def by_luck(task, share=0.5):
    """Its policy depends on the seed, the budget, the env and the global generators."""
    env = task.make_env(obs_type="index")
    env.reset()
    for step in range(1, task.steps):
        state, _, terminated, truncated, _ = env.step(int(random.random() < share))
        if terminated or truncated:
            env.reset()
        if step == task.steps // 2:
            task.report(np.ones(task.shape, int))
    policy = (np.random.random(task.shape) < 0.8).astype(int)  # noqa: NPY002
    policy[state % task.shape[0]] = 1
    return policy


def broken(task):
    raise KeyError(f"seed {task.seed}")


def coin(task):
    task.masked = False
    return np.full((*task.shape, 2), 0.5)


def noisy(task):
    task.make_env()
    return lambda state: int(random.random() < 0.9)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return pe.benchmark(
        [by_luck, broken, coin],
        scenarios=["drawn-plain", "discounted", "deadline"],
        seeds=[7],
        tracks="all",
        steps=200,
        out=tmp_path_factory.mktemp("benchmark"),
    )


@pytest.mark.slow
def test_every_row_is_made_again_exactly(results):
    rows = results.select(agents="by_luck").rows
    assert len(rows) == 6
    for row in rows:
        run = pe.load_run(row["file"])
        assert (run.seed, run.steps, run.track) == (7, 200, row["track"])
        again = pe.train(by_luck, **run.arguments)
        assert np.array_equal(again.policy, run.policy)
        assert np.array_equal(again.curve, run.curve) and run.curve.steps.tolist() == [100, 199]
        assert pe.evaluate(run, run.station, **vars(run.criterion)).gap == pytest.approx(row["gap"])


@pytest.mark.slow
def test_a_failed_row_raises_its_error_again(results, tmp_path):
    run = pe.load_run(results.failures[0]["file"])
    assert run.policy is None and "KeyError: 'seed 7'" in str(run)
    with pytest.raises(KeyError, match="seed 7"):
        pe.train(broken, **run.arguments)
    with pytest.raises(ValueError, match=r"it failed, with KeyError.*run\.arguments"):
        pe.evaluate(run, run.station)
    assert pe.load_run(run.save(tmp_path / "failed.json")).error == run.error


@pytest.mark.slow
def test_a_stochastic_row_keeps_its_probabilities(results, tmp_path):
    row = results.select(agents="coin", tracks="online").rows[0]
    run = pe.load_run(pe.load_run(row["file"]).save(tmp_path / "coin.json"))
    assert run.track == "online"
    assert pe.evaluate(run, run.station).gap == pytest.approx(row["gap"])
    with pytest.raises(ValueError, match="stochastic"):
        run.act((3, 0))


@pytest.mark.slow
def test_the_command_grades_a_copied_file(results, platoon):
    row = results.rows[0]
    shutil.copy(row["file"], "bad run.json")
    status, printed, _ = platoon("evaluate", "bad run.json", "--json")
    assert status == 0 and json.loads(printed)["gap"] == pytest.approx(row["gap"])
    folder = Path(row["file"]).parents[1]
    assert "name one of its runs" in platoon("evaluate", folder / "benchmark.json")[2]
    assert [row["file"] for row in pe.load_benchmark(folder).rows] == [
        row["file"] for row in results.rows
    ]
    assert str(folder) not in (folder / "results.csv").read_text("utf-8")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_runs_of_every_format_open(version):
    for row in pe.load_benchmark(FIXTURES / f"benchmark-v{version}").rows:
        run = pe.load_run(row["file"])
        assert (run.agent, run.seed, run.error) == (row["agent"], row["seed"], row["error"])
        if row["status"] == "ok" and not row["estimated"]:
            grade = pe.evaluate(run, run.station, **vars(run.criterion))
            assert grade.cost == pytest.approx(row["cost"])


def test_a_published_run_opens_from_its_zip_file():
    row = pe.load_benchmark("published-drawn").select(agents="psrl", seeds=[3]).rows[0]
    run = pe.load_run(row["file"])
    assert str(run.station) == row["drawn_station"]
    assert pe.evaluate(run, run.station).cost == pytest.approx(row["cost"])


def test_an_agent_runs_here_and_leaves_the_global_generators_alone():
    tasks, calls, before = [], [], random.getstate()
    mine = partial(lambda task, share: tasks.append(task) or by_luck(task, share), share=0.9)
    run = pe.train(mine, pe.Station(), steps=100, seed=3, progress=lambda *call: calls.append(call))
    assert (tasks[0].seed, tasks[0].steps, run.settings) == (3, 100, {"share": 0.9})
    assert random.getstate() == before and calls == [(50, 100), (100, 100)]
    assert run.model.shape == run.policy.shape
    runs = pe.train_many(mine, pe.Station(), seeds=[2, 3], steps=100)
    assert np.array_equal(runs[1].policy, run.policy)


def test_a_noisy_policy_has_an_estimate_and_no_table(tmp_path):
    run = pe.load_run(pe.train(noisy, pe.Station()).save(tmp_path / "noisy.json"))
    assert run.policy is None and "an estimate" in str(run) and run.steps == 102_400
    with pytest.raises(ValueError, match="memory or noise"):
        run.act((0, 0))


def test_arguments_do_not_drop_a_start():
    run = pe.train("q-learning", pe.Station().make_env(initial_queue=8), steps=100, discount=0.9)
    with pytest.raises(ValueError, match="initial_queue=8"):
        _ = run.arguments


def test_the_command_says_when_a_users_model_has_other_rules(platoon, tmp_path, monkeypatch):
    code = "import platoon_env as pe\nclass Dear(pe.Station):\n    pass\n"
    (tmp_path / "dear_model.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    pe.train("q-learning", __import__("dear_model").Dear(kappa=5), steps=100).save("dear.json")
    words = "evaluate", "dear.json", "--model", "dear_model:Dear"
    assert "other rules" in platoon(*words)[2]
    status, _, errors = platoon(*words, "--set", "kappa=5")
    assert (status, errors) == (0, "")


def test_a_corridors_run_has_its_policy():
    corridor = pe.Corridor(p=[0.3, 0.3], kappa=5, max_queue=2)
    run = pe.train(lambda task: pe.threshold_policy(1), corridor)
    assert pe.evaluate(run, corridor).gap == pytest.approx(run.curve.gaps[-1])


@pytest.mark.parametrize(
    ("agent", "arguments", "words"),
    [
        (lambda: 0, {}, "a function train"),
        (lambda task: None, {}, "returned None"),
        ("mine:train", {}, "the function"),
        (coin, {"settings": {"a": 1}}, "partial"),
        (coin, {"track": "offline"}, "track"),
        (coin, {"seed": 2**32}, "seed"),
        (coin, {"station": pe.Station().make_env(initial_queue=3)}, "task.make_env"),
        ("q-learning", {"track": "online"}, "use benchmark"),
    ],
)
def test_bad_arguments(agent, arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pe.train(agent, **{"station": pe.Station()} | arguments)


def test_a_run_of_format_3_opens():
    run = pe.load_run(FIXTURES / "run-v3" / "stochastic.json")
    assert (run.agent, run.track, run.policy.shape) == ("coin", "online", (4, 2, 2))
    assert pe.evaluate(run, run.station).gap == pytest.approx(run.curve.gaps[-1])
