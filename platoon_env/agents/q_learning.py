"""Tabular Q-learning, as a plain loop on an env. `compiled_q.py` runs the same steps faster.

A time limit is no end of the task, so the last step of an episode bootstraps like any other.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.agents.q_table import Learner, best_action, explore, floor_at, next_value, update
from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.replay import NONE, Memory, keep, replay
from platoon_env.agents.task import Task, checkpoints
from platoon_env.agents.unseen import UNKNOWN, copy_nearest
from platoon_env.core.criterion import Criterion
from platoon_env.utils.compiling import always_compiled
from platoon_env.utils.types import Ints

_keep, _replay = always_compiled(keep), always_compiled(replay)


def learn(task: Task, recipe: QLearningRecipe, discount: float | None = None) -> Ints:
    """Train for a task, on its own criterion unless `discount` replaces it."""
    arguments = {}
    if task.track == "resets":
        arguments = task._exploring_starts(recipe.longest_start)
        arguments["max_episode_steps"] = recipe.episode_steps
    env = task.make_env(obs_type="index", **arguments)
    learner = Learner.new(task, recipe, Criterion(discount) if discount else task.criterion)
    memory = Memory.new(learner, task.steps, recipe.replay)

    def policy() -> Ints:
        actions = learner.greedy_policy()
        if task.track == "online":  # where some states are never visited
            is_learned = np.count_nonzero(learner.visits, axis=1) >= 2  # it compared two actions
            return copy_nearest(np.where(is_learned, actions, UNKNOWN).reshape(task.shape))
        return actions

    learn_on(env, learner, memory, task.steps, task.seed, lambda: task.report(policy()))
    return policy()


def learn_on(
    env: gym.Env[Any, Any],
    learner: Learner,
    memory: Memory,
    steps: int,
    seed: int,
    report: Callable[[], None],
) -> None:
    """Update the learner's tables from `steps` steps of an env that shows indices."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))  # not the env's
    marks = set(checkpoints(steps))
    state, info = env.reset(seed=seed)
    for step in range(1, steps + 1):
        if rng.random() < learner.epsilon:
            action = explore(info["action_mask"], rng.random())
        else:
            action = best_action(learner.q, state, info["action_mask"])[0]
        following, reward, terminated, truncated, info = env.step(action)
        mask, floor = info["action_mask"], floor_at(learner, step / steps)
        value = 0.0 if terminated else next_value(learner, following, mask)
        update(learner, state, action, float(reward), value, floor)
        if memory.updates:
            _keep(memory, state, action, float(reward), NONE if terminated else following, mask)
            _replay(learner, memory, step / steps)
        state = following
        if terminated or truncated:
            state, info = env.reset()
        if step in marks:
            report()
