"""A saved network stays with its run, and is graded on what it was trained on."""

import json
from pathlib import Path

import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from support import close

import platoon_env as pe
from platoon_env import sb3
from platoon_env.storage import runs

pytestmark = pytest.mark.slow

CHEAP, DEAR = pe.Station(0.6, 0.3, 1), pe.Station(kappa=100)


def graded(platoon, *words):
    status, printed, error = platoon("evaluate", *words, "--json")
    assert status == 0, error
    return json.loads(printed)


def test_overwriting_never_leaves_another_runs_network(platoon):
    pe.train("ppo", CHEAP, steps=64).save("a.json")
    pe.train("ppo", DEAR, steps=64).save("b.json")
    network, loaded = Path("a.sb3.zip").read_bytes(), pe.load_run("a.json")
    for name in "ba":
        loaded.save(f"{name}.json", overwrite=True)
        assert Path(f"{name}.sb3.zip").read_bytes() == network
    Path("a.sb3.zip").unlink()
    pe.load_run("a.json").save("b.json", overwrite=True)
    assert sorted(file.name for file in Path().iterdir()) == ["a.json", "b.json"]


def test_a_save_that_fails_leaves_the_old_pair(platoon, monkeypatch):
    def full_disk(*_):
        raise OSError("no space")

    pe.train("ppo", CHEAP, steps=64).save("a.json")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    monkeypatch.setattr(runs, "write_document", full_disk)
    with pytest.raises(OSError, match="no space"):
        pe.train("ppo", DEAR, steps=64).save("a.json", overwrite=True)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_our_ppos_file_knows_its_station_and_criterion(platoon):
    run = pe.train("ppo", CHEAP, steps=640, discount=0.9)
    run.model.save("model.zip")
    PPO.load("model.zip").save("again.zip")
    for file in ("model.zip", "again.zip"):
        assert graded(platoon, file)["cost"] == close(pe.evaluate(run, CHEAP, discount=0.9).cost)
    assert graded(platoon, "model.zip", "--kappa", 7)["station"]["kappa"] == 7


@pytest.mark.parametrize("horizon", [None, 5])
def test_another_file_needs_its_station_and_may_bring_its_statistics(platoon, horizon):
    env = VecNormalize(sb3.make_vec_env(CHEAP, 2, seed=0, obs_type="features", horizon=horizon))
    model = PPO("MlpPolicy", env, n_steps=32, seed=0).learn(256)
    model.save("model.zip")
    env.save("statistics.pkl")
    words = ["model.zip", "--p", 0.6, "--q", 0.3, "--kappa", 1, *["--horizon", 5] * bool(horizon)]
    for given, advice in [
        (["model.zip"], "which station"),
        (words, "--vec-normalize"),
        ([*words, "--vec-normalize", "model.zip"], "cannot be loaded"),
        (["--threshold", 1, "--vec-normalize", "statistics.pkl"], "need an SB3 file"),
    ]:
        status, _, error = platoon("evaluate", *given)
        assert status == 2 and advice in error
    words += ["--vec-normalize", "statistics.pkl", "--stochastic"]
    assert graded(platoon, *words)["cost"] == close(
        pe.evaluate(model, env, deterministic=False).cost
    )
    assert platoon("simulate", *words, "--steps", 10)[0] == 0


def test_the_command_can_mask_a_model(platoon):
    station = pe.BatchStation()
    model = PPO("MlpPolicy", station.make_env(), seed=0)
    model.save("model.zip")
    words = ["model.zip", "--model", "batch", "--stochastic"]
    expected = pe.evaluate(model, station, deterministic=False, masked=True).cost
    assert graded(platoon, *words, "--masked")["cost"] == close(expected)
    assert graded(platoon, *words)["cost"] != close(expected)
