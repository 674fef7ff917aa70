"""Regret while learning, as a Gymnasium wrapper."""

from typing import Any, SupportsFloat

import gymnasium as gym

from platoon_env.mdp.problem import problem_of
from platoon_env.mdp.toy_text import is_toy_text
from platoon_env.solvers.optimum import optimum_of
from platoon_env.utils import checks


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds up how much more each action taken costs than the best one, in expectation.

    `info["regret"]` is the step's own, and `total_regret` the sum over all episodes. It has none
    of the noise of realised costs. It comes from the solver, so keep it from the learner. On
    average cost, an action that raises the long-run cost a slot for good has an infinite regret.

    Args:
        env: A single env of any model, or a toy-text env.
        discount: For the discounted cost; without it, the average cost or the env's horizon.

    Example:
        >>> env = pe.RecordRegret(gym.make("PlatoonStation-v0"))
        >>> _ = env.reset(options={"state": (1, 0)})
        >>> round(env.step(1)[4]["regret"], 2)  # the only truck leaves alone
        15.11
    """

    def __init__(self, env: gym.Env[Any, Any], discount: float | None = None) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(checks.complaint("env", "a single Gymnasium env", env))
        self._loss = optimum_of(problem_of(env, discount)).loss
        self._is_toy_text = is_toy_text(env)
        if self._is_toy_text and not _shows_its_decisions(env):
            raise ValueError(
                "this env has no attributes s and lastaction, so its state and action can only be "
                "read right next to it: put RecordRegret inside the other wrappers"
            )
        gym.utils.RecordConstructorArgs.__init__(self, discount=discount)
        super().__init__(env)
        self.total_regret = 0.0
        self._observation: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        core: Any = self.env.unwrapped
        before: Any = getattr(core, "s", self._observation) if self._is_toy_text else None
        self._observation, reward, terminated, truncated, info = self.env.step(action)
        if self._is_toy_text:
            state, carried_out = before, getattr(core, "lastaction", action)
        else:
            state, carried_out = core._decision
        # A wrapper below may have reset the env in place of a step.
        was_step = carried_out is not None and state >= 0
        regret = float(self._loss[state, carried_out]) if was_step else 0.0
        self.total_regret += regret
        return self._observation, reward, terminated, truncated, info | {"regret": regret}


def _shows_its_decisions(env: Any) -> bool:
    """Gymnasium's toy-text envs keep their state and last action. Others need plain wrappers."""
    if type(env.unwrapped).__module__.startswith("gymnasium.envs.toy_text"):
        return True
    plain = gym.wrappers.TimeLimit, gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker
    while isinstance(env, plain):
        env = env.env
    return not isinstance(env, gym.Wrapper)
