"""An agent that trains behind wrappers is graded through them, or told how to be."""

import gymnasium as gym
import numpy as np
import pytest
from support import close

import platoon_env as pe

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("made")]

STATION = pe.Station()  # whose best threshold is 4
BOX = gym.spaces.Box(-99, 99, (2,), float)


def results_of(train):
    return pe.benchmark({"a": train}, scenarios={"s": STATION}, seeds=1, steps=200)


def used(env, steps=50):
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def best(state):
    return int(state[0] > 4 or state[1] > 0)


def centred(task):
    return gym.wrappers.TransformObservation(task.make_env(), lambda seen: seen - [4.0, 0], BOX)


def best_if_centred(seen):
    return int(seen[0] > 0 or seen[1] > 0)


def flipped(task):
    return gym.wrappers.TransformAction(task.make_env(), lambda action: 1 - action, None)


def clipped(task):
    """It changes only states that a short run never meets."""
    return gym.wrappers.TransformObservation(task.make_env(), lambda seen: seen.clip(0, 30), None)


CHANGING = {
    "TransformObservation": centred,
    "TransformAction": flipped,
    "RecordEpisodeStatistics": lambda task: gym.wrappers.RecordEpisodeStatistics(clipped(task)),
    "SyncVectorEnv": lambda task: gym.vector.SyncVectorEnv([lambda: centred(task)] * 2),
    "NormalizeObservation": lambda task: gym.wrappers.vector.NormalizeObservation(task.make_vec(2)),
    "FrameStackObservation": lambda task: gym.wrappers.FrameStackObservation(task.make_env(), 2),
}


@pytest.mark.parametrize("name", CHANGING)
def test_a_bare_function_behind_a_wrapper_that_matters_fails_with_advice(name):
    def train(task):
        used(CHANGING[name](task))
        used(task.make_env())  # a later, plain env does not hide it
        return best

    (row,) = results_of(train).rows
    assert name in row["error"] and "return policy, env" in row["error"]


def test_a_wrapper_that_is_put_on_after_the_reset_is_seen_too():
    def train(task):
        env = task.make_env()
        env.reset()
        gym.wrappers.TransformAction(env, lambda action: 1 - action, None).step(0)
        return best

    assert "TransformAction" in results_of(train).rows[0]["error"]


def test_a_bare_report_stops_the_run_at_once():
    def train(task):
        env = used(centred(task))
        task.report(best_if_centred)
        return best_if_centred, env

    assert "task.report(policy, env)" in results_of(train).rows[0]["error"]


@pytest.mark.parametrize(
    "make",
    [
        lambda task: gym.wrappers.RecordEpisodeStatistics(task.make_env()),
        lambda task: gym.wrappers.NormalizeReward(task.make_env()),
        lambda task: gym.vector.SyncVectorEnv([task.make_env] * 2),
        lambda task: gym.wrappers.vector.RecordEpisodeStatistics(task.make_vec(2)),
    ],
)
def test_other_wrappers_need_no_env(make):
    (row,) = results_of(lambda task: used(make(task)) and best).rows
    assert row["is_optimal"] and "through" not in row["graded"]


@pytest.mark.parametrize("obs_type", ["index", "features"])
def test_sb3s_plain_vector_envs_need_no_env_either(obs_type):
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    from platoon_env.sb3 import PlatoonVecEnv

    def train(task):
        DummyVecEnv([lambda: Monitor(task.make_env(obs_type=obs_type))]).reset()
        PlatoonVecEnv(task.make_vec(2, obs_type=obs_type, autoreset_mode="SameStep")).reset()
        return lambda seen: 1

    (row,) = results_of(train).rows
    assert row["threshold"] == 0 and obs_type in row["graded"]


def test_a_policy_and_its_env_are_graded_together():
    def train(task):
        env = used(centred(task))
        task.report(best_if_centred, env)
        return best_if_centred, used(env)

    results = results_of(train)
    assert [point["gap"] for point in results.curves] == [0, 0]
    assert results.rows[0]["is_optimal"] and "TransformObservation" in results.rows[0]["graded"]


def test_a_policy_for_the_plain_env_can_say_so():
    (row,) = results_of(lambda task: used(centred(task)) and (best, task.make_env())).rows
    assert row["is_optimal"]


@pytest.mark.parametrize("vector", [False, True])
def test_a_normaliser_is_read_as_it_stands_and_left_alone(vector):
    def wrapped(make):
        if vector:
            return used(gym.wrappers.vector.NormalizeObservation(make.make_vec(2)))
        return used(gym.wrappers.NormalizeObservation(make.make_env()))

    def train(task):
        env = wrapped(task)
        count = env.obs_rms.count
        task.report(best_if_centred, env)
        assert env.obs_rms.count == count
        return best_if_centred, env

    (row,) = results_of(train).rows
    assert row["gap"] == close(pe.evaluate(best_if_centred, wrapped(STATION)).gap)
    assert row["gap"] > 0 and not row["estimated"]


def test_changed_actions_get_an_estimate(monkeypatch):
    monkeypatch.setattr("platoon_env.suite.running.trial.FINAL_SAMPLE", {"runs": 4, "steps": 200})
    (row,) = results_of(lambda task: (lambda state: 1 - best(state), used(flipped(task)))).rows
    assert row["estimated"] and row["gap"] == 0 and "estimate" in row["graded"]


def test_a_table_goes_by_state_unless_it_could_mean_something_else():
    table = np.array(pe.solve(STATION).policy)
    assert results_of(lambda task: used(centred(task)) and table).rows[0]["is_optimal"]
    assert "TransformAction" in results_of(lambda t: used(flipped(t)) and table).rows[0]["error"]


def test_an_env_that_is_not_the_tasks_is_refused():
    (row,) = results_of(lambda task: (best, pe.Station(kappa=1).make_env())).rows
    assert "task.make_env" in row["error"]


def test_a_function_around_an_sb3_model_needs_its_vec_normalize():
    def train(task, with_env):
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        env = VecNormalize(DummyVecEnv([lambda: task.make_env(obs_type="features")]))
        env.reset()
        return (best_if_centred, env) if with_env else best_if_centred

    assert "VecNormalize" in results_of(lambda task: train(task, False)).rows[0]["error"]
    assert "VecNormalize" in results_of(lambda task: train(task, True)).rows[0]["graded"]


def test_a_table_behind_an_unknown_wrapper_fails_until_the_caller_trusts_it():
    class Log(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    def train(task):
        env = Log(task.make_env())
        env.reset(), env.step(0)
        return pe.threshold_policy(1)

    (row,) = pe.benchmark(train, scenarios="paper-1", seeds=1).rows
    assert row["status"] == "failed" and "through Log" in row["error"]
    pe.trust(Log)
    assert pe.benchmark(train, scenarios="paper-1", seeds=1).rows[0]["is_optimal"]
