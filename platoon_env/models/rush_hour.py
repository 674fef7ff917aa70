"""Rates that follow a daily cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.models.features import station_features
from platoon_env.models.model import Model, only_if
from platoon_env.models.space import check_pairs
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

_MOST_RATES_SHOWN = 8


@dataclass(frozen=True)
class RushHourStation(Model):
    """The plain station, where each entry of `p` and `q` lasts `repeat` slots, in a cycle.

    The state is `(queue, platoon, slot)`, and `slot` is the position in the cycle whose rates drew
    these arrivals. The default rates are synthetic.

    Args:
        p: The probabilities of a truck in a slot, each from 0 to 1.
        q: The probabilities of a platoon in a slot, as many as in `p`.
        kappa: The price of leaving alone.
        repeat: The number of slots that each entry lasts.
        max_queue: The most trucks that can wait.

    Example:
        >>> pe.solve(pe.RushHourStation()).thresholds[::24]
        [3, 1, 6, 1]
    """

    p: Sequence[float] = (0.15, 0.7, 0.35, 0.6)
    q: Sequence[float] = (0.3, 0.45, 0.7, 0.35)
    kappa: float = 20.0
    repeat: int = 24
    max_queue: int = 32

    actions = ("hold", "dispatch")
    start = (0, 0)  # an afterstate is the number of trucks left waiting, and the next slot

    @property
    def axes(self) -> dict[str, int]:
        return {"queue": self.max_queue + 2, "platoon": 2, "slot": len(self.p) * self.repeat}

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        """Pay as at the plain station. The clock moves on."""
        queue, platoon, slot = state
        waiting = queue - action
        cost = waiting + self.kappa * action * (1 - platoon)
        next_slot = (slot + 1) % (len(self.p) * self.repeat)
        return only_if((waiting >= 0) & (waiting <= self.max_queue), cost, (waiting, next_slot))

    def arrivals(self, afterstate: Any) -> list[tuple[Any, ...]]:
        """A truck and a platoon come independently, at this slot's rates."""
        waiting, slot = afterstate
        p, q = np.take(self.p, slot // self.repeat), np.take(self.q, slot // self.repeat)
        return [
            ((1 - p) * (1 - q), (waiting, 0, slot)),
            ((1 - p) * q, (waiting, 1, slot)),
            (p * (1 - q), (waiting + 1, 0, slot)),
            (p * q, (waiting + 1, 1, slot)),
        ]

    def measures(self, state: Any, action: int) -> dict[str, Any]:
        """The trucks left "waiting", and those that leave "alone"."""
        queue, platoon, _ = state
        return {"waiting": queue - action, "alone": action * (1 - platoon)}

    def features(self, states: Ints) -> Array:
        """The queue, its order, whether a platoon is passing, and the time of the cycle."""
        return station_features(states, self.shape)

    def __post_init__(self) -> None:
        p, q = _checked_rates("p", self.p), _checked_rates("q", self.q)
        if len(p) != len(q):
            raise ValueError(f"p and q must have the same length, got {len(p)} and {len(q)}")
        if max(p) == 0 or min(p) == 1:
            raise ValueError(checks.complaint("the mean of p", "strictly between 0 and 1", p[0]))
        kappa, max_queue = checks.price("kappa", self.kappa), checks.max_queue(self.max_queue)
        repeat = checks.integer("repeat", self.repeat, 1)
        checks.store(self, p=p, q=q, kappa=kappa, repeat=repeat, max_queue=max_queue)
        check_pairs((max_queue + 2) * 2 * len(p) * repeat * 2, "lower max_queue or repeat")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(p={_brief(self.p)}, q={_brief(self.q)}, kappa={self.kappa}, "
            f"repeat={self.repeat}, max_queue={self.max_queue})"
        )


def _checked_rates(name: str, rates: Any) -> tuple[float, ...]:
    given = checks.entries(name, rates, "a list of one or more rates from 0 to 1")
    return tuple(checks.rate(f"{name}[{i}]", rate, ends="[]") for i, rate in enumerate(given))


def _brief(rates: Sequence[float]) -> str:
    if len(rates) <= _MOST_RATES_SHOWN:
        return repr(rates)
    return f"<{len(rates):,} rates from {min(rates):.3g} to {max(rates):.3g}>"
