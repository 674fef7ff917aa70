"""Elimination for a chain that runs through its layers in a cycle, such as the slots of a day.

The layers' matrices are multiplied into one step of a whole cycle, from the first layer back to it.
That small chain is eliminated, and one pass through the layers extends its answers to the rest. So
the work is linear in the cycle's length. Only nodes of the first layer can be stops.
"""

import math

import numpy as np

from platoon_env.chains.banded import Band, BandedFactors, Reach, add_scaled, flushed
from platoon_env.chains.chain import Chain
from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Bools, Floats


def whole_cycle(chain: Chain, reach: Reach) -> Band:
    """The matrix of one cycle, for a chain whose single steps have this reach."""
    furthest = chain.width - 1
    down, up = (min(chain.layers * moves, furthest) for moves in reach)
    product, spare = (Band.zeros(chain.width, Reach(down, up)) for _ in range(2))
    product.entries[:, down] = 1.0
    _multiply_layers.sized(chain.work * (down + up + 1))(chain.rows, reach, product, spare)
    return spare if chain.layers % 2 else product


class CycleFactors:
    """Answers `totals` and `visits`, as `elimination.Factors` defines them."""

    def __init__(self, chain: Chain, cycle: Band, discount: float, stops: Bools) -> None:
        self._chain, self._discount = chain, discount
        self._stops = stops[: chain.width]
        leak = -math.expm1(chain.layers * math.log(discount))
        self._first_layer = BandedFactors(cycle, discount**chain.layers, leak, self._stops)

    def totals(self, per_visit: Floats) -> Floats:
        width = self._chain.width
        in_one_cycle = self._backwards(per_visit, np.zeros(width))[:width]
        first = self._first_layer.totals(np.where(self._stops, per_visit[:width], in_one_cycle))
        totals = self._backwards(per_visit, first)
        totals[:width] = first
        return totals

    def visits(self, initial: Floats) -> Floats:
        width = self._chain.width
        entering = initial[:width]
        if initial[width:].any():
            entering = entering + self._forwards(initial, np.zeros(width))[:width]
        first = self._first_layer.visits(entering)
        visits = self._forwards(initial, np.where(self._stops, 0.0, first))
        visits[:width] = first
        return visits

    def _backwards(self, per_visit: Floats, at_the_end: Floats) -> Floats:
        """The totals to the end of the cycle, where `at_the_end` is collected."""
        totals = per_visit.copy()
        chain = self._chain
        _pass_backwards.sized(chain.work)(chain.rows, self._discount, at_the_end, totals)
        return totals

    def _forwards(self, initial: Floats, first: Floats) -> Floats:
        """The visits to the later layers, and in place of the first layer what comes back to it."""
        visits = initial.copy()
        visits[: len(first)] = 0.0
        chain = self._chain
        _pass_forwards.sized(chain.work)(chain.rows, self._discount, first, visits)
        return visits


@LeanKernel
def _multiply_layers(rows: Rows, reach: Reach, product: Band, spare: Band) -> None:
    """Multiply `product` by each layer from the left, last to first. The two bands take turns."""
    width = len(product.entries)
    n_nodes = len(rows.first) - 1
    for done, layer_start in enumerate(range(n_nodes - width, -1, -width)):
        next_layer_start = (layer_start + width) % n_nodes
        spare.entries[:] = 0.0
        for x in range(width):
            for k in range(rows.first[layer_start + x], rows.first[layer_start + x + 1]):
                y = rows.target[k] - next_layer_start
                columns = range(max(0, y - done * reach.down), min(width, y + done * reach.up + 1))
                add_scaled(spare, x, rows.probability[k], product, y, columns)
        product, spare = spare, product


@LeanKernel
def _pass_backwards(rows: Rows, discount: float, at_the_end: Floats, totals: Floats) -> None:
    last_layer_start = len(totals) - len(at_the_end)
    for node in range(len(totals) - 1, -1, -1):
        ahead = 0.0
        for k in range(unsigned(rows.first[node]), unsigned(rows.first[node + 1])):
            target = unsigned(rows.target[k])
            value = at_the_end[target] if node >= last_layer_start else totals[target]
            ahead += rows.probability[k] * value
        totals[node] += flushed(discount * ahead)


@LeanKernel
def _pass_forwards(rows: Rows, discount: float, first: Floats, visits: Floats) -> None:
    for node in range(len(visits)):
        leaving = flushed(discount * (first[node] if node < len(first) else visits[node]))
        for k in range(unsigned(rows.first[node]), unsigned(rows.first[node + 1])):
            visits[unsigned(rows.target[k])] += leaving * rows.probability[k]
