"""Plain words for the usual ways in which a function's idea of a state differs from an env's."""

import inspect
from collections.abc import Callable
from typing import Any

from platoon_env.utils.text import shortened


class SlipError(TypeError):
    """A policy is not written as an env would call it. The message says how to mend it."""


def require_one_argument(function: Callable[..., Any]) -> None:
    """Refuse a policy that is written as `policy(queue, platoon)`."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a built-in may have none
        return
    names = [
        one.name
        for one in signature.parameters.values()
        if one.default is one.empty and one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
    ]
    if len(names) > 1:
        raise SlipError(
            f"a policy is called with one argument, the whole observation, and this one needs "
            f"{len(names)}. If those are the state's entries, write `def policy(state):`, and then "
            f"`{', '.join(names)} = state`"
        )


def needs_a_tuple(n_entries: int) -> SlipError:
    return SlipError(
        "this policy takes its state for a tuple, but it gets a NumPy array, as from an env. An "
        "array is compared entry by entry, and a dict cannot look it up. Begin the function with "
        f"`state = tuple(state)`, and compare that only with tuples of {n_entries} entries, which "
        "is the state's length here"
    )


def fails_either_way(names: str, without_slot: Exception, with_slot: Exception) -> Exception:
    """For a horizon, where a policy may be written for the state with the slot or without it."""
    for error in (without_slot, with_slot):
        if isinstance(error, SlipError):
            return SlipError(str(error))
    first, second = (
        shortened(f"{type(error).__name__}: {error}") for error in (without_slot, with_slot)
    )
    return ValueError(
        f"the policy fails on the model's state ({names}), with {first}. It also fails on that "
        f"state followed by the slot, with {second}"
    )
