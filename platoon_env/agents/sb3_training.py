"""Training a Stable-Baselines3 model for a task. Importing this loads torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch.distributions import Distribution

from platoon_env.agents.task import Task
from platoon_env.utils.borrowing import seeded_globals


class Reporter(BaseCallback):
    """Reports an SB3 model for the learning curve, between its updates."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task, self._marks = task, task._checkpoints()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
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
