"""The corridor: stations along one highway, where a truck that leaves alone leads a platoon."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.models.features import corridor_features
from platoon_env.models.model import Model
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

MOST_STATIONS = 16
MOST_SEATS = 100
LONGEST_QUEUE = 1000
_USUAL_KAPPA = (26.0, 22.0, 18.0, 14.0)


@dataclass(frozen=True)
class Corridor(Model):
    """Stations along one highway, a slot apart. Free seats travel from each to the next.

    A dispatched truck takes a free seat if one is passing. Otherwise it leaves alone at its
    station's `kappa`, and leads a new platoon. So an early station can pay to help later ones, or
    leave them a seat. Each truck left waiting costs 1.

    The state is `(queue_0, ..., queue_n-1, seats_0, ..., seats_n-1)`. Bit `i` of an action
    dispatches at station `i`. An empty station holds, and one with `max_queue + 1` dispatches.

    Args:
        p: For each of 1 to 16 stations, the probability of a truck in a slot, strictly between 0
            and 1.
        q: The probability that a platoon reaches station 0 in a slot, strictly between 0 and 1.
        kappa: The price of leaving alone, from 0 to 1e9: one number, or one for each station.
        seats: The free seats of a platoon that reaches station 0, from 1 to 100.
        lead: The free seats behind a truck that leaves alone, from 0 to `seats`.
        max_queue: The most trucks that can wait at each station, from 1 to 1,000.

    Example:
        >>> corridor = pe.Corridor(p=[0.2, 0.3], q=0.5, kappa=[24, 20])
        >>> corridor.decide((2, 1, 0, 0), 0b01)  # station 0 sends one alone: a seat for station 1
        (26.0, ((1, 1), (1,)))
    """

    p: Sequence[float] = (0.2, 0.3, 0.2, 0.25)
    q: float = 0.6
    kappa: float | Sequence[float] = _USUAL_KAPPA
    seats: int = 1
    lead: int = 1
    max_queue: int = 6

    @property
    def axes(self) -> dict[str, int]:
        stations = range(len(self.p))
        queues = {f"queue_{i}": self.max_queue + 2 for i in stations}
        return queues | {f"seats_{i}": self.seats + 1 for i in stations}

    @property
    def actions(self) -> Sequence[str]:
        return ActionNames(len(self.p))

    @property
    def start(self) -> Hashable:
        """An afterstate is the trucks left waiting, and the seats on the way to each later one."""
        return (0,) * len(self.p), (0,) * (len(self.p) - 1)

    def decide(self, state: Any, action: int) -> tuple[float, Any] | None:
        if carried_out(self, state, action) != action:
            return None
        costs, waiting, seats_onward, _ = zip(*_at_each_station(self, state, action), strict=True)
        return sum(costs), (waiting, seats_onward[:-1])

    def arrivals(self, afterstate: Any) -> list[tuple[Any, ...]]:
        """A truck may come to each station and, independently, a platoon to the first."""
        return [
            (probability, state_after(self, afterstate, outcome))
            for outcome, probability in enumerate(outcome_probabilities(self).tolist())
        ]

    def measures(self, state: Any, action: int) -> dict[str, Any]:
        """The trucks left "waiting", and those that leave "alone", at all stations together."""
        action = carried_out(self, state, action)
        _, waiting, _, alone = zip(*_at_each_station(self, state, action), strict=True)
        return {"waiting": float(sum(waiting)), "alone": float(sum(alone))}

    def features(self, states: Ints) -> Array:
        """For each station in turn: its queue, the queue's order, and the free seats."""
        return corridor_features(states, self.max_queue, self.seats)

    def __post_init__(self) -> None:
        p, seats = _checked_rates(self.p), checks.integer("seats", self.seats, 1, MOST_SEATS)
        checks.store(
            self,
            p=p,
            q=checks.rate("q", self.q),
            kappa=_checked_prices(self.kappa, len(p)),
            seats=seats,
            lead=checks.integer("lead (which is at most seats)", self.lead, 0, seats),
            max_queue=checks.integer("max_queue", self.max_queue, 1, LONGEST_QUEUE),
        )


def carried_out(corridor: Corridor, state: Any, action: int) -> int:
    """The action, but that an empty station holds, and an overfull one dispatches."""
    return sum(
        1 << i
        for i, queue in enumerate(state[: len(corridor.p)])
        if queue > corridor.max_queue or (queue > 0 and action >> i & 1)
    )


def nearest_allowed(action: int, allowed: list[int]) -> int:
    """The allowed action for which the fewest stations change their choice."""
    return min(allowed, key=lambda other: (other ^ action).bit_count())


def at_one_station(queue: Any, seats: Any, sent: Any, kappa: Any, lead: int) -> tuple[Any, ...]:
    """The cost of sending 0 or 1 trucks, those left waiting, the seats that go on, those alone."""
    joins, alone = sent * (seats > 0), sent * (seats == 0)
    waiting = queue - sent
    return waiting + kappa * alone, waiting, seats - joins + lead * alone, alone


def _at_each_station(corridor: Any, state: Any, action: int) -> list[tuple[Any, ...]]:
    n = len(corridor.p)
    return [
        at_one_station(state[i], state[n + i], action >> i & 1, corridor.kappa[i], corridor.lead)
        for i in range(n)
    ]


def outcome_probabilities(corridor: Corridor) -> Floats:
    """By outcome. Its binary digits, from the highest, are each truck and then the platoon."""
    probabilities = np.ones(1)
    for probability in (*corridor.p, corridor.q):
        probabilities = np.outer(probabilities, [1 - probability, probability]).ravel()
    return probabilities


def state_after(corridor: Corridor, afterstate: Any, outcome: int) -> tuple[int, ...]:
    waiting, seats_onward = afterstate
    queues = [left + (outcome >> (len(waiting) - i) & 1) for i, left in enumerate(waiting)]
    return (*queues, corridor.seats * (outcome & 1), *seats_onward)


def choices_of(actions: Array | int, n: int) -> Ints:
    """`[..., station]`: the bits of each action."""
    return np.asarray(np.asarray(actions)[..., None] >> np.arange(n) & 1)


def actions_of(choices: Array) -> Ints:
    """The action whose bits are the choices `[..., station]`."""
    return np.asarray(choices.astype(np.int64) @ (1 << np.arange(choices.shape[-1])))


@dataclass(frozen=True)
class ActionNames(Sequence[str]):
    """The names of the `2**n` actions, made when they are read."""

    n: int

    def __len__(self) -> int:
        return 1 << self.n

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[action] for action in range(len(self))[place]]
        action = range(len(self))[place]
        stations = [str(station) for station in range(self.n) if action >> station & 1]
        return f"dispatch at {', '.join(stations)}" if stations else "hold everywhere"


def _checked_rates(p: Any) -> tuple[float, ...]:
    allowed = f"a list with a probability for each of 1 to {MOST_STATIONS} stations"
    rates = checks.entries("p", p, allowed)
    if len(rates) > MOST_STATIONS:
        raise ValueError(f"p must be {allowed}, got {len(rates):,} entries")
    return tuple(checks.rate(f"p[{i}]", rate) for i, rate in enumerate(rates))


def _checked_prices(kappa: Any, n: int) -> tuple[float, ...]:
    if not isinstance(kappa, list | tuple) and np.ndim(kappa) == 0:
        return (checks.price("kappa", kappa),) * n
    allowed = f"one number, or a list of {n}, as p has"
    prices = checks.entries("kappa", kappa, allowed)
    if len(prices) != n:
        default = " (the default, which is for four stations)" * (kappa is _USUAL_KAPPA)
        raise ValueError(checks.complaint("kappa", allowed, kappa) + default)
    return tuple(checks.price(f"kappa[{i}]", price) for i, price in enumerate(prices))
