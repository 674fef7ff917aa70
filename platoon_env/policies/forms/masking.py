"""The two readings of a policy that prefers a masked action.

A masked actor chooses among the allowed actions. Any other policy asks for the masked one, and the
model carries out another in its place.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.envs.spaces import Numbered, PerStation
from platoon_env.policies.forms.answers import as_probabilities
from platoon_env.utils.types import Array, Bools

Masks = Callable[[Numbered], Bools]  # gives a batch's masks, for an agent with these actions


def may_be_masked(policy: Any, choices: Array, n_actions: int, has_own_masks: bool) -> bool:
    """Whether nobody has said if it is masked, and that could change how it acts."""
    is_only_actions, is_by_station = choices.ndim == 1 and not policy.has_scores, choices.ndim == 3
    if policy.masked is not None or is_only_actions:
        return False
    # Where there are two options, at a station too, the model itself takes the allowed one.
    return has_own_masks or (n_actions > 2 and not is_by_station)


def only_allowed(choices: Array, masks: Masks, n_actions: int, strict: bool = True) -> Array:
    """A masked actor's choices, in the same form (see `answers.py`).

    One that gives nothing to any of several allowed actions is refused, or if not `strict` kept.
    """
    shares = as_probabilities(choices, n_actions) if choices.ndim == 1 else choices
    actions = PerStation(n_actions) if choices.ndim == 3 else Numbered(n_actions)
    allowed = masks(actions).reshape(shares.shape)
    kept = np.where(allowed.sum(axis=-1, keepdims=True) == 1, allowed, shares * allowed)
    total = kept.sum(axis=-1, keepdims=True)
    if strict and not total.all():
        raise ValueError(
            "in some states the policy gives only masked actions, so masked=True has nothing to "
            "choose from. Pass a network's logits, or mask the scores before their argmax or "
            "softmax, as np.where(masks, q, -np.inf) does. model.to_arrays() has the masks"
        )
    shares = np.divide(kept, total, out=shares.astype(float), where=total > 0)
    return np.asarray(shares.argmax(axis=1), np.int32) if choices.ndim == 1 else np.asarray(shares)


def require_same_cost(as_asked: float, masked: float) -> None:
    """Refuse to guess which reading is meant, unless it makes no difference."""
    if not np.isclose(as_asked, masked, rtol=1e-9, atol=0):
        raise ValueError(
            "the policy prefers a masked action in some states, so say how it acts there. Pass "
            f"masked=True if it chooses among the allowed actions only (cost {masked:.6g}), or "
            f"masked=False if it asks for that one and the model carries out another (cost "
            f"{as_asked:.6g}). In a benchmark, set task.masked"
        )
