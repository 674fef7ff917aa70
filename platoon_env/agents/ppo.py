"""Our recipe for Stable-Baselines3's PPO. Importing this loads torch.

Two nearby thresholds differ by a fraction of a percent, far less than the noise in one slot's
cost. So the recipe takes very many cheap samples: a thousand envs, a small network, one pass over
each rollout, and short episodes that start at many queue lengths. A large entropy bonus at first
keeps the policy from settling before the critic knows what a waiting truck costs.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch.distributions import Distribution

from platoon_env.agents.recipes import CorridorPPORecipe, PPORecipe
from platoon_env.agents.task import Task
from platoon_env.sb3 import PlatoonVecEnv
from platoon_env.utils.borrowing import seeded_globals
from platoon_env.utils.types import Array

AnyPPORecipe = PPORecipe | CorridorPPORecipe


def learn(task: Task, recipe: PPORecipe, progress: Callable[[int], None] | None = None) -> PPO:
    """Train on as many whole rollouts as the task's budget holds."""
    n_envs, arguments = 1, {}
    if task.track == "resets":
        n_envs = max(1, longest_rollout(task, recipe) // recipe.n_steps)
        arguments = task._spread_starts(recipe.longest_start)
        arguments["max_episode_steps"] = recipe.episode_steps
    env = task.make_vec(n_envs, obs_type="features", autoreset_mode="SameStep", **arguments)
    training = _Training(env, task, recipe)
    model = fit(training, task, recipe, [recipe.hidden], Reporter(task, progress))
    model.set_env(PlatoonVecEnv(env), force_reset=True)
    return model


def longest_rollout(task: Task, recipe: AnyPPORecipe) -> int:
    """The most steps in one rollout, over all envs. A small budget gets fewer."""
    affordable = max(task.steps // recipe.fewest_rollouts, min(task.steps, 64))
    return min(recipe.n_envs * recipe.n_steps, affordable)


def fit(
    training: "CentredEnv",
    task: Task,
    recipe: AnyPPORecipe,
    layers: list[int],
    reporter: "Reporter",
) -> PPO:
    """Make SB3's PPO, with hidden layers of these sizes, and train it on these envs."""
    n_steps = longest_rollout(task, recipe) // training.num_envs
    n_steps -= n_steps % recipe.minibatches
    rollout, full = training.num_envs * n_steps, recipe.n_envs * recipe.n_steps
    rate = recipe.learning_rate * (rollout / full) ** 0.25  # smaller batches are noisier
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
            policy_kwargs={"net_arch": layers, "activation_fn": torch.nn.ReLU},
            seed=task.seed % 2**32,
            device="cpu",
        )
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder behind for each run
        model.learn(task.steps // rollout * rollout, reporter)
    return model


class CentredEnv(PlatoonVecEnv):
    """What our recipes do between the envs and PPO, all of it in batches."""

    model: PPO
    _references: Array  # the observations of some fixed states

    def __init__(self, env: Any, task: Task, recipe: AnyPPORecipe) -> None:
        super().__init__(env)
        self._task, self._recipe = task, recipe
        self._mean, self._variance, self._level, self._seen = 0.0, 0.0, 0.0, 0

    def _entropy_bonus(self, remaining: float) -> float:
        return self._recipe.ent_coef + self._recipe.early_ent_coef * remaining**8

    def _begin_rollout(self) -> None:
        self.model.ent_coef = self._entropy_bonus(1 - self._seen / self._task.steps)
        if self._task.criterion.horizon is None and not self._task._can_end_early:
            self._level = float(self._values(self._references).mean())

    def _centred(self, rewards: Array) -> Array:
        """Standardise, and take off a share of the value of some fixed states.

        As in relative value iteration, that keeps values bounded with no discount. The states must
        stay the same: a shift that moved with the phase of the episodes would bias the critic.
        Where an agent can end its episode, a shift would pay it to, so the rewards are only scaled.
        """
        self._seen += len(rewards)
        weight = len(rewards) / self._seen
        if not self._task._can_end_early:
            self._mean += weight * (float(rewards.mean()) - self._mean)
        centred = rewards - self._mean
        self._variance += weight * (float(np.square(centred).mean()) - self._variance)
        scale = self._recipe.reward_scale / (1 + self._variance**0.5)
        return centred * scale - self._recipe.anchor * self._level  # type: ignore[no-any-return]

    def _values(self, observations: Array) -> Array:
        with torch.no_grad():
            return self.model.policy.predict_values(torch.as_tensor(observations)).numpy()[:, 0]


class _Training(CentredEnv):
    """Short episodes, of which a few start at long queues."""

    def __init__(self, env: Any, task: Task, recipe: PPORecipe) -> None:
        super().__init__(env, task, recipe)
        far_queues = task._spread_starts(recipe.far_start).get("initial_queue")
        self._far_options = {"queue": far_queues}
        self._far = (np.arange(self.num_envs) % recipe.far_every == 1) & (far_queues is not None)

    def reset(self) -> Array:
        observations = super().reset()
        self._references = observations[:64].copy()
        return observations

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, infos = self._vector.step(self._actions)
        if self.model.rollout_buffer.pos == 0:
            self._begin_rollout()
        targets, dones = self._centred(rewards), terminated | truncated
        # A time limit is no end. SB3 would bootstrap too, but slowly, one env at a time.
        if (cut := truncated & ~terminated).any():
            targets[cut] += self.model.gamma * self._values(np.stack(infos["final_obs"][cut]))
        # A few episodes start at long queues, so that the policy has no trap out there.
        if (far := dones & self._far).any():
            observations, _ = self._vector.reset(options={"reset_mask": far, **self._far_options})
        return observations, targets, dones, [{}] * (self.num_envs if dones.any() else 0)


class Reporter(BaseCallback):
    """Reports an SB3 model for the learning curve, between its updates."""

    def __init__(self, task: Task, progress: Callable[[int], None] | None = None) -> None:
        super().__init__()
        self._task, self._progress, self._marks = task, progress, task._checkpoints()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self._progress:
            self._progress(self.num_timesteps)
        if self._marks and self.num_timesteps >= self._marks[0]:
            self._marks = [mark for mark in self._marks if mark > self.num_timesteps]
            self._task.report(self.model)


def learn_quietly(model: Any, task: Task, rollout: int) -> Any:
    """Train an SB3 model for as many whole rollouts as the budget holds, with reports."""
    model.set_logger(Logger(None, []))
    return model.learn(task.steps // rollout * rollout, Reporter(task))


@contextmanager
def on_its_own() -> Iterator[None]:
    """Torch set up for small networks, and no trace left afterwards.

    One thread and no checks on distributions' arguments are faster, and change no result. SB3
    seeds the global random generators, which belong to the caller.
    """
    threads, checking = torch.get_num_threads(), Distribution._validate_args
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)
    try:
        with seeded_globals(0):
            yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checking)
