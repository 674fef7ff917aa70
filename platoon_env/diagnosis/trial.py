"""One training on a probe, whose task takes any agent of the benchmark as it is."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from platoon_env.core.initial import InitialDistribution
from platoon_env.core.problem import Problem
from platoon_env.envs.config import EnvConfig
from platoon_env.suite.running.metered import MeteredTask
from platoon_env.suite.running.trial import Trial

_STARTS = ("initial_state", "initial_queue", "initial_slot")


class _OwnStarts(EnvConfig):
    def initial(self, options: Any = None) -> InitialDistribution:
        """The model's, whatever start the options of a reset ask for."""
        return super().initial()


class ProbeTask(MeteredTask):
    """A probe's starts and time limit are what flips its answer, so an agent's own give way.

    Nothing is ranked here, so an agent may exceed its budget, and its reports are not graded.
    """

    _config_class = _OwnStarts

    def __init__(self, problem: Problem, steps: int, seed: int, time_limit: int | None) -> None:
        super().__init__(problem, steps, seed, "resets", record=lambda policy: None)
        self._meter.budget, self._time_limit = sys.maxsize, time_limit

    def _config(self, arguments: dict[str, Any]) -> EnvConfig:
        others = {name: value for name, value in arguments.items() if name not in _STARTS}
        return super()._config(others)

    def _limit(self, max_episode_steps: int | None) -> int:
        return self._time_limit or super()._limit(None)


@dataclass(frozen=True)
class ProbeTrial(Trial):
    time_limit: int | None = None

    def task(self, report: Callable[[Any], None]) -> ProbeTask:
        return ProbeTask(self.problem, self.steps, self.key.seed, self.time_limit)
