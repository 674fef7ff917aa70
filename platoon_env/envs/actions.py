"""The two ways for an env to take an action: as one number, or as a 0 or 1 for each station."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.mdp.factored.stages import (
    action_masks,
    actions_of,
    allowed_choices,
    choice_masks,
)
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Ints


@dataclass(frozen=True)
class Numbered:
    """`Discrete(n_actions)`. A mask has a 1 for each action that is carried out as asked."""

    n_actions: int

    def gym_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.n_actions)

    def number(self, action: Any) -> int:
        """The number of an action that an agent gave."""
        if getattr(action, "shape", None) == ():  # NumPy scalars, and SB3's 0-d arrays
            action = action.item()
        action = int(action) if isinstance(action, bool) else action
        return checks.integer("action", action, 0, self.n_actions - 1)

    def numbers(self, actions: Any, num_envs: int) -> Ints:
        """The same for a vector env, whose compiled step checks that they are in range."""
        given = np.asarray(actions)
        if given.shape != (num_envs,) or given.dtype.kind not in "iub":
            raise ValueError(checks.complaint("actions", f"{num_envs} integers", actions))
        return np.ascontiguousarray(given, np.int64)

    def masks(self, limits: Array) -> Array:
        """The masks of a row of stages, from its limits: see `Stages.limit_bits`."""
        return action_masks(limits, self.n_bits)

    def allowed(self, masks: Array) -> Bools:
        """Those masks in the form of `action_masks()`, which sb3-contrib reads."""
        return np.asarray(masks == 1)

    @property
    def n_bits(self) -> int:
        return self.n_actions.bit_length() - 1


class PerStation(Numbered):
    """`MultiBinary(n)`. An action's number is taken too, since that is what a table gives."""

    def gym_space(self) -> spaces.Space[Any]:
        return spaces.MultiBinary(self.n_bits)

    def number(self, action: Any) -> int:
        if not isinstance(action, list | tuple) and np.ndim(action) == 0:
            return super().number(action)
        return int(self._of_choices("action", action, (self.n_bits,)))

    def numbers(self, actions: Any, num_envs: int) -> Ints:
        if getattr(actions, "ndim", None) == 1:
            return super().numbers(actions, num_envs)
        return self._of_choices("actions", actions, (num_envs, self.n_bits))

    def _of_choices(self, name: str, choices: Any, shape: tuple[int, ...]) -> Ints:
        given = np.asarray(choices)
        # SB3 gives floats.
        if given.shape == shape and given.dtype.kind in "iubf":
            dispatches = given == 1
            if np.count_nonzero(given) == np.count_nonzero(dispatches):
                return actions_of(dispatches)
        allowed = f"a 0 or 1 for each station, in the shape {shape}"
        raise ValueError(checks.complaint(name, allowed, choices))

    def masks(self, limits: Array) -> Array:
        return choice_masks(limits, self.n_bits)

    def allowed(self, masks: Array) -> Bools:
        return allowed_choices(masks)


ACTION_TYPES: dict[str, type[Numbered]] = {"discrete": Numbered, "per-station": PerStation}
