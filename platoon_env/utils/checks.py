"""Argument checks. Each error names the argument, the value and what is allowed."""

import importlib.util
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any, cast

import numpy as np

LARGEST_QUEUE = 1_000_000
LARGEST_KAPPA = 1e9
TIE = 1e-12  # actions whose costs agree to this, relative, are equally good


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class ConvergenceError(RuntimeError):
    """The solver did not reach the optimum."""


def complaint(name: str, allowed: str, value: object) -> str:
    shown = value.item() if isinstance(value, np.generic) else value
    return f"{name} must be {allowed}, got {reprlib.repr(shown)}"


def real(name: str, value: Any, low: float, high: float, *, ends: str = "[]") -> float:
    """A number from `low` to `high`. In `ends`, a round bracket excludes that end."""
    allowed = {
        "[]": f"a number from {low:g} to {high:g}",
        "()": f"a number strictly between {low:g} and {high:g}",
        "(]": f"a number above {low:g} and at most {high:g}",
    }[ends]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(complaint(name, allowed, value))
    number: Any = value
    above = number > low if ends[0] == "(" else number >= low
    below = number < high if ends[1] == ")" else number <= high
    if not (above and below):
        raise ValueError(complaint(name, allowed, value))
    return float(number)


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(complaint(name, f"an integer {span}", value))
    if not low <= int(value) <= high:
        raise ValueError(complaint(name, f"an integer {span}", value))
    return int(value)


def step_count(value: Any, name: str = "steps") -> int:
    """A number of steps, which people like to write as 1e6."""
    whole = isinstance(value, float) and value.is_integer()
    return integer(name, int(value) if whole else value, 1, 10**12)


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**64 - 1)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(complaint(name, "True or False", value))
    return bool(value)


def progress(value: Any) -> Callable[[int, int], None]:
    """A function of `(done, total)`. For None it is one that does nothing."""
    if value is None:
        return lambda done, total: None
    if not callable(value):
        raise TypeError(complaint("progress", "a function of (done, total)", value))
    return cast(Callable[[int, int], None], value)


def entries(name: str, value: Any, allowed: str) -> list[Any]:
    """A list, tuple or array that is not empty."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise TypeError(complaint(name, allowed, value))
    if not value:
        raise ValueError(complaint(name, allowed, value))
    return list(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    message = complaint(name, "one of " + ", ".join(map(repr, options)), value)
    if not isinstance(value, str):
        raise TypeError(message)
    import difflib

    close = difflib.get_close_matches(value, list(options), n=1)
    raise ValueError(message + (f". Did you mean {close[0]!r}?" if close else ""))


def rate(name: str, value: Any, ends: str = "()") -> float:
    """A probability in one slot. A number above 1 is most likely a count an hour."""
    try:
        return real(name, value, 0, 1, ends=ends)
    except ValueError as error:
        if not value > 1:
            raise
        raise ValueError(
            f"{error}. It is the chance of an arrival in one slot, so shorten the slot: divide p "
            "and q, and multiply kappa (and repeat), by one factor. `platoon site` does this for "
            "hourly counts"
        ) from None


def price(name: str, value: Any) -> float:
    return real(name, value, 0, LARGEST_KAPPA)


def max_queue(value: Any) -> int:
    return integer("max_queue", value, 1, LARGEST_QUEUE)


def threshold(m: Any) -> float:
    """An integer, or infinity for "never"."""
    return math.inf if isinstance(m, float) and m == math.inf else integer("the threshold m", m, 0)


def single_numbers(**values: Any) -> None:
    """A list in place of a plain station's number is meant for another env: say which."""
    for name, value in values.items():
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            hint = (
                "draw a station from (low, high) at each reset, use PlatoonFamily-v0 or pe.Family"
            )
            if name != "kappa":
                hint += "; for rates that follow a cycle, PlatoonRushHour-v0 or pe.RushHourStation"
            raise TypeError(f"{complaint(name, 'one number', value)}. To {hint}")


def store(model: Any, **checked: Any) -> None:
    """Give a frozen dataclass its checked arguments.

    A subclass that sets one as `kappa = 5` is refused, since the argument's default would hide it.
    """
    vars(model).update(checked)
    for kind in type(model).__mro__:
        is_dataclass = "__dataclass_fields__" in vars(kind)
        declared = inspect.get_annotations(kind) if is_dataclass else {}
        for name in vars(kind).keys() & {field.name for field in fields(model)} - set(declared):
            raise TypeError(
                f"{kind.__name__}.{name} would be ignored, since {name} is an argument: "
                f"pass it, as in {kind.__name__}({name}=...)"
            )


_EXTRAS = {
    "ppo": ("stable_baselines3", "torch"),
    "render": ("pygame",),
    "lessons": ("jupyterlab", "ipywidgets", "IPython"),
    "cluster": ("distributed",),
}


def has_extra(extra: str) -> bool:
    return all(importlib.util.find_spec(module) for module in _EXTRAS[extra])


def how_to_install(extra: str) -> str:
    return f'run this in the platoon-env folder: pip install ".[{extra}]"'


def require_extra(extra: str, purpose: str, only: str | None = None) -> None:
    """With `only`, that one of the extra's modules is enough."""
    if not (importlib.util.find_spec(only) if only else has_extra(extra)):
        raise MissingExtraError(
            f"{purpose} needs the extra platoon-env[{extra}]; {how_to_install(extra)}"
        )
