"""Copies of wrappers around a stand-in, which goes to whatever states it is told to.

A rig has `lanes` envs side by side, and one interface for single envs and both kinds of vector env.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from platoon_env.mdp.env_reading import Layers, inner_env, layers_of
from platoon_env.policies import actions, stand_in
from platoon_env.policies.batches import join, split
from platoon_env.policies.known import Role, role_of
from platoon_env.policies.view import View
from platoon_env.utils.types import Bools, Ints


class Target(NamedTuple):
    """Where the stand-in goes next, in each lane."""

    states: Ints
    seen: list[Any]  # their observations below the wrappers
    is_terminal: bool = False


class Outcome(NamedTuple):
    """What came of one step or reset through the wrappers."""

    shown: list[Any]
    received: list[Any]  # the action of each step that reached the stand-in
    was_moved: bool  # whether the wrappers reset the stand-in in a step, or changed its state
    ended: bool = False
    terminated: bool = False
    changed_reward: bool = False


class Rig(ABC):
    """`below` is the view under the wrappers."""

    lanes = 1

    def __init__(self, below: View) -> None:
        self.below = below
        self.chooses_start = False  # whether a wrapper has given options to a reset
        self._target = Target(np.zeros(0, np.int64), [])
        self._received: list[Any] = []
        self._resets = 0

    @abstractmethod
    def running(self) -> AbstractContextManager[None]:
        """Make fresh copies of the wrappers. `reset` and `step` work only within this."""

    @abstractmethod
    def reset(self, target: Target) -> Outcome: ...

    @abstractmethod
    def step(self, numbers: Ints, target: Target) -> Outcome: ...

    def show(self, seen: Any, states: Ints) -> Any:
        """A batch as the wrappers show it at the start of an episode."""
        given, shown = split(seen), []
        with self.running():
            for first in range(0, len(states), self.lanes):
                places = np.minimum(np.arange(first, first + self.lanes), len(states) - 1)
                shown += self.reset(Target(states[places], [given[i] for i in places])).shown
        return join(shown[: len(states)])

    def _aim_at(self, target: Target) -> None:
        self._target = target
        self._received = []
        self._resets = 0


class SingleRig(Rig):
    """A single env's wrappers, around the env itself, borrowed."""

    def __init__(self, below: View, layers: Layers) -> None:
        super().__init__(below)
        self._layers = layers
        self._core = layers.core
        self._outer: Any = None
        self._reward = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        with stand_in.borrowed(self._core, self.below.problem):
            self._core.step = self._step_stand_in
            self._core.reset = self._reset_stand_in
            self._outer = self._core
            copies = {id(self._core): self._core}
            for wrapper in self._layers.wrappers:
                if role_of(wrapper) not in (Role.PASSIVE, Role.REWARD):  # those may write files
                    self._outer = stand_in.frozen_copy(wrapper, copies)
                copies[id(wrapper)] = self._outer
            yield

    def reset(self, target: Target) -> Outcome:
        self._aim_at(target)
        shown, _ = self._outer.reset()
        return Outcome([copy.deepcopy(shown)], self._received, self._is_off_target())

    def step(self, numbers: Ints, target: Target) -> Outcome:
        self._aim_at(target)
        action = actions.in_space(numbers, self.below.action_space)[0]
        shown, reward, terminated, truncated, _ = self._outer.step(action)
        return Outcome(
            shown=[copy.deepcopy(shown)],
            received=self._received,
            was_moved=self._resets > 0 or self._is_off_target(),
            ended=bool(terminated or truncated),
            terminated=bool(terminated),
            changed_reward=bool(reward != self._reward),
        )

    def masks(self) -> Bools:
        """What `action_masks()` gives now, from outside the wrappers."""
        return np.array(self._outer.get_wrapper_attr("action_masks")(), bool)

    def _is_off_target(self) -> bool:
        return bool(stand_in.state_of(self._core) != self._target.states[0])

    def _reset_stand_in(self, *, seed: Any = None, options: Any = None) -> tuple[Any, ...]:
        self._resets += 1
        self.chooses_start |= bool(options)
        _, info = stand_in.plain_class(self._core).reset(self._core)
        return self._arrive(info), info

    def _step_stand_in(self, action: Any) -> tuple[Any, ...]:
        self._received.append(copy.copy(action))
        _, self._reward, _, _, info = stand_in.plain_class(self._core).step(self._core, action)
        return self._arrive(info), self._reward, self._target.is_terminal, False, info

    def _arrive(self, info: dict[str, Any]) -> Any:
        """Go to the target instead of where the env went, and return its observation."""
        state = int(self._target.states[0])
        stand_in.put_in_state(self._core, state)
        if "action_mask" in info and hasattr(self._core, "action_masks"):
            info["action_mask"] = self._core.action_masks().astype(np.int8)
        elif "action_mask" in info and hasattr(self._core, "action_mask"):  # Taxi
            info["action_mask"] = self._core.action_mask(state)
        return copy.copy(self._target.seen[0])


class VectorRig(Rig):
    """One wrapper of a vector env, Gymnasium's or SB3's."""

    def __init__(self, below: View, wrapper: Any) -> None:
        super().__init__(below)
        self.lanes = int(wrapper.num_envs)
        self._wrapper = wrapper
        self._is_sb3 = hasattr(wrapper, "step_wait") and hasattr(wrapper, "venv")
        self._outer: Any = None
        self._rewards = np.zeros(self.lanes, np.float32)
        self._rng = np.random.default_rng(0)

    @contextmanager
    def running(self) -> Iterator[None]:
        inner = inner_env(self._wrapper)
        vector = (_SB3StandIn if self._is_sb3 else _GymnasiumStandIn)(self, inner)
        layers = layers_of(inner)
        replacements = {id(layer): vector for layer in (*layers.wrappers, layers.core)}
        self._outer = stand_in.frozen_copy(self._wrapper, replacements)
        yield

    def reset(self, target: Target) -> Outcome:
        self._aim_at(target)
        result = self._outer.reset()
        shown = result if self._is_sb3 else result[0]
        return Outcome(split(copy.deepcopy(shown)), self._received, was_moved=False)

    def step(self, numbers: Ints, target: Target) -> Outcome:
        self._aim_at(target)
        self._rewards = self._rng.normal(scale=10, size=self.lanes).astype(np.float32)
        result = self._outer.step(actions.in_space(numbers, self.below.action_space))
        shown, rewards, *flags, _ = result
        return Outcome(
            shown=split(copy.deepcopy(shown)),
            received=self._received,
            was_moved=self._resets > 0,
            ended=bool(np.any(flags)),
            terminated=bool(np.all(flags[0])),
            changed_reward=not np.array_equal(rewards, self._rewards),
        )


class _VectorStandIn:
    """Takes the place of the vector env under a wrapper."""

    _FIXED = ("num_envs", "metadata", "render_mode", "spec")
    _SPACES = ("observation_space", "action_space")
    _FIXED_IN_MEMBERS = ("horizon", "obs_type", "P", *_FIXED, *_SPACES)

    def __init__(self, rig: VectorRig, real: Any) -> None:
        self._rig = rig
        self._real = real
        self.unwrapped = self
        self.np_random = np.random.default_rng(0)
        for name in (*self._FIXED, *self._SPACES, *(f"single_{name}" for name in self._SPACES)):
            setattr(self, name, getattr(real, name, None))

    def action_masks(self) -> Bools:
        return self._rig.below.masks(self._rig._target.states)

    def call(self, name: str, *arguments: Any, **options: Any) -> list[Any]:
        if name == "action_masks":
            return list(self.action_masks())
        if name == "station":  # the one that is being graded
            return [self._rig.below.problem.model] * self._rig.lanes
        if name not in self._FIXED_IN_MEMBERS:
            raise AttributeError(f"a stand-in for the env has no {name}")
        return list(self._real.get_attr(name))

    get_attr = env_method = call

    def _seen(self) -> Any:
        return join(self._rig._target.seen)

    def _infos(self) -> dict[str, Any]:
        lanes = self._rig.lanes
        return {
            "cost": -self._rig._rewards.astype(float),
            self._rig.below.problem.traits.action_key: np.zeros(lanes, np.int64),
            "action_mask": self.action_masks().astype(np.int8),
        }

    def _step(self, given: Any) -> tuple[Any, Any, Bools, dict[str, Any]]:
        rig = self._rig
        rig._received.append(np.array(given))
        infos = self._infos()
        infos[rig.below.problem.traits.action_key] = actions.numbered(given, rig.below.action_space)
        return self._seen(), rig._rewards.copy(), np.full(rig.lanes, rig._target.is_terminal), infos


class _GymnasiumStandIn(_VectorStandIn):
    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._rig._resets += 1
        self._rig.chooses_start |= bool(options)
        return self._seen(), self._infos()

    def step(self, given: Any) -> tuple[Any, ...]:
        seen, rewards, terminated, infos = self._step(given)
        return seen, rewards.astype(float), terminated, np.zeros_like(terminated), infos


class _SB3StandIn(_VectorStandIn):
    def reset(self) -> Any:
        self._rig._resets += 1
        return self._seen()

    def set_options(self, options: Any = None) -> None:
        self._rig.chooses_start |= bool(options)

    def seed(self, seed: Any = None) -> None:
        """The stand-in's states are given, so there is nothing to seed."""

    def step_async(self, given: Any) -> None:
        self._result = self._step(given)

    def step_wait(self) -> tuple[Any, ...]:
        seen, rewards, dones, batched = self._result
        infos = split(batched)
        if dones.any():
            for info, last in zip(infos, split(self._seen()), strict=True):
                info["terminal_observation"] = last
        return seen, rewards, dones, infos

    def step(self, given: Any) -> tuple[Any, ...]:
        self.step_async(given)
        return self.step_wait()


def spaces_of(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation and action space of one member, or of a single env."""
    if hasattr(env, "single_action_space"):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space
