"""The compiled loops of the vector env, over its members. Importing this loads numba."""

from typing import NamedTuple

import numpy as np

from platoon_env.envs.setup import Setup
from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.stepping import Rules, begin, next_state
from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints

ALL_VALID = -1
_LARGEST_LOOKUP = 2**22  # entries in a table of all observations; beyond it they are computed


class Members(NamedTuple):
    """The envs of a vector env. Each array has an entry for each."""

    rng: Array  # a stream of `utils/pcg.py`; all zeros until it is seeded
    state: Ints
    elapsed: Ints  # steps since its reset
    ended: Bools

    @classmethod
    def unseeded(cls, n: int) -> "Members":
        rng = np.zeros((n, 4), np.uint64)
        return cls(rng, np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, bool))


class Step(NamedTuple):
    """What one step gives each member."""

    cost: Floats
    reward: Floats
    action: Ints  # the one that was carried out
    terminated: Bools
    truncated: Bools

    @classmethod
    def empty(cls, n: int) -> "Step":
        return cls(
            np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(n, bool), np.empty(n, bool)
        )


class TableEngine:
    """Moves the members by a model's tables, and shows where they are."""

    def __init__(self, setup: Setup, members: Members) -> None:
        self._setup, self._members = setup, members
        self._rules = Rules.of(setup.tables)
        self._observations = None
        n_states = setup.tables.n_states
        if n_states * setup.observer.observe(np.zeros(1, int)).size <= _LARGEST_LOOKUP:
            self._observations = setup.observer.observe(np.arange(n_states))

    def restart(self, chosen: Bools, starts: Starts) -> None:
        reset_members.compiled(starts, chosen, self._members)

    def step(self, actions: Ints, time_limit: int, step: Step) -> int:
        starts = self._setup.starts()
        return step_members.compiled(self._rules, starts, time_limit, actions, self._members, step)

    def observe(self) -> Array:
        if self._observations is None:
            return self._setup.observer.observe(self._members.state)
        return self._observations.take(self._members.state, axis=0, mode="clip")

    def masks(self) -> Array:
        return self._setup.tables.mask.take(self._members.state, axis=0, mode="clip")

    def state_of(self, member: int) -> int:
        return int(self._members.state[member])


@LeanKernel
def reset_members(starts: Starts, chosen: Bools, members: Members) -> None:
    for i in range(len(chosen)):
        if chosen[i]:
            members.state[i] = begin(starts, members.rng, i)
            members.elapsed[i] = 0
            members.ended[i] = False


@LeanKernel
def step_members(
    rules: Rules, starts: Starts, time_limit: int, actions: Ints, members: Members, step: Step
) -> int:
    """Step each member, or restart it if it had ended.

    Returns `ALL_VALID`, or the first member whose action is out of range. Nothing has changed then.
    """
    invalid = first_invalid(actions, rules.cost.shape[1], members)
    if invalid != ALL_VALID:
        return invalid
    for i in range(len(actions)):
        if members.ended[i]:
            members.state[i] = begin(starts, members.rng, i)
            members.elapsed[i] = 0
            step.cost[i] = 0.0
            step.action[i] = 0
            step.terminated[i] = False
        else:
            state, action = unsigned(members.state[i]), unsigned(actions[i])
            following = next_state(rules, state, action, members.rng, i)
            members.state[i] = following
            members.elapsed[i] += 1
            step.cost[i] = rules.cost[state, action]
            step.action[i] = rules.effective[state, action]
            step.terminated[i] = rules.terminal[unsigned(following)]
    finish_step(time_limit, members, step)
    return ALL_VALID


@helper
def first_invalid(actions: Ints, n_actions: int, members: Members) -> int:
    """The first member that is to step and whose action is out of range, or `ALL_VALID`."""
    any_invalid = False
    for i in range(len(actions)):
        any_invalid |= (actions[i] < 0) | (actions[i] >= n_actions)
    if any_invalid:
        for i in range(len(actions)):
            if not (members.ended[i] or 0 <= actions[i] < n_actions):
                return i
    return ALL_VALID


@helper
def finish_step(time_limit: int, members: Members, step: Step) -> None:
    """These loops are apart from the step's own, so that each can do several members at once."""
    for i in range(len(step.cost)):
        step.reward[i] = 0.0 - step.cost[i]
    for i in range(len(step.cost)):
        step.truncated[i] = members.elapsed[i] >= time_limit
        members.ended[i] = step.terminated[i] | step.truncated[i]
