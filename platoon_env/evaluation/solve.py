"""`solve`, and `iterates`, which shows its steps."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation import limits, unbounded
from platoon_env.evaluation.solution import Solution
from platoon_env.exact.chains.chain import Cost
from platoon_env.exact.solve import bellman, certificate, methods, total
from platoon_env.exact.solve.methods import Iterate
from platoon_env.exact.solve.optimum import METHODS, Optimum, find_optimum, optimum_of, proven_cost
from platoon_env.models.kinds import is_unbounded
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.utils import checks


def solve(
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    method: str = "policy-iteration",
    max_iterations: int | None = None,
    minimize: str | None = None,
    subject_to: Mapping[str, float] | None = None,
) -> Solution:
    """The optimal policy of a model, and its cost. Of actions that tie, the lowest is chosen.

    Actions tie if they agree to 1e-12. Periodic chains, unreachable states and several closed
    classes (sets of states that are never left) are all handled. With several closed classes and
    tied actions, a discount above about 0.9999 may not be exact.

    A model may have 20 million state-action pairs and 100 million outcomes, and an unbounded
    station a horizon of 100,000 slots. A model far past a limit is usually refused within seconds,
    from a sample of its rules. With `reachable_only`, that can take much longer.

    The total cost is the limit of the discounted cost as the discount rises to 1. The optimal
    policy attains it, so it avoids a free action that only delays the end. Costs that cancel around
    a loop are refused.

    There can be one limit, on average or discounted cost. With a discount, measures and limits are
    discounted sums. A limit is refused if it cannot be met, or if no stationary policy is found
    that attains its optimum.

    Args:
        station: A station or any other model, one of our envs, or a toy-text env. An env brings
            its start, and is refused if a wrapper may change its actions, endings or rewards.
        discount: For the discounted cost, or 1 for the total cost of a model that ends. With
            neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots, which is found by backward induction.
        method: "policy-iteration" or "value-iteration". The latter's last policy is evaluated
            exactly, so both give the same answer. The result says which method was used.
        max_iterations: Raise `RuntimeError` if the method has not converged after so many.
        minimize: The name of one of the model's measures, to minimise in place of its cost.
        subject_to: One other measure and its upper limit, such as `{"waiting": 0.45}`.

    Returns:
        A `Solution`. Its `exact` is false if the bounds on its cost could not be brought together.

    Example:
        >>> best = pe.solve(pe.Station(p=0.45, q=0.65, kappa=20))
        >>> best.threshold, round(best.cost, 4)
        (4, 0.7706)
    """
    problem, method = problem_of(station, discount, horizon), _checked_method(method)
    if max_iterations is not None:
        max_iterations = checks.integer("max_iterations", max_iterations, 1)
    problem, limit = limits.with_objective(problem, minimize, subject_to)
    if limit is not None:
        return limits.solve_within(problem, limit)
    if is_unbounded(problem.model):
        return unbounded.solve(problem)
    optimum = find_optimum(problem, method, max_iterations)
    return _solution(problem, optimum, proven_cost(problem, optimum))


def _solution(problem: Problem, optimum: Optimum, cost: Cost) -> Solution:
    method, count = optimum.method, optimum.iterations
    return Solution(_problem=problem, _optimum=optimum, _cost=cost, method=method, iterations=count)


def iterates(
    station: Any, *, discount: float | None = None, method: str = "policy-iteration"
) -> Iterator[Solution]:
    """Step through a method, until it converges.

    Policy iteration starts from the last action in each state, which at a station is to dispatch.
    It gives each policy with its exact cost. Value iteration starts from zero. It gives its
    estimates, the policy that is greedy in them, and as `bounds` those on the optimal cost.

    Args:
        station: A station or any other model, or an env.
        discount: For the discounted cost, or 1 for the total; without it, the average cost.
        method: "policy-iteration" or "value-iteration".

    Returns:
        An iterator of the iterates, each in the form of a `Solution`.

    Example:
        >>> [round(step.cost, 3) for step in pe.iterates(pe.Station())]
        [3.15, 0.782, 0.771]
    """
    problem, method = problem_of(station, discount), _checked_method(method)
    criterion, tables = problem.criterion, problem.stationary.tables()
    if criterion.horizon is not None:
        raise ValueError("a horizon is solved in one backward pass, with no iterates: use solve")
    if method == "policy-iteration":
        first = total.first_policy(tables) if criterion.name == "total" else None
        steps = methods.policy_iteration(tables, criterion, first, textbook=True)
    elif criterion.name != "total":
        steps = methods.value_iteration(tables, problem.discount)
    elif np.isfinite(optimum_of(problem).values.bias).all():
        steps = total.value_iteration(tables)
    else:
        raise ValueError("some state's total cost is infinite, so value iteration would never end")
    return (_as_solution(problem, step, method, count) for count, step in enumerate(steps, 1))


def _as_solution(problem: Problem, iterate: Iterate, method: str, count: int) -> Solution:
    tables, criterion, (values, actions) = problem.stationary.tables(), problem.criterion, iterate
    if actions is not None:
        cost = certificate.cost_of(tables, criterion, values, actions, problem.first_states)
        return _solution(problem, Optimum(values, actions, method, count), cost)

    # Value iteration's estimate is of the afterstate that the model starts from.
    actions = bellman.greedy(tables, problem.discount, values)
    if not problem.initial.is_the_models:
        raise ValueError("value iteration's iterates are from the model's start: pass the model")
    estimate, (low, high) = float(values.bias[tables.start]), (-math.inf, math.inf)
    if criterion.name != "total":
        low, high = certificate.bounds_by_residual(tables, problem.discount, values)
        gain = float(values.gain)
        estimate = gain if criterion.name == "average" else estimate + gain / (1 - problem.discount)
    cost = Cost(estimate, min(low, estimate), max(high, estimate), abs(estimate))
    return _solution(problem, Optimum(values, actions, method, count), cost)


def _checked_method(name: Any) -> str:
    spelt = name.replace("_", "-") if isinstance(name, str) else name
    return checks.choice("method", spelt, METHODS)
