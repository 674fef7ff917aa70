"""Tabular Q-learning, as a plain loop on an env. `compiled_q.py` runs the same steps faster.

With no discount it is relative value iteration Q-learning (Abounadi, Bertsekas and Borkar, 2001):
each target has the value of one reference pair taken off, which settles at the reward per slot. A
time limit is no end of the task, so the last step of an episode bootstraps like any other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.task import Task, checkpoints
from platoon_env.core.space import check_entries
from platoon_env.utils.compiling import helper
from platoon_env.utils.types import Array, Floats, Ints


class Learner(NamedTuple):
    """The tables and settings of Q-learning."""

    q: Floats  # [state, action], in rewards
    visits: Ints  # [state, action]: the number of updates
    epsilon: float
    step_size_scale: float
    discount: float  # 1 if there is none
    is_relative: bool  # whether the reference pair's value comes off each target
    reference_state: int
    reference_action: int

    @classmethod
    def new(
        cls, task: Task, recipe: QLearningRecipe, discount: float | None, by_number: bool = False
    ) -> "Learner":
        """Its states go by their index, as an env shows them, or else `by_number`."""
        n_states, state, action = task._reference_pair(by_number)
        shape = n_states, task.n_actions
        check_table_fits(*shape)
        q, visits = np.zeros(shape), np.zeros(shape, np.int64)
        settings = float(recipe.epsilon), float(recipe.step_size_scale), discount or 1.0
        return cls(q, visits, *settings, discount is None, state, action)

    def greedy_policy(self) -> Ints:
        """The best action among those tried, and action 0 in a state that was never seen."""
        policy: Ints = np.where(self.visits > 0, self.q, -np.inf).argmax(axis=1)
        return policy

    def action_costs(self) -> Floats:
        """The table in the terms of `Solution.action_costs`, and NaN for a pair never tried."""
        costs = np.where(self.visits > 0, 0.0 - self.q, np.nan)
        if not self.is_relative:
            return costs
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
def update(learner: Learner, state: int, action: int, reward: float, ahead: float) -> None:
    """Learn from one transition. `ahead` is the next state's value, or 0 if it is terminal."""
    target = reward + learner.discount * ahead
    if learner.is_relative:
        target -= learner.q[learner.reference_state, learner.reference_action]
    learner.visits[state, action] += 1
    scale = learner.step_size_scale
    step_size = scale / (scale - 1 + learner.visits[state, action])
    learner.q[state, action] += step_size * (target - learner.q[state, action])


def exploration(seed: int) -> np.random.Generator:
    """The learner's own random stream, apart from the env's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))


def learn(task: Task, discount: float | None = None) -> Ints:
    """Train for a task, on its own criterion unless `discount` replaces it."""
    recipe, arguments = QLearningRecipe(), {}
    if task.track == "resets":
        arguments = task._spread_starts(recipe.longest_start)
        arguments["max_episode_steps"] = recipe.episode_steps
    env = task.make_env(obs_type="index", **arguments)
    learner = Learner.new(task, recipe, discount or task.criterion.discount)
    learn_on(env, learner, task.steps, task.seed, task.report)
    return learner.greedy_policy()


def learn_on(
    env: gym.Env[Any, Any], learner: Learner, steps: int, seed: int, report: Callable[[Ints], None]
) -> None:
    """Update the learner's tables from `steps` steps of an env that shows indices."""
    rng = exploration(seed)
    marks = set(checkpoints(steps))
    state, info = env.reset(seed=seed)
    for step in range(1, steps + 1):
        action = choose(learner, state, info["action_mask"], rng.random())
        following, reward, terminated, truncated, info = env.step(action)
        ahead = 0.0 if terminated else best_action(learner, following, info["action_mask"])[1]
        update(learner, state, action, float(reward), ahead)
        state = following
        if terminated or truncated:
            state, info = env.reset()
        if step in marks:
            report(learner.greedy_policy())
