"""Modified policy iteration, which finds each policy's values only roughly.

The least and the greatest change that the Bellman operator makes to any values bound the optimal
cost, just as `chains/iteration.py` bounds one policy's (Puterman, 1994, sections 6.6 and 8.5). That
is the proof, so a poor guess on the way can only cost time.
"""

import itertools
import math

import numpy as np

from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import Chain, Values
from platoon_env.exact.chains.equation import Equation, Shift
from platoon_env.exact.chains.iteration import NOISE, most_steps
from platoon_env.exact.policy_chain import PolicyChain, nodes_are_afterstates
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

_PROVEN = 1e-10  # the relative spread of the changes at which it stops
_WARM_ROUNDS, _WARM_SWEEPS = 6, 16  # the first policies are poor, and get only a few sweeps
_BELLMAN_STEPS = 32  # after a slow evaluation, to spread a better action to its neighbours


class _Bellman:
    """The Bellman operator on the nodes of a policy's chain, in its three steps."""

    def __init__(self, dynamics: StationaryDynamics, discount: float) -> None:
        self._dynamics, self._discount = dynamics, discount
        self._on_afterstates = nodes_are_afterstates(dynamics)
        self.n_nodes = dynamics.n_afterstates if self._on_afterstates else dynamics.n_states

    def by_afterstate(self, values: Floats) -> Floats:
        return values if self._on_afterstates else self._dynamics.expect(values)

    def best(self, next_values: Floats) -> tuple[Ints, Floats]:
        discount = self._discount
        return self._dynamics.best(next_values if discount == 1 else discount * next_values)

    def by_node(self, least: Floats) -> Floats:
        return self._dynamics.expect(least) if self._on_afterstates else least

    def __call__(self, values: Floats) -> Floats:
        return self.by_node(self.best(self.by_afterstate(values))[1])


class _Headway:
    """How the rounds are going, and so how much the next one should try to do.

    Attributes:
        sight: An evaluation has a discount of at most `1 - 1 / sight`, and so sees about this many
            steps ahead. A poor policy may have traps, whose huge values would lead the next policy
            further astray, so this grows only as it is needed.
    """

    def __init__(self, n_states: int) -> None:
        self.sight = 5 * math.sqrt(n_states) + 100
        self._patience = max(12, math.cbrt(n_states))  # a wide grid needs more rounds
        self._floor, self._ceiling = -math.inf, math.inf  # the closest bounds so far
        self._spread, self._peak, self._to_beat = math.inf, 0.0, math.inf
        self._stalls = 0

    def record(self, low: float, high: float) -> None:
        self._floor, self._ceiling = max(self._floor, low), min(self._ceiling, high)
        self._spread = high - low
        self._stalls += 1
        # The spread grows while the values of far states build up, so count from its peak.
        if self._spread < self._to_beat or self._spread > self._peak:
            self._peak, self._to_beat = max(self._peak, self._spread), 0.9 * self._spread
            self._stalls = 0

    @property
    def has_stalled(self) -> bool:
        return self._stalls > self._patience + _WARM_ROUNDS

    def tolerance(self, is_new: bool) -> float:
        """The spread that may be left of a policy's changes.

        A few states may show a huge saving. An error of that size could make the next policy worse,
        so it goes by the doubt about the optimal cost instead.
        """
        doubt = max(self._ceiling - self._floor, 1e-3 * self._spread)
        return 0.05 * doubt if is_new else 1e-6 * self._spread

    def adjust_sight(self, found: Floats, left: Floats, is_new: bool) -> None:
        if np.ptp(left) > self._spread / 2:  # the evaluation failed, and a shorter one is easier
            self.sight = max(self.sight / 4, 100)
        elif np.ptp(found) / self.sight > self.tolerance(is_new):  # what it has not looked at
            self.sight *= 4 if is_new else 30


def modified_policy_iteration(
    dynamics: StationaryDynamics,
    discount: float,
    patient: bool = False,
    limit: int | None = None,
    start: Floats | None = None,
) -> tuple[Values, int]:
    """The values, and the rounds that it took. Unless it is `patient`, it gives up if it stalls.

    It begins from 0, or from the values `start` of the afterstates.
    """
    bellman, headway = _Bellman(dynamics, discount), _Headway(dynamics.n_states)
    next_values: Floats = np.zeros(dynamics.n_afterstates)
    values: Floats = np.zeros(bellman.n_nodes)
    if start is not None:
        values = bellman.by_node(bellman.best(start)[1])
        values -= values[0]
        next_values = bellman.by_afterstate(values)
    followed, steps, is_slow = None, 0, False
    with when_slow("Solving") as report:
        for rounds in itertools.count(1):
            actions, least = bellman.best(next_values)
            change = bellman.by_node(least) - values
            low, high = float(change.min()), float(change.max())
            headway.record(low, high)
            noise = NOISE * max(float(least.max()), -float(least.min()), float(np.ptp(values)))
            # The cheapest state sets the precision, so that its action is right too.
            cheapest = float(np.abs((low + high) / 2 + (1 - discount) * values).min())
            enough = _PROVEN * cheapest + 2 * noise
            if high - low <= enough or rounds == limit or (headway.has_stalled and not patient):
                break
            if is_new := followed is None or not np.array_equal(actions, followed):
                followed, chain = actions, PolicyChain(dynamics, actions).chain
            # A patient run is the last resort, whose user waits. Another may save an elimination.
            if steps > (1 if patient else 4) * most_steps(chain.work, chain.n_nodes):
                break
            report(f"round {rounds:,}, whose bounds are {high - low:.2g} a slot apart")

            wanted = max(headway.tolerance(is_new), enough / 2)
            change -= (low + high) / 2
            if rounds <= _WARM_ROUNDS or headway.has_stalled:
                equation = _equation_of(chain, discount)
                for _ in range(_WARM_SWEEPS // 2):
                    if equation.sweep(values, change, 2) <= wanted:
                        break
            else:
                equation = _equation_of(chain, min(discount, 1 - 1 / headway.sight))
                equation.guide = int(is_slow)
                found, left = equation.roughly(change, wanted / (high - low))
                is_slow = equation.guide > 0
                headway.adjust_sight(found, left, is_new)
                values += found
                for _ in range(_BELLMAN_STEPS if is_new and is_slow else 0):
                    values = bellman(values)
            values -= values[0]
            next_values, steps = bellman.by_afterstate(values), steps + equation.steps

    gain, residual, settled = (low + high) / 2, (high - low) / 2 + noise, high - low <= enough
    # Where it has not settled, the residual is no mere rounding, and must not make ties.
    rounding_error = np.full(len(next_values), residual if settled else noise)
    error = residual if discount == 1 else residual / (1 - discount)
    return Values(next_values, gain, abs(gain), rounding_error, error, settled), rounds


def refined(tables: TabularDynamics, discount: float, values: Values) -> tuple[Values, Ints]:
    """Closer bounds, where the rounding of far states' large values has kept them apart.

    Adding `b V(next state) - V(state)` to each cost changes no comparison of policies (Ng, Harada
    and Russell, 1999). If `V` is nearly optimal, the values of that *shaped* model are tiny. Its
    costs come from differences between neighbours, and so carry little rounding. With `U` the
    mean of `V` after an afterstate, what is added is

        b (U - V(state))  +  b E[V(next state) - U]  -  (1 - b) V(state),

    whose three parts are `here`, `onward` and `lost`. The second is only the rounding in `U`.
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
    error = float(np.max(small.error or 0.0)) + rounding / (1 - discount or 1.0)
    if discount < 1:  # the cost is then made of the values too
        error += NOISE * float(np.abs(bias).max())
    rounding_error = small.rounding_error + rounding
    actions, _ = shaped.best(discount * small.bias, rounding_error)
    rounding_error += NOISE * np.abs(bias)
    return small._replace(bias=bias, rounding_error=rounding_error, error=error), actions


def _equation_of(chain: Chain, discount: float) -> Equation:
    return Equation(chain, discount, Shift(lambda x: float(x[chain.origin])))
