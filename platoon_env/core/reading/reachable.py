"""Finding the states that a model's start can lead to."""

from dataclasses import replace

import numpy as np

from platoon_env.core.reading.batches import PAIRS_AT_ONCE, Reading, Report
from platoon_env.core.reading.reader import ModelReader
from platoon_env.core.reading.sizes import refuse_early
from platoon_env.models import space
from platoon_env.models.space import check_size
from platoon_env.utils.numbering import Numbering
from platoon_env.utils.types import Ints


def reachable_places(reader: ModelReader, report: Report) -> Ints:
    """Their places in the grid, rising. No outcome is kept, so a refusal takes little memory."""
    grid, name = reader.grid, type(reader.model).__name__
    if grid.grid_size >= 2**63:
        raise ValueError(f"the axes of {name} have too many states to number in 64 bits")
    found, n_read, outcomes, next_check = Numbering(), 0, 0, space.MAX_OUTCOMES / 10
    found.number(reader.arrivals(reader.start(), lambda _: "the start").places)

    def show(_: str = "") -> None:
        states = f"{len(found):,} states found, of at most {space.MAX_PAIRS // grid.n_actions:,}"
        report(f"{states}, and {outcomes:,} outcomes, of at most {space.MAX_OUTCOMES:,}")

    while n_read < len(found):
        places = np.sort(found.keys[n_read : n_read + 1 + PAIRS_AT_ONCE // grid.n_actions])
        n_read += len(places)
        for part in Reading.of(reader, grid.states_at(places), show).outcomes():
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
