"""Threshold policies on a corridor: each station takes any free seat, and minds its own queue."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from platoon_env.evaluation.factored import cost_of_policy
from platoon_env.mdp import registry
from platoon_env.mdp.factored.stages import Stages
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.optimum import optimum_of
from platoon_env.stations.plain import Station
from platoon_env.utils.progress import when_slow


def threshold_table(stages: Stages, thresholds: Sequence[float]) -> PolicyTable:
    """It has no row for each slot of a horizon, since it acts alike in all."""
    entries = np.indices(stages.shape, np.int32, sparse=True)
    actions = np.zeros(stages.shape, np.int32)
    for station, threshold in enumerate(thresholds):
        queue, seats = entries[station], entries[stages.n + station]
        actions += (queue > np.where(seats > 0, 0, threshold)).astype(np.int32) << station
    return PolicyTable(actions.ravel())


def papers_thresholds(problem: Problem) -> list[float]:
    """What each station would choose if it were the paper's, and platoons passed it at rate `q`."""
    corridor: Any = problem.model
    thresholds: list[float] = []
    for p, kappa in zip(corridor.p, corridor.kappa, strict=True):
        alone = Problem(Station(p, corridor.q, kappa, corridor.max_queue), problem.criterion)
        no_platoon = optimum_of(alone).actions.reshape(corridor.max_queue + 2, 2, -1)[:, 0, 0]
        thresholds.append(int(no_platoon.argmax()) - 1)
    return thresholds


def best_thresholds(problem: Problem) -> list[float]:
    """The cheapest thresholds that a local search finds. This reads the model.

    It starts from the best threshold that all stations share, and moves one or two stations' by one
    for as long as that saves anything. It proves nothing about the thresholds that it never tries.
    """
    found = problem.traits.memo.setdefault("best thresholds", {})
    if problem.criterion not in found:
        found[problem.criterion] = _search(problem)
    return list(found[problem.criterion])


def _search(problem: Problem) -> tuple[int, ...]:
    stages: Stages = problem.model._stages
    longest, costs = stages.levels - 2, dict[tuple[int, ...], float]()
    with when_slow("Searching thresholds") as report:

        def cost(thresholds: tuple[int, ...]) -> float:
            if thresholds not in costs:
                report(f"{len(costs)} tried")
                in_range = min(thresholds) >= 0 and max(thresholds) <= longest
                costs[thresholds] = _cost(problem, thresholds) if in_range else math.inf
            return costs[thresholds]

        def saves(other: tuple[int, ...], best: tuple[int, ...]) -> bool:
            return cost(other) < cost(best) * (1 - 1e-9)

        best = (0,) * stages.n
        while saves(higher := (best[0] + 1,) * stages.n, best):
            best = higher
        while saves(nearby := min(_neighbours(best), key=cost), best):
            best = nearby
    return best


def _neighbours(thresholds: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Two may have to move together: one station leads more platoons, and the next waits longer."""
    for steps in itertools.product((0, 1, -1), repeat=len(thresholds)):
        if 1 <= np.count_nonzero(steps) <= 2:
            yield tuple(m + step for m, step in zip(thresholds, steps, strict=True))


def _cost(problem: Problem, thresholds: tuple[int, ...]) -> float:
    """No queue outgrows its threshold, so a corridor with shorter queues has the same cost."""
    own = {name: getattr(problem.model, name) for name in registry.arguments_of("corridor")}
    short: Any = registry.build("corridor", own | {"max_queue": max(1, *thresholds)})
    policy = threshold_table(short._stages, thresholds)
    return cost_of_policy(Problem(short, problem.criterion), policy).value
