"""Comparing the actions of a state, in a way that allows for rounding.

With `U` the value of an afterstate, `b` the discount and `g` the gain, or cost a slot, every
criterion has the same Bellman equation:

    U(y) + g = E[ min over a of  Q(s, a) ],    Q(s, a) = cost(s, a) + b * U(after(s, a)),

where the state `s` is drawn from the arrivals of `y`. On average cost `b = 1`. With a discount, `U`
is the value less the constant `g / (1 - b)`. With a horizon, or for the total cost, `g = 0`.

On average cost an action may lead for good to states with a higher gain. It then loses without
limit, whatever its `Q`, so only the actions that keep the lowest gain are compared.
"""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import ROUNDING, Values
from platoon_env.utils.compiling import compiled, helper, unsigned
from platoon_env.utils.types import Floats, Ints

LAST_BIT = 2.3e-16  # relative


class LookAhead(NamedTuple):
    """What it takes to compare the actions of a state. A cost of infinity rules an action out."""

    cost: Floats  # [state, action]
    after: Ints  # [state, action]
    carried_out: Ints  # [state, action]
    discount: float
    values: Floats  # [afterstate]
    rounding_error: Floats  # [afterstate]: the rounding in `values`

    @classmethod
    def of(cls, tables: TabularDynamics, discount: float, values: Values) -> "LookAhead":
        cost = _with_lowest_gain(tables, values)
        return cls(
            cost, tables.after, tables.carried_out, discount, values.bias, values.rounding_error
        )


def gain_rise(values: Values, after: Ints, instead_of: Ints) -> Floats:
    """How far the gain of some afterstates is above that of others, if by more than rounding."""
    gain = np.asarray(values.gain)
    size = np.broadcast_to(values.gain_size, gain.shape)
    rise = gain[after] - gain[instead_of]
    return np.where(rise > ROUNDING * (size[after] + size[instead_of]), rise, 0.0)


def _with_lowest_gain(tables: TabularDynamics, values: Values) -> Floats:
    """The costs, with infinity for an action whose gain is not the lowest of its state."""
    if not isinstance(values.gain, np.ndarray):
        return tables.cost
    lowest = values.gain[tables.after].argmin(axis=1)[:, None]
    rise = gain_rise(values, tables.after, np.take_along_axis(tables.after, lowest, axis=1))
    return np.where(rise > 0, np.inf, tables.cost)


def greedy(dynamics: StationaryDynamics, discount: float, values: Values) -> Ints:
    """In each state, the lowest of the allowed actions that tie for best."""
    if isinstance(values.gain, np.ndarray):
        dynamics = dynamics.with_cost(_with_lowest_gain(dynamics.tables(), values))
    return dynamics.best(discount * values.bias, values.rounding_error)[0]


@helper
def _cheapest(look: LookAhead, state: int) -> tuple[int, float]:
    chosen, lowest = 0, math.inf
    for action in range(look.cost.shape[1]):
        next_value = look.values[unsigned(look.after[state, action])]
        total = look.cost[state, action] + look.discount * next_value
        chosen = action if total < lowest else chosen
        lowest = min(lowest, total)
    return chosen, lowest


@helper
def _difference(look: LookAhead, state: int, action: int, other: int) -> tuple[float, float]:
    """`Q(state, action) - Q(state, other)`, and how much of that may be rounding."""
    here, there = look.after[state, action], look.after[state, other]
    now = look.cost[state, action] - look.cost[state, other]
    if here == there or now == math.inf:
        return now, 0.0
    later = look.discount * (look.values[here] - look.values[there])
    return now + later, look.rounding_error[here] + look.rounding_error[there] + LAST_BIT * abs(now)


@compiled
def improved(look: LookAhead, actions: Ints) -> Ints:
    """The policy with each action that is surely not the best replaced."""
    better = actions.copy()
    for state in range(len(actions)):
        best, lowest = _cheapest(look, state)
        if best != actions[state] and lowest < math.inf:
            saving, rounding = _difference(look, state, actions[state], best)
            if saving > rounding:
                better[state] = look.carried_out[state, best]
    return better


@compiled
def margins(look: LookAhead, actions: Ints) -> Floats:
    """`[state, action]`: by how much it is surely worse than the policy's action.

    Where that is negative, rounding leaves room for it to be better, by at most that much.
    """
    found = np.empty_like(look.cost)
    for state in range(len(actions)):
        for action in range(look.cost.shape[1]):
            advantage, rounding = _difference(look, state, action, actions[state])
            found[state, action] = advantage - rounding
    return found


def sweep(tables: TabularDynamics, discount: float, values: Floats) -> Floats:
    """Apply the Bellman operator to each stage, last to first. The last one reads `values`."""
    swept, arrivals = values.copy(), tables.arrivals
    look = LookAhead(tables.cost, tables.after, tables.carried_out, discount, swept, swept)
    _sweep(look, arrivals.indptr, arrivals.indices, arrivals.data, tables.space.stages)
    return swept


@compiled
def _sweep(look: LookAhead, first: Ints, target: Ints, probability: Floats, stages: int) -> None:
    least, width = np.empty(len(look.cost) // stages), len(look.values) // stages
    for stage in range(stages - 1, -1, -1):
        first_state = stage * len(least)
        for i in range(len(least)):
            least[i] = _cheapest(look, first_state + i)[1]
        for afterstate in range(stage * width, (stage + 1) * width):
            value = 0.0
            for k in range(first[afterstate], first[afterstate + 1]):
                value += probability[k] * least[target[k] - first_state]
            look.values[afterstate] = value
