"""Our recipe for Stable-Baselines3's PPO. Importing this loads torch.

Two nearby thresholds differ by a fraction of a percent, far less than the noise in one slot's
cost. So the recipe uses large batches, a learning rate that falls to zero, and features that keep
queue lengths in order. Rewards are centred, which makes a discount of 0.999 act like the average.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from platoon_env._types import Array
from platoon_env.agents.recipes import PPORecipe
from platoon_env.agents.task import Task, checkpoints, spread_starts
from platoon_env.sb3 import PlatoonVecEnv

MEMORY = 200_000  # rewards that the running mean and spread look back over


def learn(task: Task, recipe: PPORecipe, progress: Callable[[int], None] | None = None) -> PPO:
    """Train on as many whole rollouts as the task's budget holds."""
    full = recipe.n_envs * recipe.n_steps
    rollout = min(full, max(task.steps // recipe.fewest_rollouts, min(task.steps, 64)))
    n_envs, arguments = 1, {}
    if task.track == "resets":
        n_envs = max(1, rollout // recipe.n_steps)
        arguments = spread_starts(task, recipe.longest_start)
        arguments["max_episode_steps"] = recipe.episode_steps
    n_steps = rollout // n_envs // recipe.minibatches * recipe.minibatches
    rollout = n_envs * n_steps
    env = task.make_vec(n_envs, obs_type="features", autoreset_mode="SameStep", **arguments)
    rate = recipe.learning_rate * (rollout / full) ** 0.5  # smaller batches are noisier
    targets = _Training(env, recipe, task.criterion.horizon is None)
    with on_its_own():
        targets.model = model = PPO(
            "MlpPolicy",
            targets,
            learning_rate=lambda remaining: rate * remaining,
            n_steps=n_steps,
            batch_size=rollout // recipe.minibatches,
            n_epochs=recipe.n_epochs,
            gamma=task.criterion.discount or recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            ent_coef=recipe.ent_coef,
            policy_kwargs={"net_arch": [recipe.hidden], "activation_fn": torch.nn.ReLU},
            seed=task.seed % 2**32,
            device="cpu",
        )
        if recipe.zero:
            with torch.no_grad():
                for net in (model.policy.mlp_extractor.policy_net, model.policy.mlp_extractor.value_net):
                    net[0].weight[:, 10:34] = 0
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder behind for each run
        model = model.learn(task.steps // rollout * rollout, Reporter(task, progress))
        model.env = PlatoonVecEnv(env)
        return model


class _Training(PlatoonVecEnv):
    """Centres and scales the rewards, and bootstraps at time limits.

    SB3 would bootstrap too, but one env at a time, which is slow when episodes are short.
    """

    model: PPO

    def __init__(self, env: Any, recipe: PPORecipe, anchored: bool) -> None:
        super().__init__(env)
        self._recipe = recipe
        self._scale, self._anchor = recipe.reward_scale, recipe.anchor * anchored
        self._mean, self._variance, self._level, self._seen = 0.0, 0.0, 0.0, 0

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, infos = self._vector.step(self._actions)
        self._seen += len(rewards)
        weight = min(1.0, len(rewards) / min(self._seen, MEMORY))
        self._mean += weight * (float(rewards.mean()) - self._mean)
        centred = rewards - self._mean
        self._variance += weight * (float(np.square(centred).mean()) - self._variance)
        targets = centred * (self._scale / (1 + self._variance**0.5)) - self._anchor * self._level
        buffer = self.model.rollout_buffer
        if buffer.pos == buffer.buffer_size - 1:
            self._level = float(buffer.values[:-1].mean())

        cut = truncated & ~terminated
        if cut.any():
            last = torch.as_tensor(np.array(infos["final_obs"][cut].tolist()))
            with torch.no_grad():
                targets[cut] += self.model.gamma * self.model.policy.predict_values(last).numpy()[:, 0]
        self.model.ent_coef = self._recipe.ent_coef + self._recipe.first_ent_coef * self.model._current_progress_remaining**self._recipe.power
        dones = terminated | truncated
        far = dones & (np.arange(self.num_envs) % self._recipe.far == 1)
        if far.any():
            observations = self._vector.reset(options={"reset_mask": far, "queue": [0, 32]})[0]
        return observations, targets, dones, [{}] * (self.num_envs if dones.any() else 0)


class Reporter(BaseCallback):
    """Reports an SB3 model for the learning curve, between its updates."""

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


@contextmanager
def on_its_own() -> Iterator[None]:
    """One torch thread, which is faster for networks this small, and no trace left afterwards.

    SB3 seeds the global random generators, which belong to the caller.
    """
    threads, python_state = torch.get_num_threads(), random.getstate()
    numpy_state, torch_state = np.random.get_state(), torch.get_rng_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_rng_state(torch_state)
