"""The optimal cost from a given state, with bounds that are proven for that state."""

from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.chains.chain import Cost
from platoon_env.mdp.problem import Problem
from platoon_env.solvers import certificate
from platoon_env.solvers.iterations import cost_of
from platoon_env.solvers.optimum import optimum_of


def optimal_cost_from(problem: Problem, state: int) -> Cost:
    """The least, over the state's actions, of its cost and the optimum from its afterstate."""
    discount, solved = problem.discount, optimum_of(problem).solved
    tables: Any = problem.dynamics if solved.evaluated is None else problem.tables
    if tables.terminal[state]:
        return Cost(0.0, 0.0, 0.0, 0.0)
    counts_now = problem.criterion.name != "average"  # one slot has no share of the long run
    costs = []
    for action in np.flatnonzero(tables.mask[state]):
        from_there = replace(tables, start=int(tables.after[state, action]))
        if solved.evaluated is None:
            later = cost_of(from_there, discount, solved.values)
        else:
            later = certificate.optimal_cost(from_there, discount, solved.values, solved.evaluated)
        costs.append(later.after(float(tables.cost[state, action]) * counts_now, discount))
    best = min(costs, key=lambda cost: cost.value)
    return best._replace(low=min(cost.low for cost in costs))
