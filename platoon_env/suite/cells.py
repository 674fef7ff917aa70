"""The runs behind one cell of a table, and what can be said of each."""

import math
from bisect import bisect_right
from typing import NamedTuple

from platoon_env.mdp.problem import Problem
from platoon_env.stations.traits import QueueTraits
from platoon_env.suite.measures import gaps_of
from platoon_env.suite.trial import Record
from platoon_env.utils.types import Floats


class Cell(NamedTuple):
    """One agent's runs on one scenario and track."""

    finished: list[Record]
    failed: list[Record]
    due: int

    @property
    def gaps(self) -> Floats:
        return gaps_of([record["gap"] for record in self.finished])

    def gaps_by_seed(self) -> dict[int, float]:
        """With NaN for a run that failed."""
        gaps = dict(zip([run["seed"] for run in self.finished], self.gaps, strict=True))
        return gaps | {run["seed"]: math.nan for run in self.failed}

    def points_at(self, step: int) -> list[tuple[float, bool]] | None:
        """Each run's last gap by that step, and whether it is an estimate. None if one has none."""
        points = []
        for run in self.finished:
            last = bisect_right(run["curve"]["steps"], step) - 1
            if last < 0:
                return None
            points.append((float(run["curve"]["gaps"][last]), estimated_points(run)[last]))
        return points

    @property
    def missing(self) -> int:
        return self.due - len(self.finished) - len(self.failed)

    @property
    def estimated(self) -> bool:
        return any(map(is_estimated, self.finished))

    @property
    def optimal(self) -> int:
        return sum(bool(run["is_optimal"]) for run in self.finished)


def has_queue(problem: Problem) -> bool:
    return isinstance(problem.traits, QueueTraits)


def is_estimated(record: Record) -> bool:
    """Whether a run's gap is not exact. Such a run is never optimal, and may have no `policy`."""
    return bool(record.get("estimated"))


def estimated_points(record: Record) -> list[bool]:
    """The same for each point of its curve."""
    curve = record["curve"]
    return list(curve.get("estimated") or [is_estimated(record)] * len(curve["steps"]))
