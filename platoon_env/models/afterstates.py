"""The afterstates of a station or a corridor, as a grid, so that an episode can start from any.

Their *entries* are the slot, and then the trucks left waiting. A corridor has those of each station
in turn, with the seats that are on their way between them.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from platoon_env.models.corridor import Corridor
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.utils.types import Ints


def afterstate_shape(model: Any) -> tuple[int, ...]:
    """Without the slot."""
    if isinstance(model, Corridor):
        return ((model.max_queue + 1, model.seats + 1) * len(model.p))[:-1]
    return (model.max_queue + 1,)


def afterstate_at(model: Any, entries: Sequence[int]) -> Hashable:
    """In the form that the model's `arrivals` takes."""
    slot, *rest = entries
    if isinstance(model, Corridor):
        return tuple(rest[0::2]), tuple(rest[1::2])
    return (rest[0], slot % model.shape[2]) if isinstance(model, RushHourStation) else rest[0]


def afterstate_rows(model: Any, entries: Ints) -> Ints:
    """Their places in the model's tables, from entries `[i, entry]`."""
    places = np.ravel_multi_index(tuple(entries.T), _with_slots(model), mode="wrap")
    return np.asarray(places)


def all_afterstates(model: Any) -> list[Hashable]:
    """In the order of those places."""
    return [afterstate_at(model, entries) for entries in np.ndindex(*_with_slots(model))]


def _with_slots(model: Any) -> tuple[int, ...]:
    return (model.shape[2] if isinstance(model, RushHourStation) else 1, *afterstate_shape(model))
