"""What all stations share: checked arguments, and a `Model` made from their `QueueRules`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from platoon_env.core.dynamics import Operators
from platoon_env.core.model import Model, as_plain_model, random_policy
from platoon_env.core.problem import NEVER_CHANGES, Problem
from platoon_env.core.space import StateSpace, check_pairs
from platoon_env.core.starts import Start
from platoon_env.core.tables import Tables
from platoon_env.core.tabulate import grid_of, tabulate
from platoon_env.core.wording import Scene, Wording
from platoon_env.exact.behaviour import Behaviour
from platoon_env.exact.optimum import optimum_of
from platoon_env.stations import figures, thresholds, wording
from platoon_env.stations.arguments import (
    LARGEST_QUEUE,
    check_kappa,
    given,
    in_words,
    refuse_ignored_attributes,
    span_of,
    warn_of_ignored_options,
)
from platoon_env.stations.picture import Picture
from platoon_env.stations.queue import QueueRules
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

# A reset's options that choose no start, but that get a warning.
_ARGUMENTS = ("station", "p", "q", "kappa", "max_queue", "offers", "repeat")


@dataclass(frozen=True)
class BaseStation(Model, ABC):
    """A station's parameters. Subclasses check them and turn them into rules.

    An afterstate is the number of trucks left waiting. Where the rates have a cycle, it is that
    number and the slot whose arrivals come next. The rules take one state, or arrays.
    """

    _size_arguments: ClassVar[str] = "max_queue"
    _may_be_unbounded: ClassVar[bool] = False

    if TYPE_CHECKING:  # each subclass has these as fields, in the order of its own signature

        @property
        def kappa(self) -> float: ...

        @property
        def max_queue(self) -> int | None: ...

    @abstractmethod
    def _check(self) -> None:
        """Check the arguments other than `kappa` and `max_queue`, and store them with `_set`."""

    @abstractmethod
    def _make_rules(self, max_queue: int) -> QueueRules: ...

    def __post_init__(self) -> None:
        refuse_ignored_attributes(self)
        self._set(kappa=check_kappa(self.kappa))
        if self.max_queue is not None or not self._may_be_unbounded:
            self._set(max_queue=checks.integer("max_queue", self.max_queue, 1, LARGEST_QUEUE))
        self._check()
        if self.max_queue is not None:
            pairs = math.prod(self._rules.shape) * self._rules.n_actions
            check_pairs(pairs, f"lower {self._size_arguments}")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _rules(self) -> QueueRules:
        if self.max_queue is None:
            raise ValueError(
                "an unbounded station (max_queue=None) has no finite set of states: "
                "give it a max_queue, such as max_queue=32"
            )
        return self._make_rules(self.max_queue)

    @property
    def axes(self) -> Mapping[str, int]:
        return dict(zip(self._rules.axes, self._rules.shape, strict=True))

    @property
    def actions(self) -> Sequence[str]:
        return ("hold", "dispatch")

    @property
    def start(self) -> Hashable:
        return (0, 0) if self._has_clock else 0

    @property
    def vectorized(self) -> bool:
        """A subclass's own rules get one state at a time, unless it says otherwise."""
        parent = self._built_in_class()
        return not self._changes_rules_of(parent) and type(self).measures is parent.measures

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        queue, offer, *slot = state
        cost, left = self._rules.depart(queue, offer, action)
        if not cost.ndim:  # for one state
            if cost == math.inf:
                return None
            cost, left = float(cost), int(left)
        return cost, (left, (slot[0] + 1) % len(self._rules.truck_chance)) if slot else left

    def arrivals(self, afterstate: Any) -> Iterable[tuple[Any, ...]]:
        left, *slot = afterstate if self._has_clock else (afterstate,)
        return [
            (chance if chance.ndim else float(chance), (left + trucks, offer, *slot))
            for chance, trucks, offer in self._rules.outcomes(slot[0] if slot else 0)
        ]

    def measures(self, state: Any, action: int) -> Mapping[str, Any]:
        """The trucks left "waiting", and those that leave "alone"."""
        return {"waiting": state[0] - action, "alone": action * (state[1] == 0)}

    def features(self, states: Ints) -> Array:
        """The queue, its order, the passing offer and the time of the cycle."""
        if tuple(self.axes.values()) != self._rules.shape:  # a subclass with axes of its own
            return super().features(states)
        return self._rules.features(states)

    # What a station does in its own way: see `Model`

    _cuts_actions = True
    _action_key = "dispatched"
    _start_arguments = ("initial_queue", "initial_slot", "initial_state")
    _start_options = ("queue", "slot", "state", *_ARGUMENTS)
    _start_in_words = "an empty station"
    _render_modes = ("ansi", "rgb_array", "human")

    @cached_property
    def _kept(self) -> dict[str, Any]:
        return {NEVER_CHANGES: True}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_kept", "_rules")}

    def _built_in_class(self) -> type["BaseStation"]:
        return next(kind for kind in type(self).__mro__ if BaseStation in kind.__bases__)

    def _read(self) -> tuple[Model, dict[str, Any]]:
        """A subclass that changes only the costs is still a queue, with thresholds and traps."""
        parent = self._built_in_class()
        if not self._changes_rules_of(parent):
            return self, self._kept if type(self).measures is parent.measures else {}
        plain = as_plain_model(self, parent)
        changed = tabulate(plain, grid_of(plain))
        pristine = parent(**{field.name: getattr(self, field.name) for field in fields(parent)})
        queue = _with_costs_of(changed, pristine._dynamics(grid_of(pristine)))
        return (plain, {"dynamics": changed}) if queue is None else (self, {"dynamics": queue})

    def _dynamics(self, grid: StateSpace) -> Tables:
        tables = tabulate(self, grid, may_sample=False)
        tables.aperiodic = not grid.has_slots
        return tables

    def _feature_bounds(self, corners: Array) -> tuple[Array, Array] | None:
        if type(self).features is not BaseStation.features:
            return None
        low, high = -np.ones_like(corners[0]), np.ones_like(corners[0])
        low[0], high[0] = corners[:, 0]
        return low, high

    def _start(
        self, problem: Problem, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Start:
        own = ["station", *(field.name for field in fields(self))]
        if ignored := [name for name in options if name in own]:
            warn_of_ignored_options(ignored)
        by_state = "state" in options or arguments.get("initial_state") is not None
        if by_state and not options.keys() & {"queue", "slot"}:
            return super()._start(problem, arguments, options)
        grid = problem.grid
        queue = given("queue", arguments, options, 0)
        slot = given("slot", arguments, options if grid.has_slots else {}, 0)
        queues, slots = span_of(*queue, grid.shape[0] - 1), span_of(*slot, grid.slots)
        if grid.horizon is None:
            return Start(in_words(queue, slot), ranges=((slots, queues),))
        return Start(in_words(queue, slot), ranges=((range(1), queues),), slots=slots)

    def _spread_starts(self, grid: StateSpace, longest: int) -> dict[str, Any]:
        starts = {"initial_queue": [0, min(longest, grid.shape[0] - 2)]}
        return starts | {"initial_slot": [0, grid.slots - 1]} if grid.has_slots else starts

    def _fixed_rules(self, problem: Problem) -> dict[str, Any]:
        grid = problem.grid
        never = "never dispatch alone" if grid.axes[1] == "platoon" else "fill every platoon"
        return {
            "always dispatch": thresholds.threshold_policy(0),
            never: thresholds.threshold_policy(math.inf),
            "random": random_policy(grid),
        }

    def _searched_rules(self, problem: Problem) -> dict[str, Any]:
        if not (problem.grid.has_slots or problem.grid.axes[1] == "offer"):
            return {}  # the optimum is itself one threshold
        best = thresholds.best_threshold(problem)
        return {"best fixed threshold": thresholds.threshold_policy(best)}

    def _solution_figures(self, problem: Problem, actions: Ints) -> dict[str, Any]:
        by_slot = thresholds.thresholds_of(problem.space, actions).tolist()
        return thresholds.threshold_fields(by_slot, problem.space.has_slots)

    def _usage_figures(self, dynamics: Operators, usage: Floats) -> dict[str, Any]:
        return figures.operator_figures(dynamics.tables(), usage)

    def _policy_figures(self, behaviour: Behaviour) -> dict[str, Any]:
        own = behaviour.problem.own
        floors = figures.trap_floors(behaviour, lambda after: (after % own.width)[:, None])
        return {
            "threshold": thresholds.threshold_followed(behaviour),
            "trap": None if floors is None else int(floors[0]),
            **self._usage_figures(own, behaviour.usage),
        }

    def _summary_rows(self, result: Any) -> dict[str, str]:
        return wording.summary_rows(result, self.max_queue)

    def _remarks(self, grade: Any) -> list[str]:
        return wording.remarks(grade)

    def _bound_sets_optimum(self, problem: Problem) -> bool | None:
        by_slot = thresholds.thresholds_of(problem.space, optimum_of(problem).actions)
        return bool((by_slot == self.max_queue).any())

    def _trucks_a_slot(self) -> float:
        return float(self._rules.truck_chance.mean())

    def _overflow(self, usage: Floats) -> float:
        """The share of the slots in which a full queue makes a truck leave alone."""
        by_state = usage.reshape(-1, *self._rules.shape[:2], usage.shape[1])
        return float(by_state[:, -1, 0].sum() / usage.sum())

    def _bound_notes(self, problem: Problem, usage: Floats | None, of_optimum: bool) -> list[str]:
        return figures.bound_notes(self, problem, usage, of_optimum)

    def _unbounded_threshold(self, problem: Problem) -> float | None:
        """The optimal threshold with no `max_queue`, if a formula gives it."""
        return None

    def _wording(self, grid: StateSpace) -> Wording:
        return wording.QueueWording(grid.axes, range(grid.n_actions))

    def _text(self, grid: StateSpace, scene: Scene) -> str:
        return Picture.of(self._rules, grid, scene).text()

    def _frame(self, grid: StateSpace, scene: Scene) -> Array:
        from platoon_env.stations import drawing

        return drawing.frame(Picture.of(self._rules, grid, scene))


def _with_costs_of(changed: Tables, queue: Tables) -> Tables | None:
    """The queue's tables with a subclass's costs, if those are all that the subclass changes."""
    if changed.cost.shape != queue.cost.shape or changed.space.shape != queue.space.shape:
        return None
    new, old = changed.to_arrays(), queue.to_arrays()
    if changed.terminal.any() or changed.drawn or not np.array_equal(new.masks, old.masks):
        return None
    allowed = old.masks.ravel()
    pairs = [(new.initial, old.initial), (new.transitions[allowed], old.transitions[allowed])]
    if any((abs(ours - theirs) - 1e-14 * theirs).max() > 0 for ours, theirs in pairs):
        return None
    cost = queue.space.by_number(changed.space.on_grid(changed.cost))
    return queue.with_cost(np.take_along_axis(cost, queue.carried_out, axis=1))
