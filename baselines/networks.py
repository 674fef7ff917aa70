"""Models on which `speed.py` times the solver, beside those of `platoon_env.literature`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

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


@dataclass(frozen=True)
class SharedServer(pe.Model):
    """A server takes a job from one of two queues in each slot. The load is 0.9."""

    size: int
    second_cost: float = 2.0  # at 1, the actions tie in nearly every state

    vectorized, actions, start = True, ("first", "second"), (0, 0)

    @property
    def axes(self) -> dict[str, int]:
        return {"first": self.size, "second": self.size}

    def decide(self, state: Any, action: int) -> Any:
        left = tuple(np.maximum(jobs - (action == i), 0) for i, jobs in enumerate(state))
        return state[0] + self.second_cost * state[1], left

    def arrivals(self, afterstate: Any) -> Any:
        a, b = afterstate
        more_a, more_b = np.minimum(a + 1, self.size - 1), np.minimum(b + 1, self.size - 1)
        return [(0.3, (a, b)), (0.25, (more_a, b)), (0.25, (a, more_b)), (0.2, (more_a, more_b))]


@dataclass(frozen=True)
class PaidSpeed(pe.Model):
    """Two servers in a row. Each is too slow unless it is paid, and barely quick enough then."""

    size: int

    vectorized, actions, start = True, ("neither", "first", "second", "both"), (0, 0, 0)

    @property
    def axes(self) -> dict[str, int]:
        return {"first": self.size, "second": self.size}

    def decide(self, state: Any, action: int) -> Any:
        return state[0] + 1.5 * state[1] + 20 * (action % 2) + 15 * (action // 2), (*state, action)

    def arrivals(self, afterstate: Any) -> Any:
        a, b, action = afterstate
        moves = (0.15 + 0.16 * (action % 2)) * (a > 0) * (b < self.size - 1)
        leaves = 0.2 + 0.11 * (action // 2)
        return [
            (0.29, (np.minimum(a + 1, self.size - 1), b)),
            (moves, (a - 1, b + 1)),
            (leaves, (a, np.maximum(b - 1, 0))),
            (0.71 - moves - leaves, (a, b)),
        ]


@dataclass(frozen=True)
class SlipperyWalk(pe.Model):
    """A walk over ground of uneven cost, to a goal. Most steps go in a random direction."""

    size: int
    slip: float = 0.85

    vectorized, actions, start = True, ("north", "south", "east", "west"), (0, 0, 0)

    @property
    def axes(self) -> dict[str, int]:
        return {"x": self.size, "y": self.size}

    def is_terminal(self, state: Any) -> Any:
        return (state[0] == self.size - 1) & (state[1] == self.size // 2)

    def decide(self, state: Any, action: int) -> Any:
        x, y = state
        return 1.0 + (7 * x + 13 * y) % 5 * (x % 11 < 6), (x, y, action)

    def arrivals(self, afterstate: Any) -> Any:
        x, y, action = afterstate
        neighbours = np.clip([(x, y + 1), (x, y - 1), (x + 1, y), (x - 1, y)], 0, self.size - 1)
        return [
            (self.slip / 4 + (1 - self.slip) * (action == i), tuple(neighbour))
            for i, neighbour in enumerate(neighbours)
        ]


def line(n: int) -> pe.MDP:
    """One action goes right and the other left, in random order. Each step costs 1."""
    states = np.arange(n)
    neighbours = np.column_stack([np.minimum(states + 1, n - 1), np.maximum(states - 1, 0)])
    following = np.random.default_rng(0).permuted(neighbours, axis=1).ravel()
    moves = sparse.csr_array((np.ones(2 * n), (np.arange(2 * n), following)), shape=(2 * n, n))
    return pe.MDP(moves, np.outer(states < n - 1, [1, 1]), terminal=states == n - 1)
