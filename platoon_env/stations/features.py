"""A station's features. They are frozen with the env ids, since saved networks depend on them."""

import numpy as np

from platoon_env.mdp.features import marks, ordered_features
from platoon_env.mdp.space import StateSpace
from platoon_env.utils.types import Array, Ints

QUEUE_SCALE = 8
HARMONICS = 4


def queue_features(space: StateSpace, states: Ints) -> Array:
    """The columns that docs/environments.md lists."""
    queue, offer, slot = states[:, :1], states[:, 1:2], states[:, 2:]
    columns = [
        queue / QUEUE_SCALE,
        queue > marks(space.shape[0] - 2),
        np.where(offer == np.arange(1, space.shape[1]), 1.0, -1.0),
    ]
    if space.horizon is not None:
        columns += ordered_features(space.horizon - slot, space.horizon)
    elif space.has_slots:
        angles = 2 * np.pi * slot / space.layers * np.arange(1, HARMONICS + 1)
        columns += [np.sin(angles), np.cos(angles)]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def queue_feature_bounds(space: StateSpace) -> tuple[Array, Array]:
    n_features = queue_features(space, np.zeros((1, len(space.shape)), int)).shape[1]
    low, high = np.full(n_features, -1, np.float32), np.ones(n_features, np.float32)
    low[0], high[0] = 0, (space.shape[0] - 1) / QUEUE_SCALE
    return low, high


def states_with_queue(space: StateSpace, features: Array) -> range:
    """The indices of the states whose queue is the one that the first feature gives."""
    queue = min(max(round(float(features[0]) * QUEUE_SCALE), 0), space.shape[0] - 1)
    each = space.n_states // space.shape[0]
    return range(queue * each, (queue + 1) * each)
