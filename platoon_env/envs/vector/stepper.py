"""How a vector env moves its members. A step turns one uniform draw into what a single env gets."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from platoon_env.core.initial import InitialDistribution
from platoon_env.utils.types import Array, Bools, Floats, Ints


class Step(NamedTuple):
    """What a step gives each of a batch."""

    batch: Array
    costs: Floats
    carried_out: Ints
    terminated: Bools


class Stepper(ABC):
    """A *batch* holds states in whatever form suits the stepper: by default as `[i, axis]`."""

    def batch_of(self, states: Ints) -> Array:
        return states

    def states_in(self, batch: Array) -> Ints:
        return batch

    @abstractmethod
    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step: ...

    @abstractmethod
    def arrive(self, entries: Ints | None, draws: Floats) -> Array:
        """A batch, from the entries of some afterstates, or by default from the model's start."""

    @abstractmethod
    def masks(self, batch: Array, per_station: bool) -> Array:
        """As an env's info has them: see `spaces.py`."""

    @abstractmethod
    def is_terminal(self, batch: Array) -> Bools: ...

    @abstractmethod
    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]: ...

    def begin(self, initial: InitialDistribution, draws: Floats) -> Array:
        """A batch of first states, from the draws of a reset for each."""
        if initial.states is not None:
            return self.batch_of(initial.states[(draws[:, -1] * len(initial.states)).astype(int)])
        entries = initial.draw_entries(draws) if initial.ranges else None
        return self.arrive(entries, draws[:, -1].copy())
