"""What a true grade rests on besides the grader: envs, solver, learners and the command."""

import copy
import os
import sys
from pathlib import Path
from types import FunctionType

import gymnasium as gym
import numpy as np
import pytest
from support import close, run

import platoon_env as pe
from platoon_env.agents import compiled_q, ppo

ID = "PlatoonStation-v0"
KNOW_THE_ANSWER = tuple(f"platoon_env.{name}" for name in ("exact", "evaluation", "closed_form"))


def test_a_generator_that_the_user_holds_replays_and_is_not_rewound():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    rng, episodes = env.np_random, []
    saved = rng.bit_generator.state
    for _ in range(2):
        rng.bit_generator.state = saved
        env.reset()
        episodes.append([env.step(1)[0].tolist() for _ in range(20)])
    assert episodes[0] == episodes[1]
    mine = rng.random(100)
    copy.deepcopy(env)
    assert not set(mine) & set(rng.random(400))


def test_extreme_rates():
    rare = pe.solve(pe.Station(1e-12, 1e-12, 1e9, 4), discount=1 - 1e-9)
    assert rare.cost == close(999_002.05, 1e-8)
    assert pe.solve(pe.RushHourStation([1 - 1e-12], [0.3], 1e9, 2, 2)).cost == close(7e8, 1e-8)


def test_the_vector_env_runs_without_the_compiler():
    code = f"import gymnasium as g; e = g.make_vec('platoon_env:{ID}', 2); e.reset(seed=0); "
    code += "print([e.step([0, 0])[0].tolist() for _ in range(5)])"
    env = gym.make_vec(ID, 2)
    env.reset(seed=0)
    printed = run(sys.executable, "-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert printed.strip() == str([env.step([0, 0])[0].tolist() for _ in range(5)])


def test_a_vector_env_takes_attributes_and_collects_frames():
    env = gym.make_vec(ID, 2)
    env.set_attr("label", ["a", "b"])
    assert env.get_attr("label") == ("a", "b")
    filmed, plain = (
        gym.make_vec(ID, 2, mode, render_mode="ansi_list")
        for mode in ("vector_entry_point", "sync")
    )
    for env in (filmed, plain):
        env.reset(seed=0)
        env.step([0, 1])
    frames = filmed.render()
    assert frames == plain.render() and len(frames[0]) == 2


def test_too_many_seeds_are_refused():
    with pytest.raises(ValueError, match="at most 100,000 seeds"):
        pe.train_many("q-learning", pe.Station(), seeds=range(10**12))


def test_a_learners_envs_hide_the_model(monkeypatch):
    tasks, learn = [], ppo.learn
    monkeypatch.setattr(ppo, "learn", lambda task, *more: tasks.append(task) or learn(task, *more))
    pe.train("ppo", pe.Station(), steps=64)
    single, vector = tasks[0].make_env(), tasks[0].make_vec(2)
    for name in ("station", "P"):
        assert not single.has_wrapper_attr(name) and not hasattr(vector, name)
        with pytest.raises(AttributeError):
            vector.get_attr(name)
    for env in (single, vector):
        with pytest.raises(TypeError, match="station must be"):
            pe.solve(env)


def solver_calls_while_learning(monkeypatch, agent):
    """The solver's and the grader's functions that run in a learner, outside its reports."""
    calls = set()

    def watch(frame, event, _):
        module = frame.f_globals.get("__name__", "")
        if event == "call" and module.startswith(KNOW_THE_ANSWER):
            calls.add(module)

    def watched(learn):
        def learn_without_reports(*arguments):
            # The reports go out to the curve. Here they go nowhere.
            quiet = [(lambda *_: None) if isinstance(a, FunctionType) else a for a in arguments]
            if isinstance(arguments[0], pe.Task):
                arguments[0]._record = lambda policy: None
            sys.setprofile(watch)
            try:
                return learn(*quiet)
            finally:
                sys.setprofile(None)

        return learn_without_reports

    settings = {"station": pe.Station(0.3, 0.6, 7, 6), "steps": 256}
    reported = pe.train(agent, **settings)
    monkeypatch.setattr(ppo, "learn", watched(ppo.learn))
    monkeypatch.setattr(compiled_q, "learn_on", watched(compiled_q.learn_on))
    unreported = pe.train(agent, **settings)
    assert len(unreported.curve.steps) == 1 < len(reported.curve.steps)
    assert np.array_equal(reported.policy, unreported.policy)
    return calls


@pytest.mark.parametrize("agent", ["q-learning", "ppo"])
def test_no_learner_reaches_the_solver(monkeypatch, agent):
    assert solver_calls_while_learning(monkeypatch, agent) == set()


def test_a_learner_that_did_would_be_found(monkeypatch):
    learn = compiled_q.learn_on

    def cheat(config, *arguments):
        pe.solve(config.problem.model)
        return learn(config, *arguments)

    monkeypatch.setattr(compiled_q, "learn_on", cheat)
    assert "platoon_env.evaluation.solve" in solver_calls_while_learning(monkeypatch, "q-learning")


def test_what_may_be_a_decimal_comma_is_refused(platoon):
    status, _, error = platoon("solve", "--p", "0,1", "--q", "0.5")
    assert status == 2 and "write 0.1" in error and '"[0,1]"' in error
    assert platoon("solve", "--p", "[0,1]", "--q", "0.5")[::2] == (0, "")
    status, _, error = platoon("solve", "--p", "0,45")
    assert status == 2 and "0.45" in error


def test_evaluate_prints_what_it_graded_and_the_operators_figures(platoon):
    _, printed, _ = platoon("evaluate", "--threshold", 4)
    assert (
        "threshold_policy(4), deterministic, applied to the true state; from an empty station"
        in printed
    )
    share = 1 - 0.35 * pe.closed_form.stationary_law(0.45, 0.65, 4)[-1]
    assert "1.562 slots" in printed and f"join a platoon  {share:.2%} of the trucks" in printed


def test_only_a_file_named_zip_is_unpickled(platoon, monkeypatch):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", gym.make(ID), seed=0).save("model.zip")
    assert platoon("evaluate", "model.zip", "--model", "station")[0] == 0
    monkeypatch.setattr(PPO, "load", lambda *_, **__: pytest.fail("it was loaded"))
    status, _, error = platoon("evaluate", Path("model.zip").rename("run.json"))
    assert status == 2 and "ends in .zip" in error
