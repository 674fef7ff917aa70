import copy
import math
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from models import Hub
from support import ENV_IDS, close

import platoon_env as pe

STATION = pe.Station()
TWO = pe.threshold_policy(2)


def covers(estimate, excess):
    return estimate.interval[0] <= excess <= estimate.interval[1] < math.inf


@pytest.mark.parametrize(
    ("model", "criterion"),
    [(STATION, {}), (Hub(), {"discount": 0.7}), (pe.RushHourStation(repeat=1), {"horizon": 10})],
)
@pytest.mark.slow
def test_the_interval_covers_the_exact_excess_99_times_in_100(model, criterion):
    policy = pe.simple_rules(model, **criterion)["random"]
    exact = pe.evaluate(policy, model, **criterion).excess_cost
    steps, repeats = (200, 30) if criterion else (2000, 15)
    found = [pe.estimate(policy, model, steps=steps, seed=s, **criterion) for s in range(repeats)]
    assert sum(not covers(one, exact) for one in found) <= 2
    assert sum(covers(one, 1.5 * exact) for one in found) <= 2  # and it is not just wide


QUIET = pe.Station(p=0.015, q=0.025, kappa=700)  # whose best threshold is 8


@pytest.mark.parametrize(("threshold", "widest"), [(2, 0.8), (9, 1.2), (math.inf, 1.5)])
@pytest.mark.slow
def test_small_rates_get_a_true_and_narrow_interval(threshold, widest):
    policy = pe.threshold_policy(threshold)
    found, true = pe.estimate(policy, QUIET), pe.evaluate(policy, QUIET).excess_cost
    assert covers(found, true) and 0 < found.interval[0] > found.interval[1] - widest * true


@pytest.mark.slow
def test_an_env_that_is_too_slow_for_them_is_told_at_once_how_many_steps_it_needs():
    policy, envs = pe.threshold_policy(9), QUIET.make_vec(20)
    found = pe.estimate(policy, envs)
    assert (found.steps, found.interval) == (5000, (0, math.inf))
    steps = int(re.search(r"pass steps=([\d_]+)", str(found))[1])
    assert covers(pe.estimate(policy, envs, steps=steps), pe.evaluate(policy, QUIET).excess_cost)


def test_runs_that_are_too_short_say_so():
    slowly_filling = pe.Station(max_queue=5000)
    assert "still drifting" in repr(pe.estimate(lambda seen: 0, slowly_filling, steps=200, runs=5))
    assert "still drifting" not in repr(pe.estimate(TWO, STATION, steps=500))


def sticky_excess(stickiness):
    """The exact excess of threshold 4 under sticky actions, with the last action in the state."""

    class Sticky(pe.Model):
        axes, actions, start = {"queue": 34, "platoon": 2, "last": 2}, (0, 1), (0, 0)

        def decide(self, state, action):
            cost, left = STATION.decide(state[:2], action) or STATION.decide(state[:2], 1 - action)
            return cost, (left, action)

        def arrivals(self, after):
            return [(chance, (*state, after[1])) for chance, state in STATION.arrivals(after[0])]

    def policy(state):
        wanted = pe.threshold_policy(4)(state[:2])
        return (1 - stickiness) * np.eye(2)[wanted] + stickiness * np.eye(2)[state[2]]

    return pe.evaluate(policy, Sticky()).cost - pe.solve(STATION).cost


def test_a_wrapper_that_changes_actions():
    env = wrappers.StickyAction(gym.make(ENV_IDS[0]), 0.25)
    found = pe.estimate(pe.threshold_policy(4), env, steps=2000, runs=10)
    assert covers(found, sticky_excess(0.25)) and found.interval[0] > 0.5
    assert found.cost == close(found.optimal_cost * (1 + found.gap))
    assert "Estimate (not exact)" in repr(found) and "cannot see a trap" in repr(found)
    assert found.interval == pe.estimate(pe.threshold_policy(4), env, steps=2000, runs=10).interval


@pytest.mark.parametrize(
    "make",
    [lambda: gym.make(ENV_IDS[0], 5), lambda: gym.make_vec(ENV_IDS[0], 3, max_episode_steps=5),
     lambda: gym.make_vec(ENV_IDS[0], 3, "sync", max_episode_steps=5)],
)  # fmt: skip
@pytest.mark.parametrize("criterion", [{}, {"horizon": 30}])
def test_the_time_limit_is_lifted_for_a_while(make, criterion):
    env = make()
    found = pe.estimate(np.zeros((34, 2), int), env, steps=1500, runs=4, **criterion)
    exact = pe.evaluate(np.zeros((34, 2), int), STATION, **criterion).excess_cost
    assert covers(found, exact) and found.excess_cost == close(exact, 0.1)
    env.reset(seed=0)
    assert np.all([env.step(env.action_space.sample())[3] for _ in range(5)][-1])
    assert "step" not in vars(env.unwrapped)


def test_a_frame_stack_and_a_function_with_a_memory():
    exact = pe.evaluate(TWO, STATION).excess_cost
    stacked = wrappers.FrameStackObservation(gym.make(ENV_IDS[0]), 3)
    assert covers(pe.estimate(lambda seen: TWO(seen[-1]), stacked, steps=1000, runs=10), exact)

    class ByTheClock:
        """The optimum over a horizon, which counts the slots itself."""

        best = pe.solve(STATION, horizon=40)

        def reset(self):
            self.slot = -1

        def __call__(self, seen):
            self.slot += 1
            return self.best.policy[*seen, self.slot]

    class Predicting(ByTheClock):
        def predict(self, seen, deterministic):
            return self(seen), None

    for policy in (ByTheClock(), Predicting()):
        assert pe.estimate(policy, gym.make(ENV_IDS[0]), horizon=40, steps=200).gap == 0


def test_a_table_is_shown_noisy_observations():
    def blind(seen):
        return np.array([seen[0], np.random.random() < 0.5], int)  # noqa: NPY002

    env = wrappers.TransformObservation(gym.make(ENV_IDS[0]), blind, None)
    halves = np.array([[[0.5, 0.5] if queue <= 2 else [0, 1]] * 2 for queue in range(34)])
    assert covers(
        pe.estimate(TWO, env, steps=1000, runs=10), pe.evaluate(halves, STATION).excess_cost
    )


def test_a_toy_text_env_and_a_mistake_for_good():
    lake, right = gym.make("FrozenLake-v1"), np.full(16, 2)
    found = pe.estimate(right, lake, discount=0.99, steps=300)
    assert covers(found, pe.evaluate(right, lake, discount=0.99).excess_cost)
    fork = pe.MDP(np.eye(3)[[[1, 2], [1, 1], [2, 2]]], [[0, 0], [1, 1], [4, 4]])
    assert pe.estimate(np.ones(3, int), fork, steps=20).interval == (3, 3)


@pytest.mark.slow
def test_sb3_recurrent_models_get_their_state_and_statistics_stay_frozen():
    import torch
    from sb3_contrib import RecurrentPPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    from platoon_env import sb3

    raw = sb3.make_vec_env(ENV_IDS[1], 4, horizon=6, obs_type="features")
    env = VecNormalize(VecFrameStack(raw, 2))
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 4})
    calls, predict = [], model.predict

    def spy(observation, state=None, episode_start=None, deterministic=False):
        calls.append((state is None, episode_start.all()))
        return predict(observation, state, episode_start, deterministic)

    model.predict, before = spy, (env.obs_rms.count, torch.get_rng_state())
    found = pe.estimate(model, env, steps=12, runs=4, deterministic=False)
    assert calls == ([(True, True)] + [(False, False)] * 5) * 2 and found.gap > 0
    assert env.training and env.obs_rms.count == before[0]
    assert torch.equal(torch.get_rng_state(), before[1])


def test_a_torch_module():
    import torch

    network = torch.nn.Linear(2, 2)
    weights = {"weight": torch.tensor([[0, 0], [1, 9.0]]), "bias": torch.tensor([0, -2.5])}
    network.load_state_dict(weights)
    for greedy in (True, False):
        found = pe.estimate(network, STATION, steps=1000, deterministic=greedy)
        assert covers(found, pe.evaluate(network, STATION, deterministic=greedy).excess_cost)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 1}, "runs"),
        ({"steps": 0}, "steps"),
        ({"discount": 0.9999}, "pass steps=115"),
        ({"env": gym.make("CartPole-v1")}, "station must be"),
        ({"policy": lambda seen: 0.5}, "an integer action"),
        ({"policy": "ppo"}, "policy must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.estimate(**{"policy": TWO, "env": gym.make(ENV_IDS[0])} | arguments)


def test_a_planners_copies_of_the_env_are_not_recorded():
    env = gym.make("PlatoonStation-v0")

    def planner(state):
        copy.deepcopy(env).step(0)
        return 1

    effort = {"steps": 30, "runs": 2}
    plain = pe.estimate(lambda state: 1, env, **effort)
    assert pe.estimate(planner, env, **effort).excess_cost == plain.excess_cost > 0
