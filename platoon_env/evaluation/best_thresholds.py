"""Searching for the cheapest fixed thresholds. This reads the model, which no learner may."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.reports.station import trucks_waiting
from platoon_env.exact.policy_evaluation import evaluate_policy
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.models.kinds import has_our_rules
from platoon_env.models.station import Station
from platoon_env.policies.forms.thresholds import ThresholdPolicy, threshold_choices, thresholds_of
from platoon_env.utils.progress import when_slow


def best_threshold(problem: Problem) -> int:
    """The cheapest threshold that is the same in every slot."""
    tables, best, lowest = problem.stationary.tables(), 0, math.inf
    waiting, is_ours = trucks_waiting(tables), has_our_rules(problem.model)
    for m in range(problem.model.max_queue + 1):
        evaluation = evaluate_policy(problem, threshold_choices(tables.space, m))
        cost = evaluation.cost.value
        if cost + 1e-12 * abs(cost) < lowest:
            best, lowest = m, cost
        # By our rules a higher threshold leaves no fewer waiting, so it costs at least that.
        if is_ours and (evaluation.state_action_occupancy * waiting).sum() >= lowest:
            break
        if m > 2 * best + 64:  # a search of a very long queue would take its length squared
            break
    return best


def papers_thresholds(problem: Problem) -> list[float]:
    """What each station would choose if it were the paper's, and platoons passed it at rate `q`."""
    corridor: Any = problem.model
    thresholds: list[float] = []
    for p, kappa in zip(corridor.p, corridor.kappa, strict=True):
        alone = Problem(Station(p, corridor.q, kappa, corridor.max_queue), problem.criterion)
        thresholds.append(int(thresholds_of(alone.space, optimum_of(alone).actions)[0]))
    return thresholds


def best_thresholds(problem: Problem) -> list[float]:
    """The cheapest thresholds that a local search finds.

    It starts from the best threshold that all stations share, and moves one or two stations' by one
    for as long as that saves anything. It proves nothing about the thresholds that it never tries.
    """
    found = problem.results.setdefault("best thresholds", {})
    if problem.criterion not in found:
        found[problem.criterion] = _search(problem)
    return list(found[problem.criterion])


def _search(problem: Problem) -> tuple[int, ...]:
    n, longest = len(problem.model.p), problem.model.max_queue
    costs = dict[tuple[int, ...], float]()
    with when_slow("Searching thresholds") as report:

        def cost(thresholds: tuple[int, ...]) -> float:
            if thresholds not in costs:
                report(f"{len(costs)} tried")
                in_range = min(thresholds) >= 0 and max(thresholds) <= longest
                costs[thresholds] = _cost(problem, thresholds) if in_range else math.inf
            return costs[thresholds]

        def saves(other: tuple[int, ...], best: tuple[int, ...]) -> bool:
            return cost(other) < cost(best) * (1 - 1e-9)

        best = (0,) * n
        while saves(higher := (best[0] + 1,) * n, best):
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
    on_short = Problem(replace(problem.model, max_queue=max(1, *thresholds)), problem.criterion)
    return evaluate_policy(on_short, ThresholdPolicy(thresholds).table(on_short)).cost.value
