"""The parts of a model in which a policy can stay for ever. They matter where gains differ.

An *end component* is a set of states that all reach each other by actions that never leave it. Its
states share one optimal gain, since a policy can get from any of them to any other for certain,
however long that takes. Policy iteration cannot see a way that has a probability of 1e-20 a slot,
so this module finds such ways in the model's graph (de Alfaro, 1997).

Shrink each end component to a point, and a policy has only one choice left there: to stay for ever,
at the best gain for staying, or to take one of the *ways out* until it works. `reroute` makes that
choice greedily, and `doubt` bounds what any other series of such choices could still save.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from platoon_env.core.rows import Matrix
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import ROUNDING, Values
from platoon_env.utils.compiling import compiled
from platoon_env.utils.types import Bools, Floats, Ints

_MOST_SWEEPS = 10_000


class Graph:
    """Which action may lead from which state to which. Masks by pair are `[state, action]`."""

    def __init__(self, tables: TabularDynamics) -> None:
        self.tables, self.moves = tables, tables.moves()
        # For each stored entry of `moves`:
        self.pair = np.repeat(
            np.arange(tables.cost.size, dtype=np.int32), np.diff(self.moves.indptr)
        )
        self.source, self.target = self.pair // tables.n_actions, self.moves.indices

    def _between_states(self, usable: Bools) -> Matrix:
        kept = usable.ravel()[self.pair]
        edges = np.ones(kept.sum()), (self.source[kept], self.target[kept])
        return sparse.csr_array(edges, shape=(self.tables.n_states,) * 2)

    def may_lead_to(self, states: Bools) -> Bools:
        return np.asarray(self.moves @ (states * 1.0) > 0).reshape(self.tables.cost.shape)

    @cached_property
    def _incoming(self) -> Matrix:
        return self.moves.tocsc()

    def _without_dead_ends(self, usable: Bools) -> Bools:
        """Drop the pairs that may lead to a state with no pair left, and so on."""
        usable = usable.copy()
        _drop_dead_ends(self._incoming.indptr, self._incoming.indices, usable)
        return usable

    def end_components(self, usable: Bools) -> tuple[Ints, Bools]:
        """The largest ones that use only these pairs: each state's label, and the pairs that stay.

        A state that is in none has a label of its own.
        """
        while True:
            usable = self._without_dead_ends(usable)
            _, label = csgraph.connected_components(
                self._between_states(usable), connection="strong"
            )
            leaving = self.pair[label[self.source] != label[self.target]]
            if not usable.flat[leaving].any():
                return label, usable
            usable.flat[leaving] = False

    def lead_to(self, goals: Bools, usable: Bools, actions: Ints) -> Bools:
        """Give each other state a `usable` action that may bring it nearer to a goal, if any.

        Returns the states from which such actions can reach a goal.
        """
        if not goals.any():
            return goals
        backwards, starts = self._between_states(usable).T, np.flatnonzero(goals)
        distance = csgraph.dijkstra(backwards, indices=starts, unweighted=True, min_only=True)
        may_help = np.zeros(usable.shape, bool)
        may_help.flat[self.pair[distance[self.target] < distance[self.source]]] = True
        may_help &= usable
        expected = (self.moves @ np.minimum(distance, len(goals))).reshape(usable.shape)
        states = np.flatnonzero(may_help.any(axis=1))
        nearest = np.where(may_help, expected, np.inf).argmin(axis=1)
        actions[states] = self.tables.carried_out[states, nearest[states]]
        return np.asarray(np.isfinite(distance))

    def lead_surely_to(self, goals: Bools, usable: Bools, actions: Ints) -> Bools:
        """`lead_to`, for the states that can get to a goal with probability 1."""
        while True:
            led = actions.copy()
            can_arrive = self.lead_to(goals, usable, led)
            if not (usable & self.may_lead_to(~can_arrive))[can_arrive & ~goals].any():
                actions[:] = led
                return can_arrive
            # A last column, which is never dropped, keeps the goals from counting as dead ends.
            usable = np.column_stack([usable & can_arrive[:, None], goals])
            incoming, n = self._incoming, self.tables.n_actions
            _drop_dead_ends(incoming.indptr, incoming.indices + incoming.indices // n, usable)
            usable = usable[:, :-1]


@compiled
def _drop_dead_ends(first: Ints, incoming_pairs: Ints, usable: Bools) -> None:
    pairs_left = usable.sum(axis=1)
    dead = [state for state in range(len(usable)) if pairs_left[state] == 0]
    while dead:
        target = dead.pop()
        for pair in incoming_pairs[first[target] : first[target + 1]]:
            state, action = divmod(np.int64(pair), usable.shape[1])
            if usable[state, action]:
                usable[state, action] = False
                pairs_left[state] -= 1
                if pairs_left[state] == 0:
                    dead.append(state)


class EndComponents:
    """A model's largest end components, which are found when first needed."""

    def __init__(self, tables: TabularDynamics) -> None:
        self._tables = tables

    @cached_property
    def graph(self) -> Graph:
        return Graph(self._tables)

    @cached_property
    def _found(self) -> tuple[Ints, Bools]:
        return self.graph.end_components(np.ones(self._tables.cost.shape, bool))

    @property
    def stays(self) -> Bools:
        """`[state, action]`: the only pairs that can have a share of the long run."""
        return self._found[1]

    @cached_property
    def _ways_out(self) -> Matrix:
        """`[pair, state]`: the distribution of the next state, given that the component is left."""
        graph, label = self.graph, self._found[0]
        leaves = label[graph.source] != label[graph.target]
        pairs, probabilities = graph.pair[leaves], graph.moves.data[leaves]
        totals = np.bincount(pairs, probabilities, self._tables.cost.size)
        entries = probabilities / totals[pairs], (pairs, graph.target[leaves])
        return sparse.csr_array(entries, shape=graph.moves.shape)

    def reroute(self, values: Values, actions: Ints) -> Ints:
        """A policy that leads each component to the lowest gain in it or on a way out of it.

        It is the policy `actions`, whose values these are, if that has that gain everywhere.
        """
        gain, rounding = self._state_gains(values, actions)
        ways_out = self._by_way_out(gain)
        own_best = np.minimum(gain, ways_out.min(axis=1))
        lowest = self._least_in_component(own_best)
        behind, rerouted = gain > lowest + rounding, actions.copy()
        if not behind.any():
            everything = np.ones(self.stays.shape, bool)
            self.graph.lead_surely_to(gain <= gain.min() + rounding, everything, rerouted)
            return rerouted
        leaving = np.flatnonzero(behind & (own_best == lowest))
        rerouted[leaving] = self._tables.carried_out[leaving, ways_out[leaving].argmin(axis=1)]
        self.graph.lead_to(~behind | (own_best == lowest), self.stays, rerouted)
        return rerouted

    def doubt(self, values: Values, actions: Ints, initial: Floats) -> float:
        """How far below this policy's gain the optimum may be, by other ways out.

        It rests on the policy being the best for staying in each end component.
        """
        tables = self._tables
        gain, rounding = self._state_gains(values, actions)
        is_other = tables.after != tables.under(actions).after[:, None]
        could_be_better = self._by_way_out(gain) <= (gain + rounding)[:, None]
        if not (is_other & could_be_better).any():
            return 0.0
        # Close in on the optimal gain from below: a component is either stayed in, or left.
        staying = self._least_in_component(np.where(self.stays.any(axis=1), gain, np.inf))
        low = np.full(tables.n_states, gain.min())
        for _ in range(_MOST_SWEEPS):
            previous = low
            low = np.minimum(staying, self._least_in_component(self._by_way_out(low).min(axis=1)))
            doubt = float(initial @ (gain - low))
            if doubt <= float(initial @ rounding) or (low == previous).all():
                break
        return max(doubt, 0.0)

    def _state_gains(self, values: Values, actions: Ints) -> tuple[Floats, Floats]:
        after, n = self._tables.under(actions).after, self._tables.n_afterstates
        gain, size = (np.broadcast_to(part, n)[after] for part in (values.gain, values.gain_size))
        return gain, 4 * ROUNDING * size

    def _by_way_out(self, gain: Floats) -> Floats:
        """`[state, action]`: the expected gain where it leaves; infinity if it stays."""
        return np.where(self.stays, np.inf, (self._ways_out @ gain).reshape(self.stays.shape))

    def _least_in_component(self, by_state: Floats) -> Floats:
        label = self._found[0]
        least = np.full(label.max() + 1, np.inf)
        np.minimum.at(least, label, by_state)
        return np.asarray(least[label])
