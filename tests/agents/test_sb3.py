"""Stable-Baselines3's models, graded through the envs that people train them on."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from support import ENV_IDS, OBS_TYPES, close

import platoon_env as pe
from platoon_env import sb3

pytestmark = pytest.mark.slow

ENV = "platoon_env:PlatoonStation-v0"
STATES = np.array(list(np.ndindex(34, 2)))


def scrambled(model):
    """Large random weights, so that the policy depends on the details of what it is shown."""
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, generator=torch.Generator().manual_seed(weights.numel()))
    return model


@pytest.mark.parametrize("obs_type", OBS_TYPES)
@pytest.mark.parametrize("algorithm", [partial(PPO, n_steps=32), A2C, DQN])
def test_a_model_is_graded_as_it_predicts(algorithm, obs_type):
    env = make_vec_env(ENV, 2, env_kwargs={"obs_type": obs_type})
    model = scrambled(algorithm("MlpPolicy", env, seed=0).learn(64))
    plain = gym.make(ENV, obs_type=obs_type)
    expected = pe.evaluate(lambda seen: model.predict(seen, deterministic=True), plain).cost
    assert [pe.evaluate(model, on).cost for on in (env, plain, pe.Station())] == close(
        [expected] * 3
    )


def test_action_probabilities():
    model = PPO("MlpPolicy", ENV, seed=0)
    odds = model.policy.get_distribution(torch.as_tensor(STATES)).distribution.probs
    grade = pe.evaluate(model, pe.Station(), deterministic=False)
    assert grade.cost == close(pe.evaluate(odds, pe.Station()).cost, 1e-5)
    with pytest.raises(ValueError, match="answers differently"):
        pe.evaluate(model.predict, pe.Station())
    explorer = DQN("MlpPolicy", ENV, seed=0)
    explorer.exploration_rate = 1.0
    assert pe.evaluate(explorer, pe.Station(), deterministic=False).cost == close(7.606032032120669)


def test_vec_normalize_before_and_after_saving(tmp_path):
    def inner():
        return make_vec_env(ENV, 2, seed=0, env_kwargs={"obs_type": "features"})

    env = vec_env.VecNormalize(inner())
    model = scrambled(A2C("MlpPolicy", env, seed=0).learn(200))
    plain, count = gym.make(ENV, obs_type="features"), env.obs_rms.count
    right = pe.evaluate(
        lambda seen: model.predict(env.normalize_obs(seen), deterministic=True), plain
    )
    wrong = pe.evaluate(lambda seen: model.predict(seen, deterministic=True), plain)
    assert wrong.cost != close(right.cost)
    assert (
        pe.evaluate(model, env).cost == pe.evaluate(model, pe.Station()).cost == close(right.cost)
    )
    assert env.obs_rms.count == count and env.training

    model.save(tmp_path / "model")
    env.save(tmp_path / "statistics")
    loaded = A2C.load(tmp_path / "model")
    restored = vec_env.VecNormalize.load(tmp_path / "statistics", inner())
    assert pe.evaluate(loaded, restored).cost == close(right.cost)
    with pytest.raises(ValueError, match="VecNormalize"):
        pe.evaluate(loaded, pe.Station())


def test_memory_is_refused_with_the_reason():
    from sb3_contrib import RecurrentPPO

    with pytest.raises(ValueError, match="recurrent"):
        pe.evaluate(RecurrentPPO("MlpLstmPolicy", gym.make(ENV, obs_type="features")), pe.Station())
    stacked = vec_env.VecFrameStack(sb3.make_vec_env(obs_type="features"), 2)
    for source in (stacked, pe.Station(), gym.make(ENV, obs_type="features")):
        with pytest.raises(ValueError, match="frame.stack"):
            pe.evaluate(PPO("MlpPolicy", stacked), source)


def test_maskable_ppo_is_graded_with_its_masks():
    from sb3_contrib import MaskablePPO

    station, env = pe.BatchStation(), sb3.make_vec_env(ENV_IDS[2], 2)
    model = MaskablePPO("MlpPolicy", env, n_steps=32, seed=0).learn(64)
    model.policy.action_net.weight.data[:] = 0
    model.policy.action_net.bias.data = torch.tensor([1.0, 0, 0, 0, 2])
    masks = station.to_arrays().masks
    masked = np.where(masks, [1, 0, 0, 0, 2], -1).argmax(axis=1)
    costs = [pe.evaluate(policy, station).cost for policy in (model, masked, 0 * masked + 4)]
    assert costs[0] == costs[1] != costs[2]


def test_the_callback_records_the_gap_and_changes_nothing():
    def trained(callback):
        return PPO("MlpPolicy", sb3.make_vec_env(n_envs=4), n_steps=32, seed=0).learn(512, callback)

    watcher = sb3.GapCallback(every=200, discount=0.9)
    watched, alone = trained(watcher), trained(None)
    assert watcher.steps == [0, 200, 400, 512]
    assert watcher.gaps[-1] == close(pe.evaluate(watched, pe.Station(), discount=0.9).gap)
    assert (watched.policy.parameters_to_vector() == alone.policy.parameters_to_vector()).all()
    assert len(pe.plot_curve(watcher).lines[0].get_xdata()) == 3


def features(n_envs=2):
    return sb3.make_vec_env(n_envs=n_envs, seed=0, obs_type="features")


def test_a_model_without_its_statistics_is_refused_however_it_was_loaded(tmp_path):
    env = vec_env.VecNormalize(features())
    model = A2C("MlpPolicy", env, seed=0).learn(200)
    path = tmp_path / "model"
    model.save(path)
    true = pe.evaluate(model, env)
    assert "through VecNormalize (statistics of 202 observations)" in true.graded
    assert pe.evaluate(A2C.load(path, env=env), pe.Station()).cost == true.cost

    fresh = vec_env.VecNormalize(features(), training=False)
    own_kind = type("Mine", (vec_env.VecNormalize,), {})(features())
    for loaded in (A2C.load(path), A2C.load(path, env=features()), A2C.load(path, env=fresh)):
        for source in (features(), fresh, own_kind, pe.Station()):
            with pytest.raises(ValueError, match=r"VecNormalize\.load"):
                pe.evaluate(loaded, source)
    env.step(np.zeros(2, int))
    assert "not the statistics of its last training step" in pe.evaluate(model, env).graded
    bare = pe.evaluate(model.policy, features()).graded
    assert 'shown "features" observations (it has no record' in bare


def test_what_normalises_nothing_or_was_frozen_passes(tmp_path):
    rewards_only = vec_env.VecNormalize(features(), norm_obs=False)
    A2C("MlpPolicy", rewards_only, seed=0).learn(20).save(tmp_path / "a2c")
    cost = pe.evaluate(A2C.load(tmp_path / "a2c"), features()).cost
    assert pe.evaluate(A2C.load(tmp_path / "a2c", env=rewards_only), rewards_only).cost == cost

    frozen = vec_env.VecNormalize(features(), training=False)
    frozen.obs_rms.mean += 0.5
    assert pe.evaluate(A2C("MlpPolicy", frozen, seed=0).learn(20), frozen).exact

    DQN("MlpPolicy", features(), buffer_size=99, seed=0).learn(20).save(tmp_path / "dqn")
    assert "no record" in pe.evaluate(DQN.load(tmp_path / "dqn", env=features()), features()).graded


def test_statistics_that_a_model_never_had_are_refused():
    env = vec_env.VecNormalize(features())
    A2C("MlpPolicy", env, seed=0).learn(100)
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        pe.evaluate(A2C("MlpPolicy", features(), seed=0).learn(20), env)


def test_a_model_trained_on_several_stations_is_graded_on_the_one_given():
    env = vec_env.DummyVecEnv([partial(gym.make, ENV, kappa=kappa) for kappa in (10, 20)])
    model, station = scrambled(A2C("MlpPolicy", env, seed=0)), pe.Station(kappa=5)
    table = model.predict(STATES, deterministic=True)[0]
    assert pe.evaluate(model, station).cost == close(pe.evaluate(table, station).cost)


def test_a_model_trained_on_toy_text():
    env = make_vec_env("FrozenLake-v1", 2)
    model = scrambled(A2C("MlpPolicy", env, seed=0).learn(20))
    lake = pe.MDP.from_env(gym.make("FrozenLake-v1"))
    table = model.predict(np.arange(16), deterministic=True)[0]
    expected = pe.evaluate(table, lake, discount=0.9).occupancy
    for source in (env, lake):
        assert pe.evaluate(model, source, discount=0.9).occupancy == close(expected)


def test_maskable_ppo_gets_the_masks_of_an_action_masker():
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(gym.make(ENV), lambda env: np.array([False, True]))
    model = MaskablePPO("MlpPolicy", env, seed=0)
    assert pe.evaluate(model, env).cost == close(3.15) != pe.evaluate(model, gym.make(ENV)).cost


def test_make_vec_env_reports_episodes_as_sb3s_own_does():
    ours = sb3.make_vec_env(n_envs=2, seed=0, max_episode_steps=5)
    theirs = make_vec_env(ENV, 2, seed=0, env_kwargs={"max_episode_steps": 5})
    episodes = []
    for env in (ours, theirs):
        env.reset()
        infos = [info for _ in range(10) for info in env.step(np.zeros(2, int))[3]]
        found = [info["episode"] for info in infos if "episode" in info]
        episodes.append([(episode["r"], episode["l"]) for episode in found])
        assert env.has_attr("get_wrapper_attr") and not env.has_attr("label")
        assert env.metadata["render_fps"] == 3
        env.set_attr("label", "first", indices=0)
        assert env.get_attr("label", indices=0) == ["first"]
    assert episodes[0] == episodes[1] and len(episodes[0]) == 4


def test_the_callback_grades_each_new_best_model():
    env, curve = sb3.make_vec_env(n_envs=2, max_episode_steps=10), sb3.GapCallback()
    judge = EvalCallback(sb3.make_vec_env(max_episode_steps=10), curve, eval_freq=10, verbose=0)
    A2C("MlpPolicy", env, seed=0).learn(20, judge)
    assert curve.steps == [20]


def test_the_command_reads_an_ars_file(platoon):
    from sb3_contrib import ARS

    model = scrambled(ARS("MlpPolicy", gym.make(ENV, obs_type="features"), seed=0))
    model.save("ars")
    status, printed, _ = platoon("evaluate", "ars.zip", "--model", "station")
    assert status == 0 and f"{pe.evaluate(model, pe.Station()).cost:.10g}" in printed


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_the_callback_records_the_critics_error(algorithm, normalised):
    env = sb3.make_vec_env(n_envs=2)
    env = vec_env.VecNormalize(env, norm_obs=False) if normalised else env
    watcher = sb3.GapCallback(every=40, critic=True)
    model = algorithm("MlpPolicy", env, gamma=0.9, seed=0).learn(80, watcher)
    grade = pe.evaluate(model, pe.Station(), discount=0.9, deterministic=algorithm is DQN)
    critic = model.q_net if algorithm is DQN else model.policy.predict_values
    predicted = critic(torch.as_tensor(STATES)).max(dim=1).values.detach().numpy()
    errors = predicted * (env.ret_rms.var**0.5 if normalised else 1) + grade.cost_to_go.ravel()
    expected = np.average(errors**2, weights=grade.occupancy.ravel()) ** 0.5
    assert len(watcher.critic_errors) == 3 and watcher.critic_errors[-1] == close(expected, 1e-5)


def test_a_critic_of_changed_rewards_has_no_true_values():
    env = gym.wrappers.ClipReward(gym.make(ENV), -1, 0)
    with pytest.raises(ValueError, match="ClipReward"):
        A2C("MlpPolicy", env).learn(10, sb3.GapCallback(critic=True))


def test_a_dqn_whose_values_tie_is_graded():
    """Rounding, which depends on the size of a batch, then tips its actions."""
    model = scrambled(DQN("MlpPolicy", ENV, buffer_size=9, seed=0))
    last = model.q_net.q_net[-1]
    last.weight.data[1] = torch.nextafter(last.weight.data[0], last.weight.data[1])
    last.bias.data[1] = last.bias.data[0]
    assert pe.evaluate(model, pe.Station(), discount=0.9).gap > 0
