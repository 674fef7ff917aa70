"""Users' own models, as several test files need them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import platoon_env as pe


class Hub(pe.Model):
    """Trucks gather, and form a platoon of their own."""

    axes = {"waiting": 21}  # noqa: RUF012
    actions = ("wait", "release")
    start = 0

    def decide(self, state, action):
        (waiting,) = state
        if action == 0:
            return None if waiting == 20 else (waiting, waiting)
        return -12 * max(waiting - 1, 0), 0

    def arrivals(self, afterstate):
        return [(0.3, (afterstate + 1,)), (0.7, (afterstate,))]


@dataclass
class Tandem(pe.Model):
    """Two queues share one server. The arrivals depend on the afterstate."""

    size: int = 4
    rate: float = 0.25

    actions = ("first", "second")
    start = (0, 0)

    @property
    def axes(self):
        return {"first": self.size, "second": self.size}

    def decide(self, state, action):
        left = list(state)
        left[action] = max(left[action] - 1, 0)
        return left[0] + 2 * left[1] + 0.5 * action, tuple(left)

    def arrivals(self, afterstate):
        a, b = afterstate
        rate = self.rate + 0.1 * (a > b)
        more_a, more_b = min(a + 2, self.size - 1), min(b + 1, self.size - 1)
        return [(rate, (more_a, b)), (0.3, (a, more_b)), (0.7 - rate, (a, b))]


def small_mdp(seed, ends=False):
    """The arguments of a random `MDP`, in eighths so that its arithmetic can be exact.

    Few outcomes and few costs make several closed classes, periods, ties and unreachable states
    common.
    """
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 4)
    transitions = np.zeros((n, m, n))
    lowest = np.arange(n) * rng.integers(2)  # in half of the models, no step goes back
    for state, action in np.ndindex(n, m):
        targets = rng.integers(lowest[state], n, size=rng.integers(1, 3))
        np.add.at(transitions[state, action], rng.choice(targets, 8), 1 / 8)
    masks = rng.random((n, m)) < 0.8
    masks[np.arange(n), rng.integers(m, size=n)] = True
    arguments = {
        "transitions": transitions,
        "costs": rng.integers(-3 * rng.integers(2), 4, size=(n, m)).astype(float),
        "masks": masks,
        "initial": np.bincount(rng.integers(n, size=2), minlength=n) / 2,
        "terminal": (rng.random(n) < 0.3) & ends,
    }
    arguments["costs"][arguments["terminal"]] = 0
    return arguments


def wide_mdp(n, seed=0, n_actions=3, outcomes=4):
    """The transitions and costs of a model in which any state may lead to any other."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(n * n_actions), outcomes)
    chances = rng.dirichlet(np.ones(outcomes), n * n_actions).ravel()
    entries = chances, (rows, rng.integers(n, size=len(rows)))
    return sparse.csr_matrix(entries, (n * n_actions, n)), rng.random((n, n_actions)) - 0.1
