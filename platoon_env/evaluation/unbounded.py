"""The paper's station with no bound on its queue, which has no tables.

It is solved by formula. A policy is graded or simulated on bounded copies, whose bound is moved out
until it makes no difference.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from platoon_env import closed_form
from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.reports.plain import Statistics
from platoon_env.evaluation.solution import Solution
from platoon_env.exact.chains.chain import Cost
from platoon_env.exact.solve import marginal
from platoon_env.models.space import MAX_PAIRS
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.tables import ByState, Table
from platoon_env.policies.forms.thresholds import ThresholdPolicy
from platoon_env.policies.reading import PolicyTable, read_policy
from platoon_env.utils import checks
from platoon_env.utils.types import Ints

_FIRST_BOUND = 64
_LARGEST_BOUND_FOR_A_FUNCTION = 2**16  # it is called once for each state

NO_ARRAY: Any = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnboundedSolution(Solution):
    _by_slot: list[float]

    policy = cost_to_go = action_costs = measures = NO_ARRAY
    limited_by_max_queue, residual = False, 0.0

    @property
    def _threshold_by_slot(self) -> list[float]:
        return self._by_slot

    def act(self, observation: Any) -> int:
        names = ("queue", "platoon", "slot")[: 2 if self.thresholds is None else 3]
        if np.shape(observation) != (len(names),):
            raise ValueError(checks.complaint("observation", f"({', '.join(names)})", observation))
        queue = checks.integer("queue", observation[0], 0)
        platoon = checks.integer("platoon", observation[1], 0, 1)
        threshold = self.threshold
        if self.thresholds is not None:
            slot = checks.integer("slot", observation[2], 0, len(self.thresholds))
            if slot == len(self.thresholds):
                return 0
            threshold = self.thresholds[slot]
        assert threshold is not None
        return int(queue > (0 if platoon else threshold))

    def _as_policy(self) -> ByState:
        if self.threshold is not None:
            return ThresholdPolicy(self.threshold)
        return _ThresholdBySlot(self._by_slot)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {"criterion": str(self.criterion), "cost": f"{self.cost:.10g}"}
        values |= self._report.solution_rows(self._by_slot) | {"method": self.method}
        return f"Solution for {self.station}", values, []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnboundedGrade(Grade):
    """It has the results of a grade on a long enough queue, or else those of a formula."""

    _near: Grade | None = None

    policy = occupancy = cost_to_go = action_costs = NO_ARRAY

    @classmethod
    def of(cls, problem: Problem, table: PolicyTable, near: Grade | None, **known: Any) -> Grade:
        grade = cls(_problem=problem, _table=table, _near=near)
        vars(grade).update(known)  # in place of what a grade would work out from its tables
        return grade

    def _worst(self, limit: int | None) -> Any:
        return ((), 0) if self._near is None else self._near._worst(limit)

    @property
    def _explanations(self) -> list[str]:
        return [] if self._near is None else self._near._explanations

    def _bound_notes(self) -> list[str]:
        return []


def solve(problem: Problem) -> Solution:
    station, criterion = problem.model, problem.criterion
    if criterion.name == "total":
        raise ValueError(
            "discount=1 is for the total cost of a model that ends, and a station does not: "
            "leave discount out for the average cost, give a horizon, or use a discount below 1"
        )
    cost, by_slot = marginal.optimum(station.p, station.q, station.kappa, criterion)
    return UnboundedSolution(
        _problem=problem,
        _cost=Cost.up_to_rounding(cost, cost, criterion.horizon or 1),
        _optimum=NO_ARRAY,
        _by_slot=by_slot,
        method="closed-form" if criterion.horizon is None else "backward-induction",
        iterations=int(criterion.horizon is not None),
    )


def evaluate(policy: Any, problem: Problem) -> Grade:
    best = solve(problem)._cost
    m = policy.m if isinstance(policy, ThresholdPolicy) else None
    by_formula = None
    if isinstance(m, int | float) and problem.criterion.name == "average":
        by_formula = _by_formula(problem, m, best)
        if by_formula.cost == math.inf:
            return by_formula

    for near in _ever_longer(policy, problem):
        grade = Grade(_problem=near, _table=read_policy(policy, near, near))
        same_optimum = math.isclose(grade.optimal_cost, best.value, rel_tol=1e-11)
        if same_optimum and _is_unfelt(grade, m is not None):
            threshold = math.inf if grade.threshold == near.model.max_queue else grade.threshold
            known = grade._fields("_cost", "_optimal_cost", "excess_cost")
            known |= grade._fields("measures", "_statistics", "_trap_floors")
            known["threshold"] = threshold if m is None else m
            return UnboundedGrade.of(problem, grade._table, grade, **known)
    if by_formula is not None:
        return by_formula
    raise ValueError(
        "this policy lets the queue grow too long to be graded with no bound: give the station "
        "a max_queue, or pass threshold_policy(m), with math.inf for never dispatching alone"
    )


def simulate(policy: Any, problem: Problem, simulate_on: Callable[..., Any]) -> Any:
    """`simulate_on` gives a simulation, and its count of each state and action."""
    for near in _ever_longer(policy_of(policy), problem):
        simulation, occupancy = simulate_on(near, near)
        if not occupancy.reshape(near.space.shape[0], -1)[-1].any():  # the station never filled
            return replace(simulation, _problem=problem)
    raise ValueError("the queue grows too long to simulate: use fewer steps, or give a max_queue")


def _by_formula(problem: Problem, m: float, best: Cost) -> Grade:
    station = problem.model
    cost = closed_form.average_cost(station.p, station.q, station.kappa, m)
    waiting, share = (math.inf, 1.0) if cost == math.inf else (math.nan, math.nan)
    description = f"{ThresholdPolicy(m)}, deterministic, applied to the true state"
    return UnboundedGrade.of(
        problem,
        PolicyTable(NO_ARRAY, description),
        None,
        _cost=Cost.up_to_rounding(cost, cost, 1),
        _optimal_cost=best,
        excess_cost=max(cost - best.value, 0.0),
        measures={},
        threshold=m,
        _trap_floors=None,
        _statistics=Statistics(mean_queue=waiting, mean_wait=waiting, platoon_share=share),
    )


def _ever_longer(policy: Any, problem: Problem) -> Iterator[Problem]:
    """Bounded copies of the station, for as long as they are allowed."""
    if isinstance(policy, Table):
        raise ValueError(
            "a table covers finitely many states, so it cannot act on an unbounded station: "
            "give the station the table's max_queue, or pass a function or threshold_policy(m)"
        )
    criterion = problem.criterion
    largest = min(checks.LARGEST_QUEUE, MAX_PAIRS // (4 * ((criterion.horizon or 0) + 1)) - 2)
    if not isinstance(policy, ByState):
        largest = min(largest, _LARGEST_BOUND_FOR_A_FUNCTION)
    bound = _FIRST_BOUND
    while bound < largest:
        yield Problem(replace(problem.model, max_queue=bound), criterion)
        bound *= 4
    yield Problem(replace(problem.model, max_queue=max(largest, 1)), criterion)


def _is_unfelt(grade: Grade, is_threshold: bool) -> bool:
    """Whether the bound of the graded station made no difference."""
    station, space = grade.station, grade._problem.space
    if is_threshold or grade.criterion.discount is not None:
        far = station.max_queue // 2
        beyond = space.on_grid(grade._evaluation.occupancy)[far:].sum()
        return bool(beyond * (far + station.kappa) <= 1e-14 * grade.cost)
    return not space.on_grid(grade._evaluation.reached)[-1].any()  # a trap at any distance counts


class _ThresholdBySlot(ByState):
    """The optimum over a horizon, as a policy for any bounded station with that horizon."""

    def __init__(self, by_slot: list[float]) -> None:
        self._by_slot = by_slot

    def table(self, problem: Problem) -> Ints:
        horizon = len(self._by_slot)
        if problem.criterion.horizon != horizon:
            raise ValueError(f"this policy is for a horizon of {horizon}: pass horizon={horizon}")
        size = problem.space.stage_size
        by_slot = [ThresholdPolicy(m).table(problem)[:size] for m in [*self._by_slot, math.inf]]
        return np.concatenate(by_slot)
