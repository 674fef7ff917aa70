"""From rows to 24 hourly means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from platoon_env.sites.counts.columns import Roles
from platoon_env.sites.counts.table import Table, listing
from platoon_env.sites.counts.times import MINUTES_A_DAY, Intervals
from platoon_env.sites.site import HOURS
from platoon_env.utils import text
from platoon_env.utils.types import Floats, Ints

MATERIAL = 0.01  # a doubt that moves the means by less than this share is not worth a question


@dataclass(frozen=True, eq=False)
class Observations:
    """The chosen rows, understood."""

    table: Table
    counts: Floats  # [row], NaN where there is none
    intervals: Intervals
    roles: Roles
    repeats_are_days: bool

    @cached_property
    def day(self) -> Ints:
        """Numbered from the top of the file, or from its end if its times run backwards."""
        day = groups([self.intervals.date, *(column.codes for column in self.roles.averaged)])
        if self.repeats_are_days:
            slot = groups([day, self.part, self.intervals.index])
            place_if_sorted = np.argsort(np.argsort(slot, kind="stable"))
            day = groups([day, place_if_sorted - np.searchsorted(np.sort(slot), slot)])
        runs_backwards = np.sign(np.diff(self.intervals.index)).sum() < 0
        first_rows = np.unique(day[::-1] if runs_backwards else day, return_index=True)[1]
        return groups([first_rows[day]])

    @cached_property
    def part(self) -> Ints:
        return groups([np.zeros_like(self.table.lines), *(one.codes for one in self.roles.added)])

    def part_in_words(self, part: int) -> str:
        row = int(np.argmax(self.part == part))
        return "".join(f" with {one.name}={one.texts[one.codes[row]]}" for one in self.roles.added)

    def sums_by(self, *labels: Ints) -> tuple[Floats, Ints]:
        """The sum of the counts, and how many there are, as arrays [*labels, interval]."""
        shape = (*(int(one.max()) + 1 for one in labels), MINUTES_A_DAY // self.intervals.minutes)
        size = math.prod(shape)
        if size > max(10 * len(self.counts), 10**7):
            raise ValueError(f"days, --add and --average make {size:,} intervals, most with no row")
        counted = ~np.isnan(self.counts)
        cell = np.ravel_multi_index((*labels, self.intervals.index), shape)[counted]
        sums = np.bincount(cell, self.counts[counted], size).astype(float)
        return sums.reshape(shape), np.bincount(cell, minlength=size).reshape(shape)


def groups(labels: Sequence[Ints]) -> Ints:
    """Number the rows' different combinations of labels, from 0."""
    group = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        _, group = np.unique(group * (int(label.max()) + 1) + label, return_inverse=True)
    return group


def mean_day(sums: Floats, counted: Ints) -> Floats:
    """Average each interval over the days that have a count for it, and add up each hour's."""
    means = sums.sum(axis=1) / np.maximum(counted.sum(axis=1), 1)  # [part, interval]
    return np.asarray(means.sum(axis=0).reshape(HOURS, -1).sum(axis=1))


def hourly_means(seen: Observations, sums: Floats, counted: Ints, notes: list[str]) -> Floats:
    days = counted.sum(axis=1)
    _check_coverage(seen, days)
    if days.max() > 1:
        span = " to ".join(f"{number:,}" for number in np.unique([days.min(), days.max()]))
        labels = [column.name for column in seen.roles.averaged]
        by = f", told apart by {listing(labels)}" if labels else ""
        notes.append(f"Each time of day is the mean of {span} counts{by}.")
    blank = seen.table.lines[np.isnan(seen.counts)]
    if len(blank):
        notes.append(
            f"Left out {text.count(len(blank), 'row')} with no count (first on line {blank[0]:,}), "
            "rather than read as zero."
        )
    return mean_day(sums, counted)


def _check_coverage(seen: Observations, days: Ints) -> None:
    if days.all():
        return
    part = int(np.argmin(days.min(axis=1)))
    which, minutes = seen.part_in_words(part), seen.intervals.minutes
    starts = [f"{at // 60:02}:{at % 60:02}" for at in minutes * np.flatnonzero(days[part] == 0)]
    noun = "hour" if minutes == 60 else f"{minutes}-minute interval"
    raise ValueError(
        f"there is no count{which} for {text.count(len(starts), noun)}, starting at "
        f"{listing(starts, 12)}. A missing count is never read as zero: fill it in, check --time "
        "and --where, or pass --absent-rows zero if a time with no truck has no row"
    )
