"""The methods of dynamic programming, in the notation of `bellman.py`."""

import itertools
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.tables import TabularDynamics
from platoon_env.exact.chains.chain import ROUNDING, Values
from platoon_env.exact.policy_chain import PolicyChain
from platoon_env.exact.solve import bellman
from platoon_env.exact.solve.bellman import LookAhead
from platoon_env.exact.solve.end_components import EndComponents
from platoon_env.utils.checks import TIE
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints

_FIRST_LOOK = 8  # the round of policy iteration in which it first tries a reachability step


class Iterate(NamedTuple):
    """Values by afterstate. With `actions`, they are the values of that policy."""

    values: Values
    actions: Ints | None = None


def evaluate(tables: TabularDynamics, criterion: Criterion, actions: Ints) -> Values:
    following = PolicyChain(tables, actions)
    if criterion.name == "total":
        return following.total_values()
    return following.values(criterion.discount or 1.0)


def normalized_cost(values: Values, criterion: Criterion) -> tuple[Floats, Floats]:
    """By afterstate, a figure that ranks policies as the criterion does, and its rounding."""
    error = 0.0 if values.error is None else values.error
    if criterion.name == "total":
        return values.bias, values.rounding_error
    share = 1 - (criterion.discount or 1.0)
    rounding = ROUNDING * values.gain_size + share * values.rounding_error + (share or 1.0) * error
    return values.gain + share * values.bias, rounding


def policy_iteration(
    tables: TabularDynamics,
    criterion: Criterion,
    actions: Ints | None = None,
    textbook: bool = False,
) -> Iterator[Iterate]:
    """Yield each policy with its values, from `actions` or the last actions, up to the optimum.

    This is Howard's method for chains with any number of closed classes. An action changes only
    for a saving that is more than rounding. It stops early at a policy whose values do not settle.
    """
    actions = tables.carried_out[:, -1].copy() if actions is None else actions
    components, seen, next_look = EndComponents(tables), set(), _FIRST_LOOK
    for rounds in itertools.count(1):
        values = evaluate(tables, criterion, actions)
        yield Iterate(values, actions)
        if not values.settled:
            return
        if rounds >= _FIRST_LOOK:  # rounding might be leading it in a circle
            checksum = zlib.crc32(actions.data), float(values.bias[tables.start])
            if checksum in seen:
                return
            seen.add(checksum)

        better = bellman.improved(LookAhead.of(tables, criterion.discount or 1.0, values), actions)
        if isinstance(values.gain, np.ndarray) and np.array_equal(better, actions):
            better = components.reroute(values, actions)
        if np.array_equal(better, actions):
            return
        if not textbook and rounds == next_look and tables.space.stages == 1:
            better = _reachability_step(components, criterion, actions, better)
            next_look *= 2
        actions = better


def _reachability_step(
    components: EndComponents, criterion: Criterion, old: Ints, new: Ints
) -> Ints:
    """Head for the states that have just improved, or cheaper ones, wherever that beats `new`.

    Policy iteration learns of a distant goal only one step further away in each round.
    """
    tables, heading = components.graph.tables, new.copy()
    values, decisions = evaluate(tables, criterion, new), tables.under(new)
    gains_differ = isinstance(values.gain, np.ndarray) and criterion.name == "average"
    by_state = decisions.expect(np.asarray(values.gain if gains_differ else values.bias))
    goals = (new != old) | (by_state <= by_state[new != old].min())
    components.graph.lead_to(goals, np.ones(tables.cost.shape, bool), heading)
    return better_of(tables, criterion, new, heading, on_a_tie=False)


def better_of(
    tables: TabularDynamics, criterion: Criterion, actions: Ints, others: Ints, on_a_tie: bool
) -> Ints:
    """Follow `others` from each state where that policy is the cheaper one, and else `actions`."""
    share = 1.0 if criterion.name == "total" else 1 - (criterion.discount or 1.0)
    by_state, rounding = [], np.zeros(tables.n_states)
    for policy in (actions, others):
        decisions = tables.under(policy)
        later, error = normalized_cost(evaluate(tables, criterion, policy), criterion)
        later = (criterion.discount or 1.0) * decisions.expect(later)
        by_state.append(share * decisions.cost + later)
        rounding += 10 * decisions.expect(error)
    limit = by_state[0] + rounding if on_a_tie else np.nextafter(by_state[0] - rounding, -np.inf)
    return np.where((by_state[1] <= limit) & np.isfinite(by_state[1]), others, actions)


def value_iteration(tables: TabularDynamics, discount: float) -> Iterator[Iterate]:
    """Yield the values of 0, 1, 2, ... sweeps, until a sweep adds the same as the one before.

    The last one yielded includes what all further sweeps would add. Values are kept relative to the
    start. A sweep goes backwards through a whole cycle of stages. It is averaged with the one
    before if the chain may be periodic, since it need not settle otherwise.
    """
    width, start, stages = tables.width, tables.start, tables.space.stages
    slots_ahead = np.cumsum(discount ** np.arange(stages))[::-1]
    is_textbook = stages == 1 and (discount < 1 or tables.aperiodic)
    damping = 1.0 if is_textbook else 0.5
    values: Floats = np.zeros(tables.n_afterstates)
    change: Floats = np.full(width, np.inf)
    gain = 0.0
    yield Iterate(Values(values, gain, 0.0, values))

    settled = False
    while not settled:
        swept = bellman.sweep(tables, discount, values)
        previous, change = change, swept[:width] - values[:width]
        settled = bool(np.ptp(change) <= TIE * float(np.abs(swept[:width]).max()))
        if discount == 1 and not settled:
            settled = _are_lowest_gains(tables, change, previous, TIE * np.abs(change).max())

        per_slot = float(change[start] / slots_ahead[0])
        if discount == 1 or settled:
            gain = per_slot
        else:  # the discounted value of the start so far, times 1 - discount
            gain += damping * (1 - discount**stages) * (per_slot - gain)
        first = values[:width] + damping * (change - change[start])
        values = swept - np.repeat(per_slot * slots_ahead, width)
        values[:width] = first
        yield Iterate(Values(values, gain, abs(gain), ROUNDING * np.abs(values)))


def _are_lowest_gains(
    tables: TabularDynamics, change: Floats, previous: Floats, tolerance: float
) -> bool:
    """Whether the changes have settled at gains that differ, and no action leads to a lower one."""
    if np.abs(change - previous).max() > tolerance:
        return False
    free = tables.with_cost(np.zeros_like(tables.cost))
    lowest_ahead = bellman.sweep(free, 1.0, np.resize(change, tables.n_afterstates))
    return bool((lowest_ahead[: tables.width] >= change - tolerance).all())


def backward_induction(
    stationary: StationaryDynamics, discount: float, horizon: int
) -> tuple[Values, Ints]:
    """The optimal values and actions of each slot, from the last to the first."""
    values, sizes = np.zeros((2, horizon + 1, stationary.width))
    actions = np.zeros((horizon + 1, stationary.space.stage_size), np.int32)
    has_negative_costs = stationary.cost.min() < 0
    with when_slow("Solving") as report:
        for slot in reversed(range(horizon)):
            report(f"{slot:,} slots to go")
            dynamics = stationary.in_slot(slot)
            ties = TIE / 2 * sizes[slot + 1]
            actions[slot], least = dynamics.best(discount * values[slot + 1], ties)
            sizes[slot] = values[slot] = dynamics.expect(least)
            if has_negative_costs:
                decisions = dynamics.under(actions[slot])
                later = discount * decisions.expect(sizes[slot + 1])
                sizes[slot] = dynamics.expect(decisions.size + later)
    return Values(values.ravel(), 0.0, 0.0, ROUNDING * sizes.ravel()), actions.ravel()
