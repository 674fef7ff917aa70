"""The rules of one queue beside a highway. Every station is these rules with its own numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.core.observations import marks
from platoon_env.utils.types import Array, Floats, Ints

QUEUE_SCALE = 8
HARMONICS = 4


@dataclass(frozen=True, eq=False)
class QueueRules:
    """Offer 0 is "no platoon": the truck's own single seat, at the price of leaving alone.

    The methods take numbers, or arrays with an entry for each of many queues.
    """

    axes: tuple[str, ...]  # the queue, the offer, and the slot if the rates have a cycle
    max_queue: int
    seats: Ints  # [offer]
    fees: Floats  # [offer], for each truck sent
    truck_chance: Floats  # [slot]
    offer_chance: Floats  # [slot, offer]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.max_queue + 2, len(self.seats), len(self.truck_chance))[: len(self.axes)]

    @property
    def n_actions(self) -> int:
        return int(self.seats.max()) + 1

    def depart(self, queue: Any, offer: Any, sent: int) -> tuple[Any, Any]:
        """The cost of sending so many trucks, and how many are left.

        No more can leave than there are trucks and seats, and one must if the station overflows.
        Otherwise the cost is infinite.
        """
        left = queue - sent
        fares = np.where(sent <= self.seats, self.fees * sent, np.inf)
        return np.where((left >= 0) & (left <= self.max_queue), left + fares[offer], np.inf), left

    def outcomes(self, slot: Any) -> list[tuple[Any, int, int]]:
        """`(chance, trucks, offer)`: a truck arrives or none does, and independently an offer."""
        truck = self.truck_chance[slot]
        return [
            (chance * self.offer_chance[slot, offer], trucks, offer)
            for trucks, chance in enumerate([1 - truck, truck])
            for offer in range(len(self.seats))
        ]

    def features(self, states: Ints) -> Array:
        """The columns that docs/environments.md lists. They are frozen with the env ids."""
        queue, offer, slot = states[:, :1], states[:, 1:2], states[:, 2:]
        columns = [
            queue / QUEUE_SCALE,
            queue > marks(self.max_queue),
            np.where(offer == np.arange(1, len(self.seats)), 1.0, -1.0),
        ]
        if slot.shape[1]:  # with a horizon, that has taken the place of the cycle's clock
            angles = 2 * np.pi * slot / len(self.truck_chance) * np.arange(1, HARMONICS + 1)
            columns += [np.sin(angles), np.cos(angles)]
        return np.concatenate(columns, axis=1, dtype=np.float32)


def offer_chances(q: Floats) -> Floats:
    """For each `q`, the chance of no platoon and of a platoon."""
    return np.stack([1 - q, q], axis=1)
