"""The three ways to show a state to an agent, and the way back."""

from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.stations.tables import Tables
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

OBS_TYPES = ("state", "index", "features")
QUEUE_SCALE = 8
HARMONICS = 4


def space_of(tables: Tables, obs_type: str) -> spaces.Space[Any]:
    if obs_type == "index":
        return spaces.Discrete(tables.n_states)
    if obs_type == "state":
        return spaces.MultiDiscrete(list(tables.shape))
    high = np.ones(observe(tables, obs_type, np.array([0])).shape[1], np.float32)
    low = -high
    low[0], high[0] = 0, (tables.shape[0] - 1) / QUEUE_SCALE
    return spaces.Box(low, high, dtype=np.float32)


def observe(tables: Tables, obs_type: str, states: Ints) -> Array:
    """The observations of a batch of states."""
    if obs_type == "index":
        return states.astype(np.int64)
    coordinates = np.stack(np.unravel_index(states, tables.shape), axis=1).astype(np.int64)
    return coordinates if obs_type == "state" else _features(tables, coordinates)


def _features(tables: Tables, coordinates: Ints) -> Array:
    """Frozen with the env ids, since saved networks depend on it. See docs/environments.md."""
    queue, offer, slot = coordinates[:, :1], coordinates[:, 1:2], coordinates[:, 2:]
    columns = [
        queue / QUEUE_SCALE,
        queue > _marks(tables.shape[0] - 2),
        np.where(offer == np.arange(1, tables.shape[1]), 1.0, -1.0),
    ]
    if tables.horizon is not None:
        left = tables.horizon - slot
        columns += [left / tables.horizon, left > _marks(tables.horizon - 1)]
    elif tables.has_slots:
        angles = 2 * np.pi * slot / tables.layers * np.arange(1, HARMONICS + 1)
        columns += [np.sin(angles), np.cos(angles)]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def _marks(last: int) -> Ints:
    """0 to 32 in steps of one, then each a quarter more than the one before, then `last`."""
    marks = list(range(min(last, 32) + 1))
    while marks[-1] < last:
        marks.append(min(last, marks[-1] * 5 // 4))
    return np.array(marks)


def state_of(tables: Tables, observation: Any) -> int:
    """The flat state behind one observation of any type."""
    seen = np.asarray(observation)
    if seen.dtype.kind in "iu" and seen.ndim == 0:
        return checks.integer("an index observation", seen.item(), 0, tables.n_states - 1)
    if seen.dtype.kind in "iub" and seen.shape == (len(tables.shape),):
        state = 0
        for name, entry, size in zip(tables.axes, seen.tolist(), tables.shape, strict=True):
            state = state * size + checks.integer(name, int(entry), 0, size - 1)
        return state
    if seen.dtype.kind == "f" and seen.ndim == 1 and seen.size and np.isfinite(seen).all():
        # The first feature gives the queue; the rest must match one of that queue's states.
        each = tables.n_states // tables.shape[0]
        queue = min(max(round(float(seen[0]) * QUEUE_SCALE), 0), tables.shape[0] - 1)
        known = observe(tables, "features", queue * each + np.arange(each))
        if known.shape[1] == len(seen):
            distance = np.abs(known - seen).max(axis=1)
            if distance.min() < 1e-6:
                return queue * each + int(distance.argmin())
    allowed = f"({', '.join(tables.axes)}) as integers, its index, or its features"
    raise ValueError(checks.complaint("observation", allowed, observation))
