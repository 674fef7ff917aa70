"""Example 4.2 of Sutton and Barto, Reinforcement Learning: An Introduction (2nd edition, 2018)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from platoon_env.models.model import Model

MOST_CARS = 20  # at one location; any more are lost
MOST_MOVED = 5  # in one night
RENT, MOVING_COST = 10, 2  # for each car
REQUESTS, RETURNS = (3, 4), (3, 2)  # the Poisson means of a day, at each location


@dataclass(frozen=True)
class CarRental(Model):
    """Jack rents out cars at two locations, and moves up to five between them each night.

    The book uses `discount=0.9`. Action `a` moves `a - 5` cars from the first location to the
    second. A step costs the moves, less the next day's expected rent. The book names no start:
    here the first evening follows a day that began with ten cars at each location.

    Example:
        >>> best = pe.solve(pe.literature.CarRental(), discount=0.9)
        >>> int(best.policy[20, 0]) - 5, int(best.policy[0, 20]) - 5
        (5, -4)
    """

    actions = tuple(f"move {moved}" for moved in range(-MOST_MOVED, MOST_MOVED + 1))
    start = (10, 10)  # an afterstate is the cars at each location in the morning

    @property
    def axes(self) -> dict[str, int]:
        return {"first": MOST_CARS + 1, "second": MOST_CARS + 1}

    def decide(self, state: tuple[int, int], action: int) -> tuple[float, tuple[int, int]] | None:
        moved = action - MOST_MOVED
        if moved > state[0] or -moved > state[1]:
            return None
        first, second = min(state[0] - moved, MOST_CARS), min(state[1] + moved, MOST_CARS)
        rented = one_day(0, first)[0] + one_day(1, second)[0]
        return MOVING_COST * abs(moved) - RENT * rented, (first, second)

    def arrivals(self, afterstate: tuple[int, int]) -> list[tuple[Any, ...]]:
        return [
            (of_first * of_second, (first, second))
            for first, of_first in enumerate(one_day(0, afterstate[0])[1])
            for second, of_second in enumerate(one_day(1, afterstate[1])[1])
        ]


@cache
def one_day(location: int, cars: int) -> tuple[float, list[float]]:
    """The expected number of cars rented, and the distribution of those there in the evening."""
    rentals, evening = capped_poisson(REQUESTS[location], cars), np.zeros(MOST_CARS + 1)
    for rented, probability in enumerate(rentals):
        left = cars - rented
        evening[left:] += probability * capped_poisson(RETURNS[location], MOST_CARS - left)
    return float(rentals @ np.arange(cars + 1)), evening.tolist()


def capped_poisson(mean: float, cap: int) -> Any:
    """The distribution of the lesser of `cap` and a Poisson count."""
    return np.append(
        scipy.stats.poisson.pmf(range(cap), mean), scipy.stats.poisson.sf(cap - 1, mean)
    )
