"""What `analysis.py` does, for a chain with no matrix.

Most policies keep to a small part of a large model: a good one to short queues, and a bad one to
its trap. That part gets a matrix, which is quick to iterate, and is eliminated if that does not
settle. A policy that goes everywhere is iterated one stage at a time.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from platoon_env.chains.analysis import FEW_SWEEPS, are_precise, many_sweeps
from platoon_env.chains.chain import TRANSIENT, Chain, Cost, Occupancy, Values
from platoon_env.chains.elimination import Elimination
from platoon_env.chains.factored import FactoredChain
from platoon_env.chains.iteration import Iteration
from platoon_env.chains.sparse import TooWideError
from platoon_env.utils.types import Floats, Ints

FEWEST_LONG_SWEEPS = 2000

R = TypeVar("R")


def values_of(
    chain: FactoredChain, discount: float, reference: int | None = None
) -> tuple[Values, bool]:
    """The chain's values, and whether they are as precise as floats allow."""

    def ask(method: Elimination | Iteration) -> Values:
        return method.values(reference) if isinstance(method, Elimination) else method.values()

    whole = chain.written_out(np.arange(chain.n_nodes)) or chain
    return _by_best_method(whole, discount, ask, lambda found: are_precise(found, chain, discount))


def occupancy_of(
    chain: FactoredChain, discount: float, initial: Floats, with_passing: bool = False
) -> Occupancy:
    """The chain's occupancy from a law of its first node. Its cost has bounds, exact or not."""
    part = _part_that_counts(chain, initial, only_the_end=discount == 1 and not with_passing)
    found, _ = _by_best_method(
        part.chain,
        discount,
        lambda method: method.occupancy(part.initial, with_passing),
        lambda occupancy: occupancy.cost.is_exact,
    )
    weights, passing = np.zeros((2, chain.n_nodes))
    weights[part.nodes] = found.weights
    if found.passing is None:
        return Occupancy(weights, found.cost)
    passing[part.nodes] = found.passing
    return Occupancy(weights, found.cost, passing)


def cost_of(chain: FactoredChain, discount: float, initial: Floats) -> Cost:
    """The cost of `occupancy_of` alone."""
    part = _part_that_counts(chain, initial, only_the_end=discount == 1)

    def ask(method: Elimination | Iteration) -> Cost:
        if isinstance(method, Iteration):
            return method.cost(part.initial)
        return method.occupancy(part.initial).cost

    return _by_best_method(part.chain, discount, ask, lambda cost: cost.is_exact)[0]


class _Part(NamedTuple):
    chain: Chain | FactoredChain
    nodes: Ints  # of the whole chain, for each of this one's
    initial: Floats


def _part_that_counts(chain: FactoredChain, initial: Floats, only_the_end: bool) -> _Part:
    """The nodes that are reached, or if only the long run counts, the one class that it ends in."""
    nodes = np.flatnonzero(chain.reached_from(initial))
    first_law = initial[nodes]
    if only_the_end:
        labels = chain.classes.label[nodes]
        if np.ptp(labels[labels != TRANSIENT]) == 0:
            nodes = nodes[labels != TRANSIENT]
            first_law = np.eye(1, len(nodes)).ravel()
    if written_out := chain.written_out(nodes):
        return _Part(written_out, nodes, first_law)
    return _Part(chain, np.arange(chain.n_nodes), initial)


def _by_best_method(
    chain: Chain | FactoredChain,
    discount: float,
    ask: Callable[[Elimination | Iteration], R],
    is_precise: Callable[[R], bool],
) -> tuple[R, bool]:
    if isinstance(chain, Chain):
        short = Iteration(chain, discount, FEW_SWEEPS)
        answer = ask(short)
        if short.settled and is_precise(answer):
            return answer, True
        with suppress(TooWideError):
            return ask(Elimination(chain, discount)), True
    sweeps = max(FEWEST_LONG_SWEEPS, many_sweeps(chain.work, chain.n_nodes))
    long = Iteration(chain, discount, sweeps)
    return ask(long), long.settled
