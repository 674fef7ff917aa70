"""One Gymnasium env for any station."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env._types import Array, Bools
from platoon_env.envs.scene import Scene, Screen
from platoon_env.envs.setup import METADATA, Setup, checked_action, start_of
from platoon_env.stations.observations import observe, space_of
from platoon_env.stations.tables import Tables

Transition = tuple[float, int, float, bool]


class PlatoonEnv(gym.Env[Any, Any]):
    metadata = METADATA

    def __init__(self, setup: Setup) -> None:
        self.station, self.horizon, self.obs_type = setup.station, setup.horizon, setup.obs_type
        self.metadata = dict(METADATA)
        self.render_mode = setup.render_mode
        self.observation_space = space_of(setup.tables, setup.obs_type)
        self.action_space = gym.spaces.Discrete(setup.tables.n_actions)
        self._setup = setup
        self._n_actions = setup.tables.n_actions
        self._rows = _Rows(setup)
        self._screen = Screen(setup)
        self._state = self._before = -1
        self._sent = self._slots = 0
        self._spent = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starts = self._setup.starts(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        tables = self._setup.tables
        queue, slot = start_of(starts, self.np_random.random())
        outcome = bisect_right(tables.edges[slot], self.np_random.random())
        self._state = int(tables.successor[slot * tables.width + queue, outcome])
        self._before, self._sent, self._slots, self._spent = -1, 0, 0, 0.0
        observation, mask, _, _ = self._rows[self._state]
        if self.render_mode == "human":
            self.render()
        return observation(), {"cost": 0.0, "dispatched": 0, "action_mask": mask()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        kind = type(action)
        if (kind is not int and kind is not np.int64) or not 0 <= action < self._n_actions:
            action = checked_action(action, self._n_actions)
        rows = self._rows
        cost, sent, edges, successors = rows[self._state][3][action]
        draw = (self._np_random or self.np_random).random()
        self._before, self._sent = self._state, sent
        self._state = state = successors[bisect_right(edges, draw)]
        self._slots += 1
        self._spent += cost
        observation, mask, terminated, _ = rows[state]
        if self.render_mode == "human":
            self.render()
        info = {"cost": cost, "dispatched": sent, "action_mask": mask()}
        return observation(), 0.0 - cost, terminated, False, info

    def action_masks(self) -> Bools:
        """Which actions would be carried out as asked."""
        mask: Bools = self._rows[self._state][1]() == 1
        return mask

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:
        """`P[s][a]` lists `(probability, next_s, reward, terminated)`, by state index."""
        return _Transitions(self._setup.tables)

    def render(self) -> Any:
        if self.render_mode is not None and self._state < 0:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._screen.show(
            Scene(self._state, self._before, self._sent, self._slots, self._spent)
        )

    def close(self) -> None:
        self._screen.close()


class _Rows(dict[int, tuple[Any, Any, bool, list[Any]]]):
    """The tables as Python objects, which index much faster, for the states seen so far.

    A row holds makers of fresh copies of the observation and the mask, whether the state is
    terminal, and for each action its cost, trucks sent, edges and successors.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def __missing__(self, state: int) -> tuple[Any, Any, bool, list[Any]]:
        if state < 0:
            raise gym.error.ResetNeeded("call reset() before step() or action_masks()")
        if len(self) > 100_000:
            self.clear()
        tables, obs_type = self.setup.tables, self.setup.obs_type
        seen: Array = observe(tables, obs_type, np.array([state]))[0]
        moves = [
            (cost, sent, tables.edges[y // tables.width].tolist(), tables.successor[y].tolist())
            for cost, sent, y in zip(
                tables.cost[state].tolist(),
                tables.effective[state].tolist(),
                tables.after[state].tolist(),
                strict=True,
            )
        ]
        fresh = state.__int__ if obs_type == "index" else seen.copy
        row = self[state] = fresh, tables.mask[state].copy, bool(tables.terminal[state]), moves
        return row

    def __deepcopy__(self, memo: Any) -> "_Rows":
        return self

    def __reduce__(self) -> Any:
        return _Rows, (self.setup,)


class _Transitions(Mapping[int, dict[int, list[Transition]]]):
    """Builds each state's entry when it is asked for."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    def __len__(self) -> int:
        return self._tables.n_states

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __getitem__(self, state: int) -> dict[int, list[Transition]]:
        if not isinstance(state, int | np.integer) or not 0 <= state < len(self):
            raise KeyError(state)
        tables = self._tables
        return {
            action: [
                (float(odds), int(to), 0.0 - float(cost), bool(tables.terminal[to]))
                for odds, to in zip(
                    tables.odds[y // tables.width], tables.successor[y], strict=True
                )
                if odds > 0
            ]
            for action, (cost, y) in enumerate(
                zip(tables.cost[state], tables.after[state], strict=True)
            )
        }

    def __repr__(self) -> str:
        return f"<P[state][action] for {len(self):,} states; dict(P) builds them all>"
