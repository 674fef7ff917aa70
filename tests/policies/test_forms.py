"""Every form of policy gets the same grade, and what cannot be graded is refused."""

import copy
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from support import ENV_IDS, close

import platoon_env as pe

STATION = pe.Station()
TABLE = np.array([[queue > 2, queue > 0] for queue in range(34)], int)
COST = pe.closed_form.average_cost(0.45, 0.65, 20, 2)


class Predictor:
    def predict(self, observation, deterministic=False):
        return np.array(TABLE[*observation]), None


@pytest.mark.parametrize(
    "policy",
    [TABLE, TABLE.ravel(), TABLE.tolist(), TABLE.astype(bool), np.eye(2, dtype=np.float32)[TABLE],
     np.eye(2)[TABLE.ravel()], lambda seen: TABLE[*seen], lambda seen: np.eye(2)[TABLE[*seen]],
     lambda seen: seen[0] > 2 or seen[1] == 1, Predictor(), pe.threshold_policy(2),
     pe.solve(pe.Station(0.4, 0.8, 5)), pe.solve(pe.Station(0.4, 0.8, 5, None)).act],
)  # fmt: skip
def test_forms(policy):
    assert pe.evaluate(policy, STATION).cost == close(COST)
    expected = pe.evaluate(pe.threshold_policy(2), STATION, horizon=9).cost
    assert pe.evaluate(policy, STATION, horizon=9).cost == close(expected)


def test_a_function_may_use_the_horizons_slot():
    best = pe.solve(STATION, horizon=40)

    def policy(seen):
        return int(seen[1] or seen[0] > best.thresholds[seen[2]])

    assert pe.evaluate(policy, STATION, horizon=40).is_optimal
    assert pe.evaluate(policy, gym.make(ENV_IDS[1], horizon=40)).is_optimal
    with pytest.raises(ValueError, match="contradicts"):
        pe.evaluate(policy, gym.make(ENV_IDS[1]), horizon=40)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.full((34, 2, 2), -3.0), "Q-table.*argmax"),
        (np.full((34, 2), 0.5), "an integer"),
        (np.full((68, 2), np.nan), "probabilities"),
        (np.zeros((33, 2), int), r"\(34, 2\)"),
        (TABLE * 2, "from 0 to 1"),
        ([[0], [0, 1]], "does not fit"),
        (lambda seen: 0.5, "an integer action"),
        (lambda seen: None, "an integer action"),
        (lambda seen: [-3.0, -2.0], "Q-table"),
        (lambda seen, rng=random.Random(0): int(rng.random() < 0.005), "epsilon-greedy"),  # noqa: B008
        (lambda seen: (0, np.zeros(4)), "recurrent"),
        (4, "threshold_policy"),
        ("ppo", "policy must be"),
    ],
)
def test_refusals_say_what_to_pass(policy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.evaluate(policy, STATION)


def test_the_policy_sees_the_envs_own_observations():
    env = gym.make(ENV_IDS[0], obs_type="index")
    assert pe.evaluate(lambda index: TABLE.flat[index], env).cost == close(COST)
    one_hot = wrappers.FlattenObservation(env)
    assert pe.evaluate(lambda seen: TABLE.flat[seen.argmax()], one_hot).cost == close(COST)
    named = wrappers.TransformObservation(env, lambda index: {"at": index}, None)
    assert pe.evaluate(lambda seen: TABLE.flat[seen["at"]], named).cost == close(COST)


@pytest.mark.parametrize("vector", [False, True])
def test_running_statistics_are_frozen_and_the_env_is_left_alone(vector):
    if vector:
        env = wrappers.vector.NormalizeObservation(gym.make_vec(ENV_IDS[0], 3, obs_type="features"))
    else:
        env = wrappers.NormalizeObservation(gym.make(ENV_IDS[0], obs_type="features"))
    env.reset(seed=0)
    hold = [0] * 3 if vector else 0
    for _ in range(30):
        env.step(hold)
    twin, mean, spread = copy.deepcopy(env), env.obs_rms.mean, np.sqrt(env.obs_rms.var + 1e-8)

    def policy(seen):
        features = seen * spread + mean
        return TABLE[round(features[0] * 8), int(features[-1] > 0)]

    assert pe.evaluate(policy, env).cost == close(COST)
    assert (env.step(hold)[0] == twin.step(hold)[0]).all()


class Flip(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


@pytest.mark.parametrize(
    "wrap",
    [lambda env: wrappers.FrameStackObservation(env, 2), wrappers.TimeAwareObservation, Flip,
     lambda env: wrappers.DelayObservation(env, 1), lambda env: wrappers.StickyAction(env, 0.2)],
)  # fmt: skip
def test_wrappers_with_memory_or_other_actions_are_refused(wrap):
    with pytest.raises(ValueError, match="cannot be graded exactly"):
        pe.evaluate(lambda seen: 0, wrap(gym.make(ENV_IDS[0], obs_type="features")))


def test_a_users_reward_wrapper_is_accepted():
    class Halved(gym.RewardWrapper):
        def reward(self, reward):
            return reward / 2

    assert pe.evaluate(lambda seen: TABLE[*seen], Halved(gym.make(ENV_IDS[0]))).cost == close(COST)


def test_a_torch_module_greedy_and_by_its_probabilities():
    import torch

    network = torch.nn.Linear(2, 2)
    network.load_state_dict(
        {"weight": torch.tensor([[0, 0], [1, 9.0]]), "bias": torch.tensor([0, -2.5])}
    )
    assert pe.evaluate(network, STATION).cost == close(COST)
    soft = pe.evaluate(
        lambda seen: network(torch.tensor(seen).float()).double().softmax(0), STATION
    )
    assert pe.evaluate(network, STATION, deterministic=False).cost == close(soft.cost)
    assert soft.cost != close(COST, 0.01) and network.training
    with pytest.raises(ValueError, match="recurrent"):
        pe.evaluate(torch.nn.GRU(2, 2), STATION)
