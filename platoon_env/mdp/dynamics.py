"""What the layers above may ask of a model's rules, whether they are tables or factored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from platoon_env.mdp.space import StateSpace
from platoon_env.utils.types import Array, Bools, Floats, Ints

PAIRS_IN_A_BLOCK = 2**18


class ByPair(Protocol):
    """A table, stored or not, that is read as `table[states]` or `table[states, actions]`."""

    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Computed:
    """A `ByPair` that works out the entries that are read, and stores none."""

    entries: Callable[[Ints, Ints], Array]  # of states and actions that broadcast together
    n_actions: int

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            states, actions = key
            return self.entries(np.asarray(states), np.asarray(actions))[()]
        return self.entries(np.asarray(key)[..., None], np.arange(self.n_actions))


class Dynamics(Protocol):
    """`Tables` describes each of these. `Factored` has the same, with no stored table."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def n_states(self) -> int: ...

    @property
    def n_actions(self) -> int: ...

    @property
    def n_afterstates(self) -> int: ...

    @property
    def start(self) -> int: ...

    @property
    def cost(self) -> ByPair: ...

    @property
    def after(self) -> ByPair: ...

    @property
    def effective(self) -> ByPair: ...

    @property
    def mask(self) -> ByPair: ...

    @property
    def terminal(self) -> Bools: ...

    def initial(self) -> Floats: ...

    def arrive(self, afterstate: int, draw: float) -> int: ...

    def chosen(self, table: Any, actions: Ints) -> Array: ...


def blocks(states: Ints, n_actions: int) -> Iterator[Ints]:
    """The states, in runs that are short enough to have a row for each with every action."""
    length = max(1, PAIRS_IN_A_BLOCK // n_actions)
    for first in range(0, len(states), length):
        yield states[first : first + length]
