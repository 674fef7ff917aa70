"""Which rows are read, and which are left out."""

from collections.abc import Mapping, Sequence

import numpy as np

from platoon_env.sites.counts.columns import holds_dates
from platoon_env.sites.counts.header import is_numeric
from platoon_env.sites.counts.means import groups
from platoon_env.sites.counts.numbers import same_value
from platoon_env.sites.counts.table import Column, Table, listing
from platoon_env.sites.counts.times import moments_in
from platoon_env.utils import text


def selected(table: Table, where: Mapping[str, Sequence[str]], notes: list[str]) -> Table:
    """The rows that have, in each column named, one of the values given for it."""
    all_rows = len(table.lines)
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
    if where:
        notes.append(f"Kept the {len(table.lines):,} of {all_rows:,} rows that match --where.")
    return table


def without_remarks(table: Table, time: Column, notes: list[str]) -> Table:
    """Leave out units, footnotes, repeated headers and totals, which have no one time of day."""
    numbers = sum(one.by_row([*map(is_numeric, one.texts)]).astype(int) for one in table.columns)
    moments = moments_in(time)
    is_summary = time.by_row([bool(one and one.length > 60 and not one.date) for one in moments])
    is_no_time = time.by_row([moment is None for moment in moments])
    # A number beside a count is a mistyped time, and stays so that it is refused.
    is_mistyped = time.by_row([*map(is_numeric, time.texts)]) & (numbers > 1)
    if 2 * (is_no_time & (numbers > 0)).sum() > (~is_no_time).sum():  # too many to be totals
        is_mistyped |= numbers > 0
    remarks = is_summary | (is_no_time & ~is_mistyped)
    if remarks.any():
        notes.append(
            f"Left out {text.count(int(remarks.sum()), 'row')} with no time of day, such as "
            f"units or totals (first on line {table.lines[remarks][0]:,})."
        )
    return table.rows(~remarks)


def without_hidden(table: Table, lines: list[int], choice: str | None, notes: list[str]) -> Table:
    hidden = np.isin(table.lines, lines)
    if not hidden.any() or choice == "keep":
        return table
    rows = f"{text.count(int(hidden.sum()), 'hidden row')} (first on line {table.lines[hidden][0]})"
    if choice is None:
        raise ValueError(f"the sheet has {rows}: pass --hidden-rows skip, or --hidden-rows keep")
    notes.append(f"Left out {rows}.")
    return table.rows(~hidden)


def without_copies(table: Table, notes: list[str]) -> Table:
    """Keep one of each set of equal rows. Rows with no date may be equal by luck, and stay."""
    if not any(map(holds_dates, table.columns)):
        return table
    _, firsts = np.unique(groups([column.codes for column in table.columns]), return_index=True)
    if copies := len(table.lines) - len(firsts):
        notes.append(f"Left out {text.count(copies, 'row')} equal in every cell to an earlier one.")
    return table.rows(np.isin(table.lines, table.lines[firsts]))
