"""Our recipe for Stable-Baselines3's PPO on a corridor. Importing this loads torch.

The network has an output for each station. Its trouble is noise: what the arrivals do to the cost
is many times what a decision does. So the envs come in groups that share a seed, and hence their
traffic, and an action's advantage is measured against those of the others in its group. The luck
that they share then cancels. These are common random numbers, and need nothing but `reset(seed=)`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger

from platoon_env.agents.ppo import CentredEnv, Reporter, on_its_own
from platoon_env.agents.recipes import CorridorPPORecipe
from platoon_env.agents.task import Task
from platoon_env.sb3 import PlatoonVecEnv
from platoon_env.utils.types import Array


def learn(
    task: Task, recipe: CorridorPPORecipe, progress: Callable[[int], None] | None = None
) -> PPO:
    """Train on as many whole rollouts as the task's budget holds."""
    full = recipe.n_envs * recipe.n_steps
    rollout = min(full, max(task.steps // recipe.fewest_rollouts, min(task.steps, 64)))
    n_envs, group, arguments = 1, 1, {}
    if task.track == "resets":
        n_envs = max(1, rollout // recipe.n_steps)
        group = min(recipe.group, n_envs)
        n_envs -= n_envs % group
        arguments = task._spread_starts(recipe.longest_start)
    n_steps = rollout // n_envs // recipe.minibatches * recipe.minibatches
    rollout = n_envs * n_steps
    env = task.make_vec(
        n_envs,
        obs_type="features",
        action_type="per-station",
        autoreset_mode="SameStep",
        max_episode_steps=-1,
        **arguments,
    )
    rate = recipe.learning_rate * (rollout / full) ** 0.25  # smaller batches are noisier
    training = _Grouped(env, task, recipe, group)
    with on_its_own():
        model = training.model = PPO(
            "MlpPolicy",
            training,
            learning_rate=lambda remaining: rate * remaining,
            n_steps=n_steps,
            batch_size=rollout // recipe.minibatches,
            n_epochs=recipe.n_epochs,
            gamma=task.criterion.discount or 1.0,
            gae_lambda=recipe.gae_lambda,
            policy_kwargs={
                "net_arch": [recipe.hidden] * recipe.layers,
                "activation_fn": torch.nn.ReLU,
            },
            seed=task.seed % 2**32,
            device="cpu",
        )
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder behind for each run
        model.learn(task.steps // rollout * rollout, _AgainstTheGroup(task, progress, group))
    model.set_env(PlatoonVecEnv(env), force_reset=True)
    return model


class _Grouped(CentredEnv):
    """Envs in groups with the same traffic. After each rollout some groups start anew, in turn."""

    def __init__(self, env: Any, task: Task, recipe: CorridorPPORecipe, group: int) -> None:
        super().__init__(env, task, recipe)
        self._group_of = np.arange(self.num_envs) // group
        self._episode_rollouts = recipe.episode_rollouts
        self._rollouts = 0

    def reset(self) -> Array:
        seeds = np.random.default_rng(self._task.seed).integers(2**62, size=self.num_envs)
        observations: Array = self._vector.reset(seed=seeds[self._group_of].tolist())[0]
        self._references = observations[:256].copy()
        return observations

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, _, _ = self._vector.step(self._actions)
        buffer = self.model.rollout_buffer
        if buffer.pos == 0:
            self._begin_rollout()
        targets = self._centred(rewards)
        if buffer.pos == buffer.buffer_size - 1 and self._task.track == "resets":
            self._rollouts += 1
            cut = ((self._group_of + self._rollouts) % self._episode_rollouts == 0) & ~dones
            if cut.any():  # that is no end, so what would have followed still counts
                targets[cut] += self.model.gamma * self._values(observations[cut])
                observations, _ = self._vector.reset(options={"reset_mask": cut})
                dones = dones | cut
        return observations, targets, dones, [{}] * (self.num_envs if dones.any() else 0)

    def _entropy_bonus(self, remaining: float) -> float:
        recipe = self._recipe
        return recipe.ent_coef * remaining + recipe.early_ent_coef * remaining**8


class _AgainstTheGroup(Reporter):
    """Takes the group's mean off each advantage. The critic's targets stay as they are."""

    def __init__(self, task: Task, progress: Callable[[int], None] | None, group: int) -> None:
        super().__init__(task, progress)
        self._group = group

    def _on_rollout_end(self) -> None:
        if self._group > 1:
            buffer: RolloutBuffer = self.locals["rollout_buffer"]
            grouped = buffer.advantages.reshape(buffer.buffer_size, -1, self._group)
            grouped -= grouped.mean(axis=2, keepdims=True)
