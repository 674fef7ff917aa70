"""Q-learning's table, and the rules by which it acts and learns.

With no discount it is relative value iteration Q-learning (Abounadi, Bertsekas and Borkar, 2001):
each target has the value of one reference pair taken off, which settles at the reward per slot.
That needs the pair, which is at the start, to be updated often: by resets, visits or replay.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.task import Task
from platoon_env.models.space import check_entries
from platoon_env.utils.compiling import helper
from platoon_env.utils.types import Array, Floats, Ints


class Learner(NamedTuple):
    """The tables and settings of Q-learning."""

    q: Floats  # [state, action], in rewards
    visits: Ints  # [state, action]: the number of updates
    epsilon: float
    step_size_scale: float
    step_size_floor: float
    discount: float  # 1 if there is none
    is_relative: bool  # whether the reference pair's value comes off each target
    reference_state: int
    reference_action: int

    @classmethod
    def new(
        cls, task: Task, recipe: QLearningRecipe, discount: float | None, by_row: bool = False
    ) -> "Learner":
        """Its states go by their index, as an env shows them, or else `by_row`."""
        n_states, state, action = task._reference_pair(by_row)
        shape = n_states, task.n_actions
        check_table_fits(*shape)
        q, visits = np.zeros(shape), np.zeros(shape, np.int64)
        settings = recipe.epsilon, recipe.step_size_scale, recipe.step_size_floor
        return cls(q, visits, *settings, discount or 1.0, discount is None, state, action)

    def greedy_policy(self) -> Ints:
        """The best action among those tried, and action 0 in a state that was never seen."""
        policy: Ints = np.where(self.visits > 0, self.q, -np.inf).argmax(axis=1)
        return policy

    def action_costs(self) -> Floats:
        """The table in the terms of `Solution.action_costs`, and NaN for a pair never tried."""
        costs = np.where(self.visits > 0, 0.0 - self.q, np.nan)
        if not self.is_relative:
            return costs
        # Values are shown relative to state 0, as the solver's are, if that state was seen.
        level_state = 0 if self.visits[0].any() else self.reference_state
        return costs + float(self.q[level_state, self.greedy_policy()[level_state]])


def check_table_fits(n_states: int, n_actions: int, agent: str = "Q-learning") -> None:
    check_entries(f"{agent}'s table", n_states * n_actions, 'train "ppo", which needs none')


@helper
def best_action(learner: Learner, state: int, mask: Array) -> tuple[int, float]:
    """The first of the best actions that the mask allows, and its value."""
    best, highest = 0, -np.inf
    for action in range(len(mask)):
        value = learner.q[state, action] if mask[action] else -np.inf
        best = action if value > highest else best
        highest = max(highest, value)
    return best, highest


@helper
def choose(learner: Learner, state: int, mask: Array, draw: float) -> int:
    """Epsilon-greedy among the allowed actions, from one uniform draw.

    The draws below epsilon are split into equal parts, one for each allowed action.
    """
    if draw >= learner.epsilon:
        return best_action(learner, state, mask)[0]
    n_allowed = 0
    for action in range(len(mask)):
        n_allowed += int(mask[action] != 0)
    to_skip = int(draw / learner.epsilon * n_allowed)
    for action in range(len(mask)):
        if mask[action]:
            if to_skip == 0:
                return action
            to_skip -= 1
    return best_action(learner, state, mask)[0]  # only if rounding took the draw past the last


@helper
def floor_at(learner: Learner, progress: float) -> float:
    """The least step size, once this share of the budget is spent.

    Without it the steps would die out before values have travelled along a slowly moving queue.
    """
    return learner.step_size_floor * (1 - progress) ** 4


@helper
def update(
    learner: Learner, state: int, action: int, reward: float, next_value: float, floor: float
) -> None:
    """Learn from one transition. `next_value` is the next state's value, or 0 if it is terminal."""
    target = reward + learner.discount * next_value
    if learner.is_relative:
        target -= learner.q[learner.reference_state, learner.reference_action]
    learner.visits[state, action] += 1
    scale = learner.step_size_scale
    step_size = max(scale / (scale - 1 + learner.visits[state, action]), floor)
    learner.q[state, action] += step_size * (target - learner.q[state, action])
