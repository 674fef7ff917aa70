"""The states and actions of a model, apart from its rules."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

State = tuple[int, ...]

BATCH = 8192  # states whose observations are held at once
MAX_PAIRS = 20_000_000  # of a state and an action, in a model's tables
MAX_OUTCOMES = 100_000_000  # of all its arrivals
MAX_ENTRIES = 50_000_000  # of any other array with an entry for each pair


class TooLargeError(ValueError):
    """A model, or an array about it, would not fit in memory."""


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse something large before any of it is built. `what` has a place for the size."""
    if size > limit:
        raise TooLargeError(
            f"{what.format(f'{size:,}')}, and at most {limit:,} ({limit // 10**6} million) are "
            f"allowed: {remedy}"
        )


def check_pairs(pairs: int, remedy: str) -> None:
    check_size("this model has {} state-action pairs", pairs, MAX_PAIRS, remedy)


def check_outcomes(outcomes: int, remedy: str) -> None:
    check_size("this model's arrivals have {} outcomes or more", outcomes, MAX_OUTCOMES, remedy)


def check_entries(name: str, entries: int, remedy: str) -> None:
    check_size(name + " would have {} entries", entries, MAX_ENTRIES, remedy)


def in_blocks(items: Array, length: int) -> Iterator[Array]:
    """The items, `length` at a time, so that work on them needs little memory."""
    length = max(length, 1)
    for first in range(0, len(items), length):
        yield items[first : first + length]


@dataclass(frozen=True)
class StateSpace:
    """A grid of states. A state is a tuple, and a batch of them is an array `[i, axis]`.

    Users know a state by its *index*, which is its place in C order. Our own arrays go by its
    *row*, which is whatever suits the model's dynamics. For most models the two are the same.

    Attributes:
        has_slots: Whether the last axis is a clock that ticks once a slot. It runs in a cycle, or
            with a `horizon` it counts the slots gone. The states with one time on it are a *stage*.
        special_order: In place of the usual `order`, which is C order with any clock first.
        kept: If only some states have rows, their places in that order, rising.
    """

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    n_actions: int
    has_slots: bool = False
    horizon: int | None = None
    special_order: tuple[int, ...] = field(default=(), compare=False)
    kept: Ints | None = field(default=None, compare=False)

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The axes from the slowest to the fastest in the numbering."""
        axes = tuple(range(len(self.shape)))
        return self.special_order or ((axes[-1], *axes[:-1]) if self.has_slots else axes)

    @cached_property
    def grid_size(self) -> int:
        return math.prod(self.shape)

    @property
    def n_states(self) -> int:
        return self.grid_size if self.kept is None else len(self.kept)

    @property
    def stages(self) -> int:
        return self.shape[-1] if self.has_slots else 1

    @property
    def slots(self) -> int:
        """The stages in which a decision is made: all but a horizon's end."""
        return self.horizon or self.stages

    @property
    def stage_size(self) -> int:
        return self.n_states // self.stages

    # Between states, rows and indices

    @cached_property
    def strides(self) -> Array:
        """What a step along each axis adds to a state's place. Python ints, if 64 bits are few."""
        strides, step = [0] * len(self.shape), 1
        for axis in reversed(self.order):
            strides[axis] = step
            step *= self.shape[axis]
        return np.array(strides, np.int64 if self.grid_size < 2**63 else object)

    def states_at(self, places: Array) -> Ints:
        """The states at these places of the whole grid, in the order of the numbering."""
        states = np.empty((len(self.shape), *places.shape), np.int64)
        for axis in self.order[:0:-1]:
            rest = places // self.shape[axis]
            states[axis] = places - rest * self.shape[axis]
            places = rest
        states[self.order[0]] = places
        return np.moveaxis(states, 0, -1)

    def states(self, rows: Ints) -> Ints:
        return self.states_at(rows if self.kept is None else self.kept[rows])

    def state(self, row: int) -> State:
        return tuple(self.states(np.array([row]))[0].tolist())

    def rows(self, states: Ints) -> Ints:
        places = np.asarray(states @ self.strides)
        if self.kept is None:
            return places
        rows = np.minimum(np.searchsorted(self.kept, places), len(self.kept) - 1)
        missing = self.kept[rows] != places
        if missing.any():
            state = tuple(states[missing][0].tolist())
            raise ValueError(
                f"the model's start cannot lead to the state {state}, so with reachable_only "
                "nothing is known of it"
            )
        return rows

    def row(self, state: State) -> int:
        if self.kept is None:  # for one state, Python's own ints are far quicker than arrays
            return int(sum(map(operator.mul, state, self.strides.tolist())))
        return int(self.rows(np.array([state]))[0])

    def indices(self, states: Ints) -> Ints:
        indices = np.zeros(states.shape[:-1], self.strides.dtype)
        for axis, size in enumerate(self.shape):
            indices = indices * size + states[..., axis].astype(indices.dtype)
        return indices

    def state_of_index(self, index: int) -> State:
        entries = []
        for size in reversed(self.shape):
            index, entry = divmod(index, size)
            entries.append(entry)
        return tuple(reversed(entries))

    def checked(self, name: str, given: Any) -> State:
        """A state that a user gave, as a tuple or as its index."""
        entries = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
        if isinstance(entries, int):
            return self.state_of_index(checks.integer(name, entries, 0, self.grid_size - 1))
        if not isinstance(entries, tuple | list) or len(entries) != len(self.shape):
            allowed = f"({', '.join(self.axes)}) as integers, or its index"
            raise ValueError(checks.complaint(name, allowed, given))
        whole = [int(entry) if isinstance(entry, bool) else entry for entry in entries]
        return tuple(
            checks.integer(f"{axis}, in {name},", entry, 0, size - 1)
            for axis, entry, size in zip(self.axes, whole, self.shape, strict=True)
        )

    # Between our arrays and those of users

    def on_grid(self, by_row: Array, elsewhere: float = 0) -> Array:
        """An array by row, shaped like the states. Others than `kept` get `elsewhere`."""
        more = by_row.shape[1:]
        if self.kept is not None:
            entries = self.grid_size * math.prod(more)
            check_entries("an array over this model's axes", entries, "ask about single states")
            whole = np.full((self.grid_size, *more), elsewhere, by_row.dtype)
            whole[self.kept] = by_row
            by_row = whole
        grid = by_row.reshape(*(self.shape[axis] for axis in self.order), *more)
        return np.ascontiguousarray(np.moveaxis(grid, range(len(self.order)), self.order))

    def by_row(self, on_grid: Array) -> Array:
        """The way back from `on_grid`."""
        moved = np.moveaxis(on_grid, self.order, range(len(self.order)))
        flat = moved.reshape(self.grid_size, *on_grid.shape[len(self.shape) :])
        return flat if self.kept is None else flat[self.kept]

    # Horizons

    def with_horizon(self, horizon: int | None) -> "StateSpace":
        """The states of `horizon` slots. The slots gone take the place of a cycle's clock."""
        if horizon is None:
            return self
        n = len(self.shape) - self.has_slots
        clock = "slot"
        while clock in self.axes[:n]:
            clock = f"horizon {clock}"
        kept = None
        if self.kept is not None:
            kept = np.add.outer(np.arange(horizon + 1) * self.grid_size, self.kept).ravel()
        axes, shape = (*self.axes[:n], clock), (*self.shape[:n], horizon + 1)
        order = (n, *self.order[self.has_slots :])
        return StateSpace(axes, shape, self.n_actions, True, horizon, order, kept)

    def without_slot(self, rows: Ints) -> Ints:
        """The rows in this space of states that have the `rows` in one with a horizon."""
        return rows % self.n_states
