"""`evaluate`: read the env and the policy, and grade that table."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.core.initial import InitialDistribution
from platoon_env.core.problem import Problem
from platoon_env.evaluation import limits, unbounded
from platoon_env.evaluation.grade import Grade
from platoon_env.models.kinds import is_unbounded
from platoon_env.models.space import State
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.reading import PolicyTable, read_policy
from platoon_env.policies.wrappers.unwrap import check_gradable, problem_of


def evaluate(
    policy: Any,
    station: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    masked: bool | None = None,
    start: Any = None,
    minimize: str | None = None,
    subject_to: Mapping[str, float] | None = None,
) -> Grade:
    """Grade a policy exactly: nothing is sampled.

    Given an env, single or vector, the policy sees that env's observations, with any running
    statistics frozen. Given a model, a function sees the state as a NumPy array. With a `horizon`
    it may take the state with or without the slot. It gets the slot only if it needs it. If both
    forms work and their answers differ by slot, the call asks you to pass an env.

    A policy, its masks or a wrapper may look at the env that you pass, as in
    `env.unwrapped.action_masks()`. For each state, the grader puts the env there and runs its
    observation wrappers, and afterwards it restores all. So do not step that env from another
    thread meanwhile. The masks are the env's own `action_masks()` if it has any.

    An SB3 model without its `VecNormalize` statistics is refused. A bare `model.policy`, or a DQN
    after `load(path, env=...)`, keeps no record of those, so missing ones cannot be detected.
    A vector env whose members differ is refused. An unbounded station takes no table.

    Args:
        policy: An array or dict of actions or probabilities, a function from an observation to
            either, `batched(function)`, an SB3 model, a torch module that scores the actions, a
            result of `solve` or `train`, or `threshold_policy(m)`.
        station: A station or any other model, or an env, whose observations the policy then sees.
        discount: For the discounted cost, or 1 for the total cost of a model that ends. With
            neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        deterministic: Grade a network's greedy actions, or if false its action probabilities. A
            module's scores are then probabilities if they always sum to 1, and otherwise logits.
        masked: Whether scores or probabilities are limited to the allowed actions, as a masked
            actor's are. If it is left out, the call goes ahead where both readings cost the same,
            and otherwise asks. An SB3 model then acts as its own `predict` does.
        start: A state, or its index, to grade from, with its decision still to come. By default it
            is where the model or env starts. With a horizon, a state with no slot is in slot 0.
        minimize: A measure to grade in place of the cost, as in `solve`.
        subject_to: The limit under which the optimum is taken, as in `solve`.

    Returns:
        A `Grade`. Its `exact` is false if the bounds on its cost could not be brought together.

    Raises:
        NotExactError: If the policy has memory or noise, or a wrapper may change what it does.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(2), pe.Station())
        >>> print(f"{grade.gap:.1%}. {grade.mistakes[0]}.")
        14.3%. With 3 trucks and no platoon, it sends one alone but should hold.
    """
    problem = problem_of(station, discount, horizon, check_gradable)
    if start is not None:
        start = _state_of(start, problem)
        problem = replace(problem, initial=InitialDistribution(f"state {start}", np.array([start])))
    problem, limit = limits.with_objective(problem, minimize, subject_to)
    if is_unbounded(problem.model):
        return unbounded.evaluate(policy_of(policy, deterministic, masked), problem)

    table = read_policy(policy, problem, station, deterministic, masked)
    if limit is not None:
        return limits.grade_within(problem, limit, table, start)
    return Grade(_problem=problem, _table=table, start=start)._complete()


def _state_of(start: Any, problem: Problem) -> State:
    """With a horizon, a state that is given without its slot is in slot 0."""
    n_axes = len(problem.grid.shape)
    if n_axes > len(problem.base_grid.shape) and np.size(np.array(start, object)) != n_axes:
        return (*problem.base_grid.checked("start", start), 0)
    return problem.grid.checked("start", start)


def point_of_curve(table: PolicyTable, problem: Problem) -> Grade:
    """The grade that a learning curve takes its gap from. It warns if that is not exact."""
    grade = Grade(_problem=problem, _table=table)
    if not grade.exact:
        message = "a gap of the learning curve is not exact: `evaluate` gives a policy's bounds"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return grade
