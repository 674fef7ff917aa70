"""Q-learning's tables, and the rules by which it acts and learns.

On average cost it is differential Q-learning (Wan, Naik and Sutton, 2021): each target has an
estimate of the reward per step taken off, which is learned from the same errors as the table.

A table that still learns never stops moving, so where two actions are close its greedy policy flips
between them. The answer therefore comes from a running average of the table, which settles.
"""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.task import Task
from platoon_env.core.criterion import Criterion
from platoon_env.models.space import check_entries
from platoon_env.utils.compiling import helper
from platoon_env.utils.types import Array, Floats, Ints

IMPATIENCE = 0.1  # see `next_value`


class Learner(NamedTuple):
    """The tables and settings of Q-learning. A number that changes is an array of one entry."""

    q: Floats  # [state, action], in rewards
    averaged_q: Floats  # [state, action]
    visits: Ints  # [state, action]: the number of updates
    state_visits: Ints  # [state]: the same, over all its actions
    reward_per_step: Floats  # stays 0 unless the criterion is the average cost
    pairs_tried: Ints
    updates: Ints
    epsilon: float
    step_size_scale: float
    step_size_floor: float
    averaging_scale: float
    reward_step_size: float
    discount: float  # 1 if there is none
    is_average: bool
    is_total: bool

    @classmethod
    def new(
        cls, task: Task, recipe: QLearningRecipe, criterion: Criterion, by_row: bool = False
    ) -> "Learner":
        """Its states go by their index, as an env shows them, or else `by_row`."""
        shape = task._n_rows if by_row else math.prod(task.shape), task.n_actions
        check_table_fits(*shape)
        return cls(
            q=np.zeros(shape),
            averaged_q=np.zeros(shape),
            visits=np.zeros(shape, np.int64),
            state_visits=np.zeros(shape[0], np.int64),
            reward_per_step=np.zeros(1),
            pairs_tried=np.zeros(1, np.int64),
            updates=np.zeros(1, np.int64),
            epsilon=recipe.epsilon,
            step_size_scale=recipe.step_size_scale,
            step_size_floor=recipe.step_size_floor,
            averaging_scale=recipe.averaging_scale,
            reward_step_size=recipe.reward_step_size if criterion.name == "average" else 0.0,
            discount=criterion.discount or 1.0,
            is_average=criterion.name == "average",
            is_total=criterion.name == "total",
        )

    def greedy_policy(self) -> Ints:
        """The best action among those tried, and action 0 in a state that was never seen."""
        policy: Ints = np.where(self.visits > 0, self.averaged_q, -np.inf).argmax(axis=1)
        return policy

    def action_costs(self) -> Floats:
        """The table in the terms of `Solution.action_costs`, and NaN for a pair never tried."""
        costs = np.where(self.visits > 0, 0.0 - self.averaged_q, np.nan)
        if not self.is_average:
            return costs
        # Values are relative to the first state that was seen. The solver's are to state 0.
        level_state = np.flatnonzero(self.state_visits)[0]
        return costs - float(np.nanmin(costs[level_state]))


def check_table_fits(n_states: int, n_actions: int, agent: str = "Q-learning") -> None:
    check_entries(f"{agent}'s table", n_states * n_actions, 'train "ppo", which needs none')


@helper
def best_action(table: Floats, state: int, mask: Array) -> tuple[int, float]:
    """The first of the best actions that the mask allows, and its value."""
    best, highest = 0, -np.inf
    for action in range(len(mask)):
        value = table[state, action] if mask[action] else -np.inf
        best = action if value > highest else best
        highest = max(highest, value)
    return best, highest


@helper
def explore(mask: Array, draw: float) -> int:
    """An allowed action at random: the draws from 0 to 1 are split equally between them."""
    n_allowed = 0
    for action in range(len(mask)):
        n_allowed += int(mask[action] != 0)
    chosen, to_skip = 0, int(draw * n_allowed)
    for action in range(len(mask)):
        chosen = action if (mask[action] != 0) & (to_skip >= 0) else chosen
        to_skip -= int(mask[action] != 0)
    return chosen


@helper
def floor_at(learner: Learner, progress: float) -> float:
    """The least step size, once this share of the budget is spent.

    Without it the steps would die out before values have travelled along a slowly moving queue.
    """
    return learner.step_size_floor * (1 - progress) ** 4


@helper
def next_value(learner: Learner, state: int, mask: Array) -> float:
    """The value of a state that a step has led to, or -inf if the mask allows nothing.

    On total cost a free loop ties with the way out, and would keep for ever any value that luck
    once gave it. So there the averaged table chooses, which does not follow luck, and a reward that
    is put off by a step loses a share. That share falls to 0 as the updates add up. A loss that is
    put off keeps its size, or the loop would gain by it.
    """
    # This repeats `best_action`, since calling that in branches makes the compiled loop far slower.
    value, highest = -np.inf, -np.inf
    for action in range(len(mask)):
        plain, averaged = learner.q[state, action], learner.averaged_q[state, action]
        score = averaged if learner.is_total else plain
        is_better = (score > highest) & (mask[action] != 0)
        value, highest = plain if is_better else value, score if is_better else highest
    updates_per_pair = (1 + learner.updates[0]) / (1 + learner.pairs_tried[0])
    if learner.is_total and value > 0:
        value *= 1 - IMPATIENCE / math.sqrt(updates_per_pair)
    return value


@helper
def update(
    learner: Learner, state: int, action: int, reward: float, following_value: float, floor: float
) -> None:
    """Learn from one transition. `following_value` is 0 if it led to a terminal state."""
    learner.updates[0] += 1
    learner.pairs_tried[0] += learner.visits[state, action] == 0
    learner.visits[state, action] += 1
    learner.state_visits[state] += 1

    target = reward - learner.reward_per_step[0] + learner.discount * following_value
    step_size = max(_falling(learner.step_size_scale, learner.visits[state, action]), floor)
    change = step_size * (target - learner.q[state, action])
    learner.q[state, action] += change
    learner.reward_per_step[0] += learner.reward_step_size * change / learner.pairs_tried[0]

    # A state's actions are averaged over the same updates, so the noise that they share cancels.
    weight = _falling(learner.averaging_scale, learner.state_visits[state])
    for each in range(learner.q.shape[1]):
        behind = learner.q[state, each] - learner.averaged_q[state, each]
        learner.averaged_q[state, each] += weight * behind


@helper
def _falling(scale: float, n: int) -> float:
    """1 for the first update, and then about `scale / n`."""
    return scale / (scale - 1 + n)
