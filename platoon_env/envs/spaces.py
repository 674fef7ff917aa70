"""What an agent observes and how it acts: the three kinds of observation, and two of action."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.models.corridor import Corridor, actions_of, choices_of
from platoon_env.models.features import ordered_features
from platoon_env.models.kinds import STATIONS, method_of
from platoon_env.models.model import Model
from platoon_env.models.space import BATCH, MAX_PAIRS, State, StateSpace, in_blocks
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Floats, Ints

OBS_TYPES = ("state", "index", "features")
_SAME_FEATURE = 1e-6


@dataclass(frozen=True, eq=False)
class Observer:
    """Shows the states of `space`, which is that of `model`, with or without a horizon."""

    model: Any
    space: StateSpace
    obs_type: str = "state"

    @cached_property
    def shows_index(self) -> bool:
        """Whether an observation is a plain int."""
        if self.obs_type != "state" or len(self.space.shape) > 1:
            return self.obs_type == "index"
        from platoon_env.core.mdp import MDP  # whose states are mere labels

        return isinstance(self.model, MDP)

    def observe(self, states: Ints) -> Array:
        """The observations of a batch of states."""
        if self.shows_index:
            return self.space.indices(states)
        return states.copy() if self.obs_type == "state" else self.features(states)

    def features(self, states: Ints) -> Array:
        """The model's own features, and with a horizon those of the number of slots left."""
        horizon = self.space.horizon
        found = np.asarray(self._features_of_model(states if horizon is None else states[:, :-1]))
        if found.ndim != 2 or len(found) != len(states) or not np.isfinite(found).all():
            name = f"the result of {type(self.model).__name__}.features"
            raise ValueError(checks.complaint(name, "finite, with a row for each state", found))
        if horizon is None:
            return found.astype(np.float32, order="C")
        slots_left = ordered_features(horizon - states[:, -1:], horizon)
        return np.concatenate([found, *slots_left], axis=1, dtype=np.float32, casting="unsafe")

    @cached_property
    def _features_of_model(self) -> Any:
        return method_of(self.model, "features")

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
        ones = np.ones_like(corners[0])
        function = getattr(self._features_of_model, "__func__", None)
        if function is Model.features:
            return 0 * ones, ones
        if function is Corridor.features:
            return corners.min(axis=0), np.maximum(corners.max(axis=0), 1)
        if function in [kind.features for kind in STATIONS]:  # the queue comes first
            return np.append(corners[0, :1], -ones[1:]), np.append(corners[1, :1], ones[1:])
        if space.grid_size > MAX_PAIRS:  # too many to look at
            endless = np.full(corners.shape[1], np.inf, np.float32)
            return -endless, endless
        low, high = np.zeros(1, np.float32), np.ones(1, np.float32)
        for places in in_blocks(np.arange(space.grid_size), BATCH):
            features = self.features(space.states_at(places))
            low = np.minimum(low, features.min(axis=0))
            high = np.maximum(high, features.max(axis=0))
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
        weights, sums, rows = self._feature_index
        if len(features) != len(weights):
            return []
        total, rounding = (features * weights).sum(), _SAME_FEATURE * weights.sum()
        near = slice(*np.searchsorted(sums, [total - rounding, total + rounding]))
        states = self.space.states(np.sort(rows[near]))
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
        rows = np.argsort(sums)
        return weights, sums[rows], rows


@dataclass(frozen=True)
class Numbered:
    """`Discrete(n_actions)`. A mask has a 1 for each action that is carried out as asked."""

    n_actions: int

    def gym_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.n_actions)

    def number(self, action: Any) -> int:
        """The number of an action that an agent gave."""
        if type(action) in (int, np.int64) and 0 <= action < self.n_actions:
            return int(action)
        if getattr(action, "shape", None) == ():  # NumPy scalars, and SB3's 0-d arrays
            action = action.item()
        action = int(action) if isinstance(action, bool) else action
        return checks.integer("action", action, 0, self.n_actions - 1)

    def numbers(self, actions: Any, num_envs: int) -> Ints:
        """The same for a vector env, which itself checks that they are in range."""
        given = np.asarray(actions)
        if given.shape != (num_envs,) or given.dtype.kind not in "iub":
            raise ValueError(checks.complaint("actions", f"{num_envs} integers", actions))
        return np.ascontiguousarray(given, np.int64)

    def in_space(self, numbers: Ints) -> Array:
        """A batch of actions as an agent would give them."""
        return numbers.astype(np.int64)

    def allowed(self, masks: Array) -> Bools:
        """An info's masks in the form of `action_masks()`, which sb3-contrib reads."""
        return np.asarray(masks == 1)


class PerStation(Numbered):
    """`MultiBinary(n)`. An action's number is taken too, since that is what a table gives.

    A mask has each station's forced choice, or 2 if it is free, as `MultiBinary.sample` takes it.
    """

    @property
    def n_stations(self) -> int:
        return self.n_actions.bit_length() - 1

    def gym_space(self) -> spaces.Space[Any]:
        return spaces.MultiBinary(self.n_stations)

    def number(self, action: Any) -> int:
        if not isinstance(action, list | tuple) and np.ndim(action) == 0:
            return super().number(action)
        return int(self._of_choices("action", action, (self.n_stations,)))

    def numbers(self, actions: Any, num_envs: int) -> Ints:
        if getattr(actions, "ndim", None) == 1:
            return super().numbers(actions, num_envs)
        return self._of_choices("actions", actions, (num_envs, self.n_stations))

    def _of_choices(self, name: str, choices: Any, shape: tuple[int, ...]) -> Ints:
        given = np.asarray(choices)
        if given.shape == shape and given.dtype.kind in "iubf":  # SB3 gives floats
            dispatches = given == 1
            if np.count_nonzero(given) == np.count_nonzero(dispatches):
                return actions_of(dispatches)
        allowed = f"a 0 or 1 for each station, in the shape {shape}"
        raise ValueError(checks.complaint(name, allowed, choices))

    def in_space(self, numbers: Ints) -> Array:
        return choices_of(numbers, self.n_stations).astype(np.int8)

    def allowed(self, masks: Array) -> Bools:
        """For each station, whether it may hold and whether it may dispatch."""
        return np.stack([masks != 1, masks != 0], axis=-1).reshape(*masks.shape[:-1], -1)


def masks_in_form(wanted: Numbered, masks: Bools, given: Numbered | None) -> Bools:
    """What `action_masks()` gives with the actions `given`, for an agent with those `wanted`."""
    if given is None or type(given) is type(wanted):
        return masks
    sends = choices_of(np.arange(wanted.n_actions), wanted.n_actions.bit_length() - 1) == 1
    makes = np.stack([~sends, sends], axis=-1).reshape(len(sends), -1)  # [action, station's choice]
    return np.asarray(masks @ makes if isinstance(wanted, PerStation) else ~(~masks @ makes.T))


def corridor_masks(corridor: Corridor, states: Ints, per_station: bool) -> Array:
    """As an env's info has them, for `PerStation` or else for `Numbered`."""
    queues = states[:, : len(corridor.p)]
    cannot, must = queues == 0, queues > corridor.max_queue
    if per_station:
        return np.asarray(2 - 2 * cannot.view(np.int8) - must.view(np.int8), np.int8)
    is_fixed = actions_of(cannot | must).astype(np.uint16)[:, None]
    chosen = actions_of(must).astype(np.uint16)[:, None]
    allowed: Bools = np.arange(2 ** len(corridor.p), dtype=np.uint16) & is_fixed == chosen
    return allowed.view(np.int8)


def observer_of(problem: Any, obs_type: str = "state") -> Observer:
    """Once a model with `reachable_only` has been read, it looks only among the states found."""
    is_thinned = problem.cache.dynamics is not None and problem.model.reachable_only
    return Observer(problem.model, problem.space if is_thinned else problem.grid, obs_type)


def actions_in(space: Any) -> Numbered | None:
    """Those of an action space, or None for one whose actions cannot be numbered."""
    if isinstance(space, spaces.Discrete) and space.start == 0:
        return Numbered(int(space.n))
    if isinstance(space, spaces.MultiBinary) and len(space.shape) == 1:
        return PerStation(2 ** space.shape[0])
    return None
