"""The corridor: stations along one highway, where a truck that leaves alone leads a platoon."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.mdp.factored.stages import Stages, actions_of, choices_of
from platoon_env.mdp.model import Model, State
from platoon_env.mdp.traits import Traits
from platoon_env.stations.arguments import LARGEST_KAPPA, check_rate, refuse_ignored_attributes
from platoon_env.stations.corridors.features import corridor_features
from platoon_env.stations.corridors.traits import CorridorTraits
from platoon_env.stations.corridors.wording import ActionNames
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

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
        p: For each of 1 to 16 stations, the chance of a truck in a slot, strictly between 0 and 1.
        q: The chance that a platoon reaches station 0 in a slot, strictly between 0 and 1.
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

    def __post_init__(self) -> None:
        refuse_ignored_attributes(self)
        p = _checked_rates(self.p)
        seats = checks.integer("seats", self.seats, 1, MOST_SEATS)
        checked = {
            "p": p,
            "q": check_rate("q", self.q),
            "kappa": _checked_prices(self.kappa, len(p)),
            "seats": seats,
            "lead": checks.integer("lead (which is at most seats)", self.lead, 0, seats),
            "max_queue": checks.integer("max_queue", self.max_queue, 1, LONGEST_QUEUE),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _stages(self) -> Stages:
        """The rules of a slot at one station, for each number of seats and trucks, and each wish.

        The envs, the solver, the grader and `decide` all read them from here.
        """
        levels, signals = self.max_queue + 2, self.seats + 1
        station, seats, queue, wish = np.indices((len(self.p), signals, levels, 2), np.int32)

        dispatches = (queue > self.max_queue) | ((queue > 0) & (wish == 1))
        joins = dispatches & (seats > 0)
        leaves_alone = dispatches & (seats == 0)
        waiting = queue - dispatches
        seats_onward = np.where(leaves_alone, self.lead, seats - joins)
        cost = waiting + leaves_alone * np.array(self.kappa)[station]

        by_cell = len(self.p), signals * levels, 2
        return Stages(
            cost=cost.reshape(by_cell),
            done=dispatches.astype(np.int32).reshape(by_cell),
            left=waiting.reshape(by_cell),
            passed=seats_onward.astype(np.int32).reshape(by_cell),
            levels=levels,
            signals=signals,
            rise_chance=np.array(self.p),
            entry_signal=self.seats,
            entry_chance=self.q,
        )

    @property
    def axes(self) -> Mapping[str, int]:
        names = [f"{what}_{i}" for what in ("queue", "seats") for i in range(len(self.p))]
        return dict(zip(names, self._stages.shape, strict=True))

    @property
    def actions(self) -> Sequence[str]:
        return ActionNames(len(self.p))

    @property
    def start(self) -> Hashable:
        return (0,) * len(self.p), (0,) * (len(self.p) - 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    def decide(self, state: State, action: int) -> tuple[float, Any] | None:
        """The afterstate is the trucks left waiting, and the seats on the way to each later one."""
        stages = self._stages
        entries = np.arange(stages.n), stages.cells(np.array(state)), choices_of(action, stages.n)
        if actions_of(stages.done[entries]) != action:
            return None
        waiting, seats_onward = stages.left[entries].tolist(), stages.passed[entries].tolist()
        return sum(stages.cost[entries].tolist()), (tuple(waiting), tuple(seats_onward[:-1]))

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        waiting, seats_onward = afterstate
        chances = self._stages.outcome_chances().reshape((2,) * (len(self.p) + 1))
        outcomes = []
        for (*trucks, platoon), chance in np.ndenumerate(chances):
            queues = [left + new for left, new in zip(waiting, trucks, strict=True)]
            outcomes.append((float(chance), (*queues, platoon * self.seats, *seats_onward)))
        return outcomes

    def features(self, states: Ints) -> Array:
        """For each station in turn: its queue, the queue's order, and the free seats."""
        if self.shape != self._stages.shape:  # a subclass with axes of its own
            return super().features(states)
        return corridor_features(self._stages, states)

    @cached_property
    def _kept(self) -> dict[str, Any]:
        """Work derived from this corridor, which lives as long as the corridor does."""
        return {}

    def _traits(self) -> Traits:
        if self._changes_rules_of(Corridor):  # it is then a user's model like any other
            return Traits(self)
        has_own_features = type(self).features is not Corridor.features
        return CorridorTraits(self, self._kept, has_own_features)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_kept", "_stages")}


def _checked_rates(p: Any) -> tuple[float, ...]:
    allowed = f"a list with a chance for each of 1 to {MOST_STATIONS} stations"
    rates = checks.entries("p", p, allowed)
    if len(rates) > MOST_STATIONS:
        raise ValueError(f"p must be {allowed}, got {len(rates):,} entries")
    return tuple(check_rate(f"p[{i}]", rate) for i, rate in enumerate(rates))


def _checked_prices(kappa: Any, n: int) -> tuple[float, ...]:
    if not isinstance(kappa, list | tuple) and np.ndim(kappa) == 0:
        return (checks.real("kappa", kappa, 0, LARGEST_KAPPA),) * n
    allowed = f"one number, or a list of {n}, as p has"
    prices = checks.entries("kappa", kappa, allowed)
    if len(prices) != n:
        default = " (the default, which is for four stations)" * (kappa is _USUAL_KAPPA)
        raise ValueError(checks.complaint("kappa", allowed, kappa) + default)
    return tuple(
        checks.real(f"kappa[{i}]", price, 0, LARGEST_KAPPA) for i, price in enumerate(prices)
    )
