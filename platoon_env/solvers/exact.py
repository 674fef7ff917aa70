"""High-precision arithmetic for the formulas of the unbounded queue."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from platoon_env.solvers.dynamic import TIE
from platoon_env.stations.plain import Station
from platoon_env.utils import checks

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


def up_and_down(station: Station) -> tuple[Decimal, Decimal]:
    """The chances that a slot adds a waiting truck, and removes one, below the threshold."""
    p, q = Decimal(station.p), Decimal(station.q)
    return p * (1 - q), (1 - p) * q


def check_threshold(m: Any) -> float:
    """An integer, or infinity for "never"."""
    if isinstance(m, float) and m == math.inf:
        return math.inf
    return checks.integer("the threshold m", m, 0)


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
