"""The limits on a station's arguments."""

import math
from typing import Any

from platoon_env.utils import checks

LARGEST_QUEUE = 1_000_000
LARGEST_KAPPA = 1e9


def check_rate(name: str, rate: Any, ends: str = "()") -> float:
    """A chance in one slot. A number above 1 is most likely a count an hour."""
    try:
        return checks.real(name, rate, 0, 1, ends=ends)
    except ValueError as error:
        if not rate > 1:
            raise
        raise ValueError(
            f"{error}. It is the chance of an arrival in one slot, so shorten the slot: divide p "
            "and q, and multiply kappa (and repeat), by one factor. `platoon site` does this for "
            "hourly counts"
        ) from None


def check_kappa(kappa: Any) -> float:
    return checks.real("kappa", kappa, 0, LARGEST_KAPPA)


def check_threshold(m: Any) -> float:
    """An integer, or infinity for "never"."""
    if isinstance(m, float) and m == math.inf:
        return math.inf
    return checks.integer("the threshold m", m, 0)
