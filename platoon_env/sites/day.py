"""The exact long-run figures of a rule that changes its threshold a few times a day.

`evaluate` gives the same figures, slot by slot. Here the rates and the threshold stay the same for
thousands of slots, so powers of one small matrix cross them at once. That is quick enough to try
hundreds of timetables, however short the slot.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from platoon_env.sites.site import HOURS, Site
from platoon_env.utils.types import Floats

# A matrix has a row and a column for each queue length, and then these two for running totals.
_WAITED = -2  # slots of waiting
_JOINED = -1  # trucks that joined a platoon
_SQUARINGS = 40  # 2**40 days is the long run
_MATRICES_KEPT = 1024


class Stretch(NamedTuple):
    """From slot `start` up to slot `end`, a truck leaves alone when queue > `threshold`."""

    start: int
    end: int
    threshold: int


class Figures(NamedTuple):
    """What a rule gives a truck that stops, on average."""

    saving: float
    wait_minutes: float
    platoon_share: float


class Day:
    """A site's day in slots, for rules with thresholds up to `max_queue`."""

    def __init__(self, site: Site, slots_per_hour: int, max_queue: int) -> None:
        self.site = site
        self.slots_per_hour = slots_per_hour
        self.max_queue = max_queue
        self._across = lru_cache(_MATRICES_KEPT)(self._across_slots)

    def figures(self, rule: Sequence[Stretch]) -> Figures:
        """Grade a rule whose stretches cover the day, in order."""
        whole_day = np.eye(self.max_queue + 3)
        for start, end, threshold in rule:
            while start < end:
                hour = start // self.slots_per_hour
                stop = min(end, (hour + 1) * self.slots_per_hour)
                whole_day = whole_day @ self._across(hour, threshold, stop - start)
                start = stop
        at_midnight = _long_run_distribution(whole_day[:_WAITED, :_WAITED])
        totals = at_midnight @ whole_day[:_WAITED]
        trucks = sum(self.site.stops_per_hour)
        wait_hours = float(totals[_WAITED]) / self.slots_per_hour / trucks
        share = float(totals[_JOINED]) / trucks
        saving = share * self.site.saving - wait_hours * self.site.wait_per_hour
        return Figures(saving, 60 * wait_hours, share)

    @property
    def slots(self) -> int:
        return HOURS * self.slots_per_hour

    def _across_slots(self, hour: int, threshold: int, slots: int) -> Floats:
        return np.linalg.matrix_power(self._one_slot(hour, threshold), slots)

    def _one_slot(self, hour: int, threshold: int) -> Floats:
        """From the trucks left waiting by one slot, to those left by the next."""
        p = self.site.stops_per_hour[hour] / self.slots_per_hour
        q = self.site.platoons_per_hour[hour] / self.slots_per_hour
        matrix = np.zeros((self.max_queue + 3, self.max_queue + 3))
        before = np.arange(self.max_queue + 1)
        for truck, platoon in product((False, True), repeat=2):
            probability = (p if truck else 1 - p) * (q if platoon else 1 - q)
            queue = before + truck
            joins = platoon & (queue > 0)
            left = queue - (joins | (queue > threshold))
            matrix[before, left] += probability
            matrix[before, _WAITED] += probability * left
            matrix[before, _JOINED] += probability * joins
        matrix[_WAITED, _WAITED] = 1
        matrix[_JOINED, _JOINED] = 1
        return matrix


def _long_run_distribution(transitions: Floats) -> Floats:
    """Where a queue that starts empty settles. Squaring needs no subtraction."""
    for _ in range(_SQUARINGS):
        squared = transitions @ transitions
        squared /= squared.sum(axis=1, keepdims=True)
        if np.allclose(squared, transitions, rtol=1e-13, atol=1e-30):
            break
        transitions = squared
    distribution: Floats = squared[0]
    return distribution
