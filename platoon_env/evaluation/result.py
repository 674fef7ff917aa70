"""What solutions, grades, simulations and runs have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.envs.spaces import Observer, observer_of
from platoon_env.evaluation.reports import report_for
from platoon_env.evaluation.reports.plain import Report
from platoon_env.exact.chains.chain import Cost
from platoon_env.exact.policy_evaluation import PolicyEvaluation
from platoon_env.utils.text import Summary


def cost_text(cost: Cost) -> str:
    """A cost that is exact as a number, and any other as its bounds."""
    if cost.is_exact:
        return f"{cost.value:.10g}"
    return f"between {cost.low:.12g} and {cost.high:.12g} (not exact)"


def measures_of(evaluation: PolicyEvaluation) -> dict[str, float]:
    """Each of the model's measures, weighted as the criterion weights the cost."""
    return {
        name: float((evaluation.state_action_occupancy[amounts != 0] * amounts[amounts != 0]).sum())
        for name, amounts in evaluation.problem.measures.items()
    }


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

    @cached_property
    def _observer(self) -> Observer:
        return observer_of(self._problem)

    @property
    def _report(self) -> Report:
        return report_for(self._problem)

    def _about_the_env(self) -> dict[str, str]:
        problem, rows = self._problem, {}
        if not problem.initial.is_the_models:
            rows["from"] = problem.initial.words
        if problem.notes:
            rows["env"] = "; ".join(problem.notes)
        return rows


def statistic(name: str) -> Any:
    """A result's attribute for that field of its `Statistics`."""
    return property(lambda result: getattr(result._statistics, name))
