"""Where a policy spends its time, and what that costs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from platoon_env.chains.analysis import occupancy_of
from platoon_env.chains.banded import flushed
from platoon_env.chains.chain import TRANSIENT, Cost
from platoon_env.chains.policy import PolicyChain
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.utils.kernels import LeanKernel, helper
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Bools, Floats, Ints


class Behaviour:
    """A policy on a problem, from the model's start or from the state with the index `start`.

    It is the `Conduct` that a model's traits see.

    Attributes:
        occupancy: `[state]`: the long-run share of slots, or else the discounted number of visits.
        cost: The policy's cost, with its bounds.
        passing: `[state]`, with `with_passing` on average cost: the expected number of visits on
            the way to a closed class.
    """

    def __init__(
        self,
        problem: Problem,
        policy: PolicyTable,
        with_passing: bool = False,
        start: int | None = None,
    ) -> None:
        self.tables, self.policy = problem.tables, policy
        self._first_states = (
            None if start is None else np.eye(1, self.tables.n_states, start).ravel()
        )
        self._is_average = problem.criterion.name == "average"
        self.passing: Floats | None = None
        if problem.criterion.horizon is None:
            self._follow_chain(problem.discount, with_passing)
        else:
            self._follow_horizon(problem.discount)
        self.occupancy[self.tables.terminal] = 0.0

    def _follow_chain(self, discount: float, with_passing: bool) -> None:
        following = self._following
        initial = following.initial_nodes(self._first_states)
        found = occupancy_of(following.chain, discount, initial, with_passing)
        self.occupancy, self.cost = following.state_weights(found.weights), found.cost
        if found.passing is not None:
            self.passing = following.state_weights(found.passing)
        if self._first_states is not None and following.on_afterstates:
            self._add_first_decision(self._first_states, discount)

    def _add_first_decision(self, first_states: Floats, discount: float) -> None:
        """A chain on afterstates begins only after the decision in the first state."""
        if self.passing is not None:
            self.passing += first_states
        if not self._is_average:
            first_cost = first_states @ self.policy.expect(self.tables, self.tables.cost)
            self.occupancy = first_states + discount * self.occupancy
            self.cost = self.cost.after(float(first_cost), discount)

    def _follow_horizon(self, discount: float) -> None:
        tables, policy = self.tables, self.policy
        states, afterstates = _Visits.none(tables.n_states), _Visits.none(tables.n_afterstates)
        if self._first_states is None:
            afterstates.weight[tables.start] = 1.0
            afterstates.reached[tables.start] = True
        else:
            states = _Visits(self._first_states.copy(), self._first_states > 0)
        decisions = policy.decisions(tables)
        _pass_forwards.sized(tables.arrivals.n_entries + decisions.n_entries)(
            tables.arrivals, decisions, tables.layers, discount, states, afterstates
        )
        cost = float((states.weight * policy.expect(tables, tables.cost)).sum())
        size = float((states.weight * policy.expect(tables, np.abs(tables.cost))).sum())
        self.occupancy, self.cost = states.weight, Cost.up_to_rounding(cost, size, tables.n_states)
        self.reached = states.reached & ~tables.terminal

    @cached_property
    def _following(self) -> PolicyChain:
        return PolicyChain(self.tables, self.policy)

    @cached_property
    def probabilities(self) -> Floats:
        return self.policy.probabilities(self.tables)

    @cached_property
    def usage(self) -> Floats:
        return self.occupancy[:, None] * self.probabilities

    @cached_property
    def _reached_nodes(self) -> Bools:
        return self._following.chain.reached_from(self._following.initial_nodes(self._first_states))

    @cached_property
    def reached(self) -> Bools:
        reached = self._following.reached_states(self._reached_nodes)
        if self._first_states is not None:
            reached |= self._first_states > 0
        return reached & ~self.tables.terminal

    @cached_property
    def closed_class(self) -> Ints:
        if not self._is_average:
            return np.full(self.tables.n_states, TRANSIENT)
        labels = np.where(self._reached_nodes, self._following.chain.classes.label, TRANSIENT)
        return self._following.state_labels(labels)


class _Visits(NamedTuple):
    weight: Floats  # discounted
    reached: Bools  # true even where the weight is too small for a float

    @classmethod
    def none(cls, length: int) -> "_Visits":
        return cls(np.zeros(length), np.zeros(length, bool))


@LeanKernel
def _pass_forwards(
    arrivals: Rows,
    decisions: Rows,
    layers: int,
    discount: float,
    states: _Visits,
    afterstates: _Visits,
) -> None:
    """Follow a horizon slot by slot. A layer's states are every `layers`-th index."""
    width = len(afterstates.weight) // layers
    for layer in range(layers - 1):
        for afterstate in range(layer * width, (layer + 1) * width):
            _pass_on(arrivals, afterstate, 1.0, afterstates, states)
        for state in range(layer, len(states.weight), layers):
            _pass_on(decisions, state, discount, states, afterstates)


@helper
def _pass_on(rows: Rows, row: int, factor: float, sources: _Visits, targets: _Visits) -> None:
    if sources.reached[row]:
        weight = flushed(factor * sources.weight[row])
        for k in range(rows.first[row], rows.first[row + 1]):
            targets.weight[rows.target[k]] += weight * rows.probability[k]
            targets.reached[rows.target[k]] |= rows.probability[k] > 0
