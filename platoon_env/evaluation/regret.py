"""Regret while learning, as a Gymnasium wrapper."""

from typing import Any, SupportsFloat

import gymnasium as gym

from platoon_env.envs.single import PlatoonEnv
from platoon_env.solvers.solve import optimum_of
from platoon_env.stations.problem import problem_of
from platoon_env.utils import checks


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds up how much more each action taken costs than the best one, in expectation.

    `info["regret"]` is the step's own, and `total_regret` the sum over all episodes. It has none
    of the noise of realised costs. It comes from the solver, so keep it from the learner.
    """

    def __init__(self, env: gym.Env[Any, Any], discount: float | None = None) -> None:
        if not isinstance(getattr(env, "unwrapped", None), PlatoonEnv):
            raise TypeError(checks.complaint("env", "one of platoon-env's single envs", env))
        gym.utils.RecordConstructorArgs.__init__(self, discount=discount)
        super().__init__(env)
        self._loss = optimum_of(problem_of(env, discount)).loss
        self.total_regret = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        core: Any = self.env.unwrapped
        regret = float(self._loss[core._decision]) if core._decision[0] >= 0 else 0.0
        self.total_regret += regret
        return observation, reward, terminated, truncated, info | {"regret": regret}
