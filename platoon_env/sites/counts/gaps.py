"""Stretches of zeros or of absent rows: the road may have been empty, or the counter off.

Arrays are [part, day, interval]. `sums` holds the trucks, and `counted` how many counts they are.
"""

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
        if _means_differ(sums, counted, counted + doubtful):
            raise ValueError(
                f"there is no row {_first(seen, doubtful)}. Pass --absent-rows zero if a time with "
                "no truck has no row, or --absent-rows skip if nothing was counted then"
            )
    return counted + absent if choice == "zero" else counted


def without_zero_runs(
    seen: Observations, sums: Floats, counted: Ints, skip: bool, notes: list[str]
) -> Ints:
    """Leave out improbable zeros on request, and otherwise refuse any that change a mean."""
    dead = _improbable(sums, counted)
    if skip and dead.any():
        notes.append(f"Left out {dead.sum():,} improbable zeros (first {_first(seen, dead)}).")
    elif _means_differ(sums, counted, counted * ~dead):
        raise ValueError(
            f"there is no truck {_first(seen, dead)}, and for longer than other days make likely. "
            "Pass --skip-zero-runs if the counter was off, or --as-written if no truck passed"
        )
    return counted * ~dead if skip else counted


def _improbable(sums: Floats, counted: Ints) -> Bools:
    """The stretches with no truck that are too long for luck.

    Other days say what share of a day's trucks a stretch should get. Its chance is that of all the
    day's trucks missing it, so a night or a quiet Sunday may have long stretches.
    """
    other_days = np.maximum(counted.sum(axis=1, keepdims=True) - counted, 1)
    usual = counted * (sums.sum(axis=1, keepdims=True) - sums) / other_days
    stretch = np.cumsum(sums > 0).reshape(sums.shape)  # numbered, and running on past midnight
    piece = stretch + np.arange(sums[..., 0].size).reshape(len(sums), -1, 1)  # cut at midnight
    missed = np.bincount(piece.ravel(), (usual * (sums == 0)).ravel())[piece]
    share = missed / (usual.sum(axis=2, keepdims=True) + _PRIOR_TRUCKS)
    chance = (1 - share) ** (sums.sum(axis=2, keepdims=True) + _PRIOR_TRUCKS)
    return np.asarray(np.isin(stretch, stretch[chance < _LEAST_CHANCE]) & (sums == 0) & (usual > 0))


def _means_differ(sums: Floats, counted: Ints, otherwise: Ints) -> bool:
    return not np.allclose(mean_day(sums, counted), mean_day(sums, otherwise), rtol=MATERIAL)


def _first(seen: Observations, cells: Bools) -> str:
    _, day, index = np.argwhere(cells)[0]
    hour, minute = divmod(index * seen.intervals.minutes, 60)
    return f"at {hour:02}:{minute:02} on the day of line {seen.table.lines[seen.day == day][0]:,}"
