"""The limits on a station's arguments."""

import math
from typing import Any

from platoon_env.utils import checks

LARGEST_QUEUE = 1_000_000
LARGEST_KAPPA = 1e9


def check_rate(name: str, rate: Any) -> float:
    return checks.real(name, rate, 0, 1, ends="()")


def check_kappa(kappa: Any) -> float:
    return checks.real("kappa", kappa, 0, LARGEST_KAPPA)


def check_threshold(m: Any) -> float:
    """An integer, or infinity for "never"."""
    if isinstance(m, float) and m == math.inf:
        return math.inf
    return checks.integer("the threshold m", m, 0)
