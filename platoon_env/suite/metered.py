"""A task whose envs count every step, hold to the track's rules, and do not show their model.

This keeps an honest agent honest. It is no sandbox: code that reads private attributes can cheat.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from platoon_env.agents.task import Task
from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.envs.vector import PlatoonVectorEnv
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.optimum import optimum_of

_ONLINE = "the online track is one unbroken trajectory from the start"


class RuleError(RuntimeError):
    """An agent broke a rule of the benchmark."""


class MeteredTask(Task):
    def __init__(
        self, problem: Problem, steps: int, seed: int, track: str, record: Callable[[Any], None]
    ) -> None:
        super().__init__(problem, steps, seed, track, record)
        self._meter = Meter(problem, steps, seed, online=track == "online")
        self._last_setup: Setup | None = None

    def _single(self, setup: Setup) -> gym.Env[Any, Any]:
        return MeteredEnv(setup, self._meter)

    def _vector(self, *arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        return MeteredVectorEnv(self._meter, *arguments)

    def _setup(self, arguments: dict[str, Any]) -> Setup:
        self._last_setup = super()._setup(arguments)
        self._meter.check_start(self._last_setup, None)
        return self._last_setup

    def _limit(self, max_episode_steps: int | None) -> int:
        if not self._meter.online:
            return super()._limit(max_episode_steps)
        if max_episode_steps not in (None, -1):
            self._meter.refuse(f"{_ONLINE}, so it has no max_episode_steps")
        return -1


class Meter:
    def __init__(self, problem: Problem, budget: int, seed: int, online: bool) -> None:
        self.budget, self.online, self.loss = budget, online, optimum_of(problem).loss
        self.used, self.regret = 0, 0.0
        self.broken: str | None = None  # kept, so that catching the error does not undo it
        self._seeds = np.random.default_rng([seed, 1])
        self._walker: object = None

    def refuse(self, reason: str) -> NoReturn:
        self.broken = reason
        raise RuleError(reason)

    def fresh_seed(self) -> int:
        """For an env that is given none, so that every run can be repeated."""
        return int(self._seeds.integers(2**62))

    def check_start(self, setup: Setup, options: Any) -> None:
        if self.online and not setup.starts_as_the_model(options):
            self.refuse(f"{_ONLINE}, so an agent cannot choose its start state")

    def check_reset(self, env: object, ended: bool) -> None:
        if self.online and self._walker is env and not ended:
            self.refuse(f"{_ONLINE}, so an env cannot be reset until it terminates")

    def check_step(self, env: object, steps: int) -> None:
        if self.used + steps > self.budget:
            self.refuse(
                f"the agent went over its budget of task.steps = {self.budget:,}, counted over all "
                "its envs. SB3 rounds up to whole rollouts: ask it for a multiple of their length"
            )
        if self.online:
            if self._walker not in (None, env):
                self.refuse(f"{_ONLINE}, so only one env may be stepped")
            self._walker = env

    def __deepcopy__(self, memo: Any) -> "Meter":
        return self  # a planner's copies spend the same budget

    def __reduce__(self) -> NoReturn:
        raise RuleError("steps cannot be counted in another process: use task.make_vec instead")


class MeteredEnv(PlatoonEnv):
    def __init__(self, setup: Setup, meter: Meter) -> None:
        super().__init__(setup)
        self._meter = meter
        self._np_random, self._np_random_seed = gym.utils.seeding.np_random(meter.fresh_seed())
        self.action_space.seed(meter.fresh_seed())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._meter.check_start(self._setup, options)
        self._meter.check_reset(self, self._now.is_terminal)
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._meter.check_step(self, 1)
        result = super().step(action)
        self._meter.used += 1
        self._meter.regret += float(self._meter.loss[self._decision])
        return result


class MeteredVectorEnv(PlatoonVectorEnv):
    def __init__(self, meter: Meter, setup: Setup, *arguments: Any) -> None:
        super().__init__(setup, *arguments)
        if meter.online and self.num_envs > 1:
            meter.refuse(f"{_ONLINE}, so a vector env can have one member only")
        self._meter, self._member = meter, MeteredEnv(setup, meter)
        self._seed(meter.fresh_seed(), self._everyone)
        self.action_space.seed(meter.fresh_seed())
        self.single_action_space.seed(meter.fresh_seed())

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._meter.check_start(self._setup, options)
        self._meter.check_reset(self, bool(self._members.ended[0]))
        return super().reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        moving = ~self._members.ended  # the step that only restarts an env is free
        states = self._members.state[moving]
        self._meter.check_step(self, len(states))
        result = super().step(actions)
        self._meter.used += len(states)
        taken = self._setup.actions.numbers(actions, self.num_envs)[moving]
        self._meter.regret += float(self._meter.loss[states, taken].sum())
        return result
