"""The simple rules that a learned policy is compared with."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.best_thresholds import (
    best_threshold,
    best_thresholds,
    papers_thresholds,
)
from platoon_env.exact.policy_evaluation import evaluate_policy
from platoon_env.models.batch import BatchStation
from platoon_env.models.kinds import has_corridor_rules, is_station
from platoon_env.models.station import Station
from platoon_env.policies.forms.tables import Unmasked
from platoon_env.policies.forms.thresholds import threshold_policy
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.utils import checks


def simple_rules(
    station: Any, *, discount: float | None = None, horizon: int | None = None
) -> dict[str, Any]:
    """Policies to compare an agent with, by name.

    A station has always dispatching, never dispatching alone (which fills every platoon) and a
    random policy. Where its optimum need not be one fixed threshold it also has the best of those,
    which knows the model. Any other model has the action that is cheapest now, and a random one.
    Before those come any that the model lists in `Model.simple_rules`.

    On a corridor, "the paper's thresholds" treats each station as if it were alone, and "best
    thresholds found" is a local search that knows the model.

    Args:
        station: A station or any other model, or an env.
        discount: The criterion, as in `solve`.
        horizon: The criterion, as in `solve`.

    Returns:
        A dict from a name to a policy.

    Example:
        >>> list(pe.simple_rules(pe.Station()))
        ['always dispatch', 'never dispatch alone', 'random']
    """
    return _all_heuristics(problem_of(station, discount, horizon))


def _all_heuristics(problem: Problem) -> dict[str, Any]:
    return model_heuristics(problem) | fixed_heuristics(problem) | _searched_heuristics(problem)


def fixed_heuristics(problem: Problem) -> dict[str, Any]:
    """Those that need neither learning nor any knowledge of the model."""
    model, grid = problem.model, problem.grid
    never = "fill every platoon" if isinstance(model, BatchStation) else "never dispatch alone"
    thresholds = {"always dispatch": threshold_policy(0), never: threshold_policy(math.inf)}
    if has_corridor_rules(model):  # where a table of probabilities would be too large
        return thresholds
    random = {"random": np.full((*grid.shape, grid.n_actions), 1 / grid.n_actions).view(Unmasked)}
    if is_station(model):
        return thresholds | random
    cheapest, _ = problem.stationary.best(np.zeros(problem.stationary.n_afterstates))
    return {"cheapest now": problem.stationary.space.on_grid(cheapest)} | random


def _searched_heuristics(problem: Problem) -> dict[str, Any]:
    """Those whose parameters are chosen with knowledge of the model."""
    if has_corridor_rules(problem.model):
        return {
            "the paper's thresholds": threshold_policy(papers_thresholds(problem)),
            "best thresholds found": threshold_policy(best_thresholds(problem)),
        }
    is_one_threshold = isinstance(problem.model, Station) and problem.criterion.horizon is None
    if not is_station(problem.model) or is_one_threshold:  # that threshold is the optimum itself
        return {}
    return {"best fixed threshold": threshold_policy(best_threshold(problem))}


def best_heuristic(problem: Problem) -> Any:
    """The cheapest of the model's own rules, or of all simple rules if it lists none."""
    rules = model_heuristics(problem) or _all_heuristics(problem)
    return min(rules.values(), key=partial(cost_of, problem))


def model_heuristics(problem: Problem) -> dict[str, Any]:
    """Those that the model lists in its method `simple_rules`."""
    rules = problem.model.simple_rules(partial(cost_of, problem))
    if not isinstance(rules, Mapping) or not all(isinstance(name, str) for name in rules):
        name = f"the result of {type(problem.model).__name__}.simple_rules"
        raise TypeError(checks.complaint(name, "a dict from a name to a policy", rules))
    return dict(rules)


def cost_of(problem: Problem, policy: Any) -> float:
    table = read_policy(policy, problem, problem, masked=False)
    return evaluate_policy(problem, table.choices).cost.value
