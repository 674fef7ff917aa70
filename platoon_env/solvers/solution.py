"""What the solver returns, and how any policy held as a table acts."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from platoon_env.stations.base import BaseStation
from platoon_env.stations.observations import state_of
from platoon_env.stations.problem import Criterion, Problem
from platoon_env.utils import checks
from platoon_env.utils.text import Summary, threshold_text
from platoon_env.utils.types import Floats, Ints


def act_by_table(policy: Ints, problem: Problem, observation: Any) -> int:
    return int(policy.flat[state_of(problem.tables, observation)])


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """An optimal policy and its cost, from an empty station.

    `threshold` is the longest queue from which no truck leaves alone: `max_queue`, or `math.inf`
    if unbounded, for "never". Where the state has a slot, `thresholds` has one for each, and
    `threshold` is None unless they agree. `cost_to_go[state]` and `action_costs[state, action]`
    are costs, relative to state 0 on average cost. An unbounded station has no arrays.
    """

    station: BaseStation
    criterion: Criterion
    cost: float
    threshold: float | None
    thresholds: list[float] | None
    policy: Ints | None
    cost_to_go: Floats | None
    action_costs: Floats | None
    residual: float
    method: str
    iterations: int

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`."""
        if self.policy is not None:
            return act_by_table(self.policy, Problem(self.station, self.criterion), observation)
        names = ("queue", "platoon", "slot")[: 2 if self.thresholds is None else 3]
        if np.shape(observation) != (len(names),):
            raise ValueError(checks.complaint("observation", f"({', '.join(names)})", observation))
        queue = checks.integer("queue", observation[0], 0)
        platoon = checks.integer("platoon", observation[1], 0, 1)
        threshold = self.threshold
        if self.thresholds is not None:
            slot = checks.integer("slot", observation[2], 0, len(self.thresholds))
            if slot == len(self.thresholds):
                return 0
            threshold = self.thresholds[slot]
        assert threshold is not None
        return int(queue > (0 if platoon else threshold))

    @property
    def limited_by_max_queue(self) -> bool:
        """Whether, in some slot, only overflow makes a truck leave alone."""
        bound = self.station.max_queue
        return bound is not None and (bound == self.threshold or bound in (self.thresholds or []))

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        bound = self.station.max_queue
        values = {"criterion": str(self.criterion), "cost": f"{self.cost:.10g}"}
        if self.thresholds is None:
            values["threshold"] = threshold_text(self.threshold, bound)
            if values["threshold"] != "never":
                values["threshold"] += f" (send a truck alone when queue > {self.threshold})"
        else:
            stretches = [(m, len(list(slots))) for m, slots in groupby(self.thresholds)]
            shown = [threshold_text(m, bound) + (f" x{n}" if n > 1 else "") for m, n in stretches]
            values["thresholds"] = ", ".join(shown[:40] + ["..."] * (len(shown) > 40))
        values["method"] = self.method
        if self.policy is not None:
            values["method"] += f", iteration {self.iterations}, residual {self.residual:.1e}"
        return f"Solution for {self.station}", values, []

    def _to_dict(self) -> dict[str, Any]:
        return Problem(self.station, self.criterion).to_dict() | self._fields(
            "cost", "threshold", "thresholds", "limited_by_max_queue", "residual", "method",
            "iterations", "policy", "cost_to_go", "action_costs",
        )  # fmt: skip
