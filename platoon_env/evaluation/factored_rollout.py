"""`Rollout` for a row of stages. Importing this loads numba."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from platoon_env.evaluation.rollout import CHUNK, Runs, Trails
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.factored.starting import begin
from platoon_env.mdp.factored.stepping import (
    StageRules,
    StageStarts,
    arrive,
    decide,
    has_ended,
    index_of_row,
)
from platoon_env.mdp.policy import PolicyTable
from platoon_env.utils.kernels import LeanKernel, helper
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Floats, Ints


class _Policy(NamedTuple):
    """A `PolicyTable`'s choices, in whichever of the three arrays is not empty."""

    actions: Ints
    by_action: Floats
    by_stage: Floats
    states_in_a_row: int  # more than 1 if it acts alike in each slot of a horizon


class FactoredRollout:
    """A policy on a model, ready to run. When an episode ends, the next one follows."""

    def __init__(self, dynamics: Factored, policy: PolicyTable) -> None:
        self._rules, choices, n_axes = StageRules.of(dynamics), policy.choices, len(dynamics.shape)
        self._starts = StageStarts(np.zeros(n_axes, np.int64), np.ones(n_axes, np.int64))
        self._policy = _Policy(
            actions=choices.astype(np.int32) if choices.ndim == 1 else np.zeros(0, np.int32),
            by_action=choices if choices.ndim == 2 else np.zeros((0, 0)),
            by_stage=choices if choices.ndim == 3 else np.zeros((0, 0, 0)),
            states_in_a_row=dynamics.n_states // len(choices),
        )
        self.usage_shape = dynamics.stages.cost.shape

    def follow(
        self,
        seed: int,
        numbers: Sequence[int],
        steps: int,
        counts: Ints,
        trails: Trails,
        check: Callable[[], None],
    ) -> Floats:
        """Each run's total cost. It adds to `counts[stage, cell, choice]`, and fills `trails`."""
        runs = Runs.seeded(seed, numbers)
        rows = np.zeros((len(numbers), len(self._starts.low)), np.int64)
        chunk = max(1, CHUNK // len(numbers) // self._rules.stages.n)
        for first in range(0, steps, chunk):
            check()
            slots = first, min(steps, first + chunk)
            _follow.compiled(
                self._rules, self._starts, self._policy, runs, rows, slots, counts, trails
            )
        return runs.spent


@LeanKernel
def _follow(
    rules: StageRules,
    starts: StageStarts,
    policy: _Policy,
    runs: Runs,
    rows: Ints,
    slots: tuple[int, int],
    counts: Ints,
    trails: Trails,
) -> None:
    n, levels = len(counts), rules.stages.levels
    for slot in range(slots[0], slots[1]):
        for run in range(len(rows)):
            if slot == 0 or has_ended(rules, rows, run):
                begin(rules, starts, runs.arrival_rng, rows, run)
            state = index_of_row(rules, rows, run)
            action = _action(policy, state, runs.choice_rng, run)
            for stage in range(n):
                cell = rows[run, n + stage] * levels + rows[run, stage]
                counts[stage, cell, action >> stage & 1] += 1
            runs.spent[run] += decide(rules, action, rows, run)[0]
            arrive(rules, uniform(runs.arrival_rng, run), rows, run)
            if len(trails.states):
                trails.states[run, slot] = state
                trails.chosen[run, slot] = action
                trails.next_states[run, slot] = index_of_row(rules, rows, run)


@helper
def _action(policy: _Policy, state: int, rng: Array, run: int) -> int:
    row, action = state // policy.states_in_a_row, 0
    if len(policy.actions):
        action = policy.actions[row]
    elif len(policy.by_stage):
        for stage in range(policy.by_stage.shape[1]):
            action += int(uniform(rng, run) < policy.by_stage[row, stage, 1]) << stage
    else:
        draw, total = uniform(rng, run), 0.0
        for candidate in range(policy.by_action.shape[1]):
            if total <= draw and policy.by_action[row, candidate] > 0:
                action = candidate  # the last that is possible, if rounding leaves the sum short
            total += policy.by_action[row, candidate]
    return action
