"""Models on which `speed.py` times the solver, beside those of `platoon_env.literature`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

import platoon_env as pe


@dataclass(frozen=True)
class QueuesInARow(pe.Model):
    """One server works on one of the queues in each slot. A job costs more the further it is."""

    n_queues: int
    size: int
    load: float = 0.8

    vectorized = True

    @property
    def axes(self) -> dict[str, int]:
        return {f"queue_{i}": self.size for i in range(self.n_queues)}

    @property
    def actions(self) -> list[str]:
        return [f"serve {i}" for i in range(self.n_queues)]

    @property
    def start(self) -> tuple[int, ...]:
        return (0,) * (self.n_queues + 1)

    def decide(self, state: Any, action: int) -> Any:
        return sum((1 + i / 2) * jobs for i, jobs in enumerate(state)), (*state, action)

    def arrivals(self, afterstate: Any) -> Any:
        *queues, action = afterstate
        has_room = [jobs < self.size - 1 for jobs in queues[1:]] + [True]
        moves = [(action == i) & (jobs > 0) & has_room[i] for i, jobs in enumerate(queues)]
        served = [
            jobs - out + into for jobs, out, into in zip(queues, moves, [0, *moves], strict=False)
        ]
        comes = self.load / (self.load + self.n_queues)
        longer = (np.minimum(queues[0] + 1, self.size - 1), *queues[1:])
        return [(comes, longer), (1 - comes, tuple(served))]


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


def policy_iteration_by_scipy(arrays: Any, discount: float = 1.0) -> float:
    """The optimal cost by the textbook's method. At a discount of 1 it is the average cost.

    The gain takes the place of state 0's value. An action changes only for more than rounding.
    """
    transitions, costs, _, initial = arrays
    (n, n_actions), states = costs.shape, np.arange(len(costs))
    policy, gain_column = costs.argmin(axis=1), sparse.csc_array(np.ones((n, 1)))
    while True:
        matrix = (sparse.identity(n) - discount * transitions[states * n_actions + policy]).tocsc()
        if discount == 1:
            matrix = sparse.hstack([gain_column, matrix[:, 1:]], format="csc")
        values = linalg.spsolve(matrix, costs[states, policy])
        cost = float(values[0] if discount == 1 else initial @ values)
        values[0] *= discount < 1
        totals = costs + discount * (transitions @ values).reshape(costs.shape)
        is_better = totals.min(axis=1) < totals[states, policy] - 1e-12 * np.abs(values).max()
        if not is_better.any():
            return cost
        policy = np.where(is_better, totals.argmin(axis=1), policy)


def line(n: int) -> pe.MDP:
    """One action goes right and the other left, in random order. Each step costs 1."""
    states = np.arange(n)
    neighbours = np.column_stack([np.minimum(states + 1, n - 1), np.maximum(states - 1, 0)])
    following = np.random.default_rng(0).permuted(neighbours, axis=1).ravel()
    moves = sparse.csr_array((np.ones(2 * n), (np.arange(2 * n), following)), shape=(2 * n, n))
    return pe.MDP(moves, np.outer(states < n - 1, [1, 1]), terminal=states == n - 1)
