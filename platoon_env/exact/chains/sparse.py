"""Elimination without subtraction for any chain, in extended floats.

The method is that of `banded.py`. Here the nodes are removed in an order that keeps the matrix
sparse, and a row at a time: each row is rerouted past all the nodes that were removed before it.

An *extended* float has the usual precision and no practical limit on its exponent. A trap may be
entered with probability 1e-400 a slot, and still decide the average cost.
"""

import heapq
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from platoon_env.core.rows import Rows
from platoon_env.exact.chains.chain import MatrixChain
from platoon_env.utils.compiling import compiled, helper
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Bools, Floats, Ints

MAX_ENTRIES = 40_000_000  # of the factors, at 20 bytes each
MAX_WORK = 2_000_000_000  # multiplications, which is about ten seconds
_WORK_BETWEEN_STOPS = 50_000_000  # between chances for Ctrl-C
_HUB_NEIGHBOURS = 1000
_WIDEST_FRONT = 5000

BLOCK_BITS = 256
BLOCK = 2.0**BLOCK_BITS
CEILING = 1e280  # `to_float` gives a larger number as a little more than this
_ZERO_EXPONENT = -(2**40)  # below that of any other number, so that a sum needs no case for 0
_BLOCKS_IN_A_FLOAT = 4


class TooWideError(Exception):
    """Elimination would take too long, or too much memory."""


class ExtendedFloat(NamedTuple):
    """`mantissa * BLOCK ** exponent`, with a mantissa that is 0 or within a BLOCK of 1 in size."""

    mantissa: float
    exponent: int


class ExtendedArray(NamedTuple):
    mantissa: Floats
    exponent: Ints

    @classmethod
    def zeros(cls, length: int) -> "ExtendedArray":
        return cls(np.zeros(length), np.full(length, _ZERO_EXPONENT))

    @classmethod
    def empty(cls, length: int) -> "ExtendedArray":
        return cls(np.empty(length), np.empty(length, np.int64))


class _Factors(NamedTuple):
    """Row `i` has the entries from `first[i]` up to `first[i + 1]`.

    Those before `split[i]` are the visits to earlier nodes that a step from `i` leads to. The
    others are the probabilities of going on to each later node, with the earlier ones removed.
    """

    first: Ints
    split: Ints
    column: Ints
    entry: ExtendedArray
    exits: ExtendedArray  # [node]: the probability of ending before this or a later node
    stays: ExtendedArray  # [node]: the visits to it before the chain ends or goes to a later node


class _Row(NamedTuple):
    """The row that is being rerouted, in dense form."""

    entry: ExtendedArray
    owner: Ints  # [column]: the last row that had an entry in this column


class SparseFactors:
    """Answers `totals` and `visits`, as `elimination.Factors` defines them.

    Raises `TooWideError` if the work would pass the limits above.
    """

    def __init__(self, chain: MatrixChain, order: Ints, discount: float, stops: Bools) -> None:
        n_nodes = chain.n_nodes
        self._order = order
        self._place = np.argsort(order).astype(np.int32)
        rows = chain.rows.take(order)
        rows = rows._replace(target=self._place[rows.target])
        capacity = min(MAX_ENTRIES, n_nodes**2) + n_nodes  # pages that are never used cost nothing
        self._factors = _Factors(
            first=np.zeros(n_nodes + 1, np.int64),
            split=np.zeros(n_nodes, np.int64),
            column=np.empty(capacity, np.int32),
            entry=ExtendedArray.empty(capacity),
            exits=ExtendedArray.zeros(n_nodes),
            stays=ExtendedArray.zeros(n_nodes),
        )
        self._eliminate(rows, discount, stops[order])

    def _eliminate(self, rows: Rows, discount: float, stops: Bools) -> None:
        n_nodes = len(stops)
        row = _Row(ExtendedArray.zeros(n_nodes), np.full(n_nodes, -1))
        done = work = 0
        with when_slow("Eliminating") as report:
            while done < n_nodes:
                if work > MAX_WORK or self._factors.first[done] > MAX_ENTRIES:
                    raise TooWideError
                done, more_work = _eliminate_rows(rows, discount, stops, done, row, self._factors)
                work += more_work
                report(f"{done:,} of {n_nodes:,} nodes")

    def totals(self, per_visit: Floats) -> Floats:
        return self._solve(_totals, per_visit)

    def visits(self, initial: Floats) -> Floats:
        return self._solve(_visits, initial)

    def _solve(self, substitute: Callable[..., None], given: Floats) -> Floats:
        numbers = given[self._order]
        substitute(self._factors, ExtendedArray.zeros(len(numbers)), numbers)
        return np.asarray(numbers[self._place])


def elimination_order(chain: MatrixChain) -> Ints:
    """An order that adds few entries: fewest neighbours first, and hubs last.

    Raises `TooWideError` at once for a chain that spreads so fast that no order could help.
    """
    neighbours = (chain.graph + chain.graph.T).tocsr()
    is_hub = np.diff(neighbours.indptr) > _HUB_NEIGHBOURS
    others = np.flatnonzero(~is_hub)
    if len(others) < 2:
        return np.arange(chain.n_nodes)
    neighbours = neighbours[others][:, others]

    # The nodes at one distance from a first node cut the graph in two, and end up as a dense block.
    _, component = csgraph.connected_components(neighbours, directed=False)
    roots = np.unique(component, return_index=True)[1]
    distance = csgraph.dijkstra(neighbours, indices=roots, unweighted=True, min_only=True)
    fronts = component.astype(np.int64) * len(others) + distance.astype(np.int64)
    is_tree_like = neighbours.nnz <= 3 * len(others)
    if np.unique(fronts, return_counts=True)[1].max() > _WIDEST_FRONT and not is_tree_like:
        raise TooWideError

    # SciPy offers SuperLU's minimum degree order only with a factorisation, so ask for a crude one.
    pattern = (neighbours + sparse.identity(len(others)) * 1e9).tocsc()
    crude = linalg.spilu(pattern, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
    return np.append(others[np.argsort(crude.perm_c)], np.flatnonzero(is_hub))


@helper
def _is_new(row: _Row, i: int, column: int) -> bool:
    """Whether row `i` had no entry in this column until now. It then gets one of 0."""
    if row.owner[column] == i:
        return False
    row.owner[column] = i
    store(row.entry, column, extended(0.0))
    return True


@compiled
def _eliminate_rows(
    rows: Rows, discount: float, stops: Bools, first_row: int, row: _Row, factors: _Factors
) -> tuple[int, int]:
    """Go on from `first_row` for a while. Returns the next row, and the work that was done."""
    work = 0
    waiting: list[Any] = [0]  # a heap of the row's columns; the 0 only tells numba their type
    for i in range(first_row, len(stops)):
        if work > _WORK_BETWEEN_STOPS or factors.first[i] > MAX_ENTRIES:
            return i, work

        # Load the row. A stop has no entries, and exits for certain.
        waiting.clear()
        store(factors.exits, i, extended(1.0 if stops[i] else 1.0 - discount))
        for k in range(rows.first[i], rows.first[i + 1]):
            if rows.probability[k] > 0 and not stops[i]:
                column = int(rows.target[k])
                if _is_new(row, i, column):
                    heapq.heappush(waiting, np.int64(column))
                add_product(row.entry, column, extended(discount), extended(rows.probability[k]))

        # Reroute it past each earlier node j: P(i, y) += P(i, j) * stays[j] * P(j, y).
        end = factors.first[i]
        while waiting and waiting[0] < i:
            j = heapq.heappop(waiting)
            share = times(load(row.entry, j), load(factors.stays, j))
            factors.column[end] = j
            store(factors.entry, end, share)
            end += 1
            add_product(factors.exits, i, share, load(factors.exits, j))
            for k in range(factors.split[j], factors.first[j + 1]):
                column = int(factors.column[k])
                if _is_new(row, i, column):
                    heapq.heappush(waiting, np.int64(column))
                add_product(row.entry, column, share, load(factors.entry, k))
            work += factors.first[j + 1] - factors.split[j] + 1

        # Keep the ways to later nodes. With the exits, they sum to the probability of leaving.
        factors.split[i] = end
        leaving = load(factors.exits, i)
        for column in waiting:
            if column != i:
                factors.column[end] = column
                store(factors.entry, end, load(row.entry, column))
                leaving = plus(leaving, load(row.entry, column))
                end += 1
        factors.first[i + 1] = end
        store(factors.stays, i, inverse(leaving))
    return len(stops), work


@compiled
def _totals(factors: _Factors, totals: ExtendedArray, numbers: Floats) -> None:
    """Replace the `numbers` for each visit with their totals."""
    # Forwards: a node is credited with what is collected at the earlier nodes that it leads to.
    for i in range(len(numbers)):
        store(totals, i, from_float(numbers[i]))
        for k in range(factors.first[i], factors.split[i]):
            add_product(totals, i, load(factors.entry, k), load(totals, factors.column[k]))
    # Backwards: a node's total follows from those of the later nodes that it leaves for.
    for i in range(len(numbers) - 1, -1, -1):
        for k in range(factors.split[i], factors.first[i + 1]):
            add_product(totals, i, load(factors.entry, k), load(totals, factors.column[k]))
        store(totals, i, times(load(totals, i), load(factors.stays, i)))
        numbers[i] = to_float(load(totals, i))


@compiled
def _visits(factors: _Factors, visits: ExtendedArray, numbers: Floats) -> None:
    """Replace the distribution of the first node, in `numbers`, with the visits to each node."""
    # Forwards: the visits to a node before any later one, and where the chain goes from there.
    for i in range(len(numbers)):
        entering = plus(load(visits, i), extended(numbers[i]))
        store(visits, i, times(entering, load(factors.stays, i)))
        for k in range(factors.split[i], factors.first[i + 1]):
            add_product(visits, factors.column[k], load(visits, i), load(factors.entry, k))
    # Backwards: the visits that come from later nodes.
    for i in range(len(numbers) - 1, -1, -1):
        for k in range(factors.first[i], factors.split[i]):
            add_product(visits, factors.column[k], load(visits, i), load(factors.entry, k))
        numbers[i] = to_float(load(visits, i))


# Arithmetic on extended floats


@helper
def extended(mantissa: float, exponent: int = 0) -> ExtendedFloat:
    if mantissa == 0:
        return ExtendedFloat(0.0, _ZERO_EXPONENT)
    while abs(mantissa) < 1 / BLOCK:
        mantissa *= BLOCK
        exponent -= 1
    while abs(mantissa) > BLOCK:
        mantissa /= BLOCK
        exponent += 1
    return ExtendedFloat(mantissa, exponent)


@helper
def load(array: ExtendedArray, i: int) -> ExtendedFloat:
    return ExtendedFloat(array.mantissa[i], array.exponent[i])


@helper
def store(array: ExtendedArray, i: int, number: ExtendedFloat) -> None:
    array.mantissa[i] = number.mantissa
    array.exponent[i] = number.exponent


@helper
def times(a: ExtendedFloat, b: ExtendedFloat) -> ExtendedFloat:
    return extended(a.mantissa * b.mantissa, a.exponent + b.exponent)


@helper
def inverse(number: ExtendedFloat) -> ExtendedFloat:
    return extended(1 / number.mantissa, -number.exponent)


@helper
def plus(a: ExtendedFloat, b: ExtendedFloat) -> ExtendedFloat:
    if a.exponent < b.exponent:
        a, b = b, a
    blocks_apart = a.exponent - b.exponent
    if blocks_apart >= _BLOCKS_IN_A_FLOAT:
        return a
    smaller = b.mantissa
    for _ in range(blocks_apart):
        smaller /= BLOCK
    return extended(a.mantissa + smaller, a.exponent)


@helper
def add_product(array: ExtendedArray, i: int, a: ExtendedFloat, b: ExtendedFloat) -> None:
    """`array[i] += a * b`."""
    store(array, i, plus(load(array, i), times(a, b)))


@helper
def from_float(number: float) -> ExtendedFloat:
    """The number that `to_float` gave this for."""
    if abs(number) <= CEILING:
        return extended(number)
    bits = abs(number) / CEILING - 1 + math.log2(CEILING)
    blocks = int(bits // BLOCK_BITS)
    return extended(math.copysign(2.0 ** (bits - blocks * BLOCK_BITS), number), blocks)


@helper
def to_float(number: ExtendedFloat) -> float:
    """The nearest float. Numbers beyond `CEILING` are squeezed, and keep their order."""
    if number.exponent < -_BLOCKS_IN_A_FLOAT - 1:
        return 0.0
    bits = math.log2(abs(number.mantissa)) + number.exponent * BLOCK_BITS
    if bits > math.log2(CEILING):
        return math.copysign(CEILING * (1 + bits - math.log2(CEILING)), number.mantissa)
    return math.ldexp(number.mantissa, int(number.exponent * BLOCK_BITS))
