"""One Gymnasium env for any station."""

import copy
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.envs.scene import Scene, Screen
from platoon_env.envs.setup import METADATA, Setup, checked_action, start_of
from platoon_env.stations.observations import observe, space_of
from platoon_env.stations.tables import Tables
from platoon_env.utils.types import Bools

Transition = tuple[float, int, float, bool]
# The state, the trucks sent, the cost, the reward, and the edges and states of the outcomes.
Move = tuple[int, int, float, float, list[float], list[int]]
# The state, makers of a fresh observation and mask, whether it is terminal, and moves by action.
Row = tuple[int, Any, Any, bool, dict[int, Move]]

_NO_MOVE: Move = (-1, 0, 0.0, 0.0, [], [])
_INTEGERS = (int, np.int64)


class PlatoonEnv(gym.Env[Any, Any]):
    metadata = METADATA

    def __init__(self, setup: Setup) -> None:
        self.station, self.horizon, self.obs_type = setup.station, setup.horizon, setup.obs_type
        self.metadata = dict(METADATA)
        self.render_mode = setup.render_mode
        self.observation_space = space_of(setup.tables, setup.obs_type)
        self.action_space = gym.spaces.Discrete(setup.tables.n_actions)
        self._setup = setup
        self._rows: dict[int, Row] = {}
        self._screen = Screen(setup)
        self._draws: list[float] = []  # drawn ahead, last first
        self._row: Row = (-1, None, None, False, {})
        self._move = _NO_MOVE
        self._slots, self._spent = 0, 0.0  # kept only with a render mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starts = self._setup.starts(options)
        if seed is not None:
            self._return_draws()
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        tables = self._setup.tables
        queue, slot = start_of(starts, (self._draws or self._draw_ahead()).pop())
        outcome = bisect_right(tables.edges[slot], (self._draws or self._draw_ahead()).pop())
        state = int(tables.successor[slot * tables.width + queue, outcome])
        _, observation, mask, _, _ = self._row = self._rows.get(state) or self._new_row(state)
        self._move, self._slots, self._spent = _NO_MOVE, 0, 0.0
        if self.render_mode == "human":
            self.render()
        return observation(), {"cost": 0.0, "dispatched": 0, "action_mask": mask()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        moves = self._row[4]
        if type(action) not in _INTEGERS or action not in moves:
            self._require_reset("step")
            action = checked_action(action, len(moves))
        _, sent, cost, reward, edges, successors = self._move = moves[action]
        state = successors[bisect_right(edges, (self._draws or self._draw_ahead()).pop())]
        _, observation, mask, ended, _ = self._row = self._rows.get(state) or self._new_row(state)
        if self.render_mode is not None:
            self._slots += 1
            self._spent += cost
            if self.render_mode == "human":
                self.render()
        info = {"cost": cost, "dispatched": sent, "action_mask": mask()}
        return observation(), reward, ended, False, info

    @property
    def np_random(self) -> np.random.Generator:
        """The source of the traffic. Assigning another changes it from the next draw on."""
        self._return_draws()
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._return_draws()
        self._np_random, self._np_random_seed = value, -1

    def _draw_ahead(self) -> list[float]:
        """Many draws at once cost far less, and PCG64 can step back over those left unused."""
        generator = self.np_random
        size = 256 if type(generator.bit_generator) is np.random.PCG64 else 1
        self._draws = list(reversed(generator.random(size).tolist()))
        return self._draws

    def _return_draws(self) -> None:
        if self._draws:
            self._np_random.bit_generator.advance(-len(self._draws))  # type: ignore[union-attr]
            self._draws = []

    def _new_row(self, state: int) -> Row:
        """A state's part of the tables as Python objects, which index much faster."""
        if len(self._rows) > 100_000:
            self._rows.clear()
        tables, moves = self._setup.tables, {}
        for action, y in enumerate(tables.after[state]):
            sent, cost = int(tables.effective[state, action]), float(tables.cost[state, action])
            edges, successors = tables.edges[y // tables.width], tables.successor[y]
            moves[action] = state, sent, cost, 0.0 - cost, edges.tolist(), successors.tolist()
        seen = observe(tables, self.obs_type, np.array([state]))[0]
        fresh = state.__int__ if self.obs_type == "index" else seen.__copy__
        row = state, fresh, tables.mask[state].__copy__, bool(tables.terminal[state]), moves
        self._rows[state] = row
        return row

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": {}}

    def __deepcopy__(self, memo: dict[int, Any]) -> "PlatoonEnv":
        """Planners copy an env at every step, so copies share the rows, which never change."""
        self._return_draws()
        clone = memo[id(self)] = object.__new__(type(self))
        memo |= {id(shared): shared for shared in (self._rows, self._row, self._move)}
        vars(clone).update(copy.deepcopy(vars(self), memo))
        return clone

    @property
    def _state(self) -> int:
        return self._row[0]

    @property
    def _decision(self) -> tuple[int, int]:
        """The last step's state, or -1 after a reset, and the action that was carried out."""
        return self._move[:2]

    def _require_reset(self, method: str) -> None:
        if self._state < 0:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")

    def action_masks(self) -> Bools:
        """Which actions would be carried out as asked."""
        self._require_reset("action_masks")
        mask: Bools = self._row[2]() == 1
        return mask

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:
        """`P[s][a]` lists `(probability, next_s, reward, terminated)`, by state index."""
        return _Transitions(self._setup.tables)

    def render(self) -> Any:
        self._require_reset("render")
        return self._screen.show(Scene(self._state, *self._decision, self._slots, self._spent))

    def close(self) -> None:
        self._screen.close()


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
