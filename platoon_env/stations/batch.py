"""Platoons with several seats, at a fee."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.stations.arguments import LARGEST_QUEUE, check_rate
from platoon_env.stations.base import BaseStation
from platoon_env.stations.queue import QueueRules
from platoon_env.utils import checks

MAX_OFFERS = 100


@dataclass(frozen=True)
class BatchStation(BaseStation):
    """A passing platoon makes one of `offers`, each `[seats, fee, probability]`.

    It takes up to `seats` trucks at `fee` each. The state is `(queue, offer)`, with offer 0 for
    no platoon, and the action is how many trucks to send.

    Args:
        p: The chance of a truck in a slot.
        q: The chance of a platoon in a slot.
        kappa: The price of leaving alone.
        offers: Up to 100, with fees of at most `kappa` and probabilities that sum to 1.
        max_queue: The most trucks that can wait.

    Example:
        >>> pe.solve(pe.BatchStation()).policy[3].tolist()  # for each offer, with three waiting
        [0, 1, 2, 2]
    """

    p: float = 0.4
    q: float = 0.4
    kappa: float = 20.0
    offers: Sequence[Sequence[float]] = ((1, 0.0, 0.5), (2, 4.0, 0.3), (4, 10.0, 0.2))
    max_queue: int = 32

    _size_arguments = "max_queue, or the seats in offers"

    def _check(self) -> None:
        allowed = f"a list of 1 to {MAX_OFFERS} offers, each [seats, fee, probability]"
        given = checks.entries("offers", self.offers, allowed)
        if len(given) > MAX_OFFERS:
            raise ValueError(checks.complaint("offers", allowed, given))
        offers = tuple(self._offer(f"offers[{i}]", offer) for i, offer in enumerate(given))
        total = math.fsum(probability for _, _, probability in offers)
        if abs(total - 1) > 1e-9:
            raise ValueError(f"the probabilities in offers must sum to 1, got {total:.12g}")
        self._set(
            p=check_rate("p", self.p),
            q=check_rate("q", self.q),
            offers=offers,
        )

    def _offer(self, name: str, offer: Any) -> tuple[int, float, float]:
        allowed = "[seats, fee, probability]"
        if len(checks.entries(name, offer, allowed)) != 3:
            raise ValueError(checks.complaint(name, allowed, offer))
        seats, fee, probability = offer
        if isinstance(seats, float) and seats.is_integer():  # as in a row of a float array
            seats = int(seats)
        return (
            checks.integer(f"{name} seats", seats, 1, LARGEST_QUEUE),
            checks.real(f"{name} fee (at most kappa)", fee, 0, self.kappa),
            checks.real(f"{name} probability", probability, 0, 1),
        )

    @property
    def actions(self) -> Sequence[str]:
        return ("hold", *(f"send {n}" for n in range(1, self._rules.n_actions)))

    def _make_rules(self, max_queue: int) -> QueueRules:
        seats, fees, shares = np.array(self.offers).T
        return QueueRules(
            axes=("queue", "offer"),
            max_queue=max_queue,
            seats=np.array([1, *seats], int),
            fees=np.array([self.kappa, *fees]),
            truck_chance=np.array([self.p]),
            offer_chance=np.array([[1 - self.q, *(self.q * shares / shares.sum())]]),
        )
