"""The envs that our PPO trains on, and the rollouts that it collects from them.

What the arrivals do to the cost is many times what a decision does. So the envs come in groups that
share a seed, and hence their traffic, and the luck that a group shares can be taken off. These are
common random numbers, and need nothing but `reset(seed=)`.

The groups form two pools. One starts as the model does, and so shows the states that matter most.
The other starts anywhere, so that the policy has no trap in a state that it seldom meets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from platoon_env.agents.recipes import PPORecipe
from platoon_env.agents.task import Task


class Rollout(NamedTuple):
    """Some steps of one pool. Each tensor goes by step, then by env."""

    observations: Tensor  # with one more step than the rest
    masks: Tensor  # 1 for each action that was allowed
    actions: Tensor
    rewards: Tensor
    continuing: Tensor  # 0 where an episode ended, and 1 elsewhere
    group: int  # the number of consecutive envs that share their traffic

    def by_group(self, values: Tensor) -> Tensor:
        """A view of values that go by step and env, which goes by step, group and member."""
        return values.view(len(values), -1, self.group, *values.shape[2:])


class Pool:
    """Groups of envs. They take turns to restart, each after `lifetime` rollouts, or never."""

    def __init__(
        self, env: Any, group: int, lifetime: int | None, rng: np.random.Generator
    ) -> None:
        self.env, self.group, self._lifetime, self._turn = env, group, lifetime, 0
        seeds = rng.integers(2**62, size=env.num_envs // group).repeat(group)
        self.observations = env.reset(seed=seeds.tolist())[0]

    def restart_some(self) -> None:
        """Call this between rollouts, where the critic stands in for what would have followed."""
        if self._lifetime:
            turns = np.arange(self.env.num_envs) // self.group + self._turn
            if (due := turns % self._lifetime == 0).any():
                self.observations = self.env.reset(options={"reset_mask": due})[0]
        self._turn += 1


def make_pools(task: Task, recipe: PPORecipe, n_envs: int) -> list[Pool]:
    """At most `n_envs` envs. The online track allows only one, which never restarts."""
    rng = np.random.default_rng(task.seed)
    shared: dict[str, Any] = {
        "obs_type": "features",
        "autoreset_mode": "SameStep",
        "max_episode_steps": -1,
    }
    if task._is_corridor:
        shared["action_type"] = "per-station"

    def pool(groups: int, group: int, lifetime: int | None, starts: dict[str, Any]) -> Pool:
        return Pool(task.make_vec(groups * group, **shared | starts), group, lifetime, rng)

    if task.track == "online" or n_envs < 2:
        return [pool(1, 1, None, {})]
    group = min(recipe.group, n_envs // 2)
    groups = n_envs // group // 2
    return [
        pool(groups, group, 4 * recipe.episode_rollouts, {}),
        pool(groups, group, recipe.episode_rollouts, task._exploring_starts(recipe.longest_start)),
    ]


def collect(pool: Pool, act: Callable[[Tensor], Tensor], n_steps: int) -> Rollout:
    observations, masks, actions, rewards, ended = [pool.observations], [], [], [], []
    for _ in range(n_steps):
        masks.append(pool.env.action_masks())
        actions.append(act(torch.as_tensor(pool.observations)).numpy())
        pool.observations, reward, terminated, _, _ = pool.env.step(actions[-1])
        observations.append(pool.observations)
        rewards.append(reward)
        ended.append(terminated)
    pool.restart_some()
    return Rollout(
        observations=torch.as_tensor(np.stack(observations)),
        masks=torch.as_tensor(np.stack(masks), dtype=torch.float32),
        actions=torch.as_tensor(np.stack(actions)),
        rewards=torch.as_tensor(np.stack(rewards), dtype=torch.float32),
        continuing=torch.as_tensor(~np.stack(ended), dtype=torch.float32),
        group=pool.group,
    )
