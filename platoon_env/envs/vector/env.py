"""Many envs stepped at once, with the results of `SyncVectorEnv`, bit for bit."""

from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from platoon_env.core.initial import InitialDistribution
from platoon_env.envs.config import EnvConfig, HasConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.rendering.scene import Scene
from platoon_env.envs.rendering.screen import Screen
from platoon_env.envs.vector.pcg64 import BatchedPCG64
from platoon_env.envs.vector.stepper import Step
from platoon_env.envs.vector.steppers import TableStepper
from platoon_env.models.space import State
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Floats, Ints

NO_LIMIT = 2**62
_LARGEST_LOOKUP = 2**22  # entries in a table of all observations; beyond it they are computed


def collecting_frames(
    config: EnvConfig, num_envs: int, max_episode_steps: int | None, autoreset_mode: Any
) -> gym.vector.SyncVectorEnv:
    """The vector env for a render mode such as "rgb_array_list".

    Drawing each step costs far more than taking it, so this one is made of single envs.
    """

    def member() -> gym.Env[Any, Any]:
        env: gym.Env[Any, Any] = PlatoonEnv(config)
        if max_episode_steps is not None and max_episode_steps != -1:
            env = gym.wrappers.TimeLimit(env, max_episode_steps)
        return gym.wrappers.RenderCollection(env)

    members = [member] * checks.integer("num_envs", num_envs, 1, 10_000_000)
    return gym.vector.SyncVectorEnv(members, autoreset_mode=autoreset_mode)


class PlatoonVectorEnv(HasConfig, gym.vector.VectorEnv[Any, Any, Any]):
    """Member `i` has the random stream of a single env with seed `seed + i`."""

    def __init__(
        self,
        config: EnvConfig,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = n = checks.integer("num_envs", num_envs, 1, 10_000_000)
        self._time_limit = NO_LIMIT
        if max_episode_steps not in (None, -1):
            name = "max_episode_steps (or -1, for no limit)"
            self._time_limit = checks.integer(name, max_episode_steps, 1, NO_LIMIT)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [known.value for known in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", mode, modes))
        self.metadata = config.metadata() | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = config.render_mode

        self._config = config
        self._member = PlatoonEnv(config)  # answers for all, where they cannot differ
        self.single_observation_space = self._member.observation_space
        self.single_action_space = self._member.action_space
        self.observation_space = batch_space(self.single_observation_space, n)
        self.action_space = batch_space(self.single_action_space, n)

        self._generators = BatchedPCG64(n)
        self._batch: Any = None  # the members' states, once they have been reset
        self._elapsed = np.zeros(n, np.int64)
        self._ended = np.zeros(n, bool)
        self._everyone = np.ones(n, bool)
        self._scenes = [Scene(())] * n  # kept only with a render mode
        self._screen = Screen()
        self._attributes: dict[str, list[Any]] = {}  # a user's own, from `set_attr`

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        start, n = self._config.initial(options), self.num_envs
        chosen = (options or {}).get("reset_mask", self._everyone)
        if not isinstance(chosen, np.ndarray) or (chosen.shape, chosen.dtype) != ((n,), bool):
            raise ValueError(checks.complaint("reset_mask", f"a bool array of length {n}", chosen))
        if self._batch is None and not chosen.all():
            raise gym.error.ResetNeeded("reset every env once before giving a reset_mask")
        self._seed(seed, chosen)
        self._restart(chosen, start)
        entries = {"cost": np.zeros(n), self._config.action_key: np.zeros(n, np.int64)}
        entries |= {name: np.zeros(n) for name in self._config.measure_names}
        return self._observe(), self._infos(entries, chosen)

    def _seed(self, seed: Any, chosen: Bools) -> None:
        """Seed the chosen members that are given a seed, or that have never had one."""
        n = self.num_envs
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != n:
                raise ValueError(checks.complaint("seed", f"an integer or a list of {n}", seed))
            seeds = [one if one is None else checks.integer("seed", one, 0) for one in seed]
        elif seed is not None:
            first = checks.integer("seed", seed, 0)
            seeds = list(range(first, first + n))
            super().reset(seed=first)
        elif self._batch is None:
            seeds = [None] * n
        else:
            return
        for i in np.flatnonzero(chosen).tolist():
            if seeds[i] is not None or self._generators.seeds[i] is None:
                self._generators.seed(i, seeds[i])

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator gives every member new arrivals, from a seed that it draws."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._seed(value.integers(2**63, size=self.num_envs), self._everyone)
        self._np_random, self._np_random_seed = value, -1

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        if self._batch is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        restarting = self._ended.copy() if np.count_nonzero(self._ended) else None
        before = self._batch
        numbers = self._checked(actions, restarting)
        step = self._move(numbers, self._generators.draw_each(except_for=restarting))
        self._batch = step.batch
        self._elapsed += 1
        entries = {"cost": step.costs, self._config.action_key: step.carried_out}
        if self._config.measures:
            entries |= self._config.measure_batch(before, step.carried_out)
        if self.render_mode is not None:
            self._follow_scenes(step)

        if restarting is not None:  # their step does not count: they start anew in its place
            for array in (*entries.values(), step.terminated):
                array[restarting] = 0
            self._restart(restarting, self._config.initial())
        truncated = self._elapsed >= self._time_limit
        self._ended = step.terminated | truncated
        rewards = 0.0 - step.costs
        if self.render_mode == "human":
            self.render()

        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            infos = self._restart_ended(entries)
        else:
            infos = self._infos(entries, self._everyone)
        return self._observe(), rewards, step.terminated, truncated, infos

    def _checked(self, actions: Any, restarting: Bools | None) -> Ints:
        numbers = self._config.actions.numbers(actions, self.num_envs)
        largest = self._config.actions.n_actions - 1
        if restarting is not None:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"env {restarting.argmax()} has ended: call reset with a reset_mask in options"
                )
            numbers = np.where(restarting, 0, numbers)
        if numbers.view(np.uint64).max() > largest:  # a negative one looks huge
            wrong = int(((numbers < 0) | (numbers > largest)).argmax())
            checks.integer(f"actions[{wrong}]", numbers[wrong], 0, largest)
        return numbers

    def _move(self, actions: Ints, draws: Floats) -> Step:
        return self._config.stepper.step(self._batch, actions, draws)

    def _begin(self, members: Ints, start: InitialDistribution) -> Array:
        draws = self._generators.draw(members, self._config.n_reset_draws)
        return self._config.stepper.begin(start, draws)

    def _restart(self, chosen: Bools, start: InitialDistribution) -> None:
        members = np.flatnonzero(chosen)
        if len(members) == self.num_envs:
            self._batch = self._begin(members, start)
        elif len(members):
            self._batch[members] = self._begin(members, start)
        self._elapsed[members], self._ended[members] = 0, False
        if self.render_mode is not None:
            states = self._states()
            for i in members:
                self._scenes[i] = Scene(states[i])

    def _restart_ended(self, entries: dict[str, Array]) -> dict[str, Any]:
        """Reset within the step. The infos keep the last observation and info of each episode."""
        ended = self._ended.copy()
        final_obs = np.full(self.num_envs, None, object)
        for i, seen in zip(np.flatnonzero(ended), self._observe()[ended], strict=True):
            final_obs[i] = int(seen) if self._config.observer.shows_index else seen
        last = {key: np.where(ended, array, 0) for key, array in entries.items()}
        final_info = self._infos(last, ended)
        self._restart(ended, self._config.initial())
        others = {key: np.where(ended, 0, array) for key, array in entries.items()}
        infos = self._infos(others, self._everyone) | {"final_obs": final_obs, "_final_obs": ended}
        return infos | {"final_info": final_info, "_final_info": ended.copy()}

    def _observe(self) -> Array:
        if self._all_observations is None:
            return self._config.observer.observe(self._config.stepper.states_in(self._batch))
        return np.asarray(self._all_observations.take(self._batch, axis=0, mode="clip"))

    @cached_property
    def _all_observations(self) -> Array | None:
        """By row, if the members go by those and there are few enough."""
        stepper = self._config.stepper
        size = np.prod(self.single_observation_space.shape or 1)
        if (
            not isinstance(stepper, TableStepper)
            or stepper.tables.n_states * size > _LARGEST_LOOKUP
        ):
            return None
        return self._config.observer.observe(stepper.states_in(np.arange(stepper.tables.n_states)))

    def _infos(self, entries: dict[str, Array], present: Bools) -> dict[str, Any]:
        """In Gymnasium's form: under `_key` is whether each member has an entry under `key`."""
        masks = self._config.masks(self._batch)
        if present is not self._everyone:
            masks[~present] = 0
        infos = {}
        for key, array in (entries | {"action_mask": masks}).items():
            infos[key], infos[f"_{key}"] = array, present.copy()
        return infos

    def action_masks(self) -> Bools:
        if self._batch is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._config.actions.allowed(self._config.masks(self._batch))

    def _states(self) -> list[State]:
        return [tuple(state) for state in self._config.stepper.states_in(self._batch).tolist()]

    def _follow_scenes(self, step: Step) -> None:
        for i, state in enumerate(self._states()):
            action, cost = int(step.carried_out[i]), float(step.costs[i])
            self._scenes[i] = self._scenes[i].then(action, cost, state)

    def _config_of(self, member: int) -> EnvConfig:
        return self._config

    def render(self) -> tuple[Any, ...]:
        """A frame for each env. A window shows the first env only."""
        if self._batch is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames: list[Any] = [None] * self.num_envs
        for i in range(1 if self.render_mode in ("human", None) else self.num_envs):
            frames[i] = self._screen.show(self._config_of(i), self._scenes[i])
        return tuple(frames)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute of each env, as `SyncVectorEnv.call` does."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)())
        if name in ("step", "reset", "np_random"):
            raise ValueError(f'{name} of a member needs make_vec(..., vectorization_mode="sync")')
        if name in ("get_wrapper_attr", "has_wrapper_attr") and self._attributes.keys() & set(args):
            return self._read(*args) if name == "get_wrapper_attr" else (True,) * self.num_envs
        values = self._read(name)
        return tuple(value(*args, **kwargs) if callable(value) else value for value in values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each env an attribute of your own: one value, or a list or tuple of one for each."""
        self._member._require_settable(name)
        if hasattr(type(self._member), name) or name in vars(self._member):
            raise AttributeError(
                f"cannot set {name}: a batched env is fixed once it is made, so make a new one"
            )
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(checks.complaint("values", f"one value, or {self.num_envs}", values))
        self._attributes[name] = list(values)

    def _read(self, name: str) -> tuple[Any, ...]:
        """An attribute of each env, which is not called if it is a method."""
        if name == "np_random_seed":
            return tuple(self._generators.seeds)
        if name in self._attributes:
            return tuple(self._attributes[name])
        return (getattr(self._member, name),) * self.num_envs

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_screen"):
            self._screen.close()
