"""Elimination without subtraction, for a chain whose steps move only a few places.

The method is from Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
distributions for Markov chains", Operations Research 33 (1985). It removes the nodes one by one,
and reroutes whatever passed through each. Gaussian elimination would divide by one minus the chance
of staying, and lose a small chance of leaving to rounding. This adds up the ways to leave instead.

The work is linear in the chain's length. It runs in floats, and `sparse.py` is its twin for chains
that are not narrow, or whose numbers are out of a float's range.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.sparse import Rows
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
        """The reach of a chain whose layers have this width, within the layers."""
        down, up = _reach.sized(rows.n_entries)(rows, width)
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
        band = cls.zeros(rows.n_rows, reach)
        _fill.sized(rows.n_entries)(rows, band)
        return band


class BandedFactors:
    """Answers `totals` and `visits`, as `elimination.Factors` defines them.

    Args:
        band: The transition matrix, which is left as it is.
        discount: The chance of going on after a step.
        leak: `1 - discount`, apart, since it may be too small to get by subtracting.
        stops: The nodes at which the chain stops.
    """

    def __init__(self, band: Band, discount: float, leak: float, stops: Bools) -> None:
        self._band = band._replace(entries=band.entries * discount)
        self._band.entries[stops] = 0.0
        exits = np.where(stops, 1.0, leak)
        self._stays = np.empty(len(stops))
        work = band.entries.size * (min(band.down, band.up) + 1)
        _eliminate.sized(work)(self._band, exits, self._stays)

    def totals(self, per_visit: Floats) -> Floats:
        totals = per_visit.copy()
        _totals.sized(self._band.entries.size)(self._band, self._stays, totals)
        return totals

    def visits(self, initial: Floats) -> Floats:
        visits = initial.copy()
        _visits.sized(self._band.entries.size)(self._band, self._stays, visits)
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
        added = factor * source.entries[unsigned(y), of + unsigned(j)]
        target.entries[unsigned(x), to + unsigned(j)] += flushed(added)


@LeanKernel
def _reach(rows: Rows, width: int) -> tuple[int, int]:
    n_nodes = len(rows.first) - 1
    down = up = 0
    for layer_start in range(0, n_nodes, width):
        next_layer_start = (layer_start + width) % n_nodes
        for x in range(width):
            node = layer_start + x
            for k in range(unsigned(rows.first[node]), unsigned(rows.first[node + 1])):
                move = rows.target[k] - next_layer_start - x
                down = max(down, -move)
                up = max(up, move)
    return down, up


@LeanKernel
def _fill(rows: Rows, band: Band) -> None:
    for x in range(len(band.entries)):
        for k in range(unsigned(rows.first[x]), unsigned(rows.first[x + 1])):
            column = unsigned(rows.target[k] - x + band.down)
            band.entries[x, column] += rows.probability[k]


@LeanKernel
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
                exits[source] += flushed(share * exits[x])
                add_scaled(band, source, share, band, x, lower)


@LeanKernel
def _totals(band: Band, stays: Floats, totals: Floats) -> None:
    # Downwards: what is collected at a removed node is credited to the nodes that lead to it.
    for x in range(len(stays) - 1, -1, -1):
        collected = totals[unsigned(x)]
        if abs(collected) >= NEGLIGIBLE:
            for source in range(max(0, x - band.up), x):
                totals[unsigned(source)] += _entry(band, source, x) * collected
    # Upwards: a node's total follows from those of the lower nodes that it leaves for.
    for x in range(len(stays)):
        total = totals[x]
        for y in range(max(0, x - band.down), x):
            total += _entry(band, x, y) * totals[unsigned(y)]
        totals[x] = flushed(total * stays[x])


@LeanKernel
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
