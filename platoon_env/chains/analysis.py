"""The choice between elimination and iteration.

A narrow chain is eliminated at once. A wide one often mixes fast, so it gets a short iteration
first. If that does not settle, it is eliminated while that is affordable, and else iterated at
length. The limits count work and not seconds, so a result is the same on every machine.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from platoon_env.chains.chain import EXACT, Chain, Occupancy, Values
from platoon_env.chains.elimination import Elimination
from platoon_env.chains.iteration import Iteration, Steppable
from platoon_env.chains.sparse import TooWideError
from platoon_env.utils.types import Floats

FEW_SWEEPS = 500
LONG_WORK = 6_000_000_000  # multiplications in one loop of sweeps, which is about ten seconds
_WORK_FOR_A_NODE = 10  # what a sweep does with whole vectors, in multiplications

R = TypeVar("R")


def many_sweeps(entries: int, n_nodes: int) -> int:
    """The most sweeps for a long iteration on a matrix of this size."""
    return max(FEW_SWEEPS, min(1_000_000, LONG_WORK // (entries + _WORK_FOR_A_NODE * n_nodes)))


def values_of(chain: Chain, discount: float, reference: int | None = None) -> tuple[Values, bool]:
    """The chain's values, and whether they are as precise as floats allow.

    Their differences are most precise near the `reference` node, if there is one.
    """

    def ask(method: Elimination | Iteration) -> Values:
        # A chain that iteration can settle has no long waits, so it needs no reference.
        return method.values(reference) if isinstance(method, Elimination) else method.values()

    return _by_best_method(chain, discount, ask, lambda found: are_precise(found, chain, discount))


def are_precise(values: Values, chain: Steppable, discount: float) -> bool:
    """Whether what iteration left is far inside what counts as exact."""
    gain = np.broadcast_to(values.gain, len(chain.cost))[chain.origin]
    per_step = gain + (1 - discount) * values.relative[chain.origin]
    return bool(values.residual <= EXACT / 100 * abs(per_step))


def occupancy_of(
    chain: Chain, discount: float, initial: Floats, with_passing: bool = False
) -> Occupancy:
    """The chain's occupancy from a law of its first node. Its cost has bounds, exact or not."""
    found, _ = _by_best_method(
        chain,
        discount,
        lambda method: method.occupancy(initial, with_passing),
        lambda occupancy: occupancy.cost.is_exact,
    )
    return found


def _by_best_method(
    chain: Chain,
    discount: float,
    ask: Callable[[Elimination | Iteration], R],
    is_precise: Callable[[R], bool],
) -> tuple[R, bool]:
    elimination = Elimination(chain, discount)
    if not elimination.is_narrow:
        short = Iteration(chain, discount, FEW_SWEEPS)
        answer = ask(short)
        if short.settled and is_precise(answer):
            return answer, True
    try:
        return ask(elimination), True
    except TooWideError:
        long = Iteration(chain, discount, many_sweeps(chain.work, chain.n_nodes))
        return ask(long), long.settled
