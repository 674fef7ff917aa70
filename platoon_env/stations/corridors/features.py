"""A corridor's features. They are frozen with the env id, since saved networks depend on them."""

import numpy as np

from platoon_env.mdp.factored.stages import Stages
from platoon_env.mdp.features import marks
from platoon_env.stations.features import QUEUE_SCALE
from platoon_env.utils.types import Array, Ints


def station_features(stages: Stages, cells: Ints) -> Array:
    """One station's columns, `[i, feature]`. With one seat they are those of the plain station."""
    seats, queue = np.divmod(cells[:, None], stages.levels)
    columns = [
        queue / QUEUE_SCALE,
        queue > marks(stages.levels - 2),
        np.where(seats > np.arange(stages.signals - 1), 1.0, -1.0),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def corridor_features(stages: Stages, states: Ints) -> Array:
    """The columns of each station in turn."""
    cells, n_cells = stages.cells(states).ravel(), stages.levels * stages.signals
    if len(cells) > n_cells:
        by_station = station_features(stages, np.arange(n_cells)).take(cells, axis=0)
    else:
        by_station = station_features(stages, cells)
    return by_station.reshape(len(states), stages.n * by_station.shape[1])


def state_behind(stages: Stages, features: Array) -> list[int] | None:
    """The state that these features would be of, or None if there are too few of them."""
    each = station_features(stages, np.zeros(1, int)).shape[1]
    if len(features) < stages.n * each:
        return None
    by_station = features[: stages.n * each].reshape(stages.n, each)
    queues = np.clip(np.round(by_station[:, 0] * QUEUE_SCALE), 0, stages.levels - 1)
    seats = (by_station[:, each - stages.signals + 1 :] > 0).sum(axis=1)
    return [int(entry) for entry in (*queues, *seats)]
