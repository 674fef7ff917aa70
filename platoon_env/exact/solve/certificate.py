"""The cost that some values stand for, and bounds on the optimal cost.

Policy iteration ends at a policy whose cost is known, and that is an upper bound. Any other policy
differs from it by the sum, over its visits, of what each of its actions loses against that policy's
(the performance-difference identity). An action that is surely no better adds nothing below 0. So
the lower bound only has to allow for the actions that are within rounding of a tie.
"""

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.dynamics import Dynamics
from platoon_env.core.initial import FirstStates
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import ROUNDING, Cost, Values, mean
from platoon_env.exact.chains.iteration import NOISE
from platoon_env.exact.policy_chain import PolicyChain, with_limits
from platoon_env.exact.solve import bellman, total
from platoon_env.exact.solve.bellman import LookAhead
from platoon_env.exact.solve.end_components import EndComponents
from platoon_env.exact.solve.methods import policy_iteration
from platoon_env.utils.types import Floats, Ints


def cost_of(
    dynamics: Dynamics, criterion: Criterion, values: Values, actions: Ints, first: FirstStates
) -> Cost:
    """The cost of taking `actions` in the first state, with these values from then on."""
    pairs = dynamics.pairs(first.rows, actions[first.rows])
    now = mean(first.probabilities, pairs.cost)
    size = mean(first.probabilities, np.abs(pairs.cost))
    n_nodes = min(dynamics.n_afterstates, dynamics.n_states)
    return cost_after(criterion, values, pairs.after, first.probabilities, n_nodes, now, size)


@np.errstate(invalid="ignore")  # infinite totals of both signs
def cost_after(
    criterion: Criterion,
    values: Values,
    afterstates: Ints,
    probabilities: Floats,
    n_nodes: int,
    now: float,
    size_now: float,
) -> Cost:
    """The cost, with bounds, from a slot that costs `now` and leaves these afterstates."""
    later = values.expected(lambda part: np.array([mean(probabilities, part[afterstates])]))
    if criterion.name == "total":
        later = with_limits(later)
    bias, gain, gain_size, rounding_error = (float(np.asarray(part).item()) for part in later[:4])
    discount = criterion.discount or 1.0
    if criterion.name == "average":
        value, size = gain, gain_size
    elif criterion.name == "discounted":
        value = bias + gain / (1 - discount)
        size = rounding_error / ROUNDING + gain_size / (1 - discount)
    else:
        value, size = bias, rounding_error / ROUNDING
    if np.isnan(value):
        raise total.costs_cancel("from the start")

    if later.error is None or np.isinf(value):
        cost = Cost.up_to_rounding(value, size, n_nodes)
    else:
        error = float(np.sum(later.error))
        cost = Cost(value, value - error, value + error, abs(value))
    return cost if criterion.name == "average" else cost.after(now, size_now, discount)


def optimal_cost(
    tables: TabularDynamics, criterion: Criterion, values: Values, actions: Ints, first: FirstStates
) -> Cost:
    """The optimal cost, from the last policy of policy iteration and its values."""
    cost, discount = cost_of(tables, criterion, values, actions, first), criterion.discount or 1.0
    if criterion.name == "total":
        margins = total.margins_of(tables, values, actions)
        if margins.min() >= 0 or np.isinf(cost.value):
            return cost
        doubts = tables.with_cost(margins)
        *_, (their_values, their_actions) = policy_iteration(doubts, criterion, actions)
        assert their_actions is not None
        lowest = cost_of(doubts, criterion, their_values, their_actions, first).low
        return cost.widened(-min(lowest, 0.0), 0.0)

    if cost.low <= 0 <= cost.high:  # no bounds could agree relative to 0
        if not tables.has_negative_costs and _costs_nothing(tables, discount, actions, first):
            return Cost(0.0, 0.0, 0.0, 0.0)
        gains_a_slot = max(0.0, -float(tables.cost.min()))
        cancelling = gains_a_slot if discount == 1 else gains_a_slot / (1 - discount)
        cost = cost._replace(size=max(cost.size, cancelling))

    margins = bellman.margins(LookAhead.of(tables, discount, values), actions)
    components = EndComponents(tables)
    if isinstance(values.gain, np.ndarray):
        cost = cost.widened(components.doubt(values, actions, first.dense(tables.n_states)), 0.0)
    bounded = cost.widened(_worst_case(tables, discount, margins), 0.0)
    if bounded.is_exact or not cost.is_exact:
        return bounded

    # No policy meets the worst tie in every slot. The most that one can gain from ties is the
    # optimum of a model whose costs are the margins, so solve that too.
    if discount == 1:
        margins[~components.stays] = 0.0
    margins[margins == np.inf] = 0.0
    doubts = tables.with_cost(margins)
    *_, (their_values, their_actions) = policy_iteration(doubts, criterion, actions)
    assert their_actions is not None
    their_margins = bellman.margins(LookAhead.of(doubts, discount, their_values), their_actions)
    if discount == 1:
        their_margins[~components.stays] = 0.0
    lowest = cost_of(doubts, criterion, their_values, their_actions, first).low
    if isinstance(their_values.gain, np.ndarray):
        lowest -= components.doubt(their_values, their_actions, first.dense(tables.n_states))

    refined = cost.widened(_worst_case(doubts, discount, their_margins) - min(lowest, 0.0), 0.0)
    low = max(bounded.low, refined.low)
    if discount == 1:  # nor can the long run cost less than its cheapest decision
        low = max(low, min(float(tables.cost[components.stays].min()), cost.value))
    return cost._replace(low=low)


def _costs_nothing(
    tables: TabularDynamics, discount: float, actions: Ints, first: FirstStates
) -> bool:
    """Whether the policy's graph shows that it never pays, or on average cost stops paying."""
    following = PolicyChain(tables, actions)
    counted = following.chain.reached_from(following.first_nodes(first.dense(tables.n_states)) > 0)
    if discount == 1:
        counted &= following.chain.classes.recurrent
    elif following.decisions.cost[first.rows].any():
        return False
    return not following.chain.cost[counted].any()


def _worst_case(tables: TabularDynamics, discount: float, margins: Floats) -> float:
    """What a policy would save if it met the most doubtful action of each stage in each slot."""
    if margins.min() >= 0:
        return 0.0
    by_stage = -margins.reshape(tables.space.stages, -1).min(axis=1)
    if discount == 1:
        return float(by_stage.mean())
    return float(by_stage.sum()) / (1 - discount ** len(by_stage))


def bounds_by_residual(
    tables: TabularDynamics, discount: float, values: Values
) -> tuple[float, float]:
    """Bounds on the optimal cost from the model's start, by any values: see `iteration.py`."""
    least = tables.least(discount * values.bias)
    change = tables.expect(least) - values.bias
    noise = NOISE * float(np.abs(least).max())
    low, high = float(change.min()) - noise, float(change.max()) + noise
    if discount == 1:
        return low, high
    so_far = float(values.bias[tables.start])
    return so_far + low / (1 - discount), so_far + high / (1 - discount)
