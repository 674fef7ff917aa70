"""Our recipe for Stable-Baselines3's PPO on a corridor. Importing this loads torch.

The network has an output for each station. Its trouble is noise: what the arrivals do to the cost
is many times what a decision does. So the envs come in groups that share a seed, and hence their
traffic, and an action's advantage is measured against those of the others in its group. The luck
that they share then cancels. These are common random numbers, and need nothing but `reset(seed=)`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from platoon_env.agents.ppo import CentredEnv, Reporter, fit, longest_rollout
from platoon_env.agents.recipes import CorridorPPORecipe
from platoon_env.agents.task import Task
from platoon_env.sb3 import PlatoonVecEnv
from platoon_env.utils.types import Array


def learn(
    task: Task, recipe: CorridorPPORecipe, progress: Callable[[int], None] | None = None
) -> PPO:
    """Train on as many whole rollouts as the task's budget holds."""
    n_envs, group, arguments = 1, 1, {}
    if task.track == "resets":
        n_envs = max(1, longest_rollout(task, recipe) // recipe.n_steps)
        group = min(recipe.group, n_envs)
        n_envs -= n_envs % group
        arguments = task._spread_starts(recipe.longest_start)
    env = task.make_vec(
        n_envs,
        obs_type="features",
        action_type="per-station",
        autoreset_mode="SameStep",
        max_episode_steps=-1,
        **arguments,
    )
    training, layers = _Grouped(env, task, recipe, group), [recipe.hidden] * recipe.layers
    model = fit(training, task, recipe, layers, _AgainstTheGroup(task, progress, group))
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
