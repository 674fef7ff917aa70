"""The dynamics of a model that is written out in tables, as all but the corridor are."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from platoon_env.core.dynamics import Decisions, Pairs, StationaryDynamics
from platoon_env.core.rows import Matrix, Rows
from platoon_env.core.steps import Steps, accumulate
from platoon_env.models.space import BATCH, StateSpace, check_pairs, in_blocks
from platoon_env.utils.checks import TIE
from platoon_env.utils.compiling import compiled, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints


class Arrays(NamedTuple):
    """A whole MDP, with states in the order of the "index" observation.

    `transitions` is a SciPy CSR matrix whose row `state * n_actions + action` is the distribution
    of the next state. `costs` and `masks` are indexed `[state, action]`, and `initial` is the
    distribution of the first state. A masked action has the row and cost of the action that
    overrides it, and a terminal state leads to itself at no cost.
    """

    transitions: Matrix
    costs: Floats
    masks: Bools
    initial: Floats


class DrawnCosts(NamedTuple):
    """What an env pays, where that depends on the arrivals: the sum of the two."""

    of_decision: Floats  # [state, action]
    of_outcome: Floats  # for each stored entry of the arrivals


@dataclass(eq=False)
class TabularDynamics(StationaryDynamics):
    """A masked action has the entries of the action that is carried out in its place.

    A row lists its outcomes in the model's own order, on which seeded trajectories depend. It may
    list a state twice, and stores no 0.
    """

    space: StateSpace
    cost: Floats  # [state, action]: the mean
    after: Ints  # [state, action]
    carried_out: Ints  # [state, action]
    rows: Rows  # [afterstate, state]: the arrivals
    terminal: Bools
    start: int = 0
    drawn: DrawnCosts | None = None
    aperiodic: bool = False  # whether that is known of every policy's chain
    _slots: dict[int, "TabularDynamics"] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        stages = self.space.stages
        self.afterstate_shape = (stages, (len(self.rows.first) - 1) // stages)

    @property
    def work(self) -> int:
        return len(self.rows.target)

    @cached_property
    def has_negative_costs(self) -> bool:
        return bool(self.cost.min() < 0)

    @cached_property
    def shares_long_rows(self) -> bool:
        """Whether a row for each state, under some policy, could be far more than the table has."""
        lengths = np.diff(self.rows.first)
        if self.n_states * int(lengths.max()) <= 2 * self.work:
            return False
        return bool(lengths[self.after].max(axis=1).sum(dtype=np.int64) > 2 * self.work)

    def pairs(self, states: Ints, actions: Ints) -> Pairs:
        places = np.asarray(states, np.intp) * self.n_actions + actions
        return Pairs(self.cost.take(places), self.after.take(places), self.carried_out.take(places))

    @cached_property
    def arrivals(self) -> Matrix:
        """It shares the arrays of `rows`, so never let SciPy sort or sum it in place."""
        return self.rows.to_scipy(self.n_states)

    def expect(self, by_state: Floats) -> Floats:
        return self.rows.expect(by_state)

    def spread(self, by_afterstate: Floats) -> Floats:
        return self.rows.spread(by_afterstate, self.n_states)

    def best(
        self, next_values: Floats, rounding_error: Floats | None = None
    ) -> tuple[Ints, Floats]:
        pairs = Pairs(self.cost, self.after, self.carried_out)
        actions, least = _cheapest(pairs, next_values)
        if rounding_error is not None:
            _take_lowest_tie(pairs, next_values, rounding_error, actions)
        return actions, least

    def under(self, policy: Array) -> Decisions:
        if policy.ndim == 1:
            cost, after, actions = _chosen(self.cost, self.after, self.carried_out, policy)
            size = np.abs(cost) if self.has_negative_costs else cost
            return Decisions(cost, size, actions, after, self.n_afterstates)
        places = self.carried_out + np.arange(0, self.cost.size, self.n_actions)[:, None]
        summed = np.bincount(places.ravel(), policy.ravel(), self.cost.size)
        probabilities: Array = summed.reshape(self.cost.shape)
        is_taken = probabilities > 0
        return Decisions(
            cost=(probabilities * self.cost).sum(axis=1),
            size=(probabilities * np.abs(self.cost)).sum(axis=1),
            actions=self.carried_out[is_taken],
            after=self.after[is_taken],
            n_afterstates=self.n_afterstates,
            probability=probabilities[is_taken],
            first=np.append(0, np.cumsum(is_taken.sum(axis=1))).astype(np.int32),
        )

    def state_action_occupancy(self, decisions: Decisions, weights: Floats) -> Floats:
        states, actions, probabilities = decisions.taken_in(np.arange(self.n_states))
        occupancy = np.zeros(self.cost.shape)
        occupancy[states, actions] = weights[states] * probabilities
        return occupancy

    def arrivals_of(self, afterstates: Ints) -> Rows:
        return self.rows.take(afterstates.astype(np.int32, copy=False))

    def with_cost(self, cost: Floats) -> "TabularDynamics":
        return replace(self, cost=cost, drawn=None)

    def tables(self) -> "TabularDynamics":
        return self

    def in_slot(self, slot: int) -> "TabularDynamics":
        if self.space.stages == 1:
            return self
        stage, size, width = slot % self.space.stages, self.space.stage_size, self.width
        if stage not in self._slots:
            states = slice(stage * size, (stage + 1) * size)
            self._slots[stage] = TabularDynamics(
                StateSpace(("state",), (size,), self.n_actions),
                self.cost[states],
                self.after[states] % width,
                self.carried_out[states],
                Rows.of(self.arrivals[stage * width : (stage + 1) * width, states]),
                self.terminal[states],
            )
        return self._slots[stage]

    def steps(self) -> Steps:
        return self._steps

    @cached_property
    def _steps(self) -> Steps:
        cost, outcome_cost = self.drawn or (self.cost, np.zeros(0))
        return Steps(
            row=np.arange(self.n_states, dtype=np.int32)[:, None],
            action_bits=-1,
            cost=cost[None],
            after=self.after[None],
            carried_out=self.carried_out[None],
            distribution=np.arange(self.n_afterstates, dtype=np.int32),
            base=np.zeros(self.n_afterstates, np.int32),
            first=self.rows.first,
            target=self.rows.target,
            cumulative=accumulate(self.rows.first, self.rows.probability),
            outcome_cost=outcome_cost,
            shift=np.zeros(self.n_states, np.int32),
            terminal=self.terminal,
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the rules, which tells one model from another. Saved files hold it."""
        parts: list[Array] = [self.cost, self.after, self.carried_out, self.terminal]
        parts += [*self.rows, *(self.drawn or ())]
        if self.space.kept is not None:
            parts.append(self.space.kept)
        found = hashlib.sha256(repr((self.space.shape, self.start)).encode())
        for part in parts:
            found.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
        return found.hexdigest()

    def moves(self) -> Matrix:
        """`[state * n_actions + action, state]`: the next state's distribution, with none twice."""
        moves = self.arrivals[self.after.ravel()]
        moves.sum_duplicates()
        return moves

    def reachable(self, horizon: int | None = None) -> Bools:
        """The states that some policy reaches from the start, by their rows with the horizon."""
        if horizon is None:
            first = np.arange(0, self.after.size + 1, self.n_actions)
            entries = np.ones(self.after.size), self.after.ravel(), first
            decisions = sparse.csr_array(entries, shape=(self.n_states, self.n_afterstates))
            graph = sparse.bmat([[None, decisions.copy()], [self.arrivals.copy(), None]], "csr")
            root = self.n_states + self.start
            found = np.zeros(graph.shape[0], bool)
            found[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
            return found[: self.n_states]
        stages, afterstates = [], np.array([self.start])
        for slot in range(horizon + 1):
            tables = self.in_slot(slot)
            stages.append(tables.spread(np.bincount(afterstates, minlength=self.width) * 1.0) > 0)
            afterstates = tables.after[stages[-1]].ravel()
        return np.concatenate(stages)

    def to_arrays(self) -> Arrays:
        """On the whole grid, where a state that was not read stays as it is, at no cost."""
        space, n, n_actions = self.space, self.space.grid_size, self.n_actions
        check_pairs(n * n_actions, "to_arrays has a row for each, reachable or not")
        index = space.indices(space.states(np.arange(self.n_states)))
        unread = np.setdiff1d(np.arange(n), index, assume_unique=True)
        moves, actions = self.moves().tocoo(), np.arange(n_actions)
        rows = (index[:, None] * n_actions + actions).ravel()[moves.row]
        rows = np.append(rows, unread[:, None] * n_actions + actions)
        columns = np.append(index[moves.col], unread.repeat(n_actions))
        probabilities = np.append(moves.data, np.ones(len(unread) * n_actions))
        initial = self.spread(np.eye(1, self.n_afterstates, self.start).ravel())
        return Arrays(
            sparse.csr_matrix((probabilities, (rows, columns)), shape=(n * n_actions, n)),
            space.on_grid(self.cost.copy()).reshape(n, n_actions),
            space.on_grid(self.carried_out == actions, True).reshape(n, n_actions),
            space.on_grid(initial).ravel(),
        )


def with_drawn_costs(tables: TabularDynamics, of_outcome: Floats) -> TabularDynamics:
    """The same model, where each outcome of the arrivals adds a cost to the slot before it."""
    first, _, probability = tables.rows
    mean, size = np.empty((2, tables.n_afterstates))
    for block in in_blocks(np.arange(tables.n_afterstates), BATCH):
        entries = slice(first[block[0]], first[block[-1] + 1])
        terms, starts = probability[entries] * of_outcome[entries], first[block] - entries.start
        mean[block], size[block] = (np.add.reduceat(one, starts) for one in (terms, np.abs(terms)))
    cost = tables.cost + mean[tables.after]
    cost[np.abs(cost) <= 1e-15 * size[tables.after]] = 0.0  # a fair gamble is free
    return replace(tables, cost=cost, drawn=DrawnCosts(tables.cost, of_outcome))


@compiled
def _chosen(
    cost: Floats, after: Ints, carried_out: Ints, policy: Ints
) -> tuple[Floats, Ints, Ints]:
    n = len(policy)
    its_cost, its_after, actions = np.empty(n), np.empty(n, np.int32), np.empty(n, np.int32)
    for state in range(n):
        action = unsigned(policy[state])
        its_cost[state], its_after[state] = cost[state, action], after[state, action]
        actions[state] = carried_out[state, action]
    return its_cost, its_after, actions


@compiled
def _cheapest(pairs: Pairs, next_values: Floats) -> tuple[Ints, Floats]:
    cost, after, carried_out = pairs
    actions, least = np.empty(len(cost), np.int32), np.empty(len(cost))
    for state in range(len(cost)):
        best, lowest = 0, math.inf
        for action in range(cost.shape[1]):
            total = cost[state, action] + next_values[unsigned(after[state, action])]
            best = action if total < lowest else best
            lowest = min(lowest, total)
        actions[state], least[state] = carried_out[state, best], lowest
    return actions, least


@compiled
def _take_lowest_tie(pairs: Pairs, next_values: Floats, rounding: Floats, actions: Ints) -> None:
    cost, after, carried_out = pairs
    for state in range(len(cost)):
        best = actions[state]
        there = after[state, best]
        for action in range(best):
            here = after[state, action]
            advantage = cost[state, action] - cost[state, best]
            tie = TIE * max(abs(cost[state, action]), abs(cost[state, best]))
            if here != there:
                advantage += next_values[here] - next_values[there]
                tie += rounding[here] + rounding[there]
            if advantage <= tie < math.inf and carried_out[state, action] == action:
                actions[state] = action
                break
