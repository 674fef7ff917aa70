"""Rates that follow a daily cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.core.space import check_pairs
from platoon_env.stations.arguments import check_rate
from platoon_env.stations.base import BaseStation
from platoon_env.stations.queue import QueueRules, offer_chances
from platoon_env.utils import checks

_MOST_RATES_SHOWN = 8


@dataclass(frozen=True)
class RushHourStation(BaseStation):
    """The plain station, where each entry of `p` and `q` lasts `repeat` slots, in a cycle.

    The state is `(queue, platoon, slot)`, and `slot` is the position in the cycle whose rates drew
    these arrivals. The default rates are synthetic.

    Args:
        p: The chances of a truck in a slot, each from 0 to 1.
        q: The chances of a platoon in a slot, as many as in `p`.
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

    _has_clock = True

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(p={_brief(self.p)}, q={_brief(self.q)}, kappa={self.kappa}, "
            f"repeat={self.repeat}, max_queue={self.max_queue})"
        )

    def _check(self) -> None:
        p, q = _rates("p", self.p), _rates("q", self.q)
        if len(p) != len(q):
            raise ValueError(f"p and q must have the same length, got {len(p)} and {len(q)}")
        if max(p) == 0 or min(p) == 1:
            raise ValueError(checks.complaint("the mean of p", "strictly between 0 and 1", p[0]))
        self._set(p=p, q=q, repeat=checks.integer("repeat", self.repeat, 1))
        # Checked here, since the rules already hold an entry for each slot.
        check_pairs(
            (self.max_queue + 2) * 2 * len(p) * self.repeat * 2, "lower max_queue or repeat"
        )

    def _make_rules(self, max_queue: int) -> QueueRules:
        return QueueRules(
            axes=("queue", "platoon", "slot"),
            max_queue=max_queue,
            seats=np.array([1, 1]),
            fees=np.array([self.kappa, 0.0]),
            truck_chance=np.repeat(self.p, self.repeat),
            offer_chance=offer_chances(np.repeat(self.q, self.repeat)),
        )


def _rates(name: str, rates: Any) -> tuple[float, ...]:
    given = checks.entries(name, rates, "a list of one or more rates from 0 to 1")
    return tuple(check_rate(f"{name}[{i}]", rate, ends="[]") for i, rate in enumerate(given))


def _brief(rates: Sequence[float]) -> str:
    if len(rates) <= _MOST_RATES_SHOWN:
        return repr(rates)
    return f"<{len(rates):,} rates from {min(rates):.3g} to {max(rates):.3g}>"
