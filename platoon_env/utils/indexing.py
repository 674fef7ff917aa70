"""Three ways to move entries about, at which a loop is several times as quick as NumPy."""

import numpy as np

from platoon_env.utils.compiling import compiled, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints


@compiled
def gathered(values: Array, places: Ints) -> Array:
    """`values[places]`, for places that are known to be in range."""
    found = np.empty(len(places), values.dtype)
    for i in range(len(places)):
        found[i] = values[unsigned(places[i])]
    return found


@compiled
def scattered(weights: Floats, places: Ints, length: int) -> Floats:
    """`np.bincount(places, weights, length)`, for the same."""
    sums = np.zeros(length)
    for i in range(len(places)):
        sums[unsigned(places[i])] += weights[i]
    return sums


def by_column(table: Array, is_kept: Bools) -> Array:
    """`table.T[is_kept.T]`."""
    return table.T[is_kept.T] if table.dtype == object else _by_column(table, is_kept)


@compiled
def _by_column(table: Array, is_kept: Bools) -> Array:
    found, count = np.empty(table.size + 1, table.dtype), 0
    for column in range(table.shape[1]):
        for row in range(table.shape[0]):
            found[unsigned(count)] = table[row, column]
            count += is_kept[row, column]
    return found[:count]
