"""The features that a model gets unless it brings its own. Saved networks depend on them."""

import numpy as np

from platoon_env.utils.types import Array, Ints

_DENSE_MARKS = 32
LARGEST_ONE_HOT = 1024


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
