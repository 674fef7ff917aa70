"""Loops written once, which run as plain Python while small and compiled by numba once large.

Importing numba takes longer than solving a small station, so nothing here imports it early.
Numba's disk cache watches only a kernel's own file: after editing a helper that lives in
another file, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from functools import cached_property
from threading import Lock
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

# Inner-loop turns that Python does in about the time that numba takes to load.
_PYTHON_ALLOWANCE = 100_000
_unregistered: list[Callable[..., Any]] = []
_registering = Lock()

# `array[unsigned(i)]` is `array[i]`, without numba's check for a negative index, which can double
# the time of a tight loop. Add only unsigned numbers to one: with a signed one the sum is a float.
unsigned: Any = np.uint64


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call `function`, which stays an ordinary function for everyone else."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """A decorator for a loop over arrays. Both of its forms give the same result, bit for bit.

    It may take named tuples, but must not return one: numba can crash if Ctrl-C comes meanwhile.
    """

    _allocates = True

    def __init__(self, function: Callable[P, R]) -> None:
        self.python = function
        self._work_done = 0

    def sized(self, work: int) -> Callable[P, R]:
        """The form to call for about `work` inner-loop turns."""
        self._work_done += work
        return self.compiled if self._work_done > _PYTHON_ALLOWANCE else self.python

    @cached_property
    def compiled(self) -> Callable[P, R]:
        import numba
        from numba.extending import register_jitable

        options = {"nogil": True, "error_model": "numpy"}
        with _registering:
            while _unregistered:
                # Helpers allocate nothing, so they can do without numba's reference counting.
                register_jitable(_nrt=False, forceinline=True, **options)(_unregistered.pop())
        options["_nrt"] = self._allocates
        try:
            compiled = numba.njit(cache=True, **options)(self.python)
        except RuntimeError:  # a read-only install, with nowhere to keep the cache
            compiled = numba.njit(**options)(self.python)
        return cast(Callable[P, R], compiled)


class LeanKernel(Kernel[P, R]):
    """A kernel that makes no array or list, and so can do without numba's reference counting.

    That counting can take more time than the loop itself, where arrays come in named tuples.
    """

    _allocates = False
