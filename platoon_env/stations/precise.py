"""High-precision arithmetic for the formulas of the unbounded queue."""

import decimal
from collections.abc import Callable
from decimal import Decimal
from functools import wraps
from typing import ParamSpec, TypeVar

from platoon_env.solvers.bellman import TIE
from platoon_env.stations.arguments import check_rate

P = ParamSpec("P")
R = TypeVar("R")

# Two floats differ by at least 1e-16 relative, and no formula cancels more than three such factors.
_CONTEXT = decimal.Context(
    prec=120, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[decimal.InvalidOperation]
)


def precisely(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with decimal.localcontext(_CONTEXT):
            return function(*args, **kwargs)

    return wrapper


def up_and_down(p: float, q: float) -> tuple[Decimal, Decimal]:
    """The chances that a slot adds a waiting truck, and removes one, below the threshold."""
    truck, platoon = Decimal(check_rate("p", p)), Decimal(check_rate("q", q))
    return truck * (1 - platoon), (1 - truck) * platoon


def is_below(kappa: float, limit: Decimal) -> bool:
    """Whether `kappa` is below `limit` by more than a tie."""
    return Decimal(kappa) < limit * (1 - Decimal(TIE))


def first_threshold(kappa: float, breakpoint_of: Callable[[int], Decimal]) -> int:
    """The smallest `m` with `kappa` below its breakpoint, by bisection: breakpoints rise."""
    low, high = -1, 0
    while not is_below(kappa, breakpoint_of(high)):
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_below(kappa, breakpoint_of(middle)) else (middle, high)
    return high
