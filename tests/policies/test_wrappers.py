"""A wrapper that changes the model is refused for every form of policy, and no other is."""

import copy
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


class Meddler(gym.Wrapper):
    """Does one thing when `when(observation, action, steps)` holds."""

    def __init__(self, env, what=None, when=lambda *_: False):
        super().__init__(env)
        self.what, self.when = what, when

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        self.steps = 0
        return self.seen, info

    def step(self, action):
        self.steps += 1
        does = self.what if self.when(self.seen, action, self.steps) else None
        if does == "repeat":
            self.env.step(action)
        self.seen, reward, terminated, truncated, info = self.env.step(
            1 if does == "override" else action
        )
        if does == "reset":
            self.seen, info = self.env.reset()
        ends = terminated or does == "terminate", truncated or does == "truncate"
        return self.seen, reward - (does == "fine"), *ends, info


def at_queue(n):
    return lambda seen, *_: seen[0] == n


FORMS = [BEST, BEST.act, BEST.policy, pe.threshold_policy(4), optimal, torch.nn.Linear(2, 2)]


@pytest.mark.parametrize("policy", FORMS)
@pytest.mark.parametrize("call", [pe.evaluate, pe.simulate, pe.plot_policy])
def test_sticky_actions_are_refused_for_every_form(policy, call):
    with pytest.raises(pe.NotExactError, match=r"StickyAction.*changes actions.*pe\.estimate"):
        call(policy, wrappers.StickyAction(station(), 0.25))


@pytest.mark.parametrize(
    ("what", "queue", "reason"),
    [
        ("override", 8, r"in state \(8, .\) it turned 0 into 1"),
        ("override", 31, "changes actions"),
        ("terminate", 3, "ends episodes"),
        ("truncate", 29, "ends episodes"),
        ("repeat", 20, "repeats"),
        ("reset", 20, "resets the env"),
    ],
)
def test_a_wrapper_is_tried_in_every_state(what, queue, reason):
    with pytest.raises(pe.NotExactError, match=f"Meddler.*{reason}"):
        pe.evaluate(lambda seen: 0, Meddler(station(p=0.3), what, at_queue(queue)))


def test_a_large_model_is_sampled_widely():
    for when in (at_queue(8), lambda seen, *_: 12_000 < seen[0] < 12_100):
        with pytest.raises(pe.NotExactError):
            pe.evaluate(
                pe.threshold_policy(4), Meddler(station(max_queue=20_000), "override", when)
            )


def test_a_wrapper_that_waits_for_a_streak_meets_the_policy_itself():
    class Bored(Meddler):
        streak = 0

        def step(self, action):
            self.streak = (self.streak + 1) * (action == optimal(self.seen))
            return super().step(1 - action if self.streak > 250 else action)

    assert pe.evaluate(lambda seen: 1, Bored(station())).cost == close(3.15)
    with pytest.raises(pe.NotExactError):
        pe.evaluate(optimal, Bored(station()))


def test_the_wrapper_at_fault_is_named():
    with pytest.raises(pe.NotExactError, match="wrapper StickyAction"):
        pe.evaluate(optimal, Meddler(wrappers.StickyAction(Meddler(station()), 0.25)))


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
    env = vector([lambda: wrappers.TransformReward(monitor.Monitor(station()), lambda r: r)] * 2)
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
    env = Meddler(make(), "fine", lambda *_: random.random() < 0)
    env.reset(seed=0)
    twin, before = copy.deepcopy(env), random.getstate()
    pe.evaluate(lambda seen: 0, env, discount=0.9)
    assert random.getstate() == before and env.steps == 0
    for _ in range(3):
        assert str(env.step(0)) == str(twin.step(0))


def test_harmless_wrappers_pass_and_are_listed():
    limit = Meddler(station(), "truncate", lambda _, __, steps: steps == 25)
    assert pe.evaluate(optimal, limit).graded.endswith("wrappers only probed: Meddler")
    by_chance = Meddler(station(), "truncate", lambda *_: random.random() < 0.01)
    assert pe.evaluate(optimal, by_chance).is_optimal
    same_effect = Meddler(station(), "override", at_queue(33))
    assert pe.evaluate(optimal, same_effect).is_optimal
    fined = pe.evaluate(optimal, Meddler(station(), "fine", at_queue(20)))
    assert fined.is_optimal and fined.graded.endswith("reward changes ignored: Meddler")


def test_a_subclass_of_a_recorder_with_an_open_file_passes(tmp_path):
    class Mine(monitor.Monitor):
        pass

    env = Meddler(Mine(station(), str(tmp_path / "log")))
    assert pe.evaluate(optimal, env).is_optimal
    env.close()
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 2


def test_a_wrapper_may_write_to_what_cannot_be_copied_but_not_act_on_it(tmp_path):
    class Logger(gym.Wrapper):
        reads = False

        def step(self, action):
            print(action, file=self.file)
            return self.env.step(1 if self.reads and self.file.readline() else action)

    env = Logger(station())
    with (tmp_path / "log").open("w+") as env.file:
        assert pe.evaluate(BEST, env).is_optimal
        env.reads = True
        with pytest.raises(pe.NotExactError, match="its file, which cannot be copied"):
            pe.evaluate(BEST, env)
    assert not (tmp_path / "log").read_text()


def test_a_table_behind_a_wrapper_that_renames_states_is_ambiguous():
    capped = wrappers.TransformObservation(station(), lambda seen: np.minimum(seen, 3), None)
    with pytest.raises(ValueError, match="could mean either"):
        pe.evaluate(pe.threshold_policy(4), capped)
    assert pe.evaluate(lambda seen: BEST.policy[*seen], capped).threshold == 32
    assert pe.evaluate(BEST, wrappers.FlattenObservation(station())).is_optimal


def test_a_wrapper_must_not_go_on_after_the_end():
    class Endless(gym.Wrapper):
        def step(self, action):
            seen, reward, _, truncated, info = self.env.step(action)
            return seen, reward, False, truncated, info

    with pytest.raises(pe.NotExactError, match="goes on after"):
        pe.evaluate(lambda state: 0, Endless(lake()), discount=0.9)


def test_vector_wrappers_are_tried_in_every_state_too():
    class Shield(gym.vector.VectorWrapper):
        limit = 99

        def reset(self, **arguments):
            self.seen, info = self.env.reset(**arguments)
            return self.seen, info

        def step(self, actions):
            self.seen, *rest = self.env.step(np.where(self.seen[:, 0] == self.limit, 1, actions))
            return self.seen, *rest

    class Ending(vec_env.VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            seen, rewards, dones, infos = self.venv.step_wait()
            return seen, rewards, dones | (seen[:, 0] == 30), infos

    env = Shield(gym.make_vec("PlatoonStation-v0", 3))
    assert pe.evaluate(optimal, env).is_optimal
    env.limit = 30
    with pytest.raises(pe.NotExactError, match="Shield"):
        pe.evaluate(BEST, env)
    with pytest.raises(pe.NotExactError, match="Ending.*ends episodes"):
        pe.evaluate(BEST, Ending(sb3.make_vec_env(n_envs=3)))


def test_torchrl_keeps_its_wrappers_and_its_transforms_are_refused():
    envs = pytest.importorskip("torchrl.envs")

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
    with pytest.raises(pe.NotExactError, match="frame_skip"):
        pe.evaluate(policy, envs.GymWrapper(scaled, frame_skip=2))


def test_the_line_says_what_was_graded():
    env = wrappers.ClipReward(Meddler(station(initial_queue=10)), -1, 0)
    grade = pe.evaluate(optimal, env, horizon=10)
    assert grade.graded == (
        'a function, deterministic, shown raw "state" observations (queue, platoon); from an empty '
        "station, NOT from the env's initial_queue=10; wrappers only probed: Meddler; reward "
        "changes ignored: ClipReward"
    )
    assert grade.graded in str(grade)
    assert pe.evaluate(BEST, pe.Station(), start=(3, 1)).graded.endswith("from state (3, 1)")
    assert pe.evaluate(np.full((21, 2), 0.5), Hub()).graded == (
        "a table, stochastic, read by state; from the model's start"
    )

    class LongQueue(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"queue": 10})

    assert "NOT from the env's start in LongQueue" in pe.evaluate(BEST, LongQueue(station())).graded
