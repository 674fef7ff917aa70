"""The paper's closed forms: average cost, on an unbounded queue.

With `A = p(1-q) / ((1-p)q)`, threshold `m` leaves `x` trucks waiting with probability `f(x)`,
proportional to `A**x` on 0..m, and costs

    J(m) = sum(x * f(x)) + kappa * p * (1-q) * f(m).

The sums are taken in closed form, in decimal arithmetic with 120 digits and no practical limit on
the exponent. So the results are right to a float's last digits when `p` is next to `q` or `A**m`
is huge, and take the same short time for any `m`. They share no code with dynamic programming.
"""

import math
from decimal import Decimal

import numpy as np

from platoon_env.solvers.exact import check_threshold, first_threshold, precisely, up_and_down
from platoon_env.stations.plain import Station
from platoon_env.utils import checks
from platoon_env.utils.types import Floats

__all__ = ["average_cost", "breakpoint", "limiting_cost", "optimal_threshold", "stationary_law"]


@precisely
def stationary_law(p: float, q: float, m: int) -> Floats:
    """`f(0), ..., f(m)`: the long-run law of the number left waiting under threshold `m`."""
    up, down = up_and_down(Station(p, q))
    m = checks.integer("m", m, 0, 20_000_000)
    below_the_mode = np.arange(m + 1) - (m if up > down else 0)
    weights: Floats = np.exp(below_the_mode * float((up / down).ln()))
    return weights / float(weights.sum())


@precisely
def average_cost(p: float, q: float, kappa: float, m: float) -> float:
    """`J(m)`, the average cost of threshold `m`. `m` may be `math.inf`."""
    station = Station(p, q, kappa)
    up, down = up_and_down(station)
    if check_threshold(m) == math.inf:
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
    return float(mean + Decimal(station.kappa) * up * at_threshold)


@precisely
def limiting_cost(p: float, q: float) -> float:
    """The limit of `J(m)`, which is the cost of never dispatching alone: infinite unless p < q."""
    up, down = up_and_down(Station(p, q))
    return float(up / (down - up)) if up < down else math.inf


@precisely
def breakpoint(p: float, q: float, m: int) -> float:
    """The `kappa` at which thresholds `m` and `m + 1` cost the same; `inf` beyond a float."""
    return float(_breakpoint(*up_and_down(Station(p, q)), checks.integer("m", m, 0, 10**30)))


@precisely
def optimal_threshold(p: float, q: float, kappa: float) -> int:
    """The smallest `m` whose breakpoint is above `kappa`, by more than 1e-12 relative."""
    station = Station(p, q, kappa)
    up, down = up_and_down(station)
    return first_threshold(station.kappa, lambda m: _breakpoint(up, down, m))


def _breakpoint(up: Decimal, down: Decimal, m: int) -> Decimal:
    ratio = up / down
    if ratio == 1:
        return (m + 1) * (m + 2) / (2 * down)
    return (ratio * (ratio ** (m + 1) - 1) / (ratio - 1) - (m + 1)) / (ratio - 1) / down
