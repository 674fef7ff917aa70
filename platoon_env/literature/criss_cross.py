"""The criss-cross network of Harrison and Wein (1989), as Dai and Gluzman (2022) pose it.

See "Queueing Network Controls via Deep Reinforcement Learning", arXiv:2008.01644.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from platoon_env.literature.search import downhill
from platoon_env.models.model import Model
from platoon_env.utils import checks

FIRST_RATE = 2.0  # of the first server, for both of its classes
NEGLECTED = 1e-4  # the mean number of jobs that a default buffer may cut off a single queue


@dataclass(frozen=True)
class CrissCross(Model):
    """Two servers and three classes of job. The first server must choose which class to serve.

    Classes 1 and 3 arrive from outside, and share the first server, which may not choose an
    empty class over a waiting one. A served job of class 1 becomes class 2, at the second server.
    The others leave. A step is one event of the uniformised chain, on average cost.

    Args:
        load: The arrival rate of class 1, and that of class 3. It is the first server's load too.
        second_rate: The rate of the second server.
        buffers: The most jobs of each class. An arrival at a full buffer is lost, and a job of
            class 1 waits while class 2 is full. The paper has no such bounds, so by default they
            grow with the load, until a single queue would lose 1e-4 jobs on average.
        holding: What a job of each class costs in each step.

    Example:
        >>> round(pe.solve(pe.literature.CrissCross(load=0.3)).cost, 3)
        0.843
    """

    load: float = 0.6
    second_rate: float = 1.0
    buffers: tuple[int, ...] | None = None
    holding: tuple[float, ...] = (1.0, 1.0, 1.0)

    actions = ("serve class 1", "serve class 3")
    start = (0, 0, 0, 0)  # an afterstate is the three queues and the action
    vectorized = True

    def __post_init__(self) -> None:
        for name in ("load", "second_rate"):
            vars(self)[name] = checks.real(name, getattr(self, name), 0, 1000, ends="(]")
        vars(self)["holding"] = _for_each_class("holding", self.holding, checks.real, 0, 1e6)
        if self.buffers is not None:
            vars(self)["buffers"] = _for_each_class("buffers", self.buffers, checks.integer, 1)
        elif self.load > 0.99 * min(1, self.second_rate):
            raise ValueError(
                f"load={self.load:g} keeps a server over 99% busy, so no default buffers are "
                "large enough: lower load below both 1 and second_rate, or give buffers"
            )

    @property
    def axes(self) -> dict[str, int]:
        buffers = self.buffers
        if buffers is None:
            first, second = _buffer(self.load), _buffer(self.load / self.second_rate)
            buffers = max(first, second), second, first
        return {f"class_{i}": most + 1 for i, most in enumerate(buffers, 1)}

    def decide(self, state: Any, action: int) -> Any:
        one, _, three = state
        cost = sum(price * jobs for price, jobs in zip(self.holding, state, strict=True))
        is_allowed = (one > 0) | (three == 0) if action == 0 else three > 0
        return np.where(is_allowed, cost, np.inf), (*state, action)

    def arrivals(self, afterstate: Any) -> Any:
        one, two, three, action = afterstate
        most_one, most_two, most_three = (size - 1 for size in self.axes.values())
        moves_on = (action == 0) & (one > 0) & (two < most_two)
        leaves = action == 1
        events = [
            (self.load, (np.minimum(one + 1, most_one), two, three)),
            (self.load, (one, two, np.minimum(three + 1, most_three))),
            (FIRST_RATE, (one - moves_on, two + moves_on, three - leaves)),
            (self.second_rate, (one, np.maximum(two - 1, 0), three)),
        ]
        total = sum(rate for rate, _ in events)
        return [(rate / total, state) for rate, state in events]

    def simple_rules(self, cost_of: Callable[[Any], float]) -> dict[str, Any]:
        """The best of Harrison and Wein's threshold rules, and the two static priority rules."""
        one, two, three = np.indices(self.shape)

        def rule(threshold: int) -> Any:
            """Serve class 3, unless class 1 can feed a second server that has fewer jobs."""
            return np.where((three > 0) & ((two >= threshold) | (one == 0)), 1, 0)

        best = downhill(cache(lambda threshold: cost_of(rule(threshold))), 1, self.shape[1])
        return {
            "best threshold on class 2": rule(best),
            "priority to class 1": np.where((one == 0) & (three > 0), 1, 0),
            "priority to class 3": np.where(three > 0, 1, 0),
        }


def _buffer(load: float) -> int:
    """A bound of `n` takes about `n * load**n` jobs off the mean length of an M/M/1 queue."""
    size = 1
    while size * load**size > NEGLECTED or size < 10:
        size += 1
    return size


def _for_each_class(name: str, value: Any, check: Any, *limits: float) -> tuple[Any, ...]:
    allowed = "three numbers, one for each class"
    if len(checks.entries(name, value, allowed)) != 3:
        raise ValueError(checks.complaint(name, allowed, value))
    return tuple(check(f"{name}[{i}]", entry, *limits) for i, entry in enumerate(value))
