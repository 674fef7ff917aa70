"""All that a learner is given: envs, a budget, a seed, and somewhere to report its progress."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from platoon_env.envs import TIME_LIMIT
from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.stations.problem import Problem
from platoon_env.utils import checks


class Task:
    """What an agent is given in place of the station, whose rates stay hidden.

    `steps` is the budget over all its envs, `seed` the seed to use, and `criterion` says what to
    minimise, by its `name`, `discount` and `horizon`. `shape` is that of the state space. On the
    "resets" `track` it may choose start states; "online" is one unbroken trajectory.
    """

    def __init__(
        self, problem: Problem, steps: int, seed: int, track: str, record: Callable[[Any], None]
    ) -> None:
        self.steps, self.seed, self.track = steps, seed, track
        self.criterion, self.shape = problem.criterion, problem.tables.shape
        self._problem, self._record = problem, record

    def make_env(
        self, *, max_episode_steps: int | None = None, **arguments: Any
    ) -> gym.Env[Any, Any]:
        """An env. It takes `obs_type`, `initial_queue` and `initial_slot`, as `gym.make` does."""
        env, limit = self._single(self._setup(arguments)), self._limit(max_episode_steps)
        return env if limit == -1 else gym.wrappers.TimeLimit(env, limit)

    def make_vec(
        self,
        num_envs: int,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> gym.vector.VectorEnv[Any, Any, Any]:
        """A Gymnasium vector env, with the arguments of `make_env`."""
        limit = self._limit(max_episode_steps)
        return self._vector(self._setup(arguments), num_envs, limit, autoreset_mode)

    def report(self, policy: Any) -> None:
        """Add the current policy to the learning curve. Nothing comes back."""
        self._record(policy)

    def _single(self, setup: Setup) -> gym.Env[Any, Any]:
        return PlatoonEnv(setup)

    def _vector(self, *arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        from platoon_env.envs.vector import PlatoonVectorEnv

        return PlatoonVectorEnv(*arguments)

    def _setup(self, arguments: dict[str, Any]) -> Setup:
        for name in arguments:
            checks.choice("an env argument", name, ("obs_type", "initial_queue", "initial_slot"))
        return Setup(self._problem.station, self.criterion.horizon, **arguments)

    def _limit(self, max_episode_steps: int | None) -> int:
        if max_episode_steps is not None:
            return max_episode_steps
        return TIME_LIMIT if self.criterion.horizon is None else -1


def spread_starts(task: Task, longest: int) -> dict[str, Any]:
    """Env arguments that start episodes in any slot, with up to `longest` trucks waiting."""
    slots = task.criterion.horizon or (*task.shape, 1)[2]
    return {"initial_queue": [0, min(longest, task.shape[0] - 2)], "initial_slot": [0, slots - 1]}


def checkpoints(steps: int) -> list[int]:
    """When to report: evenly on a log scale, and evenly on a linear one."""
    marks = np.append(np.geomspace(min(100, steps), steps, 31), np.linspace(0, steps, 21)[1:])
    return sorted({max(1, round(mark)) for mark in marks.tolist()})
