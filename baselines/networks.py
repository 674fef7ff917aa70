"""Models of operations research on which `speed.py` times the solver. All have rules on arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, stats

import platoon_env as pe


@dataclass(frozen=True)
class CrissCross(pe.Model):
    """Classes 1 and 3 share a server of rate 2. A served job of class 1 goes on to a second one.

    The chain is uniformised, and a job that finds its buffer full is lost or waits where it is.
    """

    load: float
    second_rate: float
    buffers: tuple[int, int, int]

    actions = ("serve class 1", "serve class 3")
    start = (0, 0, 0, 0)
    vectorized = True

    @property
    def axes(self) -> dict[str, int]:
        return {f"class_{i + 1}": size + 1 for i, size in enumerate(self.buffers)}

    def decide(self, state: Any, action: int) -> Any:
        return sum(state), (*state, action)

    def arrivals(self, afterstate: Any) -> Any:
        one, two, three, action = afterstate
        moves_on = (action == 0) & (one > 0) & (two < self.buffers[1])
        leaves = (action == 1) & (three > 0)
        events = [
            (self.load, (np.minimum(one + 1, self.buffers[0]), two, three)),
            (self.load, (one, two, np.minimum(three + 1, self.buffers[2]))),
            (2.0, (one - moves_on, two + moves_on, three - leaves)),
            (self.second_rate, (one, np.maximum(two - 1, 0), three)),
        ]
        total = sum(rate for rate, _ in events)
        return [(rate / total, state) for rate, state in events]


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


@dataclass(frozen=True)
class LostSales(pe.Model):
    """Zipkin's (2008) inventory at lead time 4: Poisson demand of 5, and a penalty of 4.

    The stock and all open orders together are at most `most_stock`.
    """

    most_stock: int = 32
    largest_order: int = 12

    start = (0, 0, 0, 0, 0)
    vectorized = True

    @property
    def axes(self) -> dict[str, int]:
        due = {f"due_in_{i}": self.largest_order + 1 for i in (1, 2, 3)}
        return {"stock": self.most_stock + 1, **due}

    @property
    def actions(self) -> list[str]:
        return [f"order {size}" for size in range(self.largest_order + 1)]

    @cached_property
    def left_over(self) -> Any:
        """`[stock, left]`: the chance that so many are left after the demand."""
        stock = np.arange(self.most_stock + 1)
        chances = stats.poisson.pmf(stock[:, None] - stock, 5)
        chances[:, 0] = stats.poisson.sf(stock - 1, 5)
        return chances

    @cached_property
    def mean_cost(self) -> Any:
        """`[stock]`: 1 for each that is left, and 4 for each that is lost."""
        stock = np.arange(self.most_stock + 1)
        left = self.left_over @ stock
        return left + 4 * (5 - stock + left)

    def decide(self, state: Any, order: int) -> Any:
        fits = (sum(state) + order <= self.most_stock) | (order == 0)
        return np.where(fits, self.mean_cost[state[0]], np.inf), (*state, order)

    def arrivals(self, afterstate: Any) -> Any:
        stock, due, *later = afterstate
        return [
            (chances[stock], (np.minimum(left + due, self.most_stock), *later))
            for left, chances in enumerate(self.left_over.T)
        ]

    def by_numpy(self, tolerance: float = 1e-9) -> float:
        """Its optimal average cost, by relative value iteration as one would write it by hand."""
        chances, cost = self.left_over, self.mean_cost[:, None, None, None]
        stock, due = np.ogrid[: self.most_stock + 1, : self.largest_order + 1]
        following = np.minimum(stock + due, self.most_stock)
        *state, order = np.indices((*self.shape, self.n_actions), sparse=True)
        forbidden = np.where((sum(state) + order <= self.most_stock) | (order == 0), 0, np.inf)
        values = np.zeros(self.shape)
        while True:
            new = cost + (np.tensordot(chances, values[following], 1) + forbidden).min(axis=-1)
            low, high = (new - values).min(), (new - values).max()
            values = new - new.flat[0]
            if high - low <= tolerance * high:
                return float(low + high) / 2


def line(n: int) -> pe.MDP:
    """One action goes right and the other left, in random order. Each step costs 1."""
    states = np.arange(n)
    neighbours = np.column_stack([np.minimum(states + 1, n - 1), np.maximum(states - 1, 0)])
    following = np.random.default_rng(0).permuted(neighbours, axis=1).ravel()
    moves = sparse.csr_array((np.ones(2 * n), (np.arange(2 * n), following)), shape=(2 * n, n))
    return pe.MDP(moves, np.ones((n, 2)), terminal=states == n - 1)
