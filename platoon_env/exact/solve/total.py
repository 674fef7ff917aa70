"""The total cost: the limit of the discounted cost as the discount rises to 1.

That limit is infinite, with the sign of the gain, wherever the gain is not 0. Elsewhere a policy
must end, or come to rest in a *free* loop, in which nothing costs anything. If instead it goes
round costs that cancel, its running total has no limit. Such a value is NaN here, and is refused.

Policy iteration begins from a policy that rests wherever it can, and otherwise ends for certain. It
changes an action only for a real saving, so it never moves to a loop that merely ties with ending.
"""

from collections.abc import Iterator

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import ROUNDING, Values
from platoon_env.exact.policy_chain import sign_of
from platoon_env.exact.solve import bellman
from platoon_env.exact.solve.bellman import LookAhead
from platoon_env.exact.solve.end_components import EndComponents, Graph
from platoon_env.exact.solve.methods import Iterate, policy_iteration
from platoon_env.utils.checks import TIE
from platoon_env.utils.types import Bools, Floats, Ints

TOTAL = Criterion(discount=1.0)


def costs_cancel(where: str) -> ValueError:
    return ValueError(
        f"there is no total cost {where}: it rests on costs of both signs that cancel in a loop "
        "which never ends. Give a discount below 1, or a horizon"
    )


def _refuse_any(tables: TabularDynamics, states: Bools) -> None:
    if states.any():
        raise costs_cancel(f"from state {tables.space.state(int(states.argmax()))}")


def first_policy(tables: TabularDynamics) -> Ints:
    """One whose total cost is finite wherever the optimum is, and has the best gain elsewhere."""
    components = EndComponents(tables)
    graph, actions = components.graph, tables.carried_out[:, -1].copy()
    is_finite = np.ones(tables.n_states, bool)
    may_gain_for_ever = tables.has_negative_costs and (tables.cost[components.stays] < 0).any()
    if not may_gain_for_ever and _end_or_rest(graph, is_finite, actions).all():
        return actions

    *_, (average, best) = policy_iteration(tables, Criterion())
    assert best is not None
    sign = np.broadcast_to(sign_of(average.gain, average.gain_size), tables.n_afterstates)
    is_finite = tables.under(best).expect(sign) == 0
    looks_finite = (sign[tables.after] == 0) & is_finite[:, None]
    _refuse_any(tables, (looks_finite & graph.may_lead_to(~is_finite)).any(axis=1))
    _refuse_any(tables, is_finite & ~_end_or_rest(graph, is_finite, best))
    return best


def _end_or_rest(graph: Graph, among: Bools, actions: Ints) -> Bools:
    """Set the actions of some states so, without leaving them. Returns those where it can be."""
    tables = graph.tables
    usable = among[:, None] & ~graph.may_lead_to(~among)
    _, is_free = graph.end_components(usable & (tables.cost == 0))
    can_rest = np.asarray(is_free.any(axis=1))
    actions[can_rest] = tables.carried_out[can_rest, is_free[can_rest].argmax(axis=1)]
    return graph.lead_surely_to(can_rest, usable, actions)


def margins_of(tables: TabularDynamics, values: Values, actions: Ints) -> Floats:
    """`bellman.margins`, for the optimum. Those of the ties that can go on for ever are made 0.

    Refuses a model in which such a loop of ties is not free, and might be cheaper than ending.
    """
    decisions = tables.under(actions)
    by_state = decisions.cost + decisions.expect(values.bias)
    margins = bellman.margins(LookAhead.of(tables, 1.0, values), actions)
    margins[~np.isfinite(by_state)] = np.inf
    label, loops = Graph(tables).end_components(margins <= TIE * np.abs(tables.cost))
    is_paying = np.isin(label, label[(loops & (tables.cost != 0)).any(axis=1)])
    _refuse_any(tables, is_paying & (by_state > decisions.expect(values.rounding_error)))
    margins[loops | ~np.isfinite(margins)] = 0.0
    return margins


def value_iteration(tables: TabularDynamics) -> Iterator[Iterate]:
    """Yield the least costs of 0, 1, 2, ... slots, until they stop changing."""
    values: Floats = np.zeros(tables.n_afterstates)
    change = np.inf
    yield Iterate(Values(values, 0.0, 0.0, values))
    while change > TIE * np.abs(values).max():
        swept = bellman.sweep(tables, 1.0, values)
        values, change = swept, float(np.abs(swept - values).max())
        yield Iterate(Values(values, 0.0, 0.0, ROUNDING * np.abs(values)))
