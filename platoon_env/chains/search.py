"""Which afterstates a policy on a row of stages can reach, and its closed classes.

The graph has an edge from an afterstate to each state that its arrivals can bring, and from a
state to each afterstate that its decision can. At 16 million states that is half a billion edges,
too many to hand to SciPy, so these searches work out a node's edges when they come to it.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.chains.chain import TRANSIENT, Classes
from platoon_env.chains.decisions import Decisions, Options, list_options
from platoon_env.utils.kernels import LeanKernel, helper
from platoon_env.utils.types import Bools, Ints

_UNSEEN = 0
_FINISHED = 2**31 - 1  # the rank of a node whose component is complete


class Graph(NamedTuple):
    """The nodes are the afterstates, and after them the states in sweep order."""

    quiet: Ints  # [afterstate]: the next state if nothing arrives
    offsets: Ints  # [outcome]: what it adds to that
    decisions: Decisions

    @property
    def n_nodes(self) -> int:
        return len(self.quiet) + len(self.decisions.rows)

    @property
    def work(self) -> int:
        return len(self.quiet) * len(self.offsets) + self.decisions.work


def reached_from(graph: Graph, sources: Bools) -> Bools:
    """The nodes that can be reached from these afterstates."""
    reached = np.zeros(graph.n_nodes, bool)
    reached[: len(sources)] = sources
    waiting = np.empty(graph.n_nodes, np.int32)
    _flood.sized(graph.work)(graph, Options.room_for(graph.decisions), reached, waiting)
    return reached


def closed_classes(graph: Graph) -> Classes:
    """The closed classes, by afterstate."""
    rank, lowest, next_edge, path, open_nodes = np.zeros((5, graph.n_nodes), np.int32)
    walk = _Walk(rank, lowest, next_edge, path, open_nodes, np.zeros(graph.n_nodes, bool))
    label = np.full(len(graph.quiet), TRANSIENT, np.int32)
    _label_classes.sized(graph.work)(graph, Options.room_for(graph.decisions), walk, label)
    labels, first_members = np.unique(label, return_index=True)
    return Classes(label, first_members[labels != TRANSIENT])


@helper
def _edge_count(graph: Graph, node: int, options: Options) -> int:
    """The number of a node's edges, which `_neighbour` can then read."""
    if node < len(graph.quiet):
        return len(graph.offsets)
    return list_options(graph.decisions, node - len(graph.quiet), options)


@helper
def _neighbour(graph: Graph, node: int, edge: int, options: Options) -> int:
    """Where an edge leads. One with no chance leads back to its node, which changes nothing."""
    if node < len(graph.quiet):
        return int(len(graph.quiet) + graph.quiet[node] + graph.offsets[edge])
    return int(options.after[edge]) if options.chance[edge] > 0 else int(node)


@LeanKernel
def _flood(graph: Graph, options: Options, reached: Bools, waiting: Ints) -> None:
    count = 0
    for node in range(len(graph.quiet)):
        if reached[node]:
            waiting[count] = node
            count += 1
    while count:
        count -= 1
        node = waiting[count]
        for edge in range(_edge_count(graph, node, options)):
            neighbour = _neighbour(graph, node, edge, options)
            if not reached[neighbour]:
                reached[neighbour] = True
                waiting[count] = neighbour
                count += 1


class _Walk(NamedTuple):
    """The books of a depth-first search."""

    rank: Ints  # [node]: when it was first seen, from 1
    lowest: Ints  # [node]: the lowest rank that it is known to reach in its own component
    next_edge: Ints  # [node]
    path: Ints  # the nodes from the root of the search to where it is
    open_nodes: Ints  # those that have been seen, and whose component is not complete
    leaks: Bools  # [node]: whether it is known to reach another component


@LeanKernel
def _label_classes(graph: Graph, options: Options, walk: _Walk, label: Ints) -> None:
    """Tarjan's (1972) strongly connected components. One that no edge leaves is a closed class."""
    n_seen = n_open = n_classes = 0
    for root in range(len(graph.quiet)):
        if walk.rank[root] != _UNSEEN:
            continue
        walk.path[0] = root
        depth = 0
        while depth >= 0:
            node = walk.path[depth]
            if walk.rank[node] == _UNSEEN:
                n_seen += 1
                walk.rank[node] = walk.lowest[node] = n_seen
                walk.open_nodes[n_open] = node
                n_open += 1

            unseen = _next_unseen(graph, node, options, walk)
            if unseen >= 0:
                depth += 1
                walk.path[depth] = unseen
                continue

            depth -= 1
            if walk.lowest[node] == walk.rank[node]:  # it is the first node of a component
                n_open = _close_component(node, n_open, n_classes, walk, label)
                n_classes += not walk.leaks[node]


@helper
def _next_unseen(graph: Graph, node: int, options: Options, walk: _Walk) -> int:
    """Learn from the neighbours that have been seen, up to one that has not; -1 if none is left."""
    for edge in range(walk.next_edge[node], _edge_count(graph, node, options)):
        neighbour = _neighbour(graph, node, edge, options)
        if walk.rank[neighbour] == _UNSEEN:
            walk.next_edge[node] = edge  # it is read again once the neighbour has been searched
            return neighbour
        if walk.rank[neighbour] == _FINISHED:
            walk.leaks[node] = True
        else:
            walk.lowest[node] = min(walk.lowest[node], walk.lowest[neighbour])
            walk.leaks[node] |= walk.leaks[neighbour]
    return -1


@helper
def _close_component(first: int, n_open: int, number: int, walk: _Walk, label: Ints) -> int:
    """Take a component off the open nodes, and label it if it is closed. Returns those left."""
    while True:
        n_open -= 1
        member = walk.open_nodes[n_open]
        walk.rank[member] = _FINISHED
        if member < len(label) and not walk.leaks[first]:
            label[member] = number
        if member == first:
            return n_open
