"""The station of Gomides, Kranakis, Lambadaris and Viniotis (arXiv:2210.04297)."""

from dataclasses import dataclass

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.stations.arguments import check_rate, refuse_several
from platoon_env.stations.base import BaseStation
from platoon_env.stations.marginal import optimum
from platoon_env.stations.queue import QueueRules, offer_chances
from platoon_env.stations.unbounded import UnboundedQueue


@dataclass(frozen=True)
class Station(BaseStation):
    """Trucks arrive with probability `p` a slot, and platoons pass with probability `q`.

    One truck may leave in a slot: free with a platoon, and at `kappa` alone. Each truck left
    waiting costs 1. The state is `(queue, platoon)`; action 0 holds, and 1 dispatches.

    Args:
        p: The chance of a truck in a slot, strictly between 0 and 1.
        q: The chance of a platoon in a slot, strictly between 0 and 1.
        kappa: The price of leaving alone, from 0 to 1e9.
        max_queue: The most trucks that can wait. None means no limit, as in the paper.

    Example:
        >>> station = pe.Station(p=0.5, q=0.5, kappa=10)
        >>> station.decide((3, 0), 1)  # one of three trucks leaves alone: the cost, and those left
        (12.0, 2)
    """

    p: float = 0.45
    q: float = 0.65
    kappa: float = 20.0
    max_queue: int | None = 32

    _may_be_unbounded = True

    def __post_init__(self) -> None:
        for name in ("p", "q", "kappa"):
            refuse_several(name, getattr(self, name))
        super().__post_init__()

    def _check(self) -> None:
        self._set(p=check_rate("p", self.p), q=check_rate("q", self.q))

    def _make_rules(self, max_queue: int) -> QueueRules:
        return QueueRules(
            axes=("queue", "platoon"),
            max_queue=max_queue,
            seats=np.array([1, 1]),
            fees=np.array([self.kappa, 0.0]),
            truck_chance=np.array([self.p]),
            offer_chance=offer_chances(np.array([self.q])),
        )

    def _unbounded(self) -> UnboundedQueue | None:
        return UnboundedQueue(self) if self.max_queue is None else None

    def _unbounded_threshold(self, problem: Problem) -> float | None:
        has_own_costs = type(self) is Station and problem.own is self._kept.get("dynamics")
        if problem.criterion.horizon is not None or not has_own_costs:
            return None
        return optimum(self.p, self.q, self.kappa, problem.criterion)[1][0]
