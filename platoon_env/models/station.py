"""The station of Gomides, Kranakis, Lambadaris and Viniotis (arXiv:2210.04297)."""

from dataclasses import dataclass
from typing import Any

from platoon_env.closed_form import USUAL_BOUND, sufficient_bound
from platoon_env.models.features import station_features
from platoon_env.models.model import Model, only_if
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints


@dataclass(frozen=True)
class Station(Model):
    """Trucks arrive with probability `p` a slot, and platoons pass with probability `q`.

    One truck may leave in a slot: free with a platoon, and at `kappa` alone. Each truck left
    waiting costs 1. Action 0 holds, and 1 dispatches. The state `(queue, platoon)` is what is seen
    once this slot's arrivals have come. The paper's state, `x`, is the afterstate.

    Args:
        p: The probability of a truck in a slot, strictly between 0 and 1.
        q: The probability of a platoon in a slot, strictly between 0 and 1.
        kappa: The price of leaving alone, from 0 to 1e9.
        max_queue: The most trucks that can wait, or None for no limit, as in the paper. "auto" is
            32, doubled until the least average cost is the paper's. In a subclass it stays 32.

    Example:
        >>> station = pe.Station(p=0.5, q=0.5, kappa=10)
        >>> station.decide((3, 0), 1)  # one of three trucks leaves alone: the cost, and those left
        (12.0, 2)
    """

    p: float = 0.45
    q: float = 0.65
    kappa: float = 20.0
    max_queue: int | None = "auto"  # type: ignore[assignment]

    actions = ("hold", "dispatch")
    start = 0  # an afterstate is the number of trucks left waiting

    @property
    def axes(self) -> dict[str, int]:
        """The queue counts this slot's truck too, so it runs from 0 to `max_queue + 1`."""
        if self.max_queue is None:
            raise ValueError(
                "an unbounded station (max_queue=None) has no finite set of states, which an env "
                "or a subclass's own rules need: give it a max_queue, such as max_queue=32"
            )
        return {"queue": self.max_queue + 2, "platoon": 2}

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        """Pay 1 for each truck left waiting, and `kappa` for one that leaves with no platoon."""
        queue, platoon = state
        waiting = queue - action
        cost = waiting + self.kappa * action * (1 - platoon)
        # An empty station must hold, and an overfull one dispatch. `&` is `and`, for arrays too.
        has_room = self.max_queue is None or waiting <= self.max_queue
        return only_if((waiting >= 0) & has_room, cost, waiting)

    def arrivals(self, waiting: Any) -> list[tuple[Any, ...]]:
        """A truck comes with probability `p` and, independently, a platoon with probability `q`."""
        p, q = self.p, self.q
        return [  # seeded trajectories depend on this order
            ((1 - p) * (1 - q), (waiting, 0)),
            ((1 - p) * q, (waiting, 1)),
            (p * (1 - q), (waiting + 1, 0)),
            (p * q, (waiting + 1, 1)),
        ]

    def measures(self, state: Any, action: int) -> dict[str, Any]:
        """The trucks left "waiting", and those that leave "alone"."""
        queue, platoon = state
        return {"waiting": queue - action, "alone": action * (1 - platoon)}

    def features(self, states: Ints) -> Array:
        """The queue, its order, and whether a platoon is passing."""
        return station_features(states, self.shape)

    def __post_init__(self) -> None:
        checks.single_numbers(p=self.p, q=self.q, kappa=self.kappa)
        p, q = checks.rate("p", self.p), checks.rate("q", self.q)
        kappa, bound = checks.price("kappa", self.kappa), self.max_queue
        if isinstance(bound, str) and bound == "auto":
            bound = sufficient_bound(p, q, kappa) if type(self) is Station else USUAL_BOUND
        bound = None if bound is None else checks.max_queue(bound)
        checks.store(self, p=p, q=q, kappa=kappa, max_queue=bound)
