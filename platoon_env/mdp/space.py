"""The states and actions of a model, apart from its rules."""

import math
from dataclasses import dataclass

import numpy as np

from platoon_env.utils.types import Array, Ints

MAX_PAIRS = 20_000_000


def check_size(shape: tuple[int, ...], n_actions: int, remedy: str) -> None:
    """Refuse a model that is too large for tables, before any of it is built."""
    pairs = math.prod(shape) * n_actions
    if pairs > MAX_PAIRS:
        raise ValueError(
            f"this model has {pairs:,} state-action pairs, and at most {MAX_PAIRS:,} (20 million) "
            f"are allowed: {remedy}"
        )


@dataclass(frozen=True)
class StateSpace:
    """A state is a tuple with an entry for each axis. Its *index* is its place in C order.

    With `has_slots`, the last axis is a clock that ticks once a slot. It runs in a cycle, or with a
    `horizon` it counts the slots gone. The states with the same time on it form a *layer*.
    """

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    n_actions: int
    has_slots: bool = False
    horizon: int | None = None

    @property
    def n_states(self) -> int:
        return math.prod(self.shape)

    @property
    def layers(self) -> int:
        return self.shape[-1] if self.has_slots else 1

    @property
    def slots(self) -> int:
        """The layers in which a decision is made: all but a horizon's end."""
        return self.horizon or self.layers

    def state(self, index: int) -> tuple[int, ...]:
        """The state with this index, which may be too large for NumPy."""
        entries, rest = [], int(index)
        for size in reversed(self.shape):
            rest, entry = divmod(rest, size)
            entries.append(entry)
        return tuple(reversed(entries))

    def states(self, indices: Ints) -> Ints:
        """The states with these indices, as an array `[i, axis]`."""
        return np.stack(np.unravel_index(indices, self.shape), axis=-1).astype(np.int64)

    def with_horizon(self, horizon: int | None) -> "StateSpace":
        """The states of `horizon` slots. The slots gone take the place of a cycle's clock."""
        if horizon is None:
            return self
        kept = len(self.shape) - self.has_slots
        clock = "slot"
        while clock in self.axes[:kept]:
            clock = f"horizon {clock}"
        axes = (*self.axes[:kept], clock)
        return StateSpace(axes, (*self.shape[:kept], horizon + 1), self.n_actions, True, horizon)

    def repeat_by_slot(self, table: Array, horizon: int) -> Array:
        """Turn a table by this space's index into one by that of `with_horizon(horizon)`."""
        layered = table.reshape(-1, self.layers, *table.shape[1:])
        repeated = layered.take(np.arange(horizon + 1) % self.layers, axis=1)
        return repeated.reshape(-1, *table.shape[1:])
