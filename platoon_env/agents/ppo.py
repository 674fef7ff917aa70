"""Our recipe for Stable-Baselines3's PPO. Importing this loads torch.

Two nearby thresholds differ by a fraction of a percent, far less than the noise in one slot's
cost. So the recipe uses large batches, a learning rate that falls to zero, and features that keep
queue lengths in order. Rewards are centred, which makes a discount of 0.999 act like the average.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from platoon_env._types import Array
from platoon_env.agents.q_learning import checkpoints, everywhere
from platoon_env.agents.task import Task
from platoon_env.sb3 import PlatoonVecEnv


@dataclass(frozen=True)
class Recipe:
    steps: int = 2_000_000
    n_envs: int = 256
    n_steps: int = 32
    minibatches: int = 4
    n_epochs: int = 4
    hidden: int = 32
    gamma: float = 0.999
    gae_lambda: float = 0.8
    ent_coef: float = 0.01
    learning_rate: float = 0.01
    reward_scale: float = 0.05
    longest_start: int = 8
    episode_steps: int = 1000
    updates: int = 240
    adapt: float = 0.0


RECIPE = Recipe()


class CentredRewards(VecEnvWrapper):
    def __init__(self, venv: VecEnv, recipe: Recipe, centre: bool) -> None:
        super().__init__(venv)
        self._recipe, self._centre, self._mean, self._seen, self._var = recipe, centre, 0.0, 0, 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._seen += 1
        rate = max(1 / self._seen, 0.01)
        self._mean += rate * (float(rewards.mean()) - self._mean)
        self._var += max(1 / self._seen, 0.002) * (float(((rewards - self._mean) ** 2).mean()) - self._var)
        scale = self._recipe.reward_scale
        if self._recipe.adapt:
            scale = self._recipe.adapt / (1 + self._var**0.5)
        return observations, (rewards - self._mean) * scale, dones, infos


class Reporter(BaseCallback):
    """Reports the model for the learning curve, between updates."""

    def __init__(self, task: Task, progress: Callable[[int], None] | None = None) -> None:
        super().__init__()
        self._task, self._progress, self._marks = task, progress, checkpoints(task.steps)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self._progress:
            self._progress(self.num_timesteps)
        if self._marks and self.num_timesteps >= self._marks[0]:
            self._marks = [mark for mark in self._marks if mark > self.num_timesteps]
            self._task.report(self.model)


def learn(task: Task, progress: Callable[[int], None] | None = None, recipe: Recipe = RECIPE) -> PPO:
    n_envs = recipe.n_envs
    starts = everywhere(task)
    starts["initial_queue"][1] = min(starts["initial_queue"][1], recipe.longest_start)
    env = PlatoonVecEnv(task.make_vec(n_envs, obs_type="features", autoreset_mode="SameStep", max_episode_steps=recipe.episode_steps, **starts))
    rollout = n_envs * recipe.n_steps
    torch.set_num_threads(1)
    model = PPO(
        "MlpPolicy", CentredRewards(env, recipe, True),
        learning_rate=lambda left: recipe.learning_rate * left,
        n_steps=recipe.n_steps, batch_size=rollout // recipe.minibatches, n_epochs=recipe.n_epochs,
        gamma=task.criterion.discount or recipe.gamma, gae_lambda=recipe.gae_lambda, ent_coef=recipe.ent_coef,
        policy_kwargs={"net_arch": [recipe.hidden]}, seed=task.seed % 2**32, device="cpu",
    )
    return model.learn(task.steps // rollout * rollout)
