"""Threshold policies: making one, and reading the thresholds off a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.models.corridor import actions_of
from platoon_env.models.kinds import has_corridor_states, is_station
from platoon_env.models.space import StateSpace
from platoon_env.policies.forms.tables import ByState
from platoon_env.utils import checks
from platoon_env.utils.types import Ints


@dataclass(frozen=True)
class ThresholdPolicy(ByState):
    m: float | tuple[float, ...]

    def __post_init__(self) -> None:
        vars(self)["form"] = repr(self)

    def table(self, problem: Problem) -> Ints:
        space = problem.stationary.space
        if has_corridor_states(problem.model):
            n = len(problem.model.p)
            if isinstance(self.m, tuple) and len(self.m) != n:
                allowed = f"one threshold, or a list with one for each of the {n} stations"
                raise ValueError(checks.complaint("m", allowed, list(self.m)))
            return _corridor_choices(space, self.m if isinstance(self.m, tuple) else [self.m] * n)
        if isinstance(self.m, tuple):
            raise ValueError(f"{self} is for a corridor: pass one threshold for {problem.model}")
        is_plain = space.axes[:2] == ("queue", "platoon") and space.shape[1] == space.n_actions == 2
        if not (is_plain or is_station(problem.model)):
            raise ValueError(
                f"a threshold needs a station, or a model with the axes queue and platoon, but "
                f"{problem.model} has {', '.join(space.axes)}: pass a function of the state"
            )
        return threshold_choices(space, self.m)

    def __call__(self, observation: Any) -> int:
        seen = np.asarray(observation)
        n = len(self.m) if isinstance(self.m, tuple) else max(1, seen.size // 2)
        if seen.dtype.kind not in "iu" or seen.shape not in ((2 * n,), (2 * n + 1,)):
            entries = "(queue, platoon)" if n == 1 else f"{n} queues and then {n} numbers of seats"
            allowed = f'{entries}, as obs_type="state" gives it'
            raise ValueError(checks.complaint("observation", allowed, observation))
        return int(actions_of(seen[:n] > np.where(seen[n : 2 * n] > 0, 0, self.m)))

    def __repr__(self) -> str:
        return f"threshold_policy({list(self.m) if isinstance(self.m, tuple) else self.m})"


def threshold_policy(m: float | Sequence[float]) -> ThresholdPolicy:
    """The policy that dispatches with every platoon, and alone when `queue > m`.

    Args:
        m: An integer, or `math.inf` for never dispatching alone. On a corridor it may also be a
            list with one for each station.

    Returns:
        A policy for any station. At a batch station it fills every seat that it can.
        Called with a `(queue, platoon)` observation, it returns 0 or 1.
        Called with a corridor's state, it returns the number of the action.

    Example:
        >>> policy = pe.threshold_policy(2)
        >>> policy((2, 0)), policy((3, 0)), policy((1, 1))
        (0, 1, 1)
    """
    if not isinstance(m, list | tuple) and np.ndim(m) == 0:
        return ThresholdPolicy(checks.threshold(m))
    each = checks.entries("m", m, "a threshold, or a list with one for each station")
    return ThresholdPolicy(tuple(checks.threshold(one) for one in each))


def threshold_choices(space: StateSpace, threshold: float) -> Ints:
    """What the policy asks for, by state: all that a platoon takes, and one above `threshold`."""
    queue = np.arange(space.shape[0], dtype=np.int32)
    choices = np.empty((*space.shape[:2], math.prod(space.shape[2:])), np.int32)
    choices[:, 0] = (queue > min(threshold, len(queue)))[:, None]
    choices[:, 1:] = np.minimum(queue, space.n_actions - 1)[:, None, None]
    return space.by_row(choices.reshape(space.shape))


def _corridor_choices(space: StateSpace, thresholds: Sequence[float]) -> Ints:
    """Each station takes any free seat, and minds its own queue."""
    entries = np.indices(space.shape, np.int32, sparse=True)
    actions = np.zeros(space.shape, np.int32)
    for station, threshold in enumerate(thresholds):
        queue, seats = entries[station], entries[len(thresholds) + station]
        actions += (queue > np.where(seats > 0, 0, threshold)).astype(np.int32) << station
    return space.by_row(actions)


def thresholds_of(space: StateSpace, actions: Ints) -> Ints:
    """For each slot, the longest queue up to which the policy sends no truck alone."""
    alone = actions.reshape(space.stages, *space.shape[:2])[: space.slots, :, 0]
    return np.where(alone.any(axis=1), (alone > 0).argmax(axis=1) - 1, space.shape[0] - 2)
