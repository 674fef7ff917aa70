"""A Markov chain with costs, and the two things that are asked of it: values and occupancy.

Notation, here and in the modules beside this one: `P` is the transition matrix, `c` the expected
cost of a step from each node, and `b` the discount, which is 1 for the average and the total cost.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from platoon_env.core.rows import Matrix, Rows
from platoon_env.utils.types import Bools, Floats, Ints

EXACT = 1e-9  # bounds that agree to this, relative, make a cost exact
ROUNDING = 1e-14  # allowed for, relative to the sums that a number was computed from
CANCELLED = 1e-3  # a cost below this share of its terms is judged against them instead
TRANSIENT = -1  # the label of a node that is in no closed class
MARK = 1e250  # a weight that no probability, however small, turns into 0


class Cost(NamedTuple):
    """A cost, and bounds on it. `size` is what it would be if every cost counted as positive."""

    value: float
    low: float
    high: float
    size: float

    @classmethod
    def up_to_rounding(cls, value: float, size: float, n_nodes: int) -> "Cost":
        """A cost that comes from sums with no subtraction, other than of negative costs.

        Such sums keep their relative precision however badly the chain is conditioned (O'Cinneide,
        1993). The allowance is about a hundred times the usual growth of rounding errors.
        """
        if math.isinf(value):
            return cls(value, value, value, math.inf)
        if abs(value) <= ROUNDING * size:
            value = 0.0  # costs of both signs cancel, and what is left is noise
        allowance = ROUNDING * max(10.0, math.sqrt(n_nodes)) * size
        return cls(value, value - allowance, value + allowance, size)

    def after(self, first: float, size: float, discount: float) -> "Cost":
        """The cost of one step that costs `first`, and of this from then on."""
        rounding = ROUNDING * size
        low, high = first + discount * self.low - rounding, first + discount * self.high + rounding
        return Cost(first + discount * self.value, low, high, size + discount * self.size)

    def widened(self, below: float, above: float) -> "Cost":
        return self._replace(low=self.low - below, high=self.high + above)

    @property
    def is_exact(self) -> bool:
        """Whether the bounds agree to 1e-9 of the cost, or to 1e-12 of costs that cancel."""
        if self.low == self.high:
            return True
        allowed = EXACT * max(abs(self.value), CANCELLED * self.size)
        return self.high - self.low <= allowed < math.inf


class Values(NamedTuple):
    """A solution of `bias + gain = c + b P bias`.

    On average cost `gain` is the long-run cost of a step, which differs between nodes only if the
    chain has several closed classes. With a discount it is one number, and the expected discounted
    cost is `bias + gain / (1 - b)`: so split, differences stay precise as `b` nears 1. For the
    total cost see `total.py`.
    """

    bias: Floats
    gain: Floats | float
    gain_size: Floats | float  # the gain if every cost counted as positive
    rounding_error: Floats  # differences in `bias` that are below this may be rounding
    error: Floats | float | None = None  # after iteration: how far each node's cost may be off
    settled: bool = True  # false if an iteration gave up before that was negligible

    def expected(self, expect: Callable[[Floats], Floats]) -> "Values":
        """The values of other nodes, which lead to these without a slot going by."""
        parts = [expect(part) if isinstance(part, np.ndarray) else part for part in self[:-1]]
        return Values(*parts, self.settled)  # type: ignore[arg-type, call-arg]


class Occupancy(NamedTuple):
    """Where a chain spends its time.

    `weights` is each node's long-run share of the steps, or with a discount its discounted number
    of visits. `transient_visits`, if asked for, is the expected number of visits to each node that
    is in no closed class.
    """

    weights: Floats
    transient_visits: Floats | None = None
    settled: bool = True


class Classes(NamedTuple):
    """The closed classes: sets of nodes that all reach each other, and that are never left."""

    label: Ints  # [node]: from 0, or TRANSIENT
    first_members: Ints  # [class]: its lowest node

    @property
    def recurrent(self) -> Bools:
        return np.asarray(self.label != TRANSIENT)

    @property
    def is_everything(self) -> bool:
        """Whether one class holds every node, which makes the methods below much quicker."""
        return len(self.first_members) == 1 and bool(self.label.min() == 0)

    def total(self, values: Floats) -> Floats:
        """The sum of `values` over each class."""
        if self.is_everything:
            return np.array([values.sum()])
        sums = np.bincount(self.label + 1, values, len(self.first_members) + 1)
        return np.asarray(sums[1:], float)

    def largest(self, values: Floats) -> Floats:
        """The largest of `values` in each class."""
        if self.is_everything:
            return np.array([values.max()])
        found = np.full(len(self.first_members) + 1, -np.inf)
        np.maximum.at(found, self.label + 1, values)
        return found[1:]

    def by_node(self, values: Floats) -> Floats:
        """A value for each class as one for each node, with 0 at the transient ones."""
        if self.is_everything:
            return np.full(len(self.label), values[0])
        return np.append(values, 0.0)[self.label]


def mean(probabilities: Floats, values: Floats) -> float:
    """`probabilities @ values`. NumPy's `sum` adds in pairs, so its rounding hardly grows."""
    return float((probabilities * values).sum())


def one_class(n_nodes: int, member: int = 0) -> Classes:
    return Classes(np.zeros(n_nodes, np.int32), np.array([member]))


class Chain(ABC):
    """A chain that need not have a matrix.

    Attributes:
        cost_size: The expected cost of a step if every cost counted as positive.
        origin: A node at which the chain is likely to begin.
        work: The multiplications in one step.
    """

    def __init__(self, cost: Floats, cost_size: Floats, origin: int, work: int) -> None:
        self.cost, self.cost_size, self.origin, self.work = cost, cost_size, origin, work
        self.n_nodes = len(cost)

    @abstractmethod
    def expect_next(self, values: Floats) -> Floats:
        """`P values`: the expected value one step on."""

    @abstractmethod
    def onward(self, distribution: Floats) -> Floats:
        """`distribution P`: where the chain is one step on."""

    @abstractmethod
    def matrix_among(self, nodes: Ints) -> Matrix | None:
        """Those rows and columns of `P`, or None if that would be too large."""

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        """`P values - values`, and the size of the numbers that each entry was summed from."""
        sizes = np.abs(values)
        return self.expect_next(values) - values, np.maximum(sizes, self.expect_next(sizes))

    def among(self, is_kept: Bools) -> "Chain":
        """The chain on some nodes, with a matrix if one fits. A step to any other node ends it."""
        nodes = np.flatnonzero(is_kept)
        origin = int(np.searchsorted(nodes, self.origin)) if is_kept[self.origin] else 0
        matrix = self.matrix_among(nodes)
        if matrix is not None:
            return MatrixChain(Rows.of(matrix), self.cost[nodes], self.cost_size[nodes], origin)
        return self if is_kept.all() else _Part(self, nodes, origin)

    def reached_from(self, sources: Bools) -> Bools:
        """The nodes that can be reached from any of these, however unlikely that is."""
        return np.asarray(_distances(self.onward, sources) >= 0)

    def leading_to(self, targets: Bools) -> Bools:
        return np.asarray(_distances(self.expect_next, targets) >= 0)

    @cached_property
    def classes(self) -> Classes:
        """A node is in a closed class just if all that it leads to leads back to it."""
        label, first_members = np.full(self.n_nodes, TRANSIENT, np.int32), list[int]()
        is_open, node = np.ones(self.n_nodes, bool), self.origin
        while is_open.any():
            only_node = np.arange(self.n_nodes) == node
            distances, leads_back = _distances(self.onward, only_node), self.leading_to(only_node)
            if leads_back[distances >= 0].all():
                label[distances >= 0] = len(first_members)
                first_members.append(int((distances >= 0).argmax()))
            is_open &= ~leads_back
            node = int(np.where(is_open, distances, -2).argmax())  # the furthest on, if any is left
        return Classes(label, np.array(first_members))


def _distances(step: Callable[[Floats], Floats], sources: Bools) -> Ints:
    """The fewest steps from a source to each node, or -1."""
    distances, newest, steps = np.full(len(sources), -1, np.int32), sources, 0
    while newest.any():
        distances[newest] = steps
        newest = (step(newest * MARK) > 0) & (distances < 0)
        steps += 1
    return distances


class _Part(Chain):
    def __init__(self, whole: Chain, nodes: Ints, origin: int) -> None:
        super().__init__(whole.cost[nodes], whole.cost_size[nodes], origin, whole.work)
        self._whole, self._nodes = whole, nodes

    def _padded(self, entries: Floats) -> Floats:
        padded = np.zeros(self._whole.n_nodes)
        padded[self._nodes] = entries
        return padded

    def expect_next(self, values: Floats) -> Floats:
        return self._whole.expect_next(self._padded(values))[self._nodes]

    def onward(self, distribution: Floats) -> Floats:
        return self._whole.onward(self._padded(distribution))[self._nodes]

    def matrix_among(self, nodes: Ints) -> Matrix | None:
        return self._whole.matrix_among(self._nodes[nodes])


class MatrixChain(Chain):
    """With several `stages`, the nodes are in equal blocks, each leading to the next in a cycle.

    Its `rows` may share their arrays with a model's tables.
    """

    def __init__(
        self, rows: Rows, cost: Floats, cost_size: Floats, origin: int, stages: int = 1
    ) -> None:
        super().__init__(cost, cost_size, origin, len(rows.target))
        self.rows, self.stages, self.width = rows, stages, len(cost) // stages

    def expect_next(self, values: Floats) -> Floats:
        return self.rows.expect(values)

    def onward(self, distribution: Floats) -> Floats:
        return self.rows.spread(distribution, self.n_nodes)

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        return self.rows.differences(values, values)

    @cached_property
    def matrix(self) -> Matrix:
        return self.rows.to_scipy(self.n_nodes)

    @cached_property
    def _incoming(self) -> Matrix:
        return self.matrix.T.tocsr()

    def matrix_among(self, nodes: Ints) -> Matrix:
        return self.matrix[nodes][:, nodes]

    def among(self, is_kept: Bools) -> Chain:
        return self if is_kept.all() else super().among(is_kept)

    @cached_property
    def graph(self) -> Matrix:
        """The matrix with no target twice, as SciPy's searches need it."""
        graph = self.matrix.copy()
        graph.sum_duplicates()
        return graph

    def reached_from(self, sources: Bools) -> Bools:
        return _reached_in(self.matrix, sources)

    def leading_to(self, targets: Bools) -> Bools:
        return _reached_in(self._incoming, targets)

    @cached_property
    def components(self) -> Ints:
        """`[node]`: its strongly connected component, numbered after those that it leads to."""
        return np.asarray(csgraph.connected_components(self.graph, connection="strong")[1])

    @cached_property
    def classes(self) -> Classes:
        """The components that no step leaves."""
        graph, component = self.graph, self.components
        n_components = int(component.max()) + 1
        source = np.repeat(component, np.diff(graph.indptr))
        is_closed = np.ones(n_components, bool)
        is_closed[source[source != component[graph.indices]]] = False
        lowest = np.full(n_components, len(component))
        np.minimum.at(lowest, component, np.arange(len(component)))
        label = np.where(is_closed, np.cumsum(is_closed) - 1, TRANSIENT)
        return Classes(label[component], lowest[is_closed])


def _reached_in(graph: Matrix, sources: Bools) -> Bools:
    """A search from one more node, which leads to all the sources."""
    n_nodes = len(sources)
    indices = np.append(graph.indices, np.flatnonzero(sources)).astype(np.int32)
    first = np.append(graph.indptr, len(indices)).astype(np.int32)
    with_root = sparse.csr_array((np.ones(len(indices)), indices, first), (n_nodes + 1,) * 2)
    reached = np.zeros(n_nodes + 1, bool)
    reached[csgraph.breadth_first_order(with_root, n_nodes, return_predecessors=False)] = True
    return reached[:n_nodes]
