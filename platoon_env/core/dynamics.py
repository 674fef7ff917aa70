"""A model's rules as operators on whole arrays. Solver and grader know a model only by these.

An action takes a *state* to an *afterstate* at a known cost, and random arrivals take the
afterstate to the next state. Arrays by state go by the rows of a `StateSpace`. Where the states
have a clock, the afterstates too are numbered stage by stage, `width` to a stage, and each waits
for the arrivals of its own stage.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from platoon_env.core.rows import Matrix, Rows
from platoon_env.core.steps import Steps
from platoon_env.models.space import StateSpace, check_entries, check_pairs, in_blocks
from platoon_env.utils.indexing import gathered, scattered
from platoon_env.utils.types import Array, Bools, Floats, Ints

PAIRS_IN_A_BLOCK = 2**18


class Pairs(NamedTuple):
    """What some actions do in some states. A masked action is replaced by one that is allowed."""

    cost: Floats
    after: Ints
    carried_out: Ints


@dataclass(frozen=True, eq=False)
class Decisions:
    """What one policy does in each state.

    `actions` and `after` list the actions that are carried out, and their afterstates. If the
    policy is deterministic there is one for each state. Otherwise those from `first[state]` up to
    `first[state + 1]` belong to a state, each with its `probability`.
    """

    cost: Floats  # [state]: the mean
    size: Floats  # [state]: the same, if every cost counted as positive
    actions: Ints
    after: Ints
    n_afterstates: int
    probability: Floats | None = None
    first: Ints | None = None

    @cached_property
    def matrix(self) -> Matrix:
        """`[state, afterstate]`."""
        n_states = len(self.cost)
        entries = self.probability, self.after, self.first
        if self.probability is None:
            entries = np.ones(n_states), self.after, np.arange(n_states + 1, dtype=np.int32)
        return sparse.csr_array(entries, shape=(n_states, self.n_afterstates))

    def expect(self, by_afterstate: Floats) -> Floats:
        """For each state, the expected value of its afterstate."""
        if self.probability is None:
            return gathered(by_afterstate, self.after)
        return np.asarray(self.matrix @ by_afterstate)

    def spread(self, by_state: Floats) -> Floats:
        """Weights on the states, as weights on their afterstates."""
        if self.probability is None:
            return scattered(by_state, self.after, self.n_afterstates)
        return np.asarray(by_state @ self.matrix)

    def taken_in(self, states: Ints) -> tuple[Ints, Ints, Floats]:
        """The state, action and probability of all that may be carried out in these states."""
        if self.probability is None or self.first is None:
            return states, self.actions[states], np.ones(len(states))
        counts = self.first[states + 1] - self.first[states]
        before = np.cumsum(counts) - counts
        entries = np.arange(counts.sum()) + np.repeat(self.first[states] - before, counts)
        return np.repeat(states, counts), self.actions[entries], self.probability[entries]


class Dynamics(ABC):
    """The rules of one model.

    Attributes:
        cost: All its costs, in an array whose layout is the model's own affair.
        afterstate_shape: The afterstates are numbered in the C order of a grid of this shape.
        start: The afterstate that an episode begins from.
        terminal: `[state]`. Such a state costs nothing, and leads only to itself.
    """

    space: StateSpace
    cost: Floats
    afterstate_shape: tuple[int, ...]
    start: int
    terminal: Bools

    @property
    def n_states(self) -> int:
        return self.space.n_states

    @property
    def n_actions(self) -> int:
        return self.space.n_actions

    @cached_property
    def n_afterstates(self) -> int:
        return math.prod(self.afterstate_shape)

    @property
    def width(self) -> int:
        return self.n_afterstates // self.space.stages

    @abstractmethod
    def pairs(self, states: Ints, actions: Ints) -> Pairs:
        """For states and actions that broadcast together."""

    @abstractmethod
    def steps(self) -> Steps:
        """The rules in the form that compiled loops step through."""

    def every_action(self, states: Ints) -> Pairs:
        """`pairs`, as `[i, action]`."""
        return self.pairs(states[:, None], np.arange(self.n_actions))

    def allowed(self, states: Ints) -> Bools:
        """`[i, action]`: whether the action is carried out as asked."""
        parts = [
            self.every_action(block).carried_out == np.arange(self.n_actions)
            for block in in_blocks(states, PAIRS_IN_A_BLOCK // self.n_actions)
        ]
        return np.concatenate(parts)

    def action_costs(self, next_values: Floats) -> Floats:
        """`[state, action]`: its cost, plus the entry of `next_values` for its afterstate."""
        entries = self.n_states * self.n_actions
        check_entries("action_costs", entries, "cost_to_go has one for each state")
        table = np.empty((self.n_states, self.n_actions))
        for states in in_blocks(np.arange(self.n_states), PAIRS_IN_A_BLOCK // self.n_actions):
            pairs = self.every_action(states)
            table[states] = pairs.cost + next_values[pairs.after]
        table[self.terminal] = 0.0
        return table


class StationaryDynamics(Dynamics):
    """Dynamics with no horizon, which can be applied to all states at once."""

    @property
    @abstractmethod
    def work(self) -> int:
        """The multiplications in `expect`."""

    @abstractmethod
    def expect(self, by_state: Floats) -> Floats:
        """For each afterstate, the expected value of the next state."""

    @abstractmethod
    def spread(self, by_afterstate: Floats) -> Floats:
        """Weights on the afterstates, as weights on the next states."""

    @abstractmethod
    def best(
        self, next_values: Floats, rounding_error: Floats | None = None
    ) -> tuple[Ints, Floats]:
        """For each state, the action with the least cost plus next value, and that least.

        Given the rounding error in `next_values`, it takes the lowest of the actions that tie.
        """

    def least(self, next_values: Floats) -> Floats:
        return self.best(next_values)[1]

    @abstractmethod
    def under(self, policy: Array) -> Decisions:
        """A policy is its actions `[state]`, or their probabilities: see `forms/answers.py`."""

    @abstractmethod
    def state_action_occupancy(self, decisions: Decisions, weights: Floats) -> Floats:
        """From a weight on each state, the weight of each entry of `cost`."""

    @abstractmethod
    def arrivals_of(self, afterstates: Ints) -> Rows | None:
        """`[i, state]`, or None if that would be too large."""

    @abstractmethod
    def with_cost(self, cost: Floats) -> "StationaryDynamics":
        """The same moves at other costs."""

    @abstractmethod
    def tables(self) -> Any:
        """The same model as `TabularDynamics`. Raises `TooLargeError` if they do not fit."""

    def in_slot(self, slot: int) -> "StationaryDynamics":
        """The states of one stage, the afterstates that lead to them and those that follow."""
        return self

    def over_horizon(self, horizon: int) -> Dynamics:
        """Raises `TooLargeError` if that could not be solved."""
        check_pairs(self.space.stage_size * (horizon + 1) * self.n_actions, "lower horizon")
        return OverHorizon(self, horizon)


class OverHorizon(Dynamics):
    """A model for so many slots, with a stage for each and one for the end.

    It stores nothing: solver and grader loop over `stationary.in_slot(slot)`.
    """

    def __init__(self, stationary: StationaryDynamics, horizon: int) -> None:
        self.stationary, self.horizon = stationary, horizon
        self.space = stationary.space.with_horizon(horizon)
        self.cost, self.start = stationary.cost, stationary.start
        self.afterstate_shape = (horizon + 1, stationary.width)
        self.terminal = np.resize(stationary.terminal, self.n_states)
        self.terminal[-self.space.stage_size :] = True

    def pairs(self, states: Ints, actions: Ints) -> Pairs:
        slots = states // self.space.stage_size
        rows = self.stationary.space.without_slot(states)
        cost, after, carried_out = self.stationary.pairs(rows, actions)
        is_over = slots == self.horizon
        after = np.minimum(slots + 1, self.horizon) * self.width + after % self.width
        return Pairs(np.where(is_over, 0.0, cost), after, np.where(is_over, 0, carried_out))

    def steps(self) -> Steps:
        stationary, states = self.stationary.steps(), np.arange(self.n_states, dtype=np.int32)
        next_slot = states // self.space.stage_size + 1
        cycles_done = next_slot - next_slot % self.stationary.space.stages
        return stationary._replace(
            row=stationary.row[self.stationary.space.without_slot(states)],
            shift=cycles_done * np.int32(self.space.stage_size),
            terminal=self.terminal,
        )
