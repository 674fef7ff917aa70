"""Solvers as one would write them from a textbook, which `speed.py` times beside ours."""

from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

import platoon_env as pe


def lost_sales_by_numpy(model: pe.literature.LostSales, tolerance: float = 1e-9) -> float:
    """The optimal cost at lead time 4, by relative value iteration as one would write it."""
    stock, due = np.ogrid[: model.max_position + 1, : model.max_order + 1]
    chances = stats.poisson.pmf(stock - stock.T, model.mean)  # [stock, what is left of it]
    chances[:, :1] = stats.poisson.sf(stock - 1, model.mean)
    left = chances @ stock
    cost = (model.holding * left + model.penalty * (model.mean - stock + left))[..., None, None]
    following = np.minimum(stock + due, model.max_position)
    *state, order = np.indices((*model.shape, model.n_actions), sparse=True)
    forbidden = np.where((sum(state) + order <= model.max_position) | (order == 0), 0, np.inf)
    values = np.zeros(model.shape)
    while True:
        new = cost + (np.tensordot(chances, values[following], 1) + forbidden).min(axis=-1)
        low, high = (new - values).min(), (new - values).max()
        values = new - new.flat[0]
        if high - low <= tolerance * high:
            return float(low + high) / 2


def values_by_scipy(moves: Any, costs: Any, ends: bool) -> Any:
    """A policy's total costs if it `ends`. Else its bias, with the gain as the first entry."""
    matrix = (sparse.identity(len(costs)) - moves).tocsc()
    if ends:
        matrix += sparse.diags(1.0 * (moves.diagonal() == 1))
    else:
        matrix = sparse.hstack([np.ones((len(costs), 1)), matrix[:, 1:]], format="csc")
    return linalg.spsolve(matrix, costs)


def policy_iteration_by_scipy(arrays: Any, ends: bool = False) -> float:
    """The least average or total cost by the textbook's method, from the action that is cheapest.

    An action changes only for a saving that is more than rounding. If the model `ends`, the first
    policy must be sure to get there, and so it takes every action equally often.
    """
    transitions, costs, _, initial = arrays
    states, n_actions = np.arange(len(costs)), costs.shape[1]
    policy, moves, paid = costs.argmin(axis=1), *at_random(arrays)
    if ends:
        later = transitions @ values_by_scipy(moves, paid, ends)
        policy = (costs + later.reshape(costs.shape)).argmin(axis=1)
    while True:
        moves, paid = transitions[states * n_actions + policy], costs[states, policy]
        values = values_by_scipy(moves, paid, ends)
        cost = float(initial @ values if ends else values[0])
        values[0] *= ends
        totals = costs + (transitions @ values).reshape(costs.shape)
        is_better = totals.min(axis=1) < totals[states, policy] - 1e-12 * np.abs(values).max()
        if not is_better.any():
            return cost
        policy = np.where(is_better, totals.argmin(axis=1), policy)


def at_random(arrays: Any) -> tuple[Any, Any]:
    """The moves and costs of the policy that takes every action equally often."""
    n_actions = arrays.costs.shape[1]
    moves = sum(arrays.transitions[action::n_actions] for action in range(n_actions)) / n_actions
    return moves, arrays.costs.mean(axis=1)
