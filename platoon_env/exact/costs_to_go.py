"""From values by afterstate to the V and Q that users get."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.exact.chains.chain import ROUNDING, Values
from platoon_env.exact.chains.sparse import CEILING
from platoon_env.exact.policy_chain import (
    PolicyChain,
    slot_by_slot,
    values_over_horizon,
    with_limits,
)
from platoon_env.utils.types import Array, Floats

DOUBTFUL = 1e-6  # a rounding error that is worth a warning, relative to a value and the costs


def values_of_policy(problem: Problem, policy: Array, near: int | None = None) -> Values:
    """By afterstate. Their differences are most precise `near` this state."""
    horizon = problem.criterion.horizon
    if horizon is not None:
        return values_over_horizon(problem.stationary, policy, problem.discount, horizon)
    policy_chain = PolicyChain(problem.stationary, policy)
    if problem.criterion.name == "total":
        return policy_chain.total_values()
    return policy_chain.values(problem.discount, near)


class CostsToGo:
    """The cost from each state under a policy, and from each action with that policy afterwards.

    On average cost they are relative to state 0. They are plus or minus infinity where the gain
    differs from that state's, or where they are too large for a float.

    Attributes:
        by_state: By row.
    """

    def __init__(self, problem: Problem, values: Values, policy: Array) -> None:
        self._problem, criterion = problem, problem.criterion
        if criterion.horizon is not None:
            self._next_values = problem.discount * values.bias
            next_values = self._next_values.reshape(criterion.horizon + 1, -1)
            by_state = np.zeros((criterion.horizon + 1, problem.space.stage_size))
            slots = range(criterion.horizon)
            for slot, _, decisions in slot_by_slot(problem.stationary, policy, slots):
                by_state[slot] = decisions.cost + decisions.expect(next_values[slot + 1])
            self.by_state = by_state.ravel()
        else:
            decisions = problem.stationary.under(policy)
            if criterion.name == "discounted":
                constant = values.gain / (1 - problem.discount)
                self._next_values = problem.discount * (values.bias + constant)
                self.by_state = decisions.cost + decisions.expect(self._next_values)
            elif criterion.name == "total":
                self._next_values = values.bias
                later = with_limits(values.expected(decisions.expect))
                self.by_state = decisions.cost + later.bias
            else:
                self._relative_to_state_0(values, decisions.cost, decisions.expect)
        self.by_state[problem.dynamics.terminal] = 0.0

    @cached_property
    def cost_to_go(self) -> Floats:
        return self._problem.space.on_grid(self.by_state, np.nan)

    @cached_property
    def action_costs(self) -> Floats:
        by_row = self._problem.dynamics.action_costs(self._next_values)
        return self._problem.space.on_grid(by_row, np.nan)

    def _relative_to_state_0(
        self, values: Values, cost: Floats, expect: Callable[[Floats], Floats]
    ) -> None:
        next_values = values.bias - values.gain
        by_state = cost + expect(next_values)
        self._next_values, self.by_state = next_values - by_state[0], by_state - by_state[0]
        self._warn_of_rounding(values, expect)

        if np.abs(values.bias).max() >= CEILING:
            for costs in (self.by_state, self._next_values):
                too_large = np.abs(costs) >= CEILING / 100
                costs[too_large] = np.copysign(np.inf, costs[too_large])
        if isinstance(values.gain, np.ndarray):
            gains, sizes = values.gain, np.full(len(values.gain), values.gain_size)
            state_gains, state_sizes = expect(gains), expect(sizes)
            both = (self.by_state, state_gains, state_sizes), (self._next_values, gains, sizes)
            for costs, gain, size in both:
                more = gain - state_gains[0]
                differs = np.abs(more) > ROUNDING * (size + state_sizes[0])
                costs[differs] = np.copysign(np.inf, more[differs])

    def _warn_of_rounding(self, values: Values, expect: Callable[[Floats], Floats]) -> None:
        """A relative value adds up cost less gain over a wait, and a very long one shows noise."""
        allowed = DOUBTFUL * float(np.abs(self._problem.stationary.cost).max())
        if values.error is not None or 2 * values.rounding_error.max() <= allowed:
            return
        errors = expect(values.rounding_error)
        errors += errors[0]
        is_doubtful = errors[1:] > allowed + DOUBTFUL * np.abs(self.by_state[1:])
        if is_doubtful.any():
            state = 1 + int(is_doubtful.argmax())
            warnings.warn(
                "the relative values are not exact: parts of the chain are so far apart that the "
                f"value of state {self._problem.space.state(state)} may be off by "
                f"{errors[state]:.1g}",
                RuntimeWarning,
                stacklevel=2,
            )
