import json
import random
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import close, posix_only, running

import platoon_env as pe

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    run = pe.train("q-learning", pe.Station(kappa=0, max_queue=3), steps=300)
    return run, run.save(tmp_path_factory.mktemp("runs") / "run.json")


@pytest.mark.parametrize("agent", ["q-learning", "ppo"])
def test_the_grade_does_not_steer_training(agent, monkeypatch):
    honest = pe.train(agent, pe.Station(), steps=2000, seed=1)
    monkeypatch.setattr(pe.Grade, "gap", 0.0)
    fooled = pe.train(agent, pe.Station(), steps=2000, seed=1)
    assert (honest.policy == fooled.policy).all() and honest.steps == fooled.steps
    assert honest.curve.gaps.any() and not fooled.curve.gaps.any()


@pytest.mark.parametrize(
    ("station", "criterion"),
    [(pe.Station(0.5, 0.5, 10), {}), (pe.Station(), {"horizon": 10}), (pe.BatchStation(), {}),
     (pe.Station(), {"discount": 0.9}), (pe.RushHourStation(repeat=2), {})],
)  # fmt: skip
def test_ppo_learns_something_on_every_model(station, criterion):
    run = pe.train("ppo", station, steps=100_000, settings={"fewest_rollouts": 40}, **criterion)
    random_rule = pe.evaluate(pe.simple_rules(station, **criterion)["random"], station, **criterion)
    grade = pe.evaluate(run.model, station, **criterion)
    assert grade.gap == close(run.curve.gaps[-1]) and grade.gap < random_rule.gap / 2


def test_ppo_leaves_the_callers_random_generators_alone():
    import torch

    before = random.getstate(), torch.get_rng_state()
    pe.train("ppo", pe.Station(), steps=64)
    assert random.getstate() == before[0] and torch.equal(torch.get_rng_state(), before[1])


@pytest.mark.parametrize(
    "options",
    [{"agent": "sarsa"}, {"steps": 0}, {"steps": 1.5}, {"seed": True}, {"station": "paper-1"},
     {"settings": {"epsilom": 1}}, {"settings": 3}, {"progress": True}],
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options)).removesuffix("s")):
        pe.train(**{"agent": "q-learning", "station": pe.Station()} | options)


@posix_only
@pytest.mark.parametrize(
    "call",
    ["pe.train('q-learning', pe.Station(), steps={})",
     "pe.train_many('q-learning', pe.Station(), seeds=range(4), steps={})",
     "pe.simulate(pe.threshold_policy(4), pe.Station(), steps={})"],
)  # fmt: skip
def test_ctrl_c_stops_a_run_that_would_take_hours(call):
    code = f"""import platoon_env as pe, threading, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
{call.format(10)}
threading.Timer(0.5, print, ["running"]).start()
{call.format(10**12)}"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running(sys.executable, "-u", "-c", code, **pipes) as process:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]


def test_a_saved_run_comes_back_whole(saved):
    run, path = saved
    loaded = pe.load_run(path)
    for name in (
        "agent",
        "station",
        "criterion",
        "seed",
        "steps",
        "seconds",
        "settings",
        "versions",
    ):
        assert getattr(loaded, name) == getattr(run, name)
    for name in ("policy", "curve", "action_costs"):
        assert np.array_equal(getattr(loaded, name), getattr(run, name), equal_nan=True)
    assert loaded.act((2, 1)) == run.policy[2, 1]


def test_saving_overwrites_only_on_request_and_then_atomically(saved, tmp_path, monkeypatch):
    target = tmp_path / "notes.json"
    target.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        saved[0].save(target)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="notes.json: No space"):
        patch.setattr("os.fsync", full_disk)
        saved[0].save(target, overwrite=True)
    assert target.read_text() == "mine" and list(tmp_path.iterdir()) == [target]
    (tmp_path / "notes.sb3.zip").write_text("the network of the run that is replaced")
    assert pe.load_run(saved[0].save(target, overwrite=True)).steps == 300
    assert list(tmp_path.iterdir()) == [target]


def test_saving_a_loaded_ppo_run_again_keeps_its_network(tmp_path):
    path = pe.train("ppo", pe.Station(), steps=16).save(tmp_path / "run.json")
    network = (tmp_path / "run.sb3.zip").read_bytes()
    pe.load_run(path).save(path, overwrite=True)
    assert (tmp_path / "run.sb3.zip").read_bytes() == network


def test_a_newer_file_asks_for_an_upgrade(saved, tmp_path):
    (tmp_path / "new.json").write_text(
        json.dumps(json.loads(saved[1].read_text()) | {"version": 99})
    )
    with pytest.raises(ValueError, match="upgrade platoon-env"):
        pe.load_run(tmp_path / "new.json")


@given(data=st.data())
def test_a_damaged_file_is_refused_or_unharmed(saved, data):
    run, path = saved
    whole, broken = path.read_bytes(), path.with_name("broken.json")
    at = data.draw(st.integers(0, len(whole) - 2))
    rest = data.draw(st.sampled_from([b"", whole[at + 1 :]]))
    broken.write_bytes(whole[:at] + data.draw(st.binary(max_size=2)) + rest)
    try:
        loaded = pe.load_run(broken)
    except ValueError as error:
        assert "broken.json" in str(error)
    else:
        assert (loaded.policy == run.policy).all() and loaded.station == run.station


def test_a_model_that_is_slow_to_grade_gets_a_short_curve(monkeypatch):
    monkeypatch.setattr("platoon_env.agents.task._QUICK_WORK", 100_000)
    small, large = (pe.RushHourStation(repeat=repeat) for repeat in (2, 24))
    assert len(pe.train("q-learning", small, steps=1e4).curve.steps) > 40
    assert len(pe.train("q-learning", large, steps=1e4).curve.steps) == 6
