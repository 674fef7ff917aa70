"""The exact grade of any policy.

The cost is the policy's occupancy times the costs. By the performance-difference identity, its
excess over the optimum is the same occupancy times each action's loss against the best action.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from platoon_env import closed_form
from platoon_env.evaluation.grade import OPTIMAL_GAP, Grade, Losses, gap_of
from platoon_env.evaluation.plan import Behaviour, Plan
from platoon_env.evaluation.policies import is_table, plan_of, simplified
from platoon_env.evaluation.rules import ThresholdPolicy
from platoon_env.solvers.solve import optimum_of, solve
from platoon_env.stations.base import LARGEST_QUEUE
from platoon_env.stations.plain import Station
from platoon_env.stations.problem import Problem, problem_of
from platoon_env.stations.queue import operator_figures
from platoon_env.stations.tables import MAX_PAIRS


def evaluate(
    policy: Any,
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
) -> Grade:
    """Grade a policy on a station or env, exactly: nothing is sampled.

    The policy is an integer array of actions, a float array of probabilities, a function from an
    observation to either, an SB3 model, a torch module that scores the actions, a result of `solve`
    or `train`, or `threshold_policy(m)`. Given an env, it is shown that env's observations. A
    network is graded greedily, or by its action probabilities with `deterministic=False`.

    The criterion is average cost unless `discount` or `horizon` is given.
    """
    problem = problem_of(station, discount, horizon)
    if isinstance(problem.station, Station) and problem.station.max_queue is None:
        return _unbounded(simplified(policy), problem.station, problem, deterministic)
    return grade_of(plan_of(policy, problem, station, deterministic), problem)


def grade_of(plan: Plan, problem: Problem) -> Grade:
    tables, optimum = problem.tables, optimum_of(problem)
    behaviour = Behaviour.of(plan, problem)
    reached, trap = behaviour.structure()
    excess = (behaviour.usage * optimum.loss).reshape(*tables.shape, -1)
    return Grade(
        station=problem.station,
        criterion=problem.criterion,
        cost=behaviour.cost,
        optimal_cost=optimum.cost,
        excess_cost=_excess(behaviour, problem),
        threshold=behaviour.threshold(reached),
        trap=trap if problem.criterion.discount is None else None,
        occupancy=behaviour.usage.sum(axis=1).reshape(tables.shape),
        **operator_figures(tables, behaviour.usage),
        _losses=Losses(tables.axes, excess, optimum.actions.reshape(tables.shape)),
    )


def exact_gap(plan: Plan, problem: Problem) -> float:
    """The gap alone, for learning curves."""
    return gap_of(_excess(Behaviour.of(plan, problem), problem), optimum_of(problem).cost)


def _excess(behaviour: Behaviour, problem: Problem) -> float:
    """The difference in cost; where that is all rounding, the sum of the mistakes, which is not."""
    optimum = optimum_of(problem)
    difference = behaviour.cost - optimum.cost
    if difference > OPTIMAL_GAP * behaviour.cost:
        return difference
    return float((behaviour.usage * optimum.loss).sum())


def ever_longer(policy: Any, station: Station, horizon: int | None) -> Iterator[Station]:
    """Bounded copies of an unbounded station, for as long as they are allowed."""
    if is_table(policy):
        raise ValueError(
            "a table covers finitely many states, so it cannot act on an unbounded station: "
            "give the station the table's max_queue, or pass a function or threshold_policy(m)"
        )
    largest = min(LARGEST_QUEUE, MAX_PAIRS // (4 * ((horizon or 0) + 1)) - 2)
    if not isinstance(policy, ThresholdPolicy):
        largest = min(largest, 2**16)  # a function is called once for each state
    bound = 64
    while bound < largest:
        yield replace(station, max_queue=bound)
        bound *= 4
    yield replace(station, max_queue=max(largest, 1))


def _unbounded(policy: Any, station: Station, problem: Problem, deterministic: bool) -> Grade:
    """Grade on a bound so far out that neither the policy nor the optimum feels it."""
    criterion = problem.criterion
    best = solve(station, discount=criterion.discount, horizon=criterion.horizon).cost
    by_formula, known = None, isinstance(policy, ThresholdPolicy)
    if known and criterion.discount is None:
        cost = closed_form.average_cost(station.p, station.q, station.kappa, policy.m)
        by_formula = Grade(
            station, criterion, cost, best, max(cost - best, 0.0), policy.m, None, None,
            math.nan, math.nan, math.nan, None,
        )  # fmt: skip
        if cost == math.inf:
            return replace(by_formula, mean_queue=math.inf, mean_wait=math.inf, platoon_share=1.0)
    for bounded in ever_longer(policy, station, criterion.horizon):
        near = Problem(bounded, criterion)
        plan = plan_of(policy, near, bounded, deterministic)
        grade, far = grade_of(plan, near), bounded._bound() // 2
        assert grade.occupancy is not None
        if known or criterion.discount is not None:
            unfelt = grade.occupancy[far:].sum() * (far + station.kappa) <= 1e-14 * grade.cost
        else:  # on average cost, a trap at any distance counts
            reached, _ = Behaviour.of(plan, near).structure()
            unfelt = not reached.reshape(near.tables.shape)[-1].any()
        if unfelt and math.isclose(grade.optimal_cost, best, rel_tol=1e-11):
            threshold = math.inf if grade.threshold == bounded.max_queue else grade.threshold
            threshold = policy.m if known else threshold
            return replace(grade, station=station, threshold=threshold, occupancy=None)
    if by_formula is not None:
        return by_formula
    raise ValueError(
        "this policy lets the queue grow too long to be graded with no bound: give the station a "
        "max_queue, or pass threshold_policy(m), with math.inf for never dispatching alone"
    )
