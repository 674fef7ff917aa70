"""Dynamic programming on a model's tables. Nothing here assumes the shape of the policy.

With `U` the value of an afterstate, `b` the discount and `g` the cost per slot, every criterion
has the same Bellman equation:

    U(y) + g = E[ min over a of  cost(s, a) + b * U(after(s, a)) ],    s drawn from y.

On average cost `b = 1`. With a discount, `U` is the value less the constant `g / (1 - b)`, which
keeps differences precise as `b` nears 1. With a horizon `g = 0`, and one backward pass solves it.

Policy iteration changes an action only for a gain above the tie tolerance, so it ends, at a policy
from which no single action gains more than that. Average cost is treated as a discount of
`1 - 1e-200`, with the 1e-200 carried separately. No float can tell the difference for a policy that
mixes, and a policy with several closed classes gets finite values that lead to the cheapest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from platoon_env.solvers.chain import Chain
from platoon_env.stations.tables import Tables
from platoon_env.utils.kernels import Kernel, helper
from platoon_env.utils.types import Floats, Ints

TIE = 1e-12
ROUNDING = 1e-14  # allowed for, relative to the sums that a value was computed from
VANISHING = 1e-200


@dataclass(frozen=True, eq=False)
class Values:
    """Afterstate values `relative` to the constant that `gain` stands for."""

    relative: Floats
    gain: float
    slack: Floats  # by afterstate: differences below this are rounding
    actions: Ints | None = None  # the policy that they are the exact values of, if any


def policy_iteration(
    tables: Tables, discount: float, start: Ints | None = None
) -> Iterator[Values]:
    """Yield each policy's exact values, from `start` or the largest actions, up to the optimum."""
    actions = tables.effective[:, -1].copy() if start is None else start
    leak = -math.expm1(tables.layers * math.log(discount)) if discount < 1 else VANISHING
    home = 0
    while True:
        totals, home = Chain.of(tables, actions[:, None]).until_return(discount, leak, home)
        spent, time = totals.reshape(-1, 2).T
        gain = float(spent[home] / time[home])
        fair_share = gain * time
        values = Values(spent - fair_share, gain, ROUNDING * (spent + fair_share), actions)
        yield values
        actions = actions.copy()
        if not _improve.sized(tables.cost.size)(
            tables.cost, tables.after, tables.effective, discount, values.relative, values.slack,
            actions,
        ):  # fmt: skip
            return


def value_iteration(tables: Tables, discount: float) -> Iterator[Values]:
    """Yield the values of 0, 1, 2, ... sweeps, until a sweep adds the same to all, within TIE.

    The last one yielded includes what all further sweeps would add. Values are kept relative to
    afterstate 0. A sweep goes backwards through a whole cycle, and a cycle's sweep is averaged with
    the one before, since a periodic chain need not settle otherwise.
    """
    width = tables.width
    slots_ahead = np.cumsum(discount ** np.arange(tables.layers))[::-1]
    values, gain = np.zeros(len(tables.successor)), 0.0
    damping = 1.0 if tables.layers == 1 else 0.5
    yield Values(values, gain, values)
    settled = False
    while not settled:
        swept = sweep(tables, discount, values)
        change = swept[:width] - values[:width]
        settled = np.ptp(change) <= TIE * np.abs(swept[:width]).max()
        per_slot = float(change[0] / slots_ahead[0])
        if discount == 1 or settled:
            gain = per_slot
        else:  # the discounted value of afterstate 0 so far, times 1 - discount
            gain += damping * (1 - discount**tables.layers) * (per_slot - gain)
        first = values[:width] + damping * (change - change[0])
        values = swept - np.repeat(per_slot * slots_ahead, width)
        values[:width] = first
        yield Values(values, gain, ROUNDING * np.abs(values))


def backward_induction(tables: Tables, discount: float) -> Values:
    values = sweep(tables, discount, np.zeros(len(tables.successor)))
    return Values(values, 0.0, TIE * values)


def sweep(tables: Tables, discount: float, values: Floats) -> Floats:
    """Apply the Bellman operator to each layer, last to first. The last one reads `values`."""
    swept = np.empty_like(values)
    _sweep.sized(tables.successor.size * tables.n_actions)(
        tables.cost, tables.after, tables.successor, tables.odds, discount, values, swept
    )
    return swept


@dataclass(frozen=True, eq=False)
class Greedy:
    """One step of look-ahead from some values."""

    actions: Ints  # [state]: the lowest of the actions that tie for best
    best: Floats  # [state]: the best action's relative cost
    loss: Floats  # [state, action]: how much more it costs than the best, and 0 on a tie
    residual: float  # the largest error in Bellman's equation, over the largest value


def greedy(tables: Tables, discount: float, values: Values) -> Greedy:
    actions, best = np.empty(tables.n_states, np.int32), np.empty(tables.n_states)
    loss = np.empty_like(tables.cost)
    residual = _look_ahead.sized(tables.cost.size)(
        tables.cost, tables.after, tables.effective, tables.successor, tables.odds, discount,
        values.relative, values.slack, values.gain, actions, best, loss,
    )  # fmt: skip
    return Greedy(actions, best, loss, float(residual))


@helper
def _cheapest(
    cost: Floats, after: Ints, discount: float, values: Floats, state: int
) -> tuple[int, float]:
    chosen, lowest = 0, math.inf
    for action in range(cost.shape[1]):
        total = cost[state, action] + discount * values[after[state, action]]
        if total < lowest:
            chosen, lowest = action, total
    return chosen, lowest


@helper
def _loss(
    cost: Floats, after: Ints, discount: float, values: Floats, slack: Floats, state: int,
    action: int, best: int,
) -> float:  # fmt: skip
    """How much more `action` costs than `best`, or 0 if they tie."""
    here, there = after[state, action], after[state, best]
    more: float = cost[state, action] - cost[state, best]
    more += discount * (values[here] - values[there])
    tolerance = TIE * max(cost[state, action], cost[state, best]) + max(slack[here], slack[there])
    return more if more > tolerance else 0.0


@Kernel
def _improve(
    cost: Floats, after: Ints, effective: Ints, discount: float, values: Floats, slack: Floats,
    actions: Ints,
) -> bool:  # fmt: skip
    changed = False
    for state in range(len(cost)):
        best, _ = _cheapest(cost, after, discount, values, state)
        held = actions[state]
        if held != best and _loss(cost, after, discount, values, slack, state, held, best) > 0:
            actions[state] = effective[state, best]
            changed = True
    return changed


@Kernel
def _look_ahead(
    cost: Floats, after: Ints, effective: Ints, successor: Ints, odds: Floats, discount: float,
    values: Floats, slack: Floats, gain: float, actions: Ints, best: Floats, loss: Floats,
) -> float:  # fmt: skip
    for state in range(len(cost)):
        cheapest, best[state] = _cheapest(cost, after, discount, values, state)
        for action in range(cost.shape[1] - 1, -1, -1):
            more = _loss(cost, after, discount, values, slack, state, action, cheapest)
            loss[state, action] = more
            if more == 0:
                actions[state] = effective[state, action]
    width = len(successor) // len(odds)
    error, scale = 0.0, gain
    for layer in range(len(odds)):
        for y in range(layer * width, (layer + 1) * width):
            expected = 0.0
            for outcome in range(odds.shape[1]):
                expected += odds[layer, outcome] * best[successor[y, outcome]]
            error = max(error, abs(expected - gain - values[y]))
            scale = max(scale, abs(expected))
    return error / scale if scale > 0 else 0.0


@Kernel
def _sweep(
    cost: Floats, after: Ints, successor: Ints, odds: Floats, discount: float, values: Floats,
    swept: Floats,
) -> None:  # fmt: skip
    width = len(successor) // len(odds)
    for layer in range(len(odds) - 1, -1, -1):
        ahead = values if layer == len(odds) - 1 else swept
        for y in range(layer * width, (layer + 1) * width):
            expected = 0.0
            for outcome in range(odds.shape[1]):
                _, lowest = _cheapest(cost, after, discount, ahead, successor[y, outcome])
                expected += odds[layer, outcome] * lowest
            swept[y] = expected
