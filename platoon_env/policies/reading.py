"""What a policy does in each state of a problem. All exact work begins from this table."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.mdp import MDP
from platoon_env.core.problem import Problem
from platoon_env.core.trust import NotExactError
from platoon_env.envs.spaces import OBS_TYPES
from platoon_env.exact.policy_evaluation import evaluate_policy
from platoon_env.policies.asking import ask, ask_everywhere, differs
from platoon_env.policies.forms.masking import may_be_masked, only_allowed, require_same_cost
from platoon_env.policies.forms.policy import Policy
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.slips import fails_either_way
from platoon_env.policies.forms.tables import (
    ByState,
    in_every_state,
    with_and_without_slot,
)
from platoon_env.policies.wrappers.observation_map import EnvObservationMap, ObservationMap
from platoon_env.policies.wrappers.placing import borrowed
from platoon_env.policies.wrappers.unwrap import Unwrapped, check_gradable, is_model, unwrap
from platoon_env.utils.borrowing import replaced, seeded_globals
from platoon_env.utils.types import Array


class PolicyTable(NamedTuple):
    """`choices` by row (see `answers.py`), and how they were read, in words.

    A policy that is not shown a horizon's slot has the rows of the model's own states.
    """

    choices: Array
    description: str = "a policy"
    gamma: float | None = None  # the discount that it trained with, if it says


def read_policy(
    given: Any,
    problem: Problem,
    source: Any,
    deterministic: bool = True,
    masked: bool | None = None,
    thorough: bool = True,
) -> PolicyTable:
    """`source` is the model or env that the user gave, which says what the policy observes.

    Raises:
        NotExactError: If the policy or a wrapper has memory or noise. Unless it is `thorough`, it
            makes only a quick check of that.
    """
    policy = policy_of(given, deterministic, masked)
    with_masks = " with masks" if policy.masked else ""
    with seeded_globals(0), observation_map_for(policy, problem, source) as obs_map:
        if isinstance(policy, ByState):
            _refuse_renamed_states(obs_map)
            choices = _as_it_acts(policy, policy.table(problem), problem, obs_map)
            words = f"{policy.form}{with_masks}, {_manner(choices)}, applied to the true state"
            if policy.made_for not in (None, problem.criterion):
                words += f", and made for another criterion: {policy.made_for}"
            return PolicyTable(choices, words)

        policy.check_spaces(obs_map)
        layers = obs_map.env.layers if isinstance(obs_map, EnvObservationMap) else []
        doubt = policy.check_statistics(layers, obs_map)
        obs_map.check(with_masks=bool(policy.masked))
        choices = _as_it_acts(policy, ask_everywhere(policy, obs_map, thorough), problem, obs_map)

    manner = policy.manner or _manner(choices)
    if not policy.manner and _is_constant(choices[obs_map.live]):
        manner += " and the same in every state"
    shown = f"{obs_map.in_words()}{doubt}, assumed to have no memory"
    return PolicyTable(choices, f"{policy.form}{with_masks}, {manner}, {shown}", policy.gamma)


def _as_it_acts(
    policy: Policy | ByState, choices: Array, problem: Problem, obs_map: ObservationMap
) -> Array:
    """Its choices, masked if it is. If nobody has said, the two readings must cost the same."""
    if policy.masked and not policy.has_scores:
        return _only_allowed(choices, obs_map)
    n_actions = problem.grid.n_actions
    if may_be_masked(policy, choices, n_actions, obs_map.has_own_masks) and len(obs_map.live):
        if isinstance(policy, Policy) and policy.has_scores:
            with replaced(policy, masked=True):
                other = in_every_state(
                    ask(policy, obs_map, obs_map.live), obs_map.live, len(choices)
                )
        else:
            other = _only_allowed(choices, obs_map, strict=False)
        if not np.array_equal(choices, other):
            # `simulate` takes a model that ends with no criterion, and every average there is 0.
            if problem.criterion.name == "average" and problem.can_end:
                problem = replace(problem, criterion=Criterion(discount=0.999))
            require_same_cost(*(evaluate_policy(problem, c).cost.value for c in (choices, other)))
    return choices


def _only_allowed(choices: Array, obs_map: ObservationMap, strict: bool = True) -> Array:
    """Either a table or the env may have a horizon's slots, while the other has not."""
    n_shown = obs_map.problem.space.n_states
    choices = choices[np.arange(max(len(choices), n_shown)) % len(choices)]
    rows = np.flatnonzero(~np.resize(obs_map.problem.dynamics.terminal, len(choices)))
    masks = partial(obs_map.masks, rows % n_shown)
    choices[rows] = only_allowed(choices[rows], masks, obs_map.problem.space.n_actions, strict)
    return choices


def _manner(choices: Array) -> str:
    is_certain = choices.ndim == 1 or bool((choices.max(axis=-1) == 1).all())
    return "deterministic" if is_certain else "stochastic"


def _is_constant(choices: Array) -> bool:
    return bool((choices == choices[:1]).all())


# What the policy is shown


@contextmanager
def observation_map_of(env: Unwrapped, problem: Problem) -> Iterator[ObservationMap]:
    shows_slot = bool(env.configs) and env.configs[0].horizon is not None
    with borrowed(env, problem):
        yield EnvObservationMap(problem if shows_slot else problem.with_horizon(None), env)


def observation_map_for(
    policy: Policy | ByState, problem: Problem, source: Any
) -> AbstractContextManager[ObservationMap]:
    """The map's problem has no horizon if the policy is not shown the slot.

    Given a bare model, an SB3 model is shown what its own env would show of it, or else the
    `obs_type` that it fits. Any other policy is shown the state.
    """
    if not is_model(source):
        env = unwrap(source)
        check_gradable(env)
        return observation_map_of(env, problem)
    candidates = with_and_without_slot(problem)
    if isinstance(policy, ByState):
        return nullcontext(ObservationMap(candidates[0]))
    own_env = policy.given.get_env() if hasattr(policy.given, "get_env") else None
    if own_env is not None and not getattr(own_env, "closed", False):
        env = unwrap(own_env)
        for candidate in candidates:
            if _can_show(env, candidate):
                check_gradable(env)
                return observation_map_of(env, candidate)
    obs_maps = [ObservationMap(candidate) for candidate in candidates]
    if policy.fits(obs_maps[0]) is not None:
        others = (ObservationMap(one, obs_type) for one in candidates for obs_type in OBS_TYPES)
        return nullcontext(next(filter(policy.fits, others), obs_maps[0]))
    return nullcontext(_with_or_without_slot(policy, *obs_maps) if obs_maps[1:] else obs_maps[0])


def _can_show(env: Unwrapped, problem: Problem) -> bool:
    """Whether an env has the states and actions of a problem, whatever its rates and costs."""
    if env.configs:
        its, grid = env.configs[0].grid, problem.grid
        return (its.shape, its.n_actions, its.horizon) == (grid.shape, grid.n_actions, grid.horizon)
    if not isinstance(problem.model, MDP) or problem.criterion.horizon is not None:
        return False
    sizes = [len(getattr(member.core, "P", ())) for member in env.members]
    return not sizes or problem.space.n_states - sizes[0] in (0, 1)


def _with_or_without_slot(
    policy: Policy, endless: ObservationMap, timed: ObservationMap
) -> ObservationMap:
    """For a horizon, a policy may want the model's own `endless` state, or the `timed` one.

    Its own state is ruled out if it fails on that, or gives one answer everywhere, as a dict with
    a default does. The timed state is ruled out if it fails on that, or makes no use of the slot.
    If neither is, the two must come to the same policy.
    """
    try:
        without = ask_everywhere(policy, endless, thorough=True)
    except NotExactError:
        raise
    except (LookupError, ValueError, TypeError) as error:
        _require_answers(policy, timed, error)
        return timed
    is_blank = _is_constant(without[endless.live])
    rows = timed.live if is_blank else timed.sample(3000)
    try:
        answers = ask(policy, timed, rows)
    except Exception:  # this runs the user's code, on a state that it may not be meant for
        return endless
    if not differs(answers, without[rows % len(without)]).any():
        return endless
    if is_blank and not _is_constant(answers):
        return timed
    in_first_slot = rows % timed.problem.space.stage_size
    if not is_blank and not differs(ask(policy, timed, in_first_slot), answers).any():
        return endless
    horizon = timed.problem.criterion.horizon
    first, second = (", ".join(one.problem.grid.axes) for one in (endless, timed))
    raise ValueError(
        f"the function is one policy on the model's state ({first}), "
        f"and another on the state with the slots gone ({second}). "
        f"Say which it is for by passing an env: model.make_env() with horizon={horizon} for the "
        f"first, or model.make_env(horizon={horizon}) for the second"
    )


def _require_answers(policy: Policy, timed: ObservationMap, without_slot: Exception) -> None:
    """If a policy fails on both forms of the state, either error may be the one that matters."""
    try:
        ask(policy, timed, timed.sample(3000))
    except NotExactError:
        raise
    except (LookupError, ValueError, TypeError) as with_slot:
        names = ", ".join(list(timed.problem.grid.axes)[:-1])
        raise fails_either_way(names, without_slot, with_slot) from without_slot


def _refuse_renamed_states(obs_map: ObservationMap) -> None:
    """Refuse wrappers that turn a state into something that still looks like one."""
    if not obs_map.through or obs_map.observer.obs_type == "features":
        return
    rows = obs_map.sample(2000)
    true, shown = obs_map.raw(rows), obs_map.batch(rows)
    is_like_a_state = isinstance(shown, np.ndarray) and shown.dtype.kind in "iu"
    if is_like_a_state and shown.shape == true.shape and not np.array_equal(shown, true):
        raise ValueError(
            f"the wrapper {', '.join(one.name for one in obs_map.through)} shows some states as "
            "others, so a policy that goes by state could mean either. To act on the observations, "
            "pass a function of them; to act on the true state, pass the env without the wrapper"
        )
