"""`solve` and `iterates`: choose a method, run it, and put its values in the user's terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.solvers import dynamic
from platoon_env.solvers.dynamic import Values
from platoon_env.solvers.solution import Solution
from platoon_env.stations.plain import Station
from platoon_env.stations.problem import Problem, problem_of
from platoon_env.stations.queue import thresholds_of
from platoon_env.utils import checks
from platoon_env.utils.types import Floats, Ints

METHODS = ("policy-iteration", "value-iteration")
LARGEST_RESIDUAL = 1e-9


class ConvergenceError(RuntimeError):
    """The solver did not reach the optimum."""


def solve(
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    method: str = "policy-iteration",
    max_iterations: int | None = None,
) -> Solution:
    """The optimal policy of a station or env, and its cost.

    The criterion is average cost unless `discount` or `horizon` is given. `method` is
    "policy-iteration" or "value-iteration"; the latter's last policy is evaluated exactly, so both
    give the same answer. A horizon is solved by backward induction, and an unbounded queue by
    formula. Of actions that tie, the one that sends fewer trucks is chosen.

    Raises `RuntimeError` if the method has not converged after `max_iterations`.
    """
    problem = problem_of(station, discount, horizon)
    method = _method(method)
    if max_iterations is not None:
        max_iterations = checks.integer("max_iterations", max_iterations, 1)
    if isinstance(problem.station, Station) and problem.station.max_queue is None:
        return _unbounded(problem.station, problem)
    values, iterations = _converge(problem, method, max_iterations)
    if problem.criterion.horizon is not None:
        method = "backward-induction"
    solution = _solution(problem, values, method, iterations)
    _check_residual(solution.residual)
    return solution


def iterates(
    station: Any, *, discount: float | None = None, method: str = "policy-iteration"
) -> Iterator[Solution]:
    """Step through a method: yield each iterate, in the form of a `Solution`, until it converges.

    Policy iteration starts from always dispatching, and gives each policy with its exact cost.
    Value iteration starts from zero, and gives its estimates and the policy that is greedy in them.
    """
    problem = problem_of(station, discount)
    method = _method(method)
    if problem.criterion.horizon is not None:
        raise ValueError("a horizon is solved in one backward pass, with no iterates: use solve")
    return (
        _solution(problem, values, method, iteration, values.actions)
        for iteration, values in enumerate(_steps(problem, method), 1)
    )


@dataclass(frozen=True, eq=False)
class Optimum:
    """What grading needs of the solution, by flat state."""

    cost: float
    actions: Ints
    loss: Floats


def optimum_of(problem: Problem) -> Optimum:
    """The optimum, remembered for the next policy that is graded on this station."""
    tables, memo = problem.tables, problem.station._memo
    criterion, optimum = memo.get("optimum", (None, None))
    if criterion != problem.criterion:
        values, _ = _converge(problem, "policy-iteration", None)
        greedy = dynamic.greedy(tables, problem.discount, values)
        _check_residual(greedy.residual)
        optimum = Optimum(_cost(problem, values), greedy.actions, greedy.loss)
        memo["optimum"] = problem.criterion, optimum
    assert isinstance(optimum, Optimum)
    return optimum


def _method(name: Any) -> str:
    return checks.choice(
        "method", name.replace("_", "-") if isinstance(name, str) else name, METHODS
    )


def _steps(problem: Problem, method: str) -> Iterator[Values]:
    run = dynamic.value_iteration if method == "value-iteration" else dynamic.policy_iteration
    return run(problem.tables, problem.discount)


def _converge(problem: Problem, method: str, limit: int | None) -> tuple[Values, int]:
    tables, discount = problem.tables, problem.discount
    if tables.horizon is not None:
        return dynamic.backward_induction(tables, discount), 1
    limit = limit or min(1_000_000, max(1_000, 2_000_000_000 // tables.cost.size))
    values, iterations = _last(_steps(problem, method), method, limit)
    if values.actions is None:
        start = dynamic.greedy(tables, discount, values).actions
        values, _ = _last(dynamic.policy_iteration(tables, discount, start), method, limit)
    return values, iterations


def _last(steps: Iterator[Values], method: str, limit: int) -> tuple[Values, int]:
    for iteration, values in enumerate(steps, 1):
        if iteration > limit:
            other = ', or use method="policy-iteration"' * (method == "value-iteration")
            raise ConvergenceError(
                f"{method} did not converge in {limit:,} iterations: raise max_iterations{other}"
            )
        last = values, iteration
    return last


def _check_residual(residual: float) -> None:
    if not residual <= LARGEST_RESIDUAL:
        raise ConvergenceError(f"the solver did not converge: its residual is {residual:.1e}")


def _cost(problem: Problem, values: Values) -> float:
    if problem.criterion.discount is None:
        return values.gain
    constant = values.gain / (1 - problem.discount) if values.gain else 0.0
    return float(values.relative[0]) + constant


def _solution(
    problem: Problem, values: Values, method: str, iterations: int, actions: Ints | None = None
) -> Solution:
    tables, discount = problem.tables, problem.discount
    greedy = dynamic.greedy(tables, discount, values)
    actions = greedy.actions if actions is None else actions
    action_costs = (discount * values.relative).take(tables.after)
    action_costs += tables.cost
    if actions is greedy.actions:
        cost_to_go = greedy.best
    else:
        cost_to_go = action_costs[np.arange(tables.n_states), actions]
    cost = _cost(problem, values)
    if problem.criterion.discount is None:
        constant = -float(cost_to_go[0])
    else:
        constant = discount * (cost - float(values.relative[0]))
    action_costs += constant
    cost_to_go += constant
    thresholds = thresholds_of(tables, actions).tolist()
    return Solution(
        station=problem.station,
        criterion=problem.criterion,
        cost=cost,
        threshold=_common(thresholds),
        thresholds=thresholds if tables.has_slots else None,
        policy=actions.astype(np.int64).reshape(tables.shape),
        cost_to_go=cost_to_go.reshape(tables.shape),
        action_costs=action_costs.reshape(*tables.shape, -1),
        residual=greedy.residual,
        method=method,
        iterations=iterations,
    )


def _unbounded(station: Station, problem: Problem) -> Solution:
    from platoon_env.solvers import unbounded

    cost, thresholds = unbounded.optimum(station, problem.criterion)
    has_slots = problem.criterion.horizon is not None
    return Solution(
        station=station,
        criterion=problem.criterion,
        cost=cost,
        threshold=_common(thresholds),
        thresholds=thresholds if has_slots else None,
        policy=None,
        cost_to_go=None,
        action_costs=None,
        residual=0.0,
        method="backward-induction" if has_slots else "closed-form",
        iterations=int(has_slots),
    )


def _common(thresholds: list[float]) -> float | None:
    return thresholds[0] if len(set(thresholds)) == 1 else None
