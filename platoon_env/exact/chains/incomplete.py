"""A quick guess at a chain's totals and visits, which guides iteration. No bound rests on it.

A policy's chain often falls into many small *blocks*, each of nodes that all reach each other.
SciPy numbers them so that a block leads only to earlier ones, and they are solved in that order.

Within a block the nodes are removed as in `sparse.py`, but the unlikely moves that this adds are
dropped, and count mostly as staying put. That is a modified incomplete LU factorisation
(Gustafsson, 1978). It is exact for a block that is a line, and carries a value across a grid in far
fewer steps than sweeps.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.rows import Rows, entries_of
from platoon_env.exact.chains.chain import MatrixChain
from platoon_env.utils.compiling import compiled, unsigned
from platoon_env.utils.indexing import gathered
from platoon_env.utils.types import Floats, Ints

_STAYS_PUT = 0.85  # this share of a dropped move stays put, and the rest ends the chain
_MOST_ADDED = 60_000_000  # moves in all, at 12 bytes each
_HUB_MOVES = 100  # all that a node with more than this would add are dropped
_LEAK = 1e-10  # each step ends the chain with this probability, so that every total is finite


class _Factors(NamedTuple):
    """Row `i` has its moves to earlier nodes up to `split[i]`, and then those to later ones."""

    blocks: Ints  # the first node of each, and then the number of nodes
    first: Ints
    split: Ints
    target: Ints
    weight: Floats
    stays: Floats  # [node]: the visits to it before the chain ends or goes to a later node


class IncompleteFactors:
    """Roughly the `totals` and `visits` of `elimination.Factors`, for a chain with no stops.

    An added move is dropped if it has less than the share `unlikely` of its node's moves within the
    block, or if the row has no more room.
    """

    def __init__(self, chain: MatrixChain, discount: float, unlikely: float) -> None:
        n_nodes, block = chain.n_nodes, chain.components
        # Within a block the last node comes first, since a queue mostly drifts towards its start.
        self._order = n_nodes - 1 - np.argsort(block[::-1], kind="stable").astype(np.int32)
        self._place = np.empty(n_nodes, np.int32)
        self._place[self._order] = np.arange(n_nodes)
        rows = chain.rows.take(self._order)
        rows = Rows(rows.first, gathered(self._place, rows.target), discount * rows.probability)
        room = min(int(1 / unlikely), _MOST_ADDED // n_nodes)
        capacity = len(rows.target) + room * n_nodes  # pages never used cost nothing
        self._factors = _Factors(
            blocks=np.append(0, np.cumsum(np.bincount(block))),
            first=np.zeros(n_nodes + 1, np.int64),
            split=np.empty(n_nodes, np.int64),
            target=np.empty(capacity, np.int32),
            weight=np.empty(capacity),
            stays=np.empty(n_nodes),
        )
        _eliminate(rows, unlikely, room, self._factors)

    def totals(self, per_visit: Floats) -> Floats:
        totals = gathered(per_visit, self._order)
        _totals(self._factors, totals)
        return gathered(totals, self._place)

    def visits(self, initial: Floats) -> Floats:
        visits = gathered(initial, self._order)
        _visits(self._factors, visits)
        return gathered(visits, self._place)


@compiled
def _eliminate(rows: Rows, unlikely: float, row_room: int, factors: _Factors) -> None:
    blocks, first, split, target, weight, stays = factors
    n_nodes = len(stays)
    exits = np.empty(n_nodes)  # the probability of leaving the block before any later node
    row = np.empty(n_nodes)  # the row that is being rerouted, in dense form
    owner = np.full(n_nodes, -1)  # [column]: the last row that had an entry there
    least = np.empty(n_nodes)  # [column]: what that entry must come to, to be kept
    waiting: list[Any] = [0]  # a heap of the row's columns; the 0 only tells numba their type
    block = end = 0
    for i in range(n_nodes):
        block += i == blocks[block + 1]

        # Load the row. A move to an earlier block is kept as it is.
        waiting.clear()
        within = looping = 0.0
        for k in entries_of(rows.first, i):
            j, probability = np.int64(rows.target[k]), rows.probability[k]
            if j < blocks[block]:
                target[end], weight[end] = j, probability
                end += 1
            elif j == i:
                looping += probability
            else:
                if owner[j] != i:
                    owner[j], row[j], least[j] = i, 0.0, 0.0
                    heapq.heappush(waiting, j)
                row[j] += probability
                within += probability
        exiting, dropped, room = max(1 - within - looping, 0.0) + _LEAK, 0.0, row_room

        # Reroute it past each earlier node j of the block, and keep the ways to later ones.
        split[i], onward = end, 0.0
        while waiting:
            j = heapq.heappop(waiting)
            if row[j] < least[j]:
                dropped += row[j]
                continue
            target[end], weight[end] = j, row[j]
            end += 1
            if j > i:
                onward += row[j]
                continue
            split[i] = end
            exiting += row[j] * exits[j]
            if first[j + 1] - split[j] > _HUB_MOVES:
                dropped += row[j] * (1 - exits[j])
                continue
            reaching = row[j]
            for k in range(unsigned(split[j]), unsigned(first[j + 1])):
                column, probability = unsigned(target[k]), reaching * weight[k]
                if owner[column] == i:
                    row[column] += probability
                elif target[k] == i:
                    continue  # the chain is back, which counts as staying put
                elif room and probability >= unlikely * within / 2:  # else it will hardly be kept
                    owner[column], row[column], least[column] = i, probability, unlikely * within
                    heapq.heappush(waiting, np.int64(column))
                    room -= 1
                else:
                    dropped += probability

        exiting += (1 - _STAYS_PUT) * dropped
        stays[i] = 1 / (exiting + onward)
        exits[i], first[i + 1] = exiting * stays[i], end
        for k in range(split[i], end):
            weight[k] *= stays[i]


@compiled
def _totals(factors: _Factors, totals: Floats) -> None:
    blocks, first, split, target, weight, stays = factors
    for block in range(len(blocks) - 1):
        # Forwards: what is collected from a node until the chain goes to a later one.
        for i in range(blocks[block], blocks[block + 1]):
            total = totals[i]
            for k in range(unsigned(first[i]), unsigned(split[i])):
                total += weight[k] * totals[unsigned(target[k])]
            totals[i] = total * stays[i]
        # Backwards: and from then on.
        for i in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
            total = totals[i]
            for k in range(unsigned(split[i]), unsigned(first[i + 1])):
                total += weight[k] * totals[unsigned(target[k])]
            totals[i] = total


@compiled
def _visits(factors: _Factors, visits: Floats) -> None:
    """The steps of `_totals`, transposed and in the opposite order."""
    blocks, first, split, target, weight, stays = factors
    for block in range(len(blocks) - 2, -1, -1):
        for i in range(blocks[block], blocks[block + 1]):
            for k in range(unsigned(split[i]), unsigned(first[i + 1])):
                visits[unsigned(target[k])] += visits[i] * weight[k]
        for i in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
            visits[i] *= stays[i]
            for k in range(unsigned(first[i]), unsigned(split[i])):
                visits[unsigned(target[k])] += visits[i] * weight[k]
