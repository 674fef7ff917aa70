"""The two readings of a policy that prefers a masked action.

A masked actor chooses among the allowed actions. Any other policy asks for the masked one, and the
model carries out another in its place.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.envs.spaces import Numbered, PerStation
from platoon_env.utils.types import Array, Bools

Masks = Callable[[Numbered], Bools]  # gives a batch's masks, for an agent with these actions


def may_be_masked(policy: Any, choices: Array, n_actions: int, has_own_masks: bool) -> bool:
    """Whether nobody has said if it is masked, and that could change how it acts."""
    if policy.masked is not None or (choices.ndim == 1 and not policy.has_scores):
        return False
    # Where there are two options, at a station too, the model itself takes the allowed one.
    return has_own_masks or (n_actions > 2 and choices.ndim != 3)


def only_allowed(choices: Array, masks: Masks, n_actions: int) -> Array:
    """A masked actor's choices. A row with no probability on any allowed action stays as it is."""
    if choices.ndim == 1:
        allowed = masks(Numbered(n_actions))
        is_allowed = allowed[np.arange(len(choices)), choices]
        if (~is_allowed & (allowed.sum(axis=1) > 1)).any():
            raise ValueError(
                "masked=True needs scores or probabilities to choose from, but the policy gives "
                "just an action, and some are masked: pass the network or the probabilities, or "
                "mask the scores before you take their argmax"
            )
        return np.where(is_allowed, choices, allowed.argmax(axis=1)).astype(np.int32)
    actions = PerStation(n_actions) if choices.ndim == 3 else Numbered(n_actions)
    allowed = masks(actions).reshape(choices.shape)
    kept = np.where(allowed.sum(axis=-1, keepdims=True) == 1, allowed, choices * allowed)
    total = kept.sum(axis=-1, keepdims=True)
    return np.asarray(np.divide(kept, total, out=choices.astype(float), where=total > 0))


def require_same_cost(as_asked: float, masked: float) -> None:
    """Refuse to guess which reading is meant, unless it makes no difference."""
    if not np.isclose(as_asked, masked, rtol=1e-9, atol=0):
        raise ValueError(
            "the policy prefers a masked action in some states, so say how it acts there. Pass "
            f"masked=True if it chooses among the allowed actions only (cost {masked:.6g}), or "
            f"masked=False if it asks for that one and the model carries out another (cost "
            f"{as_asked:.6g}). In a benchmark, set task.masked"
        )
