"""The three ways to show a state to an agent, and the way back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.traits import FEATURE_BATCH, Traits, index_of
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

OBS_TYPES = ("state", "index", "features")
_SAME_FEATURE = 1e-6


@dataclass(frozen=True, eq=False)
class Observer:
    """Shows the states of `space`, which is the model's own with or without a horizon."""

    traits: Traits
    space: StateSpace
    obs_type: str = "state"

    context_size: ClassVar[int] = 0  # the last entries, which tell of the model and not the state

    @property
    def shows_index(self) -> bool:
        """Whether an observation is a plain int."""
        is_label = self.traits.states_are_labels and len(self.space.shape) == 1
        return self.obs_type == "index" or (self.obs_type == "state" and is_label)

    def gym_space(self) -> spaces.Space[Any]:
        if self.shows_index:
            if self.space.n_states >= 2**63:
                raise ValueError(
                    f'obs_type="index" cannot number {self.space.n_states:,} states in 64 bits: '
                    'use "state" or "features"'
                )
            return spaces.Discrete(self.space.n_states)
        if self.obs_type == "state":
            return spaces.MultiDiscrete(list(self.space.shape))
        return spaces.Box(*self._feature_bounds, dtype=np.float32)

    @cached_property
    def _feature_bounds(self) -> tuple[Array, Array]:
        return self.traits.feature_bounds(self.space)

    def observe(self, indices: Ints) -> Array:
        """The observations of a batch of states."""
        if self.shows_index:
            return indices.astype(np.int64)
        return self.observe_states(self.space.states(indices))

    def observe_states(self, states: Ints) -> Array:
        """The same for states given as `[i, axis]`, where an observation is not the index."""
        if self.obs_type == "state":
            return states.copy()
        return self.traits.features(self.space, states)

    def index_of(self, observation: Any) -> int:
        """The state behind one observation, whatever its `obs_type`."""
        matches = self._states_behind(observation)
        if len(matches) > 1:
            first, second = (self.space.state(index) for index in matches[:2])
            raise ValueError(f"states {first} and {second} have the same features: pass the state")
        if not matches:
            allowed = f"({', '.join(self.space.axes)}) as integers, its index, or its features"
            raise ValueError(checks.complaint("observation", allowed, observation))
        return matches[0]

    def can_show(self, observation: Any) -> bool:
        """Whether some state has this observation, in some `obs_type`."""
        try:
            return bool(self._states_behind(observation))
        except ValueError:
            return False

    def _states_behind(self, observation: Any) -> list[int]:
        seen = np.asarray(observation)
        if seen.dtype.kind in "iub" and seen.shape in ((), (len(self.space.shape),)):
            return [index_of("the observation", seen, self.space)]
        if seen.dtype.kind == "f" and seen.ndim == 1 and seen.size and np.isfinite(seen).all():
            return self._with_features(seen)
        return []

    def _with_features(self, features: Array) -> list[int]:
        """The states whose features are nearest to these, if they are within rounding of them."""
        searched = self.traits.states_to_search(self.space, features)
        matches: list[int] = []
        nearest = _SAME_FEATURE
        for first in range(0, len(searched), FEATURE_BATCH):
            indices = np.array(searched[first : first + FEATURE_BATCH])
            known = self.traits.features(self.space, self.space.states(indices))
            if known.shape[1] != len(features):
                return []
            distances = np.abs(known - features).max(axis=1)
            if distances.min() < nearest:
                matches, nearest = [], distances.min()
            matches += indices[distances == nearest].tolist()
        return matches
