"""What all stations share: checked arguments, and a `Model` made from their `QueueRules`."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from platoon_env.mdp.model import Model, State
from platoon_env.mdp.space import check_size
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Traits
from platoon_env.stations.arguments import LARGEST_QUEUE, check_kappa, refuse_ignored_attributes
from platoon_env.stations.features import queue_features
from platoon_env.stations.queue import QueueRules
from platoon_env.stations.traits import QueueTraits
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints


@dataclass(frozen=True)
class BaseStation(Model, ABC):
    """A station's parameters. Subclasses check them and turn them into rules.

    An afterstate is the number of trucks left waiting. Where the rates have a cycle, it is that
    number and the slot whose arrivals come next.
    """

    _size_arguments: ClassVar[str] = "max_queue"
    _may_be_unbounded: ClassVar[bool] = False

    if TYPE_CHECKING:  # each subclass has these as fields, in the order of its own signature

        @property
        def kappa(self) -> float: ...

        @property
        def max_queue(self) -> int | None: ...

    @abstractmethod
    def _check(self) -> None:
        """Check the arguments other than `kappa` and `max_queue`, and store them with `_set`."""

    @abstractmethod
    def _make_rules(self, max_queue: int) -> QueueRules: ...

    def __post_init__(self) -> None:
        refuse_ignored_attributes(self)
        self._set(kappa=check_kappa(self.kappa))
        if self.max_queue is not None or not self._may_be_unbounded:
            self._set(max_queue=checks.integer("max_queue", self.max_queue, 1, LARGEST_QUEUE))
        self._check()
        if self.max_queue is not None:
            space = self._rules.space
            check_size(space.shape, space.n_actions, f"lower {self._size_arguments}")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _rules(self) -> QueueRules:
        if self.max_queue is None:
            raise ValueError(
                "an unbounded station (max_queue=None) has no finite set of states: "
                "give it a max_queue, such as max_queue=32"
            )
        return self._make_rules(self.max_queue)

    @property
    def axes(self) -> Mapping[str, int]:
        return dict(zip(self._rules.axes, self._rules.space.shape, strict=True))

    @property
    def actions(self) -> Sequence[str]:
        return ("hold", "dispatch")

    @property
    def start(self) -> Hashable:
        return (0, 0) if len(self._rules.axes) == 3 else 0

    def decide(self, state: State, action: int) -> tuple[float, Any] | None:
        queue, offer, *slot = state
        sent, left, cost = self._rules.depart(queue, offer, action)
        if sent != action:
            return None
        if not slot:
            return float(cost), int(left)
        return float(cost), (int(left), (slot[0] + 1) % len(self._rules.truck_chance))

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        left, *slot = afterstate if len(self._rules.axes) == 3 else (afterstate,)
        chances = self._rules.arrival_chances(slot or [0])[0]
        return [
            (float(chance), (left + trucks, offer, *slot))
            for (trucks, offer), chance in np.ndenumerate(chances)
        ]

    def features(self, states: Ints) -> Array:
        """The queue, its order, the passing offer and the time of the cycle."""
        if self.shape != self._rules.space.shape:  # a subclass with axes of its own
            return super().features(states)
        return queue_features(self._rules.space, states)

    @cached_property
    def _kept(self) -> dict[str, Any]:
        """Work derived from this station, which lives as long as the station does."""
        return {}

    def _traits(self) -> Traits:
        if not self._changes_rules_of(self._built_in_class()):
            return QueueTraits(self, self._kept)
        own = Traits(self)
        with_new_costs = _with_costs_of(own.tables(), self._rules.tables())
        return own if with_new_costs is None else QueueTraits(self, {"tables": with_new_costs})

    def _built_in_class(self) -> type[Model]:
        return next(kind for kind in type(self).__mro__ if BaseStation in kind.__bases__)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_kept", "_rules")}


def _with_costs_of(changed: Tables, queue: Tables) -> Tables | None:
    """The queue's tables with a subclass's costs, if those are all that the subclass changes.

    Trucks then move as they did, so thresholds, traps and waits keep their meaning.
    """
    if changed.cost.shape != queue.cost.shape or changed.shape != queue.shape:
        return None
    new, old = changed.to_arrays(), queue.to_arrays()
    if changed.terminal.any() or not np.array_equal(new.masks, old.masks):
        return None
    allowed = old.masks.ravel()
    pairs = [(new.initial, old.initial), (new.transitions[allowed], old.transitions[allowed])]
    if any((abs(ours - theirs) - 1e-14 * theirs).max() > 0 for ours, theirs in pairs):
        return None
    return replace(queue, cost=np.take_along_axis(changed.cost, queue.effective, axis=1))
