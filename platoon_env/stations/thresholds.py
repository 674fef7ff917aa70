"""Threshold policies: making one, recognising one, and finding the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.evaluation.behaviour import Behaviour
from platoon_env.mdp.factored.stages import actions_of
from platoon_env.mdp.policy import PolicyTable, Rule
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Conduct
from platoon_env.stations.arguments import check_threshold
from platoon_env.utils import checks
from platoon_env.utils.types import Ints


@dataclass(frozen=True)
class ThresholdPolicy(Rule):
    m: float | tuple[float, ...]

    def table(self, problem: Problem) -> PolicyTable:
        if own_table := getattr(problem.traits, "threshold_table", None):
            table: PolicyTable = own_table(problem, self.m)
            return table
        if isinstance(self.m, tuple):
            raise ValueError(f"{self} is for a corridor: pass one threshold for {problem.model}")
        space = problem.space
        is_plain = space.axes[:2] == ("queue", "platoon") and space.shape[1] == space.n_actions == 2
        if not (is_plain or problem.traits.action_key == "dispatched"):
            raise ValueError(
                f"a threshold needs a station, or a model with the axes queue and platoon, but "
                f"{problem.model} has {', '.join(space.axes)}: pass a function of the state"
            )
        return PolicyTable(threshold_choices(space, self.m))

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
    return choices.ravel()


def thresholds_of(tables: Tables, actions: Ints) -> Ints:
    """For each slot, the longest queue up to which the policy sends no truck alone."""
    alone = actions.reshape(*tables.shape[:2], tables.layers)[:, 0, : tables.space.horizon]
    thresholds: Ints = (alone > 0).argmax(axis=0) - 1
    return thresholds


def threshold_followed(conduct: Conduct) -> int | None:
    """The threshold whose policy this one follows in all the states that it reaches, if any."""
    tables, reached = conduct.tables, conduct.reached
    never_holds = reached & (conduct.probabilities[:, 0] == 0)
    alone = never_holds.reshape(*tables.shape[:2], -1)[:, 0].any(axis=1)
    threshold = int(alone.argmax()) - 1 if alone.any() else tables.width - 1
    expected = tables.chosen(tables.effective, threshold_choices(tables.space, threshold))
    others = conduct.probabilities[reached]
    others[np.arange(len(others)), expected[reached]] = 0
    return None if others.any() else threshold


def best_threshold(problem: Problem) -> int:
    """The cheapest threshold that is the same in every slot. This reads the model."""
    tables, best, lowest = problem.tables, 0, math.inf
    waiting = tables.after % tables.width
    pays_for_waiting = bool((tables.cost >= waiting).all())  # a subclass may have other costs
    for m in range(problem.space.shape[0] - 1):
        behaviour = Behaviour(problem, ThresholdPolicy(m).table(problem))
        cost = behaviour.cost.value
        if cost + 1e-12 * abs(cost) < lowest:
            best, lowest = m, cost
        # A higher threshold leaves no fewer trucks waiting, so it costs at least this waiting.
        if pays_for_waiting and (behaviour.usage * waiting).sum() >= lowest:
            break
        if m > 2 * best + 64:  # a search of a very long queue would take its length squared
            break
    return best
