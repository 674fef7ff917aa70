"""Numbers with a float's precision and no practical limit on their exponent, for compiled loops.

A trap may be entered with probability 1e-400 a slot, and still decide the average cost. A float
would round that to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.utils.kernels import helper
from platoon_env.utils.types import Floats, Ints

BLOCK_BITS = 256
BLOCK = 2.0**BLOCK_BITS
CEILING = 1e280  # `to_float` gives a larger number as a little more than this
_ZERO_EXPONENT = -(2**40)  # below that of any other number, so that a sum needs no case for 0
_BLOCKS_IN_A_FLOAT = 4


class Wide(NamedTuple):
    """`mantissa * BLOCK ** exponent`, with a mantissa that is 0 or within a BLOCK of 1 in size."""

    mantissa: float
    exponent: int


class WideArray(NamedTuple):
    mantissa: Floats
    exponent: Ints

    @classmethod
    def zeros(cls, length: int) -> "WideArray":
        return cls(np.zeros(length), np.full(length, _ZERO_EXPONENT))

    @classmethod
    def empty(cls, length: int) -> "WideArray":
        return cls(np.empty(length), np.empty(length, np.int64))


@helper
def wide(mantissa: float, exponent: int = 0) -> Wide:
    if mantissa == 0:
        return Wide(0.0, _ZERO_EXPONENT)
    while abs(mantissa) < 1 / BLOCK:
        mantissa *= BLOCK
        exponent -= 1
    while abs(mantissa) > BLOCK:
        mantissa /= BLOCK
        exponent += 1
    return Wide(mantissa, exponent)


@helper
def load(array: WideArray, i: int) -> Wide:
    return Wide(array.mantissa[i], array.exponent[i])


@helper
def store(array: WideArray, i: int, number: Wide) -> None:
    array.mantissa[i] = number.mantissa
    array.exponent[i] = number.exponent


@helper
def times(a: Wide, b: Wide) -> Wide:
    return wide(a.mantissa * b.mantissa, a.exponent + b.exponent)


@helper
def inverse(number: Wide) -> Wide:
    return wide(1 / number.mantissa, -number.exponent)


@helper
def plus(a: Wide, b: Wide) -> Wide:
    if a.exponent < b.exponent:
        a, b = b, a
    blocks_apart = a.exponent - b.exponent
    if blocks_apart >= _BLOCKS_IN_A_FLOAT:
        return a
    smaller = b.mantissa
    for _ in range(blocks_apart):
        smaller /= BLOCK
    return wide(a.mantissa + smaller, a.exponent)


@helper
def add_product(array: WideArray, i: int, a: Wide, b: Wide) -> None:
    """`array[i] += a * b`."""
    store(array, i, plus(load(array, i), times(a, b)))


@helper
def from_float(number: float) -> Wide:
    """The number that `to_float` gave this for."""
    if abs(number) <= CEILING:
        return wide(number)
    bits = abs(number) / CEILING - 1 + math.log2(CEILING)
    blocks = int(bits // BLOCK_BITS)
    return wide(math.copysign(2.0 ** (bits - blocks * BLOCK_BITS), number), blocks)


@helper
def to_float(number: Wide) -> float:
    """The nearest float. Numbers beyond `CEILING` are squeezed, and keep their order."""
    if number.exponent < -_BLOCKS_IN_A_FLOAT - 1:
        return 0.0
    bits = math.log2(abs(number.mantissa)) + number.exponent * BLOCK_BITS
    if bits > math.log2(CEILING):
        return math.copysign(CEILING * (1 + bits - math.log2(CEILING)), number.mantissa)
    return math.ldexp(number.mantissa, int(number.exponent * BLOCK_BITS))
