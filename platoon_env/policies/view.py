"""What a policy would observe in each state, through an env's `obs_type` and wrappers.

A policy can be graded exactly only if its observation depends on the state alone, and its action
reaches the model unchanged. Wrappers that we do not know are copied and tried, and refused if
they break either rule. The user's env is never stepped or changed.
"""

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import utils

from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.mdp.observations import Observer
from platoon_env.mdp.problem import Problem, setups_of
from platoon_env.utils.types import Ints

# Wrappers of Gymnasium, SB3, Minari and our own that leave observations and actions alone.
HARMLESS = {
    "ActionMasker", "Autoreset", "ClipReward", "DataCollector", "DictInfoToList", "HumanRendering",
    "Monitor", "NormalizeReward", "OrderEnforcing", "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordRegret", "RecordVideo", "RenderCollection", "TimeLimit", "TransformReward",
    "VecCheckNan", "VecMonitor", "VecVideoRecorder",
}  # fmt: skip
PROBE_STEPS = 300


@dataclass(frozen=True)
class View:
    problem: Problem
    observer: Observer
    space: gym.Space[Any]
    transforms: tuple[Callable[[Any], Any], ...] = ()  # each from a batch to a batch

    @classmethod
    def plain(cls, problem: Problem, obs_type: str = "state") -> "View":
        observer = problem.observer(obs_type)
        return cls(problem, observer, observer.gym_space())

    def batch(self, states: Ints) -> Any:
        seen = self.observer.observe(states)
        for transform in self.transforms:
            seen = transform(seen)
        return seen

    def each(self, states: Ints) -> list[Any]:
        return _split(self.batch(states))

    def through(self, transform: Callable[[Any], Any], space: gym.Space[Any]) -> "View":
        return replace(self, space=space, transforms=(*self.transforms, transform))


def view_of(env: Any, problem: Problem) -> View:
    """`problem` is that of the env with no horizon, for an env that is not one of ours."""
    name = type(env).__name__
    if isinstance(env, gym.Env):
        return _single(env, problem)
    if isinstance(env, gym.vector.VectorWrapper) or "venv" in vars(env):
        view = view_of(env.env if isinstance(env, gym.vector.VectorWrapper) else env.venv, problem)
        if name in HARMLESS or isinstance(env, gym.vector.VectorRewardWrapper):
            return view
        if hasattr(type(env), "normalize_obs"):  # SB3's VecNormalize; this method updates nothing
            return view.through(env.normalize_obs, env.observation_space)
        if isinstance(env, gym.vector.VectorObservationWrapper):
            return view.through(_in_full_batches(env), env.single_observation_space)
        if "venv" in vars(env) and _StandIn(env.venv, view).is_undisturbed_by(env):
            return view
        raise _refusal(name)
    if hasattr(env, "envs"):
        return _single(env.envs[0], problem)
    if hasattr(env, "processes"):
        shown = (
            env.env_method("__str__")[0] if hasattr(env, "env_method") else env.call("__str__")[0]
        )
        hidden = [found for found in re.findall(r"<(\w+)", shown)[:-2] if found not in HARMLESS]
        if hidden:
            raise ValueError(
                f"the wrapper {hidden[0]} is in another process, where it cannot be read: "
                "pass evaluate one local env with the same wrappers"
            )
    setup = setups_of(env)[0]
    return View.plain(setup.problem, setup.obs_type)


def _single(env: Any, problem: Problem) -> View:
    wrappers = []
    while isinstance(env, gym.Wrapper):
        if type(env).__name__ not in HARMLESS:
            wrappers.append(env)
        env = env.env
    setup = getattr(env, "_setup", None) or Setup(problem)
    setup = replace(setup, render_mode="ansi")  # so that it counts its slots
    view = View(setup.problem, setup.observer, env.observation_space)
    core = PlatoonEnv(setup)
    tried: Any = core
    for wrapper in reversed(wrappers):
        if isinstance(wrapper, gym.ObservationWrapper):
            frozen = _frozen(wrapper, wrapper.env)
            view = view.through(_one_by_one(frozen.observation), wrapper.observation_space)
        tried = _frozen(wrapper, tried)
        if not _behaves(tried, core, view):
            raise _refusal(type(wrapper).__name__)
    return view


def _frozen(wrapper: Any, inner: Any) -> Any:
    """A copy of one wrapper, around `inner`, whose running statistics stand still."""
    own, clone = dict(vars(wrapper)), object.__new__(type(wrapper))
    below = own["venv"] if "venv" in own else own["env"]
    vars(clone)["class_attributes"] = own.pop("class_attributes", {})  # SB3's, and not copyable
    try:
        vars(clone).update(copy.deepcopy(own, {id(below): inner, id(wrapper): clone}))
    except (TypeError, RuntimeError) as error:
        raise ValueError(
            f"the wrapper {type(wrapper).__name__} cannot be copied ({error}): "
            "pass evaluate an env without it"
        ) from error
    if hasattr(type(clone), "update_running_mean"):
        clone.update_running_mean = False
    return clone


def _behaves(env: gym.Env[Any, Any], core: PlatoonEnv, view: View) -> bool:
    if env.action_space != core.action_space:
        return False
    ended, states, shown = True, [], []
    for action in np.random.default_rng(0).integers(
        view.problem.tables.n_actions, size=PROBE_STEPS
    ):
        if ended:
            (seen, _), ended = env.reset(seed=0), False
        else:
            expected = view.problem.tables.effective[core._state, action], core._slots + 1
            seen, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
            if (core._decision[1], core._slots) != expected:
                return False
        states.append(core._state)
        shown.append(copy.deepcopy(seen))
    # Backwards, so that a wrapper with a memory cannot come to the same answers again.
    return data_equivalence(_join(shown[::-1]), view.batch(np.array(states[::-1])))


class _StandIn:
    """Takes an SB3 VecEnv's place under a wrapper, to see if that changes what passes through."""

    def __init__(self, venv: Any, view: View) -> None:
        self.num_envs, self._view, self._rng = venv.num_envs, view, np.random.default_rng(0)

    def reset(self) -> Any:
        self._shown = self._view.batch(self._draw(self._view.problem.tables.n_states))
        return copy.deepcopy(self._shown)

    def step_async(self, actions: Ints) -> None:
        self._taken = actions

    def step_wait(self) -> tuple[Any, ...]:
        n, info = self.num_envs, {"cost": 0.0, "dispatched": 0}
        return (
            self.reset(),
            np.zeros(n, np.float32),
            np.zeros(n, bool),
            [info | {} for _ in range(n)],
        )

    def _draw(self, limit: int) -> Ints:
        return self._rng.integers(limit, size=int(self.num_envs))

    def is_undisturbed_by(self, wrapper: Any) -> bool:
        clone = _frozen(wrapper, self)
        clone.reset()
        for _ in range(max(10, PROBE_STEPS // self.num_envs)):
            actions = self._draw(self._view.problem.tables.n_actions)
            seen = clone.step(actions.copy())[0]
            if not data_equivalence((seen, actions), (self._shown, self._taken)):
                return False
        return True


def _refusal(name: str) -> ValueError:
    return ValueError(
        f"a policy behind the wrapper {name} cannot be graded exactly, since the wrapper adds "
        "memory or noise (as frame stacking does) or changes the actions. The observation must "
        "depend on the current state alone: estimate the cost by running episodes instead"
    )


def _one_by_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda batch: _join([function(seen) for seen in _split(batch)])


def _in_full_batches(wrapper: Any) -> Callable[[Any], Any]:
    """A vector wrapper may take nothing but batches of `num_envs`."""
    frozen, n = _frozen(wrapper, wrapper.env), wrapper.num_envs

    def transform(batch: Any) -> Any:
        given, results = _split(batch), list[Any]()
        for first in range(0, len(given), n):
            padded = (given[first : first + n] * n)[:n]
            once, again = (copy.deepcopy(frozen.observations(_join(padded))) for _ in range(2))
            if not data_equivalence(once, again):
                raise _refusal(type(wrapper).__name__)
            results += utils.iterate(wrapper.observation_space, once)
        return _join(results[: len(given)])

    return transform


def _split(batch: Any) -> list[Any]:
    if isinstance(batch, dict):
        columns = zip(*map(_split, batch.values()), strict=True)
        return [dict(zip(batch, values, strict=True)) for values in columns]
    if isinstance(batch, tuple):
        return list(zip(*map(_split, batch), strict=True))
    return batch.tolist() if batch.ndim == 1 else list(batch)


def _join(items: list[Any]) -> Any:
    if isinstance(items[0], dict):
        return {key: _join([item[key] for item in items]) for key in items[0]}
    if isinstance(items[0], tuple):
        return tuple(_join(list(column)) for column in zip(*items, strict=True))
    return np.array(items)
