"""The Markov chain that a policy makes of a model."""

from functools import cached_property

import numpy as np

from platoon_env.chains.chain import ROUNDING, Chain, Values
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.tables import Tables
from platoon_env.utils.sparse import Rows, gather
from platoon_env.utils.types import Bools, Floats, Ints


class PolicyChain:
    """A policy's chain, and the way from its nodes back to states and afterstates.

    Decisions and arrivals take turns, so the chain can be watched at either. Its nodes are the
    afterstates where those are few, as in a station, and otherwise the states.
    """

    def __init__(self, tables: Tables, policy: PolicyTable) -> None:
        self.tables, self.policy = tables, policy
        self.on_afterstates = tables.layers > 1 or tables.n_afterstates <= tables.n_states
        cost = policy.expect(tables, tables.cost)
        size = cost if tables.cost.min() >= 0 else policy.expect(tables, np.abs(tables.cost))
        if self.on_afterstates:
            mean_cost = tables.arrivals.expect(cost)
            mean_size = mean_cost if size is cost else tables.arrivals.expect(size)
            rows = self._afterstate_rows()
            self.chain = Chain(rows, mean_cost, mean_size, tables.start, tables.layers)
        else:
            self.chain = Chain(self._state_rows(), cost, size, int(tables.initial().argmax()))

    @cached_property
    def decisions(self) -> Rows:
        return self.policy.decisions(self.tables)

    def _afterstate_rows(self) -> Rows:
        tables = self.tables
        if self.policy.is_deterministic:
            after = tables.chosen(tables.after, self.policy.choices)
            return tables.arrivals._replace(target=gather(after, tables.arrivals.target))
        arrivals = tables.arrivals.to_scipy(tables.n_states)
        return Rows.from_scipy(arrivals @ self.decisions.to_scipy(tables.n_afterstates))

    def _state_rows(self) -> Rows:
        tables = self.tables
        if self.policy.is_deterministic:
            return tables.arrivals.take(tables.chosen(tables.after, self.policy.choices))
        decisions = self.decisions.to_scipy(tables.n_afterstates)
        return Rows.from_scipy(decisions @ tables.arrivals.to_scipy(tables.n_states))

    def initial_nodes(self, first_states: Floats | None) -> Floats:
        """The law of the first node: from the model's start, or after a law of the first state."""
        tables = self.tables
        if not self.on_afterstates:
            return tables.initial() if first_states is None else first_states
        if first_states is None:
            return np.eye(1, tables.n_afterstates, tables.start).ravel()
        return self.decisions.spread(first_states, tables.n_afterstates)

    def node_near(self, state: int) -> int:
        """A node of the first layer that the chain is likely to meet soon after this state."""
        if not self.on_afterstates:
            return state
        rows, node = self.decisions, state
        while True:
            span = rows.span(node)
            rows, node = self.chain.rows, int(rows.target[span][rows.probability[span].argmax()])
            if node < self.chain.width:
                return node

    def state_weights(self, by_node: Floats) -> Floats:
        """Weights on the nodes, as weights on the states in which the next decision is made."""
        if not self.on_afterstates:
            return by_node
        return self.tables.arrivals.spread(by_node, self.tables.n_states)

    def state_labels(self, by_node: Ints) -> Ints:
        """For each state, the largest label among the nodes that lead to it; else -1."""
        if not self.on_afterstates:
            return by_node
        arrivals = self.tables.arrivals
        labels = np.full(self.tables.n_states, -1)
        of_entries = np.where(arrivals.probability > 0, by_node[arrivals.sources()], -1)
        np.maximum.at(labels, arrivals.target, of_entries)
        return labels

    def reached_states(self, reached_nodes: Bools) -> Bools:
        return np.asarray(self.state_weights(reached_nodes.astype(float)) > 0)

    def afterstate_values(self, by_node: Values) -> Values:
        """The values of the nodes, as those of the afterstates."""
        if isinstance(by_node.gain, np.ndarray):  # several closed classes may share one gain
            size = float(np.min(by_node.gain_size))
            if np.ptp(by_node.gain) <= ROUNDING * size:
                gain = float(by_node.gain[self.chain.origin])
                by_node = by_node._replace(gain=gain, gain_size=size)
        if self.on_afterstates:
            return by_node
        expect = self.tables.arrivals.expect
        gains, gain_size = by_node.gain, by_node.gain_size
        return Values(
            relative=expect(by_node.relative),
            gain=expect(gains) if isinstance(gains, np.ndarray) else gains,
            gain_size=expect(gain_size) if isinstance(gain_size, np.ndarray) else gain_size,
            slack=expect(by_node.slack),
            residual=by_node.residual,
        )
