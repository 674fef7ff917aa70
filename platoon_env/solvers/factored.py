"""The optimum of a row of stages, by value iteration on the afterstates.

The notation is that of `bellman.py`. A sweep is a minimum and an expectation, each taken one stage
at a time. The least and greatest change that it makes bound the optimal cost, as in
`chains/iteration.py`, so the answer is proven however it was reached.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.chains.iteration import NOISE, SETTLED
from platoon_env.mdp.dynamics import Computed
from platoon_env.mdp.factored.action_costs import ActionCosts
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.factored.sweeps import Sweeper
from platoon_env.solvers.bellman import TIE, Greedy
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

_CHECK_EVERY = 4  # sweeps


class Swept(NamedTuple):
    values: Values  # by afterstate
    sweeps: int
    settled: bool


def value_iteration(dynamics: Factored, discount: float, most_sweeps: int) -> Swept:
    """Sweep until the change is the same everywhere. Values are kept relative to the start."""
    sweeper = Sweeper(dynamics)
    values = np.zeros(dynamics.width)
    with when_slow("Solving") as report:
        for sweeps in range(1, most_sweeps + 1):
            swept = sweeper.expect(sweeper.least(values if discount == 1 else discount * values))
            if sweeps % _CHECK_EVERY == 0 or sweeps == most_sweeps:
                change = swept - values
                low, high = float(change.min()), float(change.max())
                noise = _noise(dynamics) * max(float(swept.max()), -float(swept.min()))
                settled = high - low <= SETTLED * abs(high) + 2 * noise
                if settled or sweeps == most_sweeps:
                    break
                report(f"sweep {sweeps:,}, the cost a slot is from {low:.10g} to {high:.10g}")
            swept -= swept[dynamics.start]
            values = swept
    gain, residual = (low + high) / 2, (high - low) / 2 + noise
    # Where the sweeps have not settled, the residual is no mere rounding, and must not make ties.
    slack = np.broadcast_to(residual if settled else noise, dynamics.width)
    return Swept(Values(values, gain, abs(gain), slack, residual), sweeps, settled)


def _noise(dynamics: Factored) -> float:
    """The rounding error of a sweep, relative to the numbers in it. Each stage adds its share."""
    return NOISE * max(1, dynamics.stages.n / 4)


def backward_induction(dynamics: Factored, discount: float) -> Values:
    sweeper = Sweeper(dynamics)
    values = np.zeros((dynamics.layers, dynamics.width))
    with when_slow("Solving") as report:
        for slot in reversed(range(dynamics.layers - 1)):
            report(f"{slot:,} slots to go")
            values[slot] = sweeper.expect(sweeper.least(discount * values[slot + 1]))
    return Values(values.ravel(), 0.0, 0.0, ROUNDING * values.ravel())


def greedy(dynamics: Factored, discount: float, values: Values) -> Greedy:
    """The best action in each state. What the others lose is worked out when it is read."""
    sweeper, layers = Sweeper(dynamics), dynamics.layers
    ahead = discount * values.relative.reshape(layers, -1)
    slack = values.slack.reshape(layers, -1).max(axis=1)
    ties = 2 * slack + TIE * float(np.max(values.gain_size))
    actions, best = np.zeros(dynamics.shape, np.int32), np.zeros(dynamics.shape)
    for slot in range(dynamics.space.slots):
        following = (slot + 1) % layers
        layer = (..., slot) if layers > 1 else ...
        chosen, least = sweeper.cheapest(ahead[following], float(ties[following]))
        actions[layer] = dynamics.in_index_order(chosen)
        best[layer] = dynamics.in_index_order(least)
    all_ties = float(ties.max()) * dynamics.stages.n
    losses = _Losses(ActionCosts(dynamics, ahead.ravel()), best.ravel(), all_ties)
    return Greedy(actions.ravel(), best.ravel(), Computed(losses, dynamics.n_actions))


@dataclass(frozen=True, eq=False)
class _Losses:
    """How much more an action's Q is than the least, and 0 on a tie."""

    action_costs: ActionCosts
    best: Floats  # [state]
    tie: float

    def __call__(self, states: Ints, actions: Ints) -> Floats:
        loss = self.action_costs[states, actions] - self.best[states]
        return np.where(loss > self.tie, loss, 0.0)
