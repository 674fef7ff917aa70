"""Inventory with lost sales, as in Zipkin (2008).

See "Old and New Methods for Lost-Sales Inventory Systems", Operations Research 56(5). The bounds
on optimal orders are from Morton (1969), and the capped base-stock rule is from Xin (2021).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy

from platoon_env.literature.search import downhill
from platoon_env.models.model import Model
from platoon_env.utils import checks


@dataclass(frozen=True)
class LostSales(Model):
    """A shop orders in each period. An order takes a while to arrive, and unmet demand is lost.

    A state is the stock, with this period's delivery, and the orders that are still due. An action
    is the size of the order, and the criterion is the average cost. The shop does not see how much
    demand it loses, so a period in which it sells out costs the expected penalty.

    Orders and the inventory position have bounds, `max_order` and `max_position`, which an optimal
    policy never needs to pass. An order that would pass one is not allowed.

    Args:
        lead_time: An order arrives this many periods later, before that period's demand.
        penalty: The cost of each unit of demand that is lost.
        holding: The cost of each unit that is left at the end of a period.
        mean: The mean demand in a period.
        demand: Its distribution: "poisson", or "geometric" from 0.

    Example:
        >>> round(pe.solve(pe.literature.LostSales(lead_time=2)).cost, 2)
        4.4
    """

    lead_time: int = 2
    penalty: float = 4.0
    holding: float = 1.0
    mean: float = 5.0
    demand: str = "poisson"

    vectorized = True
    reachable_only = True  # most of the grid is above `max_position`

    def __post_init__(self) -> None:
        vars(self)["lead_time"] = checks.integer("lead_time", self.lead_time, 1, 10)
        for name, highest in (("penalty", 1e6), ("holding", 1e6), ("mean", 1000)):
            vars(self)[name] = checks.real(name, getattr(self, name), 1e-6, highest)
        checks.choice("demand", self.demand, ("poisson", "geometric"))

    def demand_over(self, periods: int) -> Any:
        """The distribution of the total demand in so many periods, as a SciPy distribution."""
        if self.demand == "poisson":
            return scipy.stats.poisson(periods * self.mean)
        return scipy.stats.nbinom(periods, 1 / (1 + self.mean))

    @cached_property
    def max_position(self) -> int:
        """The bound on stock and orders together. It is Morton's, or more if a rule needs it."""
        fractile = self.penalty / (self.penalty + self.holding)
        optimal = self.demand_over(self.lead_time + 1).ppf(fractile)
        return math.ceil(max(optimal, (self.lead_time + 4) * self.mean))

    @cached_property
    def max_order(self) -> int:
        """The bound on one order. It is Morton's, or more, so as to replace 99.9% of demands."""
        fractile = max(self.penalty / (self.penalty + self.holding), 0.999)
        return int(np.clip(self.demand_over(1).ppf(fractile), 1, self.max_position))

    @property
    def axes(self) -> dict[str, int]:
        due = {f"due_in_{i}": self.max_order + 1 for i in range(1, self.lead_time)}
        return {"stock": self.max_position + 1, **due}

    @property
    def actions(self) -> list[str]:
        return [f"order {size}" for size in range(self.max_order + 1)]

    @property
    def start(self) -> tuple[int, ...]:
        """An afterstate is the state and the new order."""
        return (0,) * (self.lead_time + 1)

    def decide(self, state: Any, action: int) -> Any:
        is_allowed = sum(state) + action <= self.max_position
        return np.where(is_allowed, 0.0, np.inf), (*state, action)

    def arrivals(self, afterstate: Any) -> Any:
        stock, delivery, *later = afterstate
        probability_of, probability_of_at_least, mean_lost = self._demand_tables
        outcomes = []
        for demand in range(stock.max()):
            left = stock - demand
            probability = np.where(left > 0, probability_of[demand], 0.0)
            outcomes.append((probability, (left + delivery, *later), self.holding * left))
        lost = self.penalty * mean_lost[stock]
        sold_out = probability_of_at_least[stock], (delivery, *later), lost
        return [*outcomes, sold_out]

    @cached_property
    def _demand_tables(self) -> tuple[Any, Any, Any]:
        """For each `n`: P(demand = n), P(demand >= n) and E[demand - n | demand >= n]."""
        demand = self.demand_over(1)
        levels = np.arange(self.max_position + 1 + math.ceil(40 * (1 + self.mean)))
        at_least = demand.sf(levels - 1)
        lost = np.cumsum(demand.sf(levels)[::-1])[::-1]  # the sum of P(demand > k) over k >= n
        mean_lost = np.divide(lost, at_least, out=np.zeros(len(levels)), where=at_least > 0)
        return demand.pmf(levels), at_least, mean_lost

    def simple_rules(self, cost_of: Callable[[Any], float]) -> dict[str, Any]:
        """The best base-stock, capped base-stock and constant-order rules, within the bounds."""
        position = np.indices(self.shape).sum(axis=0)

        def rule(level: int, cap: int) -> Any:
            """Order up to an inventory position of `level`, but at most `cap` at a time."""
            return np.clip(level - position, 0, cap)

        @cache
        def cost(level: int, cap: int) -> float:
            return cost_of(rule(level, cap))

        def best_level(cap: int) -> int:
            usual = round((self.lead_time + 1) * self.mean)
            return downhill(partial(cost, cap=cap), usual, self.max_position)

        mean = min(round(self.mean), self.max_order)
        cap = downhill(lambda cap: cost(best_level(cap), cap), mean, self.max_order)
        most_stable = min(math.ceil(self.mean) - 1, self.max_order)  # more would pile up for ever
        constant = downhill(partial(cost, self.max_position), most_stable, most_stable)
        return {
            "best base-stock": rule(best_level(self.max_order), self.max_order),
            "best capped base-stock": rule(best_level(cap), cap),
            "best constant order": rule(self.max_position, constant),
        }
