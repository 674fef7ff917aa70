"""The rules of one queue beside a highway. Every station is these rules with its own numbers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Tables
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Floats, Ints


class Departure(NamedTuple):
    """The result of a decision. Each field is a number, or an array with one for each queue."""

    sent: Any
    left: Any
    cost: Any


@dataclass(frozen=True, eq=False)
class QueueRules:
    """Offer 0 is "no platoon": the truck's own single seat, at the price of leaving alone."""

    axes: tuple[str, ...]  # the queue, the offer, and the slot if the rates have a cycle
    max_queue: int
    seats: Ints  # [offer]
    fees: Floats  # [offer], for each truck sent
    truck_chance: Floats  # [slot]
    offer_chance: Floats  # [slot, offer]

    @property
    def space(self) -> StateSpace:
        shape = (self.max_queue + 2, len(self.seats), len(self.truck_chance))[: len(self.axes)]
        return StateSpace(self.axes, shape, int(self.seats.max()) + 1, has_slots=len(shape) == 3)

    def depart(self, queue: Any, offer: int, action: int) -> Departure:
        """No more leave than there are trucks and seats, and one must if the station overflows."""
        sent = np.minimum(queue, min(action, int(self.seats[offer])))
        sent = np.maximum(sent, queue - self.max_queue)
        left = queue - sent
        return Departure(sent, left, left + self.fees[offer] * sent)

    def arrival_chances(self, slots: Any) -> Floats:
        """`[slot, trucks that arrive, offer]`: a truck or none, and independently an offer."""
        truck = self.truck_chance[slots, None]
        offers = self.offer_chance[slots]
        return np.stack([(1 - truck) * offers, truck * offers], axis=1)

    def tables(self) -> Tables:
        """The afterstate `slot * width + left` waits for that slot's arrivals."""
        space = self.space
        n_slots, n_offers = self.offer_chance.shape
        width = self.max_queue + 1
        queue = np.arange(self.max_queue + 2, dtype=np.int32)
        slot = np.arange(n_slots, dtype=np.int32)

        pairs = (len(queue), n_offers, n_slots, space.n_actions)
        cost = np.empty(pairs)
        after = np.empty(pairs, np.int32)
        effective = np.empty(pairs, np.int32)
        for offer, action in np.ndindex(n_offers, space.n_actions):
            departure = self.depart(queue, offer, action)
            effective[:, offer, :, action] = departure.sent[:, None]
            cost[:, offer, :, action] = departure.cost[:, None]
            after[:, offer, :, action] = departure.left[:, None] + (slot + 1) % n_slots * width

        target = np.empty((n_slots, width, 2, n_offers), np.int32)
        for trucks, offer in np.ndindex(2, n_offers):
            without_slot = queue[trucks : trucks + width] * n_offers + offer
            target[:, :, trucks, offer] = without_slot * n_slots + slot[:, None]
        chances = np.repeat(self.arrival_chances(slot), width, axis=0)

        return Tables(
            space=space,
            cost=cost.reshape(-1, space.n_actions),
            after=after.reshape(-1, space.n_actions),
            effective=effective.reshape(-1, space.n_actions),
            arrivals=Rows.from_grid(target.reshape(n_slots * width, -1), chances),
            terminal=np.zeros(space.n_states, bool),
            aperiodic=n_slots == 1,
            narrow=True,
        )
