"""Sentences on why a policy has its grade: it is only a simple rule, or its discount misled it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.evaluation.heuristics import fixed_heuristics, model_heuristics
from platoon_env.exact.policy_evaluation import PolicyEvaluation, evaluate_policy
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.policies.reading import PolicyTable, read_policy
from platoon_env.utils.text import percent
from platoon_env.utils.types import Array, Ints

_SAME_COST = 1e-9  # relative


def same_as_a_rule(evaluation: PolicyEvaluation) -> list[str]:
    """If the policy acts as a simple rule in every state that it reaches, a sentence to say so."""
    problem = evaluation.problem
    fixed = fixed_heuristics(problem)
    name = _rule_followed(evaluation, lambda: model_heuristics(problem) | fixed)
    ending = ", which needs no learning" if name in fixed else ""  # others may be tuned
    return [] if name is None else [f'It acts just as the rule "{name}" does{ending}.']


def needs_no_learning(evaluation: PolicyEvaluation) -> bool:
    return _rule_followed(evaluation, lambda: fixed_heuristics(evaluation.problem)) is not None


def _rule_followed(evaluation: PolicyEvaluation, rules: Callable[[], dict[str, Any]]) -> str | None:
    """The name of the first that it acts as. `rules` may be slow, and is called only if needed."""
    problem, reached = evaluation.problem, np.flatnonzero(evaluation.reached)
    actions = _carried_out(problem, evaluation.policy, reached)
    if actions is None:
        return None
    for name, rule in rules().items():
        table = read_policy(rule, problem, problem, masked=False)
        theirs = _carried_out(problem, table.choices, reached)
        if theirs is not None and np.array_equal(actions, theirs):
            return name
    return None


def _carried_out(problem: Problem, choices: Array, states: Ints) -> Ints | None:
    """The policy's action in each of these states, or None if it leaves any to chance."""
    chosen = choices[states % len(choices)]
    if chosen.ndim > 1:
        if chosen.ndim > 2 or (chosen.max(axis=1) < 1).any():
            return None
        chosen = chosen.argmax(axis=1)
    return problem.dynamics.pairs(states, chosen).carried_out


def cost_of_its_gamma(
    problem: Problem, table: PolicyTable, cost: float, optimal_cost: float
) -> list[str]:
    """For an agent that trained with another discount, the gap that it would have if perfect."""
    gamma = table.gamma
    if gamma is None or not 0 < gamma < 1 or gamma == problem.discount:
        return []
    if optimal_cost == 0 or not np.isfinite([cost, optimal_cost]).all() or cost <= optimal_cost:
        return []
    sees_the_slot = len(table.choices) == problem.space.n_states
    horizon = problem.criterion.horizon if sees_the_slot else None
    its_task = problem.with_criterion(Criterion(gamma, horizon))
    perfect = evaluate_policy(problem, optimum_of(its_task).actions).cost.value
    gap, left = ((one - optimal_cost) / abs(optimal_cost) for one in (cost, perfect))
    if left <= _SAME_COST:
        return [f"Its gamma of {gamma:g} is not the cause: the best policy for that is optimal."]
    if abs(left - gap) <= _SAME_COST:
        share = "all of this gap"
    else:
        share = "more than this gap" if left > gap else f"{percent(left / gap)} of this gap"
    return [
        f"With its gamma of {gamma:g}, even perfect learning would leave a gap of {percent(left)}, "
        f"which is {share}."
    ]
