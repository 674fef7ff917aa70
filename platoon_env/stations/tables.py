"""A model as tables: a deterministic decision, then random arrivals.

An action takes a *state* to an *afterstate* at a known cost, and the arrivals take the afterstate
to the next state. Envs, solvers, grader and simulator read these tables and know no other rule.

Time is laid out in layers. A model that never changes has one; a daily cycle has one for each
slot, the last leading to the first; a finite horizon has one for each slot and an end that absorbs.
With layers, the slot is the state's last axis, and afterstate `layer * width + x` waits for that
layer's arrivals. Every criterion starts from afterstate 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.utils.types import Array, Bools, Floats, Ints

MAX_PAIRS = 20_000_000
GUIDE_BINS = 256


def check_size(shape: tuple[int, ...], n_actions: int, remedy: str) -> None:
    pairs = math.prod(shape) * n_actions
    if pairs > MAX_PAIRS:
        raise ValueError(
            f"this model has {pairs:,} state-action pairs, and at most {MAX_PAIRS:,} (20 million) "
            f"are allowed: {remedy}"
        )


def edges_of(odds: Floats) -> Floats:
    edges = np.cumsum(odds, axis=1)
    edges[edges == edges[:, -1:]] = 1.0  # rounding must not leave room for impossible outcomes
    return edges


class Arrays(NamedTuple):
    """A whole MDP, with states in the order of the "index" observation.

    `transitions` is a SciPy CSR matrix whose row `state * n_actions + action` is the law of the
    next state. `costs` and `masks` are indexed `[state, action]`, and `initial` is the law of the
    first state. A masked action has the row and cost of the action that overrides it.
    """

    transitions: Any
    costs: Floats
    masks: Bools
    initial: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    cost: Floats  # [state, action]
    after: Ints  # [state, action] -> afterstate
    effective: Ints  # [state, action] -> the action that is carried out
    successor: Ints  # [afterstate, outcome] -> state
    odds: Floats  # [layer, outcome]
    reach: tuple[int, int]  # how far down and up one slot can move an afterstate's x
    horizon: int | None = None

    @property
    def n_states(self) -> int:
        return len(self.cost)

    @property
    def n_actions(self) -> int:
        return int(self.cost.shape[1])

    @property
    def layers(self) -> int:
        return len(self.odds)

    @property
    def slots(self) -> int:
        """The layers in which a decision is made."""
        return self.horizon or self.layers

    @property
    def width(self) -> int:
        return len(self.successor) // self.layers

    @property
    def has_slots(self) -> bool:
        return self.axes[-1] == "slot"

    @cached_property
    def mask(self) -> Array:
        """int8 `[state, action]`: 1 where the action is carried out as asked."""
        legal: Bools = self.effective == np.arange(self.n_actions)
        return legal.view(np.int8)

    @cached_property
    def terminal(self) -> Bools:
        ends = np.zeros((self.n_states // self.layers, self.layers), bool)
        ends[:, -1] = self.horizon is not None
        return ends.ravel()

    @cached_property
    def edges(self) -> Floats:
        """A uniform draw `u` gives the first outcome with `u < edges[layer, outcome]`."""
        return edges_of(self.odds)

    @cached_property
    def guide(self) -> Array:
        """Where to start the search through `edges`: `[layer, int(u * GUIDE_BINS)]`."""
        guide = np.zeros((self.layers, GUIDE_BINS), np.uint8)
        for edge in self.edges.T:
            guide += edge[:, None] <= np.arange(GUIDE_BINS) / GUIDE_BINS
        return guide

    def coordinates(self, state: int) -> tuple[int, ...]:
        return tuple(int(entry) for entry in np.unravel_index(state, self.shape))

    def arrival_matrix(self) -> Any:
        """The sparse law `[afterstate, state]` of the arrivals."""
        from scipy import sparse

        odds = np.repeat(self.odds, self.width, axis=0)
        rows, outcomes = np.nonzero(odds)
        entries = odds[rows, outcomes], (rows, self.successor[rows, outcomes])
        return sparse.csr_matrix(entries, shape=(len(odds), self.n_states))

    def to_arrays(self) -> Arrays:
        arrivals = self.arrival_matrix()
        first = arrivals[0].toarray().ravel()
        return Arrays(arrivals[self.after.ravel()], self.cost.copy(), self.mask == 1, first)

    def by_slot(self, table: Array, horizon: int) -> Array:
        """Repeat a table over this model's states for each slot of `self.unrolled(horizon)`."""
        layered = table.reshape(-1, self.layers, *table.shape[1:])
        repeated = layered.take(np.arange(horizon + 1) % self.layers, axis=1)
        return repeated.reshape(-1, *table.shape[1:])

    def unrolled(self, horizon: int) -> "Tables":
        """The same model for `horizon` slots from slot 0. The slot axis counts the slots gone."""
        kept = len(self.shape) - self.has_slots
        slots = np.arange(horizon + 1, dtype=np.int32)
        following = np.tile(np.minimum(slots + 1, horizon), self.n_states // self.layers)
        after = self.by_slot(self.after % self.width, horizon) + self.width * following[:, None]
        cost, effective = self.by_slot(self.cost, horizon), self.by_slot(self.effective, horizon)
        end = slice(horizon, None, horizon + 1)
        cost[end], effective[end], after[end] = 0, 0, after[end, :1]
        successor = self.successor.reshape(self.layers, self.width, -1)[slots % self.layers]
        successor = successor // self.layers * (horizon + 1) + slots[:, None, None]
        return Tables(
            axes=(*self.axes[:kept], "slot"),
            shape=(*self.shape[:kept], horizon + 1),
            cost=cost,
            after=after,
            effective=effective,
            successor=successor.reshape(-1, successor.shape[-1]),
            odds=self.odds[slots % self.layers],
            reach=self.reach,
            horizon=horizon,
        )
