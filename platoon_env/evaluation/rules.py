"""Simple policies to compare an agent with."""

from typing import Any

from platoon_env.mdp.problem import problem_of


def simple_rules(
    station: Any, *, discount: float | None = None, horizon: int | None = None
) -> dict[str, Any]:
    """Policies to compare an agent with, by name.

    A station has always dispatching, never dispatching alone (which fills every platoon) and a
    random policy. Where its optimum need not be one fixed threshold it also has the best of those,
    which knows the model. Any other model has the action that is cheapest now, and a random one.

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
    problem = problem_of(station, discount, horizon)
    return problem.traits.simple_rules(problem)
