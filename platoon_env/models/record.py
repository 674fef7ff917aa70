"""What stands in for a user's model in a run or a benchmark that was loaded from a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from platoon_env.models.features import label_features, plain_features
from platoon_env.utils.types import Array, Ints


@dataclass(frozen=True, repr=False)
class ModelRecord:
    """A model's name, axes and number of actions. It has no rules, since files hold no code."""

    stored: dict[str, Any]

    @property
    def axes(self) -> dict[str, int]:
        return dict(self.stored["axes"])

    @property
    def actions(self) -> Sequence[int]:
        return range(self.n_actions)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    @property
    def n_actions(self) -> int:
        return int(self.stored["actions"])

    def features(self, states: Ints) -> Array:
        if self.stored["features"] == "Model.features":
            return plain_features(self.shape, states)
        if self.stored["features"] == "MDP.features":
            return label_features(self.shape[0], states)
        raise ValueError(f"the features of {self} are not in the file: pass a state or its index")

    def __repr__(self) -> str:
        return str(self.stored["description"])
