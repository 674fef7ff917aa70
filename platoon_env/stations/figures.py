"""The figures that only a queue has: waits, the share that joins a platoon, traps and overflow."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.tables import Tables
from platoon_env.exact.behaviour import Behaviour, behaviour_of
from platoon_env.exact.optimum import optimum_of
from platoon_env.utils.types import Floats, Ints

FELT = 1e-9  # a queue that overflows in a larger share of the slots affects an exact cost


def ratios(slots: float, waited: float, sent: float, joined: float) -> dict[str, float]:
    """What an operator would ask."""
    return {
        "mean_queue": float(waited / slots) if slots else math.nan,
        "mean_wait": float(waited / sent) if sent else math.nan,
        "platoon_share": float(joined / sent) if sent else math.nan,
    }


def operator_figures(tables: Tables, usage: Floats) -> dict[str, float]:
    """From the weight that each `[state, action]` of a station gets."""
    sent = (usage * tables.carried_out).reshape(-1, tables.space.shape[1], tables.n_actions)
    waited = (usage * (tables.after % tables.width)).sum()
    return ratios(usage.sum(), waited, sent.sum(), sent[:, 1:].sum())


def trap_floors(behaviour: Behaviour, queues_of: Callable[[Ints], Ints]) -> Ints | None:
    """Each station's shortest queue in the likeliest trap, if there is one.

    A trap is a closed class that the policy reaches, and in which some queue never empties.
    `queues_of` gives the queues `[i, station]` of some afterstates.
    """
    classes = behaviour.closed_classes()
    if classes is None:
        return None
    afterstates, labels, weights = classes
    _, labels = np.unique(labels, return_inverse=True)
    queues = queues_of(afterstates)
    floors = np.full((labels.max() + 1, queues.shape[1]), queues.max())
    for station in range(queues.shape[1]):
        np.minimum.at(floors[:, station], labels, queues[:, station])
    is_trap = floors.any(axis=1)
    if not is_trap.any():
        return None
    return np.asarray(floors[np.where(is_trap, np.bincount(labels, weights), -1).argmax()])


def optimum_overflows(model: Any, problem: Problem) -> bool:
    optimum = optimum_of(problem)
    key = f"overflows from {problem.start.words}"
    if key not in optimum.known:
        optimum.known[key] = model._overflow(behaviour_of(problem, optimum.actions).usage) > FELT
    return bool(optimum.known[key])


def bound_notes(model: Any, problem: Problem, usage: Floats | None, of_optimum: bool) -> list[str]:
    """A sentence if `max_queue` sets the optimum, or else the cost of this `usage`."""
    if of_optimum and model._bound_sets_optimum(problem):
        free = model._unbounded_threshold(problem)
        if free is not None and model.max_queue < free < math.inf:
            return [
                f"max_queue={model.max_queue} sets the optimum: only a full queue makes a truck "
                f"leave alone. With no bound the threshold is {free}."
            ]
        if free != model.max_queue and optimum_overflows(model, problem):
            return [
                f"max_queue={model.max_queue} sets the optimum: a full queue makes trucks leave "
                "alone. With a larger max_queue the best policy may let more of them wait."
            ]
    if usage is not None and model._overflow(usage) > FELT:
        return [
            f"max_queue={model.max_queue} sets this policy's cost, since it lets the queue fill."
        ]
    return []
