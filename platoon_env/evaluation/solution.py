"""What the solver returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.observations import Observer
from platoon_env.core.problem import Criterion, Problem
from platoon_env.exact.behaviour import Behaviour, behaviour_of
from platoon_env.exact.chain import Cost
from platoon_env.exact.costs_to_go import CostsToGo
from platoon_env.exact.optimum import Optimum
from platoon_env.policies.tables import ByState, Table
from platoon_env.utils.text import Summary
from platoon_env.utils.types import Array, Floats, Ints


def cost_text(cost: Cost) -> str:
    """A cost that is exact as a number, and any other as its bounds."""
    if cost.is_exact:
        return f"{cost.value:.10g}"
    return f"between {cost.low:.12g} and {cost.high:.12g} (not exact)"


def measures_of(behaviour: Behaviour) -> dict[str, float]:
    """Each of the model's measures, weighted as the criterion weights the cost."""
    return {
        name: float((behaviour.usage[amounts != 0] * amounts[amounts != 0]).sum())
        for name, amounts in behaviour.problem.measures.items()
    }


def figure(name: str) -> Any:
    """A field of a result that only some models have, and that is None for the others."""
    return property(lambda result: result._figures.get(name))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summary):
    """What all results share: the model, by the name `station`, and the criterion."""

    _problem: Problem

    @property
    def station(self) -> Any:
        return self._problem.model

    @property
    def criterion(self) -> Criterion:
        return self._problem.criterion

    @cached_property
    def _observer(self) -> Observer:
        return self._problem.observer()

    def _about_the_env(self) -> dict[str, str]:
        problem, rows = self._problem, {}
        if not problem.start.is_the_models:
            rows["from"] = problem.start.words
        if problem.notes:
            rows["env"] = "; ".join(problem.notes)
        return rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """An optimal policy and its cost, as `solve` returns them.

    Attributes:
        cost: The optimal cost, from the start of the model or env.
        bounds: A proven `(low, high)` for it. `exact` is true if they agree to 1e-9 relative.
        policy: An allowed action for each state, as an int array shaped like the states. Under a
            limit it has one more axis, of probabilities.
        cost_to_go: The optimal cost from each state. On average cost it is relative to state 0,
            and plus or minus infinity where the long-run cost differs from that state's.
        action_costs: The same with one more axis, for taking each action first. There may be at
            most 50 million.
        threshold: At a station, the longest queue from which no truck leaves alone. For "never" it
            is `max_queue`, or `math.inf` if unbounded. It is None for other models.
        thresholds: Where a station's state has a slot, one for each. `threshold` is then None
            unless they agree.
        limited_by_max_queue: Whether only a full queue makes a truck leave alone, in some slot of a
            station or in some state that a corridor gets to.
        measures: Each of the model's measures under this policy, by the same criterion.
        residual: The largest error in Bellman's equation, over the largest value.
        method: How it was found, and in how many `iterations`.

    An unbounded station has no arrays. With `reachable_only`, a state that cannot be reached has
    the action 0 and the cost NaN.

    Example:
        >>> best = pe.solve(pe.Station())
        >>> best.policy[3:7, 0].tolist(), best.exact
        ([0, 0, 1, 1], True)
    """

    method: str
    iterations: int
    _cost: Cost
    _optimum: Optimum

    threshold = figure("threshold")
    thresholds = figure("thresholds")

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
        return measures_of(behaviour_of(self._problem, self._optimum.actions))

    @cached_property
    def limited_by_max_queue(self) -> bool | None:
        return self._problem.hooks._bound_sets_optimum(self._problem)

    @cached_property
    def residual(self) -> float:
        problem, values = self._problem, self._optimum.values
        if problem.criterion.horizon is not None:  # each slot's values were defined by the equation
            return 0.0
        gain = 0.0 if problem.criterion.name == "total" else values.gain
        decisions = problem.own.under(self._optimum.actions)
        expected = problem.own.expect(
            decisions.cost + problem.discount * decisions.expect(values.relative)
        )
        is_finite = np.isfinite(expected)
        errors = np.abs(expected[is_finite] - (values.relative + gain)[is_finite])
        scale = max(np.abs(expected[is_finite]).max(initial=0), np.abs(gain).max())
        return float(errors.max() / scale) if scale > 0 else 0.0

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`.

        Example:
            >>> pe.solve(pe.Station()).act((5, 0))
            1
        """
        state = self._observer.state_behind(observation)
        return int(self._optimum.actions[self._problem.space.number(state)])

    @cached_property
    def _costs_to_go(self) -> CostsToGo:
        return CostsToGo(self._problem, self._optimum.values, self._optimum.actions)

    @cached_property
    def _figures(self) -> dict[str, Any]:
        return self._problem.hooks._solution_figures(self._problem, self._optimum.actions)

    def _as_policy(self) -> ByState:
        if self._problem.space.kept is None:
            return Table(self.policy)
        return _InReachableStates(self._problem, self._optimum.actions)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        hooks = self._problem.hooks
        values = {"criterion": str(self.criterion), **self._about_the_env()}
        values |= {"cost": cost_text(self._cost), **hooks._summary_rows(self)}
        values["method"] = (
            f"{self.method}, iteration {self.iterations}, residual {self.residual:.1e}"
        )
        return f"Solution for {self.station}", values, hooks._bound_notes(self._problem, None, True)

    def _to_dict(self) -> dict[str, Any]:
        figures = self._fields("cost", "bounds", "exact", "threshold", "thresholds", "measures")
        about = self._fields("limited_by_max_queue", "residual", "method", "iterations")
        arrays = self._fields("policy", "cost_to_go")
        is_long = self._problem.hooks._n_stations() > 0
        arrays["action_costs"] = None if is_long else self.action_costs
        return self._problem.to_dict() | figures | about | arrays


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
        return self._actions[
            self._space.numbers(shown.space.states(np.arange(shown.space.n_states)))
        ]
