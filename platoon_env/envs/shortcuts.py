"""The two cases in which an env does not list a step's outcomes: a corridor, and a horizon.

Each class has the methods of `Transitions` in `env.py`, and makes an outcome only when it is drawn.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from platoon_env.envs.config import EnvConfig, Memo
from platoon_env.envs.spaces import corridor_masks
from platoon_env.models.corridor import carried_out, outcome_probabilities, state_after
from platoon_env.models.space import State
from platoon_env.utils.types import Array


@dataclass(frozen=True)
class _OnDemand:
    """A list whose entry `i` is `make(items[i])`."""

    make: Callable[[Any], Any]
    items: Sequence[Any]

    def __getitem__(self, i: int) -> Any:
        return self.make(self.items[i])


class CorridorTransitions:
    """Sixteen stations have 65,536 actions, each with 131,072 outcomes."""

    def __init__(self, config: EnvConfig) -> None:
        self._corridor, self._per_station = config.model, config.action_type == "per-station"
        probabilities = outcome_probabilities(config.model)
        self._probabilities, self._cumulative = probabilities.tolist(), probabilities.cumsum()[:-1]

    def outcomes(self, state_and_action: tuple[State, int]) -> tuple[Any, ...]:
        action = carried_out(self._corridor, *state_and_action)
        cost, afterstate = self._corridor.decide(state_and_action[0], action)
        probabilities, cumulative, states = self.first_states(afterstate)
        return probabilities, cumulative, _OnDemand(lambda one: (one, cost, action, False), states)

    def first_states(self, afterstate: Any) -> tuple[Any, ...]:
        outcomes = range(len(self._probabilities))
        states = _OnDemand(partial(state_after, self._corridor, afterstate), outcomes)
        return self._probabilities, self._cumulative, states

    def mask(self, state: State) -> Array:
        return np.asarray(corridor_masks(self._corridor, np.array([state]), self._per_station)[0])


class HorizonTransitions:
    """Counts the slots as the last entry of the state, in place of any clock of the model's own."""

    def __init__(self, endless: Any, config: EnvConfig) -> None:
        self._endless, self._config = endless, config
        self._endless_outcomes, self._endless_masks = Memo(endless.outcomes), Memo(endless.mask)

    def outcomes(self, state_and_action: tuple[State, int]) -> tuple[Any, ...]:
        (state, action), horizon = state_and_action, self._config.horizon
        if state[-1] == horizon:
            return [1.0], [], [(state, 0.0, 0, True)]

        def in_next_slot(outcome: tuple[Any, ...]) -> tuple[Any, ...]:
            next_state, cost, carried_out, terminated = outcome
            slot = state[-1] + 1
            return self._in_slot(slot, next_state), cost, carried_out, terminated or slot == horizon

        *distribution, outcomes = self._endless_outcomes[self._without_slot(state), action]
        return *distribution, _OnDemand(in_next_slot, outcomes)

    def first_states(self, afterstate_and_slot: tuple[Any, int]) -> tuple[Any, ...]:
        afterstate, slot = afterstate_and_slot
        *distribution, states = self._endless.first_states(afterstate)
        return *distribution, _OnDemand(partial(self._in_slot, slot), states)

    def mask(self, state: State) -> Array:
        mask: Array = self._endless_masks[self._without_slot(state)]
        if state[-1] == self._config.horizon:  # only action 0 is left
            mask = np.zeros_like(mask)
            mask[0] = self._config.action_type == "discrete"
        return mask

    def _in_slot(self, slot: int, state: State) -> State:
        return (*state[: len(self._config.grid.shape) - 1], slot)

    def _without_slot(self, state: State) -> State:
        grid = self._config.base_grid
        return (*state[:-1], state[-1] % grid.stages) if grid.has_slots else state[:-1]
