"""What the solver returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.result import Result, cost_text, measures_of
from platoon_env.exact.chains.chain import Cost
from platoon_env.exact.costs_to_go import CostsToGo
from platoon_env.exact.policy_evaluation import evaluate_policy
from platoon_env.exact.solve.optimum import Optimum
from platoon_env.models.kinds import has_clock, has_corridor_rules
from platoon_env.policies.forms.tables import ByState, Table
from platoon_env.storage.problems import problem_to_dict
from platoon_env.utils.types import Array, Floats, Ints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """An optimal policy and its cost, as `solve` returns them.

    An unbounded station has no arrays. With `reachable_only`, a state that cannot be reached has
    the action 0 and the cost NaN.

    Attributes:
        station: The model, of any kind.
        criterion: How costs add up. It has a `name`, a `discount` and a `horizon`.
        cost: The optimal cost, from the start of the model or env.
        bounds: A proven `(low, high)` for it.
        exact: Whether those agree to 1e-9, relative to their size.
        policy: An allowed action for each state, as an int array shaped like the states. Under a
            limit it has one more axis, of probabilities.
        cost_to_go: An array of the optimal cost from each state. On average cost it is relative to
            state 0, and plus or minus infinity where the long-run cost differs from that state's.
        action_costs: The same with one more axis, for taking each action first. There may be at
            most 50 million.
        threshold: At a station, the longest queue from which no truck leaves alone. For "never" it
            is `max_queue`, or `math.inf` if unbounded. It is None for other models, and for a
            subclass whose optimum is not a threshold.
        thresholds: Where a station's state has a slot, one for each. `threshold` is then None
            unless they agree.
        limited_by_max_queue: Whether only a full queue makes a truck leave alone, in some slot of a
            station or in some state that a corridor gets to.
        measures: A dict of the model's measures under this policy, by the same criterion.
        residual: The largest error in Bellman's equation, divided by the largest value.
        method: The name of the method that found it.
        iterations: The number of iterations that this took.

    Example:
        >>> best = pe.solve(pe.Station())
        >>> best.policy[3:7, 0].tolist(), best.exact
        ([0, 0, 1, 1], True)
    """

    method: str
    iterations: int
    _cost: Cost
    _optimum: Optimum

    @property
    def threshold(self) -> float | None:
        by_slot = self._threshold_by_slot
        return by_slot[0] if by_slot and len(set(by_slot)) == 1 else None

    @property
    def thresholds(self) -> list[float] | None:
        has_slots = self.criterion.horizon is not None or has_clock(self.station)
        return self._threshold_by_slot if has_slots else None

    @property
    def cost(self) -> float:
        return self._cost.value

    @property
    def bounds(self) -> tuple[float, float]:
        return self._cost.low, self._cost.high

    @property
    def exact(self) -> bool:
        return self._cost.is_exact

    @cached_property
    def policy(self) -> Array | None:
        return self._problem.space.on_grid(self._optimum.actions.astype(np.int64))

    @property
    def cost_to_go(self) -> Floats | None:
        return self._costs_to_go.cost_to_go

    @property
    def action_costs(self) -> Floats | None:
        return self._costs_to_go.action_costs

    @cached_property
    def measures(self) -> dict[str, float]:
        if not self._problem.measures:
            return {}
        return measures_of(evaluate_policy(self._problem, self._optimum.actions))

    @cached_property
    def limited_by_max_queue(self) -> bool | None:
        return self._report.is_limited_by_max_queue()

    @cached_property
    def residual(self) -> float:
        problem, values = self._problem, self._optimum.values
        if problem.criterion.horizon is not None:  # each slot's values were defined by the equation
            return 0.0
        gain = 0.0 if problem.criterion.name == "total" else values.gain
        decisions = problem.stationary.under(self._optimum.actions)
        by_state = decisions.cost + problem.discount * decisions.expect(values.bias)
        expected = problem.stationary.expect(by_state)
        is_finite = np.isfinite(expected)
        errors = np.abs(expected[is_finite] - (values.bias + gain)[is_finite])
        scale = max(np.abs(expected[is_finite]).max(initial=0), np.abs(gain).max())
        return float(errors.max() / scale) if scale > 0 else 0.0

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`.

        Example:
            >>> pe.solve(pe.Station()).act((5, 0))
            1
        """
        state = self._observer.state_behind(observation)
        return int(self._optimum.actions[self._problem.space.row(state)])

    @cached_property
    def _costs_to_go(self) -> CostsToGo:
        return CostsToGo(self._problem, self._optimum.values, self._optimum.actions)

    @cached_property
    def _threshold_by_slot(self) -> list[float] | None:
        return self._report.thresholds(self._optimum.actions)

    def _as_policy(self) -> ByState:
        if self._problem.space.kept is None:
            return Table(self.policy)
        return _InReachableStates(self._problem, self._optimum.actions)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {"criterion": str(self.criterion), **self._about_the_env()}
        values["cost"] = cost_text(self._cost)
        values |= self._report.solution_rows(self._threshold_by_slot)
        ending = f"iteration {self.iterations}, residual {self.residual:.1e}"
        values["method"] = f"{self.method}, {ending}"
        return f"Solution for {self.station}", values, self._report.notes_on_optimum()

    def _to_dict(self) -> dict[str, Any]:
        costs = self._fields("cost", "bounds", "exact", "threshold", "thresholds", "measures")
        about = self._fields("limited_by_max_queue", "residual", "method", "iterations")
        arrays = self._fields("policy", "cost_to_go")
        arrays["action_costs"] = None if has_corridor_rules(self.station) else self.action_costs
        return problem_to_dict(self._problem) | costs | about | arrays


class _InReachableStates(ByState):
    """A policy for a model whose whole grid may be too large for an array."""

    def __init__(self, solved: Problem, actions: Ints) -> None:
        self._space, self._actions = solved.space, actions

    def table(self, problem: Problem) -> Array:
        shown = problem if self._space.horizon else problem.with_horizon(None)
        if shown.grid.shape != self._space.shape:
            raise ValueError(
                f"this policy is for the shape {self._space.shape}, not {shown.grid.shape}"
            )
        return self._actions[self._space.rows(shown.space.states(np.arange(shown.space.n_states)))]
