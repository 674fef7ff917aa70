"""What `estimate` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.evaluation.grade import gap_of
from platoon_env.evaluation.result import Result
from platoon_env.utils.text import count, percent
from platoon_env.utils.types import Floats

NO_INTERVAL = (0.0, math.inf)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """How far from optimal a policy was in some runs, as `estimate` returns it. It is not exact.

    Attributes:
        station: The model, or on a family's env the family.
        criterion: How costs add up. It has a `name`, a `discount` and a `horizon`.
        excess_cost: The estimated cost minus the optimal cost.
        optimal_cost: The exact optimal cost. On a family's env, the costs are means over stations.
        cost: The sum of those two.
        gap: The excess cost divided by the optimal cost's size.
        interval: A 99% confidence interval for `excess_cost`. It is `(0, inf)` if the runs support
            none, and the printed estimate then says why.
        steps: The slots in each run.
        runs: The number of runs.
        seed: The seed of the env and the policy.
        stations: On a family's env, the station of each run or episode. Otherwise None.
        gaps: An array of the estimated gap at each of those stations, or None.

    Example:
        >>> pe.estimate(pe.threshold_policy(4), gym.make("PlatoonStation-v0"), steps=100).gap
        0.0
    """

    excess_cost: float
    interval: tuple[float, float]
    optimal_cost: float
    steps: int
    runs: int
    seed: int
    stations: list[Any] | None = None
    gaps: Floats | None = None
    _family: Any = None
    _shown: str
    _doubt: str | None  # why there is no interval
    _was_cut_short: bool
    _met_masked_choice: bool  # by a policy of which nobody has said whether it is masked
    _notes: list[str]

    @property
    def station(self) -> Any:
        return self._family or super().station

    @property
    def cost(self) -> float:
        return self.optimal_cost + self.excess_cost

    @property
    def gap(self) -> float:
        return gap_of(self.excess_cost, self.optimal_cost)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "criterion": str(self.criterion),
            **self._about_the_env(),
            "runs": f"{self.runs:,} of {count(self.steps, 'slot')}",
            "excess cost": f"about {self.excess_cost:.3g}, over the best {self.optimal_cost:.6g}",
            "99% interval": "none",
            "gap": f"about {percent(self.gap)}",
        }
        if self.interval != NO_INTERVAL:
            values["99% interval"] = "{:.3g} to {:.3g}".format(*self.interval)
            low, high = (percent(gap_of(end, self.optimal_cost)) for end in self.interval)
            values["gap"] += f" ({low} to {high})"
        notes = [f"The policy acted on {self._shown}.", *self._notes]
        if self.gaps is None:
            notes += self._report.notes_on_optimum()
        else:  # the optimal cost is a sample's too, so the gap has no interval
            values["gap"] = f"about {percent(self.gap)} of the mean optimal cost"
            middle, worst = percent(float(np.median(self.gaps))), percent(self.gaps.max())
            values["by station"] = f"median {middle}, worst {worst}, of {len(self.gaps):,}"
        blind = "An estimate cannot see a trap, or any other mistake, that its runs never met."
        return f"Estimate (not exact) on {self.station}", values, [*notes, blind]
