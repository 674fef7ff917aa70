"""The report of any model, which has nothing to add to its cost."""

from dataclasses import asdict, dataclass
from typing import Any

from platoon_env.core.problem import Problem
from platoon_env.exact.policy_evaluation import PolicyEvaluation
from platoon_env.utils.types import Floats, Ints


@dataclass(frozen=True)
class Statistics:
    """What an operator would ask of a policy. A model that cannot say leaves it None."""

    mean_queue: float | None = None
    mean_wait: float | None = None
    platoon_share: float | None = None
    stations: tuple[Any, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Only a corridor's has the key "stations"."""
        found = asdict(self)
        stations = found.pop("stations")
        return found | {"stations": list(stations)} if stations else found


@dataclass(frozen=True)
class Report:
    """`occupancy` is the weight that a policy or simulation gives each of the costs."""

    problem: Problem

    def statistics(self, occupancy: Floats, floors: Ints | None = None) -> Statistics:
        return Statistics()

    def rows(self, statistics: Statistics) -> dict[str, str]:
        """The statistics as they are printed, by label."""
        return {}

    def thresholds(self, actions: Ints) -> list[float] | None:
        """The optimal policy's, in each slot."""
        return None

    def solution_rows(self, thresholds: list[float] | None) -> dict[str, str]:
        return {}

    def threshold_followed(self, evaluation: PolicyEvaluation) -> int | None:
        """The threshold whose policy this one follows in all the states that it reaches, if any."""
        return None

    def threshold_rows(self, threshold: float | None) -> dict[str, str]:
        return {}

    def trap_floors(self, evaluation: PolicyEvaluation) -> Ints | None:
        """Each station's shortest queue in the likeliest trap, if there is one."""
        return None

    def notes_on_trap(self, floors: Ints) -> list[str]:
        return []

    def is_limited_by_max_queue(self) -> bool | None:
        """For a model with a `max_queue`, whether the optimum depends on it."""
        return None

    def notes_on_optimum(self) -> list[str]:
        """What a printed result must say if that bound sets the optimum."""
        return []

    def notes_on_policy(self, occupancy: Floats) -> list[str]:
        """The same, if it sets a policy's cost."""
        return []
