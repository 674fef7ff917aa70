"""A printed grade says when a policy is only a simple rule, and what its gamma costs it."""

import math

import pytest
import torch
from stable_baselines3 import PPO

import platoon_env as pe

pytestmark = pytest.mark.slow


def printed(policy, model, **criterion):
    return " ".join(str(pe.evaluate(policy, model, **criterion)).split())


def test_a_policy_that_needs_no_learning_is_named():
    station = pe.Station()
    assert '"never dispatch alone"' in printed(lambda state: int(state[1]), station)
    assert '"always dispatch"' in printed(lambda state: int(state[0] <= 5), station)
    assert "no learning" not in printed(pe.threshold_policy(3), station)


@pytest.mark.parametrize(("gamma", "said"), [(0.95, "all of this gap"), (0.999, "not the cause")])
def test_an_sb3_models_grade_says_what_its_gamma_would_leave(gamma, said):
    env = pe.Station().make_env(obs_type="features")
    model = PPO("MlpPolicy", env, gamma=gamma, policy_kwargs={"net_arch": []})
    with torch.no_grad():  # the last feature says whether a platoon is passing
        model.policy.action_net.weight.zero_()[1, -1] = 1
    assert pe.evaluate(model, env).cost == pe.evaluate(pe.threshold_policy(math.inf), env).cost
    assert said in printed(model, env)
    assert "gamma" not in printed(model, env, discount=gamma)
