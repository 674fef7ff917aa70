import copy
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

import platoon_env as pe

ID = "PlatoonFamily-v0"
OUTSIDE = pe.Station(0.05, 0.95, 1e6)


def same(envs, call):
    ours, theirs = map(call, envs)
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
    return ours


def pair(mode=AutoresetMode.NEXT_STEP, **arguments):
    native = gym.make_vec(ID, 5, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(ID, 5, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert type(native).__name__ == "FamilyVectorEnv"
    return native, sync


def drawn_by_an_env(n, seed):
    envs = gym.make_vec(ID, n)
    envs.reset(seed=seed)
    return envs.get_attr("station")


@pytest.mark.parametrize("draw", [pe.Family().sample, drawn_by_an_env])
def test_rates_are_uniform_and_kappa_is_log_uniform(draw):
    p, q, kappa = np.array([(one.p, one.q, one.kappa) for one in draw(2000, 0)]).T
    shares = np.array([(p - 0.2) / 0.6, (q - 0.2) / 0.6, np.log(kappa) / np.log(500)])
    assert all(stats.kstest(share, "uniform").pvalue > 0.001 for share in shares)
    assert np.abs(np.corrcoef(shares) - np.eye(3)).max() < 0.08


def test_a_seed_fixes_a_sample_and_shares_no_station_with_an_env():
    family = pe.Family()
    assert family.sample(9, 3)[:4] == family.sample(4, seed=3) != family.sample(4, 4)
    assert not set(family.sample(20, 0)) & set(drawn_by_an_env(20, 0))


def test_a_number_fixes_its_argument_and_leaves_the_other_draws_alone():
    fixed = pe.Family(p=0.3, kappa=(7, 7), max_queue=5).sample(20, 1)
    assert fixed == [pe.Station(0.3, one.q, 7, 5) for one in pe.Family().sample(20, 1)]


@pytest.mark.parametrize("make", [pe.Family, lambda **given: gym.make(ID, **given)])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": (0.8, 0.2)}, "bounds of p are reversed"),
        ({"kappa": [500, 1]}, "bounds of kappa are reversed"),
        ({"q": ()}, r"q must be a number, or \(low, high\)"),
        ({"q": (0.1, 0.2, 0.3)}, "q must be"),
        ({"p": "0.5"}, "p must be"),
        ({"p": True}, "p must be"),
        ({"p": (0, 0.5)}, "low bound of p"),
        ({"q": (0.5, 1)}, "high bound of q"),
        ({"q": (0.5, math.nan)}, "high bound of q"),
        ({"kappa": (0, 5)}, "low bound of kappa.*logarithm"),
        ({"kappa": 2e9}, "kappa must be"),
        ({"max_queue": None}, "max_queue must be"),
    ],
)
def test_bad_bounds_are_refused_by_name(make, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(**arguments)


@pytest.mark.parametrize("context", [True, False])
def test_gymnasiums_checker(context):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(ID, context=context, render_mode="ansi")
        check_env(env.unwrapped, skip_render_check=True)


def test_the_observation_is_the_features_and_then_a_frozen_context():
    options = {"station": pe.Station(0.25, 0.875, math.e**6), "state": (3, 1)}
    features = gym.make("PlatoonStation-v0", obs_type="features").reset(options={"state": (3, 1)})
    for env in (gym.make(ID), gym.make(ID, p=0.5, kappa=(2, 3))):
        assert env.reset(options=options)[0].tolist() == [*features[0], -0.5, 0.75, 1.0]
        for extreme in (pe.Station(1e-300, 1e-300, 1e-9), pe.Station(1 - 1e-16, 0.5, 1e9)):
            assert env.reset(options={"station": extreme})[0] in env.observation_space
    assert data_equivalence(gym.make(ID, context=False).reset(options=options), features)


def test_an_episode_is_that_of_the_plain_env_at_the_drawn_station():
    env, rng = gym.make(ID, context=False, max_queue=3), np.random.default_rng(0)
    for seed in range(5):
        env.reset(seed=seed, options={"state": (2, 0)})
        plain = env.unwrapped.station.make_env(obs_type="features", initial_state=(2, 0))
        plain.reset()
        plain.unwrapped.np_random = copy.deepcopy(env.unwrapped.np_random)
        for action in rng.integers(2, size=100):
            same((env, plain), lambda env, action=action: env.step(action))
        assert env.unwrapped.P[5] == plain.unwrapped.P[5]


def test_a_station_is_chosen_once_and_shifts_no_later_draw():
    envs = gym.make(ID), gym.make(ID)
    envs[0].reset(seed=1, options={"station": OUTSIDE})
    envs[1].reset(seed=1)
    assert envs[0].unwrapped.station == OUTSIDE != envs[1].unwrapped.station
    for _ in range(10):
        envs[0].step(0)
        envs[1].step(1)
    same(envs, lambda env: env.reset())
    assert envs[0].unwrapped.station == envs[1].unwrapped.station != OUTSIDE


class Dearer(pe.Station):
    def decide(self, state, action):
        return None


@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 2)])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"station": pe.BatchStation()}, "plain pe.Station"),
        ({"station": Dearer()}, "plain pe.Station"),
        ({"station": pe.Station(max_queue=8)}, "max_queue=8"),
        ({"station": pe.Station(kappa=0)}, "kappa.*logarithm"),
        ({"station": OUTSIDE, "queue": 99}, "queue"),
    ],
)
def test_a_refused_reset_changes_nothing(make, options, message):
    envs = make(ID), make(ID)
    same(envs, lambda env: env.reset(seed=0))
    with pytest.raises((TypeError, ValueError), match=message):
        envs[0].reset(seed=5, options=options)
    same(envs, lambda env: env.reset())


def test_no_station_is_shown_where_there_is_not_one():
    with pytest.raises(AttributeError, match="no station yet"):
        gym.make(ID).unwrapped.station  # noqa: B018
    envs = gym.make_vec(ID, 2)
    envs.reset()
    with pytest.raises(AttributeError, match="get_attr"):
        envs.station  # noqa: B018


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [False, True])
def test_a_copy_goes_on_alike(duplicate, vector):
    env = gym.make_vec(ID, 2, kappa=(3, 9)) if vector else gym.make(ID, kappa=(3, 9))
    env.reset(seed=0)
    envs = env, duplicate(env)
    for _ in range(2):
        for _ in range(20):
            same(envs, lambda env: env.step([1, 0] if vector else 1))
        same(envs, lambda env: env.reset())


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("context", [True, False])
def test_the_native_env_is_a_drop_in_for_the_sync_env(mode, context):
    arguments = {"context": context, "max_queue": 4, "initial_queue": [0, 4], "render_mode": "ansi"}
    envs, rng = pair(mode, max_episode_steps=7, **arguments), np.random.default_rng(0)
    assert envs[0].observation_space == envs[1].observation_space
    chosen = {"station": pe.Station(0.9, 0.1, 3, 4)}
    for seed, options in [(3, None), ([9, None, 0, 0, 1], chosen), (None, {"state": "any"})]:
        same(envs, lambda env, s=seed, o=options: env.reset(seed=s, options=o))
        for actions in rng.integers(2, size=(20, 5)):
            truncated = same(envs, lambda env, a=actions: env.step(a))[3]
            same(envs, lambda env: env.render())
            if mode is AutoresetMode.DISABLED and truncated.any():
                same(envs, lambda env, e=truncated: env.reset(options={"reset_mask": e}))
        some = np.array([True, False, True, False, False])
        same(envs, lambda env, e=some: env.reset(options={"reset_mask": e, "queue": 2}))
        same(envs, lambda env: env.step([1] * 5))
        assert envs[0].get_attr("station") == envs[1].get_attr("station")
        assert envs[0].get_attr("P")[3][4] == envs[1].get_attr("P")[3][4]
    assert len(set(envs[0].get_attr("station"))) > 3


@pytest.mark.parametrize("bad", [[0, 2, 0, 0, 0], [0, -1, 0, 0, 0]])
def test_bad_actions_change_nothing(bad):
    envs = pair()
    same(envs, lambda env: env.reset(seed=0))
    with pytest.raises(ValueError, match=r"actions\[1\]"):
        envs[0].step(bad)
    same(envs, lambda env: env.step([1] * 5))


def test_the_sb3_env_is_a_drop_in_for_dummy_vec_env():
    from stable_baselines3.common.vec_env import DummyVecEnv

    from platoon_env.sb3 import PlatoonVecEnv

    envs = (
        PlatoonVecEnv(gym.make_vec(ID, 3, autoreset_mode="SameStep", max_episode_steps=6)),
        DummyVecEnv([lambda: gym.make(ID, max_episode_steps=6)] * 3),
    )
    for env in envs:
        env.seed(4)
    same(envs, lambda env: env.reset())
    for actions in np.random.default_rng(0).integers(2, size=(20, 3)):
        same(envs, lambda env, a=actions: env.step(a))
    assert envs[0].get_attr("station") == envs[1].get_attr("station")
    assert len(set(envs[0].get_attr("station"))) == 3


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", ["p", "q", "kappa"])
@pytest.mark.parametrize("several", [[0.2, 0.8], (0.2, 0.8), np.array([0.2, 0.8])])
def test_a_list_for_the_plain_station_points_to_the_family(make, name, several):
    with pytest.raises(TypeError, match=f"{name} must be one number.*PlatoonFamily-v0"):
        make("PlatoonStation-v0", **{name: several})
