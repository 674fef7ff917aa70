"""A task whose envs count every step, hold to the track's rules, and do not show their model.

This keeps an honest agent honest. It is no sandbox: code that reads private attributes can cheat.
"""

import copy
import inspect
import mmap
import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from platoon_env.agents.task import Task
from platoon_env.core.problem import Problem
from platoon_env.envs.config import EnvConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.vector.env import PlatoonVectorEnv
from platoon_env.evaluation.regret import Regrets

_ONLINE = "the online track is one unbroken trajectory from the start"
_ELSEWHERE = (
    "steps cannot be counted in another process, as AsyncVectorEnv and SubprocVecEnv take them: "
    "use task.make_vec, SyncVectorEnv or DummyVecEnv"
)


class RuleError(RuntimeError):
    """An agent broke a rule of the benchmark."""


class Meter:
    """The steps and regret of one run, over all its envs."""

    def __init__(self, problem: Problem, budget: int, seed: int, online: bool) -> None:
        self.budget, self.online, self.regrets = budget, online, Regrets(problem)
        self.used, self.regret = 0, 0.0
        # For each kind of stack that the agent has used, its latest layers from the env outwards.
        self.stacks: dict[tuple[Any, ...], list[Any]] = {}
        self._just_reset: set[int] = set()
        self._broken: str | None = None
        self._process = os.getpid()
        self._left_the_process = mmap.mmap(-1, 1)  # a byte that forked processes share with us
        self._seeds = np.random.default_rng([seed, 1])
        self._walker: object = None

    def refuse(self, reason: str) -> NoReturn:
        self._broken = reason
        raise RuleError(reason)

    def check_rules_were_kept(self) -> None:
        """Catching a `RuleError` does not undo it."""
        if self._left_the_process[0]:
            raise RuleError(_ELSEWHERE)
        if self._broken:
            raise RuleError(self._broken)

    def fresh_seed(self) -> int:
        """For an env that is given none, so that every run can be repeated."""
        return int(self._seeds.integers(2**62))

    def check_start(self, config: EnvConfig, options: Any) -> None:
        if self.online and not config.initial(options).is_the_models:
            self.refuse(f"{_ONLINE}, so an agent cannot choose its start state")

    def check_reset(self, env: Any, ended: bool) -> None:
        if self.online and self._walker is env and not ended:
            self.refuse(f"{_ONLINE}, so an env cannot be reset until it terminates")
        self._note_stack(env)
        self._just_reset.add(id(env))

    def check_step(self, env: object, steps: int) -> None:
        if os.getpid() != self._process:
            self._left_the_process[0] = 1
            self.refuse(_ELSEWHERE)
        if self.used + steps > self.budget:
            self.refuse(
                f"the agent went over its budget of task.steps = {self.budget:,}, counted over all "
                "its envs. SB3 rounds up to whole rollouts: ask it for a multiple of their length"
            )
        if self.online:
            if self._walker not in (None, env):
                self.refuse(f"{_ONLINE}, so only one env may be stepped")
            self._walker = env
        if id(env) in self._just_reset:  # a wrapper may have been put on since
            self._just_reset.remove(id(env))
            self._note_stack(env)

    def _note_stack(self, env: Any) -> None:
        """The wrappers around an env are on the call stack while it is reset or stepped."""
        layers, frame = [env], inspect.currentframe()
        while frame := frame and frame.f_back:
            if frame.f_code.co_name in ("reset", "step", "step_wait"):
                caller = frame.f_locals.get("self")
                if caller is not env and hasattr(caller, "observation_space"):
                    layers.append(caller)
        self.stacks[(env.obs_type, *map(type, layers))] = layers

    def __deepcopy__(self, memo: Any) -> "Meter":
        return self  # a planner's copies spend the same budget

    def __reduce__(self) -> NoReturn:
        raise RuleError(_ELSEWHERE)


class MeteredEnv(PlatoonEnv):
    def __init__(self, config: EnvConfig, meter: Meter) -> None:
        super().__init__(config)
        self._meter, self._has_terminated = meter, False
        gym.Env.reset(self, seed=meter.fresh_seed())
        self.action_space.seed(meter.fresh_seed())

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._meter.check_start(self._config, options)
        self._meter.check_reset(self, self._has_terminated)
        self._has_terminated = False
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        self._meter.check_step(self, 1)
        state: Any = self._state
        result = super().step(action)
        self._has_terminated = result[2]
        self._meter.used += 1
        self._meter.regret += self._meter.regrets.of(state, self._config.actions.number(action))
        return result

    def for_grading(self) -> "GradingEnv":
        return copy.deepcopy(_grading_env(self._config))


class MeteredVectorEnv(PlatoonVectorEnv):
    def __init__(self, meter: Meter, config: EnvConfig, *arguments: Any) -> None:
        super().__init__(config, *arguments)
        if meter.online and self.num_envs > 1:
            meter.refuse(f"{_ONLINE}, so a vector env can have one member only")
        self._meter, self._member = meter, MeteredEnv(config, meter)
        self._seed(meter.fresh_seed(), self._everyone)
        self.action_space.seed(meter.fresh_seed())
        self.single_action_space.seed(meter.fresh_seed())

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        self._meter.check_start(self._config, options)
        self._meter.check_reset(self, bool(self._ended[0]))
        return super().reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        before, moving = self._batch, ~self._ended  # the step that only restarts an env is free
        self._meter.check_step(self, int(moving.sum()))
        result = super().step(actions)
        states = self._config.stepper.states_in(before)[moving]
        self._meter.used += len(states)
        taken = self._config.actions.numbers(actions, self.num_envs)[moving]
        self._meter.regret += self._meter.regrets.total(states, taken)
        return result

    def for_grading(self) -> gym.vector.VectorEnv[Any, Any, Any]:
        members = [partial(copy.deepcopy, _grading_env(self._config))] * self.num_envs
        return gym.vector.SyncVectorEnv(members, autoreset_mode=self.autoreset_mode)


@lru_cache(maxsize=8)
def _grading_env(config: EnvConfig) -> "GradingEnv":
    """One to copy from. Its copies share the moves that any of them has looked up."""
    return GradingEnv(replace(config, initial_arguments={}, hidden=False))


class GradingEnv(PlatoonEnv):
    """Stands in for a task's env: it has no meter, and always begins from the model's own start.

    The grader can read its model. The agent's wrappers still cannot.
    """

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return super().reset(seed=seed)

    def _require_shown(self) -> None:
        raise AttributeError("a task's env does not show its station or P to the learner")


class MeteredTask(Task):
    def __init__(
        self, problem: Problem, steps: int, seed: int, track: str, record: Callable[[Any], None]
    ) -> None:
        super().__init__(problem, steps, seed, track, record)
        self._meter = Meter(problem, steps, seed, online=track == "online")
        self._last_env: Any = None  # the last that was made, or of a vector env one member

    def _single(self, config: EnvConfig) -> gym.Env[Any, Any]:
        self._meter.check_start(config, None)
        env = self._last_env = MeteredEnv(config, self._meter)
        return env

    def _vector(self, *arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        env = MeteredVectorEnv(self._meter, *arguments)
        self._meter.check_start(env._config, None)
        self._last_env = env._member
        return env

    def _limit(self, max_episode_steps: int | None) -> int:
        if not self._meter.online:
            return super()._limit(max_episode_steps)
        if max_episode_steps not in (None, -1):
            self._meter.refuse(f"{_ONLINE}, so it has no max_episode_steps")
        return -1
