"""All that a learner is given: envs, a budget, a seed, and somewhere to report its progress."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from platoon_env.core.problem import Problem
from platoon_env.envs.config import EnvConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.initial import exploring_starts
from platoon_env.envs.spaces import Observer, observer_of
from platoon_env.envs.specs import time_limit_of
from platoon_env.envs.vector.env import PlatoonVectorEnv
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.utils.types import Array, Ints

_QUICKLY_GRADED = 20_000  # states of a corridor
_LARGE = 500_000  # states of any other model
_QUICK_WORK = 20_000_000


class Task:
    """What an agent is given in place of the model, whose rules stay hidden.

    Attributes:
        steps: The budget, over all its envs.
        seed: The seed to use.
        criterion: What to minimise, by its `name`, `discount` and `horizon`.
        shape: The shape of the state space, and so of a table of actions.
        n_actions: The number of actions.
        track: On "resets" the agent may choose start states; "online" is one unbroken trajectory.
        masked: Yours to set. It is passed to `evaluate` with each policy that you report or return.

    Example:
        >>> def train(task):
        ...     env = task.make_env(obs_type="index")
        ...     env.reset(seed=task.seed)
        ...     return np.ones(task.shape, int)  # always dispatch
        >>> round(pe.benchmark({"mine": train}, scenarios="paper-3", seeds=1).rows[0]["cost"], 2)
        3.15
    """

    _config_class = EnvConfig

    def __init__(
        self, problem: Problem, steps: int, seed: int, track: str, record: Callable[[Any], None]
    ) -> None:
        self.steps, self.seed, self.track = steps, seed, track
        self.criterion = problem.criterion
        self.masked: bool | None = None
        self.shape, self.n_actions = problem.space.shape, problem.space.n_actions
        self._problem, self._record = problem, record

    def make_env(
        self, *, max_episode_steps: int | None = None, **arguments: Any
    ) -> gym.Env[Any, Any]:
        """An env, with no `station` or `P`.

        Args:
            max_episode_steps: The time limit, or -1 for none.
            **arguments: `obs_type` and `initial_state`, as `Model.make_env` takes them, and at a
                station `initial_queue` and `initial_slot`. A corridor takes `action_type` too.
        """
        env, limit = self._single(self._config(arguments)), self._limit(max_episode_steps)
        return env if limit == -1 else gym.wrappers.TimeLimit(env, limit)

    def make_vec(
        self,
        num_envs: int,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> gym.vector.VectorEnv[Any, Any, Any]:
        """A Gymnasium vector env of `num_envs` members, with the arguments of `make_env`."""
        limit = self._limit(max_episode_steps)
        return self._vector(self._config(arguments), num_envs, limit, autoreset_mode)

    def report(self, policy: Any, env: Any = None) -> None:
        """Add the current policy to the learning curve. Nothing comes back.

        A copy of the policy is graded, so one that cannot be copied is graded only at the end.
        Calls that come close together may be skipped, but never at steps 1,024 and 10,240.

        Args:
            policy: In any form that `evaluate` takes.
            env: An env from this task, in the wrappers through which the policy observes and acts.
        """
        self._record(policy if env is None else (policy, env))

    def _single(self, config: EnvConfig) -> gym.Env[Any, Any]:
        return PlatoonEnv(config)

    def _vector(self, *arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        return PlatoonVectorEnv(*arguments)

    def _config(self, arguments: dict[str, Any]) -> EnvConfig:
        problem = self._problem
        fixed = {"horizon": problem.criterion.horizon, "cache": problem.cache}
        return self._config_class.of(
            problem.model, arguments, hidden=True, render_mode=None, **fixed
        )

    def _limit(self, max_episode_steps: int | None) -> int:
        if max_episode_steps is not None:
            return max_episode_steps
        return time_limit_of(self._problem.base_grid, self.criterion.horizon) or -1

    # What our own recipes are told beyond that. None of it holds a cost or a probability.

    def _exploring_starts(self, longest: int) -> dict[str, Any]:
        """Env arguments that start episodes anywhere, with a queue of at most `longest`."""
        return exploring_starts(self._problem.model, self._problem.grid, longest)

    def _features(self, indices: Ints) -> Array:
        """What an env with `obs_type="features"` shows where one with "index" shows these."""
        return self._observer.features(np.column_stack(np.unravel_index(indices, self.shape)))

    @cached_property
    def _observer(self) -> Observer:
        return observer_of(self._problem, "features")

    @property
    def _n_rows(self) -> int:
        """The number of states, without any that a model leaves out as unreachable."""
        return self._problem.space.n_states

    def _checkpoints(self) -> list[int]:
        """When to report. On a large model that is seldom, since each report is graded."""
        if not self._is_slow_to_grade:
            return checkpoints(self.steps)
        return sorted({max(1, self.steps * percent // 100) for percent in (1, 3, 10, 30, 60, 100)})

    @property
    def _is_slow_to_grade(self) -> bool:
        space = self._problem.space
        if self._is_corridor:
            return space.n_states > _QUICKLY_GRADED
        # Folding a cycle takes the work of one pass for each place that the cycle can move.
        passes = 1 if space.horizon else min(space.stages, space.shape[0])
        return space.n_states > _LARGE or space.n_states * passes > _QUICK_WORK

    @property
    def _is_corridor(self) -> bool:
        return has_corridor_rules(self._problem.model)


def checkpoints(steps: int) -> list[int]:
    """When to report: evenly on a log scale, and evenly on a linear one."""
    marks = np.append(np.geomspace(min(100, steps), steps, 31), np.linspace(0, steps, 21)[1:])
    return sorted({max(1, round(mark)) for mark in marks.tolist()})
