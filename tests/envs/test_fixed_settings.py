"""A change to an env that has been made must raise, since it would do nothing."""

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import data_equivalence
from models import Hub, Tandem

import platoon_env as pe

ID = "PlatoonStation-v0"


def sb3_env(*arguments):
    from platoon_env import sb3  # the other tests here also run without it

    return sb3.make_vec_env(*arguments)


ARGUMENTS = [
    *((ID, name) for name in ("kappa", "max_queue", "station", "initial_queue", "render_mode")),
    ("PlatoonFiniteHorizon-v0", "horizon"),
    ("PlatoonBatch-v0", "offers"),
    ("PlatoonRushHour-v0", "repeat"),
    ("PlatoonCorridor-v0", "seats"),
    ("PlatoonFamily-v0", "q"),
]
CHANGES = {
    "attribute": lambda made, name: setattr(gym.make(made).unwrapped, name, 5),
    "wrapper": lambda made, name: gym.make(made).set_wrapper_attr(name, 5),
    "native attribute": lambda made, name: setattr(gym.make_vec(made, 2), name, 5),
    "native": lambda made, name: gym.make_vec(made, 2).set_attr(name, 5),
    "sync": lambda made, name: gym.make_vec(made, 2, "sync").set_attr(name, 5),
    "sb3": lambda made, name: sb3_env(made, 2).set_attr(name, 5),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("env_id", "name"), ARGUMENTS)
def test_an_argument_cannot_be_set(env_id, name, change):
    if (name, change) in [("render_mode", "wrapper"), ("render_mode", "sync")]:
        with pytest.raises(AttributeError):  # Gymnasium's wrappers refuse this one themselves
            CHANGES[change](env_id, name)
        return
    with pytest.raises(AttributeError, match=f"{name} is fixed.*make a new env"):
        CHANGES[change](env_id, name)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("env_id", "name"), ARGUMENTS)
def test_an_argument_is_no_option_of_reset(make, env_id, name):
    env = make(env_id)
    advice = 'options={"queue"' if name == "initial_queue" else "PlatoonFamily-v0"
    with pytest.raises(ValueError, match=f"no option '{name}'.*{advice}"):
        env.reset(options={name: 1})
    assert data_equivalence(env.reset(seed=0), env.reset(seed=0, options={"minari_autoseed": 0}))


def test_the_same_goes_for_the_values_of_a_users_model():
    class Priced(Hub):
        saving = 12

    for env, name in [(Tandem().make_env(), "rate"), (Priced().make_env(), "saving")]:
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            env.set_wrapper_attr(name, 1)
        with pytest.raises(ValueError, match=f"{name} is fixed"):
            env.reset(options={name: 1})
        env.set_wrapper_attr("label", "mine")
        assert env.get_wrapper_attr("label") == "mine"


def test_what_was_set_on_a_gymnasium_or_sb3_wrapper_is_refused_at_the_grade():
    from stable_baselines3.common import env_util

    vector, single = env_util.make_vec_env(ID, 2), gym.make(ID)
    vector.set_attr("kappa", 5)
    single.kappa = 5
    for env in (vector, single):
        with pytest.raises(ValueError, match=r"kappa was set on the wrapper.*does nothing"):
            pe.evaluate(pe.threshold_policy(4), env)


def test_an_sb3_wrappers_own_setting_may_share_a_name_with_the_models():
    from stable_baselines3.common.vec_env import VecNormalize

    class Discounted(Hub):
        gamma = 0.9

    env = VecNormalize(sb3_env(Discounted()), norm_obs=False)
    assert pe.solve(env).cost == pe.solve(Hub()).cost
