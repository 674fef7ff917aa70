"""A Markov chain with costs, and the two things that are asked of it: values and occupancy.

Notation, here and in the modules beside this one: `P` is the transition matrix, `c` the expected
cost of a step from each node, and `b` the discount, which is 1 for the average cost.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Bools, Floats, Ints

EXACT = 1e-9  # bounds that agree to this, relative, make a cost exact
ROUNDING = 1e-14  # allowed for, relative to the sums that a number was computed from
CANCELLED = 1e-3  # a cost below this share of its terms is judged against them instead
TRANSIENT = -1  # the label of a node that is in no closed class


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
        if abs(value) <= ROUNDING * size:
            value = 0.0  # costs of both signs cancel, and what is left is noise
        allowance = ROUNDING * max(10.0, math.sqrt(n_nodes)) * size
        return cls(value, value - allowance, value + allowance, size)

    def after(self, first: float, discount: float) -> "Cost":
        """The cost of one step that costs `first`, and of this from then on."""
        rounding = ROUNDING * abs(first)
        low, high = first + discount * self.low - rounding, first + discount * self.high + rounding
        return Cost(first + discount * self.value, low, high, abs(first) + discount * self.size)

    def widened(self, below: float, above: float) -> "Cost":
        return self._replace(low=self.low - below, high=self.high + above)

    @property
    def is_exact(self) -> bool:
        """Whether the bounds agree to 1e-9 of the cost, or to 1e-12 of costs that cancel."""
        if self.low == self.high:
            return True
        return self.high - self.low <= EXACT * max(abs(self.value), CANCELLED * self.size)


class Values(NamedTuple):
    """A solution of `relative + gain = c + b P relative`.

    On average cost `gain` is the long-run cost of a step, which differs between nodes only if the
    chain has several closed classes. With a discount it is one number, and the expected discounted
    cost is `relative + gain / (1 - b)`: so split, differences stay precise as `b` nears 1.
    """

    relative: Floats
    gain: Floats | float
    gain_size: Floats | float  # the gain if every cost counted as positive
    slack: Floats  # differences in `relative` that are below this may be rounding
    residual: float = 0.0  # the equation's largest error, if it was solved by iteration


class Occupancy(NamedTuple):
    """Where a chain spends its time, and what that costs.

    `weights` is each node's long-run share of the steps, or with a discount its discounted number
    of visits. `passing`, if asked for, is the expected number of visits to each transient node.
    """

    weights: Floats
    cost: Cost
    passing: Floats | None = None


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


@dataclass(frozen=True, eq=False)
class Chain:
    """With several `layers`, the nodes are in equal blocks, each leading to the next in a cycle."""

    rows: Rows
    cost: Floats
    cost_size: Floats  # the expected cost if every cost counted as positive
    origin: int  # a node of the first layer at which the chain is likely to begin
    layers: int = 1

    @property
    def n_nodes(self) -> int:
        return len(self.cost)

    @property
    def width(self) -> int:
        return self.n_nodes // self.layers

    @property
    def work(self) -> int:
        """The multiplications in one step."""
        return self.rows.n_entries

    def ahead(self, values: Floats) -> Floats:
        """`P values`: the expected value one step on."""
        return self.rows.expect(values)

    def onward(self, law: Floats) -> Floats:
        """`law P`: where the chain is one step on."""
        return self.rows.spread(law, self.n_nodes)

    @cached_property
    def graph(self) -> Any:
        return self.rows.to_scipy(self.n_nodes)

    def reached_from(self, initial: Floats) -> Bools:
        """The nodes that can be reached from a law of the first node, however unlikely."""
        return reached_in(self.graph, initial > 0)

    @cached_property
    def classes(self) -> Classes:
        return closed_classes(self.graph)


def reached_in(graph: Any, sources: Bools) -> Bools:
    """The nodes of a SciPy graph that can be reached from any of the sources."""
    from scipy import sparse
    from scipy.sparse import csgraph

    n_nodes = len(sources)
    indices = np.append(graph.indices, np.flatnonzero(sources)).astype(np.int32)
    first = np.append(graph.indptr, len(indices)).astype(np.int32)
    with_root = sparse.csr_matrix((np.ones(len(indices)), indices, first), (n_nodes + 1,) * 2)
    reached = np.zeros(n_nodes + 1, bool)
    reached[csgraph.breadth_first_order(with_root, n_nodes, return_predecessors=False)] = True
    return reached[:n_nodes]


def closed_classes(graph: Any) -> Classes:
    """The strongly connected components of a SciPy graph that no edge leaves."""
    from scipy.sparse import csgraph

    n_components, component = csgraph.connected_components(graph, connection="strong")
    source = np.repeat(component, np.diff(graph.indptr))
    is_closed = np.ones(n_components, bool)
    is_closed[source[source != component[graph.indices]]] = False
    lowest = np.full(n_components, len(component))
    np.minimum.at(lowest, component, np.arange(len(component)))
    label = np.where(is_closed, np.cumsum(is_closed) - 1, TRANSIENT)
    return Classes(label[component], lowest[is_closed])
