"""The optimum of the unbounded queue under all three criteria, with no truncation.

By the paper's theorems the optimum is a threshold, so it is enough to follow one marginal truck.
Let `D(x)` be the extra cost of leaving `x` trucks waiting rather than `x - 1`. With `u = p(1-q)`
and `d = (1-p)q`, under threshold `m`,

    D(x) = 1 + b * (u * D(x+1) + d * D(x-1) + (1-u-d) * D(x)),    D(0) = 0,  D(m+1) = kappa,

and an empty station pays `u * D(1)` a slot. With a discount this linear recurrence is solved by
its two roots. With a horizon it is run backwards from the last slot.
"""

import math
from decimal import Decimal

import numpy as np

from platoon_env import closed_form
from platoon_env.closed_form import first_threshold, is_below, precisely, up_and_down
from platoon_env.core.criterion import Criterion
from platoon_env.utils import checks
from platoon_env.utils.checks import TIE

LONGEST_HORIZON = 100_000  # the work can grow with the square of the horizon


def optimum(p: float, q: float, kappa: float, criterion: Criterion) -> tuple[float, list[float]]:
    """The optimal cost, and the threshold: one for each slot if there is a horizon."""
    if criterion.discount is None:
        m = closed_form.optimal_threshold(p, q, kappa)
        return closed_form.average_cost(p, q, kappa, m), [m]
    if criterion.horizon is None:
        return _discounted(p, q, kappa, criterion.discount)
    horizon = checks.integer(
        "horizon, on an unbounded station,", criterion.horizon, 1, LONGEST_HORIZON
    )
    return _finite_horizon(p, q, kappa, horizon, criterion.discount)


@precisely
def _discounted(p: float, q: float, kappa: float, discount: float) -> tuple[float, list[float]]:
    up, down = up_and_down(p, q)
    b = Decimal(discount)
    forever = 1 / (1 - b)  # the cost of one truck that never leaves
    middle = 1 - b + b * (up + down)
    outer = middle + (middle**2 - 4 * b * b * up * down).sqrt()
    small, large = 2 * b * down / outer, outer / (2 * b * up)

    def breakpoint_of(m: int) -> Decimal:
        spread = large - 1 + (small / large) ** (m + 1) * (1 - small)
        return forever * (1 - small ** (m + 1) * (large - small) / spread)

    marginal = forever * (1 - small)
    threshold = math.inf
    if is_below(kappa, forever):
        threshold = m = first_threshold(kappa, breakpoint_of)
        missing = Decimal(kappa) - forever * (1 - small ** (m + 1))
        marginal += missing * (large - small) / (large ** (m + 1) - small ** (m + 1))
        if m == 0:  # the same, without the rounding that would keep kappa = 0 from costing 0
            marginal = Decimal(kappa)
    return float(up * marginal * forever), [threshold]


def _finite_horizon(
    p: float, q: float, kappa: float, horizon: int, b: float
) -> tuple[float, list[float]]:
    up, down = map(float, up_and_down(p, q))
    marginal = np.zeros(2)  # D(0), D(1), ..., where the last entry stands for all longer queues
    cost, thresholds = 0.0, []
    for _ in range(horizon):
        padded = np.append(marginal, [marginal[-1], marginal[-1]])
        hold = 1 + b * (up * padded[2:] + down * padded[:-2] + (1 - up - down) * padded[1:-1])
        leaves = hold * (1 - TIE) > kappa
        thresholds.append(int(leaves.argmax()) if leaves.any() else math.inf)
        marginal = np.append(0.0, np.minimum(hold, kappa))
        marginal = marginal[: max(2, int((marginal == marginal[-1]).argmax()) + 1)]
        cost = up * float(marginal[1]) + b * cost
    return cost, thresholds[::-1]
