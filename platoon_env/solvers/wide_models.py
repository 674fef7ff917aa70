"""Modified policy iteration, for a model that is too wide to eliminate.

It works on the values `V` of states. A *round* applies the Bellman operator once, and then sweeps
many times with only the actions that could still be best, which is far cheaper. The least and the
greatest change that the full operator makes bound the gain, both of the optimum and of the greedy
policy (see `chains/iteration.py`). So a poor choice of those actions can only cost time.
"""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.chains.chain import Values
from platoon_env.chains.iteration import DAMPING, NOISE, SETTLED
from platoon_env.mdp.tables import Tables
from platoon_env.solvers import bellman
from platoon_env.solvers.iterations import Iterate
from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.progress import when_slow
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Floats, Ints

_RIVAL_LOSS = 0.1  # as a share of the spread of the changes
_MOST_RIVALS = 0.7  # for each state; with more, a round keeps only the greedy actions
_SHRINK = 0.07  # round n ends once the spread of the changes has shrunk by its n-th power
_DEEPEST = 20
_FAST_SHRINK = 0.8  # in each sweep, for a model that mixes fast
_LEAST_LEAVING = 0.05
_GAIN_STEP = 0.5  # an error in the gain shows about twice over in a sweep in place
_MOST_SWEEPS_A_ROUND = 100


class _Choices(NamedTuple):
    """Some actions of each state: first one for every state in order, and then the rivals."""

    rival_states: Ints
    cost: Floats  # [choice]
    row: Ints  # [choice]: where `arrivals` has its afterstate
    arrivals: Rows


def modified_policy_iteration(tables: Tables, discount: float, sweeps: int) -> tuple[Iterate, int]:
    """The last iterate, whose `residual` is half the spread of the changes, and the rounds made."""
    damping = DAMPING if discount == 1 else 1.0
    largest_cost = max(float(tables.cost.max()), -float(tables.cost.min()))
    values, by_afterstate = np.zeros(tables.n_states), np.zeros(tables.n_afterstates)
    swept = rounds = 0
    mixes_fast = tables.n_afterstates > tables.n_states  # a hope, until a round shows otherwise
    with when_slow("Solving") as report:
        while True:
            rounds += 1
            actions, best = bellman.cheapest(tables, discount, by_afterstate)
            change = best - values
            low, high = float(change.min()), float(change.max())
            noise = NOISE * (float(np.abs(values).max()) + largest_cost)
            enough = 10 * SETTLED * abs(high) + 2 * noise
            if high - low <= enough or swept >= sweeps:
                break
            report(f"sweep {swept:,} of at most {sweeps:,}")
            values += damping * (change - change[0])

            # An action that loses more than the values are still moving is unlikely to be best.
            within = _RIVAL_LOSS * (high - low)
            rivals = bellman.rivals(tables, discount, by_afterstate, actions, within, _MOST_RIVALS)
            # Sweeping on is wasted while actions still change, so go further in each round.
            target = max(enough / 2, (high - low) * _SHRINK ** min(rounds, _DEEPEST))
            choices = _choices(tables, actions, rivals)
            made = 0
            if mixes_fast:
                made = _sweep_in_place(choices, discount, float(change.mean()), values, target)
                mixes_fast = made > 0
            swept += 1 + (made or _sweep_until(choices, discount, damping, values, target))
            by_afterstate = tables.arrivals.expect(values)
    gain, residual = (low + high) / 2, (high - low) / 2 + noise
    slack = np.full(tables.n_afterstates, residual)
    found = Values(by_afterstate, gain, abs(gain), slack, residual)
    return Iterate(found, settled=high - low <= enough), rounds


def _choices(tables: Tables, actions: Ints, rivals: Ints | None) -> _Choices:
    """`rivals` are further pairs, each as `state * n_actions + action`."""
    rivals = np.zeros(0, np.int64) if rivals is None else rivals
    cost = np.append(tables.chosen(tables.cost, actions), tables.cost.take(rivals))
    after = np.append(tables.chosen(tables.after, actions), tables.after.take(rivals))
    states = rivals // tables.n_actions
    if tables.n_afterstates <= tables.n_states:  # many choices share each afterstate
        return _Choices(states, cost, after, tables.arrivals)
    return _Choices(
        states, cost, np.arange(len(after), dtype=np.int32), tables.arrivals.take(after)
    )


def _sweep_until(
    choices: _Choices, discount: float, damping: float, values: Floats, target: float
) -> int:
    """Sweep `values` in place, until the changes are even to within `target`."""
    best = np.empty(len(values))
    for sweeps in range(1, _MOST_SWEEPS_A_ROUND + 1):
        ahead = choices.arrivals.expect(values)
        if (
            _update.sized(len(choices.cost))(choices, discount, damping, ahead, best, values)
            <= target
        ):
            return sweeps
    return _MOST_SWEEPS_A_ROUND


def _sweep_in_place(
    choices: _Choices, discount: float, gain: float, values: Floats, target: float
) -> int:
    """As `_sweep_until`, but each state reads the newest values (Gauss and Seidel).

    That about halves the sweeps on a model that mixes fast. On any other it may not settle: it then
    leaves the values as they were, and returns 0.
    """
    trial, allowed = values.copy(), math.inf
    for sweeps in range(1, _MOST_SWEEPS_A_ROUND + 1):
        spread, mean = _update_in_place.sized(len(choices.cost))(choices, discount, gain, trial)
        if spread <= target:
            values[:] = trial
            return sweeps
        if not spread <= allowed:
            break
        allowed = _FAST_SHRINK * min(allowed, 4 * spread)
        gain += _GAIN_STEP * mean
    return 0


@helper
def _change(
    choices: _Choices, choice: int, state: int, discount: float, gain: float, values: Floats
) -> float:
    """How far a state's value must move to agree with a choice that has a row of its own."""
    rows, ahead, staying = choices.arrivals, 0.0, 0.0
    k, end = unsigned(rows.first[unsigned(choice)]), unsigned(rows.first[unsigned(choice + 1)])
    while k < end:
        ahead += rows.probability[k] * values[np.uint32(rows.target[k])]
        if rows.target[k] == state:
            staying += rows.probability[k]
        k += unsigned(1)
    change: float = choices.cost[unsigned(choice)] + discount * ahead - gain - values[state]
    # A state that may lead to itself has to move further, since its own Q moves with it.
    return change / max(1 - discount * staying, _LEAST_LEAVING) if staying else change


@LeanKernel
def _update_in_place(
    choices: _Choices, discount: float, gain: float, values: Floats
) -> tuple[float, float]:
    """Returns the spread of the changes, and their mean."""
    n_states, rival = len(values), 0
    low, high, summed = math.inf, -math.inf, 0.0
    for state in range(n_states):
        change = _change(choices, state, state, discount, gain, values)
        while rival < len(choices.rival_states) and choices.rival_states[rival] == state:
            change = min(change, _change(choices, n_states + rival, state, discount, gain, values))
            rival += 1
        values[state] += change
        low, high = min(low, change), max(high, change)
        summed += change
    return high - low, summed / n_states


@LeanKernel
def _update(
    choices: _Choices, discount: float, damping: float, ahead: Floats, best: Floats, values: Floats
) -> float:
    """Move the values towards each state's best choice. Returns the spread of the changes."""
    n_states = len(values)
    for state in range(n_states):
        best[state] = choices.cost[state] + discount * ahead[unsigned(choices.row[state])]
    for i in range(len(choices.rival_states)):
        total = choices.cost[n_states + i] + discount * ahead[choices.row[n_states + i]]
        best[choices.rival_states[i]] = min(best[choices.rival_states[i]], total)
    level = best[0] - values[0]  # comes off every change, so that the values stay small
    low, high = math.inf, -math.inf
    for state in range(n_states):
        change = best[state] - values[state]
        low, high = min(low, change), max(high, change)
        values[state] += damping * (change - level)
    return high - low
