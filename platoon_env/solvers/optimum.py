"""The optimum of a problem: choose a method, run it to its end, and break the ties."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.chains.analysis import FEW_SWEEPS, many_sweeps
from platoon_env.chains.chain import ROUNDING, Cost, Values
from platoon_env.chains.elimination import NARROW_WORK, Elimination
from platoon_env.chains.policy import PolicyChain
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.tables import Tables
from platoon_env.solvers import bellman, certificate, factored, iterations
from platoon_env.solvers.bellman import TIE, Greedy, LookAhead
from platoon_env.solvers.iterations import Iterate, cost_of
from platoon_env.solvers.wide_models import modified_policy_iteration
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

METHODS = ("policy-iteration", "value-iteration")
_FACTORED_SWEEPS = 3000  # that a factored model gets at least
_FEW_PAIRS = 250_000
_HARMLESS = 1e-10  # what breaking ties may add to the cost, relative


class ConvergenceError(RuntimeError):
    """The solver did not reach the optimum."""


@dataclass(frozen=True, eq=False)
class Solved:
    """The end of a method's run."""

    cost: Cost
    values: Values  # by afterstate
    greedy: Greedy
    method: str
    iterations: int
    evaluated: Ints | None = None  # the policy whose values they are, after policy iteration


@dataclass(frozen=True, eq=False)
class Optimum:
    """What grading needs of the solution, by state index.

    `loss[state, action]` is how much more an action costs than the best one, once. It is infinite
    if the action raises the long-run cost a slot for good; `gain_loss` then says by how much.
    """

    cost: Cost
    actions: Ints
    loss: Any  # an array, or for a factored model a `ByPair`
    gain_loss: Floats | None
    solved: Solved


def optimum_of(problem: Problem) -> Optimum:
    """The optimum, remembered for the next policy that is graded on this model."""
    criterion, optimum = problem.traits.memo.get("optimum", (None, None))
    if criterion != problem.criterion:
        return remember(problem, solve_problem(problem))
    assert isinstance(optimum, Optimum)
    return optimum


def remember(problem: Problem, solved: Solved) -> Optimum:
    gain_loss = None
    if isinstance(solved.values.gain, np.ndarray):
        gain_loss = bellman.gain_losses(problem.tables, solved.values)
    optimum = Optimum(solved.cost, solved.greedy.actions, solved.greedy.loss, gain_loss, solved)
    problem.traits.memo["optimum"] = problem.criterion, optimum
    return optimum


def solve_problem(problem: Problem, method: str = METHODS[0], limit: int | None = None) -> Solved:
    dynamics = problem.dynamics
    if isinstance(dynamics, Factored):
        return _solve_factored(dynamics, problem.discount, limit)
    return solve_tables(problem.tables, problem.discount, method, limit)


def _solve_factored(dynamics: Factored, discount: float, limit: int | None) -> Solved:
    if dynamics.space.horizon is not None:
        values = factored.backward_induction(dynamics, discount)
        method, sweeps = "backward-induction", 1
    else:
        is_small = dynamics.n_states * dynamics.n_actions <= _FEW_PAIRS and limit is None
        most_sweeps = max(_FACTORED_SWEEPS, many_sweeps(dynamics.n_states, 0) * (not is_small))
        method = "value-iteration"
        values, sweeps, settled = factored.value_iteration(dynamics, discount, limit or most_sweeps)
        if limit is not None and not settled:
            failure = f"{method} did not converge in {limit:,} iterations"
            raise ConvergenceError(f"{failure}: raise max_iterations")
        if is_small and not (settled and cost_of(dynamics, discount, values).is_exact):
            # Very rare events, or very unequal costs, take elimination, which needs the tables.
            return solve_tables(dynamics.tables(), discount)
    greedy = factored.greedy(dynamics, discount, values)
    return Solved(cost_of(dynamics, discount, values), values, greedy, method, sweeps)


def solve_tables(
    tables: Tables, discount: float, method: str = METHODS[0], limit: int | None = None
) -> Solved:
    if tables.space.horizon is not None:
        values = iterations.backward_induction(tables, discount).values
        tied = values._replace(slack=values.slack * (TIE / ROUNDING / 2))
        greedy = bellman.greedy(LookAhead.of(tables, discount, tied))
        return Solved(cost_of(tables, discount, values), values, greedy, "backward-induction", 1)

    # A first guess, where policy iteration should not begin from nothing.
    guess, count = None, None
    if method == "value-iteration":
        guess, count = _last(iterations.value_iteration(tables, discount), tables, method, limit)
    elif _is_wide(tables, discount):
        solved = _by_modified_policy_iteration(tables, discount, first_sweeps(tables))
        if solved.cost.is_exact and solved.iterations <= (limit or math.inf):
            return solved
        guess = Iterate(solved.values)
    first = None
    if guess is not None:
        first = bellman.greedy(LookAhead.of(tables, discount, guess.values)).actions

    last, steps = _last(iterations.policy_iteration(tables, discount, first), tables, method, limit)
    if not last.settled:
        return _by_modified_policy_iteration(tables, discount, _most_sweeps(tables))
    assert last.actions is not None
    cost = certificate.optimal_cost(tables, discount, last.values, last.actions)
    greedy = _break_ties(tables, discount, last.values, last.actions)
    return Solved(cost, last.values, greedy, method, count or steps, last.actions)


def _most_sweeps(tables: Tables) -> int:
    return many_sweeps(tables.arrivals.n_entries // tables.n_actions, tables.n_states)


def first_sweeps(tables: Tables) -> int:
    """The sweeps to try before eliminating. On a grid they cost about as much as a few of those."""
    return min(_most_sweeps(tables), FEW_SWEEPS + 20 * math.isqrt(tables.n_states))


def _is_wide(tables: Tables, discount: float) -> bool:
    """Whether the chain of a first policy is too wide for a quick banded elimination."""
    if tables.layers > 1 or tables.narrow:
        return False
    if tables.n_afterstates > tables.n_states:  # a few states may show it, with no chain built
        some = np.arange(0, tables.n_states, max(1, tables.n_states // 100))
        rows = tables.arrivals.take(tables.after[some, -1])
        moves = rows.target - some[rows.sources()]
        if tables.n_states * max(0, -int(moves.min())) * max(0, int(moves.max())) > NARROW_WORK:
            return True
    chain = PolicyChain(tables, PolicyTable(tables.effective[:, -1])).chain
    return not Elimination(chain, discount).is_narrow


def _by_modified_policy_iteration(tables: Tables, discount: float, sweeps: int) -> Solved:
    (values, _, settled), count = modified_policy_iteration(tables, discount, sweeps)
    if not settled:  # the residual is then no mere rounding, and must not make ties
        values = values._replace(slack=ROUNDING * np.abs(values.relative))
    greedy = bellman.greedy(LookAhead.of(tables, discount, values))
    cost = cost_of(tables, discount, values)
    return Solved(cost, values, greedy, "modified-policy-iteration", count)


def _last(
    steps: Iterator[Iterate], tables: Tables, method: str, limit: int | None
) -> tuple[Iterate, int]:
    """Run a method to its end. Returns the last iterate, and how many there were."""
    limit = limit or min(1_000_000, max(1_000, 2_000_000_000 // tables.cost.size))
    with when_slow("Solving") as report:
        for count, iterate in enumerate(steps, 1):
            report(f"iteration {count:,}")
            if count > limit:
                other = ', or use method="policy-iteration"' * (method == "value-iteration")
                failure = f"{method} did not converge in {limit:,} iterations"
                raise ConvergenceError(f"{failure}: raise max_iterations{other}")
            last = iterate, count
    return last


def _break_ties(tables: Tables, discount: float, values: Values, optimal: Ints) -> Greedy:
    """Of the actions that tie, take the lowest, unless a tie that is met very often adds up."""
    look = LookAhead.of(tables, discount, values)
    greedy = bellman.greedy(look)
    if (greedy.actions == optimal).all():
        return greedy
    if _costs_no_more(
        iterations.evaluate(tables, discount, greedy.actions).values, values, discount
    ):
        return greedy
    strict = bellman.greedy(look, tie=0.0)
    strict.loss[np.arange(tables.n_states), optimal] = 0.0
    return strict._replace(actions=optimal)


def _costs_no_more(tied: Values, best: Values, discount: float) -> bool:
    """Whether one policy is as cheap as another from every afterstate, a slot."""
    cost, least = (values.gain + (1 - discount) * values.relative for values in (tied, best))
    rounding = ROUNDING * best.gain_size + (1 - discount) * best.slack + best.residual
    return bool((cost <= least + _HARMLESS * np.abs(least) + 10 * rounding).all())
