"""What the solver returns."""

from dataclasses import dataclass
from typing import Any

from platoon_env.chains.chain import Cost
from platoon_env.mdp.factored.action_costs import ActionCosts
from platoon_env.mdp.problem import Criterion, Problem
from platoon_env.utils.text import Summary
from platoon_env.utils.types import Floats, Ints


def cost_text(cost: Cost) -> str:
    """A cost that is exact as a number, and any other as its bounds."""
    if cost.is_exact:
        return f"{cost.value:.10g}"
    return f"between {cost.low:.12g} and {cost.high:.12g} (not exact)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summary):
    """What all results share: the model, by the name `station`, and the criterion."""

    _problem: Problem

    @property
    def station(self) -> Any:
        return self._problem.model

    @property
    def criterion(self) -> Criterion:
        return self._problem.criterion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Costed(Result):
    """A result with a cost from the model's start, and proven bounds on it."""

    _cost: Cost

    @property
    def cost(self) -> float:
        return self._cost.value

    @property
    def bounds(self) -> tuple[float, float]:
        return self._cost.low, self._cost.high

    @property
    def exact(self) -> bool:
        """Whether the bounds agree to 1e-9 relative."""
        return self._cost.is_exact


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Costed):
    """An optimal policy and its cost, as `solve` returns them.

    Attributes:
        cost: The optimal cost, from the model's start.
        bounds: A proven `(low, high)` for it. `exact` is true if they agree to 1e-9 relative.
        policy: An allowed action for each state, as an int array shaped like the states.
        cost_to_go: The optimal cost from each state. On average cost it is relative to state 0,
            and plus or minus infinity where the long-run cost differs from that state's.
        action_costs: The same with one more axis, for taking each action first. A corridor's are
            worked out when first asked for, if there are at most 50 million.
        threshold: At a station, the longest queue from which no truck leaves alone. For "never" it
            is `max_queue`, or `math.inf` if unbounded. It is None for other models.
        thresholds: Where a station's state has a slot, one for each. `threshold` is then None
            unless they agree.
        limited_by_max_queue: Whether, in some slot, only overflow makes a truck leave alone.
        residual: The largest error in Bellman's equation, over the largest value.
        method: How it was found, and in how many `iterations`.

    An unbounded station has no arrays.

    Example:
        >>> best = pe.solve(pe.Station())
        >>> best.policy[3:7, 0].tolist(), best.exact
        ([0, 0, 1, 1], True)
    """

    method: str
    iterations: int
    residual: float = 0.0
    policy: Ints | None = None
    cost_to_go: Floats | None = None
    _action_costs: Floats | ActionCosts | None = None
    threshold: float | None = None
    thresholds: list[float] | None = None
    limited_by_max_queue: bool | None = None

    @property
    def action_costs(self) -> Floats | None:
        costs = self._action_costs
        return costs.table if isinstance(costs, ActionCosts) else costs

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`.

        Example:
            >>> pe.solve(pe.Station()).act((5, 0))
            1
        """
        if unbounded := self._problem.traits.unbounded:
            return unbounded.act(self, observation)
        assert self.policy is not None
        return int(self.policy.flat[self._problem.observer().index_of(observation)])

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {"criterion": str(self.criterion), "cost": cost_text(self._cost)}
        values |= self._problem.traits.summary_rows(self)
        values["method"] = self.method
        if self.policy is not None:
            values["method"] += f", iteration {self.iterations}, residual {self.residual:.1e}"
        return f"Solution for {self.station}", values, []

    def _to_dict(self) -> dict[str, Any]:
        figures = self._fields("cost", "bounds", "exact", "threshold", "thresholds")
        about = self._fields("limited_by_max_queue", "residual", "method", "iterations")
        arrays = self._fields("policy", "cost_to_go")
        is_stored = not isinstance(self._action_costs, ActionCosts)
        arrays["action_costs"] = self.action_costs if is_stored else None
        return self._problem.to_dict() | figures | about | arrays
