"""A chain's values and occupancy by elimination: precise however rarely the chain does anything.

Everything follows from one factorisation of the chain, stopped at some *regeneration nodes*: one
that it often returns to, in each closed class. An *excursion* runs from such a node to the next
visit there. The visits of an excursion give the long-run shares and the gain, and the costs until
regeneration give the values.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from platoon_env.exact.chains.banded import (
    Band,
    BandedFactors,
    CycleFactors,
    Reach,
    whole_cycle,
)
from platoon_env.exact.chains.chain import (
    ROUNDING,
    Classes,
    MatrixChain,
    Occupancy,
    Values,
    one_class,
)
from platoon_env.exact.chains.sparse import SparseFactors, TooWideError, elimination_order
from platoon_env.utils.types import Bools, Floats, Ints

# A node that an excursion visits more often than this takes over as the regeneration node, since
# long waits cost precision.
MOST_VISITS = 16
MOST_MOVES = 4
# Floats serve while every wait for a stop is shorter than this. A longer one may hang on a
# probability that they dropped, and needs extended floats.
LONGEST_WAIT = 1e100
FAR_CHEAPER = 0.01  # than the gain, for a node's discounted cost
FAR_FROM_ONE = 0.995  # up to this discount, splitting off the gain would save only two digits
LARGEST_BAND = 30_000_000  # entries
NARROW_WORK = 100_000_000  # multiplications: a band that is this cheap is the first choice
LARGEST_BAND_WORK = 30_000_000_000


class Factors(Protocol):
    """A discounted chain that stops on reaching certain nodes. That last visit counts too."""

    def totals(self, per_visit: Floats) -> Floats:
        """From each node, the expected discounted sum of `per_visit` over the visits."""

    def visits(self, initial: Floats) -> Floats:
        """From an initial distribution, the expected discounted number of visits to each node."""


class Method(NamedTuple):
    factorise: Callable[[Bools], Factors]  # from the stops
    in_floats: bool


class _Excursions(NamedTuple):
    method: Method
    factors: Factors
    classes: Classes
    nodes: Ints  # [class]: where it regenerates
    shares: Floats  # [node]: its share of the visits of an excursion in its class

    def means(self, values: Floats) -> Floats:
        """The mean of `values` over an excursion, for each class."""
        return self.classes.total(self.shares * values)

    def at_the_end(self, by_class: Floats) -> Floats | float:
        """From each node, the expected value of the class in which the chain ends."""
        if len(self.nodes) == 1:
            return float(by_class[0])
        at_nodes = np.zeros(len(self.shares))
        at_nodes[self.nodes] = by_class
        next_values = self.factors.totals(at_nodes)
        return np.where(self.classes.recurrent, self.classes.by_node(by_class), next_values)


def band_work(chain: MatrixChain, reach: Reach) -> float:
    """The multiplications of banded elimination, or infinity if the band would not fit."""
    if chain.stages > 1:
        return 0  # a cycle is always folded
    if chain.n_nodes * reach.span > LARGEST_BAND:
        return np.inf
    return chain.n_nodes * reach.down * reach.up


class Elimination:
    """Raises `TooWideError` from `values` and `occupancy` if the chain is too much for it."""

    def __init__(self, chain: MatrixChain, discount: float) -> None:
        self._chain, self._discount = chain, discount
        self._reach = Reach.of(chain.rows, chain.width)

    @property
    def is_narrow(self) -> bool:
        return band_work(self._chain, self._reach) <= NARROW_WORK

    def values(self, reference: int | None = None) -> Values:
        """They are relative to the regeneration nodes, or to a `reference` in the first stage."""
        chain = self._chain
        if self._discount <= FAR_FROM_ONE:
            return self.totals(np.zeros(chain.n_nodes, bool))
        excursions = self._excursions(np.ones(chain.n_nodes, bool))
        gain = excursions.at_the_end(excursions.means(chain.cost))
        gain_size = excursions.at_the_end(excursions.means(chain.cost_size))

        def until_regeneration(per_visit: Floats) -> Floats:
            per_visit[excursions.nodes] = 0.0
            return excursions.factors.totals(per_visit)

        bias = until_regeneration(chain.cost - gain)
        sizes = until_regeneration(chain.cost_size + gain_size)
        if len(excursions.nodes) > 1:  # to compare classes, each gets a long-run mean of 0
            bias -= excursions.at_the_end(excursions.means(bias))
            sizes += excursions.at_the_end(excursions.means(sizes))
        values = Values(bias, gain, gain_size, ROUNDING * sizes)
        if self._discount < 1:
            per_step = np.abs((1 - self._discount) * bias + gain)
            if per_step.min() < FAR_CHEAPER * gain_size:
                return self.totals(np.zeros(chain.n_nodes, bool))
        if reference is None or reference in excursions.nodes:
            return values
        return self._relative_to(reference, values, excursions)

    @np.errstate(all="ignore")  # floats may overflow, which is then found out
    def totals(self, stops: Bools) -> Values:
        """The cost from each node until a stop, with no constant split off.

        Such a constant would swamp the smallest of the values.
        """
        chain = self._chain
        for method in self._methods():
            factors = method.factorise(stops)
            if self._discount < 1 or not method.in_floats or _waits_are_short(factors, ~stops):
                break
        totals = factors.totals(chain.cost * ~stops)
        is_all_positive = chain.cost_size is chain.cost
        sizes = totals if is_all_positive else factors.totals(chain.cost_size * ~stops)
        return Values(totals, 0.0, 0.0, ROUNDING * sizes)

    def _relative_to(self, reference: int, values: Values, excursions: _Excursions) -> Values:
        """The same values less that of one node, found without subtracting it.

        At 1e22 steps from regeneration, the values of neighbours agree to 22 digits.
        Stopping the chain at that node too gives their differences in full.
        """
        chain = self._chain
        stops = np.zeros(chain.n_nodes, bool)
        stops[[*excursions.nodes, reference]] = True
        factors = excursions.method.factorise(stops)
        level = values.bias[reference]
        gain = values.gain + (1 - self._discount) * level

        per_visit = chain.cost - gain
        per_visit[stops] = values.bias[stops] - level
        sizes = chain.cost_size + values.gain_size + (1 - self._discount) * abs(level)
        sizes[stops] = (values.rounding_error[stops] + values.rounding_error[reference]) / ROUNDING
        sizes[reference] = 0.0
        rounding_error = ROUNDING * factors.totals(sizes)
        return Values(factors.totals(per_visit), gain, values.gain_size, rounding_error)

    def occupancy(self, initial: Floats, with_transients: bool = False) -> Occupancy:
        if self._discount < 1:
            no_stops = np.zeros(self._chain.n_nodes, bool)
            return Occupancy(self._methods()[0].factorise(no_stops).visits(initial))
        classes = self._chain.classes
        reached = self._chain.reached_from(initial > 0)
        ends = np.flatnonzero(reached[classes.first_members])
        if len(ends) == 1 and not with_transients:  # the way there may be long, but does not count
            its_nodes = classes.label == ends[0]
            return Occupancy(np.where(its_nodes, self._excursions(its_nodes).shares, 0.0))
        excursions = self._excursions(reached)
        visits = excursions.factors.visits(initial)
        weights = excursions.shares * excursions.classes.by_node(visits[excursions.nodes])
        return Occupancy(weights, np.where(classes.recurrent, 0.0, visits))

    def _methods(self) -> list[Method]:
        """The ways to factorise this chain, quickest first."""
        if band_work(self._chain, self._reach) > LARGEST_BAND_WORK:
            return [Method(self._sparse, in_floats=False)]
        return [Method(self._banded, in_floats=True), Method(self._sparse, in_floats=False)]

    def _banded(self, stops: Bools) -> Factors:
        if self._chain.stages > 1:
            return CycleFactors(self._chain, self._band, self._discount, stops)
        return BandedFactors(self._band, self._discount, 1 - self._discount, stops)

    def _sparse(self, stops: Bools) -> Factors:
        return SparseFactors(self._chain, self._order, self._discount, stops)

    @cached_property
    def _band(self) -> Band:
        if self._chain.stages > 1:
            return whole_cycle(self._chain, self._reach)
        return Band.of(self._chain.rows, self._reach)

    @cached_property
    def _order(self) -> Ints:
        if self._chain.stages == 1 and self.is_narrow:
            return np.arange(self._chain.n_nodes)
        return elimination_order(self._chain)

    def _excursions(self, wanted: Bools) -> _Excursions:
        """Factorise the `wanted` nodes, which lead to no others, and find regeneration nodes."""
        chain, methods = self._chain, self._methods()

        # With a discount any one node will do. So it does without, if every node gets
        # there, and trying that first spares most chains the search for their closed classes.
        as_one = one_class(chain.n_nodes, chain.origin)
        excursions = None
        if self._discount < 1 or (methods[0].in_floats and wanted.all()):
            excursions = self._excursions_by(methods[0], as_one, wanted)
        for method in methods:
            if excursions is None:
                classes = as_one if self._discount < 1 else chain.classes
                excursions = self._excursions_by(method, classes, wanted)
        if excursions is None:
            raise TooWideError
        return excursions

    @np.errstate(all="ignore")  # floats may overflow, which is then found out
    def _excursions_by(self, method: Method, classes: Classes, wanted: Bools) -> _Excursions | None:
        """None if the method's numbers do not suffice, or if some node never regenerates."""
        chain, nodes = self._chain, classes.first_members
        for _ in range(MOST_MOVES):
            stops = ~wanted
            stops[nodes] = True
            factors = method.factorise(stops)
            leaving = np.zeros(chain.n_nodes)
            leaving[nodes] = self._discount * wanted[nodes]
            visits = factors.visits(chain.onward(leaving))
            visits[nodes] = 1.0
            if not (visits[: chain.width] <= MOST_VISITS).all():
                nodes = _busiest(classes, nodes, visits, chain.width)
                continue
            if method.in_floats and self._discount == 1 and not _waits_are_short(factors, wanted):
                return None
            lengths = classes.by_node(classes.total(visits)) + ~classes.recurrent
            return _Excursions(method, factors, classes, nodes, visits / lengths)
        return None


def _waits_are_short(factors: Factors, wanted: Bools) -> bool:
    return bool((factors.totals(np.ones(len(wanted)))[wanted] <= LONGEST_WAIT).all())


def _busiest(classes: Classes, nodes: Ints, visits: Floats, width: int) -> Ints:
    """New regeneration nodes: in each class, the last of the first stage's most visited."""
    counts = np.where(np.isnan(visits), np.inf, visits)
    counts[width:] = 0.0
    is_busiest = counts == classes.by_node(classes.largest(counts))
    busiest = np.flatnonzero(is_busiest & classes.recurrent & (counts > MOST_VISITS))
    moved = nodes.copy()
    moved[classes.label[busiest]] = busiest
    return moved
