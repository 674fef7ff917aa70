"""Tabular Q-learning, as a plain loop on an env. `compiled_q.py` runs the same steps faster.

With no discount it is relative value iteration Q-learning (Abounadi, Bertsekas and Borkar, 2001):
each target has the value of a reference state taken off, which settles at the reward per slot. A
time limit is no end of the task, so the last step of an episode bootstraps like any other.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.task import Task, checkpoints, spread_starts
from platoon_env.utils.kernels import helper
from platoon_env.utils.types import Array, Floats, Ints


@helper
def best_action(q: Floats, state: int, mask: Array, row: int, n_actions: int) -> tuple[int, float]:
    """The first of the best actions that `mask[row]` allows, and its value."""
    best, highest = 0, -np.inf
    for action in range(n_actions):
        value = q[state, action] if mask[row, action] else -np.inf
        best = action if value > highest else best
        highest = max(highest, value)
    return best, highest


@helper
def choose(greedy: int, mask: Array, row: int, n_actions: int, draw: float, epsilon: float) -> int:
    """Epsilon-greedy among the allowed actions, from one uniform draw.

    It has no early return, since a branch that a processor cannot predict costs more than this.
    """
    allowed = passed = explored = 0
    for action in range(n_actions):
        allowed += mask[row, action] != 0
    for action in range(n_actions - 1):
        passed += mask[row, action] != 0
        explored += draw * allowed >= epsilon * passed
    return int(greedy + (draw < epsilon) * (explored - greedy))


@helper
def update(
    q: Floats, visits: Ints, state: int, action: int, reward: float, ahead: float,
    discount: float, relative: bool, scale: float,
) -> None:  # fmt: skip
    """Learn from one transition. `ahead` is the next state's value, or 0 if it is terminal."""
    target = reward + discount * ahead - (q[0, 0] if relative else 0.0)
    visits[state, action] += 1
    q[state, action] += scale / (scale - 1 + visits[state, action]) * (target - q[state, action])


def greedy_policy(q: Floats, visits: Ints) -> Ints:
    """The best action among those tried, and action 0 in a state that was never seen."""
    policy: Ints = np.where(visits > 0, q, -np.inf).argmax(axis=1)
    return policy


def exploration(seed: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(0,)))


def learn(task: Task, discount: float | None = None) -> Ints:
    """Train for a task, on its own criterion unless `discount` replaces it."""
    recipe, arguments = QLearningRecipe(), {}
    if task.track == "resets":
        arguments = spread_starts(task, recipe.longest_start)
        arguments["max_episode_steps"] = recipe.episode_steps
    env = task.make_env(obs_type="index", **arguments)
    discount = discount or task.criterion.discount
    return greedy_policy(*learn_on(env, recipe, task.steps, task.seed, discount, task.report))


def learn_on(
    env: gym.Env[Any, Any],
    recipe: QLearningRecipe,
    steps: int,
    seed: int,
    discount: float | None,
    report: Callable[[Ints], None],
) -> tuple[Floats, Ints]:
    """The Q-table, in rewards, and each pair's number of updates."""
    spaces: Any = env.observation_space, env.action_space
    q = np.zeros([space.n for space in spaces])
    visits, n = np.zeros(q.shape, np.int64), q.shape[1]
    rng, marks = np.random.Generator(exploration(seed)), set(checkpoints(steps))
    state, info = env.reset(seed=seed)
    for step in range(1, steps + 1):
        mask = info["action_mask"][None]
        greedy, _ = best_action(q, state, mask, 0, n)
        action = choose(greedy, mask, 0, n, rng.random(), recipe.epsilon)
        following, reward, terminated, truncated, info = env.step(action)
        ahead = 0.0 if terminated else best_action(q, following, info["action_mask"][None], 0, n)[1]
        update(
            q, visits, state, action, float(reward), ahead, discount or 1.0, discount is None,
            recipe.step_size_scale,
        )  # fmt: skip
        state = following
        if terminated or truncated:
            state, info = env.reset()
        if step in marks:
            report(greedy_policy(q, visits))
    return q, visits
