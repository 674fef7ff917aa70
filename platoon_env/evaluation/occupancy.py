"""How often a policy's chain is in each afterstate, to full precision however it behaves.

A trap may be entered with probability 1e-400 a slot and still decide the average cost, so the
elimination runs in *wide* numbers: a complex number's two parts hold a mantissa and an exponent,
which counts factors of 2**256. It never subtracts (Grassmann, Taksar and Heyman).

The average is the limit of discounting. Here it is a discount of `1 - VANISHING`, which is closer
to 1 than any product of the model's probabilities is to 0, so periodic chains and chains with
several closed classes need no special case.
"""

import math

import numpy as np

from platoon_env.solvers.chain import NEGLIGIBLE, Chain
from platoon_env.utils.kernels import Kernel, helper
from platoon_env.utils.types import Array, Floats

BLOCK = 2.0**256
VANISHING = complex(1.0, -1e11)


def occupancy(chain: Chain, discount: float, horizon: int | None) -> Floats:
    """`[layer, x]` from afterstate 0: the share of slots, or else their discounted number."""
    layers, width, _ = chain.step.shape
    visits = np.zeros((layers, width))
    if horizon is not None:
        visits[0, 0] = 1.0
    else:
        down, up = chain.cycle_reach
        leak = VANISHING
        if discount < 1:
            leak = complex(-math.expm1(layers * math.log(discount)), 0)
        cycle = np.zeros((width, down + up + 1), complex)
        work = 8 * (chain.cycle_work + cycle.size * (up + 1))
        _first_layer.sized(work)(chain.step, chain.down, discount, cycle, down, leak, visits[0])
        visits[0] /= visits[0].sum() * (layers if discount == 1 else leak.real)
    if layers > 1:
        _spread.sized(chain.step.size)(chain.step, chain.down, discount, visits)
    if horizon is not None:
        visits[-1] = 0.0
    return visits


@helper
def _wide(mantissa: float, exponent: float) -> complex:
    if mantissa == 0:
        return 0j
    while mantissa < 1 / BLOCK:
        mantissa, exponent = mantissa * BLOCK, exponent - 1
    while mantissa > BLOCK:
        mantissa, exponent = mantissa / BLOCK, exponent + 1
    return complex(mantissa, exponent)


@helper
def _in_units(number: complex, exponent: float) -> float:
    """The mantissa that `number` has at an exponent that is not below its own."""
    mantissa, blocks = number.real, exponent - number.imag
    if blocks > 3 or mantissa == 0:
        return 0.0
    for _ in range(int(blocks)):
        mantissa /= BLOCK
    return mantissa


@helper
def _plus(a: complex, b: complex) -> complex:
    if a.real == 0 or b.real == 0:
        return b if a.real == 0 else a
    exponent = max(a.imag, b.imag)
    return _wide(_in_units(a, exponent) + _in_units(b, exponent), exponent)


@helper
def _times(a: complex, b: complex) -> complex:
    return _wide(a.real * b.real, a.imag + b.imag)


@Kernel
def _first_layer(
    step: Floats, step_down: int, discount: float, cycle: Array, down: int, leak: complex,
    visits: Floats,
) -> None:  # fmt: skip
    """Fill `visits` with numbers in proportion to the discounted visits to layer 0."""
    layers, width, moves = step.shape
    law, following = np.zeros(width, np.complex128), np.zeros(width, np.complex128)
    for start in range(width):  # fold the layers into one step of a whole cycle
        low = high = start
        law[start] = 1.0
        for layer in range(layers):
            for x in range(low, high + 1):
                here = _times(law[x], _wide(discount, 0.0))
                for j in range(max(0, step_down - x), min(moves, width + step_down - x)):
                    flow = _times(here, _wide(step[layer, x, j], 0.0))
                    following[x + j - step_down] = _plus(following[x + j - step_down], flow)
                law[x] = 0.0
            law, following = following, law
            low, high = max(0, low - step_down), min(width - 1, high + moves - 1 - step_down)
        for x in range(low, high + 1):
            cycle[start, x - start + down] = law[x]
            law[x] = 0.0

    up, exits = cycle.shape[1] - 1 - down, following
    exits[:] = leak
    for x in range(width - 1, 0, -1):  # remove each x, and reroute what passed through it
        pivot = exits[x]
        for y in range(max(0, x - down), x):
            pivot = _plus(pivot, cycle[x, y - x + down])
        for source in range(max(0, x - up), x):
            share = _times(cycle[source, x - source + down], _wide(1 / pivot.real, -pivot.imag))
            cycle[source, x - source + down] = share
            exits[source] = _plus(exits[source], _times(share, exits[x]))
            for y in range(max(0, x - down), x):
                onward = _times(share, cycle[x, y - x + down])
                cycle[source, y - source + down] = _plus(cycle[source, y - source + down], onward)

    law[0], largest = 1.0, 0.0
    for x in range(1, width):
        for source in range(max(0, x - up), x):
            law[x] = _plus(law[x], _times(law[source], cycle[source, x - source + down]))
        largest = max(largest, law[x].imag)
    for x in range(width):
        visits[x] = _in_units(law[x], largest)


@Kernel
def _spread(step: Floats, down: int, discount: float, visits: Floats) -> None:
    layers, width, moves = step.shape
    for layer in range(layers - 1):
        for x in range(width):
            if visits[layer, x] > NEGLIGIBLE:
                for j in range(max(0, down - x), min(moves, width + down - x)):
                    visits[layer + 1, x + j - down] += (
                        discount * visits[layer, x] * step[layer, x, j]
                    )
