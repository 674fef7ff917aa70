"""From rows to 24 hourly means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from platoon_env.sites.counts.table import Column, Table, listing
from platoon_env.sites.counts.times import MINUTES_A_DAY, Intervals
from platoon_env.sites.site import HOURS
from platoon_env.utils import text
from platoon_env.utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observations:
    """The chosen rows, understood."""

    table: Table
    counts: Floats  # [row], NaN where there is none
    intervals: Intervals
    averaged: Sequence[Column]  # their different values are different days
    added: Sequence[Column]  # their different values are parts of one count, such as lanes
    others: Sequence[Column]  # they have no role

    @cached_property
    def day(self) -> Ints:
        return groups([self.intervals.date, *(column.codes for column in self.averaged)])

    @cached_property
    def part(self) -> Ints:
        return groups([np.zeros_like(self.day), *(column.codes for column in self.added)])

    def sums_by(self, group: Ints) -> tuple[Floats, Ints]:
        """The sum of the counts, and how many there are, as arrays [group, interval]."""
        shape = (int(group.max()) + 1, MINUTES_A_DAY // self.intervals.minutes)
        size = shape[0] * shape[1]
        if size > max(10 * len(group), 10**6):
            raise ValueError(f"--add or --average gives {shape[0]:,} groups, most without counts")
        counted = ~np.isnan(self.counts)
        cell = (group.astype(int) * shape[1] + self.intervals.index)[counted]
        sums = np.bincount(cell, self.counts[counted], size).astype(float)
        return sums.reshape(shape), np.bincount(cell, minlength=size).reshape(shape)


def groups(labels: Sequence[Ints]) -> Ints:
    """Number the rows' different combinations of labels, from 0."""
    group = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        _, group = np.unique(group * (int(label.max()) + 1) + label, return_inverse=True)
    return group


def hourly_means(seen: Observations, notes: list[str]) -> Floats:
    """Average each interval over the days that have a count for it, and add up each hour's."""
    sums, days = seen.sums_by(seen.part)
    _check_coverage(seen, days)
    if days.max() > 1:
        span = " to ".join(f"{number:,}" for number in np.unique([days.min(), days.max()]))
        labels = [column.name for column in seen.averaged]
        by = f", told apart by {listing(labels)}" if labels else ""
        notes.append(f"Each time of day is the mean of {span} counts{by}.")
    blank = seen.table.lines[np.isnan(seen.counts)]
    if len(blank):
        notes.append(
            f"Left out {text.count(len(blank), 'row')} with no count (first on line {blank[0]:,}), "
            "rather than read as zero."
        )
    means: Floats = (sums / days).sum(axis=0).reshape(HOURS, -1).sum(axis=1)
    return means


def _check_coverage(seen: Observations, days: Ints) -> None:
    if days.all():
        return
    part = int(np.argmin(days.min(axis=1)))
    row = int(np.argmax(seen.part == part))
    which = "".join(f" with {one.name}={one.texts[one.codes[row]]}" for one in seen.added)
    minutes = seen.intervals.minutes
    starts = [f"{at // 60:02}:{at % 60:02}" for at in minutes * np.flatnonzero(days[part] == 0)]
    noun = "hour" if minutes == 60 else f"{minutes}-minute interval"
    raise ValueError(
        f"there is no count{which} for {text.count(len(starts), noun)}, starting at "
        f"{listing(starts, 12)}. A missing count is never read as zero: fill it in (0 if no truck "
        "passed), or check --time and --where"
    )
