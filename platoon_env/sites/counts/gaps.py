"""Stretches of zeros or of absent rows: the road may have been empty, or the counter off.

Arrays are [part, day, interval]. `sums` holds the trucks, and `counted` how many counts they are.
"""

from dataclasses import replace

import numpy as np

from platoon_env.sites.counts.means import MATERIAL, Observations, mean_day
from platoon_env.utils.types import Bools, Floats, Ints

_LEAST_CHANCE = 1e-6  # of a stretch with no truck, for it to be put down to luck
_PRIOR_TRUCKS = 5  # the weight, in trucks, of the belief that a day is as busy as the others


def with_absent_rows(seen: Observations, sums: Floats, counted: Ints, choice: str | None) -> Ints:
    """Count absent rows as zeros on request, and otherwise refuse any that may be zeros."""
    absent = np.ones(sums.shape, bool)
    absent[seen.part, seen.day, seen.intervals.index] = False
    if choice is None and counted.any(axis=1).all():  # `hourly_means` refuses the rest
        # An outage shows in a file that writes its zeros, or by being too long for an empty road.
        is_outage = (seen.counts == 0).any() | _improbable(sums, counted + absent)
        # But one that comes back on many days between the first row and the last may be a closure.
        slots = np.arange(sums[0].size).reshape(sums[0].shape)
        with_row = slots[~absent.all(axis=0)]
        inside = absent & (with_row[0] < slots) & (slots < with_row[-1])
        recurs = inside & (inside.sum(axis=1, keepdims=True) > max(1, len(slots) / 10))
        doubtful = (absent & ~is_outage) | recurs
        if _differ(mean_day(sums, counted), mean_day(sums, counted + doubtful)):
            raise ValueError(
                f"there is no row {_first(seen, doubtful)}. Pass --absent-rows zero if a time with "
                "no truck has no row, or --absent-rows skip if nothing was counted then"
            )
    return counted + absent if choice == "zero" else counted


def zero_runs(
    seen: Observations, columns: list[Floats], counted: Ints, skip: bool, notes: list[str]
) -> Bools:
    """The improbable zeros, to leave out on request. Otherwise refuse any that change a mean.

    `columns` has the counts of each column that was added up, since one lane's counter may fail.
    """
    is_counted = ~np.isnan(seen.counts)
    each = [replace(seen, counts=np.where(is_counted, one, np.nan)) for one in columns]
    sums_of_each = [one.sums_by(seen.part, seen.day)[0] for one in each]
    dead = np.any([_improbable(sums, counted) for sums in sums_of_each], axis=0)
    sums = np.sum(sums_of_each, axis=0)
    with_them, without_them = mean_day(sums, counted), mean_day(sums * ~dead, counted * ~dead)
    if skip and dead.any():
        notes.append(f"Left out {dead.sum():,} improbable zeros (first {_first(seen, dead)}).")
    elif dead.all(axis=1).any() or _differ(with_them, without_them):
        raise ValueError(
            f"there is no truck {_first(seen, dead)}, and for longer than other days make likely. "
            "Pass --skip-zero-runs if the counter was off, or --as-written if no truck passed"
        )
    return np.asarray(dead & skip)


def _improbable(sums: Floats, counted: Ints) -> Bools:
    """The stretches with no truck that are too long for luck.

    Other days say what share of a day's trucks a stretch should get. Its chance is that of all the
    day's trucks missing it, so a night or a quiet Sunday may have long stretches. If a stretch
    should get a tenth, and the day has 200 trucks, that chance is about 0.9**200.
    """
    other_days = np.maximum(counted.sum(axis=1, keepdims=True) - counted, 1)
    usual = counted * (sums.sum(axis=1, keepdims=True) - sums) / other_days
    if sums.shape[1] == 1:
        usual = counted * _lower_neighbour(sums)
    stretch = np.cumsum(sums > 0).reshape(sums.shape)  # numbered, and running on past midnight
    piece = stretch + np.arange(sums[..., 0].size).reshape(len(sums), -1, 1)  # cut at midnight
    missed = np.bincount(piece.ravel(), (usual * (sums == 0)).ravel())[piece]
    share = missed / (usual.sum(axis=2, keepdims=True) + _PRIOR_TRUCKS)
    chance = (1 - share) ** (sums.sum(axis=2, keepdims=True) + _PRIOR_TRUCKS)
    return np.asarray(np.isin(stretch, stretch[chance < _LEAST_CHANCE]) & (sums == 0) & (usual > 0))


def _lower_neighbour(sums: Floats) -> Floats:
    """With no other day to go by, a zero should be like the lower of the counts around its run."""
    places = np.where(sums > 0, np.arange(sums.shape[-1]), np.nan)
    before = np.nan_to_num(np.fmax.accumulate(places, axis=-1))
    after = np.nan_to_num(np.fmin.accumulate(places[..., ::-1], axis=-1)[..., ::-1], nan=-1)
    return np.minimum(*(np.take_along_axis(sums, at.astype(int), -1) for at in (before, after)))


def _differ(means: Floats, others: Floats) -> bool:
    return not np.allclose(means, others, rtol=MATERIAL)


def _first(seen: Observations, cells: Bools) -> str:
    part, day, index = np.argwhere(cells)[0]
    hour, minute = divmod(index * seen.intervals.minutes, 60)
    line = seen.table.lines[seen.day == day][0]
    return f"at {hour:02}:{minute:02}{seen.part_in_words(part)} on the day of line {line:,}"
