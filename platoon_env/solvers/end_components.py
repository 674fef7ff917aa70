"""The parts of a model in which a policy can stay for ever. They matter where gains differ.

An *end component* is a set of states that all reach each other by actions that never leave it. Its
states share one optimal gain, since a policy can get from any of them to any other for certain,
however long that takes. Policy iteration cannot see a way that has a chance of 1e-20 a slot, so
this module finds such ways in the model's graph (de Alfaro, 1997).

Shrink each end component to a point, and a policy has only one choice left there: to stay for ever,
at the best gain for staying, or to take one of the *ways out* until it works. `reroute` makes that
choice greedily, and `doubt` bounds what any other series of such choices could still save.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.mdp.tables import Tables
from platoon_env.utils.types import Bools, Floats, Ints

_MOST_SWEEPS = 10_000


class _Parts(NamedTuple):
    """A pair is `state * n_actions + action`. A state in no end component is a part of its own."""

    part: Ints  # [state]
    stays: Bools  # [pair]: whether it surely keeps to its state's part
    moves: Any  # SciPy `[pair, state]`: the law of the next state
    ways_out: Any  # the same given that the part is left, and empty for the pairs that stay


class EndComponents:
    """A model's largest end components, which are found when first needed."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @cached_property
    def _parts(self) -> _Parts:
        from scipy import sparse
        from scipy.sparse import csgraph

        tables = self._tables
        moves = tables.to_arrays().transitions
        pair = np.repeat(np.arange(tables.cost.size), np.diff(moves.indptr))
        source, target = pair // tables.n_actions, moves.indices

        # Drop the pairs that may leave their strongly connected component, until none does.
        stays = np.ones(tables.cost.size, bool)
        while True:
            kept = stays[pair]
            edges = np.ones(kept.sum(), bool), (source[kept], target[kept])
            graph = sparse.csr_matrix(edges, shape=(tables.n_states,) * 2)
            _, part = csgraph.connected_components(graph, connection="strong")
            leaves = part[source] != part[target]
            if not (leaves & kept).any():
                break
            stays[pair[leaves]] = False
            _drop_dead_ends(moves, stays, tables.n_actions)

        chance_out = np.bincount(pair[leaves], moves.data[leaves], tables.cost.size)
        entries = moves.data[leaves] / chance_out[pair[leaves]], (pair[leaves], target[leaves])
        return _Parts(part, stays, moves, sparse.csr_matrix(entries, shape=moves.shape))

    @property
    def stays(self) -> Bools:
        """`[state, action]`: the only pairs that can have a share of the long run."""
        return self._parts.stays.reshape(self._tables.cost.shape)

    def reroute(self, values: Values, actions: Ints) -> Ints | None:
        """A policy that leads each part to the lowest gain in it or on a way out of it.

        None if the policy `actions`, whose values these are, has that gain everywhere already.
        """
        tables, parts = self._tables, self._parts
        gain, rounding = self._state_gains(values, actions)
        ways_out = self._by_way_out(gain)
        own_best = np.minimum(gain, ways_out.min(axis=1))
        lowest = self._least_in_part(own_best)
        behind = gain > lowest + rounding
        rerouted = actions.copy()
        if not behind.any():
            return self._to_the_lowest_gain(gain <= gain.min() + rounding, rerouted)
        leaving = behind & (own_best == lowest)
        rerouted[leaving] = tables.chosen(tables.effective, ways_out.argmin(axis=1))[leaving]
        _lead_to(~behind | leaving, parts.moves, parts.stays, rerouted, tables)
        return rerouted

    def _to_the_lowest_gain(self, goals: Bools, actions: Ints) -> Ints | None:
        """Lead to the goals every state that can get there for certain. None if no other can."""
        moves, safe = self._parts.moves, np.ones(self._tables.cost.size, bool)
        while True:
            led = actions.copy()
            can_arrive = _lead_to(goals, moves, safe, led, self._tables)
            still_safe = moves @ (~can_arrive).astype(float) == 0
            if (still_safe == safe).all():
                return None if (led == actions).all() else led
            safe = still_safe

    def doubt(self, values: Values, actions: Ints) -> float:
        """How far below this policy's gain from the start the optimum may be, by other ways out.

        It rests on the policy being the best for staying in each end component.
        """
        tables, parts = self._tables, self._parts
        gain, rounding = self._state_gains(values, actions)
        is_other = tables.after != tables.chosen(tables.after, actions)[:, None]
        could_be_better = self._by_way_out(gain) <= (gain + rounding)[:, None]
        if not (is_other & could_be_better).any():
            return 0.0

        # Close in on the optimal gain from below: a part is either stayed in, or left.
        can_stay = self.stays.any(axis=1)
        staying = self._least_in_part(np.where(can_stay, gain, np.inf))
        initial, low = tables.initial(), np.full(len(parts.part), gain.min())
        for _ in range(_MOST_SWEEPS):
            previous = low
            low = np.minimum(staying, self._least_in_part(self._by_way_out(low).min(axis=1)))
            doubt = float(initial @ (gain - low))
            if doubt <= float(initial @ rounding) or (low == previous).all():
                break
        return max(doubt, 0.0)

    def _state_gains(self, values: Values, actions: Ints) -> tuple[Floats, Floats]:
        tables = self._tables
        after = tables.chosen(tables.after, actions)
        gain = np.broadcast_to(values.gain, tables.n_afterstates)[after]
        size = np.broadcast_to(values.gain_size, tables.n_afterstates)[after]
        return gain, 4 * ROUNDING * size

    def _by_way_out(self, gain: Floats) -> Floats:
        """`[state, action]`: the expected gain where it leaves the part; infinity if it stays."""
        expected = np.where(self._parts.stays, np.inf, self._parts.ways_out @ gain)
        return expected.reshape(self._tables.cost.shape)

    def _least_in_part(self, by_state: Floats) -> Floats:
        part = self._parts.part
        least = np.full(part.max() + 1, np.inf)
        np.minimum.at(least, part, by_state)
        return np.asarray(least[part])


def _drop_dead_ends(moves: Any, stays: Bools, n_actions: int) -> None:
    """Drop the pairs that may lead to a state with no pair left, and so on, in one pass."""
    incoming = moves.tocsc()
    pairs_left = stays.reshape(-1, n_actions).sum(axis=1)
    dead = np.flatnonzero(pairs_left == 0).tolist()
    while dead:
        state = dead.pop()
        for pair in incoming.indices[incoming.indptr[state] : incoming.indptr[state + 1]].tolist():
            if stays[pair]:
                stays[pair] = False
                pairs_left[pair // n_actions] -= 1
                if not pairs_left[pair // n_actions]:
                    dead.append(pair // n_actions)


def _lead_to(goals: Bools, moves: Any, usable: Bools, actions: Ints, tables: Tables) -> Bools:
    """Give each other state a `usable` action that may bring it nearer to a goal, if it has one.

    Returns the states from which such actions can reach a goal.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    entries = moves.tocoo()
    kept = usable[entries.row]
    pair, target = entries.row[kept], entries.col[kept]
    source = pair // tables.n_actions
    backwards = sparse.csr_matrix((np.ones(len(pair)), (target, source)), (len(goals),) * 2)
    distance = csgraph.dijkstra(
        backwards, indices=np.flatnonzero(goals), unweighted=True, min_only=True
    )
    nearer = distance[target] < distance[source]
    actions[source[nearer]] = tables.effective.ravel()[pair[nearer]]
    return np.asarray(np.isfinite(distance))
