"""One step of any model, for the compiled loops of the vector env, `simulate` and Q-learning."""

from typing import NamedTuple

import numpy as np

from platoon_env.utils.compiling import compiled, helper, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints


class Steps(NamedTuple):
    """A decision is a sum over *parts*. A table is one part, and a corridor's are its stations.

    Each part has a row for what it sees of the state, and a column for its share of the action:
    all of it if `action_bits` is -1, and one bit if it is 1.

    The arrivals are distributions that list their outcomes from `first[i]` up to `first[i + 1]`. An
    outcome leads to the state `base[afterstate] + target[outcome] + shift[state]`.
    """

    row: Array  # [state, part]
    action_bits: int
    cost: Floats  # [part, row, column], without what the arrivals may add
    after: Ints  # [part, row, column]
    carried_out: Ints  # [part, row, column]
    distribution: Ints  # [afterstate]
    base: Ints  # [afterstate]
    first: Ints  # [distribution]
    target: Ints  # [outcome]
    cumulative: Floats  # [outcome]: its probability, and those before it in its distribution
    outcome_cost: Floats  # [outcome], or empty if none has a cost
    shift: Ints  # [state]: what a horizon's clock adds
    terminal: Bools  # [state]


@compiled
def accumulate(first: Ints, probability: Floats) -> Floats:
    """The cumulative probabilities of each distribution."""
    cumulative = np.empty(len(probability))
    for distribution in range(len(first) - 1):
        total = 0.0
        for outcome in range(first[distribution], first[distribution + 1]):
            total += probability[outcome]
            cumulative[outcome] = total
        # Rounding must not leave room for a draw that is past the last possible outcome.
        for outcome in range(first[distribution], first[distribution + 1]):
            if cumulative[outcome] >= min(total, 1.0):
                cumulative[outcome] = 1.0
    return cumulative


@helper
def pick(cumulative: Floats, first: int, end: int, draw: float) -> int:
    """The first outcome whose cumulative probability exceeds a draw from [0, 1)."""
    while end - first > 4:
        middle = (first + end) // 2
        if draw < cumulative[middle - 1]:
            end = middle
        else:
            first = middle
    # Counting needs no branch on the draw, which a processor could not predict.
    outcome = first
    for offset in range(3):
        outcome += int(draw >= cumulative[unsigned(min(first + offset, end - 1))])
    return outcome


@helper
def step(steps: Steps, state: int, action: int, draw: float) -> tuple[int, float, int]:
    """The next state, the cost, and the outcome of the arrivals."""
    row, column = unsigned(steps.row[unsigned(state), 0]), unsigned(action & steps.action_bits)
    cost, after = steps.cost[0, row, column], int(steps.after[0, row, column])
    for part in range(1, steps.row.shape[1]):
        row = unsigned(steps.row[unsigned(state), part])
        column = unsigned((action >> part) & steps.action_bits)
        cost += steps.cost[part, row, column]
        after += steps.after[part, row, column]
    distribution = steps.distribution[unsigned(after)]
    first, end = steps.first[unsigned(distribution)], steps.first[unsigned(distribution + 1)]
    outcome = unsigned(pick(steps.cumulative, first, end, draw))
    if len(steps.outcome_cost):
        cost += steps.outcome_cost[outcome]
    following = steps.base[unsigned(after)] + steps.target[outcome] + steps.shift[unsigned(state)]
    return following, cost, outcome


@compiled
def step_each(
    steps: Steps, states: Ints, actions: Ints, draws: Floats
) -> tuple[Ints, Floats, Ints, Bools]:
    """`step` for a batch, and whether each next state is terminal.

    It is for plain tables only, whose one part needs half the look-ups.
    """
    n, cost, after, carried_out = len(states), steps.cost[0], steps.after[0], steps.carried_out[0]
    first, cumulative, target = steps.first, steps.cumulative, steps.target
    following, costs = np.empty(n, np.int64), np.empty(n)
    taken, ends = np.empty(n, np.int64), np.empty(n, np.bool_)
    for i in range(n):
        pair = unsigned(states[i]), unsigned(actions[i])
        begin, end = first[unsigned(after[pair])], first[unsigned(after[pair] + 1)]
        outcome = unsigned(pick(cumulative, begin, end, draws[i]))
        costs[i] = cost[pair] + (steps.outcome_cost[outcome] if len(steps.outcome_cost) else 0.0)
        following[i], taken[i] = target[outcome], carried_out[pair]
        ends[i] = steps.terminal[unsigned(target[outcome])]
    return following, costs, taken, ends


@compiled
def pick_each(cumulative: Floats, first: Ints, distributions: Ints, draws: Floats) -> Ints:
    """`pick` for a batch."""
    outcomes = np.empty(len(distributions), np.int64)
    for i, distribution in enumerate(distributions):
        outcomes[i] = pick(cumulative, first[distribution], first[distribution + 1], draws[i])
    return outcomes
