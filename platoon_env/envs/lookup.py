"""A model's tables as Python objects, which index far faster than arrays. Each is made on use."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.envs.setup import Setup
from platoon_env.mdp.sampling import first_state
from platoon_env.mdp.space import StateSpace
from platoon_env.utils.types import Array

Transition = tuple[float, int, float, bool]
_MOST_NUMBERS = 3_000_000  # that are kept at once


@dataclass(frozen=True, slots=True)
class Move:
    """What one action does in one state."""

    state: int
    action: int  # the one that is carried out
    cost: float
    reward: float
    next_states: list[int]
    cumulative: list[float]  # their cumulative probabilities


@dataclass(frozen=True, slots=True)
class Situation:
    """One state, as an agent meets it."""

    state: int
    observation: Any
    mask: Array
    is_terminal: bool
    moves: dict[int, Move]  # by the action asked for, once it has been


class Lookup(dict[int, Situation]):
    """The situation of each state, by index."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._numbers = 0

    def __missing__(self, state: int) -> Situation:
        if self._numbers > _MOST_NUMBERS:
            self.clear()
            self._numbers = 0
        situation = self[state] = self._situation(state)
        self._numbers += 30 + np.size(situation.observation) + situation.mask.size // 8
        return situation

    def move(self, situation: Situation, action: int) -> Move:
        if action not in situation.moves:
            situation.moves[action], numbers = self._move(situation.state, action)
            self._numbers += numbers
        return situation.moves[action]

    def first_state(self, starts: Any, draw: Callable[[], float]) -> int:
        """The first state of an episode, from the uniform draws that `draw` makes."""
        return int(first_state(starts, draw(), draw()))

    def outcomes(self, state: int, action: int) -> list[Transition]:
        """All that may follow an action, as `P` lists it."""
        tables, arrivals = self._setup.tables, self._setup.tables.arrivals
        span = arrivals.span(tables.after[state, action])
        reward = 0.0 - float(tables.cost[state, action])
        return [
            (float(probability), int(target), reward, bool(tables.terminal[target]))
            for probability, target in zip(
                arrivals.probability[span], arrivals.target[span], strict=True
            )
            if probability > 0
        ]

    def _situation(self, state: int) -> Situation:
        tables, observer = self._setup.tables, self._setup.observer
        seen = state if observer.shows_index else observer.observe(np.array([state]))[0]
        return Situation(state, seen, tables.mask[state], bool(tables.terminal[state]), {})

    def _move(self, state: int, action: int) -> tuple[Move, int]:
        """The move, and how many numbers it holds."""
        tables, pair = self._setup.tables, (state, action)
        outcomes = tables.arrivals.span(tables.after[pair])
        move = Move(
            state=state,
            action=int(tables.effective[pair]),
            cost=float(tables.cost[pair]),
            reward=0.0 - float(tables.cost[pair]),
            next_states=tables.sampler.target[outcomes].tolist(),
            cumulative=tables.sampler.cumulative[outcomes].tolist(),
        )
        return move, 2 * len(move.next_states)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._setup,)

    def __deepcopy__(self, memo: Any) -> "Lookup":
        return self  # planners copy an env at every step, and what is here never changes


class Transitions(Mapping[int, dict[int, list[Transition]]]):
    """`P`, as Gymnasium's toy-text envs have it. It builds a state's entry when asked for it."""

    def __init__(self, lookup: Lookup, space: StateSpace) -> None:
        self._lookup, self._space = lookup, space

    def __len__(self) -> int:
        return self._space.n_states

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._space.n_states))

    def __getitem__(self, state: int) -> dict[int, list[Transition]]:
        if not isinstance(state, int | np.integer) or not 0 <= state < self._space.n_states:
            raise KeyError(state)
        actions = range(self._space.n_actions)
        return {action: self._lookup.outcomes(int(state), action) for action in actions}

    def __repr__(self) -> str:
        return f"<P[state][action] for {self._space.n_states:,} states; dict(P) builds them all>"
