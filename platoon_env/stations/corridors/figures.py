"""What an operator would ask of each station of a corridor, and of the whole."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.mdp.factored.stages import Stages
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


def usage_figures(stages: Stages, usage: Floats, floors: Ints | None = None) -> dict[str, Any]:
    """From the weight of each `[station, cell, choice]`, and each station's floor in a trap."""
    has_seat = np.arange(usage.shape[1])[:, None] >= stages.levels
    slots = float(usage[0].sum())
    waited = (usage * stages.left).sum(axis=(1, 2))
    sent = (usage * stages.done).sum(axis=(1, 2))
    joined = (usage * stages.done * has_seat).sum(axis=(1, 2))
    traps = [0] * stages.n if floors is None else floors.tolist()
    each = tuple(
        StationFigures(**_ratios(slots, waited[i], sent[i], joined[i]), trap=traps[i] or None)
        for i in range(stages.n)
    )
    return {**_ratios(slots, waited.sum(), sent.sum(), joined.sum()), "stations": each}


def _ratios(slots: float, waited: float, sent: float, joined: float) -> dict[str, float]:
    return {
        "mean_queue": float(waited / slots) if slots else math.nan,
        "mean_wait": float(waited / sent) if sent else math.nan,
        "platoon_share": float(joined / sent) if sent else math.nan,
    }


def trap_floors(afterstate_shape: tuple[int, ...], label: Ints, weights: Floats) -> Ints | None:
    """Each station's shortest queue in the likeliest trap, from the afterstates' closed classes.

    A trap is a closed class that the policy reaches, and in which some queue never empties.
    """
    members = np.flatnonzero(label >= 0)
    if not len(members):
        return None
    label = label[members]
    floors = np.empty((label.max() + 1, (len(afterstate_shape) + 1) // 2), np.int64)
    for station in range(floors.shape[1]):
        stride = math.prod(afterstate_shape[2 * station + 1 :])
        lowest = np.full(len(floors), afterstate_shape[0])
        np.minimum.at(lowest, label, members // stride % afterstate_shape[0])
        floors[:, station] = lowest
    is_trap = (np.bincount(label) > 0) & floors.any(axis=1)
    if not is_trap.any():
        return None
    chances = np.bincount(label, weights[members])
    return np.asarray(floors[np.where(is_trap, chances, -1).argmax()])
