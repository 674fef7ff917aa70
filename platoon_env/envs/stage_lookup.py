"""The single env's `Lookup` for a row of stages. It reads only the stages' own small tables.

A state's index is a Python int here, so it may be of any size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.envs.lookup import Lookup, Move, Situation, Transition
from platoon_env.mdp.factored import stepping
from platoon_env.mdp.factored.dynamics import strides_of
from platoon_env.mdp.factored.stepping import StageRules
from platoon_env.utils.types import Array


@dataclass(frozen=True, slots=True)
class _NextStates:
    """The state after each outcome of the arrivals, of which there are too many to list."""

    quiet: int  # if nothing arrives
    offsets: list[int]

    def __getitem__(self, outcome: int) -> int:
        return self.quiet + self.offsets[outcome]


class StageLookup(Lookup):
    @cached_property
    def _rules(self) -> StageRules:
        return StageRules.of(self._setup.dynamics)

    @cached_property
    def _strides(self) -> list[int]:
        return strides_of(self._setup.problem.space.shape)

    @cached_property
    def _offsets(self) -> list[int]:
        return self._rules.stages.outcome_offsets(self._strides)

    @cached_property
    def _cumulative(self) -> list[float]:
        cumulative: list[float] = self._rules.cumulative.tolist()
        return cumulative

    def first_state(self, starts: Any, draw: Callable[[], float]) -> int:
        row = np.zeros((1, len(self._strides)), np.int64)
        for stage in range(self._rules.stages.n):
            stepping.place_stage(starts, stage, draw(), row, 0)
        arrival_draw = draw()
        if starts.with_arrivals:
            stepping.arrive(self._rules, arrival_draw, row, 0)
        return self._index(row)

    def outcomes(self, state: int, action: int) -> list[Transition]:
        move, _ = self._move(state, action)
        has_ended = stepping.has_ended(self._rules, self._row(move.next_states[0]), 0)
        chances = (
            self._rules.stages.outcome_chances().tolist() if len(move.cumulative) > 1 else [1.0]
        )
        return [
            (chance, move.next_states[outcome], move.reward, has_ended)
            for outcome, chance in enumerate(chances)
        ]

    def _situation(self, state: int) -> Situation:
        row, observer = self._row(state), self._setup.observer
        seen = state if observer.shows_index else observer.observe_states(row)[0]
        mask = self._setup.actions.masks(np.array(stepping.limits_of(self._rules, row, 0)))
        return Situation(state, seen, mask, stepping.has_ended(self._rules, row, 0), {})

    def _move(self, state: int, action: int) -> tuple[Move, int]:
        row = self._row(state)
        if stepping.has_ended(self._rules, row, 0):
            return Move(state, 0, 0.0, 0.0, [state], [1.0]), 0
        cost, carried_out = stepping.decide(self._rules, action, row, 0)
        following: Any = _NextStates(self._index(row), self._offsets)
        cost = float(cost)
        return Move(state, int(carried_out), cost, 0.0 - cost, following, self._cumulative), 20

    def _row(self, state: int) -> Array:
        return np.array([self._setup.problem.space.state(state)], np.int64)

    def _index(self, row: Array) -> int:
        return sum(entry * step for entry, step in zip(row[0].tolist(), self._strides, strict=True))
