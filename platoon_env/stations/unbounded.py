"""The paper's station with no bound on its queue, which has no tables.

It is solved by formula. A policy is graded or simulated on bounded copies, whose bound is moved out
until it makes no difference.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.chains.chain import Cost
from platoon_env.evaluation.behaviour import Behaviour
from platoon_env.evaluation.evaluate import grade_of
from platoon_env.evaluation.grade import Grade
from platoon_env.mdp.policy import PolicyTable, Rule
from platoon_env.mdp.problem import Criterion, Problem
from platoon_env.mdp.space import MAX_PAIRS
from platoon_env.policies.description import Description
from platoon_env.policies.reading import is_table, read_policy, simplified
from platoon_env.solvers.solution import Solution
from platoon_env.stations import formulas, marginal
from platoon_env.stations.arguments import LARGEST_QUEUE
from platoon_env.stations.thresholds import ThresholdPolicy
from platoon_env.stations.traits import threshold_fields
from platoon_env.utils import checks

_FIRST_BOUND = 64
_LARGEST_BOUND_FOR_A_FUNCTION = 2**16  # it is called once for each state


class UnboundedQueue:
    def __init__(self, station: Any) -> None:
        self._station = station

    def solve(self, criterion: Criterion) -> Solution:
        station, has_slots = self._station, criterion.horizon is not None
        cost, by_slot = marginal.optimum(station.p, station.q, station.kappa, criterion)
        return Solution(
            _problem=Problem(station, criterion),
            _cost=Cost.up_to_rounding(cost, cost, criterion.horizon or 1),
            method="backward-induction" if has_slots else "closed-form",
            iterations=int(has_slots),
            **threshold_fields(by_slot, has_slots, None),
        )

    def act(self, solution: Solution, observation: Any) -> int:
        names = ("queue", "platoon", "slot")[: 2 if solution.thresholds is None else 3]
        if np.shape(observation) != (len(names),):
            raise ValueError(checks.complaint("observation", f"({', '.join(names)})", observation))
        queue = checks.integer("queue", observation[0], 0)
        platoon = checks.integer("platoon", observation[1], 0, 1)
        threshold = solution.threshold
        if solution.thresholds is not None:
            slot = checks.integer("slot", observation[2], 0, len(solution.thresholds))
            if slot == len(solution.thresholds):
                return 0
            threshold = solution.thresholds[slot]
        assert threshold is not None
        return int(queue > (0 if platoon else threshold))

    def as_policy(self, solution: Solution) -> Rule:
        if solution.threshold is not None:
            return ThresholdPolicy(solution.threshold)
        assert solution.thresholds is not None
        return _ThresholdBySlot(solution.thresholds)

    def evaluate(self, policy: Any, criterion: Criterion, deterministic: bool) -> Grade:
        problem, policy = Problem(self._station, criterion), simplified(policy)
        best = self.solve(criterion)._cost
        by_formula, is_threshold = None, isinstance(policy, ThresholdPolicy)
        if is_threshold and criterion.discount is None:
            by_formula = self._by_formula(problem, policy.m, best)
            if by_formula.cost == math.inf:
                return by_formula
        for near in self._ever_longer(policy, criterion):
            table = read_policy(policy, near, near.model, deterministic)
            grade = grade_of(table, near)
            same_optimum = math.isclose(grade.optimal_cost, best.value, rel_tol=1e-11)
            if same_optimum and _is_unfelt(grade, table, is_threshold):
                threshold = math.inf if grade.threshold == near.model.max_queue else grade.threshold
                threshold = policy.m if is_threshold else threshold
                return replace(
                    grade, _problem=problem, threshold=threshold, occupancy=None, _policy=None
                )
        if by_formula is not None:
            return by_formula
        raise ValueError(
            "this policy lets the queue grow too long to be graded with no bound: give the station "
            "a max_queue, or pass threshold_policy(m), with math.inf for never dispatching alone"
        )

    def simulate(self, policy: Any, criterion: Criterion, simulate_on: Callable[[Any], Any]) -> Any:
        """`simulate_on(problem)` gives a simulation, and its count of each state and action."""
        for near in self._ever_longer(simplified(policy), criterion):
            simulation, usage = simulate_on(near)
            if not usage.reshape(near.space.shape[0], -1)[-1].any():  # the station never filled
                return replace(simulation, _problem=Problem(self._station, criterion))
        raise ValueError(
            "the queue grows too long to simulate: use fewer steps, or give a max_queue"
        )

    def _by_formula(self, problem: Problem, m: float, best: Cost) -> Grade:
        station = self._station
        cost = formulas.average_cost(station.p, station.q, station.kappa, m)
        is_endless = cost == math.inf
        return Grade(
            _problem=problem,
            _cost=Cost(cost, cost, cost, cost)
            if is_endless
            else Cost.up_to_rounding(cost, cost, 1),
            _optimal_cost=best,
            excess_cost=max(cost - best.value, 0.0),
            _description=Description(repr(ThresholdPolicy(m)), "deterministic"),
            threshold=m,
            mean_queue=math.inf if is_endless else math.nan,
            mean_wait=math.inf if is_endless else math.nan,
            platoon_share=1.0 if is_endless else math.nan,
        )

    def _ever_longer(self, policy: Any, criterion: Criterion) -> Iterator[Problem]:
        """Bounded copies of the station, for as long as they are allowed."""
        if is_table(policy):
            raise ValueError(
                "a table covers finitely many states, so it cannot act on an unbounded station: "
                "give the station the table's max_queue, or pass a function or threshold_policy(m)"
            )
        largest = min(LARGEST_QUEUE, MAX_PAIRS // (4 * ((criterion.horizon or 0) + 1)) - 2)
        if not isinstance(policy, Rule):
            largest = min(largest, _LARGEST_BOUND_FOR_A_FUNCTION)
        bound = _FIRST_BOUND
        while bound < largest:
            yield Problem(replace(self._station, max_queue=bound), criterion)
            bound *= 4
        yield Problem(replace(self._station, max_queue=max(largest, 1)), criterion)


def _is_unfelt(grade: Grade, table: PolicyTable, is_threshold: bool) -> bool:
    """Whether the bound of the graded station made no difference."""
    station = grade.station
    assert grade.occupancy is not None
    if is_threshold or grade.criterion.discount is not None:
        far = station.max_queue // 2
        return bool(grade.occupancy[far:].sum() * (far + station.kappa) <= 1e-14 * grade.cost)
    # On average cost, a trap at any distance counts.
    reached = Behaviour(grade._problem, table).reached
    return not reached.reshape(grade.occupancy.shape)[-1].any()


class _ThresholdBySlot(Rule):
    """The optimum over a horizon, as a policy for any bounded station with that horizon."""

    def __init__(self, by_slot: list[float]) -> None:
        self._by_slot = by_slot

    def table(self, problem: Problem) -> PolicyTable:
        horizon = len(self._by_slot)
        if problem.space.shape[2:] != (horizon + 1,):
            raise ValueError(f"this policy is for a horizon of {horizon}: pass horizon={horizon}")
        choices = ThresholdPolicy(0).table(problem).choices.reshape(problem.space.shape)
        choices[:, 0] = np.arange(len(choices))[:, None] > np.array([*self._by_slot, math.inf])
        return PolicyTable(choices.ravel())
