"""`Probe`: a tiny model that is written as a table, in which one action is right and one wrong."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from platoon_env.models.model import Model
from platoon_env.utils.types import Array, Ints

END = "end"
Chances = Mapping[str, float]  # of each place that may come next
Move = tuple[float, str | Chances]  # a reward, and where it leads


class Choice(NamedTuple):
    """The two moves of a place in which the action matters."""

    right: Move
    wrong: Move
    swapped: bool = False  # whether the right action is the other one than in the usual place


class Only(NamedTuple):
    """The move of a place in which one action is masked."""

    move: Move


Places = Mapping[str, Choice | Only | Move]  # with a plain move, both actions do the same


class Probe(Model):
    """Its states have two axes, as a station's do, so that an agent may unpack an observation.

    The places fill that grid in their order, and the end is its last state.
    """

    axes = {"row": 4, "column": 2}  # noqa: RUF012
    actions = ("0", "1")
    start = "start"

    def __init__(self, places: Places, starts: Chances, right_action: int) -> None:
        self._places, self._starts, self._right_action = places, starts, right_action
        grid = list(np.ndindex(self.shape))
        self._states = dict(zip(places, grid, strict=False)) | {END: grid[-1]}
        self._names = {state: name for name, state in self._states.items()}

    def is_terminal(self, state: Any) -> bool:
        return self._names.get(state, END) == END

    def decide(self, state: Any, action: int) -> tuple[float, Any] | None:
        place = self._places[self._names[state]]
        if isinstance(place, Only) and action != self._right_action:
            return None
        reward, _ = self._move(state, action)
        return 0.0 - reward, (state, action)

    def arrivals(self, afterstate: Any) -> list[tuple[float, Any]]:
        following = self._starts if afterstate == self.start else self._move(*afterstate)[1]
        chances = {following: 1.0} if isinstance(following, str) else following
        return [(chance, self._states[name]) for name, chance in chances.items()]

    def _move(self, state: Any, action: int) -> Move:
        place = self._places[self._names[state]]
        if isinstance(place, Choice):
            return place.right if action == self._right_action ^ place.swapped else place.wrong
        return place.move if isinstance(place, Only) else place

    def features(self, states: Ints) -> Array:
        """One-hot, so that a linear learner can be exact. The end looks like the last place.

        So a network that bootstraps from the end gets that place's value, and not one near 0.
        """
        indices = np.ravel_multi_index(tuple(states.T), self.shape)
        count = len(self._places)
        one_hot: Array = np.eye(count)[np.minimum(indices, count - 1)]
        return one_hot

    def policies_with_one_mistake(self) -> Iterator[Ints]:
        best = np.full(self.shape, self._right_action)
        choices = {name: one for name, one in self._places.items() if isinstance(one, Choice)}
        for name, choice in choices.items():
            best[self._states[name]] ^= choice.swapped
        for name in choices:
            policy = best.copy()
            policy[self._states[name]] ^= 1
            yield policy
