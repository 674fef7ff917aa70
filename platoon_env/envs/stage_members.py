"""The vector env's members on a row of stages. Importing this loads numba."""

from typing import Any, NamedTuple

import numpy as np

from platoon_env.envs.members import ALL_VALID, Members, Step, finish_step, first_invalid
from platoon_env.envs.setup import Setup
from platoon_env.mdp.factored.starting import begin
from platoon_env.mdp.factored.stepping import (
    StageRules,
    StageStarts,
    arrive,
    decide,
    has_ended,
    index_of_row,
    limits_of,
)
from platoon_env.mdp.traits import index_of
from platoon_env.utils.kernels import LeanKernel
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Bools, Ints

_MOST_STAGES_LISTED = 6  # with more, a table of all masks is too large, and they are computed


class _Rows(NamedTuple):
    states: Ints  # [member, axis]
    limits: Ints  # [member]: see `Stages.limit_bits`


class StageEngine:
    """Does what `TableEngine` does. `members.state` is 0 where indices need more than 64 bits."""

    def __init__(self, setup: Setup, members: Members) -> None:
        self._setup, self._members = setup, members
        self._rules = StageRules.of(setup.dynamics)
        n_members, n_axes = len(members.state), len(setup.problem.space.shape)
        self._rows = _Rows(np.zeros((n_members, n_axes), np.int64), np.zeros(n_members, np.int64))
        self._all_masks = None
        if self._rules.stages.n <= _MOST_STAGES_LISTED:
            self._all_masks = setup.actions.masks(np.arange(4**self._rules.stages.n))

    def restart(self, chosen: Bools, starts: Any) -> None:
        _restart.compiled(self._rules, starts, chosen, self._members, self._rows)

    def step(self, actions: Ints, time_limit: int, step: Step) -> int:
        starts: Any = self._setup.starts()
        members, rows = self._members, self._rows
        return _step.compiled(self._rules, starts, time_limit, actions, members, rows, step)

    def observe(self) -> Array:
        if self._setup.observer.shows_index:
            return self._members.state.copy()
        return self._setup.observer.observe_states(self._rows.states)

    def masks(self) -> Array:
        if self._all_masks is None:
            return self._setup.actions.masks(self._rows.limits)
        return self._all_masks.take(self._rows.limits, axis=0, mode="clip")

    def state_of(self, member: int) -> int:
        return index_of("a state", self._rows.states[member], self._setup.problem.space)


@LeanKernel
def _restart(
    rules: StageRules, starts: StageStarts, chosen: Bools, members: Members, rows: _Rows
) -> None:
    for i in range(len(chosen)):
        if chosen[i]:
            begin(rules, starts, members.rng, rows.states, i)
            members.state[i] = index_of_row(rules, rows.states, i)
            rows.limits[i] = limits_of(rules, rows.states, i)
            members.elapsed[i] = 0
            members.ended[i] = False


@LeanKernel
def _step(
    rules: StageRules,
    starts: StageStarts,
    time_limit: int,
    actions: Ints,
    members: Members,
    rows: _Rows,
    step: Step,
) -> int:
    """Step each member, or restart it if it had ended, as `step_members` does."""
    invalid = first_invalid(actions, 1 << len(rules.limit_bits), members)
    if invalid != ALL_VALID:
        return invalid
    for i in range(len(actions)):
        if members.ended[i]:
            begin(rules, starts, members.rng, rows.states, i)
            members.elapsed[i] = 0
            step.cost[i] = 0.0
            step.action[i] = 0
        else:
            step.cost[i], step.action[i] = decide(rules, actions[i], rows.states, i)
            arrive(rules, uniform(members.rng, i), rows.states, i)
            members.elapsed[i] += 1
    for i in range(len(actions)):
        members.state[i] = index_of_row(rules, rows.states, i)
        rows.limits[i] = limits_of(rules, rows.states, i)
        step.terminated[i] = has_ended(rules, rows.states, i)
    finish_step(time_limit, members, step)
    return ALL_VALID
