"""The optimum of a problem: choose a method, run it to its end, and break the ties."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.problem import Problem
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import EXACT, ROUNDING, Cost, Values
from platoon_env.exact.chains.elimination import NARROW_WORK
from platoon_env.exact.chains.sparse import CEILING
from platoon_env.exact.solve import bellman, certificate, methods, total
from platoon_env.exact.solve.methods import Iterate
from platoon_env.exact.solve.modified import modified_policy_iteration, refined
from platoon_env.utils.checks import TIE, ConvergenceError
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

METHODS = ("policy-iteration", "value-iteration")
_FEW_PAIRS = 250_000  # a model with no tables gets them, if it is this small and needs them
_HARMLESS = 1e-10  # what breaking ties may add to the cost, relative


@dataclass(frozen=True, eq=False)
class Optimum:
    """The optimal policy of some rules under one criterion, from whichever start."""

    values: Values  # by afterstate
    actions: Ints  # by state
    method: str
    iterations: int
    evaluated: Ints | None = None  # the policy whose values they are, after policy iteration
    tie: float = TIE  # an advantage counts as 0 up to this share of the slot's cost,
    rounding_factor: float = 1.0  # plus this many times the values' rounding error


def optimum_of(problem: Problem) -> Optimum:
    """The optimum, remembered for the next policy that is graded on this model."""
    criterion, optimum = problem.results.get("optimum", (None, None))
    if criterion != problem.criterion:
        return find_optimum(problem)
    assert isinstance(optimum, Optimum)
    return optimum


def optimal_cost(problem: Problem) -> Cost:
    """From the problem's own start. That from the model's start is remembered."""
    key = "optimal cost", problem.criterion
    results = problem.results if problem.initial.is_the_models else {}
    if key not in results:
        results[key] = proven_cost(problem, optimum_of(problem))
    cost: Cost = results[key]
    return cost


def proven_cost(problem: Problem, optimum: Optimum) -> Cost:
    """The optimum's cost, with bounds that are proven for the problem's start."""
    criterion, values, first = problem.criterion, optimum.values, problem.first_states
    if optimum.evaluated is not None:
        tables = problem.stationary.tables()
        cost = certificate.optimal_cost(tables, criterion, values, optimum.evaluated, first)
    else:
        cost = certificate.cost_of(problem.dynamics, criterion, values, optimum.actions, first)
        if values.error is not None and criterion.name != "average":  # its first action may tie
            cost = cost.widened(2 * float(values.rounding_error[0]), 0.0)
    return cost


@np.errstate(invalid="ignore")  # infinite totals
def advantages_of(
    problem: Problem, optimum: Optimum, states: Ints, actions: Ints
) -> tuple[Floats, Floats]:
    """How much more each action costs than the best one in its state, once. A tie loses 0.

    That is infinite if the action raises the long-run cost a slot for good. The second array
    says by how much that rises.
    """
    dynamics, values = problem.dynamics, optimum.values
    taken, best = dynamics.pairs(states, actions), dynamics.pairs(states, optimum.actions[states])
    later = values.bias[taken.after] - values.bias[best.after]
    advantage = taken.cost - best.cost + problem.discount * later
    rounding = values.rounding_error[taken.after] + values.rounding_error[best.after]
    rounding *= taken.after != best.after
    tie = optimum.tie * np.maximum(np.abs(taken.cost), np.abs(best.cost))
    is_lost = (advantage > tie + optimum.rounding_factor * rounding) & ~dynamics.terminal[states]
    advantage = np.where(is_lost, advantage, 0.0)
    if not isinstance(values.gain, np.ndarray) or problem.criterion.name != "average":
        return advantage, np.zeros(advantage.shape)
    rise = bellman.gain_rise(values, taken.after, best.after)
    return np.where(rise > 0, np.inf, advantage), rise


def find_optimum(problem: Problem, method: str = METHODS[0], limit: int | None = None) -> Optimum:
    """Solve the problem anew. Raises `ConvergenceError` after more than `limit` iterations."""
    criterion, stationary = problem.criterion, problem.stationary
    if (horizon := criterion.horizon) is not None:
        values, actions = methods.backward_induction(stationary, problem.discount, horizon)
        factor = TIE / ROUNDING / 2
        optimum = Optimum(values, actions, "backward-induction", 1, rounding_factor=factor)
    elif criterion.name == "total":
        optimum = _least_total(stationary.tables(), limit)
    else:
        optimum = _best_in_the_long_run(stationary, criterion, method, limit)
    if method == METHODS[0]:  # as the grader would find it, so that it need not solve again
        problem.results["optimum"] = criterion, optimum
    return optimum


def _best_in_the_long_run(
    stationary: StationaryDynamics, criterion: Criterion, method: str, limit: int | None
) -> Optimum:
    """Policy iteration has the last word, unless a rough method has proven its own answer."""
    discount, guess, count = criterion.discount or 1.0, None, None
    has_tables = isinstance(stationary, TabularDynamics)
    if method == "value-iteration" and has_tables:
        steps = methods.value_iteration(stationary.tables(), discount)
        (guess, _), count = _last(steps, stationary.tables(), method, limit)
    elif not has_tables or _is_wide(stationary.tables()):
        is_only_way = not has_tables and stationary.n_states * stationary.n_actions > _FEW_PAIRS
        modified = _by_modified_policy_iteration(stationary, discount, is_only_way, limit)
        if modified.iterations == limit and not modified.values.settled and not has_tables:
            raise _not_converged(modified.method, limit)
        if is_only_way or _is_proven(modified.values, discount):
            return modified
        guess = modified.values

    tables = stationary.tables()
    first = None if guess is None else bellman.greedy(tables, discount, guess)
    if first is None and discount < 1:  # the usual start: what is cheapest now
        first, _ = tables.best(np.zeros(tables.n_afterstates))
    steps = methods.policy_iteration(tables, criterion, first)
    (values, actions), rounds = _last(steps, tables, method, limit)
    if not values.settled:
        return _by_modified_policy_iteration(tables, discount, True, None)
    assert actions is not None

    # Of the actions that tie, take the lowest, unless a tie that is met very often adds up.
    lowest = bellman.greedy(tables, discount, values)
    if not np.array_equal(lowest, actions):
        cost, _ = methods.normalized_cost(methods.evaluate(tables, criterion, lowest), criterion)
        least, rounding = methods.normalized_cost(values, criterion)
        if not (cost <= least + _HARMLESS * np.abs(least) + 10 * rounding).all():
            return Optimum(values, actions, method, count or rounds, actions, tie=0.0)
    return Optimum(values, lowest, method, count or rounds, actions)


def _is_wide(tables: TabularDynamics) -> bool:
    """Whether a sample of its moves go too far for a quick banded elimination of each policy."""
    if tables.space.stages > 1 or tables.aperiodic:  # the latter is known only of stations
        return False
    states = np.linspace(0, tables.n_states - 1, min(tables.n_states, 500)).astype(int)
    moves = tables.arrivals[tables.after[states].ravel()].tocoo()
    jumps = moves.col - states[moves.row // tables.n_actions]
    return tables.n_states * float(jumps.max()) * float(-jumps.min()) > NARROW_WORK


def _by_modified_policy_iteration(
    stationary: StationaryDynamics, discount: float, patient: bool, limit: int | None
) -> Optimum:
    values, rounds = modified_policy_iteration(stationary, discount, patient, limit)
    if (
        values.settled
        and isinstance(stationary, TabularDynamics)
        and not _is_proven(values, discount)
    ):
        closer, actions = refined(stationary, discount, values)
        if _is_proven(closer, discount):
            return Optimum(closer, actions, "modified-policy-iteration", rounds)
    actions = bellman.greedy(stationary, discount, values)
    return Optimum(values, actions, "modified-policy-iteration", rounds)


def _is_proven(values: Values, discount: float) -> bool:
    """Whether the values give an exact cost from every afterstate, the cheapest too."""
    costs = values.gain if discount == 1 else values.bias + values.gain / (1 - discount)
    return values.settled and bool(2.5 * np.max(values.error or 0.0) <= EXACT * np.abs(costs).min())


def _least_total(tables: TabularDynamics, limit: int | None) -> Optimum:
    steps = methods.policy_iteration(tables, total.TOTAL, total.first_policy(tables))
    if _is_wide(tables):
        steps = _with_a_rough_start(tables, steps)
    (values, actions), rounds = _last(steps, tables, METHODS[0], limit)
    assert actions is not None
    if not values.settled:
        raise ConvergenceError(
            "this model's episodes are too long for their total cost to be found: give a discount "
            "below 1, or a horizon"
        )
    # The lowest of the actions that tie may go round a free loop, and never collect what it could.
    lowest = bellman.greedy(tables, 1.0, values)
    if not np.array_equal(lowest, actions):
        lowest = methods.better_of(tables, total.TOTAL, actions, lowest, on_a_tie=True)
    return Optimum(values, lowest, METHODS[0], rounds, actions)


def _with_a_rough_start(tables: TabularDynamics, steps: Iterator[Iterate]) -> Iterator[Iterate]:
    """Policy iteration for the total cost, with most of its rounds left to a rough method.

    That method's policy might go round a loop for ever, so it must be nowhere worse than the first.
    """
    yield (first := next(steps))
    if first.values.settled and np.abs(first.values.bias).max() < CEILING:
        rough, _ = modified_policy_iteration(tables, 1.0, start=first.values.bias)
        later = methods.policy_iteration(tables, total.TOTAL, bellman.greedy(tables, 1.0, rough))
        second = next(later)
        allowed = first.values.bias + first.values.rounding_error + second.values.rounding_error
        if second.values.settled and (second.values.bias <= allowed).all():
            steps = itertools.chain([second], later)
    yield from steps


def _last(
    steps: Iterator[Iterate], tables: TabularDynamics, method: str, limit: int | None
) -> tuple[Iterate, int]:
    """Run a method to its end. Returns the last iterate, and how many there were."""
    limit = limit or min(1_000_000, max(1_000, 2_000_000_000 // tables.cost.size))
    with when_slow("Solving") as report:
        for count, iterate in enumerate(steps, 1):
            if count > limit:
                raise _not_converged(method, limit)
            report(f"iteration {count:,}")
            last = iterate, count
    return last


def _not_converged(method: str, limit: int) -> ConvergenceError:
    other = ', or use method="policy-iteration"' if method == "value-iteration" else ""
    return ConvergenceError(
        f"{method} did not converge in {limit:,} iterations: raise max_iterations{other}"
    )
