"""Replay for Q-learning: keep every transition, and learn from each many times.

The pairs that have been tried take turns, and each goes through its own transitions in turn. So a
rare pair gets as many updates as a common one. Drawing from all transitions alike would spend the
updates wherever the agent is stuck, and not on the way out.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.agents.q_table import Learner, floor_at, next_value, update
from platoon_env.models.space import check_entries
from platoon_env.utils.compiling import helper
from platoon_env.utils.types import Array, Bools, Floats, Ints

NONE = -1  # in place of a transition's number, or of the state after an episode's true end


class Memory(NamedTuple):
    """Transitions by their number. Those of one state-action pair form a linked list."""

    updates: int  # that are replayed after each step
    rewards: Floats  # [transition]
    following: Ints  # [transition]: the next state
    earlier: Ints  # [transition]: the one before it of the same pair
    latest: Ints  # [state, action]: the pair's last transition
    due: Ints  # [state, action]: the one to replay next
    masks: Bools  # [state, action], as the env has shown them
    is_tried: Bools  # [state, action]
    tried: Ints  # [place, 2]: the pairs, in the order in which they were first tried
    counters: Ints  # the transitions kept, the pairs tried, and the place whose turn is next

    @classmethod
    def new(cls, learner: Learner, steps: int, updates: int) -> "Memory":
        """Room for `steps` transitions. With no updates to replay, it is empty."""
        size, shape = (steps, learner.q.shape) if updates else (0, (0, 0))
        check_memory_fits(size)
        return cls(
            updates,
            rewards=np.zeros(size),
            following=np.zeros(size, np.int64),
            earlier=np.zeros(size, np.int64),
            latest=np.full(shape, NONE, np.int64),
            due=np.full(shape, NONE, np.int64),
            masks=np.zeros(shape, bool),
            is_tried=np.zeros(shape, bool),
            tried=np.zeros((min(size, learner.q.size), 2), np.int64),
            counters=np.zeros(3, np.int64),
        )


def check_memory_fits(steps: int) -> None:
    check_entries("the replay memory", steps, "with replay, train for fewer steps")


@helper
def keep(
    memory: Memory, state: int, action: int, reward: float, following: int, mask: Array
) -> None:
    """Add a transition. `mask` is that of the state `following`."""
    number, n_tried = memory.counters[0], memory.counters[1]
    memory.rewards[number], memory.following[number] = reward, following
    if following != NONE:
        memory.masks[following] = mask != 0
    if not memory.is_tried[state, action]:
        memory.is_tried[state, action] = True
        memory.tried[n_tried, 0], memory.tried[n_tried, 1] = state, action
        memory.counters[1] += 1
    memory.earlier[number], memory.latest[state, action] = memory.latest[state, action], number
    memory.counters[0] += 1


@helper
def replay(learner: Learner, memory: Memory, progress: float) -> None:
    """Make one step's replayed updates, once this share of the budget is spent.

    An untried action keeps its first value of 0, which draws the agent to it. That explores well,
    but the last policy must not chase such hopes. So the second half replays only tried actions.
    """
    floor = floor_at(learner, progress)
    options = memory.masks if progress < 0.5 else memory.is_tried
    n_tried, turn = memory.counters[1], memory.counters[2]
    for _ in range(memory.updates):
        state, action = memory.tried[turn, 0], memory.tried[turn, 1]
        number = memory.due[state, action]
        if number == NONE:
            number = memory.latest[state, action]
        following, value = memory.following[number], 0.0
        if following != NONE:
            best = next_value(learner, following, options[following])
            value = best if best > -np.inf else 0.0  # nothing is tried in a state that is new
        update(learner, state, action, memory.rewards[number], value, floor)
        memory.due[state, action] = memory.earlier[number]
        turn = turn + 1 if turn + 1 < n_tried else 0
    memory.counters[2] = turn
