"""The Bellman operator on a model's tables. Nothing here assumes the shape of the policy.

With `U` the value of an afterstate, `b` the discount and `g` the gain, or cost a slot, every
criterion has the same Bellman equation:

    U(y) + g = E[ min over a of  Q(s, a) ],    Q(s, a) = cost(s, a) + b * U(after(s, a)),

where the state `s` is drawn from the arrivals of `y`. On average cost `b = 1`. With a discount, `U`
is the value less the constant `g / (1 - b)`. With a horizon `g = 0`, and one pass solves it.

On average cost an action may lead for good to states with a higher gain. It then loses without
limit, whatever its `Q`, so only the actions that keep the lowest gain are compared.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.mdp.tables import Tables
from platoon_env.utils.kernels import Kernel, LeanKernel, helper, unsigned
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Floats, Ints

TIE = 1e-12  # actions whose costs agree to this, relative, are equally good
_LAST_BIT = 2.3e-16  # relative


class LookAhead(NamedTuple):
    """What it takes to compare the actions of a state. A cost of infinity rules an action out."""

    cost: Floats  # [state, action]
    after: Ints  # [state, action]
    effective: Ints  # [state, action]
    discount: float
    values: Floats  # [afterstate]
    slack: Floats  # [afterstate]: the rounding in `values`

    @classmethod
    def of(cls, tables: Tables, discount: float, values: Values) -> "LookAhead":
        cost, losses = tables.cost, gain_losses(tables, values)
        if losses is not None:
            cost = np.where(losses > 0, np.inf, cost)
        return cls(cost, tables.after, tables.effective, discount, values.relative, values.slack)


class Greedy(NamedTuple):
    actions: Ints  # [state]: the lowest of the allowed actions that tie for best
    best: Floats  # [state]: the least Q
    loss: Any  # a `ByPair`: how much more its Q is, and 0 on a tie


def gain_losses(tables: Tables, values: Values) -> Floats | None:
    """`[state, action]`: how far its gain is above the state's lowest. None if all are the same."""
    if not isinstance(values.gain, np.ndarray):
        return None
    gains = values.gain[tables.after]
    sizes = np.broadcast_to(values.gain_size, values.gain.shape)[tables.after]
    losses: Floats = gains - gains.min(axis=1, keepdims=True)
    losses[losses <= ROUNDING * (sizes + tables.chosen(sizes, gains.argmin(axis=1))[:, None])] = 0
    return losses


def improve(look: LookAhead, actions: Ints) -> Ints | None:
    """The policy with each action that is surely not the best replaced; None if there is none."""
    improved = actions.copy()
    return improved if _improve.sized(look.cost.size)(look, improved) else None


def greedy(look: LookAhead, tie: float = TIE) -> Greedy:
    n_states = len(look.cost)
    found = Greedy(np.empty(n_states, np.int32), np.empty(n_states), np.empty_like(look.cost))
    _greedy.sized(look.cost.size)(look, tie, found)
    return found


def cheapest(tables: Tables, discount: float, values: Floats) -> tuple[Ints, Floats]:
    """Each state's action with the least Q, and that Q."""
    look = LookAhead(tables.cost, tables.after, tables.effective, discount, values, values)
    actions, best = np.empty(tables.n_states, np.int32), np.empty(tables.n_states)
    _cheapest_everywhere.sized(tables.cost.size)(look, actions, best)
    return actions, best


def rivals(
    tables: Tables, discount: float, values: Floats, actions: Ints, within: float, most: float
) -> Ints | None:
    """The other pairs whose Q is `within` that of `actions`, each as `state * n_actions + action`.

    None if there are more than `most` for each state.
    """
    look = LookAhead(tables.cost, tables.after, tables.effective, discount, values, values)
    pairs = np.empty(int(most * tables.n_states) + 1, np.int64)
    count = _rivals.sized(tables.cost.size)(look, actions, within, pairs)
    return pairs[:count] if count < len(pairs) else None


def margins(look: LookAhead, actions: Ints) -> Floats:
    """`[state, action]`: by how much it is surely worse than the policy's action.

    Where that is negative, rounding leaves room for it to be better, by at most that much.
    """
    found = np.empty_like(look.cost)
    _margins.sized(look.cost.size)(look, actions, found)
    return found


def sweep(tables: Tables, discount: float, values: Floats) -> tuple[Floats, Floats]:
    """Apply the Bellman operator to each layer, last to first. The last one reads `values`.

    Also returns what the new values would be if every cost counted as positive.
    """
    swept, sizes = values.copy(), np.abs(values)
    look = LookAhead(tables.cost, tables.after, tables.effective, discount, swept, swept)
    _sweep.sized(tables.cost.size + tables.arrivals.n_entries)(
        look, tables.arrivals, tables.layers, sizes
    )
    return swept, sizes


@helper
def _q(look: LookAhead, state: int, action: int) -> float:
    ahead = look.values[unsigned(look.after[state, action])]
    total: float = look.cost[state, action] + look.discount * ahead
    return total


@helper
def _cheapest(look: LookAhead, state: int) -> tuple[int, float]:
    chosen, lowest = 0, math.inf
    for action in range(look.cost.shape[1]):
        total = _q(look, state, action)
        chosen = action if total < lowest else chosen
        lowest = min(lowest, total)
    return chosen, lowest


@helper
def _difference(look: LookAhead, state: int, action: int, other: int) -> tuple[float, float]:
    """`Q(state, action) - Q(state, other)`, and how much of that may be rounding."""
    here = unsigned(look.after[state, action])
    there = unsigned(look.after[state, other])
    now = look.cost[state, action] - look.cost[state, other]
    if here == there or now == math.inf:
        return now, 0.0
    later = look.discount * (look.values[here] - look.values[there])
    return now + later, look.slack[here] + look.slack[there] + _LAST_BIT * abs(now)


@LeanKernel
def _cheapest_everywhere(look: LookAhead, actions: Ints, best: Floats) -> None:
    for state in range(len(best)):
        actions[state], best[state] = _cheapest(look, state)


@LeanKernel
def _improve(look: LookAhead, actions: Ints) -> bool:
    changed = False
    for state in range(len(actions)):
        best, _ = _cheapest(look, state)
        if best != actions[state]:
            saving, rounding = _difference(look, state, actions[state], best)
            if saving > rounding:
                actions[state] = look.effective[state, best]
                changed = True
    return changed


@LeanKernel
def _greedy(look: LookAhead, tie: float, found: Greedy) -> None:
    for state in range(len(found.best)):
        best, found.best[state] = _cheapest(look, state)
        found.actions[state] = look.effective[state, best]
        for action in range(look.cost.shape[1] - 1, -1, -1):
            loss, rounding = _difference(look, state, action, best)
            size = max(abs(look.cost[state, action]), abs(look.cost[state, best]))
            if loss < math.inf and loss <= tie * size + rounding:
                loss = 0.0
                if look.effective[state, action] == action:
                    found.actions[state] = action
            found.loss[state, action] = loss


@LeanKernel
def _rivals(look: LookAhead, actions: Ints, within: float, pairs: Ints) -> int:
    """Fill `pairs`, and return how many there are. It stops when they are full."""
    count = 0
    n_actions = look.cost.shape[1]
    for state in range(len(actions)):
        chosen = actions[state]
        limit = _q(look, state, chosen) + within
        for action in range(n_actions):
            is_other = (action != chosen) & (look.effective[state, action] == action)
            pairs[count] = state * n_actions + action  # it stays only if it is then counted
            count += int(is_other & (_q(look, state, action) <= limit))
            if count == len(pairs):
                return count
    return count


@LeanKernel
def _margins(look: LookAhead, actions: Ints, margins: Floats) -> None:
    for state in range(len(actions)):
        for action in range(look.cost.shape[1]):
            loss, rounding = _difference(look, state, action, actions[state])
            margins[state, action] = loss - rounding


@Kernel
def _sweep(look: LookAhead, arrivals: Rows, layers: int, sizes: Floats) -> None:
    """Update `look.values` and `sizes` in place. A layer's states are every `layers`-th index."""
    best = np.empty(len(look.cost) // layers)
    best_size = np.empty(len(best))
    width = len(sizes) // layers
    for layer in range(layers - 1, -1, -1):
        for i in range(len(best)):
            state = i * layers + layer
            action, best[i] = _cheapest(look, state)
            later = look.discount * sizes[look.after[state, action]]
            best_size[i] = abs(look.cost[state, action]) + later
        for afterstate in range(layer * width, (layer + 1) * width):
            value = size = 0.0
            for k in range(arrivals.first[afterstate], arrivals.first[afterstate + 1]):
                i = arrivals.target[k] // layers
                value += arrivals.probability[k] * best[i]
                size += arrivals.probability[k] * best_size[i]
            look.values[afterstate] = value
            sizes[afterstate] = size
