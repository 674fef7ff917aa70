"""NumPy's PCG64 generator inside compiled loops. Importing this module loads numba.

A compiled loop thus draws exactly what `numpy.random.Generator.random` would, so the fast paths
and the plain ones give the same results. A stream is a row of four uint64: the state and the
increment, each as its high and low half.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from platoon_env.stations.tables import GUIDE_BINS
from platoon_env.utils.kernels import helper
from platoon_env.utils.types import Array, Floats

RESOLUTION = 2**53  # a draw is a whole number below this, divided by it
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def streams(generators: Iterable[np.random.PCG64]) -> Array:
    rows = []
    for generator in generators:
        inner = generator.state["state"]
        rows.append([*divmod(inner["state"], 2**64), *divmod(inner["inc"], 2**64)])
    return np.array(rows, np.uint64).reshape(-1, 4)


def _define_advance(context: Any, *halves: Any) -> Any:
    """Numba has no 128-bit integer, but LLVM does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, narrow = ir.IntType(128), ir.IntType(64)
        a, b, c, d = (builder.zext(half, wide) for half in arguments)
        state = builder.or_(builder.shl(a, wide(64)), b)
        increment = builder.or_(builder.shl(c, wide(64)), d)
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        high = builder.trunc(builder.lshr(state, wide(64)), narrow)
        low = builder.trunc(state, narrow)
        mixed, turn = builder.xor(high, low), builder.lshr(high, narrow(58))
        back = builder.and_(builder.neg(turn), narrow(63))
        output = builder.or_(builder.lshr(mixed, turn), builder.shl(mixed, back))
        top = builder.lshr(output, narrow(11))
        return context.make_tuple(builder, signature.return_type, [high, low, top])

    return types.Tuple([types.uint64, types.uint64, types.int64])(*halves), generate


# From a stream's four numbers to its next state's two, and 53 random bits.
advance = intrinsic(lambda context, a, b, c, d: _define_advance(context, a, b, c, d))


@helper
def uniform(rng: Array, i: int) -> float:
    """The next draw of stream `i`, from 0 up to 1."""
    rng[i, 0], rng[i, 1], bits = advance(rng[i, 0], rng[i, 1], rng[i, 2], rng[i, 3])
    draw: float = bits * (1 / RESOLUTION)
    return draw


@helper
def outcome_of(edges: Floats, guide: Array, layer: int, draw: float) -> int:
    """The first outcome whose edge is above the draw."""
    row = np.uint64(layer)  # unsigned indices spare numba its check for negative ones
    outcome = np.uint64(guide[row, np.uint64(np.int64(draw * GUIDE_BINS))])
    while draw >= edges[row, outcome]:
        outcome += np.uint64(1)
    return outcome  # type: ignore[return-value]
