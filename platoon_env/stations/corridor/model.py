"""The corridor: stations along one highway, where a truck that leaves alone leads a platoon."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.dynamics import Operators
from platoon_env.core.model import Model, as_plain_model
from platoon_env.core.observations import marks
from platoon_env.core.problem import NEVER_CHANGES, Problem
from platoon_env.core.space import State, StateSpace, TooLargeError
from platoon_env.core.starts import Start
from platoon_env.core.wording import Scene, Wording
from platoon_env.envs.actions import actions_of, choices_of
from platoon_env.exact.behaviour import Behaviour
from platoon_env.stations.arguments import (
    LARGEST_KAPPA,
    check_rate,
    given,
    in_words,
    refuse_ignored_attributes,
    span_of,
)
from platoon_env.stations.corridor import figures, wording
from platoon_env.stations.corridor.dynamics import CorridorDynamics, StationRules
from platoon_env.stations.corridor.picture import Picture
from platoon_env.stations.corridor.stepper import CorridorStepper
from platoon_env.stations.figures import bound_notes, optimum_overflows, trap_floors
from platoon_env.stations.queue import QUEUE_SCALE
from platoon_env.stations.thresholds import threshold_policy
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

MOST_STATIONS = 16
MOST_SEATS = 100
LONGEST_QUEUE = 1000
MAX_STATES = 20_000_000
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
    def _rules(self) -> StationRules:
        """The rules of a slot at one station, for each number of seats and trucks, and each wish.

        The envs, the solver, the grader and `decide` all read them from here.
        """
        sizes = len(self.p), self.seats + 1, self.max_queue + 2, 2
        station, seats, queue, wish = np.indices(sizes, np.int32).reshape(4, len(self.p), -1, 2)
        dispatches = (queue > self.max_queue) | ((queue > 0) & (wish == 1))
        joins, leaves_alone = dispatches & (seats > 0), dispatches & (seats == 0)
        waiting = queue - dispatches
        return StationRules(
            cost=waiting + leaves_alone * np.array(self.kappa)[station],
            sent=dispatches.astype(np.int32),
            left=waiting,
            seats_onward=np.where(leaves_alone, self.lead, seats - joins).astype(np.int32),
            alone=leaves_alone,
            n_queues=self.max_queue + 2,
            n_seats=self.seats + 1,
            truck_chance=np.array(self.p),
            platoon_chance=self.q,
        )

    @property
    def axes(self) -> Mapping[str, int]:
        names = [f"{what}_{i}" for what in ("queue", "seats") for i in range(len(self.p))]
        return dict(zip(names, self._rules.shape, strict=True))

    @property
    def actions(self) -> Sequence[str]:
        return wording.ActionNames(len(self.p))

    @property
    def start(self) -> Hashable:
        return (0,) * len(self.p), (0,) * (len(self.p) - 1)

    def _entries(self, state: State, action: int) -> tuple[Ints, Ints, Ints]:
        n = len(self.p)
        return np.arange(n), self._rules.rows(np.array(state)), choices_of(action, n)

    def decide(self, state: State, action: int) -> tuple[float, Any] | None:
        """The afterstate is the trucks left waiting, and the seats on the way to each later one."""
        rules, entries = self._rules, self._entries(state, action)
        if actions_of(rules.sent[entries]) != action:
            return None
        waiting, seats_onward = rules.left[entries].tolist(), rules.seats_onward[entries].tolist()
        return sum(rules.cost[entries].tolist()), (tuple(waiting), tuple(seats_onward[:-1]))

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        waiting, seats_onward = afterstate
        states = self._rules.after_each_outcome(np.array([*waiting, 0, *seats_onward]))
        return list(zip(self._rules.chances().tolist(), map(tuple, states.tolist()), strict=True))

    def measures(self, state: State, action: int) -> Mapping[str, Any]:
        """The trucks left "waiting", and those that leave "alone", at all stations together."""
        entries = self._entries(state, action)
        return {name: float(one[entries].sum()) for name, one in self._rules.measures().items()}

    def features(self, states: Ints) -> Array:
        """For each station in turn: its queue, the queue's order, and the free seats."""
        if tuple(self.axes.values()) != self._rules.shape:  # a subclass with axes of its own
            return super().features(states)
        return self._station_features.take(self._rules.rows(states), axis=0).reshape(
            len(states), -1
        )

    @cached_property
    def _station_features(self) -> Array:
        """By row of the rules. They are frozen with the env's id."""
        seats, queue = np.divmod(np.arange(self._rules.cost.shape[1])[:, None], self.max_queue + 2)
        columns = [
            queue / QUEUE_SCALE,
            queue > marks(self.max_queue),
            np.where(seats > np.arange(self.seats), 1.0, -1.0),
        ]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    # What a corridor does in its own way: see `Model`

    _action_key = "dispatched"
    _start_arguments = ("initial_queue", "initial_slot", "initial_state")
    _start_options = ("queue", "slot", "state")
    _start_in_words = "empty stations and no free seats"
    _render_modes = ("ansi", "rgb_array", "human")

    @cached_property
    def _kept(self) -> dict[str, Any]:
        return {NEVER_CHANGES: True}

    def __getstate__(self) -> dict[str, Any]:
        derived = "_kept", "_rules", "_station_features"
        return {key: value for key, value in vars(self).items() if key not in derived}

    def _read(self) -> tuple[Model, dict[str, Any]]:
        if self._changes_rules_of(Corridor) or type(self).measures is not Corridor.measures:
            return as_plain_model(self, Corridor), {}  # it is then a user's model like any other
        return self, self._kept

    def _dynamics(self, grid: StateSpace) -> Operators:
        self._check_size(grid, None)
        n = len(self.p)
        order = tuple(axis for station in range(n) for axis in (n + station, station))
        return CorridorDynamics(replace(grid, order=order), self._rules)

    def _measures(self, grid: StateSpace, dynamics: Operators) -> dict[str, Floats]:
        return self._rules.measures()

    def _check_size(self, own: StateSpace, horizon: int | None) -> None:
        size = own.grid_size * ((horizon or 0) + 1)
        if size > MAX_STATES:
            remedy, over = "use fewer stations, or lower max_queue or seats", ""
            if horizon is not None:
                over = " over this horizon"
                if 2 * own.grid_size <= MAX_STATES:
                    remedy = f"its longest horizon is {MAX_STATES // own.grid_size - 1:,}"
            raise TooLargeError(
                f"this corridor has {size:,} states{over}, and at most {MAX_STATES:,} (20 million) "
                f"can be solved or graded: {remedy}. Its envs work at any size"
            )

    def _stepper(self) -> CorridorStepper:
        return CorridorStepper(self._rules)

    def _n_stations(self) -> int:
        return len(self.p)

    def _feature_bounds(self, corners: Array) -> tuple[Array, Array] | None:
        if type(self).features is not Corridor.features:
            return None
        return corners.min(axis=0), np.maximum(corners.max(axis=0), 1)

    def _start(
        self, problem: Problem, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Start:
        grid, (name, state) = problem.grid, given("state", arguments, options, None)
        if state is None or options.keys() & {"queue", "slot"}:
            queue = given("queue", arguments, options, 0)
            slot = given("slot", arguments, options if grid.has_slots else {}, 0)
            words, seats, slots = in_words(queue, slot), range(1), span_of(*slot, grid.slots)
            queues = self._queue_spans(*queue)
        elif isinstance(state, str) and state == "any":
            words, seats, slots = f'{name}="any"', range(self.seats + 1), range(grid.slots)
            queues = [range(self.max_queue + 1)] * len(self.p)
        else:
            return super()._start(problem, arguments, options)
        ranges = (queues[0],), *((seats, span) for span in queues[1:])
        return Start(words, ranges=ranges, slots=slots)

    def _queue_spans(self, name: str, value: Any) -> list[range]:
        """A number or `[low, high]` for all the stations, or a list with one of those for each."""
        n, size = len(self.p), self.max_queue + 1
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(value, list | tuple):
            return [span_of(name, value, size)] * n
        is_pair = len(value) == 2 and not any(isinstance(one, list | tuple) for one in value)
        if is_pair and n == 2 and value[0] != value[1]:
            first, second = value
            raise ValueError(
                f"with two stations, {name}={value!r} could be a range or a queue for each: write "
                f"{[[first, second]] * 2} for a range, or else {[[first] * 2, [second] * 2]}"
            )
        if is_pair:
            return [span_of(name, value, size)] * n
        if len(value) != n:
            allowed = (
                f"an integer, [low, high], or a list with one of those for each of {n} stations"
            )
            raise ValueError(checks.complaint(name, allowed, value))
        return [span_of(f"{name}[{i}]", one, size) for i, one in enumerate(value)]

    def _spread_starts(self, grid: StateSpace, longest: int) -> dict[str, Any]:
        queues = [[0, min(longest, self.max_queue)]] * len(self.p)
        slots = {"initial_slot": [0, grid.slots - 1]} if grid.has_slots else {}
        return {"initial_queue": queues, **slots}

    def _fixed_rules(self, problem: Problem) -> dict[str, Any]:
        return {
            "always dispatch": threshold_policy(0),
            "never dispatch alone": threshold_policy(math.inf),
        }

    def _searched_rules(self, problem: Problem) -> dict[str, Any]:
        return {
            "the paper's thresholds": threshold_policy(figures.papers_thresholds(problem)),
            "best thresholds found": threshold_policy(figures.best_thresholds(problem)),
        }

    def _usage_figures(self, dynamics: Operators, usage: Floats) -> dict[str, Any]:
        return figures.usage_figures(self._rules, usage)

    def _policy_figures(self, behaviour: Behaviour) -> dict[str, Any]:
        shape = behaviour.problem.own.afterstate_shape
        floors = trap_floors(
            behaviour, lambda after: np.array(np.unravel_index(after, shape)[::2]).T
        )
        trap = None if floors is None else int(floors.max())
        return figures.usage_figures(self._rules, behaviour.usage, floors) | {"trap": trap}

    def _summary_rows(self, result: Any) -> dict[str, str]:
        if hasattr(result, "stations"):
            return wording.station_rows(result)
        return {"states": f"{result._problem.grid.grid_size:,}"}

    def _remarks(self, grade: Any) -> list[str]:
        return wording.remarks(grade)

    def _bound_sets_optimum(self, problem: Problem) -> bool | None:
        return optimum_overflows(self, problem)

    def _trucks_a_slot(self) -> float:
        return sum(self.p)

    def _overflow(self, usage: Floats) -> float:
        """The share of the slots in which a full queue makes a truck leave alone."""
        return float(usage[:, self.max_queue + 1].sum() / usage[0].sum())

    def _bound_notes(self, problem: Problem, usage: Floats | None, of_optimum: bool) -> list[str]:
        return bound_notes(self, problem, usage, of_optimum)

    def _unbounded_threshold(self, problem: Problem) -> None:
        """No formula gives one."""

    def _wording(self, grid: StateSpace) -> Wording:
        return wording.CorridorWording(grid.axes, self.actions)

    def _text(self, grid: StateSpace, scene: Scene) -> str:
        return Picture.of(grid, scene).text()

    def _frame(self, grid: StateSpace, scene: Scene) -> Array:
        from platoon_env.stations.corridor import drawing

        return drawing.frame(Picture.of(grid, scene))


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
