"""Elimination without subtraction, for a chain whose steps move only a few places.

The method is from Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
distributions for Markov chains", Operations Research 33 (1985). It removes the nodes one by one,
and reroutes whatever passed through each. Gaussian elimination would divide by one minus the
probability of staying, and lose a small probability of leaving to rounding. This adds up the ways
to leave instead.

The work is linear in the chain's length. It runs in floats, and `sparse.py` is its twin for chains
that are not narrow, or whose numbers are out of a float's range.

A chain that runs through its stages in a cycle, such as the slots of a day, has their matrices
multiplied into one step from the first stage back to it. That small chain is eliminated, and one
pass through the stages extends its answers to the rest. Only nodes of the first stage can be stops.
"""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.core.rows import Rows, entries_of
from platoon_env.exact.chains.chain import MatrixChain
from platoon_env.utils.compiling import compiled, helper, unsigned
from platoon_env.utils.types import Bools, Floats

# Smaller numbers are dropped, since subnormal arithmetic is slow. `elimination.py` checks that
# every wait is so short that they could not have mattered.
NEGLIGIBLE = 2.3e-308


class Reach(NamedTuple):
    """How far down and up one step can move."""

    down: int
    up: int

    @classmethod
    def of(cls, rows: Rows, width: int) -> "Reach":
        """The reach of a chain whose stages have this width, within the stages."""
        down, up = _reach(rows, width)
        return cls(int(down), int(up))

    @property
    def span(self) -> int:
        return self.down + self.up + 1


class Band(NamedTuple):
    """A square matrix whose entry `(x, y)` is stored at `entries[x, y - x + down]`."""

    entries: Floats
    down: int
    up: int

    @classmethod
    def zeros(cls, n_nodes: int, reach: Reach) -> "Band":
        return cls(np.zeros((n_nodes, reach.span)), reach.down, reach.up)

    @classmethod
    def of(cls, rows: Rows, reach: Reach) -> "Band":
        band = cls.zeros(len(rows.first) - 1, reach)
        _fill(rows, band)
        return band


class BandedFactors:
    """Answers `totals` and `visits`, as `elimination.Factors` defines them.

    Args:
        band: The transition matrix, which is left as it is.
        discount: The probability of going on after a step.
        leak: `1 - discount`, apart, since it may be too small to get by subtracting.
        stops: The nodes at which the chain stops.
    """

    def __init__(self, band: Band, discount: float, leak: float, stops: Bools) -> None:
        self._band = band._replace(entries=band.entries * discount)
        self._band.entries[np.flatnonzero(stops)] = 0.0
        exits = np.where(stops, 1.0, leak)
        self._stays = np.empty(len(stops))
        _eliminate(self._band, exits, self._stays)

    def totals(self, per_visit: Floats) -> Floats:
        totals = per_visit.copy()
        _totals(self._band, self._stays, totals)
        return totals

    def visits(self, initial: Floats) -> Floats:
        visits = initial.copy()
        _visits(self._band, self._stays, visits)
        return visits


def whole_cycle(chain: MatrixChain, reach: Reach) -> Band:
    """The matrix of one cycle, for a chain whose single steps have this reach."""
    furthest = chain.width - 1
    down, up = (min(chain.stages * moves, furthest) for moves in reach)
    product, spare = (Band.zeros(chain.width, Reach(down, up)) for _ in range(2))
    product.entries[:, down] = 1.0
    _multiply_stages(chain.rows, reach, product, spare)
    return spare if chain.stages % 2 else product


class CycleFactors:
    """Answers `totals` and `visits`, as `elimination.Factors` defines them."""

    def __init__(self, chain: MatrixChain, cycle: Band, discount: float, stops: Bools) -> None:
        self._chain, self._discount = chain, discount
        self._stops = stops[: chain.width]
        leak = -math.expm1(chain.stages * math.log(discount))
        self._first_stage = BandedFactors(cycle, discount**chain.stages, leak, self._stops)

    def totals(self, per_visit: Floats) -> Floats:
        width = self._chain.width
        in_one_cycle = self._backwards(per_visit, np.zeros(width))[:width]
        first = self._first_stage.totals(np.where(self._stops, per_visit[:width], in_one_cycle))
        totals = self._backwards(per_visit, first)
        totals[:width] = first
        return totals

    def visits(self, initial: Floats) -> Floats:
        width = self._chain.width
        entering = initial[:width]
        if initial[width:].any():
            entering = entering + self._forwards(initial, np.zeros(width))[:width]
        first = self._first_stage.visits(entering)
        visits = self._forwards(initial, np.where(self._stops, 0.0, first))
        visits[:width] = first
        return visits

    def _backwards(self, per_visit: Floats, at_the_end: Floats) -> Floats:
        """The totals to the end of the cycle, where `at_the_end` is collected."""
        totals = per_visit.copy()
        chain = self._chain
        _pass_backwards(chain.rows, self._discount, at_the_end, totals)
        return totals

    def _forwards(self, initial: Floats, first: Floats) -> Floats:
        """The visits to the later stages, and in place of the first stage what comes back to it."""
        visits = initial.copy()
        visits[: len(first)] = 0.0
        chain = self._chain
        _pass_forwards(chain.rows, self._discount, first, visits)
        return visits


@helper
def flushed(number: float) -> float:
    return 0.0 if abs(number) < NEGLIGIBLE else number


@helper
def _entry(band: Band, x: int, y: int) -> float:
    entry: float = band.entries[unsigned(x), unsigned(y - x + band.down)]
    return entry


@helper
def add_scaled(target: Band, x: int, factor: float, source: Band, y: int, columns: range) -> None:
    """Add `factor` times row `y` of `source` to row `x` of `target`, in these columns."""
    to = unsigned(columns.start - x + target.down)
    of = unsigned(columns.start - y + source.down)
    for j in range(unsigned(columns.stop - columns.start)):
        added = factor * source.entries[y, of + unsigned(j)]
        target.entries[x, to + unsigned(j)] += flushed(added)


@compiled
def _reach(rows: Rows, width: int) -> tuple[int, int]:
    n_nodes = len(rows.first) - 1
    down = up = 0
    for stage_start in range(0, n_nodes, width):
        next_stage_start = (stage_start + width) % n_nodes
        for x in range(width):
            node = stage_start + x
            for k in entries_of(rows.first, node):
                move = rows.target[k] - next_stage_start - x
                down = max(down, -move)
                up = max(up, move)
    return down, up


@compiled
def _fill(rows: Rows, band: Band) -> None:
    for x in range(len(band.entries)):
        for k in entries_of(rows.first, x):
            band.entries[x, unsigned(rows.target[k] - x + band.down)] += rows.probability[k]


@compiled
def _eliminate(band: Band, exits: Floats, stays: Floats) -> None:
    """Remove the nodes from the last to the first.

    When `x` is removed, `stays[x]` is the expected number of visits to it before the chain goes to
    a lower node or exits. Entry `(source, x)` becomes the visits to `x` that a step from `source`
    leads to, and `P(source, y) += P(source, x) * stays[x] * P(x, y)` for each lower `y`.
    """
    for x in range(len(stays) - 1, -1, -1):
        lower = range(max(0, x - band.down), x)
        leaving = exits[x]
        for y in lower:
            leaving += _entry(band, x, y)
        stays[x] = 1.0 / max(leaving, NEGLIGIBLE)
        for source in range(max(0, x - band.up), x):
            share = _entry(band, source, x) * stays[x]
            if share != 0:
                band.entries[source, x - source + band.down] = share
                exits[unsigned(source)] += flushed(share * exits[x])
                add_scaled(band, source, share, band, x, lower)


@compiled
def _totals(band: Band, stays: Floats, totals: Floats) -> None:
    # Downwards: what is collected at a removed node is credited to the nodes that lead to it.
    for x in range(len(stays) - 1, -1, -1):
        collected = totals[x]
        if abs(collected) >= NEGLIGIBLE:
            for source in range(max(0, x - band.up), x):
                totals[unsigned(source)] += _entry(band, source, x) * collected
    # Upwards: a node's total follows from those of the lower nodes that it leaves for.
    for x in range(len(stays)):
        total = totals[x]
        for y in range(max(0, x - band.down), x):
            total += _entry(band, x, y) * totals[unsigned(y)]
        totals[x] = flushed(total * stays[x])


@compiled
def _visits(band: Band, stays: Floats, visits: Floats) -> None:
    # Downwards: the visits to a node before any lower one, and where the chain goes from there.
    for x in range(len(stays) - 1, -1, -1):
        if visits[x] != 0:
            visits[x] = flushed(visits[x] * stays[x])
            for y in range(max(0, x - band.down), x):
                visits[unsigned(y)] += visits[x] * _entry(band, x, y)
    # Upwards: the visits that come from lower nodes.
    for x in range(len(stays)):
        total = visits[x]
        for source in range(max(0, x - band.up), x):
            total += visits[unsigned(source)] * _entry(band, source, x)
        visits[x] = flushed(total)


@compiled
def _multiply_stages(rows: Rows, reach: Reach, product: Band, spare: Band) -> None:
    """Multiply `product` by each stage from the left, last to first. The two bands take turns."""
    width = len(product.entries)
    n_nodes = len(rows.first) - 1
    for done, stage_start in enumerate(range(n_nodes - width, -1, -width)):
        next_stage_start = (stage_start + width) % n_nodes
        spare.entries[:] = 0.0
        for x in range(width):
            for k in range(rows.first[stage_start + x], rows.first[stage_start + x + 1]):
                y = rows.target[k] - next_stage_start
                columns = range(max(0, y - done * reach.down), min(width, y + done * reach.up + 1))
                add_scaled(spare, x, rows.probability[k], product, y, columns)
        product, spare = spare, product


@compiled
def _pass_backwards(rows: Rows, discount: float, at_the_end: Floats, totals: Floats) -> None:
    last_stage_start = len(totals) - len(at_the_end)
    for node in range(len(totals) - 1, -1, -1):
        next_value = 0.0
        for k in range(rows.first[node], rows.first[node + 1]):
            target = rows.target[k]
            value = at_the_end[target] if node >= last_stage_start else totals[target]
            next_value += rows.probability[k] * value
        totals[node] += flushed(discount * next_value)


@compiled
def _pass_forwards(rows: Rows, discount: float, first: Floats, visits: Floats) -> None:
    for node in range(len(visits)):
        leaving = flushed(discount * (first[node] if node < len(first) else visits[node]))
        for k in range(rows.first[node], rows.first[node + 1]):
            visits[rows.target[k]] += leaving * rows.probability[k]
