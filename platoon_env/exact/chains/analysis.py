"""The choice between elimination and iteration.

A narrow chain is eliminated at once. A wide one is iterated first. If that stalls, it is eliminated
while that is affordable, and else iterated at length. The limits count work and not seconds, so a
result is the same on every machine.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from platoon_env.exact.chains.chain import (
    Chain,
    Cost,
    MatrixChain,
    Occupancy,
    Values,
    mean,
    one_class,
)
from platoon_env.exact.chains.elimination import Elimination
from platoon_env.exact.chains.iteration import Iteration
from platoon_env.exact.chains.sparse import TooWideError
from platoon_env.utils.types import Bools, Floats, Ints

Answer = TypeVar("Answer")


def by_best_method(
    chain: Chain,
    discount: float,
    eliminate: Callable[[Elimination], Answer],
    iterate: Callable[[Iteration], Answer],
    is_precise: Callable[[Answer], bool],
) -> Answer:
    elimination = Elimination(chain, discount) if isinstance(chain, MatrixChain) else None
    if elimination is not None:
        if not elimination.is_narrow:
            answer = iterate(Iteration(chain, discount))
            if is_precise(answer):
                return answer
        try:
            return eliminate(elimination)
        except TooWideError:
            pass
    return iterate(Iteration(chain, discount, patient=True))


def values_of(chain: Chain, discount: float, reference: int | None = None) -> Values:
    """The chain's values. Their differences are most precise near the `reference` node.

    A chain that iteration can settle has no long waits, so that needs no reference.
    """
    return by_best_method(
        chain,
        discount,
        lambda elimination: elimination.values(reference),
        Iteration.values,
        lambda values: values.settled,
    )


def totals_of(chain: Chain, stops: Bools) -> Values:
    """The undiscounted cost from each node until a stop, which every node must get to."""
    return by_best_method(
        chain,
        1.0,
        lambda elimination: elimination.totals(stops),
        lambda iteration: iteration.totals(stops),
        lambda values: values.settled,
    )


class FromStart:
    """A chain from a distribution of its first node.

    Most policies keep to a small part of a large model: a good one to short queues, and a bad one
    to its trap. So only the part that counts is analysed.

    Attributes:
        reached: `[node]`.
    """

    def __init__(
        self, chain: Chain, discount: float, initial: Floats, with_transients: bool
    ) -> None:
        self._discount, self._with_transients = discount, with_transients
        self.reached = chain.reached_from(initial > 0)
        is_cycle = isinstance(chain, MatrixChain) and chain.stages > 1  # its stages must stay whole
        self._counts = np.ones(chain.n_nodes, bool) if is_cycle else self.reached.copy()
        self._chain, self._initial = chain.among(self._counts), initial[self._counts]
        if discount == 1 and not (with_transients or is_cycle):
            classes = self._chain.classes
            if len(classes.first_members) == 1 and not classes.is_everything:
                self._counts[self._counts] = classes.recurrent  # the way there does not count
                self._chain = self._chain.among(classes.recurrent)
                self._chain.classes = one_class(self._chain.n_nodes)
                self._initial = np.eye(1, self._chain.n_nodes).ravel()
        self._eliminated: Occupancy | None = None

    @cached_property
    def cost(self) -> Cost:
        """The average or discounted cost, with its bounds."""
        return by_best_method(
            self._chain,
            self._discount,
            self._cost_by_elimination,
            self._cost_by_iteration,
            lambda cost: cost.is_exact,
        )

    def _cost_by_elimination(self, elimination: Elimination) -> Cost:
        self._eliminated = elimination.occupancy(self._initial, self._with_transients)
        chain, weights = self._chain, self._eliminated.weights
        cost, size = mean(weights, chain.cost), mean(weights, chain.cost_size)
        return Cost.up_to_rounding(cost, size, chain.n_nodes)

    def _cost_by_iteration(self, iteration: Iteration) -> Cost:
        values, slots = iteration.values(), 1.0
        by_node = values.gain
        if self._discount < 1:
            slots = 1 / (1 - self._discount)
            by_node = values.bias + values.gain * slots
        starts = self._initial > 0
        cost, error = (
            mean(self._initial[starts], np.broadcast_to(part, starts.shape)[starts])
            for part in (by_node, np.asarray(values.error))
        )
        size = max(abs(cost), float(self._chain.cost_size.min()) * slots)
        return Cost(cost, cost - error, cost + error, size)

    @cached_property
    def occupancy(self) -> Occupancy:
        """By the nodes of the whole chain."""
        found = self._eliminated or by_best_method(
            self._chain,
            self._discount,
            lambda elimination: elimination.occupancy(self._initial, self._with_transients),
            lambda iteration: iteration.occupancy(self._initial, self._with_transients),
            lambda occupancy: occupancy.settled,
        )
        weights, transient_visits = np.zeros((2, len(self._counts)))
        weights[self._counts] = found.weights
        if found.transient_visits is not None:
            transient_visits[self._counts] = found.transient_visits
        return Occupancy(weights, transient_visits, found.settled)

    @cached_property
    def closed_class(self) -> Ints:
        """`[node]`: the closed class of each that is reached, or -1."""
        label = np.full(len(self._counts), -1)
        label[self._counts] = self._chain.classes.label
        return np.where(self.reached, label, -1)
