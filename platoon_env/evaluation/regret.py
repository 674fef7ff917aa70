"""Regret while learning, as a Gymnasium wrapper."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.exact.solve.optimum import advantages_of, optimum_of
from platoon_env.models.space import State
from platoon_env.policies.wrappers.recording import Recorder
from platoon_env.policies.wrappers.unwrap import check_nothing, problem_of
from platoon_env.utils import checks

_MOST_REMEMBERED = 1_000_000


class Regrets:
    """What an action loses against the best one, for one decision at a time."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._optimum = problem, optimum_of(problem)
        self._known: dict[tuple[State, int], float] = {}

    def of(self, state: State, action: int) -> float:
        if (state, action) not in self._known:
            if len(self._known) > _MOST_REMEMBERED:
                self._known = {}
            self._known[state, action] = self.total(np.array([state]), np.array([action]))
        return self._known[state, action]

    def total(self, states: Any, actions: Any) -> float:
        """The sum over a batch of states `[i, axis]`."""
        rows = self._problem.space.rows(states)
        return float(advantages_of(self._problem, self._optimum, rows, actions)[0].sum())

    def __deepcopy__(self, memo: Any) -> "Regrets":
        return self


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds up how much more each action taken costs than the best one, in expectation.

    `info["regret"]` is the step's own, and `total_regret` the sum over all episodes. It has none
    of the noise of realised costs. It comes from the solver, so keep it from the learner. On
    average cost, an action that raises the long-run cost a slot for good has an infinite regret.

    Args:
        env: A single env of any model, or a toy-text env, in any wrappers. Every step that
            reaches the model counts.
        discount: As in `solve`. Without it, the average cost, or the env's horizon.

    Example:
        >>> env = pe.RecordRegret(gym.make("PlatoonStation-v0"))
        >>> _ = env.reset(options={"state": (1, 0)})
        >>> round(env.step(1)[4]["regret"], 2)  # the only truck leaves alone
        15.11
    """

    def __init__(self, env: gym.Env[Any, Any], discount: float | None = None) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(checks.complaint("env", "a single Gymnasium env", env))
        self._regrets = Regrets(problem_of(env, discount, purpose=check_nothing))
        gym.utils.RecordConstructorArgs.__init__(self, discount=discount)
        super().__init__(env)
        self._recorder = Recorder(env.unwrapped)
        self.total_regret = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        with self._recorder.listening():
            observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": self._newest_regret()}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        with self._recorder.listening():
            observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | {"regret": self._newest_regret()}

    def _newest_regret(self) -> float:
        regret = sum(map(self._regrets.of, self._recorder.states, self._recorder.actions), 0.0)
        self._recorder.clear()
        self.total_regret += regret
        return regret
