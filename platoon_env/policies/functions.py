"""Reading a policy that is a function of one observation, by asking it about every state."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.policies import rules, stand_in
from platoon_env.policies.batches import in_batches
from platoon_env.policies.errors import NotExactError, not_exact
from platoon_env.policies.per_station import as_probabilities, both_chances, in_one_form
from platoon_env.policies.tables import are_probabilities, as_array, checked
from platoon_env.policies.view import View
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Ints

Function = Callable[[Any], Any]

# How often a function is asked again. Together these find one with 0.2% of random answers.
FEWEST_SHUFFLED, MOST_SHUFFLED = 600, 30_000
BY_AXIS = 600  # for each axis, in the order of that entry of the state
STREAKS, STREAK = 6, 100  # of one state, over and over
WALK = 1000  # along the policy's own way through the model
_SAME_PROBABILITY = 1e-6
_STATES_WITH_SLOTS = 3000


def read_function(function: Function, view: View) -> PolicyTable:
    """Raises `NotExactError` if the answers depend on anything but the state."""
    table = _ask_everywhere(function, view)
    for states in _other_orders(view.problem, table):
        differs = _differs(_ask(function, view, states), table.choices[states])
        if differs.any():
            state = view.problem.space.state(int(states[differs.argmax()]))
            raise not_exact(
                "this policy",
                f"it answers differently when asked again about state {state}, as an "
                "epsilon-greedy one does, or one with memory",
                "Pass the greedy policy or a function that returns the action probabilities",
            )
    return table


def read_with_or_without_slot(
    function: Function, own: View, timed: View
) -> tuple[PolicyTable, View]:
    """Read a function for a horizon, which may want the model's `own` state, or the `timed` one.

    It is shown both. Its own state is ruled out if the function fails on it, or gives one answer
    everywhere, as a dict with a default does. The timed state is ruled out if the function fails
    on it, or makes no use of the slot. If neither is, they must come to the same policy.
    """
    try:
        table = read_function(function, own)
    except NotExactError:
        raise
    except (LookupError, ValueError, TypeError):
        return read_function(function, timed), timed

    is_blank = is_constant(table, own.problem)
    states = rules.live_states(timed.problem)
    if not is_blank:
        states = rules.wide_sample(states, _STATES_WITH_SLOTS, np.random.default_rng(0))
    try:
        answers = _ask(function, timed, states)
    except Exception:  # this runs the user's code, on a state that it may not be meant for
        return table, own
    horizon = timed.problem.space.horizon
    assert horizon is not None
    own_state = own.problem.space.repeat_by_slot(np.arange(own.problem.space.n_states), horizon)
    are_answers = answers.ndim == 1 or are_probabilities(answers).all()
    if not are_answers or not _differs(answers, table.choices[own_state[states]]).any():
        return table, own
    if is_blank and (answers != answers[0]).any():
        return read_function(function, timed), timed
    in_first_slot = states - states % (horizon + 1)
    if not is_blank and not _differs(_ask(function, timed, in_first_slot), answers).any():
        return table, own
    raise ValueError(
        f"the function is one policy on the model's state ({', '.join(own.problem.space.axes)}), "
        f"and another on the state with the slots gone ({', '.join(timed.problem.space.axes)}). "
        f"Say which it is for by passing an env: model.make_env() with horizon={horizon} for the "
        f"first, or model.make_env(horizon={horizon}) for the second"
    )


def is_constant(table: PolicyTable, problem: Problem) -> bool:
    choices = table.choices[rules.live_states(problem)]
    return bool((choices == choices[:1]).all())


def _ask_everywhere(function: Function, view: View) -> PolicyTable:
    space, live = view.problem.space, rules.live_states(view.problem)
    answers = _ask(function, view, live)
    everywhere = np.zeros((space.n_states, *answers.shape[1:]), answers.dtype)
    if answers.ndim > 1:
        everywhere[..., 0] = 1
    everywhere[live] = answers
    if answers.ndim == 2 and np.isin(answers, (0, 1)).all() and (answers.sum(axis=1) == 1).all():
        everywhere = everywhere.argmax(axis=1)
    return checked(everywhere, space)


def _other_orders(problem: Problem, table: PolicyTable) -> Iterator[Ints]:
    """Orders of asking that bring out noise, and the usual kinds of memory.

    A count of the slots without some event needs a long streak, which a shuffle never has.
    """
    live, rng = rules.live_states(problem), np.random.default_rng(0)
    if not len(live):
        return
    sample = rules.wide_sample(live, MOST_SHUFFLED, rng)
    yield rng.permutation(np.resize(sample, max(FEWEST_SHUFFLED, len(sample))))
    for axis in range(len(problem.space.shape)):
        states = rng.choice(live, BY_AXIS)
        yield states[np.argsort(problem.space.states(states)[:, axis], kind="stable")]
    visited, _ = rules.walk(problem, rules.chooser(table.choices, rng), WALK, rng)
    yield visited
    yield np.repeat(rng.choice(np.append(visited, rng.choice(live, WALK)), STREAKS), STREAK)


def _differs(first: Array, second: Array) -> Bools:
    """For each state, whether two answers differ. Either may be actions, or probabilities."""
    if first.ndim == second.ndim == 1:
        return np.asarray(first != second)
    rows = first if first.ndim > 1 else second
    n_actions = rows.shape[1] if rows.ndim == 2 else 2 ** rows.shape[1]
    first, second = as_probabilities(first, n_actions), as_probabilities(second, n_actions)
    with np.errstate(invalid="ignore", divide="ignore"):
        distance = np.abs(first / first.sum(axis=1, keepdims=True) - second)
    return np.asarray(~(distance <= _SAME_PROBABILITY).all(axis=1))


def _ask(function: Function, view: View, states: Ints) -> Array:
    """The function's answers, as the rows of a `PolicyTable`.

    The env is put in each state meanwhile, since the function may ask it for its masks.
    """
    answers: Array = np.zeros(len(states), np.int64)
    n_actions, i = view.problem.space.n_actions, 0
    for batch in in_batches(states):
        observations = view.each(batch)
        with nullcontext() if view.core is None else stand_in.borrowed(view.core, view.problem):
            for state, observation in zip(batch.tolist(), observations, strict=True):
                if view.core is not None:
                    stand_in.put_in_state(view.core, state)
                answer = _understood(function(observation), view, state)
                if answers.ndim != 1 + getattr(answer, "ndim", 0):
                    answers, (answer,) = in_one_form(answers, np.array([answer]), n_actions)
                answers[i] = answer
                i += 1
    return answers


def _understood(answer: Any, view: View, state: int) -> int | Array:
    """An action's number, a probability for each action, or chances `[station, choice]`."""
    n_actions = view.problem.space.n_actions
    if type(answer) is int and 0 <= answer < n_actions:
        return answer
    given = as_array(_without_extras(answer))
    if given.size == 1 and given.dtype.kind in "iub" and 0 <= given.item() < n_actions:
        return int(given.item())
    if given.size == n_actions and given.dtype.kind in "iuf":
        return given.ravel()
    bits = view.n_bits
    if bits and given.size == bits and given.dtype.kind in "iubf":
        of_one = given.ravel().tolist()
        if set(of_one) <= {0, 1}:
            return sum(int(choice) << bit for bit, choice in enumerate(of_one))
        if given.dtype.kind == "f":
            return both_chances(np.array(of_one))
    where = f"the policy's answer in state {view.problem.space.state(state)}"
    allowed = f"an integer action from 0 to {n_actions - 1}, or {n_actions} probabilities"
    if bits:
        allowed += f", or for each of {bits} stations a 0, a 1 or a chance"
    raise ValueError(checks.complaint(where, allowed, answer))


def _without_extras(answer: Any) -> Any:
    """The action of a pair: SB3's `(action, None)`, or `(action, log_prob)` as tensors."""
    if not (isinstance(answer, tuple) and len(answer) == 2) or np.isscalar(answer[1]):
        return answer
    if answer[1] is None:
        return answer[0]
    if hasattr(answer[1], "shape"):
        first, second = as_array(answer[0]), as_array(answer[1])
        is_float = second.dtype.kind == "f"
        if first.size == second.size == 1 and is_float == (first.dtype.kind == "f"):
            if is_float or first.ndim == second.ndim == 0:
                return np.append(first, second)  # two probabilities, or two bits
        elif second.size == 1 and is_float and second.item() <= 0:
            return first
    raise not_exact(
        "a recurrent policy",
        "it returns a state beside its action",
        "If that second part is no state, return the action alone",
    )
