"""A masked actor chooses among the allowed actions. Any other asks, and may be overruled."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from scipy.special import softmax
from stable_baselines3 import DQN, PPO
from support import close

import platoon_env as pe
from platoon_env import sb3


class Depot(pe.Model):
    """Sending A is cheapest, but half of the time it is busy."""

    axes = {"a_is_busy": 2}  # noqa: RUF012
    actions = ("hold", "send A", "send B")
    start = 0

    def decide(self, state, action):
        return None if action == 1 and state[0] else ((10, 1, 2)[action], 0)

    def arrivals(self, afterstate):
        return [(0.5, (0,)), (0.5, (1,))]


def constant(*outputs, inputs=1):
    network = torch.nn.Linear(inputs, len(outputs)).double()
    network.weight.data.zero_()
    network.bias.data = torch.tensor(outputs, dtype=torch.float64)
    return network


SHARES = np.array([0.1, 0.6, 0.3])
COSTS = {False: (2.2 + 7.6) / 2, True: (2.2 + 4) / 2}  # of those shares, by `masked`


class Predicting:
    def predict(self, seen, deterministic):
        return SHARES, None


FORMS = {
    "array": np.tile(SHARES, (2, 1)),
    "dict": {0: SHARES, 1: SHARES},
    "function": lambda seen: SHARES,
    "batched": pe.batched(lambda seen: np.tile(SHARES, (len(seen), 1))),
    "predict": Predicting(),
    "logits": constant(*np.log(SHARES)),
    "probabilities": constant(*SHARES),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_in_each_call(form):
    policy, options = FORMS[form], {"deterministic": form == "predict"}
    calls = [
        (lambda **more: pe.evaluate(policy, Depot(), **more).cost, 1e-9),
        (lambda **more: pe.evaluate(policy, Depot().make_env(), horizon=3, **more).cost / 3, 1e-9),
        (lambda **more: pe.simulate(policy, Depot(), steps=2000, **more).mean, 0.03),
        (lambda **more: pe.estimate(policy, Depot(), steps=500, runs=8, **more).cost, 0.06),
    ]
    for call, tolerance in calls:
        for masked in (True, False):
            assert call(masked=masked, **options) == close(COSTS[masked], tolerance)
        with pytest.raises(ValueError, match=r"masked=True.*masked=False"):
            call(**options)


def test_a_greedy_actor_is_optimal_once_it_is_masked():
    actor = constant(0, 2, 1)
    assert pe.evaluate(actor, Depot(), masked=True).is_optimal
    assert "with masks" in pe.evaluate(actor, Depot(), masked=True).graded
    assert pe.estimate(actor, Depot(), steps=50, masked=True).gap == 0
    assert pe.evaluate(actor, Depot(), masked=False).gap == close(8 / 3)
    assert pe.plot_policy(actor, Depot(), masked=True)
    for call in (pe.evaluate, pe.plot_policy):
        with pytest.raises(ValueError, match=r"cost 1\.5.*cost 5\.5"):
            call(actor, Depot())


def test_a_masked_logit_may_dwarf_the_others():
    grade = pe.evaluate(constant(0, 1e4, 0), Depot(), deterministic=False, masked=True)
    assert grade.cost == close((1 + 6) / 2)


def test_where_the_readings_cost_the_same_nobody_is_asked():
    assert pe.evaluate(constant(1, 2, 0), Depot()).cost == close(5.5)  # either way it holds
    assert pe.estimate(constant(1, 2, 0), Depot(), steps=50).gap > 0
    assert pe.evaluate(constant(0, 1, inputs=2), pe.Station()).cost == close(3.15)
    assert pe.evaluate(pe.simple_rules(Depot())["random"], Depot()).cost == close(35 / 6)


def test_bare_actions_cannot_be_masked():
    for policy in ([1, 1], lambda seen: 1, np.eye(3)[[1, 1]]):
        with pytest.raises(ValueError, match="nothing to choose from"):
            pe.evaluate(policy, Depot(), masked=True)
    assert pe.evaluate([1, 2], Depot(), masked=True).is_optimal
    assert pe.evaluate(np.eye(3)[[1, 1]], Depot()).cost == close(5.5)
    with pytest.raises(TypeError, match="masked must be"):
        pe.evaluate([1, 2], Depot(), masked="yes")


@pytest.mark.parametrize("form", ["array", "logits", "probabilities"])
def test_the_gradient_of_a_masked_actor(form):
    def cost(logits):
        return (softmax(logits) @ [10, 1, 2] + softmax(logits[::2]) @ [10, 2]) / 2

    expected = [
        (cost(np.log(SHARES) + d) - cost(np.log(SHARES) - d)) / 2e-6 for d in 1e-6 * np.eye(3)
    ]
    found = pe.policy_gradient(FORMS[form], Depot(), masked=True)
    found = found.sum(axis=0) if form == "array" else found["bias"].numpy()
    assert found * (SHARES if form == "probabilities" else 1) == close(expected, 1e-6)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN, QRDQN])
@pytest.mark.slow
def test_an_sb3_model_acts_as_its_predict_does_unless_told(algorithm):
    env = Depot().make_env(obs_type="index")
    model = algorithm("MlpPolicy", env, seed=0)
    for part in model.policy.modules():
        if getattr(part, "out_features", 1) % 3 == 0:  # a last layer
            part.weight.data.zero_()
            part.bias.data = torch.tensor([0.0, 2, 1]).repeat(part.out_features // 3)
    for masked, cost in [
        (True, 1.5),
        (False, 5.5),
        (None, 1.5 if algorithm is MaskablePPO else 5.5),
    ]:
        assert pe.evaluate(model, env, masked=masked).cost == close(cost)
        assert pe.estimate(model, env, steps=200, runs=4, masked=masked).cost == close(cost, 0.1)
    curve = sb3.GapCallback(masked=True)
    model.learn(0, callback=curve)
    assert curve.gaps == [0]
    model.exploration_rate = 0.5
    logits, costs = np.array([0, 2, 1]), np.array([10, 1, 2])
    expected = (softmax(logits) @ costs + softmax(logits[::2]) @ costs[::2]) / 2
    if algorithm in (DQN, QRDQN):
        expected = 0.5 * 1.5 + 0.5 * (13 / 3 + 6) / 2
    assert pe.evaluate(model, env, deterministic=False, masked=True).cost == close(expected, 1e-6)


def test_an_envs_own_masks_count_even_with_two_actions():
    def never_alone(env):
        queue, platoon = env.unwrapped._state
        return np.array([True, bool(queue and platoon)])

    env, eager = ActionMasker(gym.make("PlatoonStation-v0"), never_alone), constant(0, 1, inputs=2)
    for policy in (eager, np.broadcast_to([1e-12, 1.0], (34, 2, 2))):
        assert pe.evaluate(policy, env, masked=True).cost == close(0.7875)
        assert pe.evaluate(policy, env, masked=False).cost == close(3.15)
        for call in (pe.evaluate, lambda *both: pe.estimate(*both, steps=100, runs=2)):
            with pytest.raises(ValueError, match="masked=True"):
                call(policy, env)


@pytest.mark.parametrize("action_type", ["discrete", "per-station"])
def test_on_a_corridor(action_type):
    corridor = pe.Corridor([0.2, 0.3], 0.5, 5, max_queue=2)
    env = corridor.make_env(action_type=action_type)
    always = pe.evaluate(pe.threshold_policy(0), corridor)
    for network in (constant(1, 1, inputs=4), constant(0, 1, 1, 2, inputs=4)):
        assert pe.evaluate(network, env, masked=True).cost == close(always.cost)
    both_or_none = constant(1, 0, 0, 2, inputs=4)
    grade = pe.evaluate(both_or_none, env, masked=True)
    assert grade.cost != close(always.cost, 0.1)
    found = pe.estimate(both_or_none, env, steps=1000, runs=4, masked=True)
    assert found.cost == close(grade.cost, 0.05)


def test_a_mistake_names_the_action_that_was_asked_for():
    for policy in (lambda seen: 1, np.tile(SHARES, (2, 1))):
        mistake = pe.evaluate(policy, Depot(), masked=False).mistakes[0]
        assert (mistake.asked, mistake.action, mistake.best_action) == (1, 0, 2)
        assert 'asks for "send A", which is masked and carried out as "hold"' in str(mistake)
    mistake = pe.evaluate([0, 0], Depot()).mistakes[0]
    assert mistake.asked == mistake.action == 0 and "masked" not in str(mistake)
    greedy = pe.evaluate(lambda seen: 4, pe.BatchStation()).mistakes[0]
    assert "asks to send 4, which is masked, so it sends one alone" in str(greedy)


@pytest.mark.slow
def test_in_the_benchmark():
    def agent(masked):
        def train(task):
            task.masked = masked
            task.make_env()
            task.report(constant(0, 2, 1))
            return constant(0, 2, 1)

        return train

    agents = {str(masked): agent(masked) for masked in (True, False, None)}
    masked, plain, silent = pe.benchmark(agents, scenarios={"depot": Depot()}, seeds=1).rows
    assert (masked["cost"], plain["cost"]) == close((1.5, 5.5)) and "task.masked" in silent["error"]
