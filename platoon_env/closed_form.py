"""The paper's closed forms: average cost, on an unbounded queue.

With `A = p(1-q) / ((1-p)q)`, threshold `m` leaves `x` trucks waiting with probability `f(x)`,
proportional to `A**x` on 0..m, and costs

    J(m) = sum(x * f(x)) + kappa * p * (1-q) * f(m).

The sums are taken in closed form, in decimal arithmetic with 120 digits and no practical limit on
the exponent. So the results are right to a float's last digits when `p` is next to `q` or `A**m`
is huge, and take the same short time for any `m`. They share no code with dynamic programming.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from platoon_env.utils import checks
from platoon_env.utils.checks import TIE
from platoon_env.utils.types import Floats

__all__ = ["average_cost", "breakpoint", "limiting_cost", "optimal_threshold", "stationary_law"]

P = ParamSpec("P")
R = TypeVar("R")

USUAL_BOUND = 32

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


@precisely
def stationary_law(p: float, q: float, m: int) -> Floats:
    """`f(0), ..., f(m)`: the long-run distribution of the number left waiting under threshold `m`.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.
        m: The threshold.

    Returns:
        An array of `m + 1` probabilities.

    Example:
        >>> pe.closed_form.stationary_law(0.5, 0.5, 3).tolist()
        [0.25, 0.25, 0.25, 0.25]
    """
    up, down = up_and_down(p, q)
    m = checks.integer("m", m, 0, 20_000_000)
    below_the_mode = np.arange(m + 1) - (m if up > down else 0)
    weights: Floats = np.exp(below_the_mode * float((up / down).ln()))
    return weights / float(weights.sum())


@precisely
def average_cost(p: float, q: float, kappa: float, m: float) -> float:
    """`J(m)`, the average cost of threshold `m`. `m` may be `math.inf`.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.
        kappa: The price of leaving alone.
        m: The threshold.

    Returns:
        The long-run cost a slot.

    Example:
        >>> pe.closed_form.average_cost(0.5, 0.5, 10, 1)
        1.75
    """
    up, down = up_and_down(p, q)
    kappa = checks.price("kappa", kappa)
    if checks.threshold(m) == math.inf:
        return limiting_cost(p, q)
    m, ratio = int(m), up / down
    if ratio == 1 or m == 0:
        mean, at_threshold = Decimal(m) / 2, 1 / Decimal(m + 1)
    else:
        # Count from the likelier end, so that the powers shrink.
        small = min(ratio, 1 / ratio)
        power = small ** (m + 1)
        mean = small / (1 - small) - (m + 1) * power / (1 - power)
        at_threshold = (1 - small) / (1 - power)
        if ratio < 1:
            at_threshold *= small**m
        else:
            mean = m - mean
    return float(mean + Decimal(kappa) * up * at_threshold)


@precisely
def limiting_cost(p: float, q: float) -> float:
    """The limit of `J(m)`, which is the cost of never dispatching alone: infinite unless p < q.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.

    Returns:
        The long-run cost a slot.

    Example:
        >>> round(pe.closed_form.limiting_cost(0.4, 0.8), 6)
        0.2
    """
    up, down = up_and_down(p, q)
    return float(up / (down - up)) if up < down else math.inf


@precisely
def breakpoint(p: float, q: float, m: int) -> float:
    """The `kappa` at which thresholds `m` and `m + 1` cost the same; `inf` beyond a float.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.
        m: The lower of the two thresholds.

    Returns:
        A price of leaving alone.

    Example:
        >>> pe.closed_form.breakpoint(0.5, 0.5, 0)
        4.0
    """
    return float(_breakpoint(*up_and_down(p, q), checks.integer("m", m, 0, 10**30)))


@precisely
def optimal_threshold(p: float, q: float, kappa: float) -> int:
    """The smallest `m` whose breakpoint is above `kappa`, by more than 1e-12 relative.

    Args:
        p: The probability of a truck in a slot.
        q: The probability of a platoon in a slot.
        kappa: The price of leaving alone.

    Returns:
        The threshold with the least average cost.

    Example:
        >>> pe.closed_form.optimal_threshold(0.45, 0.65, 20)
        4
    """
    up, down = up_and_down(p, q)
    kappa = checks.price("kappa", kappa)
    return first_threshold(kappa, lambda m: _breakpoint(up, down, m))


def sufficient_bound(p: float, q: float, kappa: float) -> int:
    """The first of 32, 64, 128, ... trucks at which the optimal cost is the unbounded one."""
    m, bound = optimal_threshold(p, q, kappa), USUAL_BOUND
    enough = average_cost(p, q, kappa, m) * (1 + 1e-9)
    while (
        bound < m and average_cost(p, q, kappa, bound) > enough
    ):  # the bound is then the threshold
        bound *= 2
    return bound


def _breakpoint(up: Decimal, down: Decimal, m: int) -> Decimal:
    ratio = up / down
    if ratio == 1:
        return (m + 1) * (m + 2) / (2 * down)
    return (ratio * (ratio ** (m + 1) - 1) / (ratio - 1) - (m + 1)) / (ratio - 1) / down


def up_and_down(p: float, q: float) -> tuple[Decimal, Decimal]:
    """The probabilities that a slot adds a waiting truck, and removes one, below the threshold."""
    truck, platoon = Decimal(checks.rate("p", p)), Decimal(checks.rate("q", q))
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
