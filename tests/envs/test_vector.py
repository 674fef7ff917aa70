import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support import ENV_IDS, OBS_TYPES


def pair(env_id, mode=AutoresetMode.NEXT_STEP, **arguments):
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(env_id, 5, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert type(native).__name__ == "PlatoonVectorEnv"
    return native, sync


def same(envs, call):
    ours, theirs = map(call, envs)
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
    return ours


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("obs_type", OBS_TYPES)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_it_is_a_drop_in_for_the_sync_env(env_id, obs_type, mode):
    arguments = {"obs_type": obs_type, "max_queue": 4, "initial_queue": [0, 4]}
    if "Horizon" in env_id:
        arguments |= {"horizon": 9, "initial_slot": [0, 6]}
    envs, rng = pair(env_id, mode, max_episode_steps=7, **arguments), np.random.default_rng(0)
    assert envs[0].observation_space == envs[1].observation_space
    for seed in (3, [9, None, 2**64 + 1, 0, 0], None):
        same(envs, lambda env, seed=seed: env.reset(seed=seed))
        for _ in range(30):
            actions = rng.integers(envs[0].single_action_space.n, size=5)
            _, _, terminated, truncated, _ = same(envs, lambda env, a=actions: env.step(a))
            if mode is AutoresetMode.DISABLED and (ended := terminated | truncated).any():
                same(envs, lambda env, e=ended: env.reset(options={"reset_mask": e, "queue": 2}))
    same(envs, lambda env: env.call("action_masks"))


@pytest.mark.parametrize(("limit", "cuts"), [({}, 5), ({"max_episode_steps": -1}, 0)])
def test_time_limits(limit, cuts):
    envs = pair(ENV_IDS[0], **limit)
    same(envs, lambda env: env.reset(seed=0))
    assert sum(same(envs, lambda env: env.step([1] * 5))[3].sum() for _ in range(1002)) == cuts


def test_frames_and_a_model_too_large_for_a_lookup_table():
    envs = pair(
        ENV_IDS[0], render_mode="ansi", max_episode_steps=3, obs_type="features", max_queue=10**5
    )
    same(envs, lambda env: env.reset(seed=0))
    for _ in range(6):
        same(envs, lambda env: env.step([0, 1, 0, 1, 1]))
        same(envs, lambda env: env.render())


@pytest.mark.parametrize("bad", [[0, 2, 0], [0, -1, 0], [0.5, 0, 0], [0, 0], 1, None])
def test_bad_actions_change_nothing(bad):
    envs = [gym.make_vec(ENV_IDS[0], 3) for _ in range(2)]
    same(envs, lambda env: env.reset(seed=0))
    with pytest.raises(ValueError, match="actions"):
        envs[0].step(bad)
    same(envs, lambda env: env.step([1, 1, 0]))


def test_missing_resets_are_refused():
    env = gym.make_vec(ENV_IDS[0], 1, autoreset_mode="Disabled", max_episode_steps=1)
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded):
            env.step([0])
        env.reset()
        env.step([0])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_sb3_env_is_a_drop_in_for_dummy_vec_env(env_id):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from platoon_env.sb3 import PlatoonVecEnv

    arguments = {"horizon": 6} if "Horizon" in env_id else {"max_episode_steps": 6}
    envs = (
        PlatoonVecEnv(gym.make_vec(env_id, 3, autoreset_mode="SameStep", **arguments)),
        DummyVecEnv([lambda: gym.make(env_id, **arguments)] * 3),
    )
    for env in envs:
        env.seed(4)
    same(envs, lambda env: env.reset())
    for actions in np.random.default_rng(0).integers(2, size=(20, 3)):
        same(envs, lambda env, a=actions: env.step(a))
    same(envs, lambda env: env.env_method("action_masks", indices=[2]))


@pytest.mark.parametrize("env_id", ["PlatoonStation-v0", "PlatoonCorridor-v0", "PlatoonFamily-v0"])
def test_a_copy_with_a_new_generator_has_another_future(env_id):
    def future(envs):
        return np.array([envs.step(np.zeros(4, int))[0] for _ in range(30)])

    envs = gym.make_vec(env_id, 4)
    envs.reset(seed=0)
    same, first, second = (copy.deepcopy(envs) for _ in range(3))
    first.np_random, second.np_random = np.random.default_rng(1), np.random.default_rng(1)
    other, own = future(first), future(envs)
    assert (future(same) == own).all() and (future(second) == other).all()
    assert (other != own).any(axis=(0, 2)).all()
