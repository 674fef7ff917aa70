"""What the grader returns, and its plain words."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.stations.base import BaseStation
from platoon_env.stations.problem import Criterion, Problem
from platoon_env.utils.text import Summary, count, percent, threshold_text
from platoon_env.utils.types import Floats, Ints

OPTIMAL_GAP = 1e-9


def gap_of(excess: float, optimal: float) -> float:
    return excess / optimal if optimal else math.inf if excess else 0.0


@dataclass(frozen=True)
class Mistake:
    """A wrong action. `excess_cost` is how often it is taken times what it loses each time."""

    state: tuple[int, ...]
    action: int
    best_action: int
    excess_cost: float
    _axes: tuple[str, ...] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self._words("it")

    def _words(self, who: str) -> str:
        queue, offer, *slot = self.state
        passing = "a platoon passing" if self._axes[1] == "platoon" else f"offer {offer}"
        where = f"{count(queue, 'truck')} and {passing if offer else 'no platoon'}"
        if slot:
            where += f" in slot {slot[0]}"
        does = self._deed(self.action, ending="s" * (who == "it"))
        return f"With {where}, {who} {does} but should {self._deed(self.best_action)}"

    def _deed(self, action: int, ending: str = "") -> str:
        if not action:
            return f"hold{ending}"
        if not self.state[1]:
            return f"send{ending} one alone"
        return f"join{ending} it" if self._axes[1] == "platoon" else f"send{ending} {action}"

    def _to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_axes"}


@dataclass(frozen=True, eq=False)
class Losses:
    """The mistakes as arrays, since there can be millions."""

    axes: tuple[str, ...]
    excess: Floats  # [*state, action]
    best_actions: Ints  # [*state]

    def worst(self, limit: int | None = None) -> tuple[Mistake, ...]:
        flat = self.excess.ravel()
        wrong = np.flatnonzero(flat)
        wrong = wrong[np.argsort(-flat[wrong], kind="stable")][:limit]
        places = np.column_stack(np.unravel_index(wrong, self.excess.shape)).tolist()
        return tuple(
            Mistake(tuple(state), action, int(self.best_actions[*state]), excess, self.axes)
            for (*state, action), excess in zip(places, flat[wrong].tolist(), strict=True)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Grade(Summary):
    """A policy's exact cost beside the optimum, and where the difference is lost.

    `threshold` is None unless the policy acts as one threshold in every state that it reaches.
    `occupancy[state]` is the long-run share of slots, or under the other criteria the discounted
    number of visits. `trap` is None, or the length below which the queue at last never returns.
    `mean_queue`, `mean_wait` (slots a truck) and `platoon_share` are weighted as `occupancy` is.
    """

    station: BaseStation
    criterion: Criterion
    cost: float
    optimal_cost: float
    excess_cost: float
    threshold: float | None
    trap: int | None
    occupancy: Floats | None
    mean_queue: float
    mean_wait: float
    platoon_share: float
    _losses: Losses | None

    @property
    def gap(self) -> float:
        """The excess cost as a fraction of the optimal cost."""
        return gap_of(self.excess_cost, self.optimal_cost)

    @property
    def is_optimal(self) -> bool:
        return self.gap <= OPTIMAL_GAP

    @cached_property
    def mistakes(self) -> tuple[Mistake, ...]:
        """Each wrong `(state, action)`, worst first. They add up to the excess cost."""
        return self._worst(None)

    def _worst(self, limit: int | None) -> tuple[Mistake, ...]:
        return self._losses.worst(limit) if self._losses else ()

    def _advice(self, limit: int = 3) -> list[str]:
        """Sentences on any trap and on the costliest mistakes."""
        if self.is_optimal:
            return []
        lines = []
        if self.trap is not None:
            lines.append(
                f"Trap: sooner or later the queue reaches {self.trap} and never returns below it. "
                "A simulation may be too short to show this; horizon=1000 grades one episode."
            )
        if self.cost == math.inf:
            lines.append("The queue grows without end, and never returns.")
        for mistake in self._worst(limit):
            share = percent(min(1.0, mistake.excess_cost / self.excess_cost))
            lines.append(f"{mistake}: costs {mistake.excess_cost:.3g} ({share} of the excess).")
        return lines

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "criterion": str(self.criterion),
            "cost": f"{self.cost:.10g}",
            "optimal cost": f"{self.optimal_cost:.10g}",
            "gap": "0% (optimal)" if self.is_optimal else percent(self.gap),
            "threshold": threshold_text(self.threshold, self.station.max_queue),
        }
        return f"Exact grade on {self.station}", values, self._advice()

    def _to_dict(self) -> dict[str, Any]:
        fields = self._fields(
            "cost", "optimal_cost", "excess_cost", "gap", "is_optimal", "threshold", "trap",
            "mean_queue", "mean_wait", "platoon_share", "occupancy",
        )  # fmt: skip
        mistakes = [mistake._to_dict() for mistake in self.mistakes]
        return Problem(self.station, self.criterion).to_dict() | fields | {"mistakes": mistakes}
