"""The figures that only a queue has: waits, the share that joins a platoon, and traps."""

import numpy as np

from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Conduct
from platoon_env.utils.types import Floats


def operator_figures(tables: Tables, usage: Floats) -> dict[str, float]:
    """What an operator would ask, from the weight that each `[state, action]` gets."""
    sent = (usage * tables.effective).reshape(*tables.shape[:2], -1)
    waited = float((usage * (tables.after % tables.width)).sum())
    left = float(sent.sum())
    return {
        "mean_queue": waited / float(usage.sum()) if usage.any() else float("nan"),
        "mean_wait": waited / left if left else float("nan"),
        "platoon_share": float(sent[:, 1:].sum()) / left if left else float("nan"),
    }


def trap_floor(conduct: Conduct) -> int | None:
    """The shortest queue in the likeliest trap, if there is one.

    A trap is a closed class that the policy reaches, and in which the queue never empties.
    """
    tables, label = conduct.tables, conduct.closed_class
    states = np.flatnonzero(label >= 0)
    if not len(states):
        return None
    left = np.where(conduct.probabilities[states] > 0, tables.after[states] % tables.width, np.inf)
    floors = np.full(label.max() + 1, np.inf)
    np.minimum.at(floors, label[states], left.min(axis=1))
    is_trap = (floors > 0) & (floors < np.inf)
    if not is_trap.any():
        return None
    chances = np.bincount(label[states], conduct.usage[states].sum(axis=1))
    return int(floors[np.where(is_trap, chances, -1).argmax()])
