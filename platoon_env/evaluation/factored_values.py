"""A policy's own values on a row of stages, and the gradient of its cost. See `gradient.py`."""

import warnings
from functools import cached_property

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.chains.factored import FactoredChain
from platoon_env.chains.factored_analysis import values_of
from platoon_env.chains.wide import CEILING
from platoon_env.evaluation.factored import FactoredBehaviour, factored_dynamics, slot_chains
from platoon_env.mdp.dynamics import blocks
from platoon_env.mdp.factored.action_costs import ActionCosts
from platoon_env.mdp.factored.stages import choices_of
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats


class FactoredValues:
    """A policy's values by afterstate, and from those its V and Q as `Solution` has the optimal.

    Attributes:
        values: By afterstate.
        settled: Whether they are as precise as floats allow.
    """

    def __init__(self, problem: Problem, policy: PolicyTable, near: int | None = None) -> None:
        self._problem, self._policy = problem, policy
        self._dynamics = factored_dynamics(problem)
        self._by_state = np.zeros(self._dynamics.shape)  # the first cost, and the values after it
        self.settled = True
        if problem.criterion.horizon is None:
            self._follow_chain(near)
        else:
            self._follow_horizon()

    def _follow_chain(self, near: int | None) -> None:
        chain, discount = FactoredChain(self._dynamics, self._policy), self._problem.discount
        self.values, self.settled = values_of(chain, discount, near)
        gain, size = self.values.gain, float(np.min(self.values.gain_size))
        if isinstance(gain, np.ndarray) and np.ptp(gain) <= ROUNDING * size:
            gain = float(gain[chain.origin])  # several closed classes may share one gain
            self.values = self.values._replace(gain=gain, gain_size=size)

        if discount < 1:
            ahead = discount * (self.values.relative + gain / (1 - discount))
        else:
            ahead = self.values.relative - gain
        by_state = chain.state_costs + chain.after_deciding(ahead)
        if discount == 1:  # relative to state 0, which is first in either order
            ahead, by_state = _capped(ahead - by_state[0]), _capped(by_state - by_state[0])
        if isinstance(gain, np.ndarray):
            sizes = np.broadcast_to(self.values.gain_size, gain.shape)
            state_gains, state_sizes = (
                chain.after_deciding(gain),
                chain.after_deciding(sizes.copy()),
            )
            for costs, gains, size_of in (
                (by_state, state_gains, state_sizes),
                (ahead, gain, sizes),
            ):
                more = gains - state_gains[0]
                differs = np.abs(more) > ROUNDING * (size_of + state_sizes[0])
                costs[differs] = np.copysign(np.inf, more[differs])
        self._ahead, self._by_state[...] = ahead, self._dynamics.in_index_order(by_state)

    def _follow_horizon(self) -> None:
        dynamics, discount = self._dynamics, self._problem.discount
        values = np.zeros((dynamics.layers, dynamics.width))
        for slot, chain in slot_chains(dynamics, self._policy, range(dynamics.space.slots)[::-1]):
            by_state = chain.state_costs + discount * chain.after_deciding(values[slot + 1])
            self._by_state[..., slot] = dynamics.in_index_order(by_state)
            values[slot] = chain.sweeper.expect(by_state)
        self.values = Values(values.ravel(), 0.0, 0.0, ROUNDING * values.ravel())
        self._ahead = discount * values.ravel()

    @property
    def cost_to_go(self) -> Floats:
        self._warn_unless_settled()
        return self._by_state

    @cached_property
    def action_costs(self) -> Floats:
        self._warn_unless_settled()
        return ActionCosts(self._dynamics, self._ahead).table

    def _warn_unless_settled(self) -> None:
        if not self.settled:
            error = f"iteration left an error of {self.values.residual:.1e} a slot"
            warnings.warn(f"these values are not exact: {error}", RuntimeWarning, stacklevel=4)


def _capped(costs: Floats) -> Floats:
    """Infinity, where a cost stands for one that is too large for a float."""
    return np.where(np.abs(costs) >= CEILING / 100, np.copysign(np.inf, costs), costs)


def logit_gradient(problem: Problem, policy: PolicyTable, precision: float) -> Floats | None:
    """The gradient of the cost by the softmax logits of `policy.choices`, and shaped like them.

    It is None if its error may be more than `precision`, relative to its size and the cost's.
    """
    dynamics, found = factored_dynamics(problem), FactoredValues(problem, policy)
    values = found.values
    gains = values.gain if isinstance(values.gain, np.ndarray) else None
    behaviour = FactoredBehaviour(problem, policy, with_passing=gains is not None)
    if not (found.settled and behaviour.cost.is_exact):
        return None
    passing = np.zeros(dynamics.n_states) if behaviour.passing is None else behaviour.passing

    gradient, error = np.zeros(policy.choices.shape), 0.0
    bits = choices_of(np.arange(dynamics.n_actions), dynamics.stages.n).astype(float)
    visited = np.flatnonzero(behaviour.occupancy + passing)
    with when_slow("Differentiating") as report:
        for states in blocks(visited, dynamics.n_actions):
            report(f"state {states[0]:,} of {dynamics.n_states:,}")
            asked, after = policy.asked(dynamics, states), dynamics.after[states]
            weights = behaviour.occupancy[states, None] * asked
            action_costs = dynamics.cost[states] + problem.discount * values.relative[after]
            by_action = weights * _centred(asked, action_costs)
            if gains is not None:
                by_action += passing[states, None] * asked * _centred(asked, gains[after])
            error += 2 * float((weights * values.slack[after]).sum())
            if policy.choices.ndim == 3:
                by_action = (by_action @ bits)[:, :, None] * [-1, 1]
            rows = states // (dynamics.n_states // len(gradient))
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))  # a row may serve many slots
            gradient[rows[firsts]] += np.add.reduceat(by_action, firsts)
    return gradient if error <= precision * (np.abs(gradient).sum() + behaviour.cost.size) else None


def _centred(asked: Floats, by_pair: Floats) -> Floats:
    return np.asarray(by_pair - np.einsum("ia,ia->i", asked, by_pair)[:, None])
