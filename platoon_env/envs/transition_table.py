"""An env's `P`, as Gymnasium's toy-text envs have it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from platoon_env.models.space import StateSpace, check_size

Transition = tuple[float, int, float, bool]

_MOST_LISTED = 5_000_000  # outcomes in one entry


class TransitionTable(Mapping[int, dict[int, list[Transition]]]):
    """It builds a state's entry when asked for it, from the env's `outcomes[state, action]`."""

    def __init__(self, grid: StateSpace, outcomes: Mapping[Any, Any]) -> None:
        self._grid, self._outcomes = grid, outcomes

    def __len__(self) -> int:
        return self._grid.grid_size

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._grid.grid_size))

    def __getitem__(self, index: int) -> dict[int, list[Transition]]:
        grid = self._grid
        if not isinstance(index, int | np.integer) or not 0 <= index < grid.grid_size:
            raise KeyError(index)
        entry = {}
        for action in range(grid.n_actions):
            probabilities, _, outcomes = self._outcomes[grid.state_of_index(int(index)), action]
            size = len(probabilities) * grid.n_actions
            remedy = "ask the model's decide and arrivals"
            check_size("one state's entry in P would list {} outcomes", size, _MOST_LISTED, remedy)
            states, costs, _, ends = zip(*outcomes, strict=True)
            following, rewards = grid.indices(np.array(states)).tolist(), [0.0 - c for c in costs]
            entry[action] = list(zip(probabilities, following, rewards, ends, strict=True))
        return entry

    def __repr__(self) -> str:
        return f"<P[state][action] for {self._grid.grid_size:,} states; dict(P) builds them all>"
