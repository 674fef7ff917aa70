"""Policy iteration, value iteration and backward induction, in the notation of `bellman.py`."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from platoon_env.chains.analysis import values_of
from platoon_env.chains.chain import ROUNDING, Cost, Values
from platoon_env.chains.policy import PolicyChain
from platoon_env.mdp.dynamics import Dynamics
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.tables import Tables
from platoon_env.solvers import bellman
from platoon_env.solvers.bellman import TIE, LookAhead
from platoon_env.solvers.end_components import EndComponents
from platoon_env.utils.types import Floats, Ints


class Iterate(NamedTuple):
    """Values by afterstate. With `actions`, they are the values of that policy."""

    values: Values
    actions: Ints | None = None
    settled: bool = True  # false if an iteration ran out of sweeps


def cost_of(tables: Dynamics, discount: float, values: Values) -> Cost:
    """The cost from the start that these values stand for. Its bounds allow for their errors."""
    start = tables.start
    gain = float(np.broadcast_to(values.gain, tables.n_afterstates)[start])
    size = float(np.broadcast_to(values.gain_size, tables.n_afterstates)[start])
    slots = 1.0
    if discount < 1 or tables.space.horizon is not None:
        slots = 0.0 if tables.space.horizon is not None else 1 / (1 - discount)
        gain = float(values.relative[start]) + gain * slots
        size = float(values.slack[start]) / ROUNDING + size * slots
    if values.residual:
        error = values.residual * slots
        return Cost(gain, gain - error, gain + error, abs(gain))
    return Cost.up_to_rounding(gain, size, min(tables.n_afterstates, tables.n_states))


def evaluate(tables: Tables, discount: float, actions: Ints) -> Iterate:
    following = PolicyChain(tables, PolicyTable(actions))
    by_node, settled = values_of(following.chain, discount)
    return Iterate(following.afterstate_values(by_node), actions, settled)


def policy_iteration(
    tables: Tables, discount: float, actions: Ints | None = None
) -> Iterator[Iterate]:
    """Yield each policy with its values, from `actions` or the last actions, up to the optimum.

    This is Howard's method for chains with any number of closed classes. An action changes only
    for a saving that is more than rounding. It stops early at a policy whose values do not settle.
    """
    improved = tables.effective[:, -1].copy() if actions is None else actions
    seen = set()
    components = EndComponents(tables)
    while True:
        iterate = evaluate(tables, discount, improved)
        yield iterate
        checksum = zlib.crc32(improved.data), cost_of(tables, discount, iterate.values)
        if not iterate.settled or checksum in seen:  # rounding might lead in a circle
            return
        seen.add(checksum)
        better = bellman.improve(LookAhead.of(tables, discount, iterate.values), improved)
        if better is None and isinstance(iterate.values.gain, np.ndarray):
            better = components.reroute(iterate.values, improved)
        if better is None:
            return
        improved = better


def value_iteration(tables: Tables, discount: float) -> Iterator[Iterate]:
    """Yield the values of 0, 1, 2, ... sweeps, until a sweep adds the same as the one before.

    The last one yielded includes what all further sweeps would add. Values are kept relative to the
    start. A sweep goes backwards through a whole cycle of layers. It is averaged with the one
    before if the chain may be periodic, since it need not settle otherwise.
    """
    width, start = tables.width, tables.start
    slots_ahead = np.cumsum(discount ** np.arange(tables.layers))[::-1]
    is_textbook = tables.layers == 1 and (discount < 1 or tables.aperiodic)
    damping = 1.0 if is_textbook else 0.5
    values, gain, change = np.zeros(tables.n_afterstates), 0.0, np.full(width, np.inf)
    yield Iterate(Values(values, gain, 0.0, values))
    settled = False
    while not settled:
        swept, _ = bellman.sweep(tables, discount, values)
        previous, change = change, swept[:width] - values[:width]
        tolerance = TIE * float(np.abs(swept[:width]).max())
        settled = bool(np.ptp(change) <= tolerance)
        if discount == 1 and not settled:
            settled = _are_lowest_gains(tables, change, previous, TIE * np.abs(change).max())
        per_slot = float(change[start] / slots_ahead[0])
        if discount == 1 or settled:
            gain = per_slot
        else:  # the discounted value of the start so far, times 1 - discount
            gain += damping * (1 - discount**tables.layers) * (per_slot - gain)
        first = values[:width] + damping * (change - change[start])
        values = swept - np.repeat(per_slot * slots_ahead, width)
        values[:width] = first
        yield Iterate(Values(values, gain, abs(gain), ROUNDING * np.abs(values)))


def _are_lowest_gains(tables: Tables, change: Floats, previous: Floats, tolerance: float) -> bool:
    """Whether the changes have settled at gains that differ, and no action leads to a lower one."""
    if np.abs(change - previous).max() > tolerance:
        return False
    free = replace(tables, cost=np.zeros_like(tables.cost))
    lowest_ahead, _ = bellman.sweep(free, 1.0, np.resize(change, tables.n_afterstates))
    return bool((lowest_ahead[: tables.width] >= change - tolerance).all())


def backward_induction(tables: Tables, discount: float) -> Iterate:
    values, sizes = bellman.sweep(tables, discount, np.zeros(tables.n_afterstates))
    return Iterate(Values(values, 0.0, 0.0, ROUNDING * sizes))
