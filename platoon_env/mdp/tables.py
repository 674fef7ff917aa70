"""A model as tables: a certain decision, then random arrivals.

An action takes a *state* to an *afterstate* at a known cost, and the arrivals take the afterstate
to the next state. Envs, solvers, grader and simulator read these tables and know no other rule.

Where the states have a clock, the afterstates are numbered layer by layer: `layer * width + x`
waits for that layer's arrivals. A cycle's last layer leads to its first, and a horizon's last
layer is an end that is never left.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.mdp.sampling import Sampler, sample
from platoon_env.mdp.space import StateSpace, check_size
from platoon_env.utils.kernels import Kernel, unsigned
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Bools, Floats, Ints

MAX_OUTCOMES = 100_000_000


def check_outcomes(outcomes: int, remedy: str) -> None:
    if outcomes > MAX_OUTCOMES:
        raise ValueError(
            f"this model's arrivals have {outcomes:,} outcomes or more, and at most "
            f"{MAX_OUTCOMES:,} (100 million) are allowed: {remedy}"
        )


class Arrays(NamedTuple):
    """A whole MDP, with states in the order of the "index" observation.

    `transitions` is a SciPy CSR matrix whose row `state * n_actions + action` is the law of the
    next state. `costs` and `masks` are indexed `[state, action]`, and `initial` is the law of the
    first state. A masked action has the row and cost of the action that overrides it, and a
    terminal state leads to itself at no cost.
    """

    transitions: Any
    costs: Floats
    masks: Bools
    initial: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    """States go by their index. A masked action has the entries of the one that overrides it."""

    space: StateSpace
    cost: Floats  # [state, action]
    after: Ints  # [state, action] -> afterstate
    effective: Ints  # [state, action] -> the action that is carried out
    arrivals: Rows  # [afterstate] -> the law of the next state
    terminal: Bools  # [state]; such a state costs nothing, and leads only to its like
    start: int = 0  # the afterstate that every criterion begins from
    aperiodic: bool = False  # whether that is known of every policy's chain
    narrow: bool = False  # whether it is known that a slot moves an afterstate only a few places

    @property
    def shape(self) -> tuple[int, ...]:
        return self.space.shape

    @property
    def n_states(self) -> int:
        return len(self.cost)

    @property
    def n_actions(self) -> int:
        return self.space.n_actions

    @property
    def n_afterstates(self) -> int:
        return self.arrivals.n_rows

    @property
    def layers(self) -> int:
        return self.space.layers

    @property
    def width(self) -> int:
        """The number of afterstates in a layer."""
        return self.n_afterstates // self.layers

    @cached_property
    def mask(self) -> Array:
        """int8 `[state, action]`: 1 where the action is carried out as asked."""
        allowed: Bools = self.effective == np.arange(self.n_actions, dtype=np.int32)
        return allowed.view(np.int8)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler.of(self.arrivals)

    @cached_property
    def digest(self) -> str:
        """A hash of the rules, which tells one model from another."""
        found = hashlib.sha256(repr((self.shape, self.start)).encode())
        for table in (self.cost, self.after, self.effective, self.terminal, *self.arrivals):
            found.update(np.ascontiguousarray(table, table.dtype.newbyteorder("<")).data)
        return found.hexdigest()

    def chosen(self, table: Array, actions: Ints) -> Array:
        """`table[state, actions[state]]`, for each state."""
        picked = np.empty(len(table), table.dtype)
        _pick.sized(len(table))(table, actions, picked)
        return picked

    def initial(self) -> Floats:
        """The law of the first state."""
        span = self.arrivals.span(self.start)
        targets, probabilities = self.arrivals.target[span], self.arrivals.probability[span]
        return np.asarray(np.bincount(targets, probabilities, self.n_states), float)

    def arrive(self, afterstate: int, draw: float) -> int:
        """The next state that a uniform draw from [0, 1) picks."""
        return int(sample(self.sampler, afterstate, draw))

    def reachable(self) -> Bools:
        """The states that some policy reaches from the start."""
        from scipy import sparse
        from scipy.sparse import csgraph

        decisions = Rows.from_grid(self.after, np.ones(self.after.shape))
        both_steps = [
            [None, decisions.to_scipy(self.n_afterstates)],
            [self.arrivals.to_scipy(self.n_states), None],
        ]
        graph = sparse.bmat(both_steps, format="csr")
        start = self.n_states + self.start
        found = np.zeros(graph.shape[0], bool)
        found[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
        return found[: self.n_states]

    def to_arrays(self) -> Arrays:
        transitions = self.arrivals.to_scipy(self.n_states)[self.after.ravel()]
        return Arrays(transitions, self.cost.copy(), self.mask == 1, self.initial())

    def with_horizon(self, horizon: int) -> "Tables":
        """The same model for `horizon` slots from its start, with a layer for each and an end."""
        space = self.space.with_horizon(horizon)
        check_size(space.shape, self.n_actions, "lower horizon")
        check_outcomes(self.arrivals.n_entries // self.layers * (horizon + 1), "lower horizon")
        slots = np.arange(horizon + 1, dtype=np.int32)

        # The decisions: those of the same state without a horizon, leading to the next layer.
        cost = self.space.repeat_by_slot(self.cost, horizon)
        effective = self.space.repeat_by_slot(self.effective, horizon)
        terminal = self.space.repeat_by_slot(self.terminal, horizon)
        next_layer = np.tile(np.minimum(slots + 1, horizon), self.n_states // self.layers)
        after = self.space.repeat_by_slot(self.after % self.width, horizon)
        after += self.width * next_layer[:, None]

        end = slice(horizon, None, horizon + 1)
        cost[end] = 0
        effective[end] = 0
        after[end] = after[end, :1]
        terminal[end] = True

        # The arrivals: those of the same afterstate, with the slot as the state's last entry.
        original = (slots % self.layers * self.width)[:, None] + np.arange(self.width)
        arrivals = self.arrivals.take(original.ravel())
        slot_of_entry = np.repeat(slots, np.diff(arrivals.first[:: self.width]))
        arrivals.target[:] = arrivals.target // self.layers * (horizon + 1) + slot_of_entry
        return Tables(space, cost, after, effective, arrivals, terminal, self.start)


@Kernel
def _pick(table: Array, columns: Ints, picked: Array) -> None:
    for row in range(len(picked)):
        picked[row] = table[row, unsigned(columns[row])]
