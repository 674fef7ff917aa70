"""Threshold policies: making one, recognising one, and finding the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.space import StateSpace
from platoon_env.envs.actions import actions_of
from platoon_env.exact.behaviour import Behaviour, behaviour_of
from platoon_env.policies.tables import ByState
from platoon_env.stations.arguments import check_threshold
from platoon_env.utils import checks
from platoon_env.utils.types import Ints


@dataclass(frozen=True)
class ThresholdPolicy(ByState):
    m: float | tuple[float, ...]

    def __post_init__(self) -> None:
        vars(self)["form"] = repr(self)

    def table(self, problem: Problem) -> Ints:
        space, n = problem.own.space, problem.hooks._n_stations()
        if n:
            if isinstance(self.m, tuple) and len(self.m) != n:
                allowed = f"one threshold, or a list with one for each of the {n} stations"
                raise ValueError(checks.complaint("m", allowed, list(self.m)))
            return _corridor_choices(space, self.m if isinstance(self.m, tuple) else [self.m] * n)
        if isinstance(self.m, tuple):
            raise ValueError(f"{self} is for a corridor: pass one threshold for {problem.model}")
        is_plain = space.axes[:2] == ("queue", "platoon") and space.shape[1] == space.n_actions == 2
        if not (is_plain or problem.hooks._action_key == "dispatched"):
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
        A policy that `evaluate`, `simulate` and `plot_policy` take for any station, and that fills
        a batch platoon's seats. Called with a `(queue, platoon)` observation, it returns 0 or 1.
        Called with a corridor's state, it returns the number of the action.

    Example:
        >>> policy = pe.threshold_policy(2)
        >>> policy((2, 0)), policy((3, 0)), policy((1, 1))
        (0, 1, 1)
    """
    if not isinstance(m, list | tuple) and np.ndim(m) == 0:
        return ThresholdPolicy(check_threshold(m))
    each = checks.entries("m", m, "a threshold, or a list with one for each station")
    return ThresholdPolicy(tuple(check_threshold(one) for one in each))


def threshold_choices(space: StateSpace, threshold: float) -> Ints:
    """What the policy asks for, by state: all that a platoon takes, and one above `threshold`."""
    queue = np.arange(space.shape[0], dtype=np.int32)
    choices = np.empty((*space.shape[:2], math.prod(space.shape[2:])), np.int32)
    choices[:, 0] = (queue > min(threshold, len(queue)))[:, None]
    choices[:, 1:] = np.minimum(queue, space.n_actions - 1)[:, None, None]
    return space.by_number(choices.reshape(space.shape))


def _corridor_choices(space: StateSpace, thresholds: Sequence[float]) -> Ints:
    """Each station takes any free seat, and minds its own queue."""
    entries, actions = (
        np.indices(space.shape, np.int32, sparse=True),
        np.zeros(space.shape, np.int32),
    )
    for station, threshold in enumerate(thresholds):
        queue, seats = entries[station], entries[len(thresholds) + station]
        actions += (queue > np.where(seats > 0, 0, threshold)).astype(np.int32) << station
    return space.by_number(actions)


def thresholds_of(space: StateSpace, actions: Ints) -> Ints:
    """For each slot, the longest queue up to which the policy sends no truck alone."""
    alone = actions.reshape(space.layers, *space.shape[:2])[: space.slots, :, 0]
    thresholds: Ints = (alone > 0).argmax(axis=1) - 1
    return thresholds


def threshold_fields(by_slot: list[float], has_slots: bool) -> dict[str, Any]:
    """A `Solution`'s fields, from its threshold in each slot."""
    threshold = by_slot[0] if len(set(by_slot)) == 1 else None
    return {"threshold": threshold, "thresholds": by_slot if has_slots else None}


def threshold_followed(behaviour: Behaviour) -> int | None:
    """The threshold whose policy this one follows in all the states that it reaches, if any."""
    own = behaviour.problem.own
    taken = list(behaviour.taken(behaviour.reached))
    states = own.space.without_slot(np.concatenate([part[0] for part in taken]))
    actions = np.concatenate([part[1] for part in taken])
    queue, offer = own.space.states(states).T[:2]
    threshold = int(queue[(offer == 0) & (actions > 0)].min(initial=own.width)) - 1
    expected = own.pairs(states, threshold_choices(own.space, threshold)[states]).carried_out
    return threshold if np.array_equal(actions, expected) else None


def best_threshold(problem: Problem) -> int:
    """The cheapest threshold that is the same in every slot. This reads the model."""
    tables, best, lowest = problem.own.tables(), 0, math.inf
    waiting = tables.after % tables.width
    pays_for_waiting = bool((tables.cost >= waiting).all())  # a subclass may have other costs
    for m in range(tables.width):
        behaviour = behaviour_of(problem, threshold_choices(tables.space, m))
        cost = behaviour.cost.value
        if cost + 1e-12 * abs(cost) < lowest:
            best, lowest = m, cost
        # A higher threshold leaves no fewer trucks waiting, so it costs at least this waiting.
        if pays_for_waiting and (behaviour.usage * waiting).sum() >= lowest:
            break
        if m > 2 * best + 64:  # a search of a very long queue would take its length squared
            break
    return best
