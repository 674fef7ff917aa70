"""NumPy's PCG64 generator inside compiled loops. Importing this module loads numba.

A compiled loop thus draws exactly what `numpy.random.Generator.random` would, so the fast paths
and the plain ones give the same results. PCG64 multiplies a 128-bit state by a constant, adds an
increment, and scrambles the result into 64 bits (O'Neill, 2014).
"""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from platoon_env.utils.kernels import helper
from platoon_env.utils.types import Array

# A stream is a row of four uint64: the two halves of the state, and of the increment.
STATE_HIGH, STATE_LOW, INCREMENT_HIGH, INCREMENT_LOW = range(4)
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_DRAW_BITS = 53  # all that a float holds


def streams(generators: Iterable[np.random.PCG64]) -> Array:
    """A stream for each generator, from where that generator now is."""
    rows = []
    for generator in generators:
        inner = generator.state["state"]
        rows.append([*divmod(inner["state"], 2**64), *divmod(inner["inc"], 2**64)])
    return np.array(rows, np.uint64).reshape(-1, 4)


def _advance_in_llvm(_context: Any, high: Any, low: Any, plus_high: Any, plus_low: Any) -> Any:
    """`_advance_in_python` as machine code. Numba has no 128-bit integer, but LLVM does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, narrow = ir.IntType(128), ir.IntType(64)
        halves = [builder.zext(half, wide) for half in arguments]
        state = builder.or_(builder.shl(halves[STATE_HIGH], wide(64)), halves[STATE_LOW])
        increment = builder.shl(halves[INCREMENT_HIGH], wide(64))
        increment = builder.or_(increment, halves[INCREMENT_LOW])
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        new_high = builder.trunc(builder.lshr(state, wide(64)), narrow)
        new_low = builder.trunc(state, narrow)
        mixed = builder.xor(new_high, new_low)
        turn = builder.lshr(new_high, narrow(58))
        back = builder.and_(builder.neg(turn), narrow(63))
        output = builder.or_(builder.lshr(mixed, turn), builder.shl(mixed, back))
        bits = builder.lshr(output, narrow(64 - _DRAW_BITS))
        return context.make_tuple(builder, signature.return_type, [new_high, new_low, bits])

    result = types.Tuple([types.uint64, types.uint64, types.int64])
    return result(high, low, plus_high, plus_low), generate


def _advance_in_python(high: int, low: int, plus_high: int, plus_low: int) -> tuple[int, int, int]:
    """The two halves of a stream's next state, and a draw's random bits."""
    state = int(high) * 2**64 + int(low)
    increment = int(plus_high) * 2**64 + int(plus_low)
    high, low = divmod((state * _MULTIPLIER + increment) % 2**128, 2**64)
    mixed = high ^ low
    turn = high >> 58
    output = (mixed >> turn | mixed << (64 - turn)) % 2**64
    return high, low, output >> (64 - _DRAW_BITS)


# With NUMBA_DISABLE_JIT=1, as for a debugger, every loop runs as Python.
_advance = _advance_in_python if numba.config.DISABLE_JIT else intrinsic(_advance_in_llvm)


@helper
def uniform(rng: Array, i: int) -> float:
    """The next draw of stream `i`, from 0 up to 1."""
    high, low, bits = _advance(
        rng[i, STATE_HIGH], rng[i, STATE_LOW], rng[i, INCREMENT_HIGH], rng[i, INCREMENT_LOW]
    )
    rng[i, STATE_HIGH] = high
    rng[i, STATE_LOW] = low
    draw: float = bits * (1 / 2**_DRAW_BITS)
    return draw
