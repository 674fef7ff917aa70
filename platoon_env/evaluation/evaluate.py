"""The exact grade of any policy.

The cost is the policy's occupancy times the costs. By the performance-difference identity, its
excess over the optimum is the same occupancy times each action's loss against the best action. On
average cost, an action that leads for good to dearer states adds that rise, each time it is taken.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.chains.chain import Cost
from platoon_env.evaluation.behaviour import Behaviour
from platoon_env.evaluation.factored import FactoredBehaviour, cost_of_policy
from platoon_env.evaluation.factored_losses import FactoredLosses
from platoon_env.evaluation.factored_mistakes import LazyLosses
from platoon_env.evaluation.grade import OPTIMAL_GAP, Grade, Losses, gap_of
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem, problem_of
from platoon_env.mdp.traits import index_of
from platoon_env.policies.reading import read_policy
from platoon_env.solvers.from_state import optimal_cost_from
from platoon_env.solvers.optimum import Optimum, optimum_of
from platoon_env.utils.types import Floats


def evaluate(
    policy: Any,
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    start: Any = None,
) -> Grade:
    """Grade a policy exactly: nothing is sampled.

    Args:
        policy: An integer array of actions, a float array of probabilities, a function from an
            observation to either, an SB3 model, a torch module that scores the actions, a result
            of `solve` or `train`, or `threshold_policy(m)`.
        station: A station or any other model, or an env, whose observations the policy then sees.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        deterministic: Grade a network's greedy actions, or if false its action probabilities.
        start: A state, or its index, to grade from, with its decision still to come. By default it
            is the model's start. With a horizon, a state that has no slot is in slot 0.

    Returns:
        A `Grade`. Its `exact` is false if the bounds on its cost could not be brought together.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(2), pe.Station())
        >>> print(f"{grade.gap:.1%}. {grade.mistakes[0]}.")
        14.3%. With 3 trucks and no platoon, it sends one alone but should hold.
    """
    problem = problem_of(station, discount, horizon)
    first = None if start is None else _start_index(start, problem)
    if unbounded := problem.traits.unbounded:
        grade: Grade = unbounded.evaluate(policy, problem.criterion, deterministic)
        return grade
    return grade_of(read_policy(policy, problem, station, deterministic), problem, first)


def _start_index(start: Any, problem: Problem) -> int:
    space, own = problem.space, problem.traits.space
    gains_a_slot = len(space.shape) > len(own.shape)
    if gains_a_slot and np.size(np.array(start, object)) != len(space.shape):
        return index_of("start", start, own) * space.layers
    return index_of("start", start, space)


def grade_of(policy: PolicyTable, problem: Problem, start: int | None = None) -> Grade:
    if isinstance(problem.dynamics, Factored):
        return _factored_grade(policy, problem, start)
    tables, optimum = problem.tables, optimum_of(problem)
    if start is not None:
        optimum = replace(optimum, cost=optimal_cost_from(problem, start))
    behaviour = Behaviour(problem, policy, optimum.gain_loss is not None, start)
    by_pair = excess_by_pair(behaviour, optimum)
    return Grade(
        _problem=problem,
        _policy=policy,
        start=None if start is None else problem.space.state(start),
        _cost=behaviour.cost,
        _optimal_cost=optimum.cost,
        excess_cost=_excess(behaviour.cost, optimum.cost, by_pair.sum),
        occupancy=behaviour.occupancy.reshape(tables.shape),
        _losses=Losses(
            problem.traits.wording(problem.space),
            by_pair.reshape(*tables.shape, -1),
            optimum.actions.reshape(tables.shape),
        ),
        _description=getattr(policy, "description", None),
        **problem.traits.policy_figures(behaviour),
    )


def _factored_grade(policy: PolicyTable, problem: Problem, start: int | None = None) -> Grade:
    behaviour, optimum = FactoredBehaviour(problem, policy, start=start), optimum_of(problem)
    if start is not None:
        optimum = replace(optimum, cost=optimal_cost_from(problem, start))
    losses = FactoredLosses(behaviour.dynamics, policy, behaviour.occupancy, optimum)
    return Grade(
        _problem=problem,
        _policy=policy,
        start=None if start is None else problem.space.state(start),
        _cost=behaviour.cost,
        _optimal_cost=optimum.cost,
        excess_cost=_excess(behaviour.cost, optimum.cost, losses.total),
        occupancy=behaviour.occupancy.reshape(problem.space.shape),
        _losses=LazyLosses(problem.traits.wording(problem.space), losses),
        _description=getattr(policy, "description", None),
        **problem.traits.policy_figures(behaviour),
    )


def exact_gap(policy: PolicyTable, problem: Problem) -> float:
    """The gap alone, for learning curves. One that is not exact comes with a warning."""
    return gap_and_exactness(policy, problem)[0]


def gap_and_exactness(policy: PolicyTable, problem: Problem) -> tuple[float, bool]:
    optimum = optimum_of(problem)
    if isinstance(problem.dynamics, Factored):
        cost = cost_of_policy(problem, policy)
        excess = _excess(cost, optimum.cost, lambda: _factored_grade(policy, problem).excess_cost)
    else:
        behaviour = Behaviour(problem, policy, with_passing=optimum.gain_loss is not None)
        cost = behaviour.cost
        excess = _excess(cost, optimum.cost, lambda: excess_by_pair(behaviour, optimum).sum())
    is_exact = cost.is_exact and optimum.cost.is_exact
    if not is_exact:
        message = "a gap of the learning curve is not exact: `evaluate` gives a policy's bounds"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return gap_of(excess, optimum.cost.value), is_exact


def excess_by_pair(behaviour: Behaviour, optimum: Optimum) -> Floats:
    """`[state, action]`: each one's part of the excess cost."""
    loss: Floats = optimum.loss
    if optimum.gain_loss is None or behaviour.passing is None:
        return behaviour.usage * loss
    staying = behaviour.usage * np.where(optimum.gain_loss > 0, 0.0, loss)
    return staying + behaviour.passing[:, None] * behaviour.probabilities * optimum.gain_loss


def _excess(cost: Cost, best: Cost, sum_of_mistakes: Callable[[], float]) -> float:
    """The difference in cost; where that is all rounding, the sum of the mistakes, which is not."""
    difference = cost.value - best.value
    if not (cost.is_exact and best.is_exact):
        return max(difference, 0.0)
    if cost.low > best.high and difference > OPTIMAL_GAP * abs(best.value):
        return difference
    return float(sum_of_mistakes())
