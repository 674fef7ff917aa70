"""Any policy's own values: its cost to go, and the costs of its actions."""

import warnings
from typing import NamedTuple

import numpy as np

from platoon_env.chains.analysis import values_of
from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.chains.policy import PolicyChain
from platoon_env.evaluation.factored_values import FactoredValues
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.costs_to_go import costs_to_go
from platoon_env.utils.kernels import Kernel
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Floats


def policy_values(problem: Problem, policy: PolicyTable, near: int | None = None) -> Values:
    """The policy's values by afterstate. Their differences are most precise `near` this state.

    Without `near`, they are most precise where the policy spends its time.
    """
    tables = problem.tables
    if problem.criterion.horizon is not None:
        step = policy.expect(tables, tables.cost)
        size = policy.expect(tables, np.abs(tables.cost))
        values, sizes = (_over_the_horizon(problem, policy, cost) for cost in (step, size))
        return Values(values, 0.0, 0.0, ROUNDING * sizes)
    following = PolicyChain(tables, policy)
    reference = None if near is None else following.node_near(near)
    by_node, settled = values_of(following.chain, problem.discount, reference)
    if not settled:
        message = (
            f"these values are not exact: iteration left an error of {by_node.residual:.1e} a slot"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return following.afterstate_values(by_node)


class CostsToGo(NamedTuple):
    cost_to_go: Floats
    action_costs: Floats


def own_costs_to_go(problem: Problem, policy: PolicyTable) -> CostsToGo | FactoredValues:
    """The policy's V and Q, shaped as `Solution` has the optimal ones."""
    near = 0 if problem.criterion.name == "average" else None
    if isinstance(problem.dynamics, Factored):
        return FactoredValues(problem, policy, near)
    by_state, by_pair = costs_to_go(problem, policy_values(problem, policy, near), policy)
    shape = problem.space.shape
    return CostsToGo(by_state.reshape(shape), by_pair.reshape(*shape, -1))


def _over_the_horizon(problem: Problem, policy: PolicyTable, cost: Floats) -> Floats:
    """By afterstate, the discounted sum of a cost by state, to the end."""
    tables, decisions = problem.tables, policy.decisions(problem.tables)
    values = np.zeros(tables.n_afterstates)
    _pass_backwards.sized(tables.arrivals.n_entries + decisions.n_entries)(
        tables.arrivals, decisions, tables.layers, problem.discount, cost.copy(), values
    )
    return values


@Kernel
def _pass_backwards(
    arrivals: Rows, decisions: Rows, layers: int, discount: float, by_state: Floats, values: Floats
) -> None:
    """From the last slot to the first. A layer's states are every `layers`-th index."""
    width = len(values) // layers
    for layer in range(layers - 2, -1, -1):
        for state in range(layer, len(by_state), layers):
            for k in range(decisions.first[state], decisions.first[state + 1]):
                by_state[state] += discount * decisions.probability[k] * values[decisions.target[k]]
        for afterstate in range(layer * width, (layer + 1) * width):
            for k in range(arrivals.first[afterstate], arrivals.first[afterstate + 1]):
                values[afterstate] += arrivals.probability[k] * by_state[arrivals.target[k]]
