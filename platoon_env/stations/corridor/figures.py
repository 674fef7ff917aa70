"""What an operator would ask of each station of a corridor, and the thresholds to compare with."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.core import registry
from platoon_env.core.problem import Problem
from platoon_env.exact.behaviour import behaviour_of
from platoon_env.exact.optimum import optimum_of
from platoon_env.stations.corridor.dynamics import StationRules
from platoon_env.stations.figures import ratios
from platoon_env.stations.plain import Station
from platoon_env.stations.thresholds import ThresholdPolicy, thresholds_of
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints


@dataclass(frozen=True)
class StationFigures:
    """One station of a corridor, as `Grade.stations` and `Simulation.stations` list them.

    Attributes:
        mean_queue: The trucks left waiting in a slot.
        mean_wait: The slots that a truck waits.
        platoon_share: The share of the trucks that take a free seat. The rest leave alone.
        trap: The length below which the queue at last never returns, if there is one.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(0), pe.Corridor([0.2, 0.3], 0.5, 20))
        >>> [round(station.platoon_share, 2) for station in grade.stations]
        [0.5, 0.5]
    """

    mean_queue: float
    mean_wait: float
    platoon_share: float
    trap: int | None = None


def usage_figures(rules: StationRules, usage: Floats, floors: Ints | None = None) -> dict[str, Any]:
    """From the weight of each `[station, row, choice]`, and each station's floor in a trap."""
    has_seat = np.arange(usage.shape[1])[:, None] >= rules.n_queues
    slots = float(usage[0].sum())
    waited = (usage * rules.left).sum(axis=(1, 2))
    sent = (usage * rules.sent).sum(axis=(1, 2))
    joined = (usage * rules.sent * has_seat).sum(axis=(1, 2))
    traps = [0] * rules.n if floors is None else floors.tolist()
    each = tuple(
        StationFigures(**ratios(slots, waited[i], sent[i], joined[i]), trap=traps[i] or None)
        for i in range(rules.n)
    )
    return {**ratios(slots, waited.sum(), sent.sum(), joined.sum()), "stations": each}


def papers_thresholds(problem: Problem) -> list[float]:
    """What each station would choose if it were the paper's, and platoons passed it at rate `q`."""
    corridor: Any = problem.model
    thresholds: list[float] = []
    for p, kappa in zip(corridor.p, corridor.kappa, strict=True):
        alone = Problem(Station(p, corridor.q, kappa, corridor.max_queue), problem.criterion)
        thresholds.append(int(thresholds_of(alone.space, optimum_of(alone).actions)[0]))
    return thresholds


def best_thresholds(problem: Problem) -> list[float]:
    """The cheapest thresholds that a local search finds. This reads the model.

    It starts from the best threshold that all stations share, and moves one or two stations' by one
    for as long as that saves anything. It proves nothing about the thresholds that it never tries.
    """
    found = problem.memo.setdefault("best thresholds", {})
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
    own = {name: getattr(problem.model, name) for name in registry.arguments_of("corridor")}
    short = registry.build("corridor", own | {"max_queue": max(1, *thresholds)})
    on_short = Problem(short, problem.criterion)
    return behaviour_of(on_short, ThresholdPolicy(thresholds).table(on_short)).cost.value
