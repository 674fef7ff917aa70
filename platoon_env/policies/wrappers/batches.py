"""Batches of observations, which are arrays, or dicts or tuples of batches."""

from typing import Any

import numpy as np

from platoon_env.utils.types import Array, Ints

_ROUNDING = 1e-6


def take(batch: Any, rows: Ints) -> Any:
    """Some of the observations of a batch."""
    if isinstance(batch, dict):
        return {key: take(part, rows) for key, part in batch.items()}
    return tuple(take(part, rows) for part in batch) if isinstance(batch, tuple) else batch[rows]


def split(batch: Any) -> list[Any]:
    """The single observations of a batch."""
    if isinstance(batch, dict):
        columns = zip(*map(split, batch.values()), strict=True)
        return [dict(zip(batch, values, strict=True)) for values in columns]
    if isinstance(batch, tuple):
        return list(zip(*map(split, batch), strict=True))
    array = np.asarray(batch)
    return array.tolist() if array.ndim == 1 else list(array)


def join(items: list[Any]) -> Any:
    """The batch of these observations."""
    if isinstance(items[0], dict):
        return {key: join([item[key] for item in items]) for key in items[0]}
    if isinstance(items[0], tuple):
        return tuple(join(list(column)) for column in zip(*items, strict=True))
    return np.array(items)


def arrays_in(batch: Any) -> list[Array]:
    if isinstance(batch, dict):
        return arrays_in(tuple(batch[key] for key in sorted(batch, key=str)))
    if isinstance(batch, tuple):
        return [array for part in batch for array in arrays_in(part)]
    return [np.asarray(batch)]


def as_rows(batch: Any) -> Array:
    """`[i, number]`: all the numbers in each observation."""
    return np.hstack([array.reshape(len(array), -1) for array in arrays_in(batch)])


def are_alike(first: Any, second: Any) -> bool:
    """Whether two batches are the same, up to float32's rounding."""
    ours, theirs = arrays_in(first), arrays_in(second)
    if [array.shape for array in ours] != [array.shape for array in theirs]:
        return False
    for one, other in zip(ours, theirs, strict=True):
        if one.dtype.kind == other.dtype.kind == "f":
            if not np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True):
                return False
        elif not np.array_equal(one, other):
            return False
    return True
