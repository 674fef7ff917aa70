"""What reads state that the grader does not move is graded rightly, or refused."""

from dataclasses import dataclass
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from support import close

import platoon_env as pe

station = partial(gym.make, "platoon_env:PlatoonStation-v0")
TWO = pe.threshold_policy(2)
COST_OF_TWO = 0.8810048762976


class Remembers(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.log = []

    def observation(self, seen):
        self.last = seen
        self.log.append(seen)
        return seen

    def action_masks(self):
        return np.arange(2) == TWO(self.last)


def test_masks_and_policies_may_read_what_a_wrapper_last_saw():
    env = Remembers(station())
    model = MaskablePPO("MlpPolicy", env, seed=0)
    first = env.reset(seed=0)[0]
    for policy in (model, lambda _: TWO(env.last)):
        assert pe.evaluate(policy, env).cost == close(COST_OF_TWO)
    assert pe.evaluate(model, pe.Station()).cost == close(COST_OF_TWO)  # it brings its env
    assert env.last is first and len(env.log) == 1 and type(env) is Remembers


def test_a_policy_may_share_an_object_with_a_wrapper():
    class Agent:
        def see(self, seen):
            self.last = seen
            return seen

        def act(self, _):
            return TWO(self.last)

    agent = Agent()
    env = wrappers.TransformObservation(station(), agent.see, None)
    env.reset(seed=0)
    first = agent.last
    for policy in (agent.act, partial(Agent.act, agent), lambda seen, mine=agent: mine.act(seen)):
        assert pe.evaluate(policy, env).cost == close(COST_OF_TWO) and agent.last is first


def test_what_a_wrapper_holds_is_put_back():
    class Tally(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.kept = {"array": np.zeros(2), "tensor": torch.zeros(2), "seen": set()}

        def observation(self, seen):
            self.kept["array"] += seen
            self.kept["tensor"] += 1
            self.kept["seen"].add(tuple(seen))
            return seen

    env = Tally(station())
    before = str(env.kept)
    assert pe.evaluate(lambda seen: TWO(seen), env).cost == close(COST_OF_TWO)
    assert str(env.kept) == before


class Clock:
    time = 0

    def step(self):
        self.time += 1


@dataclass(frozen=True)
class Settings:
    threshold: int = 2


@pe.trust
class Counts(gym.Wrapper):
    """It keeps track of its steps in each of the usual ways."""

    shared = []  # noqa: RUF012

    def __init__(self, env):
        super().__init__(env)
        self.slots, self.actions, self.totals = 0, [], {"cost": 0}
        self.clock, self.settings = Clock(), Settings()

    def step(self, action):
        self._note(action)
        return self.env.step(action)

    def _note(self, action):
        self.slots += 1
        self.actions.append(action)
        self.shared.append(action)
        self.totals["cost"] += self.settings.threshold
        self.clock.step()


READS = {
    "_elapsed_steps": lambda env: env.get_wrapper_attr("_elapsed_steps") or 0,
    "episode_lengths": lambda env: env.get_wrapper_attr("episode_lengths"),
    "slots": lambda env: getattr(env, "slots", 0),
    "actions": lambda env: len(env.actions),
    "shared": lambda env: len(env.shared),
    "totals": lambda env: env.totals["cost"],
    "clock": lambda env: env.clock.time,
    "_scene": lambda env: len(env.unwrapped.render()),
}


@pytest.mark.parametrize("name", READS)
def test_what_only_a_step_would_move_cannot_be_read(name):
    env = Counts(wrappers.RecordEpisodeStatistics(station(render_mode="ansi")))
    env.reset(seed=0)
    read, before = partial(READS[name], env), dict(vars(env))
    shows_it = wrappers.TransformObservation(env, lambda seen: np.append(seen, read()), None)
    for policy, source in [(lambda seen: int(read() < 50), env), (lambda seen: 1, shows_it)]:
        with pytest.raises(pe.NotExactError, match=rf"\.{name}, which a step may change"):
            pe.evaluate(policy, source)
    assert vars(env) == before and type(env) is Counts and env.step(1) and read() > 0


def test_a_wrappers_constants_can_be_read():
    env = Counts(station())
    grade = pe.evaluate(lambda seen: int(seen[1] or seen[0] > env.settings.threshold), env)
    assert grade.cost == close(COST_OF_TWO)


def test_a_batch_has_no_one_state_for_the_env_to_be_in():
    env = station()
    env.reset(seed=0)
    policy = pe.batched(lambda seen: np.full(len(seen), env.unwrapped.action_masks()[1]))
    with pytest.raises(pe.NotExactError, match="a step may change"):
        pe.evaluate(policy, env)

    class Masking(torch.nn.Linear):
        def forward(self, seen):
            return super().forward(seen) + 1e9 * torch.as_tensor(self.env.unwrapped.action_masks())

    network = Masking(2, 2)
    network.env = env
    with pytest.raises(pe.NotExactError, match="masked=True"):
        pe.evaluate(network, env)


def walk(name):
    """A trusted env that keeps its state under this name. The right action is `state % 2`."""
    source = f"""if True:
        def reset(self, *, seed=None, options=None):
            self.{name} = 0
            return 0, {{}}

        def step(self, action):
            _, self.{name}, reward, ends = self.P[self.{name}][action][0]
            return self.{name}, reward, ends, False, {{}}"""
    attributes = {
        "observation_space": gym.spaces.Discrete(4),
        "action_space": gym.spaces.Discrete(2),
        "initial_state_distrib": [1, 0, 0, 0],
        "P": {
            s: {a: [(1.0, min(s + (a == s % 2), 3), float((s, a) == (2, 0)), (s, a) == (2, 0))]
                for a in (0, 1)}
            for s in range(4)
        },
    }  # fmt: skip
    exec(source, {}, attributes)
    env = pe.trust(type("Walk", (gym.Env,), attributes))()
    env.reset()
    return env


@pytest.mark.parametrize("name", ["s", "state", "whereabouts"])
def test_an_own_envs_state(name):
    env = walk(name)
    parity = wrappers.TransformObservation(env, lambda _: getattr(env, name) % 2, None)
    for policy, source in [(lambda _: getattr(env, name) % 2, env), (int, parity)]:
        if name == "s":
            assert pe.evaluate(policy, source, discount=1).cost == -1
        else:
            with pytest.raises(pe.NotExactError, match=rf"Walk\.{name}"):
                pe.evaluate(policy, source, discount=1)
        assert pe.estimate(policy, source, discount=1, steps=30, runs=2).cost == -1
    assert pe.evaluate(lambda seen: seen % 2 + 0 * len(env.P), env, discount=1).cost == -1


def test_a_lakes_map_can_be_read_but_not_its_last_action():
    env = gym.make("FrozenLake-v1")
    lake = env.unwrapped
    assert pe.evaluate(lambda _: int(lake.desc.flat[lake.s] == b"F"), env, discount=0.9).exact
    with pytest.raises(pe.NotExactError, match="lastaction"):
        pe.evaluate(lambda _: lake.lastaction or 0, env, discount=0.9)
