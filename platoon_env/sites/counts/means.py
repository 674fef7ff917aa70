"""From rows to 24 hourly means, and the checks that only like is averaged with like."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.numbers import is_mostly_numbers
from platoon_env.sites.counts.table import Column, Table, listing
from platoon_env.sites.counts.times import Intervals, clock_text
from platoon_env.sites.site import HOURS
from platoon_env.utils import text
from platoon_env.utils.types import Bools, Floats, Ints

_CLOCKS_GO_BACK = range(1, 4)  # the hours of the night that may happen twice, once a year
_SUSPICIOUS = 10  # times the count that 95% of rows stay within


@dataclass(frozen=True, eq=False)
class Observations:
    """The chosen rows, understood.

    Attributes:
        table: The rows, for messages and for the columns that have no role.
        counts: Each row's count, or NaN.
        intervals: Each row's interval of the day.
        averaged: Columns whose different values are different days.
        added: Columns whose different values are parts of one count, such as lanes.
        read: The names of the columns that hold the counts and the times.
    """

    table: Table
    counts: Floats
    intervals: Intervals
    averaged: Sequence[Column]
    added: Sequence[Column]
    read: Sequence[str]

    @cached_property
    def day(self) -> Ints:
        return _groups([self.intervals.date, *(column.codes for column in self.averaged)])

    @cached_property
    def part(self) -> Ints:
        return _groups([np.zeros_like(self.day), *(column.codes for column in self.added)])

    @property
    def others(self) -> list[Column]:
        """The columns with no role that are not the same in every row."""
        used = {*self.read, *(column.name for column in [*self.averaged, *self.added])}
        return [one for one in self.table.columns if one.name not in used and len(one.texts) > 1]


def check_one_site(seen: Observations) -> None:
    """Refuse sites, directions or lanes that are mixed, even if they were counted on other days."""
    for column in [*seen.added, *seen.averaged]:
        totals = [cell for cell in column.texts[:1000] if names.says_all_together(cell)]
        if totals and len(column.texts) > 1:
            raise ValueError(
                f"{seen.table.place_of(column, totals[0])}, which would count the other rows' "
                "trucks again: choose the values to use with --where, once for each"
            )
    places = [column.codes for column in seen.averaged if names.says_place(column.name)]
    chosen = _groups([seen.part, *places])
    for column in seen.others:
        if names.says_place(column.name) and not _follows(column, chosen):
            raise ValueError(f"the rows mix several sites or directions. {_remedies(column)}")


def check_no_repeats(seen: Observations, notes: list[str]) -> None:
    """Refuse two rows for one interval of one day, and name the column that tells them apart."""
    slot = _groups([seen.day, seen.part, seen.intervals.index])
    repeated = np.bincount(slot)[slot] > 1
    if not repeated.any():
        return
    first, second = seen.table.lines[slot == slot[repeated][0]][:2]
    if _is_change_of_clocks(seen, slot, repeated):
        notes.append(
            f"Lines {first:,} and {second:,} have the same hour of the night, as when clocks go "
            "back. Both are in its mean."
        )
        return
    message = f"lines {first:,} and {second:,} count the same time of the same day."
    column = _separating(seen, slot)
    if column is not None:
        raise ValueError(f"{message} {_remedies(column)}")
    raise ValueError(
        f"{message} Remove rows that are there twice, name a column of days with --average, or "
        "pass --average-repeats if each is another day's count"
    )


def check_equal_intervals(seen: Observations) -> None:
    """Refuse a day of hourly counts among days of shorter ones."""
    per_hour = seen.intervals.per_day // HOURS
    if per_hour == 1:
        return
    rows = np.bincount(seen.day)
    days_and_offsets = np.unique(seen.day * per_hour + seen.intervals.index % per_hour)
    offsets = np.bincount(days_and_offsets // per_hour)
    sparse = (offsets <= per_hour // 2) & (rows > 3 * offsets)
    if sparse.any():
        raise ValueError(
            f"some rows are {seen.intervals.minutes} minutes apart, but those of the day from line "
            f"{seen.table.lines[sparse[seen.day]][0]:,} are further apart: every row must count "
            "the same length of time, so correct the times, or choose days with --where"
        )


def hourly_means(seen: Observations, notes: list[str]) -> Floats:
    """Average each interval over the days that have a count for it, and add up each hour's."""
    shape = (int(seen.part.max()) + 1, seen.intervals.per_day)
    if shape[0] * shape[1] > max(10 * len(seen.counts), 10**6):
        raise ValueError(f"--add gives {shape[0]:,} parts, most without counts: check its column")
    counted = ~np.isnan(seen.counts)
    cell = (seen.part * shape[1] + seen.intervals.index)[counted]
    totals = np.bincount(cell, seen.counts[counted], shape[0] * shape[1]).reshape(shape)
    days = np.bincount(cell, minlength=totals.size).reshape(shape)
    _check_coverage(seen, days)

    fewest = int(days.min())
    most = int(days.max())
    span = text.count(most, "count") if fewest == most else f"{fewest:,} to {most:,} counts"
    if most > 1:
        by = f", told apart by {listing([one.name for one in seen.averaged])}" * bool(seen.averaged)
        notes.append(f"Each time of day is the mean of {span}{by}.")
    if not counted.all():
        notes.append(
            f"Left out {text.count(int((~counted).sum()), 'row')} with no count (first on line "
            f"{seen.table.lines[~counted][0]:,}), rather than read as zero."
        )
    notes.extend(_doubts(seen, counted))
    by_interval = (totals / days).sum(axis=0)
    means: Floats = by_interval.reshape(HOURS, -1).sum(axis=1)
    return means


def _check_coverage(seen: Observations, days: Ints) -> None:
    if days.all():
        return
    part = int(np.argmin(days.min(axis=1)))
    row = int(np.argmax(seen.part == part))
    which = "".join(f" with {one.name}={one.texts[one.codes[row]]}" for one in seen.added)
    starts = [clock_text(int(i) * seen.intervals.minutes) for i in np.flatnonzero(days[part] == 0)]
    noun = "hour" if seen.intervals.minutes == 60 else f"{seen.intervals.minutes}-minute interval"
    raise ValueError(
        f"there is no count{which} for {text.count(len(starts), noun)}, starting at "
        f"{listing(starts, 12)}. A missing count is never read as zero: fill it in (0 if no truck "
        "passed), or check --time and --where"
    )


def _doubts(seen: Observations, counted: Bools) -> Iterable[str]:
    """What went into the means that the user may not want there."""
    counts = np.where(counted, seen.counts, 0)
    rows = np.bincount(seen.day, counted)
    silent = (np.bincount(seen.day, counts) == 0) & (rows >= seen.intervals.per_day // 2)
    if silent.any():
        yield (
            f"Check: every count is 0 on {text.count(int(silent.sum()), 'day')} (first on line "
            f"{seen.table.lines[silent[seen.day]][0]:,}). If the counter was off, remove those "
            "rows or pass --missing 0."
        )
    row = int(counts.argmax())
    if counts[row] > _SUSPICIOUS * max(np.quantile(counts[counted], 0.95), 5):
        yield (
            f"Check: the count on line {seen.table.lines[row]:,} is far above the rest. If it is a "
            f"code for no count, pass --missing {counts[row]:g}."
        )
    labels = [
        f"{column.name!r} ({listing(column.texts, 4)})"
        for column in seen.others
        if _follows(column, seen.day)
    ]
    if labels:
        yield f"The days differ in {', '.join(labels[:3])}; --where chooses among them."


def _groups(labels: Sequence[Ints]) -> Ints:
    """Number the rows' different combinations of labels, from 0."""
    group = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        _, group = np.unique(group * (int(label.max()) + 1) + label, return_inverse=True)
    return group


def _follows(column: Column, group: Ints) -> bool:
    """Whether the column is the same throughout each group."""
    one_of_each = np.zeros(int(group.max()) + 1, column.codes.dtype)
    one_of_each[group] = column.codes
    return bool((one_of_each[group] == column.codes).all())


def _is_change_of_clocks(seen: Observations, slot: Ints, repeated: Bools) -> bool:
    hours = np.unique(seen.intervals.index[repeated] * seen.intervals.minutes // 60)
    days = int(seen.day.max()) + 1
    return bool(
        days > 1
        and np.bincount(slot).max() == 2
        and len(hours) == 1
        and hours[0] in _CLOCKS_GO_BACK
        and len(np.unique(seen.day[repeated])) <= 1 + days // 365
    )


def _separating(seen: Observations, slot: Ints) -> Column | None:
    """A column with few values that tells repeated rows apart, as a site's name would."""
    slots = int(slot.max()) + 1
    labels = [one for one in seen.others if len(one.texts) * HOURS <= 2 * len(slot)]
    for column in sorted(labels, key=lambda one: (is_mostly_numbers(one), len(one.texts))):
        if _groups([slot, column.codes]).max() + 1 >= 1.25 * slots:
            return column
    return None


def _remedies(column: Column) -> str:
    example = column.texts[0] if column.texts[0].isprintable() else "VALUE"
    return (
        f"{column.name!r} has {len(column.texts):,} values: {listing(column.texts)}. Choose one "
        f'with --where "{column.name}={example[:200]}", add them up (as lanes, or parts of an '
        f'hour) with --add "{column.name}", or average them with --average "{column.name}"'
    )
