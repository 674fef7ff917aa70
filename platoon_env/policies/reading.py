"""What a policy does in each state of a problem. All exact work begins from this table."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.mdp import MDP
from platoon_env.core.problem import Problem
from platoon_env.core.trust import NotExactError, not_exact
from platoon_env.envs.spaces import OBS_TYPES
from platoon_env.models.space import BATCH, in_blocks
from platoon_env.policies.forms.answers import as_probabilities, joined
from platoon_env.policies.forms.policy import ObservationBatch, Policy, ReadAgainError
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.tables import (
    ByState,
    decoder_for,
    in_every_state,
    with_and_without_slot,
)
from platoon_env.policies.wrappers.observation_map import EnvObservationMap, ObservationMap
from platoon_env.policies.wrappers.unwrap import Unwrapped, check_gradable, is_model, unwrap
from platoon_env.utils.borrowing import seeded_globals
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Bools, Ints

_SAME_PROBABILITY = 1e-6


class PolicyTable(NamedTuple):
    """`choices` by row (see `answers.py`), and how they were read, in words.

    A policy that is not shown a horizon's slot has the rows of the model's own states.
    """

    choices: Array
    description: str = "a policy"
    gamma: float | None = None  # the discount that it trained with, if it says


def read_policy(
    given: Any, problem: Problem, source: Any, deterministic: bool = True, thorough: bool = True
) -> PolicyTable:
    """`source` is the model or env that the user gave, which says what the policy observes.

    Raises:
        NotExactError: If the policy or a wrapper has memory or noise. Unless it is `thorough`, it
            makes only a quick check of that.
    """
    policy = policy_of(given, deterministic)
    if isinstance(policy, ByState):
        if not is_model(source):
            _refuse_renamed_states(observation_map_of(unwrap(source), problem))
        choices = policy.table(problem)
        return PolicyTable(choices, f"{policy.form}, {_manner(choices)}, read by state")

    with seeded_globals(0):
        obs_map = observation_map_for(policy, problem, source)
        policy.check_spaces(obs_map)
        layers = obs_map.env.layers if isinstance(obs_map, EnvObservationMap) else []
        doubt = policy.check_statistics(layers, obs_map)
        if isinstance(obs_map, EnvObservationMap):
            obs_map.require_members_alike(policy.masked)
            if policy.masked:
                obs_map.check_masks()
        choices = _ask_everywhere(policy, obs_map, thorough)

    manner = policy.manner or _manner(choices)
    if not policy.manner and _is_constant(choices[obs_map.live]):
        manner += " and the same in every state"
    shown = f"{obs_map.in_words()}{doubt}, and taken to depend on the state alone"
    return PolicyTable(choices, f"{policy.form}, {manner}, {shown}", policy.gamma)


def _manner(choices: Array) -> str:
    is_certain = choices.ndim == 1 or bool((choices.max(axis=-1) == 1).all())
    return "deterministic" if is_certain else "stochastic"


def _is_constant(choices: Array) -> bool:
    return bool((choices == choices[:1]).all())


# What the policy is shown


def observation_map_of(env: Unwrapped, problem: Problem) -> EnvObservationMap:
    check_gradable(env)
    shows_slot = bool(env.configs) and env.configs[0].horizon is not None
    return EnvObservationMap(problem if shows_slot else problem.with_horizon(None), env)


def observation_map_for(policy: Policy, problem: Problem, source: Any) -> ObservationMap:
    """The map's problem has no horizon if the policy is not shown the slot.

    Given a bare model, an SB3 model is shown what its own env would show of it, or else the
    `obs_type` that it fits. Any other policy is shown the state.
    """
    if not is_model(source):
        return observation_map_of(unwrap(source), problem)
    candidates = with_and_without_slot(problem)
    own_env = policy.given.get_env() if hasattr(policy.given, "get_env") else None
    if own_env is not None and not getattr(own_env, "closed", False):
        env = unwrap(own_env)
        for candidate in candidates:
            if _can_show(env, candidate):
                return observation_map_of(env, candidate)
    obs_maps = [ObservationMap(candidate) for candidate in candidates]
    if policy.fits(obs_maps[0]) is not None:
        others = (ObservationMap(one, obs_type) for one in candidates for obs_type in OBS_TYPES)
        return next(filter(policy.fits, others), obs_maps[0])
    return obs_maps[0] if len(obs_maps) == 1 else _with_or_without_slot(policy, *obs_maps)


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
        without = _ask_everywhere(policy, endless, thorough=True)
    except NotExactError:
        raise
    except (LookupError, ValueError, TypeError):
        return timed
    is_blank = _is_constant(without[endless.live])
    rows = timed.live if is_blank else timed.sample(3000)
    try:
        answers = _ask(policy, timed, rows)
    except Exception:  # this runs the user's code, on a state that it may not be meant for
        return endless
    if not _differs(answers, without[rows % len(without)]).any():
        return endless
    if is_blank and not _is_constant(answers):
        return timed
    in_first_slot = rows % timed.problem.space.stage_size
    if not is_blank and not _differs(_ask(policy, timed, in_first_slot), answers).any():
        return endless
    horizon = timed.problem.criterion.horizon
    first, second = (", ".join(one.problem.grid.axes) for one in (endless, timed))
    raise ValueError(
        f"the function is one policy on the model's state ({first}), "
        f"and another on the state with the slots gone ({second}). "
        f"Say which it is for by passing an env: model.make_env() with horizon={horizon} for the "
        f"first, or model.make_env(horizon={horizon}) for the second"
    )


def _refuse_renamed_states(obs_map: EnvObservationMap) -> None:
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


# Asking


def batch_for(obs_map: ObservationMap, rows: Ints) -> ObservationBatch:
    observations, masks = obs_map.batch(rows), {}

    def masks_for(actions: Any) -> Bools:
        if actions not in masks:
            masks[actions] = obs_map.masks(rows, actions)
        return masks[actions]

    decoder = decoder_for(obs_map.problem, rows)
    each = partial(obs_map.each_in_its_state, rows, observations)
    return ObservationBatch(observations, each, masks_for, decoder)


def _ask(policy: Policy, obs_map: ObservationMap, rows: Ints) -> Array:
    parts = []
    with when_slow("Reading the policy") as report:
        for i, block in enumerate(in_blocks(rows, BATCH)):
            report(f"state {i * BATCH:,} of {len(rows):,}")
            parts.append(policy.choices(batch_for(obs_map, block)))
    return joined(parts, obs_map.problem.space.n_actions)


def _ask_everywhere(policy: Policy, obs_map: ObservationMap, thorough: bool) -> Array:
    n_states = obs_map.problem.space.n_states
    if not len(obs_map.live):
        return np.zeros(n_states, np.int32)
    try:
        choices = _ask(policy, obs_map, obs_map.live)
    except ReadAgainError:
        choices = _ask(policy, obs_map, obs_map.live)
    choices = in_every_state(choices, obs_map.live, n_states)
    if policy.takes_batches:
        _check_batches(policy, obs_map, thorough)
    else:
        for rows in _other_orders(obs_map):
            _require_same(_ask(policy, obs_map, rows), choices[rows], obs_map, rows)
    return choices


def _other_orders(obs_map: ObservationMap) -> Iterator[Ints]:
    """Orders of asking that bring out noise, and the usual kinds of memory.

    A count of the slots without some event needs a long streak, which a shuffle never has.
    """
    rng, sample = np.random.default_rng(0), obs_map.sample(30_000)
    yield rng.permutation(np.resize(sample, max(1600, len(sample))))
    for axis in range(len(obs_map.problem.grid.shape)):
        rows = rng.choice(obs_map.live, 600)
        yield rows[np.argsort(obs_map.problem.space.states(rows)[:, axis], kind="stable")]
    yield np.repeat(np.append(obs_map.live[0], rng.choice(obs_map.live, 5)), 100)


def _check_batches(policy: Policy, obs_map: ObservationMap, thorough: bool) -> None:
    """Refuse a policy that samples, remembers, or lets the rows of a batch affect each other."""
    rng, torch = np.random.default_rng(0), sys.modules.get("torch")
    rows = rng.permutation(np.resize(obs_map.sample(512), 512)) if thorough else obs_map.sample(512)

    def asked_twice(some: Ints) -> Array:
        first, second = (policy.choices(batch_for(obs_map, some)) for _ in range(2))
        _require_same(first, second, obs_map, some)
        return policy.scores(batch_for(obs_map, some)) if thorough else first

    before = torch.get_rng_state() if torch else None
    together = asked_twice(rows)
    has_drawn = torch is not None and not torch.equal(before, torch.get_rng_state())
    if has_drawn and not thorough:
        _check_batches(policy, obs_map, thorough=True)
    if not thorough:
        return

    differing = asked = 0
    for i in range(1000 if has_drawn else 32):
        places = rng.integers(len(rows), size=2 + i % 15)
        is_close = _are_close(asked_twice(rows[places]), together[places], policy, obs_map)
        differing, asked = differing + int((~is_close).sum()), asked + len(places)
    # Rounding, which depends on the size of a batch, can tip over an action that nearly ties.
    if differing > (asked // 100 if together.ndim == 1 else 0):
        if not _are_close(asked_twice(rows), together, policy, obs_map).all() or has_drawn:
            raise _is_unsteady("at another time")
        raise ValueError(
            "the policy's answer for one observation depends on its memory, or on the others in "
            "its batch, as with Softmax(dim=0): use dim=-1, or pass a function of one observation"
        )


def _are_close(first: Array, second: Array, policy: Policy, obs_map: ObservationMap) -> Bools:
    """For each row of scores, whether the difference could be rounding."""
    if first.ndim != second.ndim:
        n_actions = obs_map.problem.space.n_actions
        first, second = as_probabilities(first, n_actions), as_probabilities(second, n_actions)
    if first.ndim == 1:
        return np.asarray(first == second)
    tolerance, sizes = policy.precision**0.5, np.abs(second[np.isfinite(second)])
    typical = max(float(np.median(sizes)), 1.0) if len(sizes) else 1.0
    is_close = np.isclose(first, second, rtol=tolerance, atol=tolerance * typical)
    return np.asarray(is_close.reshape(len(first), -1).all(axis=1))


def _differs(first: Array, second: Array) -> Bools:
    """For each row, whether two sets of choices differ."""
    if first.ndim != second.ndim:
        rows = first if first.ndim > 1 else second
        n_actions = rows.shape[1] if rows.ndim == 2 else 2 ** rows.shape[1]
        first, second = as_probabilities(first, n_actions), as_probabilities(second, n_actions)
    differs = np.abs(first - second) > _SAME_PROBABILITY
    return np.asarray(differs.reshape(len(first), -1).any(axis=1))


def _require_same(first: Array, second: Array, obs_map: ObservationMap, rows: Ints) -> None:
    differs = _differs(first, second)
    if differs.any():
        raise _is_unsteady(f"about state {obs_map.problem.space.state(rows[differs.argmax()])}")


def _is_unsteady(when: str) -> NotExactError:
    return not_exact(
        "this policy",
        f"it answers differently when asked again {when}, as an epsilon-greedy one does, or one "
        "with memory",
        "Pass the greedy policy, or one that returns the action probabilities",
    )
