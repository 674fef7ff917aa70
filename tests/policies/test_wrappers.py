"""A figure is true for the env that was passed, or the call is refused."""

import copy
import gc
import os
import random
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from models import Hub
from stable_baselines3.common import monitor, vec_env
from support import close

import platoon_env as pe
from platoon_env import sb3

BEST = pe.solve(pe.Station())
station = partial(gym.make, "platoon_env:PlatoonStation-v0")
lake = partial(gym.make, "FrozenLake-v1")


def optimal(seen):
    return int(seen[1] or seen[0] > 4)


class Logger(gym.Wrapper):
    """It changes nothing, but its class cannot show that."""

    calls = 0

    def reset(self, **arguments):
        self.calls += 1
        return self.env.reset(**arguments)

    def step(self, action):
        self.calls += 1
        return self.env.step(action)


@pe.trust
class Trusted(Logger):
    pass


FORMS = [BEST, BEST.act, BEST.policy, pe.threshold_policy(4), optimal, torch.nn.Linear(2, 2)]


@pytest.mark.parametrize("policy", FORMS)
@pytest.mark.parametrize("call", [pe.evaluate, pe.simulate, pe.plot_policy])
def test_sticky_actions_are_refused_for_every_form(policy, call):
    with pytest.raises(pe.NotExactError, match=r"StickyAction.*changes actions.*pe\.estimate"):
        call(policy, wrappers.StickyAction(station(), 0.25))


CALLS = {
    "solve": pe.solve,
    "iterates": pe.iterates,
    "rules": pe.simple_rules,
    "train": lambda env: pe.train("q-learning", env, steps=10),
    "benchmark": lambda env: pe.benchmark("random", scenarios={"mine": env}, seeds=1),
    "evaluate": partial(pe.evaluate, BEST),
    "simulate": partial(pe.simulate, BEST, steps=10),
    "gradient": partial(pe.policy_gradient, np.full((34, 2, 2), 0.5)),
    "plot": partial(pe.plot_policy, BEST),
}


SOLVING = ["solve", "iterates", "rules", "train", "benchmark"]


@pytest.mark.parametrize("call", CALLS)
def test_an_unknown_wrapper_is_refused_by_name_and_never_run(call):
    env, trusted = Logger(station()), Trusted(station())
    advice = r"Logger.*env\.unwrapped" if call in SOLVING else r"pe\.trust\(Logger\)"
    with pytest.raises(pe.NotExactError, match=rf"{advice}.*pe\.estimate"):
        CALLS[call](wrappers.RecordEpisodeStatistics(env))
    with pytest.raises(pe.NotExactError, match="StickyAction"):
        CALLS[call](wrappers.StickyAction(station(), 0.25))
    CALLS[call](trusted.unwrapped if call in SOLVING else trusted)
    assert env.calls == trusted.calls == 0


@pytest.mark.parametrize("call", SOLVING)
def test_trust_does_not_hide_a_change_of_rewards(call):
    @pe.trust
    class Refund(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen, reward + 20 * (reward <= -20), *rest

    with pytest.raises(pe.NotExactError, match=r"Refund may change rewards.*pe\.Model"):
        CALLS[call](Refund(station(max_queue=8)))


@pytest.mark.parametrize("call", ["solve", "train", "benchmark"])
def test_what_solves_refuses_other_rewards_but_not_normalised_ones(call):
    with pytest.raises(pe.NotExactError, match="ClipReward changes rewards"):
        CALLS[call](wrappers.ClipReward(station(), -1, 0))
    CALLS[call](wrappers.NormalizeReward(station()))


def test_trust_covers_neither_a_subclass_with_its_own_step_nor_other_spaces():
    class Child(Trusted):
        def step(self, action):
            return self.env.step(1)

    with pytest.raises(pe.NotExactError, match="Child"):
        pe.evaluate(BEST, Child(station()))
    reshaped = Trusted(station())
    reshaped.observation_space = gym.spaces.Box(0, 1, (7,))
    with pytest.raises(pe.NotExactError, match="other spaces"):
        pe.evaluate(optimal, reshaped)


def test_a_step_that_was_replaced_on_the_object_is_refused():
    env = gym.Wrapper(station())
    assert pe.evaluate(optimal, env).is_optimal
    env.step = lambda action: env.env.step(1)
    with pytest.raises(pe.NotExactError, match="own step"):
        pe.evaluate(optimal, env)


class Monitor(wrappers.StickyAction):
    """A user's class with the name of a harmless one."""


def impostor():
    return Monitor(station(), 0.25)


def test_a_name_earns_no_trust():
    with pytest.raises(pe.NotExactError, match="Monitor"):
        pe.evaluate(optimal, impostor())


def sb3_workers(makers):
    return vec_env.SubprocVecEnv(makers, start_method="fork")


def gym_workers(makers):
    return gym.vector.AsyncVectorEnv(makers, context="fork")


forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="spawning is slow")
VECTORS = [
    vec_env.DummyVecEnv,
    gym.vector.SyncVectorEnv,
    pytest.param(sb3_workers, marks=forks),
    pytest.param(gym_workers, marks=forks),
]


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("vector", VECTORS)
def test_every_member_of_a_vector_env_counts(vector):
    env = vector([lambda: monitor.Monitor(station()), impostor])
    with pytest.raises(pe.NotExactError, match="Monitor"):
        pe.evaluate(BEST, env)
    env.close()
    env = vector([lambda: wrappers.TransformReward(station(), lambda r: r)] * 2)
    grade = pe.evaluate(optimal, env)
    env.close()
    assert grade.is_optimal and "ignored: TransformReward" in grade.graded


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("vector", VECTORS)
def test_toy_text_in_a_vector_env(vector):
    make = partial(lake, map_name="8x8")
    best = pe.solve(make(), discount=0.9)
    env = vector([make] * 2)
    assert pe.evaluate(lambda state: best.policy[state], env, discount=0.9).cost == close(best.cost)
    env.close()
    for other, error in [
        (partial(make, is_slippery=False), "members differ"),
        (lambda: wrappers.StickyAction(make(), 0.25), "StickyAction"),
    ]:
        env = vector([make, other])
        with pytest.raises(ValueError, match=error):
            pe.evaluate(best, env, discount=0.9)
        env.close()


def test_members_that_show_states_differently():
    def shifted(by):
        return lambda: wrappers.TransformObservation(station(), lambda seen: seen + by, None)

    env = gym.vector.SyncVectorEnv([shifted(0.0), shifted(1.0)])
    with pytest.raises(ValueError, match=r"env\.envs\[0\]"):
        pe.evaluate(optimal, env)
    assert pe.evaluate(BEST, env).is_optimal  # a table looks at no observation


class WithMask(gym.ObservationWrapper):
    def observation(self, seen):
        return {"obs": seen, "mask": self.unwrapped.action_masks()}


def test_a_wrapper_or_a_policy_may_ask_the_env_for_its_masks():
    def last_allowed(mask):
        return int(np.flatnonzero(mask)[-1])

    env = station()
    closure = wrappers.TransformObservation(env, lambda _: env.unwrapped.action_masks(), None)
    for policy, source in [
        (lambda seen: last_allowed(seen["mask"]), WithMask(env)),
        (last_allowed, closure),
        (lambda _: last_allowed(env.unwrapped.action_masks()), env),
    ]:
        assert pe.evaluate(policy, source).cost == close(3.15)  # always dispatch


@pytest.mark.parametrize("make", [station, lake, lambda: Hub().make_env()])
def test_the_env_and_the_global_generators_are_left_as_they_were(make):
    env = Trusted(make())
    env.reset(seed=0)
    twin, before = copy.deepcopy(env), random.getstate()
    pe.evaluate(lambda seen: 0, env, discount=0.9)
    assert random.getstate() == before and env.calls == 1
    for _ in range(3):
        assert str(env.step(0)) == str(twin.step(0))


def test_a_vector_env_is_not_closed():
    envs = wrappers.vector.NormalizeObservation(
        gym.make_vec("PlatoonStation-v0", 2, "sync", obs_type="features")
    )
    envs.reset(seed=0)
    seen = envs.obs_rms.count
    pe.evaluate(lambda _: 1, envs)
    gc.collect()
    assert not envs.unwrapped.closed and envs.obs_rms.count == seen


def test_a_subclass_of_a_recorder_with_an_open_file_passes(tmp_path):
    class Mine(monitor.Monitor):
        pass

    env = Mine(station(), str(tmp_path / "log"))
    assert pe.evaluate(optimal, env).is_optimal
    env.close()
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 2


def test_a_planner_that_reads_the_future_is_refused():
    env = station()

    def planner(seen):
        comes = copy.deepcopy(env.unwrapped).step(0)[0][1]
        return int(seen[1] or not comes)

    with pytest.raises(pe.NotExactError, match="answers differently"):
        pe.evaluate(planner, env)


def test_a_table_behind_a_wrapper_that_renames_states_is_ambiguous():
    capped = wrappers.TransformObservation(station(), lambda seen: np.minimum(seen, 3), None)
    with pytest.raises(ValueError, match="could mean either"):
        pe.evaluate(pe.threshold_policy(4), capped)
    assert pe.evaluate(lambda seen: BEST.policy[*seen], capped).threshold == 32
    assert pe.evaluate(BEST, wrappers.FlattenObservation(station())).is_optimal


def test_vector_wrappers_follow_the_same_rule():
    class Shield(gym.vector.VectorWrapper):
        def step(self, actions):
            return self.env.step(actions)

    class Ending(vec_env.VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    for env in (Shield(gym.make_vec("PlatoonStation-v0", 3)), Ending(sb3.make_vec_env(n_envs=3))):
        with pytest.raises(pe.NotExactError, match=type(env).__name__):
            pe.evaluate(optimal, env)
        pe.trust(type(env))
        assert pe.evaluate(optimal, env).is_optimal


def test_torchrl_keeps_its_wrappers_and_its_transforms_are_refused():
    from torchrl import envs

    def policy(seen):  # optimal on features times 8
        return int(seen[-1] > 0 or seen[0] > 4.5)

    space = gym.spaces.Box(-99, 99, (35,))
    scaled = wrappers.TransformObservation(station(obs_type="features"), lambda x: x * 8, space)
    counted = envs.TransformedEnv(envs.GymWrapper(scaled), envs.StepCounter())
    assert pe.evaluate(policy, envs.GymWrapper(scaled)).is_optimal
    assert pe.evaluate(policy, counted).is_optimal
    norm = envs.ObservationNorm(0.0, 8.0, in_keys=["observation"])
    with pytest.raises(pe.NotExactError, match="ObservationNorm"):
        pe.evaluate(policy, envs.TransformedEnv(envs.GymWrapper(scaled), norm))
    with pytest.raises(pe.NotExactError, match="GymWrapper.*changes actions"):
        pe.evaluate(policy, envs.GymWrapper(scaled, frame_skip=2))


def test_the_line_says_what_was_graded():
    env = wrappers.ClipReward(Trusted(station(initial_queue=10)), -1, 0)
    grade = pe.evaluate(optimal, env, horizon=10)
    assert grade.graded == (
        'a function, deterministic, shown "state" observations (queue, platoon), assumed to '
        "have no memory; from initial_queue=10; trusted: Trusted; reward changes "
        "ignored: ClipReward"
    )
    assert grade.graded in str(grade)
    assert pe.evaluate(BEST, pe.Station(), start=(3, 1)).graded.endswith("from state (3, 1)")
    assert pe.evaluate(np.full((21, 2), 0.5), Hub()).graded == (
        "a table, stochastic, applied to the true state; from the model's start"
    )
    assert "time limit of 100 steps is left out" in pe.evaluate([0] * 16, lake(), discount=1).graded


def test_the_private_names_of_other_libraries_that_we_read_still_exist():
    assert wrappers.TimeLimit(station(), 7)._max_episode_steps == 7
    env = station().unwrapped
    assert env.np_random is env._np_random
