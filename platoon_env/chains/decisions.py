"""A policy's decisions on a row of stages: from each state to the law of its afterstate.

A deterministic policy has one afterstate for each state. A stochastic one has up to `2**n`, which
are listed anew whenever they are needed, since storing them would be a table by state and action.
States are in sweep order (see `mdp/factored/dynamics.py`).
"""

from typing import NamedTuple

import numpy as np

from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.types import Array, Floats, Ints

_TINY = 1e-300  # a product of chances is kept above this, so that no way out of a trap is lost


class Decisions(NamedTuple):
    """One layer of a policy. Of `after`, `by_action` and `by_stage`, only one is not empty."""

    after_parts: Ints  # [stage, cell, choice]
    rows: Ints  # [state]: its row in the policy
    after: Ints  # [state]
    by_action: Floats  # [row, action]
    by_stage: Floats  # [row, stage, choice]

    @classmethod
    def of(cls, dynamics: Factored, policy: PolicyTable, slot: int = 0) -> "Decisions":
        """A policy with no row for each slot of a horizon acts alike in all of them."""
        choices, parts = policy.choices, dynamics.after_parts
        rows = dynamics.in_sweep_order(np.arange(dynamics.n_states // dynamics.layers, dtype="i4"))
        if len(choices) > len(rows):
            rows = rows * np.int32(dynamics.layers) + np.int32(slot)
        after = np.zeros(0, np.int32)
        if policy.is_deterministic:
            after = np.empty(len(rows), np.int32)
            _add_up.sized(len(rows) * len(parts))(parts, choices[rows], after)
        by_action = choices if choices.ndim == 2 else np.zeros((0, 0))
        by_stage = choices if choices.ndim == 3 else np.zeros((0, 0, 0))
        return cls(parts, rows, after, by_action, by_stage)

    @property
    def most_options(self) -> int:
        return 1 if len(self.after) else 1 << len(self.after_parts)

    @property
    def work(self) -> int:
        return len(self.rows) * self.most_options

    def expect(self, by_afterstate: Floats, by_state: Floats) -> None:
        """Fill `by_state` with the mean of `by_afterstate` under each state's decision."""
        _expect.sized(self.work)(self, Options.room_for(self), by_afterstate, by_state)

    def spread(self, by_state: Floats, n_afterstates: int) -> Floats:
        """Weights on the states, as weights on the afterstates."""
        by_afterstate = np.zeros(n_afterstates)
        _spread.sized(self.work)(self, Options.room_for(self), by_state, by_afterstate)
        return by_afterstate


class Options(NamedTuple):
    """Room for the afterstates that one state's decision may lead to, and for their chances."""

    after: Ints
    chance: Floats

    @classmethod
    def room_for(cls, decisions: Decisions) -> "Options":
        return cls(np.zeros(decisions.most_options, np.int64), np.zeros(decisions.most_options))


@helper
def list_options(decisions: Decisions, state: int, options: Options) -> int:
    """Fill `options` for a state, and return how many there are. Some may have no chance."""
    if len(decisions.after):
        options.after[0] = decisions.after[state]
        options.chance[0] = 1.0
        return 1
    parts, row = decisions.after_parts, unsigned(decisions.rows[state])
    is_by_action = len(decisions.by_action) > 0
    options.after[0] = 0
    options.chance[0] = 1.0
    count, rest, cells = 1, np.uint32(state), np.uint32(parts.shape[1])
    for stage in range(len(parts) - 1, -1, -1):
        cell = rest % cells
        rest //= cells
        part_0, part_1 = parts[stage, cell, 0], parts[stage, cell, 1]
        if is_by_action:  # each stage doubles the list, and is the lowest bit so far of its places
            for k in range(count - 1, -1, -1):
                options.after[unsigned(2 * k + 1)] = options.after[unsigned(k)] + part_1
                options.after[unsigned(2 * k)] = options.after[unsigned(k)] + part_0
            count *= 2
        elif part_0 == part_1:
            for k in range(count):
                options.after[unsigned(k)] += part_0
        else:
            chance_0 = decisions.by_stage[row, stage, 0]
            chance_1 = decisions.by_stage[row, stage, 1]
            for k in range(count):
                old, new = unsigned(k), unsigned(count + k)
                options.after[new] = options.after[old] + part_1
                options.after[old] += part_0
                options.chance[new] = _product(options.chance[old], chance_1)
                options.chance[old] = _product(options.chance[old], chance_0)
            count *= 2
    if is_by_action:
        for k in range(count):
            options.chance[unsigned(k)] = decisions.by_action[row, unsigned(k)]
    return count


@helper
def _product(first: float, second: float) -> float:
    return max(first * second, _TINY) if min(first, second) > 0 else 0.0


@LeanKernel
def _expect(decisions: Decisions, options: Options, by_afterstate: Floats, means: Floats) -> None:
    if len(decisions.after):
        for state in range(len(means)):
            means[state] = by_afterstate[unsigned(decisions.after[state])]
        return
    for state in range(len(means)):
        mean = 0.0
        for k in range(list_options(decisions, state, options)):
            mean += options.chance[k] * by_afterstate[unsigned(options.after[k])]
        means[state] = mean


@LeanKernel
def _spread(decisions: Decisions, options: Options, by_state: Floats, totals: Floats) -> None:
    if len(decisions.after):
        for state in range(len(by_state)):
            totals[unsigned(decisions.after[state])] += by_state[state]
        return
    for state in range(len(by_state)):
        if by_state[state] != 0:
            for k in range(list_options(decisions, state, options)):
                totals[unsigned(options.after[k])] += options.chance[k] * by_state[state]


@LeanKernel
def _add_up(parts: Array, actions: Ints, totals: Array) -> None:
    """For each state, the sum over the stages of `parts[stage, cell, choice]`."""
    cells = np.uint32(parts.shape[1])
    for state in range(len(totals)):
        rest = np.uint32(state)
        totals[state] = 0
        for stage in range(len(parts) - 1, -1, -1):
            totals[state] += parts[stage, rest % cells, actions[state] >> stage & 1]
            rest //= cells


def mean_total(decisions: Decisions, policy: PolicyTable, parts: Floats) -> Floats:
    """For each state, the policy's mean of `parts[stage, cell, choice]`, over all stages."""
    means = np.empty(len(decisions.rows))
    if policy.is_deterministic:
        _add_up.sized(len(means) * len(parts))(parts, policy.choices[decisions.rows], means)
    else:
        _add_up_means.sized(decisions.work)(decisions, parts, means)
    return means


def stage_usage(decisions: Decisions, policy: PolicyTable, weights: Floats) -> Floats:
    """`[stage, cell, choice]`: the weight of the states in which the policy asks for each."""
    usage = np.zeros(decisions.after_parts.shape)
    actions = policy.choices[decisions.rows] if policy.is_deterministic else np.zeros(0, np.int32)
    _tally.sized(decisions.work * len(usage))(decisions, actions, weights, usage)
    return usage


@helper
def _chance_of(decisions: Decisions, state: int, stage: int, choice: int) -> float:
    """The chance that a stochastic policy asks one stage for this choice."""
    row = decisions.rows[state]
    if len(decisions.by_stage):
        return float(decisions.by_stage[row, stage, choice])
    chance = 0.0
    for action in range(decisions.by_action.shape[1]):
        chance += decisions.by_action[row, action] * (action >> stage & 1 == choice)
    return chance


@LeanKernel
def _add_up_means(decisions: Decisions, parts: Floats, means: Floats) -> None:
    cells = np.uint32(parts.shape[1])
    for state in range(len(means)):
        rest = np.uint32(state)
        means[state] = 0.0
        for stage in range(len(parts) - 1, -1, -1):
            for choice in range(2):
                chance = _chance_of(decisions, state, stage, choice)
                means[state] += chance * parts[stage, rest % cells, choice]
            rest //= cells


@LeanKernel
def _tally(decisions: Decisions, actions: Ints, weights: Floats, usage: Floats) -> None:
    cells = np.uint32(usage.shape[1])
    for state in range(len(weights)):
        if weights[state] == 0:
            continue
        rest = np.uint32(state)
        for stage in range(len(usage) - 1, -1, -1):
            if len(actions):
                usage[stage, rest % cells, actions[state] >> stage & 1] += weights[state]
            else:
                for choice in range(2):
                    chance = _chance_of(decisions, state, stage, choice)
                    usage[stage, rest % cells, choice] += weights[state] * chance
            rest //= cells
