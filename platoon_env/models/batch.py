"""Platoons with several seats, at a fee."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.models.features import station_features
from platoon_env.models.model import Model, only_if
from platoon_env.models.space import check_pairs
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

MAX_OFFERS = 100


@dataclass(frozen=True)
class BatchStation(Model):
    """A passing platoon makes one of `offers`, each `[seats, fee, probability]`.

    It takes up to `seats` trucks at `fee` each. The state is `(queue, offer)`, with offer 0 for
    no platoon, and the action is how many trucks to send.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.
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

    start = 0  # an afterstate is the number of trucks left waiting

    @property
    def axes(self) -> dict[str, int]:
        return {"queue": self.max_queue + 2, "offer": 1 + len(self.offers)}

    @property
    def actions(self) -> tuple[str, ...]:
        most_seats = int(max(seats for seats, _, _ in self.offers))
        return ("hold", *(f"send {n}" for n in range(1, most_seats + 1)))

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        """Pay 1 for each truck left waiting, and the offer's fee for each one that is sent."""
        queue, offer = state
        no_platoon = (1, self.kappa, 1 - self.q)  # as if one seat were offered, at `kappa`
        seats, fee, _ = np.transpose([no_platoon, *self.offers])[:, offer]
        waiting = queue - action
        is_allowed = (action <= seats) & (waiting >= 0) & (waiting <= self.max_queue)
        return only_if(is_allowed, waiting + fee * action, waiting)

    def arrivals(self, waiting: Any) -> list[tuple[Any, ...]]:
        """A truck comes with probability `p` and, independently, an offer with probability `q`."""
        shares = np.array([probability for _, _, probability in self.offers])
        of_offers = [1 - self.q, *(self.q * shares / shares.sum()).tolist()]
        return [
            (of_trucks * of_offer, (waiting + trucks, offer))
            for trucks, of_trucks in enumerate([1 - self.p, self.p])
            for offer, of_offer in enumerate(of_offers)
        ]

    def measures(self, state: Any, action: int) -> dict[str, Any]:
        """The trucks left "waiting", and those that leave "alone"."""
        queue, offer = state
        return {"waiting": queue - action, "alone": action * (offer == 0)}

    def features(self, states: Ints) -> Array:
        """The queue, its order, and the passing offer."""
        return station_features(states, self.shape)

    def __post_init__(self) -> None:
        kappa = checks.price("kappa", self.kappa)
        offers, max_queue = _checked_offers(self.offers, kappa), checks.max_queue(self.max_queue)
        p, q = checks.rate("p", self.p), checks.rate("q", self.q)
        checks.store(self, p=p, q=q, kappa=kappa, offers=offers, max_queue=max_queue)
        pairs = (max_queue + 2) * (1 + len(offers)) * (1 + max(seats for seats, _, _ in offers))
        check_pairs(pairs, "lower max_queue, or the seats in offers")


def _checked_offers(given: Any, kappa: float) -> tuple[tuple[int, float, float], ...]:
    allowed = f"a list of 1 to {MAX_OFFERS} offers, each [seats, fee, probability]"
    given = checks.entries("offers", given, allowed)
    if len(given) > MAX_OFFERS:
        raise ValueError(checks.complaint("offers", allowed, given))
    offers = tuple(_checked_offer(f"offers[{i}]", offer, kappa) for i, offer in enumerate(given))
    total = math.fsum(probability for _, _, probability in offers)
    if abs(total - 1) > 1e-9:
        raise ValueError(f"the probabilities in offers must sum to 1, got {total:.12g}")
    return offers


def _checked_offer(name: str, offer: Any, kappa: float) -> tuple[int, float, float]:
    allowed = "[seats, fee, probability]"
    if len(checks.entries(name, offer, allowed)) != 3:
        raise ValueError(checks.complaint(name, allowed, offer))
    seats, fee, probability = offer
    if isinstance(seats, float) and seats.is_integer():  # as in a row of a float array
        seats = int(seats)
    return (
        checks.integer(f"{name} seats", seats, 1, checks.LARGEST_QUEUE),
        checks.real(f"{name} fee (at most kappa)", fee, 0, kappa),
        checks.real(f"{name} probability", probability, 0, 1),
    )
