"""Every call reads a user's env and policy alike."""

import math
from collections import defaultdict
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.toy_text import FrozenLakeEnv, TaxiEnv
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from support import close
from torch.overrides import TorchFunctionMode

import platoon_env as pe
from platoon_env import sb3

pytestmark = pytest.mark.slow

ID, STATION, LAKE = "PlatoonStation-v0", pe.Station(), gym.make("FrozenLake-v1")
TWO = pe.threshold_policy(2)


def covers(found, cost):
    return found.interval[0] <= cost - found.optimal_cost <= found.interval[1] < math.inf


# Envs


def test_a_toy_text_subclass_that_steps_in_its_own_way_needs_trust():
    class LateStart(FrozenLakeEnv):
        def reset(self, **arguments):
            return super().reset(**arguments)

    for call in (pe.solve, lambda env, discount: pe.evaluate([0] * 16, env, discount=discount)):
        with pytest.raises(pe.NotExactError, match=r"pe\.trust\(LateStart\)"):
            call(LateStart(), discount=0.9)
    pe.trust(LateStart)
    assert "trusted: LateStart" in pe.evaluate([0] * 16, LateStart(), discount=0.9).graded


class OnlyP(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(3), gym.spaces.Discrete(2)
    initial_state_distrib = (1.0, 0, 0)
    third = np.float32(1 / 3)

    def __init__(self):
        self.P = {
            s: {a: [(self.third, min(s + a, 2), -1.0, s + a >= 2)] * 3 for a in (0, 1)}
            for s in range(3)
        }


class Walk(OnlyP):
    def reset(self, *, seed=None, options=None):
        self.place = 0
        return 0, {}

    def step(self, action):
        _, self.place, reward, ends = self.P[self.place][action][0]
        return self.place, reward, ends, False, {}


def test_an_env_with_its_own_p_and_step_needs_trust():
    assert pe.solve(OnlyP(), discount=0.9).cost == close(1.9)
    for call in (pe.solve, partial(pe.evaluate, [1] * 3), partial(pe.estimate, [1] * 3)):
        with pytest.raises(pe.NotExactError, match=r"reward.*pe\.trust\(Walk\)"):
            call(Walk(), discount=0.9)
    with pytest.raises(pe.NotExactError, match="Walk"):
        pe.MDP.from_env(Walk())
    pe.trust(Walk)
    assert pe.solve(Walk(), discount=0.9).cost == close(1.9)
    assert "trusted: Walk" in pe.evaluate([1] * 3, Walk(), discount=0.9).graded
    assert pe.evaluate(lambda _: 1, Walk(), discount=0.9).cost == close(1.9)
    assert pe.estimate(lambda _: 1, Walk(), discount=0.9, steps=200, runs=2).cost == close(1.9)


def test_an_env_on_the_old_gym_is_told_so():
    old = type("Env", (), {"__module__": "gym.core", "step": None})
    with pytest.raises(TypeError, match="Gymnasium"):
        pe.solve(type("Old", (old,), {"P": {}})(), discount=0.9)


@pytest.mark.parametrize("criterion", [{"discount": 0.9}, {"horizon": 30}])
def test_costs_start_where_the_env_starts(criterion):
    env = gym.make(ID, initial_queue=10)
    each = [(p, pe.evaluate(TWO, STATION, start=s, **criterion)) for p, s in STATION.arrivals(10)]
    cost, best = (sum(p * getattr(g, key) for p, g in each) for key in ("cost", "optimal_cost"))
    grade = pe.evaluate(TWO, env, **criterion)
    assert (grade.cost, grade.optimal_cost) == close((cost, best))
    assert pe.solve(env, **criterion).cost == close(best)
    assert covers(pe.estimate(TWO, env, steps=1000, **criterion), cost)
    run = pe.train("q-learning", env, steps=1000, **criterion)
    assert run.curve.gaps[-1] == close(pe.evaluate(run, env, **criterion).gap)

    class Busy(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"queue": 10})

    found = pe.estimate(TWO, Busy(gym.make(ID)), steps=1000, **criterion)
    assert found.cost == close(cost, 0.02) and "chose where episodes start" in str(found)


def test_masks_are_read_as_sb3_contrib_reads_them():
    class MaskedTaxi(TaxiEnv):
        def action_masks(self):
            return self.action_mask(self.s).astype(bool)

    env = MaskedTaxi()
    model = MaskablePPO("MlpPolicy", env, seed=0)
    masks = np.array([env.action_mask(state) for state in range(500)], bool)
    table = model.predict(np.arange(500), deterministic=True, action_masks=masks)[0]
    expected = pe.evaluate(table, env, discount=0.9).cost
    assert pe.evaluate(model, env, discount=0.9).cost == close(expected)

    def only_the_best(env):
        queue, platoon = env.unwrapped._state
        go = bool(queue and (platoon or queue > 4))
        return np.array([not go, go])

    masked, patched = ActionMasker(gym.make(ID), only_the_best), gym.make(ID)
    patched.action_masks = lambda: only_the_best(patched)
    model = MaskablePPO("MlpPolicy", masked, seed=1)
    assert pe.evaluate(model, STATION.make_env()).gap > 1
    for env in (masked, patched):
        assert pe.evaluate(model, env).is_optimal
        assert pe.estimate(model, env, steps=100, runs=2).gap == 0


def test_regret_counts_every_step_that_reaches_the_model():
    class Repeat(gym.Wrapper):
        def step(self, action):
            return [self.env.step(action) for _ in range(3)][-1]

    inner = pe.RecordRegret(gym.make(ID))
    outer = pe.RecordRegret(Repeat(inner))
    outer.reset(seed=0)
    for _ in range(100):
        outer.step(1)
    assert outer.total_regret == close(inner.total_regret) and inner.total_regret > 100


# Policies


def test_one_answer_is_one_policy_in_every_call():
    def always(_):
        return (0, 1)

    assert pe.evaluate(always, STATION).cost == close(3.15)
    assert covers(pe.estimate(always, gym.make(ID), steps=2000), 3.15)
    assert pe.simulate(always, STATION, steps=1000).mean_queue == 0


def test_the_usual_forms_of_a_toy_text_policy():
    best = pe.solve(LAKE, discount=0.99).policy
    chances = np.eye(4)[best]
    chances[[5, 7, 11, 12, 15]] = 0
    live = {state: action for state, action in enumerate(best) if chances[state].any()}
    for policy in (best * 1.0, dict(enumerate(best.tolist())), live, chances):
        assert pe.evaluate(policy, LAKE, discount=0.99).cost == close(-0.542026, 1e-6)


def test_every_key_of_a_dict_is_a_state():
    env = gym.make("PlatoonFiniteHorizon-v0", obs_type="index")
    assert pe.evaluate(dict(enumerate(pe.solve(env).policy.ravel())), env).is_optimal
    steady = dict(enumerate(pe.solve(STATION).policy.ravel()))
    assert pe.evaluate(steady, env).threshold == 4
    for key in ((0.125, 1.0), (1, 1, 0), "(1, 1)", b"11", 68):
        with pytest.raises(ValueError, match="is no state"):
            pe.evaluate(defaultdict(int, {key: 1}), STATION)


class Offline:
    def predict(self, seen):
        return ((seen[:, 1] == 1) | (seen[:, 0] > 2)).astype(int)


class TakesADict(torch.nn.Linear):
    def forward(self, batch):
        return super().forward(batch.get("obs"))


class CleanRLAgent(torch.nn.Module):
    def get_action_and_value(self, seen):
        raise AssertionError


def test_batched_is_the_route_for_other_libraries():
    cost = pe.evaluate(TWO, STATION).cost
    for function in (Offline().predict, lambda seen: np.eye(2)[Offline().predict(seen)]):
        assert pe.evaluate(pe.batched(function), gym.make(ID)).cost == close(cost)
        assert covers(pe.estimate(pe.batched(function), STATION, steps=2000), cost)
    for policy in (Offline(), TakesADict(2, 2), CleanRLAgent()):
        for call in (pe.evaluate, pe.estimate):
            with pytest.raises((TypeError, ValueError), match=r"pe\.batched\(|pass agent\.actor"):
                call(policy, gym.make(ID))


def test_a_predict_that_samples_never_gets_its_greedy_grade():
    class LikeSBX:
        rng = np.random.default_rng(0)

        def predict(self, seen, deterministic=False):
            greedy = np.ones(np.shape(seen)[:-1], int)
            return greedy if deterministic else self.rng.integers(2, size=greedy.shape), None

    assert pe.evaluate(LikeSBX(), STATION).cost == close(3.15)
    with pytest.raises(pe.NotExactError):
        pe.evaluate(LikeSBX(), STATION, deterministic=False)


def test_lost_statistics_are_refused_by_every_call():
    def raw():
        return sb3.make_vec_env(n_envs=4, seed=0, obs_type="features")

    model = PPO("MlpPolicy", VecNormalize(raw()), n_steps=16, seed=0).learn(64)
    for call in (pe.evaluate, pe.estimate, pe.simulate, pe.policy_gradient, pe.plot_policy):
        with pytest.raises(ValueError, match="VecNormalize"):
            call(model, raw())


class LikeMPS(TorchFunctionMode):
    """A tensor that comes from a marked one has no float64 until it has been through `cpu()`."""

    def __torch_function__(self, function, types, arguments=(), named=None):
        name, is_marked = function.__name__, any(hasattr(one, "marked") for one in arguments)
        assert not (is_marked and name == "double"), "MPS has no float64"
        result = function(*arguments, **named or {})
        if is_marked and name == "cpu":
            return result.clone()
        for one in result if isinstance(result, tuple) else [result]:
            if is_marked and isinstance(one, torch.Tensor):
                one.marked = True
        return result


def test_a_model_on_another_device():
    class OwnDevice(torch.nn.Linear):
        def forward(self, seen):
            scores = super().forward(seen.to(self.weight.device))
            scores.marked = True
            return scores

    env = gym.make(ID)
    model, network = PPO("MlpPolicy", env, n_steps=64, seed=0), OwnDevice(2, 2)
    expected = [pe.evaluate(one, env, deterministic=False).cost for one in (model, network)]
    for parameter in model.policy.parameters():
        parameter.marked = True
    with LikeMPS():
        for policy, cost in zip((model, network), expected, strict=True):
            assert pe.evaluate(policy, env, deterministic=False).cost == close(cost)
            assert pe.policy_gradient(policy, env)
            assert pe.estimate(policy, env, steps=20, runs=2, deterministic=False).gap > 0


def test_an_accelerators_generator_is_seeded_and_put_back(monkeypatch):
    calls = []
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: "before")
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", calls.append)
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda _: calls.append("seeded"))
    pe.estimate(lambda _: 1, gym.make(ID), steps=5, runs=2)
    assert "seeded" in calls and calls[-1] == "before"


# Defaults


def test_steps_are_respected_on_a_model_that_ends():
    calls = []
    found = pe.estimate(lambda _: calls.append(0) or 3, LAKE, discount=0.999999, steps=100, runs=2)
    assert len(calls) == 200 and "had not ended" in str(found)


def test_every_printed_result_says_when_max_queue_sets_it():
    station = pe.Station(p=0.49, q=0.5, kappa=1e4, max_queue=32)
    assert "With no bound the threshold is 124" in str(pe.solve(station))
    for model in (station, pe.Corridor([0.25, 0.25], 0.6, 2000, max_queue=6)):
        best = pe.solve(model)
        results = [
            best,
            pe.evaluate(TWO, model),
            pe.estimate(TWO, model, steps=50),
            pe.simulate(best, model, steps=1e5),
            pe.train("q-learning", model, steps=100),
        ]
        assert best.limited_by_max_queue and all(
            "max_queue=" in str(one).split("\n", 1)[1] for one in results
        )
    assert "sets" not in str(pe.solve(pe.Corridor([0.25, 0.25], 0.6, 2000, max_queue=45)))
