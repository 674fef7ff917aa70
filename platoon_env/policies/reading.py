"""Turning each accepted form of policy into a `PolicyTable`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.mdp.observations import OBS_TYPES
from platoon_env.mdp.policy import PolicyTable, Rule
from platoon_env.mdp.problem import Problem, is_model, setups_of
from platoon_env.mdp.space import StateSpace
from platoon_env.policies.view import View, view_of
from platoon_env.solvers.solution import Result
from platoon_env.utils import checks
from platoon_env.utils.types import Array

FORMS = (
    "an integer array of actions, a float array of action probabilities, a function of the "
    "observation, an SB3 model, a result of solve or train, or threshold_policy(m)"
)
REPEATS = 3000  # second calls to a function, which find it out if 1% of its answers are random
_GREEDY = "For a Q-table pass its greedy actions: q.argmax(axis=-1), or argmin for costs"


def simplified(policy: Any) -> Any:
    """The table or rule inside a result of `solve` or `train`; any other policy as it is."""
    owner: Any = getattr(policy, "__self__", None)
    if _acts(owner) and policy == owner.act:
        policy = owner
    if not _acts(policy):
        return policy
    if unbounded := policy._problem.traits.unbounded:
        return unbounded.as_policy(policy)
    return policy.policy


def _acts(thing: Any) -> bool:
    return isinstance(thing, Result) and hasattr(thing, "act")


def is_table(policy: Any) -> bool:
    return isinstance(policy, list | tuple) or hasattr(policy, "__array__")


def read_policy(
    policy: Any, problem: Problem, source: Any, deterministic: bool = True
) -> PolicyTable:
    """`source` is the model or env that the user gave, which says what the policy observes."""
    checks.flag("deterministic", deterministic)
    policy, horizon = simplified(policy), problem.criterion.horizon
    if isinstance(policy, Rule):
        return policy.table(problem)
    # A policy that knows nothing of a horizon acts alike in each of its slots.
    candidates = [problem] if horizon is None else [problem.without_horizon(), problem]
    if is_table(policy):
        table = _of_table(_array(policy), candidates)
    elif not (callable(policy) or hasattr(policy, "predict")):
        raise TypeError(checks.complaint("policy", FORMS, policy))
    elif is_network(policy):
        from platoon_env.policies.networks import read_network

        table = read_network(policy, _network_view(policy, source, candidates), deterministic)
    else:
        function = _predictor(policy, deterministic) if hasattr(policy, "predict") else policy
        table = _of_function_in(function, source, candidates)
    if horizon is None or len(table.choices) == problem.space.n_states:
        return table
    return PolicyTable(candidates[0].space.repeat_by_slot(table.choices, horizon))


def _array(value: Any) -> Array:
    try:
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except ValueError:
        raise ValueError(checks.complaint("policy", "a rectangular array", value)) from None


def _of_table(table: Array, candidates: list[Problem]) -> PolicyTable:
    if table.dtype.kind not in "iubf" or table.ndim == 0:
        raise TypeError(checks.complaint("policy", FORMS, table.tolist()))
    of_probabilities = table.dtype.kind == "f"
    own = candidates[0]
    lacks_one = own.traits.states_are_labels and len(table) == own.space.n_states - 1
    if lacks_one and own.tables.terminal[-1]:  # the end that `MDP.from_env` may add to an env's
        table = np.concatenate([table, table[-1:]])
    for space in (candidate.space for candidate in reversed(candidates)):
        extra = (space.n_actions,) * of_probabilities
        if table.shape in ((*space.shape, *extra), (space.n_states, *extra)):
            return _checked(table.reshape(-1, *extra), space)
    space = candidates[-1].space
    hint = f"Actions need an integer dtype: use .astype(int). {_GREEDY}" * of_probabilities
    raise ValueError(
        f"a policy array of shape {table.shape} and dtype {table.dtype} does not fit this model: "
        f"it needs integer actions of shape {space.shape} or ({space.n_states},), or float "
        f"probabilities with a last axis of {space.n_actions}. {hint}".strip()
    )


def _checked(answers: Array, space: StateSpace) -> PolicyTable:
    if answers.ndim == 1:
        wrong = (answers < 0) | (answers >= space.n_actions)
        rule = f"an action is an integer from 0 to {space.n_actions - 1}"
    else:
        with np.errstate(invalid="ignore"):
            wrong = ~((answers >= 0).all(axis=1) & (np.abs(answers.sum(axis=1) - 1) <= 1e-5))
        rule = f"probabilities are at least 0 and sum to 1. {_GREEDY}"
    if wrong.any():
        state = int(wrong.argmax())
        raise ValueError(
            f"the policy gives {answers[state].tolist()} in state {space.state(state)}, but {rule}"
        )
    if answers.ndim == 1:
        return PolicyTable(answers.astype(np.int32))
    return PolicyTable.of_probabilities(answers.astype(np.float64))


def is_network(policy: Any) -> bool:
    if "torch" not in sys.modules:
        return False
    module = sys.modules["torch"].nn.Module
    if hasattr(policy, "predict"):
        inner = getattr(policy, "policy", policy)
        return isinstance(inner, module) and hasattr(policy, "observation_space")
    return isinstance(policy, module)


def _network_view(network: Any, source: Any, candidates: list[Problem]) -> View:
    from platoon_env.policies.networks import fits

    if not is_model(source):
        return view_of(source, candidates[0])
    own_env = network.get_env() if hasattr(network, "get_env") else None
    if setups_of(own_env):
        view = view_of(own_env, candidates[0])
        if any(view.problem.space.shape == candidate.space.shape for candidate in candidates):
            return view
    space = getattr(network, "observation_space", None)
    views = (View.plain(candidate, obs_type) for candidate in candidates for obs_type in OBS_TYPES)
    return next((view for view in views if space and fits(space, view)), View.plain(candidates[0]))


def _predictor(model: Any, deterministic: bool) -> Callable[[Any], Any]:
    if not deterministic:
        raise ValueError(
            f"{type(model).__name__} does not show its action probabilities: pass a function from "
            "an observation to them"
        )
    return lambda observation: model.predict(observation, deterministic=True)


def _of_function_in(
    function: Callable[[Any], Any], source: Any, candidates: list[Problem]
) -> PolicyTable:
    if not is_model(source):
        return _of_function(function, view_of(source, candidates[0]))
    if len(candidates) > 1:
        try:
            return _of_function(function, View.plain(candidates[0]))
        except (LookupError, ValueError):
            pass  # it wants the horizon's slot as well
    return _of_function(function, View.plain(candidates[-1]))


def _of_function(function: Callable[[Any], Any], view: View) -> PolicyTable:
    tables = view.problem.tables
    asked = np.flatnonzero(~tables.terminal)
    answers = np.zeros(tables.cost.shape)
    answers[tables.terminal, 0] = 1
    answers[asked] = _ask(function, view, asked)
    again = np.random.default_rng(0).permutation(np.resize(asked, max(REPEATS, len(asked))))
    again = again[: 10 * REPEATS * bool(len(asked))]
    differs = (np.abs(_ask(function, view, again) - answers[again]) > 1e-6).any(axis=1)
    if differs.any():
        raise ValueError(
            "the policy answers differently when asked again about state "
            f"{tables.space.state(int(again[differs.argmax()]))}, as an epsilon-greedy or a "
            "recurrent one does: pass the greedy policy, or a function that returns the action "
            "probabilities"
        )
    if np.isin(answers, (0, 1)).all() and (answers.sum(axis=1) == 1).all():
        return _checked(answers.argmax(axis=1), tables.space)
    return _checked(answers, tables.space)


def _ask(function: Callable[[Any], Any], view: View, states: Array) -> Array:
    """The function's answers, as rows of probabilities."""
    n = view.problem.space.n_actions
    answers = np.zeros((len(states), n))
    for first in range(0, len(states), 4096):
        for i, observation in enumerate(view.each(states[first : first + 4096]), first):
            answer = function(observation)
            if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[1]):
                if answer[1] is not None:  # the second half of what SB3's predict returns
                    raise ValueError("a recurrent policy, with a state, cannot be graded exactly")
                answer = answer[0]
            given = _array(answer)
            if given.size == 1 and given.dtype.kind in "iub" and 0 <= given.item() < n:
                answers[i, int(given.item())] = 1.0
            elif given.size == n and given.dtype.kind in "iuf":
                answers[i] = given.ravel()
            else:
                where = f"the policy's answer in state {view.problem.space.state(states[i])}"
                allowed = f"an integer action from 0 to {n - 1}, or {n} probabilities"
                raise ValueError(checks.complaint(where, allowed, answer))
    return answers
