"""Turning each accepted form of policy into a `Plan`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.evaluation.plan import Plan
from platoon_env.evaluation.rules import ThresholdPolicy
from platoon_env.evaluation.view import View, view_of
from platoon_env.solvers.solution import Solution
from platoon_env.stations.base import BaseStation
from platoon_env.stations.observations import OBS_TYPES
from platoon_env.stations.problem import Problem, env_attribute
from platoon_env.stations.queue import threshold_actions
from platoon_env.stations.tables import Tables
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
    owner = getattr(policy, "__self__", None)
    if _is_result(owner) and policy == owner.act:  # type: ignore[union-attr]
        policy = owner
    if not _is_result(policy):
        return policy
    if policy.policy is not None:
        return policy.policy
    return policy if policy.threshold is None else ThresholdPolicy(policy.threshold)


def _is_result(thing: Any) -> bool:
    return isinstance(getattr(thing, "station", None), BaseStation) and hasattr(thing, "act")


def is_table(policy: Any) -> bool:
    return isinstance(policy, list | tuple) or hasattr(policy, "__array__")


def plan_of(policy: Any, problem: Problem, source: Any, deterministic: bool = True) -> Plan:
    """`source` is the station or env that the user gave, which says what the policy observes."""
    checks.flag("deterministic", deterministic)
    policy, tables = simplified(policy), problem.tables
    if isinstance(policy, ThresholdPolicy):
        return Plan.of_actions(tables, threshold_actions(tables, policy.m))
    if isinstance(policy, Solution):  # unbounded, with a threshold for each slot
        return _of_function(policy.act, View.plain(tables))
    # A policy that knows nothing of a horizon acts alike in each of its slots.
    candidates = [problem.station._tables(), tables][: 1 + (tables.horizon is not None)]
    if is_table(policy):
        plan = _of_table(_array(policy), candidates)
    elif not (callable(policy) or hasattr(policy, "predict")):
        raise TypeError(checks.complaint("policy", FORMS, policy))
    elif _is_network(policy):
        from platoon_env.evaluation.networks import plan_of_network

        plan = plan_of_network(policy, _network_view(policy, source, candidates), deterministic)
    else:
        function = _predictor(policy, deterministic) if hasattr(policy, "predict") else policy
        plan = _of_function_in(function, source, candidates)
    if tables.horizon is None or len(plan.actions) == tables.n_states:
        return Plan(np.take_along_axis(tables.effective, plan.actions, axis=1), plan.weights)
    actions = candidates[0].by_slot(plan.actions, tables.horizon)
    weights = None if plan.weights is None else candidates[0].by_slot(plan.weights, tables.horizon)
    return Plan(np.take_along_axis(tables.effective, actions, axis=1), weights)


def _array(value: Any) -> Array:
    try:
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except ValueError:
        raise ValueError(checks.complaint("policy", "a rectangular array", value)) from None


def _of_table(table: Array, candidates: list[Tables]) -> Plan:
    if table.dtype.kind not in "iubf" or table.ndim == 0:
        raise TypeError(checks.complaint("policy", FORMS, table.tolist()))
    of_odds = table.dtype.kind == "f"
    for tables in reversed(candidates):
        extra = (tables.n_actions,) * of_odds
        if table.shape in ((*tables.shape, *extra), (tables.n_states, *extra)):
            return _checked(table.reshape(-1, *extra), tables)
    tables = candidates[-1]
    hint = f"Actions need an integer dtype: use .astype(int). {_GREEDY}" if of_odds else ""
    raise ValueError(
        f"a policy array of shape {table.shape} and dtype {table.dtype} does not fit this station: "
        f"it needs integer actions of shape {tables.shape} or ({tables.n_states},), or float "
        f"probabilities with a last axis of {tables.n_actions}. {hint}".strip()
    )


def _checked(answers: Array, tables: Tables) -> Plan:
    if answers.ndim == 1:
        wrong = (answers < 0) | (answers >= tables.n_actions)
        problem = f"an action is an integer from 0 to {tables.n_actions - 1}"
    else:
        with np.errstate(invalid="ignore"):
            wrong = ~((answers >= 0).all(axis=1) & (np.abs(answers.sum(axis=1) - 1) <= 1e-5))
        problem = f"probabilities are at least 0 and sum to 1. {_GREEDY}"
    if wrong.any():
        state = int(wrong.argmax())
        raise ValueError(
            f"the policy gives {answers[state].tolist()} in state {tables.coordinates(state)}, "
            f"but {problem}"
        )
    if answers.ndim == 1:
        return Plan.of_actions(tables, answers.astype(np.int64))
    return Plan.of_odds(tables, answers.astype(np.float64))


def _is_network(policy: Any) -> bool:
    if "torch" not in sys.modules:
        return False
    module = sys.modules["torch"].nn.Module
    if hasattr(policy, "predict"):
        inner = getattr(policy, "policy", policy)
        return isinstance(inner, module) and hasattr(policy, "observation_space")
    return isinstance(policy, module)


def _network_view(network: Any, source: Any, candidates: list[Tables]) -> View:
    from platoon_env.evaluation.networks import fits

    if not isinstance(source, BaseStation):
        return view_of(source)
    own_env = network.get_env() if hasattr(network, "get_env") else None
    if env_attribute(own_env, "_setup") is not None:
        view = view_of(own_env)
        if any(view.tables.shape == tables.shape for tables in candidates):
            return view
    views = [View.plain(tables, obs_type) for tables in candidates for obs_type in OBS_TYPES]
    space = getattr(network, "observation_space", None)
    return next((view for view in views if fits(space, view)), views[0])


def _predictor(model: Any, deterministic: bool) -> Callable[[Any], Any]:
    if not deterministic:
        raise ValueError(
            f"{type(model).__name__} does not show its action probabilities: pass a function from "
            "an observation to them"
        )
    return lambda observation: model.predict(observation, deterministic=True)


def _of_function_in(function: Callable[[Any], Any], source: Any, candidates: list[Tables]) -> Plan:
    if not isinstance(source, BaseStation):
        return _of_function(function, view_of(source))
    if len(candidates) > 1:
        try:
            return _of_function(function, View.plain(candidates[0]))
        except (LookupError, ValueError):
            pass  # it wants the horizon's slot as well
    return _of_function(function, View.plain(candidates[-1]))


def _of_function(function: Callable[[Any], Any], view: View) -> Plan:
    tables = view.tables
    asked = np.flatnonzero(~tables.terminal)
    odds = np.zeros(tables.cost.shape)
    odds[tables.terminal, 0] = 1
    odds[asked] = _ask(function, view, asked)
    again = np.random.default_rng(0).permutation(np.resize(asked, max(REPEATS, len(asked))))
    again = again[: 10 * REPEATS]
    differs = (np.abs(_ask(function, view, again) - odds[again]) > 1e-6).any(axis=1)
    if differs.any():
        raise ValueError(
            "the policy answers differently when asked again about state "
            f"{tables.coordinates(int(again[differs.argmax()]))}, as an epsilon-greedy or a "
            "recurrent one does: pass the greedy policy, or a function that returns the action "
            "probabilities"
        )
    if np.isin(odds, (0, 1)).all() and (odds.sum(axis=1) == 1).all():
        return Plan.of_actions(tables, odds.argmax(axis=1))
    return _checked(odds, tables)


def _ask(function: Callable[[Any], Any], view: View, states: Array) -> Array:
    """The function's answers, as rows of probabilities."""
    n = view.tables.n_actions
    odds = np.zeros((len(states), n))
    for first in range(0, len(states), 4096):
        for i, observation in enumerate(view.each(states[first : first + 4096]), first):
            answer = function(observation)
            if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[1]):
                if answer[1] is not None:  # the second half of what SB3's predict returns
                    raise ValueError("a recurrent policy, with a state, cannot be graded exactly")
                answer = answer[0]
            given = _array(answer)
            if given.size == 1 and given.dtype.kind in "iub" and 0 <= given.item() < n:
                odds[i, int(given.item())] = 1.0
            elif given.size == n and given.dtype.kind in "iuf":
                odds[i] = given.ravel()
            else:
                where = f"the policy's answer in state {view.tables.coordinates(states[i])}"
                allowed = f"an integer action from 0 to {n - 1}, or {n} probabilities"
                raise ValueError(checks.complaint(where, allowed, answer))
    return odds
