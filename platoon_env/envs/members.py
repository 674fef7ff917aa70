"""The compiled loops of the vector env, over its members. Importing this loads numba."""

from typing import NamedTuple

import numpy as np

from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.stepping import Rules, begin, next_state
from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints

ALL_VALID = -1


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
    n_members, n_actions = len(actions), rules.cost.shape[1]
    any_invalid = False
    for i in range(n_members):
        any_invalid |= (actions[i] < 0) | (actions[i] >= n_actions)
    if any_invalid:
        for i in range(n_members):
            if not (members.ended[i] or 0 <= actions[i] < n_actions):
                return i

    for i in range(n_members):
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

    # These loops are apart from the one above, so that each can do several members at once.
    for i in range(n_members):
        step.reward[i] = 0.0 - step.cost[i]
    for i in range(n_members):
        step.truncated[i] = members.elapsed[i] >= time_limit
        members.ended[i] = step.terminated[i] | step.truncated[i]
    return ALL_VALID
