"""Compiling loops with numba.

Numba's disk cache watches only the file of the function that is called, so after editing a helper
that another file uses, delete the `__pycache__` folders. `NUMBA_DISABLE_JIT=1` runs every loop as
Python, for a debugger.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Index: Any = np.uint64  # numba need not check an index of this type for being negative


def compiled(function: Function) -> Function:
    """Compile a function at its first call, and keep the result on disk."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install, with nowhere to keep the cache
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """Let compiled loops call a function, which stays plain Python for everyone else."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))
