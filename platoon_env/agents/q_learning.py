"""Tabular Q-learning, as a plain loop on an env. `compiled_q.py` runs the same steps faster.

With no discount it is relative value iteration Q-learning (Abounadi, Bertsekas and Borkar, 2001):
each target has the value of a reference state taken off, which settles at the reward per slot. A
time limit is no end of the task, so the last step of an episode bootstraps like any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env._compile import helper
from platoon_env._types import Array, Floats, Ints
from platoon_env.agents.task import Task


@dataclass(frozen=True)
class Recipe:
    """One recipe for every station. A pair's n-th update has step size `s / (s - 1 + n)`."""

    epsilon: float = 0.3
    step_size_scale: float = 30.0
    episode_steps: int = 20


RECIPE = Recipe()


def default_steps(n_pairs: int) -> int:
    return min(max(100_000_000, 20_000 * n_pairs), 2_000_000_000)


@helper
def best_action(q: Floats, state: int, mask: Array, row: int) -> int:
    """The first of the best actions that `mask[row]` allows."""
    best, highest = 0, -np.inf
    for action in range(q.shape[1]):
        value = q[state, action] if mask[row, action] else -np.inf
        if value > highest:
            best, highest = action, value
    return best


@helper
def choose(q: Floats, state: int, mask: Array, row: int, draw: float, epsilon: float) -> int:
    """Epsilon-greedy among the allowed actions, from one uniform draw."""
    if draw >= epsilon:
        return best_action(q, state, mask, row)
    allowed = 0
    for action in range(q.shape[1]):
        allowed += int(mask[row, action])
    skip, chosen = int(draw / epsilon * allowed), 0
    for action in range(q.shape[1]):
        if mask[row, action] and skip >= 0:
            chosen, skip = action, skip - 1
    return chosen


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


def checkpoints(steps: int) -> list[int]:
    """When to report: evenly on a log scale, and evenly on a linear one."""
    marks = np.append(np.geomspace(min(100, steps), steps, 31), np.linspace(0, steps, 21)[1:])
    return sorted({max(1, round(mark)) for mark in marks.tolist()})


def everywhere(task: Task) -> dict[str, Any]:
    """Env arguments that start episodes at any queue length and in any slot."""
    slots = task.criterion.horizon or (*task.shape, 1)[2]
    return {"initial_queue": [0, task.shape[0] - 2], "initial_slot": [0, slots - 1]}


def exploration(seed: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(0,)))


def learn(task: Task, discount: float | None = None) -> Ints:
    """Train for a task, on its own criterion unless `discount` replaces it."""
    arguments: dict[str, Any] = {}
    if task.track == "resets":
        arguments = everywhere(task) | {"max_episode_steps": RECIPE.episode_steps}
    env = task.make_env(obs_type="index", **arguments)
    discount = discount or task.criterion.discount
    return greedy_policy(*learn_on(env, task.steps, task.seed, discount, task.report))


def learn_on(
    env: gym.Env[Any, Any],
    steps: int,
    seed: int,
    discount: float | None,
    report: Callable[[Ints], None],
) -> tuple[Floats, Ints]:
    """The Q-table, in rewards, and each pair's number of updates."""
    spaces: Any = env.observation_space, env.action_space
    q = np.zeros([space.n for space in spaces])
    visits = np.zeros(q.shape, np.int64)
    rng, marks = np.random.Generator(exploration(seed)), set(checkpoints(steps))
    state, info = env.reset(seed=seed)
    for step in range(1, steps + 1):
        action = choose(q, state, info["action_mask"][None], 0, rng.random(), RECIPE.epsilon)
        following, reward, terminated, truncated, info = env.step(action)
        best = best_action(q, following, info["action_mask"][None], 0)
        ahead = 0.0 if terminated else q[following, best]
        update(
            q, visits, state, action, float(reward), ahead, discount or 1.0, discount is None,
            RECIPE.step_size_scale,
        )  # fmt: skip
        state = following
        if terminated or truncated:
            state, info = env.reset()
        if step in marks:
            report(greedy_policy(q, visits))
    return q, visits
