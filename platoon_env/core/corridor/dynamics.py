"""A corridor's operators, which work one station at a time and so need no table of its actions.

The arrivals are independent, so their expectation is one weighted mean along each axis. A station's
choice changes only its own two entries of the afterstate, so the minimum over `2**n` actions is `n`
minima over two choices. Each pass reads and writes its arrays in order.

For that, states are numbered by `(seats_0, queue_0, seats_1, queue_1, ...)`, and afterstates by
`(left_0, seats_onward_0, left_1, ..., left_n-1)`. What the last station passes on is gone.
"""

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from platoon_env.core.corridor import sweeps
from platoon_env.core.dynamics import (
    Decisions,
    Dynamics,
    OverHorizon,
    Pairs,
    StationaryDynamics,
)
from platoon_env.core.rows import Rows
from platoon_env.core.steps import Steps, accumulate
from platoon_env.core.tables import TabularDynamics
from platoon_env.models.corridor import Corridor, at_one_station, choices_of, outcome_probabilities
from platoon_env.models.space import StateSpace, TooLargeError, check_outcomes, check_pairs
from platoon_env.utils.checks import TIE
from platoon_env.utils.types import Array, Floats, Ints

MAX_STATES = 20_000_000
_LARGEST_MATRIX = 20_000_000  # entries


class StationTables(NamedTuple):
    """The first five are indexed `[station, row, choice]`, with `row = seats * n_queues + queue`.

    Choice 0 holds and 1 dispatches. One that is not allowed has the entries of the other.
    """

    cost: Floats  # never negative
    sent: Ints
    left: Ints
    seats_onward: Ints
    alone: Ints
    n_queues: int  # the lengths that a queue can have
    n_seats: int  # the numbers of free seats that can pass
    rates: tuple[float, ...]  # of a truck at each station, and then of a platoon
    probabilities: Floats  # [outcome]: see `outcome_probabilities`

    @classmethod
    def of(cls, corridor: Corridor) -> "StationTables":
        n, n_seats, n_queues = len(corridor.p), corridor.seats + 1, corridor.max_queue + 2
        entries = np.indices((n, n_seats, n_queues, 2), np.int32).reshape(4, n, -1, 2)
        station, seats, queue, choice = entries
        sent = ((queue > corridor.max_queue) | ((queue > 0) & (choice == 1))).astype(np.int32)
        kappa = np.array(corridor.kappa)[station]
        cost, left, seats_onward, alone = at_one_station(queue, seats, sent, kappa, corridor.lead)
        rates, probabilities = (*corridor.p, corridor.q), outcome_probabilities(corridor)
        return cls(cost, sent, left, seats_onward, alone, n_queues, n_seats, rates, probabilities)

    @property
    def n(self) -> int:
        return len(self.cost)

    def measures(self) -> dict[str, Floats]:
        return {"waiting": self.left.astype(float), "alone": self.alone.astype(float)}

    def cumulative_probabilities(self) -> Floats:
        return accumulate(np.array([0, len(self.probabilities)], np.int32), self.probabilities)


class CorridorDynamics(StationaryDynamics):
    def __init__(self, space: StateSpace, rules: StationTables) -> None:
        self.space, self.rules, self.cost, self.start = space, rules, rules.cost, 0
        self.afterstate_shape = ((rules.n_queues - 1, rules.n_seats) * rules.n)[:-1]
        self.terminal = np.zeros(space.n_states, bool)

        # What each [station, row, choice] adds to the afterstate, and to the action carried out.
        shape = self.afterstate_shape
        strides = np.array([*(math.prod(shape[axis + 1 :]) for axis in range(len(shape))), 0])
        by_left, by_seats = strides[0::2, None, None], strides[1::2, None, None]
        self._after = (rules.left * by_left + rules.seats_onward * by_seats).astype(np.int32)
        self._carried_out = (rules.sent << np.arange(rules.n)[:, None, None]).astype(np.int32)
        self._passes = sweeps.passes_of(rules)

    @classmethod
    def of(cls, corridor: Corridor, grid: StateSpace) -> "CorridorDynamics":
        _check_size(grid, None)
        n = len(corridor.p)
        order = tuple(axis for station in range(n) for axis in (n + station, station))
        return cls(replace(grid, special_order=order), StationTables.of(corridor))

    def over_horizon(self, horizon: int) -> Dynamics:
        _check_size(self.space, horizon)
        return OverHorizon(self, horizon)

    @cached_property
    def _rows(self) -> Array:
        """`[state, station]`."""
        n, n_rows, _ = self.cost.shape
        rows = np.indices((n_rows,) * n, np.min_scalar_type(n_rows)).reshape(n, -1)
        return np.ascontiguousarray(rows.T)

    def pairs(self, states: Ints, actions: Ints) -> Pairs:
        rows, sums = self._rows[states].astype(np.intp), [np.zeros((), int)] * 3
        for station in range(self.rules.n):
            entries = 2 * rows[..., station] + (actions >> station & 1)
            parts = self.cost[station], self._after[station], self._carried_out[station]
            sums = [total + part.take(entries) for total, part in zip(sums, parts, strict=True)]
        return Pairs(*sums)

    @property
    def work(self) -> int:
        return sum(2 * arrival.rows * arrival.short for arrival in self._passes.arrivals)

    def _room(self, source: Floats, length: int) -> Floats:
        """Space for the next pass, apart from `source`. New arrays take longer than a pass."""
        if len(getattr(_SCRATCH, "first", ())) != self.n_states:
            _SCRATCH.first, _SCRATCH.second = np.empty(self.n_states), np.empty(self.n_states)
        room: Floats = _SCRATCH.second if source.base is _SCRATCH.first else _SCRATCH.first
        return room[:length]

    def expect(self, by_state: Floats) -> Floats:
        for arrival in self._passes.arrivals:
            mean = self._room(by_state, arrival.rows * arrival.short)
            sweeps.mean(arrival, by_state, mean)
            by_state = mean
        return by_state.copy()

    def spread(self, by_afterstate: Floats) -> Floats:
        for arrival in reversed(self._passes.arrivals):
            length, is_last = arrival.rows * arrival.long, arrival is self._passes.arrivals[0]
            spread = np.empty(length) if is_last else self._room(by_afterstate, length)
            sweeps.spread(arrival, by_afterstate, spread)
            by_afterstate = spread
        return by_afterstate

    def best(
        self, next_values: Floats, rounding_error: Floats | None = None
    ) -> tuple[Ints, Floats]:
        tie = (0.0, 0.0) if rounding_error is None else (2 * float(rounding_error.min()), TIE)
        actions = np.zeros(len(next_values), np.int32)
        for station, choice in reversed(list(enumerate(self._passes.choices))):
            length = choice.outer * len(choice.cost) * choice.inner
            least = np.empty(length) if station == 0 else self._room(next_values, length)
            wider = np.empty(length, np.int32)
            bits = self._carried_out[station]
            sweeps.choose(choice, *tie, bits, next_values, actions, least, wider)
            next_values, actions = least, wider
        return actions, next_values

    def under(self, policy: Array) -> Decisions:
        parts = self._rows, self.cost, self._after, self._carried_out
        if policy.ndim == 1:
            cost, after, actions = sweeps.certain_decisions(*parts, policy)
            return Decisions(cost, cost, actions, after, self.n_afterstates)
        by_station = policy.reshape(len(policy), -1, policy.shape[-1])
        cost, after, actions, probability, first = sweeps.random_decisions(*parts, by_station)
        return Decisions(cost, cost, actions, after, self.n_afterstates, probability, first)

    def state_action_occupancy(self, decisions: Decisions, weights: Floats) -> Floats:
        occupancy = np.zeros(self.cost.shape)
        first, probability = decisions.first, decisions.probability
        if first is None or probability is None:
            first, probability = np.arange(len(weights) + 1), np.ones(len(weights))
        sweeps.tally(self._rows, first, decisions.actions, probability, weights, occupancy)
        return occupancy

    @cached_property
    def _arrivals(self) -> tuple[Ints, Ints]:
        """Each afterstate's state if nothing arrives, and what each outcome adds to that."""
        n, strides = self.rules.n, self.space.strides.astype(np.int32)
        axes = [axis for station in range(n) for axis in (station, n + station + 1)][:-1]
        quiet = np.zeros(1, np.int32)
        for axis, size in zip(axes, self.afterstate_shape, strict=True):
            quiet = np.add.outer(quiet, np.arange(size, dtype=np.int32) * strides[axis]).ravel()
        digits = choices_of(np.arange(len(self.rules.probabilities)), n + 1)[:, ::-1]
        added = digits[:, :n] @ strides[:n] + digits[:, n] * (self.rules.n_seats - 1) * strides[n]
        return quiet, added.astype(np.int32)

    def arrivals_of(self, afterstates: Ints) -> Rows | None:
        fits = len(afterstates) * len(self._arrivals[1]) <= _LARGEST_MATRIX
        return self._outcomes(afterstates) if fits else None

    def _outcomes(self, afterstates: Ints) -> Rows:
        (quiet, added), n = self._arrivals, len(afterstates)
        targets = (quiet[afterstates, None] + added).ravel()
        probabilities = np.tile(self.rules.probabilities, n)
        return Rows.from_counts(np.full(n, len(added)), targets, probabilities)

    def with_cost(self, cost: Floats) -> "CorridorDynamics":
        return CorridorDynamics(self.space, self.rules._replace(cost=cost))

    def tables(self) -> TabularDynamics:
        remedy = "only solving, grading and learning work without a table of them"
        check_pairs(self.n_states * self.n_actions, remedy)
        check_outcomes(self.n_afterstates * len(self._arrivals[1]), remedy)
        cost, after, carried_out = self.every_action(np.arange(self.n_states))
        arrivals = self._outcomes(np.arange(self.n_afterstates))
        after, carried_out = after.astype(np.int32), carried_out.astype(np.int32)
        return TabularDynamics(self.space, cost, after, carried_out, arrivals, self.terminal)

    def steps(self) -> Steps:
        quiet, added = self._arrivals
        return Steps(
            row=self._rows,
            action_bits=1,
            cost=self.cost,
            after=self._after,
            carried_out=self._carried_out,
            distribution=np.zeros(self.n_afterstates, np.int32),
            base=quiet,
            first=np.array([0, len(added)], np.int32),
            target=added,
            cumulative=self.rules.cumulative_probabilities(),
            outcome_cost=np.zeros(0),
            shift=np.zeros(self.n_states, np.int32),
            terminal=self.terminal,
        )


def _check_size(grid: StateSpace, horizon: int | None) -> None:
    size = grid.grid_size * ((horizon or 0) + 1)
    if size > MAX_STATES:
        remedy, over = "use fewer stations, or lower max_queue or seats", ""
        if horizon is not None:
            over = " over this horizon"
            if 2 * grid.grid_size <= MAX_STATES:
                remedy = f"its longest horizon is {MAX_STATES // grid.grid_size - 1:,}"
        raise TooLargeError(
            f"this corridor has {size:,} states{over}, and at most {MAX_STATES:,} (20 million) "
            f"can be solved or graded: {remedy}. Its envs work at any size"
        )


_SCRATCH = threading.local()  # each thread has its own working space
