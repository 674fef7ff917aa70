"""The limits on a station's arguments."""

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from platoon_env.utils import checks

LARGEST_QUEUE = 1_000_000
LARGEST_KAPPA = 1e9


def check_rate(name: str, rate: Any, ends: str = "()") -> float:
    """A chance in one slot. A number above 1 is most likely a count an hour."""
    try:
        return checks.real(name, rate, 0, 1, ends=ends)
    except ValueError as error:
        if not rate > 1:
            raise
        raise ValueError(
            f"{error}. It is the chance of an arrival in one slot, so shorten the slot: divide p "
            "and q, and multiply kappa (and repeat), by one factor. `platoon site` does this for "
            "hourly counts"
        ) from None


def check_kappa(kappa: Any) -> float:
    return checks.real("kappa", kappa, 0, LARGEST_KAPPA)


def refuse_several(name: str, value: Any) -> None:
    """A list in place of a plain station's number is meant for another env: say which."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        hint = "To draw a station from (low, high) at each reset, use PlatoonFamily-v0 or pe.Family"
        if name != "kappa":
            hint += "; for rates that follow a cycle, PlatoonRushHour-v0 or pe.RushHourStation"
        raise TypeError(f"{checks.complaint(name, 'one number', value)}. {hint}")


def warn_of_ignored_options(names: Sequence[str]) -> None:
    """For options of a reset that try to change the station."""
    warnings.warn(
        f"reset ignores the options {list(names)}: give a station's arguments to gym.make. To "
        "change the station at a reset, use PlatoonFamily-v0, with "
        'options={"station": pe.Station(...)}',
        stacklevel=2,
    )


def check_threshold(m: Any) -> float:
    """An integer, or infinity for "never"."""
    if isinstance(m, float) and m == math.inf:
        return math.inf
    return checks.integer("the threshold m", m, 0)


def refuse_ignored_attributes(model: Any) -> None:
    """In a subclass, `kappa = 5` would be hidden by the argument's default."""
    for kind in type(model).__mro__:
        is_dataclass = "__dataclass_fields__" in vars(kind)
        declared = inspect.get_annotations(kind) if is_dataclass else {}
        for name in vars(kind).keys() & {field.name for field in fields(model)} - set(declared):
            raise TypeError(
                f"{kind.__name__}.{name} would be ignored, since {name} is an argument: "
                f"pass it, as in {kind.__name__}({name}=...)"
            )


def span_of(name: str, value: Any, size: int) -> range:
    """A number, or `[low, high]` with both ends."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        only = checks.integer(name, value[()] if hasattr(value, "shape") else value, 0, size - 1)
        return range(only, only + 1)
    allowed = "an integer, or [low, high]"
    if len(checks.entries(name, value, allowed)) != 2:
        raise ValueError(checks.complaint(name, allowed, value))
    low = checks.integer(f"{name}[0]", value[0], 0, size - 1)
    return range(low, checks.integer(f"{name}[1]", value[1], low, size - 1) + 1)


def given(
    what: str, arguments: Mapping[str, Any], options: Mapping[str, Any], default: Any
) -> tuple[str, Any]:
    """The name and value of a reset's option, or else of the env's argument."""
    if what in options:
        return f'options["{what}"]', options[what]
    return f"initial_{what}", arguments.get(f"initial_{what}", default)


def in_words(*named_values: tuple[str, Any]) -> str:
    """Those of an env's start arguments that are not 0."""
    chosen = [(name, np.asarray(value, object).tolist()) for name, value in named_values]
    return ", ".join(f"{name}={value}" for name, value in chosen if value != 0)
