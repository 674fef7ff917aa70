"""The two ways for an env to take an action: as one number, or as a 0 or 1 for each station."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Ints


def choices_of(actions: Array | int, n: int) -> Ints:
    """`[..., station]`: the bits of each action."""
    return np.asarray(np.asarray(actions)[..., None] >> np.arange(n) & 1)


def actions_of(choices: Array) -> Ints:
    """The action whose bits are the choices `[..., station]`."""
    return np.asarray(choices.astype(np.int64) @ (1 << np.arange(choices.shape[-1])))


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


def actions_in(space: Any) -> Numbered | None:
    """Those of an action space, or None for one whose actions cannot be numbered."""
    if isinstance(space, spaces.Discrete) and space.start == 0:
        return Numbered(int(space.n))
    if isinstance(space, spaces.MultiBinary) and len(space.shape) == 1:
        return PerStation(2 ** space.shape[0])
    return None
