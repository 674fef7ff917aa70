"""Choosing the parameter of a simple rule."""

from collections.abc import Callable


def downhill(cost: Callable[[int], float], start: int, highest: int) -> int:
    """Where a cost with one valley is least, from 0 to `highest`."""
    best = start
    for step in (1, -1):
        while 0 <= best + step <= highest and cost(best + step) < cost(best):
            best += step
    return best
