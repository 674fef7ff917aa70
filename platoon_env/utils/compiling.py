"""Loops that run as plain Python while their work is small, and are otherwise compiled by numba.

Loading numba takes half a second, and compiling takes several, which a small model should not have
to wait for. Both ways give the same digits. `NUMBA_DISABLE_JIT=1` keeps every loop in Python, for a
debugger.
"""

import hashlib
import inspect
import time
from collections.abc import Callable
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

LARGEST_IN_PYTHON = 5_000  # entries in any array that a loop is given
SECONDS_IN_PYTHON = 0.5  # for all loops together. After that, compiling is likely to pay

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_helpers: set[Callable[..., Any]] = set()


def compiled(function: Function) -> Function:
    """For a loop whose work goes by the size of its arrays."""
    return cast(Function, _Loop(function, may_run_in_python=True))


def always_compiled(function: Function) -> Function:
    """For a long loop over small arrays, such as a simulation."""
    return cast(Function, _Loop(function, may_run_in_python=False))


def helper(function: Function) -> Function:
    """Let compiled loops call a function, which stays plain Python for everyone else."""
    _helpers.add(function)
    return function


def unsigned(index: Any) -> int:
    """An index that is never negative, which a compiled loop then need not check."""
    return int(index)


def seconds_spent_compiling() -> float:
    return float(_load_numba().seconds) if _load_numba.cache_info().currsize else 0.0


class _Loop:
    seconds_in_python = 0.0  # of all loops so far

    def __init__(self, function: Any, may_run_in_python: bool) -> None:
        update_wrapper(self, function)
        self._function, self._may_run_in_python = function, may_run_in_python
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            has_time = _Loop.seconds_in_python < SECONDS_IN_PYTHON
            if self._may_run_in_python and has_time and _size(arguments) <= LARGEST_IN_PYTHON:
                return self._in_python(*arguments)
            self._compiled = _compile(self._function, on_disk=True)
        try:
            return self._compiled(*arguments)
        except OSError:  # from numba's cache, as on a full disk. The loop itself has not begun
            self._compiled = _compile(self._function, on_disk=False)
            return self._compiled(*arguments)

    def _in_python(self, *arguments: Any) -> Any:
        started = time.perf_counter()
        with np.errstate(all="ignore"):  # compiled code overflows in silence too
            result = self._function(*arguments)
        _Loop.seconds_in_python += time.perf_counter() - started
        return result


def _size(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_size, value), default=0)
    return getattr(value, "size", 0)


def _compile(function: Any, on_disk: bool) -> Any:
    """Numba's cache watches only a loop's own file, so the name has a hash of all that it uses."""
    import numba

    _load_numba()
    renamed = FunctionType(function.__code__, function.__globals__)
    digest = hashlib.sha256(_with_all_it_uses(function).encode()).hexdigest()
    renamed.__qualname__ = f"{function.__name__}_{digest[:12]}"
    try:
        return numba.njit(cache=on_disk, **_OPTIONS)(renamed)
    except RuntimeError:  # a read-only install, with nowhere to keep the cache
        return numba.njit(**_OPTIONS)(renamed)


@cache
def _with_all_it_uses(function: Any) -> str:
    """The source of a function, and the helpers, constants and tuple types that it names.

    Each of those helpers is made known to numba on the way.
    """
    from numba.extending import register_jitable

    if function in _helpers:
        register_jitable(forceinline=True, error_model="numpy")(function)
    parts = [inspect.getsource(function)]
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    for value in [*named, *function.__annotations__.values()]:
        if isinstance(value, FunctionType) and value in _helpers:
            parts.append(_with_all_it_uses(value))
        elif isinstance(value, int | float | np.number) or hasattr(value, "_fields"):
            parts.append(f"{value!r} {getattr(value, '_fields', '')}")
    return "\n".join(parts)


@cache
def _load_numba() -> Any:
    """Teach numba `unsigned`. Returns a timer of its compiler."""
    from numba.core import event
    from numba.extending import overload

    overload(unsigned, {"forceinline": True}, strict=False)(
        lambda index: lambda index: np.uint64(index)
    )

    class Timer(event.Listener):  # type: ignore[misc]
        """Numba's own counts nothing until every thread has finished compiling."""

        seconds, since, depth = 0.0, 0.0, 0

        def on_start(self, _: Any) -> None:
            self._count(+1)

        def on_end(self, _: Any) -> None:
            self._count(-1)

        def _count(self, change: int) -> None:
            now = time.monotonic()
            self.seconds += now - self.since if self.depth else 0.0
            self.since, self.depth = now, self.depth + change

    timer = Timer()
    event.register("numba:compiler_lock", timer)
    return timer
