"""Slow, plain ways to the same answers, which share nothing with the package but `to_arrays`."""

from fractions import Fraction

import numpy as np
from scipy.optimize import linprog


def dense(station):
    transitions, costs, _, initial = station.to_arrays()
    return transitions.toarray().reshape(*costs.shape, -1), costs, initial


def linear_program(station, discount=None):
    """The optimal cost, as the cheapest flow over state-action pairs."""
    moves, costs, initial = dense(station)
    leaving = np.repeat(np.eye(len(costs)), costs.shape[1], axis=1)
    balance = leaving - (discount or 1) * moves.reshape(costs.size, -1).T
    if discount is None:
        balance, initial = np.vstack([balance, np.ones(costs.size)]), np.append(0 * initial, 1)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(costs.ravel(), A_eq=balance, b_eq=initial, options=tight).fun


def rational_cost(station, odds, discount=None):
    """A policy's cost in exact fractions. The average is the limit of discounting."""
    moves, costs, initial = (np.vectorize(Fraction, otypes=[object])(x) for x in dense(station))
    odds = np.vectorize(Fraction, otypes=[object])(odds.reshape(costs.shape))
    odds /= odds.sum(axis=1, keepdims=True)
    chain = (odds[:, :, None] * moves).sum(axis=1)
    chain /= chain.sum(axis=1, keepdims=True)
    b = Fraction(discount) if discount else 1 - Fraction(1, 10**60)
    rows = np.column_stack([np.eye(len(chain), dtype=object) - b * chain, (odds * costs).sum(1)])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        for j in np.flatnonzero(rows[:, i]):
            if j != i:
                rows[j] -= rows[j, i] * rows[i]
    return float(initial @ rows[:, -1] * (1 if discount else 1 - b))


def backward_induction(station, horizon, discount=1.0, odds=None):
    """The cost over a horizon: of the best policy, or else of the stationary one with `odds`."""
    moves, costs, initial = dense(station)
    values = np.zeros(len(costs))
    for _ in range(horizon):
        both = costs + discount * moves @ values
        values = both.min(axis=1) if odds is None else (both * odds.reshape(costs.shape)).sum(1)
    return initial @ values
