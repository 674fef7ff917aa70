"""The three ways to show a state to an agent, and the way back.

Saved networks depend on the features, so they never change.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.core.space import MAX_PAIRS, State, StateSpace, in_blocks
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

OBS_TYPES = ("state", "index", "features")
BATCH = 8192  # states whose observations are held at once
LARGEST_ONE_HOT = 1024
_DENSE_MARKS = 32
_SAME_FEATURE = 1e-6


def marks(last: int) -> Ints:
    """0 to 32 in steps of one, then each a quarter more than the one before, then `last`."""
    found = list(range(min(last, _DENSE_MARKS) + 1))
    while found[-1] < last:
        found.append(min(last, found[-1] * 5 // 4))
    return np.array(found)


def ordered_features(values: Ints, largest: int) -> list[Array]:
    """For a column of values from 0 to `largest`: `value / largest`, then each `value > mark`."""
    largest = max(largest, 1)
    return [values / largest, values > marks(largest - 1)]


def plain_features(shape: tuple[int, ...], states: Ints) -> Array:
    """The ordered features of each axis."""
    columns = []
    for axis, size in enumerate(shape):
        columns += ordered_features(states[:, axis : axis + 1], size - 1)
    return np.concatenate(columns, axis=1, dtype=np.float32)


def label_features(n_states: int, states: Ints) -> Array:
    """For states that are mere labels, with no order: one-hot, or binary digits if too many."""
    if n_states <= LARGEST_ONE_HOT:
        return np.array(states == np.arange(n_states), np.float32)
    digits = np.arange((n_states - 1).bit_length())
    return np.array((states >> digits) % 2, np.float32)


@dataclass(frozen=True, eq=False)
class Observer:
    """Shows the states of `space`, which is that of `model`, with or without a horizon."""

    model: Any
    space: StateSpace
    obs_type: str = "state"

    @cached_property
    def shows_index(self) -> bool:
        """Whether an observation is a plain int."""
        is_label = self.model._states_are_labels and len(self.space.shape) == 1
        return self.obs_type == "index" or (self.obs_type == "state" and is_label)

    def observe(self, states: Ints) -> Array:
        """The observations of a batch of states."""
        if self.shows_index:
            return self.space.indices(states)
        return states.copy() if self.obs_type == "state" else self.features(states)

    def features(self, states: Ints) -> Array:
        """The model's own features, and with a horizon those of the number of slots left."""
        horizon = self.space.horizon
        own = np.asarray(self.model.features(states if horizon is None else states[:, :-1]))
        if own.ndim != 2 or len(own) != len(states) or not np.isfinite(own).all():
            name = f"the result of {type(self.model).__name__}.features"
            raise ValueError(checks.complaint(name, "finite, with a row for each state", own))
        if horizon is None:
            return own.astype(np.float32, order="C")
        slots_left = ordered_features(horizon - states[:, -1:], horizon)
        return np.concatenate([own, *slots_left], axis=1, dtype=np.float32, casting="unsafe")

    def gym_space(self) -> spaces.Space[Any]:
        if self.shows_index:
            if self.space.grid_size >= 2**63:
                raise ValueError(
                    f'obs_type="index" cannot number {self.space.grid_size:,} states in 64 bits: '
                    'use "state" or "features"'
                )
            return spaces.Discrete(self.space.grid_size)
        if self.obs_type == "state":
            return spaces.MultiDiscrete(list(self.space.shape))
        return spaces.Box(*self.feature_bounds, dtype=np.float32)

    @cached_property
    def feature_bounds(self) -> tuple[Array, Array]:
        """The least and greatest value of each feature, and at least 0 to 1."""
        space = self.space
        corners = self.features(np.array([[0] * len(space.shape), np.array(space.shape) - 1]))
        known: tuple[Array, Array] | None = self.model._feature_bounds(corners)
        if known is not None:
            return known
        if space.grid_size > MAX_PAIRS:  # too many to look at
            endless = np.full(corners.shape[1], np.inf, np.float32)
            return -endless, endless
        low, high = np.zeros(1, np.float32), np.ones(1, np.float32)
        for places in in_blocks(np.arange(space.grid_size), BATCH):
            features = self.features(space.states_at(places))
            low, high = (
                np.minimum(low, features.min(axis=0)),
                np.maximum(high, features.max(axis=0)),
            )
        return low, high

    def state_behind(self, observation: Any) -> State:
        """The state that one observation shows, whatever its `obs_type`."""
        seen, matches = np.asarray(observation), []
        if seen.dtype.kind in "iub" and seen.shape in ((), (len(self.space.shape),)):
            return self.space.checked("the observation", seen)
        if seen.dtype.kind == "f" and seen.ndim == 1 and seen.size and np.isfinite(seen).all():
            matches = self.states_with_features(seen)
        if len(matches) > 1:
            first, second = matches[:2]
            raise ValueError(f"states {first} and {second} have the same features: pass the state")
        if not matches:
            allowed = f"({', '.join(self.space.axes)}) as integers, its index, or its features"
            raise ValueError(checks.complaint("observation", allowed, observation))
        return matches[0]

    def states_with_features(self, features: Array) -> list[State]:
        """The states whose features are nearest to these, if they are within rounding of them."""
        weights, sums, numbers = self._feature_index
        if len(features) != len(weights):
            return []
        total, rounding = (features * weights).sum(), _SAME_FEATURE * weights.sum()
        near = slice(*np.searchsorted(sums, [total - rounding, total + rounding]))
        states = self.space.states(np.sort(numbers[near]))
        if not len(states):
            return []
        distances = np.abs(self.features(states) - features).max(axis=1)
        nearest = states[distances <= min(distances.min(), _SAME_FEATURE)]
        return [tuple(state) for state in nearest.tolist()]

    @cached_property
    def _feature_index(self) -> tuple[Floats, Floats, Ints]:
        """Weights, the weighted sum of each state's features in rising order, and the states."""
        n_features = self.features(self.space.states(np.zeros(1, int))).shape[1]
        weights = np.random.default_rng(0).random(int(n_features))
        blocks = in_blocks(np.arange(self.space.n_states), BATCH)
        sums = np.concatenate([self.features(self.space.states(one)) @ weights for one in blocks])
        numbers = np.argsort(sums)
        return weights, sums[numbers], numbers
