"""Reading a policy that is an array, and checking the answers of any policy."""

from typing import Any

import numpy as np

from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.space import StateSpace
from platoon_env.policies import per_station, rules
from platoon_env.utils import checks
from platoon_env.utils.types import Array

FORMS = (
    "an integer array of actions, a float array of action probabilities, a function of the "
    "observation, an SB3 model, a result of solve or train, or threshold_policy(m)"
)
SUM_TOLERANCE = 1e-5
_GREEDY = "For a Q-table pass its greedy actions: q.argmax(axis=-1), or argmin for costs"


def is_table(policy: Any) -> bool:
    return isinstance(policy, list | tuple) or hasattr(policy, "__array__")


def as_array(value: Any) -> Array:
    if hasattr(value, "detach"):  # a tensor, whose bfloat16 NumPy does not have
        value = value.detach().cpu()
        value = value.double() if value.is_floating_point() else value
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(checks.complaint("policy", "a rectangular array", value)) from None


def read_table(policy: Any, candidates: list[Problem]) -> PolicyTable:
    """`candidates` are the problems that it may be for: without a horizon, and then with one."""
    table = as_array(policy)
    if table.dtype.kind not in "iubf" or table.ndim == 0:
        raise TypeError(checks.complaint("policy", FORMS, table.tolist()))
    of_probabilities = table.dtype.kind == "f"
    own = candidates[0]
    n = per_station.n_stations(own)
    lacks_one = own.traits.states_are_labels and len(table) == own.space.n_states - 1
    if lacks_one and rules.terminal(own)[-1]:  # the end that `MDP.from_env` may add to an env's
        table = np.concatenate([table, table[-1:]])
    for space in (candidate.space for candidate in reversed(candidates)):
        extra = (space.n_actions,) if of_probabilities else ()
        if table.shape in ((*space.shape, *extra), (space.n_states, *extra)):
            return checked(table.reshape(-1, *extra), space)
        if n and table.shape in ((*space.shape, n), (space.n_states, n)):
            return per_station.read_array(table.reshape(-1, n), space)
    space = candidates[-1].space
    hint = f"Actions need an integer dtype: use .astype(int). {_GREEDY}" * of_probabilities
    if n:
        hint = f"Its last axis may also have an entry for each of its {n} stations. {hint}"
    raise ValueError(
        f"a policy array of shape {table.shape} and dtype {table.dtype} does not fit this model: "
        f"it needs integer actions of shape {space.shape} or ({space.n_states},), or float "
        f"probabilities with a last axis of {space.n_actions}. {hint}".strip()
    )


def checked(answers: Array, space: StateSpace) -> PolicyTable:
    """The table of these actions `[state]`, or probabilities `[state, action]`, if it is one."""
    if answers.ndim == 3:
        return per_station.checked(answers, space)
    if answers.ndim == 1:
        wrong = (answers < 0) | (answers >= space.n_actions)
        rule = f"an action is an integer from 0 to {space.n_actions - 1}"
    else:
        wrong = ~are_probabilities(answers)
        rule = f"probabilities are at least 0 and sum to 1. {_GREEDY}"
    if wrong.any():
        state = int(wrong.argmax())
        raise ValueError(
            f"the policy gives {answers[state].tolist()} in state {space.state(state)}, but {rule}"
        )
    if answers.ndim == 1:
        return PolicyTable(answers.astype(np.int32))
    return PolicyTable.of_probabilities(np.asarray(answers, np.float64))


def are_probabilities(rows: Array, tolerance: float = SUM_TOLERANCE) -> Array:
    """For each row, whether it is a law."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums_to_one = np.abs(rows.sum(axis=-1) - 1) <= tolerance
        return np.asarray((rows >= 0).all(axis=-1) & sums_to_one)
