"""Agents that have no exact grade, and get an estimate."""

import threading
from contextlib import nullcontext

import gymnasium as gym
import numpy as np
import pytest
from support import close

import platoon_env as pe
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.suite.running import grading
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.store.records import Key

pytestmark = pytest.mark.slow

STATION = pe.Station(max_queue=6)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("platoon_env.suite.running.trial.FINAL_SAMPLE", {"runs": 4, "steps": 100})
    monkeypatch.setattr(grading, "REPORT_SAMPLE", {"runs": 2, "steps": 20})


def trial(train, track="online", steps=64, model=STATION, **criterion):
    problem = problem_of(model, **criterion)
    return Trial(Key(track, "a", "s", 0), problem, steps, train).run()


def finished(*arguments, **options):
    record = trial(*arguments, **options)
    assert record["status"] == "ok", record["traceback"]
    return record


class Alternating:
    """It dispatches in every second slot."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.slots = 0

    def __call__(self, observation):
        self.slots += 1
        return self.slots % 2


def alternating_function():
    slots = []

    def act(observation):
        slots.append(observation)
        return len(slots) % 2

    return act


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.95}, {"horizon": 10}])
def test_the_gap_is_that_of_estimate(criterion):
    record = finished(lambda task: Alternating(), **criterion)
    slots = 225 if "discount" in criterion else 100  # a whole discounted episode
    env = STATION.make_env(horizon=criterion.get("horizon"))
    peer = pe.estimate(Alternating(), env, steps=slots, runs=4, **criterion)
    assert (record["gap"], record["cost"]) == close((peer.gap, peer.cost)) and peer.gap > 0
    assert record["estimated"] and not record["is_optimal"] and record["steps"] == 0
    assert "99% interval" in record["advice"][0]


@pytest.mark.parametrize("make", [Alternating, alternating_function])
def test_reports_cost_no_steps_and_leave_the_memory_alone(make):
    def train(task):
        env, policy = task.make_env(), make()
        observation, _ = env.reset()
        for step in range(1, task.steps + 1):
            action = policy(observation)
            assert action == step % 2
            observation = env.step(action)[0]
            task.report(policy)
        return pe.solve(STATION).policy

    record = finished(train)
    curve = record["curve"]
    assert curve["steps"] == [1, 2, 4, 8, 16, 29, 42, 55, 64]
    assert curve["estimated"] == [True] * 8 + [False]
    assert (record["estimated"], record["steps"], record["steps_to_optimal"]) == (False, 64, 64)


@pytest.mark.parametrize("model", [pe.Corridor(max_queue=2), gym.make("FrozenLake-v1")])
def test_other_models_get_an_estimate(model):
    def train(task):
        rng = np.random.default_rng(0)
        return lambda observation: int(rng.integers(task.n_actions))

    record = finished(train, model=model, discount=0.5)
    assert record["estimated"] and record["cost"] >= record["optimal_cost"]


@pytest.mark.parametrize("needs_it", [False, True])
def test_a_policy_has_no_curve_only_if_it_needs_a_part_that_cannot_be_copied(needs_it):
    def train(task):
        lock, inner = threading.Lock(), Alternating()

        def policy(observation):
            with lock if needs_it else nullcontext():
                return inner(observation)

        env = task.make_env()
        env.reset()
        task.report(policy)
        env.step(0)
        return policy

    record = finished(train)
    assert record["estimated"] and record["curve"]["steps"] == ([1] if needs_it else [0, 1])


@pytest.mark.parametrize("remembers", [False, True])
def test_a_policy_may_ask_its_env_for_the_masks(remembers):
    def train(task):
        env, calls = task.make_env(), []
        env.reset()

        def act(state):
            assert env.unwrapped.action_masks()[1] == (state[0] > 0)
            calls.append(state)
            return len(calls) % 2 if remembers else 1

        task.report(act)
        return act

    assert finished(train)["estimated"] == remembers


class Peeking(gym.Wrapper):
    """It would choose its start, and read the model."""

    def reset(self, *, seed=None, options=None):
        observation, info = self.env.reset(seed=seed, options={"queue": 5})
        assert not hasattr(self.unwrapped, "station") and not hasattr(self.unwrapped, "P")
        return observation, info


def stacked(env):
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    return VecNormalize(VecFrameStack(env, 3))


def sb3_agent(kind, reports):
    def train(task):
        from sb3_contrib import RecurrentPPO
        from stable_baselines3 import PPO

        from platoon_env.sb3 import PlatoonVecEnv

        algorithm, network = PPO, "MlpPolicy"
        if kind == "vector stack":
            vector = task.make_vec(1, obs_type="features", autoreset_mode="SameStep")
            env = stacked(PlatoonVecEnv(vector))
        elif kind == "single stack":
            env = gym.wrappers.FrameStackObservation(task.make_env(obs_type="features"), 3)
        else:
            algorithm, network = RecurrentPPO, "MlpLstmPolicy"
            env = task.make_env(obs_type="features")
        sizes = {"net_arch": [4]} | ({"lstm_hidden_size": 4} if kind == "recurrent" else {})
        model = algorithm(
            network, env, n_steps=32, batch_size=32, n_epochs=1, policy_kwargs=sizes, seed=0
        )
        model.learn(32)
        if reports:
            task.report(model)
        return model.learn(32, reset_num_timesteps=False)

    return train


@pytest.mark.parametrize("kind", ["recurrent", "vector stack", "single stack"])
def test_sb3_models_are_estimated_with_no_effect_on_training(kind):
    loud, quiet = (finished(sb3_agent(kind, reports)) for reports in (True, False))
    assert loud["estimated"] and loud["curve"]["steps"] == [32, 64]
    assert (loud["gap"], loud["regret"]) == (quiet["gap"], quiet["regret"])


def constant_model(env):
    """A frame-stacked SB3 model that always dispatches, so its exact grade is known."""
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.wrappers.FrameStackObservation(env, 2))
    model.policy.action_net.bias.data[1] = 100
    return model


def test_an_estimate_counts_from_the_models_start(monkeypatch):
    monkeypatch.setattr("platoon_env.suite.running.trial.FINAL_SAMPLE", {"runs": 20, "steps": 100})

    def train(task):
        return constant_model(Peeking(task.make_env(obs_type="features", initial_queue=4)))

    exact = pe.evaluate(np.ones(STATION.shape, int), STATION, discount=0.5)
    assert finished(train, "resets", discount=0.5)["gap"] == close(exact.gap, 0.2)


def test_a_wrapper_that_ends_episodes_is_refused():
    class Brief(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, _, info = self.env.step(action)
            return observation, reward, terminated, True, info

    record = trial(lambda task: constant_model(Brief(task.make_env(obs_type="features"))))
    assert "ends episodes early" in record["error"]
