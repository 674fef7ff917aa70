"""Keeping what was worked out from an object for as long as that lives, without touching it."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

_values: dict[tuple[int, Any], Any] = {}


def remembered_with(owner: Any, compute: Callable[[Any], Value]) -> Value:
    """`compute(owner)`, which must not refer to the owner. It is left out of copies and pickles."""
    key = id(owner), compute
    if key not in _values:
        _values[key] = compute(owner)
        weakref.finalize(owner, _values.pop, key, None)
    return cast(Value, _values[key])
