"""Modified policy iteration, which finds each policy's values only roughly.

The least and the greatest change that the Bellman operator makes bound the optimal cost, as in
`iteration.py`. That is the proof, so a poor guess on the way can only cost time.
"""

import itertools
import math

import numpy as np

from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import Values
from platoon_env.exact.chains.equation import Equation, Shift
from platoon_env.exact.chains.iteration import NOISE, most_steps
from platoon_env.exact.policy_chain import PolicyChain, nodes_are_afterstates
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

_PROVEN = 1e-10  # the relative spread of the changes at which it stops
# The share of the spread that one round may leave, if the policy has changed and if not.
_ROUGHLY, _CLOSELY = 0.15, 1e-6
_WARM_ROUNDS, _WARM_SWEEPS = 6, 16  # the first policies are poor, and get only a few sweeps
_LOOK_AHEAD = 16  # steps of value iteration after a round that sweeps could not do


class _Headway:
    """Whether the spread of the changes is still shrinking."""

    def __init__(self, n_states: int) -> None:
        # A better action spreads to its neighbours in each round, so a wide grid needs more rounds.
        self._patience = max(12, math.cbrt(n_states))
        self._largest, self._to_beat = 0.0, math.inf
        self._stalls = self.failures = 0  # rounds, and failed evaluations, since it last shrank

    def record(self, spread: float) -> None:
        self._stalls += 1
        # The spread grows while the values of far states build up, so count from its peak.
        if spread < self._to_beat or spread > self._largest:
            self._largest, self._to_beat = max(self._largest, spread), 0.9 * spread
            self._stalls = self.failures = 0

    @property
    def has_stalled(self) -> bool:
        return self._stalls > self._patience

    @property
    def needs_safe_sweeps(self) -> bool:
        return self.has_stalled or self.failures > 2


def modified_policy_iteration(
    dynamics: StationaryDynamics, discount: float, patient: bool = False, limit: int | None = None
) -> tuple[Values, int]:
    """The values, and the rounds that it took. Unless it is `patient`, it gives up if it stalls."""
    on_afterstates = nodes_are_afterstates(dynamics)

    def by_afterstate(values: Floats) -> Floats:
        return values if on_afterstates else dynamics.expect(values)

    def best(next_values: Floats) -> tuple[Ints, Floats]:
        return dynamics.best(next_values if discount == 1 else discount * next_values)

    def by_node(least: Floats) -> Floats:
        return dynamics.expect(least) if on_afterstates else least

    next_values: Floats = np.zeros(dynamics.n_afterstates)
    values: Floats = np.zeros(dynamics.n_afterstates if on_afterstates else dynamics.n_states)
    headway, followed, steps = _Headway(dynamics.n_states), None, 0
    with when_slow("Solving") as report:
        for rounds in itertools.count(1):
            actions, least = best(next_values)
            change = by_node(least) - values
            low, high = float(change.min()), float(change.max())
            noise = NOISE * max(float(least.max()), -float(least.min()), float(np.ptp(values)))
            # The cheapest state sets the precision, so that its action is right too.
            cheapest = float(np.abs((low + high) / 2 + (1 - discount) * values).min())
            enough = _PROVEN * cheapest + 2 * noise
            if rounds > _WARM_ROUNDS:
                headway.record(high - low)
            if high - low <= enough or rounds == limit or (headway.has_stalled and not patient):
                break
            if followed is None or not np.array_equal(actions, followed):
                followed, equation = actions, _equation_of(dynamics, actions, discount)
            if steps > (1 if patient else 4) * most_steps(equation.chain.work, len(values)):
                break
            report(f"round {rounds:,}, the cost a slot is from {low:.10g} to {high:.10g}")

            wanted = max((_ROUGHLY if followed is actions else _CLOSELY) * (high - low), enough / 2)
            change -= (low + high) / 2
            steps -= equation.steps
            if rounds <= _WARM_ROUNDS or headway.needs_safe_sweeps:
                for _ in range(_WARM_SWEEPS // 2):
                    if equation.sweep(values, change, 2) <= wanted:
                        break
            else:
                more, left = equation.roughly(change, wanted / (high - low))
                values += more
                headway.failures += bool(np.ptp(left) > (high - low) / 2)
                if equation.is_slow and followed is actions:
                    for _ in range(_LOOK_AHEAD):
                        values = by_node(best(by_afterstate(values))[1])
            values -= values[0]
            steps += equation.steps
            next_values = by_afterstate(values)

    gain, residual, settled = (low + high) / 2, (high - low) / 2 + noise, high - low <= enough
    # Where it has not settled, the residual is no mere rounding, and must not make ties.
    rounding_error = np.full(len(next_values), residual if settled else noise)
    error = residual if discount == 1 else residual / (1 - discount)
    return Values(next_values, gain, abs(gain), rounding_error, error, settled), rounds


def refined(tables: TabularDynamics, discount: float, values: Values) -> tuple[Values, Ints]:
    """Closer bounds, where the rounding of far states' large values has kept them apart.

    Adding `b V(next state) - V(state)` to each cost changes no comparison of policies (Ng, Harada
    and Russell, 1999). If `V` is nearly optimal, the values of that *shaped* model are tiny. Its
    costs come from differences between neighbours, and so carry little rounding.
    """
    by_state = tables.least(discount * values.bias)
    by_afterstate = tables.expect(by_state)
    onward, sizes = tables.rows.differences(by_state, by_afterstate)
    here = by_afterstate[tables.after] - by_state[:, None]
    lost = (1 - discount) * by_state[:, None]
    shaped = tables.with_cost(tables.cost + discount * (here + onward[tables.after]) - lost)
    sizes = np.abs(tables.cost) + np.abs(here) + sizes[tables.after] + np.abs(lost)
    rounding = NOISE * float(sizes.max())

    small, _ = modified_policy_iteration(shaped, discount)
    bias = by_afterstate + (onward + small.bias)
    error = (small.error or 0.0) + rounding
    if discount < 1:
        error = (small.error or 0.0) + rounding / (1 - discount) + NOISE * np.abs(bias)
    rounding_error = small.rounding_error + rounding
    actions, _ = shaped.best(discount * small.bias, rounding_error)
    rounding_error += NOISE * np.abs(bias)
    return small._replace(bias=bias, rounding_error=rounding_error, error=error), actions


def _equation_of(dynamics: StationaryDynamics, actions: Ints, discount: float) -> Equation:
    chain = PolicyChain(dynamics, actions).chain
    return Equation(chain, discount, Shift(lambda x: float(x[chain.origin])))
