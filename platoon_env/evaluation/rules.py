"""The simple rules that a learned policy is compared with."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from platoon_env.core.problem import Problem
from platoon_env.exact.behaviour import behaviour_of
from platoon_env.policies.reading import read_policy
from platoon_env.policies.unwrap import problem_of
from platoon_env.utils import checks


def simple_rules(
    station: Any, *, discount: float | None = None, horizon: int | None = None
) -> dict[str, Any]:
    """Policies to compare an agent with, by name.

    A station has always dispatching, never dispatching alone (which fills every platoon) and a
    random policy. Where its optimum need not be one fixed threshold it also has the best of those,
    which knows the model. Any other model has the action that is cheapest now, and a random one.
    Before those come any that the model lists in its own method `simple_rules`.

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
    return _all_rules(problem_of(station, discount, horizon))


def _all_rules(problem: Problem) -> dict[str, Any]:
    hooks = problem.hooks
    return own_rules(problem) | hooks._fixed_rules(problem) | hooks._searched_rules(problem)


def best_rule(problem: Problem) -> Any:
    """The cheapest of the model's own rules, or of all simple rules if it lists none."""
    rules = own_rules(problem) or _all_rules(problem)
    return min(rules.values(), key=partial(cost_of, problem))


def own_rules(problem: Problem) -> dict[str, Any]:
    """Those that the model lists in its method `simple_rules`."""
    rules = problem.model.simple_rules(partial(cost_of, problem))
    if not isinstance(rules, Mapping) or not all(isinstance(name, str) for name in rules):
        name = f"the result of {type(problem.model).__name__}.simple_rules"
        raise TypeError(checks.complaint(name, "a dict from a name to a policy", rules))
    return dict(rules)


def cost_of(problem: Problem, policy: Any) -> float:
    return behaviour_of(problem, read_policy(policy, problem, problem).choices).cost.value
