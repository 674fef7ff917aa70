"""Simple policies that suit any station."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.evaluation.plan import Behaviour, Plan
from platoon_env.solvers.exact import check_threshold
from platoon_env.stations.problem import Problem, problem_of
from platoon_env.stations.queue import threshold_actions
from platoon_env.utils import checks


@dataclass(frozen=True)
class ThresholdPolicy:
    m: float

    def __call__(self, observation: Any) -> int:
        seen = np.asarray(observation)
        if seen.dtype.kind not in "iu" or seen.shape not in ((2,), (3,)):
            allowed = '(queue, platoon), as obs_type="state" gives it'
            raise ValueError(checks.complaint("observation", allowed, observation))
        return int(seen[0] > (0 if seen[1] else self.m))

    def __repr__(self) -> str:
        return f"threshold_policy({self.m})"


def threshold_policy(m: float) -> ThresholdPolicy:
    """Dispatch with every platoon, and alone when `queue > m`; `math.inf` is never.

    `evaluate`, `simulate` and `plot_policy` take it for any station, and fill a batch platoon's
    seats. Called with a `(queue, platoon)` observation, it returns 0 or 1.
    """
    return ThresholdPolicy(check_threshold(m))


def best_threshold(problem: Problem) -> int:
    """The cheapest threshold that is the same in every slot. This reads the model."""
    tables, best, lowest = problem.tables, 0, math.inf
    for m in range(tables.width):
        behaviour = Behaviour.of(Plan.of_actions(tables, threshold_actions(tables, m)), problem)
        if behaviour.cost < lowest * (1 - 1e-12):
            best, lowest = m, behaviour.cost
        if m > 2 * best + 64:  # a search of a very long queue would take its length squared
            break
    return best


def simple_rules(
    station: Any, *, discount: float | None = None, horizon: int | None = None
) -> dict[str, Any]:
    """Policies to compare an agent with, by name.

    Always dispatch, never dispatch alone (which fills every platoon) and random. Where the optimum
    need not be one fixed threshold there is also the best of those, which knows the model.
    """
    problem = problem_of(station, discount, horizon)
    tables = problem.tables
    never = "never dispatch alone" if tables.axes[1] == "platoon" else "fill every platoon"
    rules: dict[str, Any] = {
        "always dispatch": threshold_policy(0),
        never: threshold_policy(math.inf),
        "random": np.full((*tables.shape, tables.n_actions), 1 / tables.n_actions),
    }
    if tables.has_slots or tables.axes[1] == "offer":
        rules["best fixed threshold"] = threshold_policy(best_threshold(problem))
    return rules
