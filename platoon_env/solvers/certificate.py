"""Bounds on the optimal cost, which say whether the solver's answer is exact.

Policy iteration ends at a policy whose cost is known, and that is an upper bound. Any other policy
differs from it by the sum, over its visits, of what each of its actions loses against that policy's
(the performance-difference identity). An action that is surely no better adds nothing below 0. So
the lower bound only has to allow for the actions that are within rounding of a tie.
"""

from dataclasses import replace

import numpy as np

from platoon_env.chains.chain import Cost, Values
from platoon_env.chains.iteration import NOISE
from platoon_env.chains.policy import PolicyChain
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.tables import Tables
from platoon_env.solvers import bellman
from platoon_env.solvers.bellman import LookAhead
from platoon_env.solvers.end_components import EndComponents
from platoon_env.solvers.iterations import cost_of, policy_iteration
from platoon_env.utils.types import Floats, Ints


def optimal_cost(tables: Tables, discount: float, values: Values, actions: Ints) -> Cost:
    """The optimal cost, from the last policy of policy iteration and its values."""
    cost = cost_of(tables, discount, values)
    if cost.low <= 0 <= cost.high:  # no bounds could agree relative to 0
        if tables.cost.min() >= 0 and _costs_nothing(tables, discount, actions):
            return Cost(0.0, 0.0, 0.0, 0.0)
        gains_a_slot = max(0.0, -float(tables.cost.min()))
        cancelling = gains_a_slot if discount == 1 else gains_a_slot / (1 - discount)
        cost = cost._replace(size=max(cost.size, cancelling))
    margins = bellman.margins(LookAhead.of(tables, discount, values), actions)
    components = EndComponents(tables)
    if isinstance(values.gain, np.ndarray):
        cost = cost.widened(components.doubt(values, actions), 0.0)
    bounded = cost.widened(_worst_case(tables, discount, margins), 0.0)
    if bounded.is_exact or not cost.is_exact:
        return bounded

    # No policy meets the worst tie in every slot. The most that one can gain from ties is the
    # optimum of a model whose costs are the margins, so solve that too.
    if discount == 1:
        margins[~components.stays] = 0.0
    margins[margins == np.inf] = 0.0
    doubts = replace(tables, cost=margins)
    *_, (their_values, their_actions, _) = policy_iteration(doubts, discount, actions)
    assert their_actions is not None
    their_margins = bellman.margins(LookAhead.of(doubts, discount, their_values), their_actions)
    if discount == 1:
        their_margins[~components.stays] = 0.0
    lowest = cost_of(doubts, discount, their_values).low
    if isinstance(their_values.gain, np.ndarray):
        lowest -= components.doubt(their_values, their_actions)
    refined = cost.widened(_worst_case(doubts, discount, their_margins) - min(lowest, 0.0), 0.0)
    low = max(bounded.low, refined.low)
    if discount == 1:  # nor can the long run cost less than its cheapest decision
        low = max(low, min(float(tables.cost[components.stays].min()), cost.value))
    return cost._replace(low=low)


def _costs_nothing(tables: Tables, discount: float, actions: Ints) -> bool:
    """Whether the policy's graph shows that it never pays, or on average cost stops paying."""
    following = PolicyChain(tables, PolicyTable(actions))
    counted = following.chain.reached_from(following.initial_nodes(None))
    if discount == 1:
        counted &= following.chain.classes.recurrent
    return not following.chain.cost[counted].any()


def _worst_case(tables: Tables, discount: float, margins: Floats) -> float:
    """What a policy would save if it met the most doubtful action of each layer in each slot."""
    if margins.min() >= 0:
        return 0.0
    by_layer = -margins.reshape(-1, tables.layers, tables.n_actions).min(axis=(0, 2))
    weights = np.roll(discount ** np.arange(tables.layers), tables.start // tables.width)
    per_slot = float(np.average(by_layer, weights=weights))
    return per_slot if discount == 1 else per_slot / (1 - discount)


def bounds_by_residual(tables: Tables, discount: float, values: Values) -> tuple[float, float]:
    """Bounds on the optimal cost from any values at all: see `chains/iteration.py`."""
    _, best = bellman.cheapest(tables, discount, values.relative)
    change = tables.arrivals.expect(best) - values.relative
    noise = NOISE * float(np.abs(best).max())
    low, high = float(change.min()) - noise, float(change.max()) + noise
    if discount == 1:
        return low, high
    so_far = float(values.relative[tables.start])
    return so_far + low / (1 - discount), so_far + high / (1 - discount)
