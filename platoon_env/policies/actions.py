"""Between an action's number and its form in an env's action space.

That space is `Discrete`, or `MultiBinary(n)`, whose entry `i` is bit `i` of the number.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.utils.types import Array, Ints


def n_bits(space: Any) -> int:
    """The `n` of `MultiBinary(n)`, and 0 for any other space."""
    return int(np.prod(space.shape)) if isinstance(space, spaces.MultiBinary) else 0


def count_actions(space: Any) -> int | None:
    """The number of actions, or None for a space whose actions cannot be numbered."""
    if isinstance(space, spaces.Discrete) and space.start == 0:
        return int(space.n)
    return 2 ** n_bits(space) if n_bits(space) else None


def in_space(numbers: Ints, space: Any) -> Array:
    """A batch of actions as the env takes them."""
    if not n_bits(space):
        return numbers.astype(np.int64)
    return ((numbers[:, None] >> np.arange(n_bits(space))) & 1).astype(np.int8)


def numbered(actions: Any, space: Any) -> Ints:
    """The numbers of a batch of the env's actions."""
    given = np.asarray(actions).astype(np.int64)
    if not n_bits(space):
        return given.reshape(-1)
    return given.reshape(-1, n_bits(space)) @ (1 << np.arange(n_bits(space)))
