"""What `obs_type="features"` shows of some states `[i, axis]`, as `[i, feature]`.

Each env's docstring lists the columns. Saved networks depend on them, so they never change.
"""

from functools import lru_cache

import numpy as np

from platoon_env.utils.types import Array, Ints

QUEUE_SCALE = 8
HARMONICS = 4
LARGEST_ONE_HOT = 1024
_DENSE_MARKS = 32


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


def station_features(states: Ints, shape: tuple[int, ...]) -> Array:
    """The queue, its order, the passing offer, and the time of any cycle."""
    queue, offer, slot = states[:, :1], states[:, 1:2], states[:, 2:]
    columns = [
        queue / QUEUE_SCALE,
        queue > marks(shape[0] - 2),
        np.where(offer == np.arange(1, shape[1]), 1.0, -1.0),
    ]
    if slot.shape[1]:  # with a horizon, that has taken the place of the cycle's clock
        angles = 2 * np.pi * slot / shape[2] * np.arange(1, HARMONICS + 1)
        columns += [np.sin(angles), np.cos(angles)]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def corridor_features(states: Ints, max_queue: int, most_seats: int) -> Array:
    """For each station in turn: its queue, the queue's order, and the free seats."""
    queues, seats = np.split(states, 2, axis=1)
    table = _by_seats_and_queue(max_queue, most_seats)
    return table.take(seats * (max_queue + 2) + queues, axis=0).reshape(len(states), -1)


@lru_cache(maxsize=4)
def _by_seats_and_queue(max_queue: int, most_seats: int) -> Array:
    seats, queue = np.indices((most_seats + 1, max_queue + 2)).reshape(2, -1, 1)
    is_free = np.where(seats > np.arange(most_seats), 1.0, -1.0)
    columns = [queue / QUEUE_SCALE, queue > marks(max_queue), is_free]
    return np.concatenate(columns, axis=1, dtype=np.float32)
