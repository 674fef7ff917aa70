"""Example 10.2 of Sutton and Barto, Reinforcement Learning: An Introduction (2nd edition, 2018)."""

from dataclasses import dataclass
from typing import Any

import scipy

from platoon_env.models.model import Model
from platoon_env.utils import checks

PAYMENTS = (1, 2, 4, 8)  # by priority
RELEASE_PROBABILITY = 0.06  # that a busy server becomes free in one step


@dataclass(frozen=True)
class AccessControl(Model):
    """Customers of four equally likely priorities ask for a server, and pay if they get one.

    The criterion is the average cost, which is minus the payments.

    Args:
        servers: The number of servers.

    Example:
        >>> round(pe.solve(pe.literature.AccessControl()).cost, 4)
        -2.7476
    """

    servers: int = 10

    actions = ("reject", "accept")

    def __post_init__(self) -> None:
        vars(self)["servers"] = checks.integer("servers", self.servers, 1, 1000)

    @property
    def axes(self) -> dict[str, int]:
        return {"free": self.servers + 1, "priority": len(PAYMENTS)}

    @property
    def start(self) -> int:
        """An afterstate is the number of free servers."""
        return self.servers

    def decide(self, state: tuple[int, int], action: int) -> tuple[float, int] | None:
        free, priority = state
        if action == 0:
            return 0, free
        return (-PAYMENTS[priority], free - 1) if free else None

    def arrivals(self, afterstate: int) -> list[tuple[Any, ...]]:
        busy = self.servers - afterstate
        probabilities = scipy.stats.binom.pmf(range(busy + 1), busy, RELEASE_PROBABILITY)
        return [
            (probability / len(PAYMENTS), (afterstate + released, priority))
            for priority in range(len(PAYMENTS))
            for released, probability in enumerate(probabilities)
        ]
