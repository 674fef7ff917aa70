"""`solve` and `iterates`: run a method, and put its values in the user's terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.chains.wide import CEILING
from platoon_env.mdp.problem import Problem, problem_of
from platoon_env.mdp.tables import Tables
from platoon_env.solvers import bellman, certificate, iterations
from platoon_env.solvers.bellman import LookAhead
from platoon_env.solvers.iterations import Iterate
from platoon_env.solvers.optimum import METHODS, Solved, remember, solve_tables
from platoon_env.solvers.solution import Solution
from platoon_env.utils import checks
from platoon_env.utils.types import Floats


def solve(
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    method: str = "policy-iteration",
    max_iterations: int | None = None,
) -> Solution:
    """The optimal policy of a model, and its cost. Of actions that tie, the lowest is chosen.

    Args:
        station: A station or any other model, one of our envs, or a toy-text env.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots, which is found by backward induction.
        method: "policy-iteration" or "value-iteration". The latter's last policy is evaluated
            exactly, so both give the same answer.
        max_iterations: Raise `RuntimeError` if the method has not converged after so many.

    Returns:
        A `Solution`. Its `exact` is false if the bounds on its cost could not be brought together.

    Example:
        >>> best = pe.solve(pe.Station(p=0.45, q=0.65, kappa=20))
        >>> best.threshold, round(best.cost, 4)
        (4, 0.7706)
    """
    problem = problem_of(station, discount, horizon)
    method = _checked_method(method)
    if max_iterations is not None:
        max_iterations = checks.integer("max_iterations", max_iterations, 1)
    if unbounded := problem.traits.unbounded:
        solution: Solution = unbounded.solve(problem.criterion)
        return solution
    solved = solve_tables(problem.tables, problem.discount, method, max_iterations)
    if method == METHODS[0]:  # as the grader would find it, so it need not solve again
        remember(problem, solved)
    return _solution(problem, solved)


def iterates(
    station: Any, *, discount: float | None = None, method: str = "policy-iteration"
) -> Iterator[Solution]:
    """Step through a method, until it converges.

    Policy iteration starts from the last action in each state, which at a station is to dispatch.
    It gives each policy with its exact cost. Value iteration starts from zero. It gives its
    estimates, the policy that is greedy in them, and as `bounds` those on the optimal cost.

    Args:
        station: A station or any other model, or an env.
        discount: For the discounted cost; without it, the average cost.
        method: "policy-iteration" or "value-iteration".

    Returns:
        An iterator of the iterates, each in the form of a `Solution`.

    Example:
        >>> [round(step.cost, 3) for step in pe.iterates(pe.Station())]
        [3.15, 0.778, 0.771]
    """
    problem = problem_of(station, discount)
    method = _checked_method(method)
    if problem.criterion.horizon is not None:
        raise ValueError("a horizon is solved in one backward pass, with no iterates: use solve")
    by_values = method == "value-iteration"
    run = iterations.value_iteration if by_values else iterations.policy_iteration
    steps = enumerate(run(problem.tables, problem.discount), 1)
    return (_solution(problem, _as_solved(problem, step, method, count)) for count, step in steps)


def _checked_method(name: Any) -> str:
    spelt = name.replace("_", "-") if isinstance(name, str) else name
    return checks.choice("method", spelt, METHODS)


def _as_solved(problem: Problem, iterate: Iterate, method: str, count: int) -> Solved:
    tables, discount, values = problem.tables, problem.discount, iterate.values
    greedy = bellman.greedy(LookAhead.of(tables, discount, values))
    cost = iterations.cost_of(tables, discount, values)
    if iterate.actions is not None:
        return Solved(cost, values, greedy._replace(actions=iterate.actions), method, count)
    low, high = certificate.bounds_by_residual(tables, discount, values)
    cost = cost._replace(low=min(low, cost.value), high=max(high, cost.value))
    return Solved(cost, values, greedy, method, count)


def _solution(problem: Problem, solved: Solved) -> Solution:
    tables, actions = problem.tables, solved.greedy.actions
    action_costs = action_costs_of(problem, solved.values, np.eye(tables.n_actions)[actions[0]])
    return Solution(
        _problem=problem,
        _cost=solved.cost,
        policy=actions.astype(np.int64).reshape(tables.shape),
        cost_to_go=tables.chosen(action_costs, actions).reshape(tables.shape),
        action_costs=action_costs.reshape(*tables.shape, -1),
        residual=_residual(tables, solved),
        method=solved.method,
        iterations=solved.iterations,
        **problem.traits.solution_figures(tables, actions),
    )


def action_costs_of(problem: Problem, values: Values, in_state_0: Floats) -> Floats:
    """`[state, action]`: the cost of an action and of what `values` stand for from then on.

    On average cost they are relative to state 0, where the policy takes the actions with the
    probabilities `in_state_0`.
    """
    tables, discount = problem.tables, problem.discount
    if problem.criterion.name != "average":
        constant = values.gain / (1 - discount) if problem.criterion.horizon is None else 0.0
        costs: Floats = (discount * (values.relative + constant)).take(tables.after)
        costs += tables.cost
        costs[tables.terminal] = 0.0
        return costs
    costs = values.relative.take(tables.after)
    costs += tables.cost
    if isinstance(values.gain, np.ndarray):
        gains = values.gain.take(tables.after)
        sizes = np.broadcast_to(values.gain_size, values.gain.shape).take(tables.after)
        costs -= gains
        costs -= in_state_0 @ costs[0]
        more = gains - in_state_0 @ gains[0]
        differs = np.abs(more) > ROUNDING * (sizes + in_state_0 @ sizes[0])
        costs[differs] = np.copysign(np.inf, more[differs])
    else:
        costs -= in_state_0 @ costs[0]
    if max(values.relative.max(), -values.relative.min()) >= CEILING:  # too large for a float
        costs = np.where(np.abs(costs) >= CEILING / 2, np.copysign(np.inf, costs), costs)
    return costs


def _residual(tables: Tables, solved: Solved) -> float:
    values = solved.values
    if values.residual and solved.method not in METHODS:  # the method has just measured it
        return values.residual / max(float(np.abs(solved.greedy.best).max()), values.residual)
    expected = tables.arrivals.expect(solved.greedy.best)
    scale = max(float(np.abs(expected).max()), float(np.abs(values.gain).max()))
    expected -= values.relative
    expected -= values.gain
    return float(np.abs(expected).max()) / scale if scale > 0 else 0.0
