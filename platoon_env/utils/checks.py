"""Argument checks. Each error names the argument, the value and what is allowed."""

import difflib
import importlib.util
import math
import numbers
import reprlib
from collections.abc import Callable, Collection
from typing import Any, cast

import numpy as np


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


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
    close = difflib.get_close_matches(value, list(options), n=1)
    raise ValueError(message + (f". Did you mean {close[0]!r}?" if close else ""))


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
