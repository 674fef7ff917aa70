"""The envs that our PPO trains on, and the rollouts that it collects from them.

What the arrivals do to the cost is many times what a decision does. So the envs come in groups that
share a seed, and hence their arrivals, and the luck that a group shares can be taken off. These are
common random numbers, and need nothing but `reset(seed=)`.

The groups form two pools. One starts as the model does, and so shows the states that matter most.
The other starts anywhere, so that the policy has no trap in a state that it seldom meets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from platoon_env.agents.recipes import PPORecipe
from platoon_env.agents.task import Task
from platoon_env.utils.types import Array, Bools, Floats, Ints


class Rollout(NamedTuple):
    """Some steps of one pool. Each array goes by step, then by env."""

    group: int  # the number of consecutive envs that share their arrivals
    states: Ints  # rows of `Visited`
    actions: Ints  # then by choice
    rewards: Floats
    following: Ints  # the states that the steps led to
    continuing: Bools  # false where an episode terminated
    unbroken: Bools  # false there, and where a time limit cut it off


class Visited:
    """The distinct states of one round of rollouts, each with a row.

    The steps of a finite model keep meeting the same states. Showing a network each state once, and
    not once for each step, changes no result and saves most of the time.
    """

    def __init__(self, task: Task, policy: Callable[[Array], Array], most: int) -> None:
        """`policy` takes features, and gives probabilities by state, choice and option."""
        self._task, self._policy, self._most = task, policy, most
        self._rows: dict[int, int] = {}
        self._features: list[Array] = []
        self._masks: list[Bools] = []

    @property
    def features(self) -> Array:
        return np.concatenate(self._features)

    @property
    def masks(self) -> Bools:
        return np.concatenate(self._masks)

    def rows_of(self, indices: Ints, masks: Bools) -> Ints:
        """The rows of the states that a vector env shows. New states get theirs now."""
        known, listed = len(self._rows), indices.tolist()
        rows = np.array([self._rows.setdefault(index, len(self._rows)) for index in listed])
        if len(self._rows) > known:
            distinct, first_env = np.unique(rows, return_index=True)
            new = first_env[distinct >= known]
            self._features.append(self._task._features(indices[new]))
            self._masks.append(masks[new])
            cumulative = self._policy(self._features[-1]).cumsum(axis=-1)[..., :-1]
            if known == 0:
                self._cumulative = np.empty((self._most, *cumulative.shape[1:]), np.float32)
            self._cumulative[known : len(self._rows)] = cumulative
        return rows

    def sample(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """The policy's options in these states, by state and choice."""
        cumulative = self._cumulative[rows]
        options: Ints = (cumulative < rng.random((*cumulative.shape[:-1], 1))).sum(axis=-1)
        return options


class Pool:
    """Groups of envs. They take turns to restart, each after `lifetime` rollouts, or never."""

    def __init__(
        self, env: Any, group: int, lifetime: int | None, rng: np.random.Generator
    ) -> None:
        self.env, self._group, self._lifetime, self._rng = env, group, lifetime, rng
        seeds = rng.integers(2**62, size=env.num_envs // group).repeat(group)
        self._indices, self._turn = env.reset(seed=seeds.tolist())[0], 0

    def collect(self, visited: Visited, n_steps: int) -> Rollout:
        states, steps = visited.rows_of(self._indices, self.env.action_masks()), []
        for _ in range(n_steps):
            actions = visited.sample(states, self._rng)
            in_its_space = actions.reshape(self.env.action_space.shape)
            self._indices, rewards, terminated, truncated, info = self.env.step(in_its_space)
            shown = visited.rows_of(self._indices, self.env.action_masks())
            following = shown.copy()
            if (is_cut := truncated & ~terminated).any():  # these envs show a new episode's start
                last, masks = info["final_obs"][is_cut], info["final_info"]["action_mask"][is_cut]
                following[is_cut] = visited.rows_of(last.astype(np.int64), masks != 0)
            steps.append((states, actions, rewards, following, ~terminated, ~(terminated | is_cut)))
            states = shown
        self._restart_some()
        return Rollout(self._group, *map(np.array, zip(*steps, strict=True)))

    def _restart_some(self) -> None:
        """This is between rollouts, where the critic stands in for what would have followed."""
        if self._lifetime:
            turns = np.arange(self.env.num_envs) // self._group + self._turn
            if (due := turns % self._lifetime == 0).any():
                self._indices = self.env.reset(options={"reset_mask": due})[0]
        self._turn += 1


def env_arguments(task: Task, obs_type: str) -> dict[str, Any]:
    arguments = {"obs_type": obs_type, "autoreset_mode": "SameStep", "max_episode_steps": -1}
    return arguments | ({"action_type": "per-station"} if task._is_corridor else {})


def make_pools(task: Task, recipe: PPORecipe, n_envs: int) -> list[Pool]:
    """At most `n_envs` envs. The online track allows only one, which never restarts."""
    rng = np.random.default_rng(task.seed)

    def pool(groups: int, group: int, lifetime: int | None, starts: dict[str, Any]) -> Pool:
        env = task.make_vec(groups * group, **env_arguments(task, "index"), **starts)
        return Pool(env, group, lifetime, rng)

    if task.track == "online" or n_envs < 2:
        return [pool(1, 1, None, {})]
    group = min(recipe.group, n_envs // 2)
    groups = n_envs // group // 2
    return [
        pool(groups, group, recipe.long_episode_rollouts, {}),
        pool(groups, group, recipe.episode_rollouts, task._exploring_starts(recipe.longest_start)),
    ]
