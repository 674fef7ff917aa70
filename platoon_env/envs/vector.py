"""Many envs stepped in one compiled loop, with the results of `SyncVectorEnv`, bit for bit."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from platoon_env.envs.members import ALL_VALID, Members, Step, TableEngine
from platoon_env.envs.screen import Screen
from platoon_env.envs.setup import Setup, ShowsSetup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.envs.stage_members import StageEngine
from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.traits import Scene
from platoon_env.utils import checks, pcg
from platoon_env.utils.types import Array, Bools, Floats, Ints

_NO_LIMIT = 2**62


def collecting_frames(
    setup: Setup, num_envs: int, max_episode_steps: int | None, autoreset_mode: Any
) -> gym.vector.SyncVectorEnv:
    """The vector env for a render mode such as "rgb_array_list".

    Drawing each step costs far more than taking it, so this one is not compiled.
    """

    def member() -> gym.Env[Any, Any]:
        env: gym.Env[Any, Any] = PlatoonEnv(setup)
        if max_episode_steps is not None and max_episode_steps != -1:
            env = gym.wrappers.TimeLimit(env, max_episode_steps)
        return gym.wrappers.RenderCollection(env)

    members = [member] * checks.integer("num_envs", num_envs, 1, 10_000_000)
    return gym.vector.SyncVectorEnv(members, autoreset_mode=autoreset_mode)


class PlatoonVectorEnv(ShowsSetup, gym.vector.VectorEnv[Any, Any, Any]):
    """Member `i` has the random stream of a single env with seed `seed + i`."""

    def __init__(
        self,
        setup: Setup,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = n = checks.integer("num_envs", num_envs, 1, 10_000_000)
        self._time_limit = _NO_LIMIT
        if max_episode_steps not in (None, -1):
            name = "max_episode_steps (or -1, for no limit)"
            self._time_limit = checks.integer(name, max_episode_steps, 1, _NO_LIMIT)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [known.value for known in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", mode, modes))
        self.metadata = setup.metadata() | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = setup.render_mode

        self._setup = setup
        self._member = PlatoonEnv(setup)  # answers for all, where they cannot differ
        self.single_observation_space = self._member.observation_space
        self.single_action_space = self._member.action_space
        self.observation_space = batch_space(self.single_observation_space, n)
        self.action_space = batch_space(self.single_action_space, n)

        self._members = Members.unseeded(n)
        self._engine = (StageEngine if setup.is_factored else TableEngine)(setup, self._members)
        self._seeds: list[Any] = [None] * n
        self._everyone = np.ones(n, bool)
        self._was_reset = False
        self._screen = Screen(setup)
        self._scenes = [Scene(0)] * n
        self._attributes: dict[str, list[Any]] = {}  # a user's own, from `set_attr`

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starts, n = self._setup.starts(options), self.num_envs
        chosen = (options or {}).get("reset_mask", self._everyone)
        if not isinstance(chosen, np.ndarray) or (chosen.shape, chosen.dtype) != ((n,), bool):
            raise ValueError(checks.complaint("reset_mask", f"a bool array of length {n}", chosen))
        if not (self._was_reset or chosen.all()):
            raise gym.error.ResetNeeded("reset every env once before giving a reset_mask")
        self._seed(seed, chosen)
        self._was_reset = True
        self._restart(chosen, starts)
        return self._observe(), self._infos(np.zeros(n), np.zeros(n, np.int64), chosen)

    def _seed(self, seed: Any, chosen: Bools) -> None:
        """Seed the chosen members that are given a seed, or that have never had one."""
        n, rng = self.num_envs, self._members.rng
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != n:
                raise ValueError(checks.complaint("seed", f"an integer or a list of {n}", seed))
            seeds = [one if one is None else checks.integer("seed", one, 0) for one in seed]
        elif seed is None:
            seeds = [None] * n
        else:
            first = checks.integer("seed", seed, 0)
            seeds = list(range(first, first + n))
            super().reset(seed=first)
        unseeded = rng[:, pcg.INCREMENT_LOW] == 0  # a real increment is odd
        for i in np.flatnonzero(chosen & (unseeded | (seed is not None))):
            if seeds[i] is not None or unseeded[i]:
                sequence = np.random.SeedSequence(seeds[i])
                self._seeds[i] = sequence.entropy
                rng[i] = pcg.streams([np.random.PCG64(sequence)])

    def _restart(self, chosen: Bools, starts: Starts) -> None:
        self._engine.restart(chosen, starts)
        if self.render_mode is not None:
            for i in np.flatnonzero(chosen):
                self._scenes[i] = Scene(self._engine.state_of(int(i)))

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        given, members = self._checked(actions), self._members
        step = Step.empty(self.num_envs)
        invalid = self._engine.step(given, self._time_limit, step)
        if invalid != ALL_VALID:
            largest = self._setup.actions.n_actions - 1
            checks.integer(f"actions[{invalid}]", given[invalid], 0, largest)
        if self.render_mode is not None:
            self._follow_scenes(step)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and members.ended.any():
            infos = self._restart_ended(step)
        else:
            infos = self._infos(step.cost, step.action, self._everyone)
        return self._observe(), step.reward, step.terminated, step.truncated, infos

    def _checked(self, actions: Any) -> Ints:
        if not self._was_reset:
            raise gym.error.ResetNeeded("call reset() before step()")
        ended = self._members.ended
        if self.autoreset_mode is AutoresetMode.DISABLED and ended.any():
            raise gym.error.ResetNeeded(
                f"env {ended.argmax()} has ended: call reset with a reset_mask in options"
            )
        return self._setup.actions.numbers(actions, self.num_envs)

    def _restart_ended(self, step: Step) -> dict[str, Any]:
        """Reset within the step. The infos keep the last observation and info of each episode."""
        ended = self._members.ended.copy()
        final_obs = np.full(self.num_envs, None, object)
        for i, seen in zip(np.flatnonzero(ended), self._observe()[ended], strict=True):
            final_obs[i] = int(seen) if self._setup.observer.shows_index else seen
        final_info = self._infos(np.where(ended, step.cost, 0.0), step.action * ended, ended)
        self._restart(ended, self._setup.starts())
        infos = self._infos(np.where(ended, 0.0, step.cost), step.action * ~ended, self._everyone)
        infos |= {"final_obs": final_obs, "_final_obs": ended}
        return infos | {"final_info": final_info, "_final_info": ended.copy()}

    def _observe(self) -> Array:
        return self._engine.observe()

    def _infos(self, costs: Floats, actions: Ints, present: Bools) -> dict[str, Any]:
        """In Gymnasium's form: under `_key` is whether each member has an entry under `key`."""
        masks = self._engine.masks()
        if present is not self._everyone:
            masks[~present] = 0
        action_key = self._setup.problem.traits.action_key
        infos = {}
        for key, entries in (("cost", costs), (action_key, actions), ("action_mask", masks)):
            infos[key] = entries
            infos[f"_{key}"] = present.copy()
        return infos

    def action_masks(self) -> Bools:
        return self._setup.actions.allowed(self._engine.masks())

    def _follow_scenes(self, step: Step) -> None:
        for i, old in enumerate(self._scenes):
            state, slots = self._engine.state_of(i), int(self._members.elapsed[i])
            spent = old.spent + float(step.cost[i])
            moved = Scene(state, old.state, int(step.action[i]), slots, spent)
            self._scenes[i] = moved if slots else Scene(state)
        if self.render_mode == "human":
            self.render()

    def render(self) -> tuple[Any, ...]:
        """A frame for each env. A window shows the first env only."""
        shown = 1 if self.render_mode in ("human", None) else self.num_envs
        frames = tuple(self._screen.show(scene) for scene in self._scenes[:shown])
        return frames + (None,) * (self.num_envs - shown)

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
            return tuple(self._seeds)
        if name in self._attributes:
            return tuple(self._attributes[name])
        return (getattr(self._member, name),) * self.num_envs

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_screen"):
            self._screen.close()
