"""Relative value iteration and policy iteration in plain NumPy, as in Puterman (1994).

    python baselines/dp.py

Read it beside `agents/q_learning.py`, which learns the same policy from samples. It is for the
average cost of a small model that never ends, and is unichain and aperiodic. `pe.solve` takes any
model, and keeps the tiny probabilities that a plain linear solve loses.
"""

import numpy as np
from numpy.typing import NDArray

import platoon_env as pe

Array = NDArray[np.float64]


def to_arrays(model: pe.Model) -> tuple[Array, Array]:
    """The probabilities `P[s, a, s']` and costs `c[s, a]`. A masked action costs infinity."""
    index = {state: s for s, state in enumerate(np.ndindex(model.shape))}
    P = np.zeros((len(index), model.n_actions, len(index)))
    c = np.full((len(index), model.n_actions), np.inf)
    for state, s in index.items():
        for a in range(model.n_actions):
            if (decision := model.decide(state, a)) is not None:
                c[s, a], afterstate = decision
                for probability, next_state, *arrival_cost in model.arrivals(afterstate):
                    P[s, a, index[next_state]] += probability
                    c[s, a] += probability * sum(arrival_cost)
    return P, c


def relative_value_iteration(P: Array, c: Array) -> tuple[float, list[int]]:
    """The gain `g` and a policy that solve `g + h = min over a of (c + P h)`. Section 8.5.5."""
    h = np.zeros(len(c))  # the bias: how much dearer each state is than state 0
    while True:
        Q = c + P @ h
        change = Q.min(axis=1) - h  # `g` lies between its least and its greatest entry
        if np.ptp(change) <= 1e-12 * np.abs(Q.min(axis=1)).max():
            return float(change.mean()), Q.argmin(axis=1).tolist()
        h += change - change[0]


def policy_iteration(P: Array, c: Array) -> tuple[float, list[int]]:
    """The same by Howard's method: evaluate a policy, improve it, and repeat. Section 8.6.1."""
    states = np.arange(len(c))
    policy = np.array([np.flatnonzero(row < np.inf)[-1] for row in c])  # always dispatch
    while True:
        # Solve `g + h = c + P h`. Since `h[0]` is 0, the unknown `g` can take its column.
        A = np.eye(len(c)) - P[states, policy]
        A[:, 0] = 1
        g, *rest = np.linalg.solve(A, c[states, policy])
        Q = c + P @ np.array([0, *rest])
        improves = Q[states, policy] - Q.min(axis=1) > 1e-12 * np.abs(Q[states, policy])
        if not improves.any():  # by more than rounding
            return float(g), policy.tolist()
        policy = np.where(improves, Q.argmin(axis=1), policy)


if __name__ == "__main__":
    station = pe.Station(p=0.45, q=0.65, kappa=20)
    for method in (relative_value_iteration, policy_iteration):
        g, policy = method(*to_arrays(station))
        alone = np.reshape(policy, station.shape)[:, 0]  # by queue, when no platoon is passing
        print(f"{method.__name__}: average cost {g:.9f}, threshold {alone.argmax() - 1}")
    print(pe.solve(station))
