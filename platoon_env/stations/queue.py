"""The rules of one queue beside a highway. Every station is these rules with its own numbers."""

from dataclasses import dataclass

import numpy as np

from platoon_env.stations.tables import Tables
from platoon_env.utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class QueueRules:
    """Offer 0 is "no platoon": the truck's own single seat, at the price of leaving alone."""

    axes: tuple[str, ...]
    seats: Ints  # [offer]
    fees: Floats  # [offer], for each truck sent
    truck_odds: Floats  # [slot]
    offer_odds: Floats  # [slot, offer]

    @property
    def n_actions(self) -> int:
        return int(self.seats.max()) + 1

    def shape(self, max_queue: int) -> tuple[int, ...]:
        return (max_queue + 2, len(self.seats), len(self.truck_odds))[: len(self.axes)]

    def tables(self, max_queue: int) -> Tables:
        slots, offers = self.offer_odds.shape
        width = max_queue + 1
        queue = np.arange(max_queue + 2, dtype=np.int32)
        slot = np.arange(slots, dtype=np.int32)

        # The decision. No more leave than there are trucks and seats, and none is ever lost.
        full = (len(queue), offers, slots, self.n_actions)
        cost, after, effective = np.empty(full), np.empty(full, np.int32), np.empty(full, np.int32)
        for offer, action in np.ndindex(offers, self.n_actions):
            sent = np.minimum(queue, min(action, int(self.seats[offer])))
            sent[-1] = max(sent[-1], 1)
            left = queue - sent
            effective[:, offer, :, action] = sent[:, None]
            cost[:, offer, :, action] = (left + self.fees[offer] * sent)[:, None]
            after[:, offer, :, action] = left[:, None] + (slot + 1) % slots * width

        # The arrivals: a truck or none, and independently one of the offers.
        odds = np.empty((slots, 2, offers))
        successor = np.empty((slots, width, 2, offers), np.int32)
        for truck, truck_odds in enumerate((1 - self.truck_odds, self.truck_odds)):
            odds[:, truck] = truck_odds[:, None] * self.offer_odds
            for offer in range(offers):
                arrived = (queue[truck : truck + width] * offers + offer) * slots
                successor[:, :, truck, offer] = arrived + slot[:, None]

        return Tables(
            axes=self.axes,
            shape=self.shape(max_queue),
            cost=cost.reshape(-1, self.n_actions),
            after=after.reshape(-1, self.n_actions),
            effective=effective.reshape(-1, self.n_actions),
            successor=successor.reshape(slots * width, -1),
            odds=odds.reshape(slots, -1),
            reach=(min(self.n_actions - 1, max_queue), 1),
        )


def threshold_actions(tables: Tables, threshold: float) -> Ints:
    """The threshold policy by state: fill every platoon, and send one alone above `threshold`."""
    by_queue = tables.effective.reshape(*tables.shape[:2], tables.layers, -1)
    actions = by_queue[..., -1].copy()
    held = int(min(threshold, len(actions))) + 1
    actions[:held, 0] = by_queue[:held, 0, :, 0]
    return actions.ravel()


def thresholds_of(tables: Tables, actions: Ints) -> Ints:
    """For each slot, the longest queue up to which the policy sends no truck alone."""
    alone = actions.reshape(*tables.shape[:2], tables.layers)[:, 0, : tables.horizon]
    thresholds: Ints = (alone > 0).argmax(axis=0) - 1
    return thresholds


def operator_figures(tables: Tables, usage: Floats) -> dict[str, float]:
    """What an operator would ask, from the weight that each `[state, action]` gets."""
    sent = (usage * tables.effective).reshape(*tables.shape[:2], -1)
    waited = float((usage * (tables.after % tables.width)).sum())
    left = float(sent.sum())
    return {
        "mean_queue": waited / float(usage.sum()),
        "mean_wait": waited / left if left else float("nan"),
        "platoon_share": float(sent[:, 1:].sum()) / left if left else float("nan"),
    }
