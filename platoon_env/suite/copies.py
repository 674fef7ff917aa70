"""Copies of an agent's policy and env, on which it can be tried with no effect on its training."""

import io
import pickle
from dataclasses import replace
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from platoon_env.agents.task import Task
from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.envs.vector import PlatoonVectorEnv
from platoon_env.mdp.env_reading import inner_env
from platoon_env.mdp.problem import Problem
from platoon_env.policies.batches import join, split
from platoon_env.policies.stand_in import frozen_copy

_SHARED = (type, ModuleType, Task, PlatoonEnv, PlatoonVectorEnv)


def copy_of_policy(policy: Any, old_env: Any = None, new_env: Any = None) -> Any:
    """A function or object with a memory of its own, or None if it cannot be copied.

    `copy.deepcopy` would share a closure's variables, which is where a function keeps its memory.
    The copy holds the same envs as the policy, but for `new_env` in place of `old_env`.
    """
    shared: list[Any] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, thing: Any) -> int | None:
            if not isinstance(thing, _SHARED):
                return None
            shared.append(new_env if thing is old_env else thing)
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    file = io.BytesIO()
    try:
        Pickler(file).dump(policy)
        return Unpickler(io.BytesIO(file.getvalue())).load()
    except Exception:  # this runs the user's code
        return None


class FreeEnv(PlatoonEnv):
    """An env that has no meter, hides its model, and always begins from the model's own start."""

    def __init__(self, like: Setup, problem: Problem) -> None:
        super().__init__(replace(like, problem=problem, start_arguments={}, hidden=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return super().reset(seed=seed)


class SideBySide:
    """Copies of an SB3 model's env as one vector env, since a network is faster on a batch."""

    def __init__(self, env: Any, problem: Problem, members: int) -> None:
        self.envs = [_rebuilt(env, problem, {}) for _ in range(0, members, env.num_envs)]
        self.num_envs = len(self.envs) * env.num_envs
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def seed(self, seed: int) -> None:
        for i, env in enumerate(self.envs):
            env.seed(seed + i * env.num_envs)

    def reset(self) -> Any:
        return _joined([env.reset() for env in self.envs])

    def step(self, actions: Any) -> tuple[Any, None, Any, None]:
        """SB3's four parts, without the rewards and infos."""
        parts = zip(self.envs, np.split(actions, len(self.envs)), strict=True)
        observations, _, ended, _ = zip(*(env.step(part) for env, part in parts), strict=True)
        return _joined(observations), None, np.concatenate(ended), None


def _joined(batches: Any) -> Any:
    return join([one for batch in batches for one in split(batch)])


def _rebuilt(env: Any, problem: Problem, copies: dict[int, Any]) -> Any:
    """Copies of an env's wrappers, around `FreeEnv`s. `copies` gathers each layer's, by `id`."""
    if isinstance(env, PlatoonEnv):
        return FreeEnv(env._setup, problem)
    if isinstance(env, PlatoonVectorEnv):
        members = [lambda: FreeEnv(env._setup, problem)] * env.num_envs
        return gym.vector.SyncVectorEnv(members, autoreset_mode=env.autoreset_mode)
    inner = inner_env(env) or vars(env).get("_vector")
    below = vars(env).get("envs") if inner is None else [inner]
    if not below:
        raise ValueError(
            f"the model's env must be made by the task, and not a {type(env).__name__}"
        )
    for layer in below:
        copies[id(layer)] = _rebuilt(layer, problem, copies)
    return frozen_copy(env, copies)
