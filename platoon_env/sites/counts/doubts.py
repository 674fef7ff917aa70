"""Checks that only like is averaged with like, and that no truck is counted twice."""

from itertools import product

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.header import is_numeric
from platoon_env.sites.counts.means import MATERIAL, Observations, groups
from platoon_env.sites.counts.numbers import is_mostly_numbers
from platoon_env.sites.counts.table import Column, listing
from platoon_env.sites.site import HOURS

_CLOCKS_GO_BACK = (1, 2, 3)  # the hours of the night that may happen twice, once a year
_MOST_PARTS = 12  # for every subset of them to be tried


def check_one_site(seen: Observations) -> None:
    """Refuse sites, directions or lanes that are mixed, even if they were counted on other days."""
    places = [one.codes for one in seen.roles.averaged if names.is_only(one.name, names.PLACES)]
    chosen = groups([seen.part, *places])
    for column in seen.roles.others:
        is_place = names.is_only(column.name, names.PLACES) or _may_be_sites(seen, column)
        if is_place and groups([chosen, column.codes]).max() > chosen.max():
            raise ValueError(f"the rows may mix several sites or directions. {_remedies(column)}")


def _may_be_sites(seen: Observations, column: Column) -> bool:
    """Whether its values last for whole days, do not follow the week, and differ in trucks."""
    of_day = np.zeros((seen.part.max() + 1, seen.day.max() + 1), int)
    of_day[seen.part, seen.day] = column.codes
    days_with_a_change = np.unique(seen.day[of_day[seen.part, seen.day] != column.codes])
    is_lasting = len(days_with_a_change) < len(column.texts) <= of_day.size
    is_about_days = names.mentions(column.name, names.ABOUT_DAYS)
    if not is_lasting or (is_about_days and not names.mentions(column.name, names.PLACES)):
        return False
    if of_day.shape[1] >= 14:
        same_next_day, same_next_week = (np.mean(of_day[:, n:] == of_day[:, :-n]) for n in (1, 7))
        if same_next_week > max(same_next_day, 2 / 3):
            return False
    sums, rows = seen.sums_by(column.codes)
    if_alike = rows * sums.sum(axis=0) / np.maximum(rows.sum(axis=0), 1)
    return bool(np.abs(sums - if_alike).sum() > MATERIAL * sums.sum())


def check_no_repeats(seen: Observations, notes: list[str]) -> None:
    """Refuse two rows for one interval of one day, and name the column that tells them apart."""
    slot = groups([seen.day, seen.part, seen.intervals.index])
    repeated = np.bincount(slot)[slot] > 1
    if not repeated.any():
        return
    first, second = seen.table.lines[slot == slot[repeated][0]][:2]
    message = f"Lines {first:,} and {second:,} count the same time of the same day"
    hours = np.unique(seen.intervals.index[repeated] * seen.intervals.minutes // 60)
    is_one_night_hour = len(hours) == 1 and hours[0] in _CLOCKS_GO_BACK
    days = int(seen.day.max()) + 1
    is_once_a_year = days > 1 and len(np.unique(seen.day[repeated])) <= 1 + days // 365
    if is_one_night_hour and is_once_a_year and np.bincount(slot).max() == 2:
        notes.append(f"{message}, as when clocks go back. Both are in its mean.")
        return
    labels = [one for one in seen.roles.others if len(one.texts) * HOURS <= 2 * len(slot)]
    for column in sorted(labels, key=lambda one: (is_mostly_numbers(one), len(one.texts))):
        if groups([slot, column.codes]).max() + 1 >= 1.25 * (slot.max() + 1):
            raise ValueError(f"{message.lower()}. {_remedies(column)}")
    raise ValueError(
        f"{message.lower()}. Remove rows that are there twice, name a column of days with "
        "--average, or pass --average-repeats if each is another day's count"
    )


def check_equal_intervals(seen: Observations) -> None:
    """Refuse a day of hourly counts among days of shorter ones."""
    per_hour = 60 // seen.intervals.minutes
    days_and_offsets = np.unique(seen.day * per_hour + seen.intervals.index % per_hour)
    offsets = np.bincount(days_and_offsets // per_hour)
    sparse = (offsets <= per_hour // 2) & (np.bincount(seen.day) > 3 * offsets)
    if sparse.any():
        raise ValueError(
            f"some rows are {seen.intervals.minutes} minutes apart, but those of the day from line "
            f"{seen.table.lines[sparse[seen.day]][0]:,} are further apart: every row must count "
            "the same length of time, so correct the times, or choose days with --where"
        )


def check_no_totals(seen: Observations, column: Column) -> None:
    """Refuse a lane, direction or day that holds the trucks of others."""
    totals = [cell for cell in column.texts if names.mentions(cell, names.TOTALS)]
    if len(totals) in (0, len(column.texts)):
        totals = _sums_of_others(seen, column)
    if totals:
        raise ValueError(
            f"{seen.table.place_of(column, totals[0])}, which looks like the sum of other rows, "
            "and would count their trucks again. Choose the values to use with --where, once for "
            f"each, among {listing(column.texts)}, or pass --as-written"
        )


def _sums_of_others(seen: Observations, column: Column) -> list[str]:
    """The values whose mean day is the sum of two or more others' to within 1%, largest first."""
    is_added = column in seen.roles.added
    if not is_added and all(map(is_numeric, column.texts)):  # no date is a total
        return []
    sums, rows = seen.sums_by(column.codes)
    means = sums / np.maximum(rows, 1)  # [value, interval]
    codes = [code for code in np.argsort(-means.sum(axis=1)) if means[code].any()]
    if is_added and len(codes) <= _MOST_PARTS:
        subsets = np.array(list(product([0, 1], repeat=len(codes))), int)
    else:  # all but the largest
        subsets = np.array([np.arange(len(codes)) > 0], int)
    subsets = subsets[subsets.sum(axis=1) > 1]
    added_up = subsets @ means[codes]
    found = []
    for i, code in enumerate(codes):
        errors = np.abs(added_up[subsets[:, i] == 0] - means[code]).sum(axis=1)
        if (errors <= 0.01 * means[code].sum()).any():
            found.append(column.texts[code])
    return found


def _remedies(column: Column) -> str:
    return (
        f"{column.name!r} has {len(column.texts):,} values: {listing(column.texts)}. Choose one "
        f'with --where "{column.name}={column.texts[0][:200]}", add them up (as lanes, or parts of '
        f'an hour) with --add "{column.name}", or average them with --average "{column.name}"'
    )
