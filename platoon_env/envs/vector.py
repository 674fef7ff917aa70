"""Many envs stepped in one compiled loop, with the results of `SyncVectorEnv`, bit for bit."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from platoon_env.envs.scene import Scene, Screen
from platoon_env.envs.setup import METADATA, Setup, Starts, start_of
from platoon_env.envs.single import PlatoonEnv
from platoon_env.stations.observations import observe
from platoon_env.utils import checks, pcg
from platoon_env.utils.kernels import Kernel, helper
from platoon_env.utils.pcg import outcome_of, uniform
from platoon_env.utils.types import Array, Bools, Floats, Ints

_NO_LIMIT = 2**62
_LARGEST_LOOKUP = 2**22  # entries in a table of all observations; beyond it they are computed


class PlatoonVectorEnv(gym.vector.VectorEnv[Any, Any, Any]):
    """Env `i` has the random stream of a single env with seed `seed + i`."""

    def __init__(
        self,
        setup: Setup,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = n = checks.integer("num_envs", num_envs, 1, 10_000_000)
        self._limit = _NO_LIMIT
        if max_episode_steps not in (None, -1):
            name = "max_episode_steps (or -1, for no limit)"
            self._limit = checks.integer(name, max_episode_steps, 1, _NO_LIMIT)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [known.value for known in AutoresetMode]
        self.autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", mode, modes))
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.station, self.horizon, self.obs_type = setup.station, setup.horizon, setup.obs_type
        self.render_mode = setup.render_mode
        self._setup, self._member = setup, PlatoonEnv(setup)
        self.single_observation_space = self._member.observation_space
        self.single_action_space = self._member.action_space
        self.observation_space = batch_space(self.single_observation_space, n)
        self.action_space = batch_space(self.single_action_space, n)

        tables, self._lookup = setup.tables, None
        if tables.n_states * np.prod(self.single_observation_space.shape or 1) <= _LARGEST_LOOKUP:
            self._lookup = observe(tables, setup.obs_type, np.arange(tables.n_states))
        self._rng = np.zeros((n, 4), np.uint64)  # an increment is odd, so zeros mean no seed yet
        self._seeds: list[Any] = [None] * n
        self._states, self._elapsed = np.zeros(n, np.int64), np.zeros(n, np.int64)
        self._ended, self._everyone = np.zeros(n, bool), np.ones(n, bool)
        self._ready = False
        self._screen, self._scenes = Screen(setup), [Scene(0)] * n

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starts, n = self._setup.starts(options), self.num_envs
        chosen = (options or {}).get("reset_mask", self._everyone)
        if not isinstance(chosen, np.ndarray) or (chosen.shape, chosen.dtype) != ((n,), bool):
            raise ValueError(checks.complaint("reset_mask", f"a bool array of length {n}", chosen))
        if not (self._ready or chosen.all()):
            raise gym.error.ResetNeeded("reset every env once before giving a reset_mask")
        self._seed(seed, chosen)
        self._ready = True
        self._restart(chosen, starts)
        infos = self._infos(np.zeros(n), np.zeros(n, np.int64), chosen)
        return self._observe(), infos

    def _seed(self, seed: Any, chosen: Bools) -> None:
        n = self.num_envs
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
        for i in np.flatnonzero(chosen & ((self._rng[:, 3] == 0) | (seed is not None))):
            if seeds[i] is not None or not self._rng[i, 3]:
                sequence = np.random.SeedSequence(seeds[i])
                self._seeds[i] = sequence.entropy
                self._rng[i] = pcg.streams([np.random.PCG64(sequence)])

    def _restart(self, chosen: Bools, starts: Starts) -> None:
        tables = self._setup.tables
        _reset.compiled(
            tables.successor, tables.edges, tables.guide, starts, self._rng, chosen, self._states
        )
        self._elapsed[chosen], self._ended[chosen] = 0, False
        if self.render_mode is not None:
            for i in np.flatnonzero(chosen):
                self._scenes[i] = Scene(int(self._states[i]))

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        tables, n, mode = self._setup.tables, self.num_envs, self.autoreset_mode
        if not self._ready:
            raise gym.error.ResetNeeded("call reset() before step()")
        if mode is AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded(
                f"env {self._ended.argmax()} has ended: call reset with a reset_mask in options"
            )
        given = np.asarray(actions)
        if given.shape != (n,) or given.dtype.kind not in "iub":
            raise ValueError(checks.complaint("actions", f"{n} integers", actions))
        rewards, costs, sent = np.empty(n), np.empty(n), np.empty(n, np.int64)
        terminated, truncated = np.empty(n, bool), np.empty(n, bool)
        bad = _step.compiled(
            tables.cost, tables.after, tables.effective, tables.successor, tables.edges,
            tables.guide, tables.terminal, self._setup.starts(), self._limit, self._rng,
            np.ascontiguousarray(given, np.int64), self._states, self._elapsed, self._ended,
            rewards, costs, sent, terminated, truncated,
        )  # fmt: skip
        if bad >= 0:
            checks.integer(f"actions[{bad}]", given[bad], 0, tables.n_actions - 1)
        if self.render_mode is not None:
            self._follow(costs, sent)
        infos = self._infos(costs, sent, self._everyone)
        if mode is AutoresetMode.SAME_STEP and self._ended.any():
            ended, final = self._ended.copy(), np.full(n, None, object)
            last = self._observe()[ended]
            for i, seen in zip(np.flatnonzero(ended), last, strict=True):
                final[i] = int(seen) if self.obs_type == "index" else seen
            final_info = self._infos(costs * ended, sent * ended, ended)
            self._restart(ended, self._setup.starts())
            infos = self._infos(costs * ~ended, sent * ~ended, self._everyone)
            infos |= {"final_obs": final, "_final_obs": ended}
            infos |= {"final_info": final_info, "_final_info": ended.copy()}
        return self._observe(), rewards, terminated, truncated, infos

    def _observe(self) -> Array:
        if self._lookup is None:
            return observe(self._setup.tables, self.obs_type, self._states)
        return self._lookup.take(self._states, axis=0, mode="clip")

    def _infos(self, costs: Floats, sent: Ints, present: Bools) -> dict[str, Any]:
        masks = self._setup.tables.mask.take(self._states, axis=0, mode="clip")
        if present is not self._everyone:
            masks[~present] = 0
        return {
            "cost": costs, "_cost": present.copy(),
            "dispatched": sent, "_dispatched": present.copy(),
            "action_mask": masks, "_action_mask": present.copy(),
        }  # fmt: skip

    def action_masks(self) -> Bools:
        masks: Bools = self._setup.tables.mask[self._states] == 1
        return masks

    def _follow(self, costs: Floats, sent: Ints) -> None:
        for i, old in enumerate(self._scenes):
            state, slots = int(self._states[i]), int(self._elapsed[i])
            moved = Scene(state, old.state, int(sent[i]), slots, old.spent + float(costs[i]))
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
        if name == "np_random_seed":
            return tuple(self._seeds)
        if name in ("step", "reset", "np_random"):
            raise ValueError(f'{name} of a member needs make_vec(..., vectorization_mode="sync")')
        value = getattr(self._member, name)
        return (value(*args, **kwargs) if callable(value) else value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_screen"):
            self._screen.close()


@helper
def first_state(
    successor: Ints, edges: Floats, guide: Array, starts: Starts, rng: Array, i: int
) -> int:
    queue, slot = start_of(starts, uniform(rng, i))
    outcome = outcome_of(edges, guide, slot, uniform(rng, i))
    state: int = successor[slot * (len(successor) // len(edges)) + queue, outcome]
    return state


@helper
def next_state(
    successor: Ints, edges: Floats, guide: Array, afterstate: int, rng: Array, i: int
) -> int:
    layer = 0 if len(edges) == 1 else afterstate // (len(successor) // len(edges))
    outcome = outcome_of(edges, guide, layer, uniform(rng, i))
    state: int = successor[np.uint64(afterstate), outcome]
    return state


@Kernel
def _reset(
    successor: Ints, edges: Floats, guide: Array, starts: Starts, rng: Array, chosen: Bools,
    states: Ints,
) -> None:  # fmt: skip
    for i in range(len(states)):
        if chosen[i]:
            states[i] = first_state(successor, edges, guide, starts, rng, i)


@Kernel
def _step(
    cost: Floats, after: Ints, effective: Ints, successor: Ints, edges: Floats, guide: Array,
    terminal: Bools, starts: Starts, limit: int, rng: Array, actions: Ints, states: Ints,
    elapsed: Ints, ended: Bools, rewards: Floats, costs: Floats, sent: Ints, terminated: Bools,
    truncated: Bools,
) -> int:  # fmt: skip
    """Step every env, or restart it if it had ended. Returns the first bad action's env, or -1."""
    n, bad = len(states), 0
    for i in range(n):
        bad += int(np.uint64(actions[i]) >= np.uint64(cost.shape[1]))
    if bad:
        for i in range(n):
            if not (ended[i] or 0 <= actions[i] < cost.shape[1]):
                return i
    for i in range(n):
        if ended[i]:
            states[i] = first_state(successor, edges, guide, starts, rng, i)
            costs[i], sent[i], elapsed[i], terminated[i] = 0.0, 0, -1, False
        else:
            state, action = np.uint64(states[i]), np.uint64(actions[i])
            costs[i], sent[i] = cost[state, action], effective[state, action]
            following = next_state(successor, edges, guide, after[state, action], rng, i)
            states[i], terminated[i] = following, terminal[np.uint64(following)]
    for i in range(n):
        rewards[i] = 0.0 - costs[i]
        elapsed[i] += 1
    for i in range(n):
        truncated[i] = elapsed[i] >= limit
        ended[i] = terminated[i] | truncated[i]
    return -1
