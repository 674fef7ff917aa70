"""The station of Gomides, Kranakis, Lambadaris and Viniotis (arXiv:2210.04297)."""

from dataclasses import dataclass

import numpy as np

from platoon_env.stations.base import BaseStation
from platoon_env.stations.queue import QueueRules
from platoon_env.utils import checks


@dataclass(frozen=True)
class Station(BaseStation):
    """Trucks arrive with probability `p` a slot, and platoons pass with probability `q`.

    One truck may leave in a slot: free with a platoon, and at `kappa` alone. Each truck left
    waiting costs 1. At most `max_queue` can wait; None means no limit, as in the paper.
    """

    p: float = 0.45
    q: float = 0.65
    kappa: float = 20.0
    max_queue: int | None = 32

    _kind = "station"

    def _check(self) -> None:
        self._set(
            p=checks.real("p", self.p, 0, 1, ends="()"),
            q=checks.real("q", self.q, 0, 1, ends="()"),
        )

    def _rules(self) -> QueueRules:
        return QueueRules(
            axes=("queue", "platoon"),
            seats=np.array([1, 1]),
            fees=np.array([self.kappa, 0.0]),
            truck_odds=np.array([self.p]),
            offer_odds=np.array([[1 - self.q, self.q]]),
        )
