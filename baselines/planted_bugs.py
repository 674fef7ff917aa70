"""Bugs from public reports, and a tabular learner in which most of them can be planted.

`diagnosis.py` runs them, and `planted_networks.py` has a DQN and a PPO. Each `if bug == ...` is one
bug, so the code without those lines is a correct learner.
"""

from typing import Any, NamedTuple

import numpy as np

import platoon_env as pe

GAMMA, N_ENVS = 0.99, 8
ALL, BY_VALUE, NETWORKS = ("tabular", "dqn", "ppo"), ("tabular", "dqn"), ("dqn", "ppo")


class Bug(NamedTuple):
    kind: str  # the check that should name it
    learners: tuple[str, ...]  # that can have it
    report: str  # the GitHub issue or pull request that describes it


BUGS = {
    "wrong sign": Bug("reward", ALL, "KanishJebaMathewM/Truxify#11885"),
    "warm-up never ends": Bug("reward", ALL, "jsboige/CoursIA#3358"),
    "observation not updated": Bug("observation", ALL, "pr-shukla/maddpg-keras#12"),
    "value loss broadcasts": Bug("observation", NETWORKS, "RLinf/RLinf#1568"),
    "reward one step late": Bug("timing", ALL, "openai/spinningup#50"),
    "sign of the reward": Bug("clipping", ALL, "DLR-RM/stable-baselines3#271"),
    # A table's row for the end stays 0, so bootstrapping from it changes nothing there.
    "no done mask": Bug("termination", NETWORKS, "navneet-nmk/pytorch-rl#2"),
    "sum crosses an end": Bug("termination", ("ppo",), "BY571/DQN-Atari-Agents#8"),
    "target never copied": Bug("delay", ("dqn",), "thesouther/MARL#8"),
    "target not masked": Bug("masks", BY_VALUE, "thu-ml/tianshou#309"),
    "mask of the wrong step": Bug("masks", BY_VALUE, "google-deepmind/open_spiel#229"),
    "time limit as an end": Bug("truncation", ALL, "vwxyzjn/cleanrl#457"),
    "time limit hides an end": Bug("truncation", NETWORKS, "openai/gym#3102"),
    "sum crosses a time limit": Bug("truncation", ("ppo",), "Toni-SM/skrl#224"),
    "reset observation": Bug("autoreset", ALL, "vwxyzjn/cleanrl#460"),
    "dummy step kept": Bug("dummy-step", ALL, "automl/Mighty#108"),
}


class Step(NamedTuple):
    """One step of every env."""

    observations: Any
    actions: Any
    rewards: Any
    following: Any  # the next observations
    next_masks: Any
    goes_on: Any  # whether to bootstrap
    terminated: Any
    truncated: Any
    is_real: Any  # false for the dummy step that restarts an env


class Walker:
    """Steps a vector env. The bugs that do not depend on the learner are planted here."""

    def __init__(self, task: pe.Task, obs_type: str, bug: str | None, mode: str) -> None:
        mode = {"reset observation": "SameStep", "dummy step kept": "NextStep"}.get(bug or "", mode)
        self.env = task.make_vec(N_ENVS, obs_type=obs_type, autoreset_mode=mode)
        self.observations, info = self.env.reset(seed=task.seed)
        self.masks, self._bug, self._mode = info["action_mask"] != 0, bug, mode
        self._restarts, self._rewards = np.zeros(N_ENVS, bool), np.zeros(N_ENVS)

    def step(self, actions: Any) -> Step:
        bug, observations, masks, is_real = (
            self._bug,
            self.observations,
            self.masks,
            ~self._restarts,
        )
        shown, rewards, terminated, truncated, info = self.env.step(actions)
        self.observations, self.masks = shown, info["action_mask"] != 0
        ended = terminated | truncated
        following, next_masks = shown.copy(), self.masks.copy()
        if self._mode == "NextStep":
            self._restarts = ended
        elif bug != "reset observation":
            for i in np.flatnonzero(ended):
                following[i] = info["final_obs"][i]
                next_masks[i] = info["final_info"]["action_mask"][i]
        goes_on = ~terminated

        if bug == "wrong sign":
            rewards = -rewards
        if bug == "observation not updated":  # except by a reset
            is_new = ~is_real if self._mode == "NextStep" else ended
            self.observations = observations.copy()
            self.observations[is_new] = shown[is_new]
        if bug == "reward one step late":
            rewards, self._rewards = self._rewards, np.where(ended, 0.0, rewards)
        if bug == "sign of the reward":
            rewards = np.sign(rewards)
        if bug == "no done mask":
            goes_on = np.ones(N_ENVS, bool)
        if bug == "time limit hides an end":
            goes_on |= truncated
        if bug == "target not masked":
            next_masks[:] = True
        if bug == "mask of the wrong step":
            next_masks = masks
        if bug == "time limit as an end":
            goes_on = ~ended
        if bug == "dummy step kept":
            is_real = np.ones(N_ENVS, bool)
        seen = observations, actions, rewards, following, next_masks
        return Step(*seen, goes_on, terminated, truncated, is_real)


def epsilon_greedy(values: Any, masks: Any, rng: np.random.Generator) -> Any:
    explores = rng.random((N_ENVS, 1)) < 0.2
    scores = np.where(explores, rng.random(values.shape), values)
    return np.where(masks, scores, -np.inf).argmax(axis=1)


def tabular(task: pe.Task, bug: str | None = None, mode: str = "NextStep") -> Any:
    """Q-learning with a fixed step size."""
    walker, rng = Walker(task, "index", bug, mode), np.random.default_rng(task.seed)
    q = np.zeros((np.prod(task.shape), task.n_actions))
    for _ in range(task.steps // N_ENVS):
        step = walker.step(epsilon_greedy(q[walker.observations], walker.masks, rng))
        if bug == "warm-up never ends":
            continue
        ahead = np.where(step.next_masks, q[step.following], -np.inf).max(axis=1)
        targets = step.rewards + GAMMA * np.where(step.goes_on, ahead, 0.0)
        for i in np.flatnonzero(step.is_real):
            pair = step.observations[i], step.actions[i]
            q[pair] += 0.05 * (targets[i] - q[pair])
    return q.argmax(axis=1)
