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


def as_fractions(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


def spelt_out(transitions, costs, masks, initial, terminal):
    """An MDP's arguments as fractions, with its masks and terminal states written into them."""
    moves, costs = as_fractions(transitions), as_fractions(costs)
    for state, action in np.argwhere(~masks):
        first = masks[state].argmax()
        moves[state, action], costs[state, action] = moves[state, first], costs[state, first]
    for state in np.flatnonzero(terminal):
        moves[state], costs[state] = as_fractions(np.eye(len(costs))[state]), Fraction(0)
    return moves, costs, as_fractions(initial)


def rational_values(moves, costs, odds, discount=None, horizon=None):
    """A stationary policy's cost from each state, in fractions. The average is a limit."""
    chain, step = (odds[:, :, None] * moves).sum(axis=1), (odds * costs).sum(axis=1)
    if horizon:
        values = 0 * step
        for _ in range(horizon):
            values = step + Fraction(discount or 1) * (chain @ values)
        return values
    b = Fraction(discount) if discount else 1 - Fraction(1, 10**120)
    rows = np.column_stack([np.eye(len(chain), dtype=object) - b * chain, step])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        for j in np.flatnonzero(rows[:, i]):
            if j != i:
                rows[j] -= rows[j, i] * rows[i]
    return rows[:, -1] * (1 if discount else 1 - b)


def rational_optimum(moves, costs, discount=None, horizon=None):
    """The optimal cost from each state, by policy iteration or backward induction in fractions."""
    n_states, n_actions = costs.shape
    if horizon:
        values = 0 * costs[:, 0]
        for _ in range(horizon):
            values = (costs + Fraction(discount or 1) * (moves @ values)).min(axis=1)
        return values
    b = Fraction(discount) if discount else 1 - Fraction(1, 10**120)
    actions = np.zeros(n_states, int)
    while True:
        values = rational_values(moves, costs, as_fractions(np.eye(n_actions)[actions]), b)
        both = costs + b * (moves @ values)
        better = np.array(both.min(axis=1) < values, bool)
        if not better.any():
            return values * (1 if discount else 1 - b)
        actions[better] = both.argmin(axis=1)[better]
