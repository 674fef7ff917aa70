"""Which columns hold the time, the day and the count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.header import is_numeric
from platoon_env.sites.counts.numbers import is_mostly_numbers, number
from platoon_env.sites.counts.table import Column, Table, column_listing
from platoon_env.sites.counts.times import date_in, moments_in

_STEPS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)  # the minutes that divide an hour


class Roles(NamedTuple):
    """What each column is for."""

    time: Column
    minutes: Column | None
    counted: list[Column]
    added: list[Column]  # their different values are parts of one count, such as lanes
    averaged: list[Column]  # their different values are different days
    others: list[Column]  # they have no role


def roles(
    table: Table,
    time_at: int,
    count: list[str],
    add: list[str],
    average: list[str],
    where: Iterable[str],
) -> Roles:
    """Give columns the roles that the flags name, and find the days, minutes and counts."""
    time = table.columns[time_at]
    counted = [table.column("--count", name) for name in count]
    added = [table.column("--add", name) for name in add]
    averaged = [table.column("--average", name) for name in average]
    taken = [time, *counted, *added, *averaged]
    if len(set(taken)) < len(taken):
        raise ValueError("--time, --count, --add and --average must each name different columns")
    free = [column for column in table.columns if column not in taken]
    # Beside a timestamp, a second one is the other end of the interval and tells no days apart.
    days = _day_columns([one for one in free if not (holds_dates(time) and _holds_times(one))])
    minutes = _minute_column(time, [column for column in free if column not in days])
    free = [column for column in free if column not in [*days, minutes]]
    filters = [table.column("--where", name) for name in where]
    counted = counted or [_count_column([column for column in free if column not in filters])]
    # A time beside the date would make the quarters of an hour look like four days.
    averaged += [day.rewritten(lambda cell: date_in(cell) or cell) for day in days]
    others = [column for column in free if column not in counted]
    return Roles(time, minutes, counted, added, averaged, others)


def time_column(table: Table) -> Column:
    """The one column that holds times of day. Where the cells leave doubt, a name may settle it."""
    columns = [column for column in table.columns if not _says_trucks(column)]
    found = [column for column in columns if _holds_times(column)]
    if len(found) == 1:
        return found[0]
    varying = found or [column for column in columns if len(column.texts) > 1]
    named = [column for column in varying if names.mentions(column.name, names.TIMES)]
    named = [column for column in named if not names.mentions(column.name, names.ENDS)] or named
    if len(named) == 1:
        return named[0]
    raise ValueError(
        f"it is not clear which column holds the time of day, of {column_listing(found or columns)}"
        ": choose with --time. A table with a column for each hour must be reshaped first"
    )


def _minute_column(time: Column, columns: Sequence[Column]) -> Column | None:
    """A column that runs through the hour in equal steps, beside one of whole hours."""
    if any(moment and moment.minute % 60 for moment in moments_in(time)):
        return None
    runs = [{*range(first, first + 60, step)} for step in _STEPS for first in (0, step)]
    for column in columns:
        if len(column.texts) <= 60 and {number(cell) for cell in column.texts} in runs:
            pairs = np.unique(time.codes.astype(int) * 60 + column.codes)
            if 2 * len(pairs) > len(time.texts) * len(column.texts):  # most hours have them all
                return column
    return None


def _day_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns that tell days apart: by their names, or failing that by holding dates."""
    found = [one for one in columns if names.is_only(one.name, names.DAYS)]
    if not any(map(holds_dates, found)):
        found += [one for one in columns if holds_dates(one) and len(one.texts) > 1][:1]
    return found


def _count_column(columns: Sequence[Column]) -> Column:
    """The one column that is plainly named trucks, or else the only one of numbers."""
    columns = [column for column in columns if not names.is_only(column.name, names.PLACES)]
    found = [column for column in columns if _says_trucks(column)]
    found = found or [column for column in columns if is_mostly_numbers(column)]
    if len(found) == 1 and not names.mentions(found[0].name, names.NOT_TRUCKS):
        return found[0]
    raise ValueError(
        f"it is not clear which column counts the trucks, of {column_listing(found or columns)}: "
        "choose with --count, by name or by letter. Repeat it to add columns up"
    )


def holds_dates(column: Column) -> bool:
    sample = column.texts[:50]
    return 2 * sum(bool(date_in(cell)) for cell in sample) > len(sample)


def _says_trucks(column: Column) -> bool:
    is_plain = names.is_only(column.name, names.COUNTS | {"per", "hour"})
    return is_plain and names.mentions(column.name, names.TRUCKS)


def _holds_times(column: Column) -> bool:
    """Whether it has different clock times, or plain numbers spread evenly over a day's hours."""
    cells = [cell for cell in column.texts[:3000] if is_numeric(cell) or date_in(cell)]
    moments = [moment for moment in moments_in(replace(column, texts=cells)) if moment]
    if len(moments) < 0.9 * len(cells):
        return False
    if any(":" in cell for cell in cells):
        return len({moment.minute for moment in moments}) > 1
    is_even = np.bincount(column.codes).max() * len(cells) <= 2 * len(column.codes)
    return bool(is_even) and len({moment.minute // 60 for moment in moments}) >= 20
