"""The context: what an observation tells of its station. It is frozen with the env's id."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.families.family import SMALLEST_KAPPA, Parameters
from platoon_env.mdp.observations import Observer
from platoon_env.stations.arguments import LARGEST_KAPPA
from platoon_env.utils.types import Array, Ints

CONTEXT_SIZE = 3
LOG_KAPPA_SCALE = 3
_EXTREMES = Parameters(
    p=np.array([0.0, 1.0]), q=np.array([0.0, 1.0]), kappa=np.array([SMALLEST_KAPPA, LARGEST_KAPPA])
)


def context_of(stations: Parameters) -> Array:
    """`[station, 3]`: the columns that docs/environments.md lists."""
    columns = [
        2 * stations.p - 1,
        2 * stations.q - 1,
        np.log(stations.kappa) / LOG_KAPPA_SCALE - 1,
    ]
    return np.stack(columns, axis=1, dtype=np.float32)


class ContextObserver(Observer):
    """Shows a plain station's features, and then its context."""

    context_size = CONTEXT_SIZE

    def observe(self, indices: Ints) -> Array:
        context = np.broadcast_to(self._context, (len(indices), CONTEXT_SIZE))
        return np.concatenate([super().observe(indices), context], axis=1)

    @cached_property
    def _context(self) -> Array:
        return context_of(Parameters.of(self.traits.model))

    def gym_space(self) -> spaces.Space[Any]:
        """It holds every station, since a reset may choose one outside the family's ranges."""
        low, high = self._feature_bounds
        least, greatest = context_of(_EXTREMES)
        return spaces.Box(np.append(low, least), np.append(high, greatest), dtype=np.float32)

    def _with_features(self, features: Array) -> list[int]:
        """The state is in the features, whichever station the context is of."""
        own = features[:-CONTEXT_SIZE]
        return super()._with_features(own) if len(own) else []
