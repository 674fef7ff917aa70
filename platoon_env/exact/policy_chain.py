"""The Markov chain that a policy makes of a model, and that policy's values.

A policy is an array here, with a row for each state: see `StationaryDynamics.under`. Over a horizon
it may have rows for one slot or one cycle only, and then acts alike in each.
"""

from collections.abc import Iterator

import numpy as np

from platoon_env.core.dynamics import Decisions, StationaryDynamics
from platoon_env.core.rows import Matrix, Rows
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.analysis import totals_of, values_of
from platoon_env.exact.chains.chain import ROUNDING, Chain, MatrixChain, Values
from platoon_env.utils.indexing import gathered
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Floats, Ints

LARGEST_MATRIX = 4_000_000  # entries, for the chain of a model that has no tables


def nodes_are_afterstates(dynamics: StationaryDynamics) -> bool:
    """Decisions and arrivals take turns, so a chain can be watched at either. Take the smaller."""
    if dynamics.space.stages > 1 or dynamics.n_afterstates <= dynamics.n_states:
        return True
    return isinstance(dynamics, TabularDynamics) and dynamics.shares_long_rows


class PolicyChain:
    """A policy's chain, and the way from its nodes back to states and afterstates."""

    def __init__(self, dynamics: StationaryDynamics, policy: Array) -> None:
        self.dynamics, self.decisions = dynamics, dynamics.under(policy)
        self.on_afterstates = nodes_are_afterstates(dynamics)
        # `size` is the cost with every term counted as positive, which bounds the rounding.
        cost, size, origin = self.decisions.cost, self.decisions.size, dynamics.start
        if self.on_afterstates:
            is_all_positive = size is cost
            cost = dynamics.expect(cost)
            size = cost if is_all_positive else dynamics.expect(size)

        self.chain: Chain
        if not isinstance(dynamics, TabularDynamics):
            self.chain = _OperatorChain(dynamics, self.decisions, cost)
            return
        arrivals, decisions = dynamics.rows, self.decisions
        if not self.on_afterstates:
            origin = int(arrivals.target[arrivals.first[origin]])
        if decisions.probability is not None and self.on_afterstates:
            rows = Rows.of(dynamics.arrivals @ decisions.matrix)
        elif decisions.probability is not None:
            rows = Rows.of(decisions.matrix @ dynamics.arrivals)
        elif self.on_afterstates:
            rows = arrivals._replace(target=gathered(decisions.after, arrivals.target))
        else:
            rows = arrivals.take(decisions.after)
        self.chain = MatrixChain(rows, cost, size, origin, dynamics.space.stages)

    def first_nodes(self, first_states: Floats) -> Floats:
        """A chain on afterstates begins only after the decision in the first state."""
        return self.decisions.spread(first_states) if self.on_afterstates else first_states

    def state_weights(self, by_node: Floats) -> Floats:
        """Weights on the nodes, as weights on the states in which the next decision is made."""
        return self.dynamics.spread(by_node) if self.on_afterstates else by_node

    def values(self, discount: float, near: int | None = None) -> Values:
        """The average or discounted values of the afterstates.

        Their differences are most precise `near` that state, or else where the policy keeps to.
        """
        chain = self.chain
        if not isinstance(chain, MatrixChain):
            chain = chain.among(np.ones(chain.n_nodes, bool))  # with a matrix, if one fits
        values = values_of(chain, discount, None if near is None else self._node_near(near))
        if isinstance(values.gain, np.ndarray):  # several closed classes may share one gain
            size = float(np.min(values.gain_size))
            if (apart := float(np.ptp(values.gain))) <= ROUNDING * size:
                gain = float(values.gain[chain.origin])
                error = None if values.error is None else values.error + apart
                values = values._replace(gain=gain, gain_size=size, error=error)
        return values if self.on_afterstates else values.expected(self.dynamics.expect)

    def total_values(self) -> Values:
        """The total cost from each afterstate, as `bias`: see `total.py`."""
        chain = self.chain
        classes = chain.classes
        pays = classes.by_node(classes.total(chain.cost_size)) > 0
        if not pays.any():
            values = totals_of(chain, classes.recurrent)
        else:
            average = values_of(chain, 1.0)
            gain, size = (np.full(chain.n_nodes, part) for part in average[1:3])
            sign = sign_of(gain, size)
            rises, falls, cancels = (chain.leading_to(pays & (sign == one)) for one in (1, -1, 0))
            values = totals_of(chain, classes.recurrent | rises | falls | cancels)
            values.bias[rises], values.bias[falls] = np.inf, -np.inf
            values.bias[cancels | (rises & falls)] = np.nan
            gain[~(rises | falls)] = 0.0
            values = values._replace(gain=gain, gain_size=size)
        values = with_limits(values)
        return values if self.on_afterstates else with_limits(values.expected(self.dynamics.expect))

    def _node_near(self, state: int) -> int:
        """A node of the first stage that the chain is likely to meet soon after this state."""
        chain = self.chain
        distribution = np.eye(1, self.dynamics.n_states, state).ravel()
        node = int(self.first_nodes(distribution).argmax())
        while isinstance(chain, MatrixChain) and node >= chain.width:
            span = slice(*chain.rows.first[node : node + 2])
            node = int(chain.rows.target[span][chain.rows.probability[span].argmax()])
        return node


def sign_of(gain: Floats | float, size: Floats | float) -> Floats:
    """1, -1, or 0 where costs of both signs cancel to within rounding."""
    return np.asarray(np.sign(gain) * (np.abs(gain) > 10 * ROUNDING * size))


def with_limits(totals: Values) -> Values:
    """Where infinite total costs of both signs meet, the sign of any gain decides."""
    if not isinstance(totals.gain, np.ndarray):
        return totals
    sign = sign_of(totals.gain, totals.gain_size)
    is_decided = np.isnan(totals.bias) & (sign != 0)
    return totals._replace(bias=np.where(is_decided, np.copysign(np.inf, sign), totals.bias))


class _OperatorChain(Chain):
    """The chain on the afterstates of a model that has no tables, and no negative costs."""

    def __init__(self, dynamics: StationaryDynamics, decisions: Decisions, cost: Floats) -> None:
        super().__init__(cost, cost, dynamics.start, dynamics.work + len(decisions.after))
        self._dynamics, self._decisions = dynamics, decisions

    def expect_next(self, values: Floats) -> Floats:
        return self._dynamics.expect(self._decisions.expect(values))

    def onward(self, distribution: Floats) -> Floats:
        return self._decisions.spread(self._dynamics.spread(distribution))

    def matrix_among(self, nodes: Ints) -> Matrix | None:
        options = len(self._decisions.after) / self._dynamics.n_states
        first = self._dynamics.arrivals_of(nodes[:1])
        if first is None or len(nodes) * len(first.target) * options > LARGEST_MATRIX:
            return None
        arrivals = self._dynamics.arrivals_of(nodes)
        assert arrivals is not None
        return (arrivals.to_scipy(self._dynamics.n_states) @ self._decisions.matrix)[:, nodes]


def slot_by_slot(
    stationary: StationaryDynamics, policy: Array, slots: range
) -> Iterator[tuple[int, StationaryDynamics, Decisions]]:
    """The model and the policy's decisions in each of some slots of a horizon."""
    size, decisions = stationary.space.stage_size, None
    with when_slow("Following the horizon") as report:
        for slot in slots:
            report(f"slot {slot:,}")
            dynamics, first = stationary.in_slot(slot), slot * size % len(policy)
            if decisions is None or len(policy) > size:
                decisions = dynamics.under(policy[first : first + size])
            yield slot, dynamics, decisions


def values_over_horizon(
    stationary: StationaryDynamics, policy: Array, discount: float, horizon: int
) -> Values:
    """The policy's cost from each afterstate to the end, from the last slot to the first."""
    values, sizes = np.zeros((2, horizon + 1, stationary.width))
    for slot, dynamics, decisions in slot_by_slot(stationary, policy, range(horizon)[::-1]):
        for totals, now in ((values, decisions.cost), (sizes, decisions.size)):
            totals[slot] = dynamics.expect(now + discount * decisions.expect(totals[slot + 1]))
    return Values(values.ravel(), 0.0, 0.0, ROUNDING * sizes.ravel())
