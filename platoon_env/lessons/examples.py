"""The stations that the lessons use, and the few steps that several modules take on them."""

from typing import Any, NamedTuple

import numpy as np

import platoon_env as pe
from platoon_env.utils.types import Floats, Ints

HOLD, DISPATCH = 0, 1
STATION = pe.Station(p=0.45, q=0.65, kappa=20)  # the running example
EASY = pe.Station(p=0.4, q=0.8, kappa=5)  # long queues are rare here, so a trap can hide
DISCOUNT = 0.99


class DenseMDP(NamedTuple):
    """A station as plain NumPy arrays, by state index."""

    transitions: Floats  # [state, action, next state]
    costs: Floats  # [state, action]

    def action_costs(self, values: Floats, discount: float) -> Floats:
        """Q(s, a) = c(s, a) + discount * sum of P(s' | s, a) V(s')."""
        return self.costs + discount * (self.transitions @ values)


def dense(station: pe.Station) -> DenseMDP:
    """A small station's transitions and costs, with no sparse matrix."""
    transitions, costs, _, _ = station.to_arrays()
    return DenseMDP(transitions.toarray().reshape(*costs.shape, -1), costs)


def index(queue: int, platoon: int) -> int:
    """A state's place in the arrays."""
    return 2 * queue + platoon


def trap_policy(station: pe.Station, trap: int) -> Ints:
    """Never dispatch alone, and join every platoon except when `trap` trucks are there."""
    policy = np.zeros(station.shape, dtype=np.int64)
    policy[1:, 1] = DISPATCH
    policy[trap, 1] = HOLD
    return policy


def threshold_text(threshold: float | None) -> str:
    """A threshold of the running example, in words. At the cap, no truck chooses to leave alone."""
    if threshold is None:
        return "none"
    return "never" if threshold == STATION.max_queue else str(threshold)


def present(value: Any) -> Any:
    """A result's field that only an unbounded station lacks, and so is there for ours."""
    assert value is not None
    return value
