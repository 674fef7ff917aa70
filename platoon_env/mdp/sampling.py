"""From uniform draws to states: one draw for each arrival, and one more to choose each start."""

from typing import NamedTuple

import numpy as np

from platoon_env.utils.kernels import Kernel, helper, unsigned
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Floats, Ints


class Sampler(NamedTuple):
    """Sparse rows with cumulative probabilities. A draw picks the first entry that exceeds it."""

    first: Ints
    target: Ints
    cumulative: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Sampler":
        sampler = cls(rows.first, rows.target, np.empty(rows.n_entries))
        _accumulate.sized(rows.n_entries)(rows, sampler.cumulative)
        return sampler


@Kernel
def _accumulate(rows: Rows, cumulative: Floats) -> None:
    for row in range(len(rows.first) - 1):
        total = 0.0
        for k in range(rows.first[row], rows.first[row + 1]):
            total += rows.probability[k]
            cumulative[k] = total
        # Rounding must not leave room for a draw that is past the last possible outcome.
        for k in range(rows.first[row], rows.first[row + 1]):
            if cumulative[k] == total:
                cumulative[k] = 1.0


@helper
def sample(sampler: Sampler, row: int, draw: float) -> int:
    """The target that a uniform draw from [0, 1) picks in a row."""
    cumulative, one = sampler.cumulative, unsigned(1)
    low = unsigned(sampler.first[unsigned(row)])
    last = unsigned(sampler.first[unsigned(row) + one]) - one
    while last - low > unsigned(3):
        middle = (low + last) >> one
        if draw < cumulative[middle]:
            last = middle
        else:
            low = middle + one
    # Of the four or fewer outcomes left, count those that the draw has passed. That needs no
    # branch on the draw, which a processor could not predict. The draw never passes the last.
    picked = low
    for offset in range(3):
        picked += unsigned(draw >= cumulative[min(low + unsigned(offset), last)])
    target: int = sampler.target[picked]
    return target


class Starts(NamedTuple):
    """Where an episode may start: in the arrivals of one of some afterstates, each as likely.

    They are `layer * width + x`, for `n_places` values of `x` and `n_layers` values of `layer`.
    """

    sampler: Sampler
    first_place: int = 0
    n_places: int = 1
    first_layer: int = 0
    n_layers: int = 1
    width: int = 1

    @classmethod
    def among(cls, states: Ints) -> "Starts":
        """Start in one of these states, each as likely."""
        uniform = np.full((1, len(states)), 1 / len(states))
        return cls(Sampler.of(Rows.from_grid(states[None], uniform)))


@helper
def first_state(starts: Starts, start_draw: float, arrival_draw: float) -> int:
    """The first state of an episode.

    Every reset makes both draws, even with nothing to choose, so that the later arrivals do not
    depend on the way of starting.
    """
    pick = int(start_draw * (starts.n_places * starts.n_layers))
    place = starts.first_place + pick % starts.n_places
    layer = starts.first_layer + pick // starts.n_places
    return sample(starts.sampler, layer * starts.width + place, arrival_draw)
