"""The paper's closed forms: average cost, on an unbounded queue. See docs/model.md."""

from platoon_env.stations.formulas import (
    average_cost,
    breakpoint,
    limiting_cost,
    optimal_threshold,
    stationary_law,
)

__all__ = ["average_cost", "breakpoint", "limiting_cost", "optimal_threshold", "stationary_law"]
