"""A chain's values and occupancy by elimination: precise however rarely the chain does anything.

Everything follows from one factorisation of the chain, stopped at some *homes*: a node that it
often returns to, in each closed class. A *trip* runs from a home to the next visit there. The
visits of a trip give the long-run shares and the gain, and the costs until home give the values.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from platoon_env.chains.banded import Band, BandedFactors, Reach
from platoon_env.chains.chain import ROUNDING, Chain, Classes, Cost, Occupancy, Values
from platoon_env.chains.cycles import CycleFactors, whole_cycle
from platoon_env.chains.sparse import SparseFactors, TooWideError, elimination_order
from platoon_env.utils.types import Bools, Floats, Ints

# A home moves to a node that a trip visits more often than this, since long waits cost precision.
MOST_VISITS = 16
MOST_MOVES = 4
# Floats serve while every wait for a stop is shorter than this. A longer one may hang on a
# probability that they dropped, and needs wide numbers.
LONGEST_WAIT = 1e100
_FAR_CHEAPER = 0.01  # than home, for a node's discounted cost
LARGEST_BAND = 30_000_000  # entries
NARROW_WORK = 500_000_000  # multiplications: a band that is this cheap is the first choice
LARGEST_BAND_WORK = 30_000_000_000


class Factors(Protocol):
    """A discounted chain that stops on reaching certain nodes. That last visit counts too."""

    def totals(self, per_visit: Floats) -> Floats:
        """From each node, the expected discounted sum of `per_visit` over the visits."""

    def visits(self, initial: Floats) -> Floats:
        """From a law of the first node, the expected discounted number of visits to each."""


class Method(NamedTuple):
    factorise: Callable[[Bools], Factors]  # from the stops
    in_floats: bool


class _Trips(NamedTuple):
    method: Method
    factors: Factors
    classes: Classes
    homes: Ints  # [class]
    shares: Floats  # [node]: its share of the visits of a trip in its class

    def means(self, values: Floats) -> Floats:
        """The mean of `values` over a trip, for each class."""
        return self.classes.total(self.shares * values)

    def at_the_end(self, by_class: Floats) -> Floats | float:
        """From each node, the expected value of the class in which the chain ends."""
        if len(self.homes) == 1:
            return float(by_class[0])
        at_homes = np.zeros(len(self.shares))
        at_homes[self.homes] = by_class
        ahead = self.factors.totals(at_homes)
        return np.where(self.classes.recurrent, self.classes.by_node(by_class), ahead)


def band_work(chain: Chain, reach: Reach) -> float:
    """The multiplications of banded elimination, or infinity if the band would not fit."""
    if chain.layers > 1:
        return 0  # a cycle is always folded
    if chain.n_nodes * reach.span > LARGEST_BAND:
        return np.inf
    return chain.n_nodes * reach.down * reach.up


class Elimination:
    """Raises `TooWideError` from `values` and `occupancy` if the chain is too much for it."""

    def __init__(self, chain: Chain, discount: float) -> None:
        self._chain, self._discount = chain, discount
        self._reach = Reach.of(chain.rows, chain.width)

    @property
    def is_narrow(self) -> bool:
        return band_work(self._chain, self._reach) <= NARROW_WORK

    def values(self, reference: int | None = None) -> Values:
        """The values, relative to the homes, or to a `reference` node of the first layer."""
        chain = self._chain
        trips = self._trips(np.ones(chain.n_nodes, bool))
        gain = trips.at_the_end(trips.means(chain.cost))
        gain_size = trips.at_the_end(trips.means(chain.cost_size))

        def until_home(per_visit: Floats) -> Floats:
            per_visit[trips.homes] = 0.0
            return trips.factors.totals(per_visit)

        relative = until_home(chain.cost - gain)
        sizes = until_home(chain.cost_size + gain_size)
        if len(trips.homes) > 1:  # to compare classes, each gets a long-run mean of 0
            relative -= trips.at_the_end(trips.means(relative))
            sizes += trips.at_the_end(trips.means(sizes))
        values = Values(relative, gain, gain_size, ROUNDING * sizes)
        if self._discount < 1:
            per_step = np.abs((1 - self._discount) * relative + gain)
            if per_step.min() < _FAR_CHEAPER * gain_size:
                return self._whole_values(trips.method)
        if reference is None or reference in trips.homes:
            return values
        return self._relative_to(reference, values, trips)

    def _whole_values(self, method: Method) -> Values:
        """Discounted values with no constant split off, which would swamp the smallest of them."""
        chain = self._chain
        factors = method.factorise(np.zeros(chain.n_nodes, bool))
        slack = ROUNDING * factors.totals(chain.cost_size)
        return Values(factors.totals(chain.cost), 0.0, 0.0, slack)

    def _relative_to(self, reference: int, values: Values, trips: _Trips) -> Values:
        """The same values less that of one node, found without subtracting it.

        From a node that is 1e22 steps from home, the values of its neighbours agree to 22 digits.
        Stopping the chain at that node too gives their differences in full.
        """
        chain = self._chain
        stops = np.zeros(chain.n_nodes, bool)
        stops[[*trips.homes, reference]] = True
        factors = trips.method.factorise(stops)
        level = values.relative[reference]
        gain = values.gain + (1 - self._discount) * level

        per_visit = chain.cost - gain
        per_visit[stops] = values.relative[stops] - level
        sizes = chain.cost_size + values.gain_size + (1 - self._discount) * abs(level)
        sizes[stops] = (values.slack[stops] + values.slack[reference]) / ROUNDING
        sizes[reference] = 0.0
        slack = ROUNDING * factors.totals(sizes)
        return Values(factors.totals(per_visit), gain, values.gain_size, slack)

    def occupancy(self, initial: Floats, with_passing: bool = False) -> Occupancy:
        chain, passing = self._chain, None
        if self._discount < 1:
            no_stops = np.zeros(chain.n_nodes, bool)
            weights = self._methods()[0].factorise(no_stops).visits(initial)
        else:
            weights, passing = self._long_run(initial, with_passing)
        cost, size = float((weights * chain.cost).sum()), float((weights * chain.cost_size).sum())
        return Occupancy(weights, Cost.up_to_rounding(cost, size, chain.n_nodes), passing)

    def _long_run(self, initial: Floats, with_passing: bool) -> tuple[Floats, Floats | None]:
        classes = self._chain.classes
        reached = self._chain.reached_from(initial)
        ends = np.flatnonzero(reached[classes.first_members])
        if len(ends) == 1 and not with_passing:  # the way there may be long, but does not count
            its_nodes = classes.label == ends[0]
            return np.where(its_nodes, self._trips(its_nodes).shares, 0.0), None
        trips = self._trips(reached)
        visits = trips.factors.visits(initial)
        weights = trips.shares * trips.classes.by_node(visits[trips.homes])
        return weights, np.where(classes.recurrent, 0.0, visits)

    def _methods(self) -> list[Method]:
        """The ways to factorise this chain, quickest first. Each prepares when first used."""
        chain, discount = self._chain, self._discount

        @cache
        def band() -> Band:
            if chain.layers > 1:
                return whole_cycle(chain, self._reach)
            return Band.of(chain.rows, self._reach)

        @cache
        def order() -> Ints:
            if chain.layers == 1 and self.is_narrow:
                return np.arange(chain.n_nodes)
            return elimination_order(chain)

        def banded(stops: Bools) -> Factors:
            if chain.layers > 1:
                return CycleFactors(chain, band(), discount, stops)
            return BandedFactors(band(), discount, 1 - discount, stops)

        def sparse(stops: Bools) -> Factors:
            return SparseFactors(chain, order(), discount, stops)

        if band_work(chain, self._reach) > LARGEST_BAND_WORK:
            return [Method(sparse, in_floats=False)]
        return [Method(banded, in_floats=True), Method(sparse, in_floats=False)]

    def _trips(self, wanted: Bools) -> _Trips:
        """Factorise the `wanted` nodes, which lead to no others, with good homes among them."""
        chain, methods = self._chain, self._methods()

        # With a discount any node serves as the one home. So it does without, if every node gets
        # there, and trying that first spares most chains the search for their closed classes.
        one_class = Classes(np.zeros(chain.n_nodes, np.int32), np.array([chain.origin]))
        trips = None
        if self._discount < 1 or (methods[0].in_floats and wanted.all()):
            trips = self._trips_by(methods[0], one_class, wanted)
        for method in methods:
            if trips is None:
                classes = one_class if self._discount < 1 else chain.classes
                trips = self._trips_by(method, classes, wanted)
        if trips is None:
            raise TooWideError
        return trips

    @np.errstate(all="ignore")  # floats may overflow, which is then found out
    def _trips_by(self, method: Method, classes: Classes, wanted: Bools) -> _Trips | None:
        """None if the method's numbers do not suffice, or if some node never gets to a home."""
        chain, homes = self._chain, classes.first_members
        for _ in range(MOST_MOVES):
            stops = ~wanted
            stops[homes] = True
            factors = method.factorise(stops)
            leaving = np.zeros(chain.n_nodes)
            leaving[homes] = self._discount * wanted[homes]
            visits = factors.visits(chain.onward(leaving))
            visits[homes] = 1.0
            if not (visits[: chain.width] <= MOST_VISITS).all():
                homes = _busiest(classes, homes, visits, chain.width)
                continue
            if method.in_floats and self._discount == 1:
                waits = factors.totals(np.ones(chain.n_nodes))
                if not (waits[wanted] <= LONGEST_WAIT).all():
                    return None
            lengths = classes.by_node(classes.total(visits)) + ~classes.recurrent
            return _Trips(method, factors, classes, homes, visits / lengths)
        return None


def _busiest(classes: Classes, homes: Ints, visits: Floats, width: int) -> Ints:
    """New homes: in each class, the last node of the first layer among those most visited."""
    counts = np.where(np.isnan(visits), np.inf, visits)
    counts[width:] = 0.0
    is_busiest = counts == classes.by_node(classes.largest(counts))
    nodes = np.flatnonzero(is_busiest & classes.recurrent & (counts > MOST_VISITS))
    moved = homes.copy()
    moved[classes.label[nodes]] = nodes
    return moved
