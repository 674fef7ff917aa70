"""Policies that answer for each station of a corridor by itself: with a 0 or 1, or with a chance.

Chances are kept as `[state, station, choice]`, which is far smaller than a row with every action.
"""

import numpy as np

from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.factored.stages import actions_of, choices_of, joint_chances
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.space import StateSpace
from platoon_env.utils.types import Array, Floats


def n_stations(problem: Problem) -> int:
    """The number of stations that a policy may answer for one by one; 0 for any other model."""
    is_corridor = "per-station" in problem.traits.action_types
    return problem.space.n_actions.bit_length() - 1 if is_corridor else 0


def both_chances(of_one: Floats) -> Floats:
    """`[..., choice]`, from the chance of a 1."""
    return np.stack([1 - of_one, of_one], axis=-1)


def read_array(table: Array, space: StateSpace) -> PolicyTable:
    """`table[state, station]` has integers that are 0 or 1, or else the chance of dispatching."""
    if table.dtype.kind == "f":
        return checked(both_chances(table.astype(np.float64)), space)
    _refuse((table != 0) & (table != 1), table, space, "each station's entry is 0 or 1")
    return PolicyTable(actions_of(table).astype(np.int32))


def checked(chances: Floats, space: StateSpace) -> PolicyTable:
    rule = "each station's chance of dispatching is from 0 to 1"
    _refuse(~(chances.min(axis=2) >= 0), chances[:, :, 1], space, rule)
    return PolicyTable(chances)


def _refuse(wrong: Array, answers: Array, space: StateSpace, rule: str) -> None:
    if wrong.any():
        state = int(wrong.any(axis=1).argmax())
        given = answers[state].tolist()
        raise ValueError(f"the policy gives {given} in state {space.state(state)}, but {rule}")


def as_probabilities(answers: Array, n_actions: int) -> Floats:
    """`[i, action]`, from the rows of a `PolicyTable` in any of its forms."""
    if answers.ndim == 1:
        return np.asarray(answers[:, None] == np.arange(n_actions), float)
    return answers if answers.ndim == 2 else joint_chances(answers)


def in_one_form(first: Array, second: Array, n_actions: int) -> tuple[Array, Array]:
    """Two sets of such rows, in the smallest form that can hold both."""
    forms = {first.ndim, second.ndim}
    if len(forms) == 1:
        return first, second
    if forms != {1, 3}:
        return as_probabilities(first, n_actions), as_probabilities(second, n_actions)
    n = n_actions.bit_length() - 1
    first, second = (
        rows if rows.ndim == 3 else both_chances(choices_of(rows, n).astype(float))
        for rows in (first, second)
    )
    return first, second


def for_grading(choices: Array, problem: Problem) -> Array:
    """A policy's choices in the form that the grader takes for this problem.

    One that knows nothing of a horizon acts alike in each of its slots. Its probabilities on a
    factored model are not repeated for each, since they would fill the memory.
    """
    is_factored, horizon = isinstance(problem.dynamics, Factored), problem.criterion.horizon
    if choices.ndim == 3 and not is_factored:
        choices = joint_chances(choices)
    if horizon is None or len(choices) == problem.space.n_states:
        return choices
    if is_factored and choices.ndim > 1:
        return choices
    return problem.without_horizon().space.repeat_by_slot(choices, horizon)
