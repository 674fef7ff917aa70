"""Finding the states that a model's start can lead to."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.core.reading.batches import PAIRS_AT_ONCE, Reading, Report
from platoon_env.core.reading.reader import ModelReader
from platoon_env.core.reading.sizes import refuse_early
from platoon_env.models import space
from platoon_env.models.space import check_size
from platoon_env.utils.numbering import Numbering
from platoon_env.utils.types import Ints

_HUB_OUTCOMES = 100  # an afterstate with more is remembered, so that it is asked about only once


def reachable_places(reader: ModelReader, report: Report) -> Ints:
    """Their places in the grid, rising. No outcome is kept, so a refusal takes little memory."""
    grid, name = reader.grid, type(reader.model).__name__
    if grid.grid_size >= 2**63:
        raise ValueError(f"the axes of {name} have too many states to number in 64 bits")
    found, n_read, outcomes, next_check = Numbering(), 0, 0, space.MAX_OUTCOMES / 10
    hubs: set[Hashable] = set()
    found.number(reader.arrivals(reader.start(), lambda _: "the start").places)

    def show(_: str = "") -> None:
        states = f"{len(found):,} states found, of at most {space.MAX_PAIRS // grid.n_actions:,}"
        report(f"{states}, and {outcomes:,} outcomes, of at most {space.MAX_OUTCOMES:,}")

    while n_read < len(found):
        places = np.sort(found.keys[n_read : n_read + 1 + PAIRS_AT_ONCE // grid.n_actions])
        n_read += len(places)
        reading = Reading.of(reader, grid.states_at(places), show)
        if hubs:
            is_known = [_key(afterstate) in hubs for afterstate in reading.numbered.afterstates]
            reading = reading.without(np.array(is_known))
        unread = reading.numbered.afterstates
        for part in reading.outcomes():
            asked, unread = np.split(unread, [len(part.counts)])
            hubs.update(map(_key, asked[part.counts > _HUB_OUTCOMES]))
            found.number(part.places)
            outcomes += len(part.places)
            show()
            what = f"the start of {name} leads to {{}} state-action pairs or more"
            remedy = f"make it smaller. Its axes have {grid.grid_size:,} states in all"
            check_size(what, len(found) * grid.n_actions, space.MAX_PAIRS, remedy)
            if outcomes > next_check:
                refuse_early(reader, replace(grid, kept=found.keys), show)
                next_check = 1.3 * outcomes
    return np.sort(found.keys)


def _key(afterstate: Any) -> Hashable:
    return afterstate.tobytes() if isinstance(afterstate, np.ndarray) else (afterstate,)
