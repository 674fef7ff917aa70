"""Which rows are wanted, and which columns hold the time, the day and the count."""

from collections.abc import Mapping, Sequence

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.numbers import is_mostly_numbers, number, same_value
from platoon_env.sites.counts.table import Column, Table, listing
from platoon_env.sites.counts.times import date_in, has_clock_times
from platoon_env.sites.site import HOURS


def selected(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """The rows that have, in each column named, one of the values given for it."""
    for name, values in where.items():
        column = table.column("--where", name)
        keep = np.zeros(len(table.lines), bool)
        for value in values:
            matches = [same_value(cell, value) for cell in column.texts]
            if not any(matches):
                raise ValueError(
                    f"--where: no row has {value!r} in {column.name!r}, whose values are "
                    f"{listing(column.texts, 12)}"
                )
            keep |= column.by_row(matches)
        table = table.rows(keep)
    return table


def time_column(table: Table) -> Column:
    """The one column that holds times of day."""
    varying = [column for column in table.columns if len(column.texts) > 1]
    found = [
        column
        for column in varying
        if has_clock_times(column) or (names.says_time(column.name) and not _has_dates(column))
    ]
    if len(found) == 1:
        return found[0]
    if len(found) == 2 and names.says_start(found[0].name) and names.says_end(found[1].name):
        return found[0]
    if len(found) >= HOURS:
        raise ValueError("the table has a column for each hour: reshape it to a row for each")
    if found:
        raise ValueError(f"the time could be in {_listed(found)}: choose with --time")
    raise ValueError(
        f"no column is clearly the time of day: choose with --time among {_listed(table.columns)}. "
        "Each hour, or part of an hour, needs a row of its own"
    )


def minute_column(table: Table) -> Column | None:
    """A column of minutes past the hour. One named "min" may as well hold a minimum."""
    for column in table.columns:
        if not names.says_minute(column.name):
            continue
        in_steps = all(number(cell) in range(0, 61, 5) for cell in column.texts)
        if in_steps or names.key(column.name) != "min":
            return column
    return None


def day_columns(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The columns that tell days apart: by their names, or failing that by holding dates."""
    free = [column for column in table.columns if column not in taken and len(column.texts) > 1]
    found = [column for column in free if names.says_day(column.name)]
    if not any(_has_dates(column) for column in found):
        found += [column for column in free if _has_dates(column)][:1]
    return [_dates_only(column) for column in found]


def count_column(table: Table, taken: Sequence[Column]) -> Column:
    """The one column of numbers that is named for trucks, or else the only one there is."""
    taken_names = {column.name for column in taken}
    numeric = [
        column
        for column in table.columns
        if column.name not in taken_names
        and not names.says_day(column.name)
        and is_mostly_numbers(column)
    ]
    for_trucks = [column for column in numeric if names.says_trucks(column.name)]
    if len(for_trucks) == 1:
        return for_trucks[0]
    possible = [column for column in numeric if not names.says_place(column.name)]
    named_elsewhere = any(names.says_trucks(column.name) for column in table.columns)
    if len(possible) == 1 and not (named_elsewhere or names.says_something_else(possible[0].name)):
        return possible[0]
    if not numeric:
        raise ValueError(
            f"no column holds counts: --count must name one of {_listed(table.columns)}"
        )
    raise ValueError(
        f"it is not clear which column counts the trucks, of {_listed(for_trucks or numeric)}: "
        "choose with --count, which may be repeated to add columns up"
    )


def _listed(columns: Sequence[Column]) -> str:
    return listing([column.name for column in columns], 20)


def _has_dates(column: Column) -> bool:
    sample = column.texts[:50]
    return 2 * sum(bool(date_in(cell)) for cell in sample) > len(sample)


def _dates_only(column: Column) -> Column:
    """Without any time of day, which would make the quarters of an hour look like four days."""
    return column.rewritten(lambda cell: date_in(cell) or cell)
