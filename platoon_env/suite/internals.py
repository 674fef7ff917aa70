"""What the benchmark needs to know of a problem, a policy or a grade, beyond the public names."""

from typing import Any

from platoon_env.core.problem import Problem
from platoon_env.core.registry import name_of
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.intervals import slots_that_count
from platoon_env.plots.grids import cells_of
from platoon_env.policies.forms import policy_of
from platoon_env.policies.tables import ByState
from platoon_env.stations.base import BaseStation
from platoon_env.stations.corridor.model import Corridor


def has_queue(problem: Problem) -> bool:
    return isinstance(problem.hooks, BaseStation)


def is_corridor(problem: Problem) -> bool:
    return isinstance(problem.hooks, Corridor)


def is_users_model(problem: Problem) -> bool:
    return name_of(problem.model) is None


def slots_in_an_episode(problem: Problem) -> int:
    """The fewest slots that `estimate` takes."""
    if problem.criterion.name == "discounted" and not problem.ends:
        return int(slots_that_count(problem.discount))
    return 1


def goes_by_state(policy: Any) -> bool:
    """Whether this is a table or a threshold, which is read and never shown an observation."""
    return isinstance(policy_of(policy), ByState)


def details_of(grade: Grade) -> dict[str, Any]:
    """What a report shows of a grade. A corridor's tables are too large to keep with each run."""
    details: dict[str, Any] = {"advice": grade._advice()}
    space = grade._problem.space
    if not is_corridor(grade._problem) and space.kept is None:
        cells = cells_of(grade)
        chances = cells.chances.reshape(-1, space.n_actions)
        details["policy"] = chances.argmax(axis=1) if grade._table.choices.ndim == 1 else chances
        details["excess_by_queue"] = cells.lost.reshape(space.shape[0], -1).sum(axis=1)
    return details
