"""Asking a policy about states, and refusing one whose answers do not stay the same."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from platoon_env.core.trust import NotExactError, not_exact
from platoon_env.models.space import BATCH, in_blocks
from platoon_env.policies.forms.answers import as_probabilities, joined
from platoon_env.policies.forms.policy import ObservationBatch, Policy, ReadAgainError
from platoon_env.policies.forms.tables import (
    decoder_for,
    in_every_state,
)
from platoon_env.policies.wrappers.observation_map import ObservationMap
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Bools, Ints

_SAME_PROBABILITY = 1e-6


def batch_for(obs_map: ObservationMap, rows: Ints) -> ObservationBatch:
    observations, masks = obs_map.batch(rows), {}

    def masks_for(actions: Any) -> Bools:
        if actions not in masks:
            masks[actions] = obs_map.masks(rows, actions)
        return masks[actions]

    decoder = decoder_for(obs_map.problem, rows)
    each = partial(obs_map.each_in_its_state, rows, observations)
    return ObservationBatch(observations, each, masks_for, decoder)


def ask(policy: Policy, obs_map: ObservationMap, rows: Ints) -> Array:
    parts = []
    with when_slow("Reading the policy") as report:
        for i, block in enumerate(in_blocks(rows, BATCH)):
            report(f"state {i * BATCH:,} of {len(rows):,}")
            parts.append(policy.choices(batch_for(obs_map, block)))
    return joined(parts, obs_map.problem.space.n_actions)


def ask_everywhere(policy: Policy, obs_map: ObservationMap, thorough: bool) -> Array:
    n_states = obs_map.problem.space.n_states
    if not len(obs_map.live):
        return np.zeros(n_states, np.int32)
    try:
        choices = ask(policy, obs_map, obs_map.live)
    except ReadAgainError:
        choices = ask(policy, obs_map, obs_map.live)
    choices = in_every_state(choices, obs_map.live, n_states)
    if policy.takes_batches:
        _check_batches(policy, obs_map, thorough)
    else:
        for rows in _other_orders(obs_map):
            _require_same(ask(policy, obs_map, rows), choices[rows], obs_map, rows)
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


def differs(first: Array, second: Array) -> Bools:
    """For each row, whether two sets of choices differ."""
    if first.ndim != second.ndim:
        rows = first if first.ndim > 1 else second
        n_actions = rows.shape[1] if rows.ndim == 2 else 2 ** rows.shape[1]
        first, second = as_probabilities(first, n_actions), as_probabilities(second, n_actions)
    is_other = np.abs(first - second) > _SAME_PROBABILITY
    return np.asarray(is_other.reshape(len(first), -1).any(axis=1))


def _require_same(first: Array, second: Array, obs_map: ObservationMap, rows: Ints) -> None:
    is_other = differs(first, second)
    if is_other.any():
        raise _is_unsteady(f"about state {obs_map.problem.space.state(rows[is_other.argmax()])}")


def _is_unsteady(when: str) -> NotExactError:
    return not_exact(
        "this policy",
        f"it answers differently when asked again {when}, as an epsilon-greedy one does, or one "
        "with memory",
        "Pass the greedy policy, or one that returns the action probabilities",
    )
