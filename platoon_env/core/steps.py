"""One step of any model, for compiled loops: those of the vector env, `simulate` and Q-learning.

Loops in other files call these helpers, and numba's cache does not notice that. After editing
this file, delete the `__pycache__` folders.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.utils.compiling import compiled, helper
from platoon_env.utils.types import Array, Bools, Floats, Ints

index = np.uintp  # for a signed index, numba would first check whether it is negative


class Steps(NamedTuple):
    """A decision is a sum over *parts*. A table is one part, and a corridor's are its stations.

    Each part has a row for what it sees of the state, and a column for its share of the action:
    all of it if `action_bits` is -1, and one bit if it is 1.

    The arrivals are laws that list their outcomes from `first[law]` up to `first[law + 1]`. An
    outcome leads to the state `base[afterstate] + target[outcome] + shift[state]`.
    """

    row: Array  # [state, part]
    action_bits: int
    cost: Floats  # [part, row, column], without what the arrivals may add
    after: Ints  # [part, row, column]
    carried_out: Ints  # [part, row, column]
    law: Ints  # [afterstate]
    base: Ints  # [afterstate]
    first: Ints  # [law]
    target: Ints  # [outcome]
    cumulative: Floats  # [outcome]: its probability, and those before it in its law
    outcome_cost: Floats  # [outcome], or empty if none has a cost
    shift: Ints  # [state]: what a horizon's clock adds
    terminal: Bools  # [state]


@compiled
def accumulate(first: Ints, probability: Floats) -> Floats:
    """The cumulative probabilities of each law."""
    cumulative = np.empty(len(probability))
    for law in range(len(first) - 1):
        total = 0.0
        for outcome in range(first[law], first[law + 1]):
            total += probability[outcome]
            cumulative[outcome] = total
        # Rounding must not leave room for a draw that is past the last possible outcome.
        for outcome in range(first[law], first[law + 1]):
            if cumulative[outcome] >= min(total, 1.0):
                cumulative[outcome] = 1.0
    return cumulative


@helper
def pick(cumulative: Floats, first: int, end: int, draw: float) -> int:
    """The first outcome of a law whose cumulative probability exceeds a draw from [0, 1)."""
    while end - first > 4:
        middle = (first + end) // 2
        if draw < cumulative[middle - 1]:
            end = middle
        else:
            first = middle
    outcome = first
    for place in range(first, end - 1):  # counting needs no branch on the draw, which is random
        outcome += int(draw >= cumulative[index(place)])
    return outcome


@helper
def step(steps: Steps, state: int, action: int, draw: float) -> tuple[int, float, int]:
    """The next state, the cost, and the action that was carried out."""
    cost, after, carried_out = 0.0, 0, 0
    for part in range(steps.row.shape[1]):
        row = index(steps.row[index(state), part])
        column = index((action >> part) & steps.action_bits)
        cost += steps.cost[part, row, column]
        after += steps.after[part, row, column]
        carried_out += steps.carried_out[part, row, column]
    law = steps.law[index(after)]
    first, end = steps.first[index(law)], steps.first[index(law + 1)]
    outcome = index(pick(steps.cumulative, first, end, draw))
    if len(steps.outcome_cost):
        cost += steps.outcome_cost[outcome]
    following = steps.base[index(after)] + steps.target[outcome] + steps.shift[index(state)]
    return following, cost, carried_out


@compiled
def step_each(
    steps: Steps, states: Ints, actions: Ints, draws: Floats
) -> tuple[Ints, Floats, Ints, Bools]:
    """`step` for a batch, and whether each next state is terminal."""
    n = len(states)
    following, costs = np.empty(n, np.int64), np.empty(n)
    carried_out, terminal = np.empty(n, np.int64), np.empty(n, np.bool_)
    for i in range(n):
        following[i], costs[i], carried_out[i] = step(steps, states[i], actions[i], draws[i])
        terminal[i] = steps.terminal[index(following[i])]
    return following, costs, carried_out, terminal


@compiled
def pick_each(cumulative: Floats, first: Ints, laws: Ints, draws: Floats) -> Ints:
    """`pick` for a batch."""
    outcomes = np.empty(len(laws), np.int64)
    for i in range(len(laws)):
        outcomes[i] = pick(cumulative, first[laws[i]], first[laws[i] + 1], draws[i])
    return outcomes
