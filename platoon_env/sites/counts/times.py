"""A column of times as the intervals of the day that its rows count.

A date is only ever a label that tells days apart, so 01/02/2024 needs no guess about its month.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.numbers import number
from platoon_env.sites.counts.table import Column, Table
from platoon_env.utils.types import Ints

MINUTES_A_DAY = 1440

_MONTH = r"[^\W\d_]{2,9}\.?"
_DATE = re.compile(
    rf"(?:{_MONTH},? )?"  # a weekday
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    rf"|\d{{1,2}}\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d{{1,2}},? \d{{4}})"
)
_DIGITS = re.compile(r"(\d\d?)(?:[:.]?(\d\d))?(?: ?uhr)?", re.I)  # 7, 715 or 7.15
_RANGE = re.compile(r"(.+?) ?(?:-|\u2013|to|bis) ?(.+)")


class Moment(NamedTuple):
    """What one cell says."""

    minute: int  # since midnight, up to 1440
    date: str = ""
    zone: str = ""  # a name, or an offset
    length: int = 0  # in minutes, if the cell can be a range such as 07:00-08:00


@dataclass(frozen=True, eq=False)
class Intervals:
    """For each row, which of the day's equal intervals it counts, and on which date."""

    minutes: int  # the length of one
    index: Ints  # [row], from midnight
    date: Ints  # [row]: equal on equal dates, and all 0 if the column has none


def date_in(cell: str) -> str:
    """The date that a cell starts with, or "" if none."""
    found = _DATE.match(cell)
    return found[0] if found else ""


def moment_in(cell: str) -> Moment | None:
    """Read an hour, a clock time or a range, with or without a date before it."""
    cell = cell.removeprefix("'")
    date = date_in(cell)
    rest = cell[len(date) :].lstrip("T ,_")
    if date and not rest:  # spreadsheets leave out the time at midnight
        return Moment(0, date)
    moment = _clock(rest)
    ends = _RANGE.fullmatch(rest)
    if ends and (start := _clock(ends[1])) and (end := _clock(ends[2])):
        length = (end.minute - start.minute) % MINUTES_A_DAY or MINUTES_A_DAY
        if length % 5 == 4:  # 07:00-07:59
            length += 1
        # After a date, -08:00 may as well be a zone. The whole column will decide.
        return Moment(start.minute, date, moment.zone if moment and date else "", length)
    return moment._replace(date=date) if moment else None


@lru_cache(maxsize=10_000)
def _clock(text: str) -> Moment | None:
    from dateutil import parser, tz

    if digits := _DIGITS.fullmatch(text):  # dateutil would take these for dates
        hour, minute = int(digits[1]), int(digits[2] or 0)
        is_time = minute < 60 and (hour, minute) <= (24, 0)
        return Moment(60 * hour + minute) if is_time else None
    if re.match("24[:h]", text):  # dateutil's hours stop at 23
        midnight = _clock("00" + text[2:])
        return midnight._replace(minute=MINUTES_A_DAY) if midnight and not midnight.minute else None
    if not text[:1].isdigit():
        return None
    try:
        stamp = parser.parse(
            f"2000-01-01 {text}", tzinfos=lambda name, offset: tz.tzoffset(name, offset or 0)
        )
        offset = stamp.utcoffset()
    except (ValueError, OverflowError):
        return None
    zone = str(offset) if offset else stamp.tzname() or ""
    return Moment(60 * stamp.hour + stamp.minute, zone=zone.replace("GMT", "UTC"))


def moments_in(column: Column) -> list[Moment | None]:
    """Read each text of a column, in the light of the others."""
    values = [number(cell) for cell in column.texts]
    whole = {i: int(one) for i, one in enumerate(values) if one is not None and one.is_integer()}
    is_hhmm = 2 * sum(value >= 100 for value in whole.values()) > len(whole)  # then 15 is 00:15
    cells = list(column.texts)
    for i, value in whole.items():
        cells[i] = f"{value:04}" if is_hhmm else str(value)
    moments = [moment_in(cell) for cell in cells]
    dated = [i for i, moment in enumerate(moments) if moment and moment.date]
    if len(dated) == 1 and re.fullmatch(r"190[04]-01-0[12] 00:00:00", cells[dated[0]]):
        moments[dated[0]] = Moment(MINUTES_A_DAY)  # how Excel holds the clock time 24:00
    return moments


def intervals_in(
    table: Table, column: Column, minutes: Column | None, marks: str | None, notes: list[str]
) -> Intervals:
    """Read the times, with a column of minutes if the hour stands alone."""
    moments = []
    for cell, moment in zip(column.texts, moments_in(column), strict=True):
        if moment is None:
            raise ValueError(
                f"{table.place_of(column, cell)}, which is not an hour from 0 to 24, a clock time "
                "or a timestamp: correct it, or name another column with --time"
            )
        moments.append(moment)
    minute = column.by_row([moment.minute for moment in moments])
    date = np.unique([moment.date for moment in moments], return_inverse=True)[1][column.codes]
    if minutes is not None:
        minute = minute + minutes.by_row([number(cell) for cell in minutes.texts]).astype(int)
        notes.append(f"The minutes are in {minutes.name!r}.")
    are_ranges = all(0 < moment.length <= 60 for moment in moments)
    if are_ranges:
        marks = "start"
    elif {moment.zone for moment in moments} == {"UTC"}:
        notes.append("The times are in UTC, and so is the timetable.")

    # Some counters stamp a row with the last minute that they measured: 00:14, at times 00:13.
    is_last_minute = minute % 5 == 4
    if is_last_minute.mean() > 0.9:
        step = math.gcd(60, *np.unique(minute[is_last_minute] + 1).tolist())
        minute = (minute // step + 1) * step
        if names.mentions(column.name, {"start"}):
            minute %= MINUTES_A_DAY
        else:
            marks = "end"

    length = math.gcd(60, *np.unique(minute).tolist())
    is_sparse = len(np.unique(minute)) < MINUTES_A_DAY // length // 2
    for cell, moment in zip(column.texts, moments, strict=True):
        if length < 5 and is_sparse and moment.minute % 5:
            raise ValueError(f"{table.place_of(column, cell)}, which is out of step with the rest")
        if moment.length not in (0, length) and (are_ranges or not moment.date):
            raise ValueError(
                f"{table.place_of(column, cell)}, but rows are {length} minutes apart: "
                "every row must count the same length of time"
            )
    marks = marks or _marks_of(column, minute, date, length)
    if minute.max() > MINUTES_A_DAY or (minute.max() == MINUTES_A_DAY and marks == "start"):
        raise ValueError(
            f"{column.name!r} reaches 24:00, where no interval starts. Hours must run from 0 to 23 "
            "(starts) or from 1 to 24 (ends); if these are ends, pass --time-marks end"
        )
    span = "an hour" if length == 60 else f"{length} minutes"
    notes.append(f"Each row counts {span}, and {column.name!r} gives its {marks} (--time-marks).")
    start = minute - length if marks == "end" else minute
    return Intervals(length, start % MINUTES_A_DAY // length, date)


def check_one_zone(table: Table, column: Column) -> None:
    """Refuse clock times from two zones, unless they are summer and winter time."""
    moments = {cell: one for cell, one in zip(column.texts, moments_in(column), strict=True) if one}
    if all(0 < one.length <= 60 for one in moments.values()):  # ranges, not offsets
        return
    zoned = {cell: one for cell, one in moments.items() if one.zone or one.minute}
    examples = list({one.zone: cell for cell, one in zoned.items()}.values())
    # Clocks change at night, so a date may have two zones, but only one of them after 04:00.
    all_day = {(one.date, one.zone) for one in zoned.values()}
    after_four = {(one.date, one.zone) for one in zoned.values() if one.minute >= 4 * 60}
    clocks_change = _has_a_date_twice(all_day) and not _has_a_date_twice(after_four)
    if len(examples) > (2 if clocks_change else 1):
        first, second = (table.place_of(column, cell) for cell in examples[:2])
        raise ValueError(
            f"the rows mix time zones: {first}, and {second}. Write them all in the site's local "
            "time, or pass --as-written if they are in it already, as in summer and winter"
        )


def _has_a_date_twice(dates_and_zones: set[tuple[str, str]]) -> bool:
    return len({date for date, _ in dates_and_zones}) < len(dates_and_zones)


def _marks_of(column: Column, minute: Ints, date: Ints, length: int) -> str:
    """Whether the times are the starts of their intervals, or the ends."""
    if names.mentions(column.name, {"start"}):
        return "start"
    if names.mentions(column.heading, names.ENDS):
        return "end"
    if minute.max() == MINUTES_A_DAY and minute.min() > 0:
        return "end"
    days = len(np.unique(date))
    if days == 1:
        in_order = np.isin(np.diff(minute) % MINUTES_A_DAY, [0, length]).all()
        ends_at_midnight = in_order and minute[0] == length and minute[-1] == 0
    else:  # one day has only 00:00, and another lacks it
        with_midnight = len(np.unique(date[minute == 0]))
        ends_at_midnight = with_midnight == len(np.unique(date[minute > 0])) == days - 1
    if ends_at_midnight:
        raise ValueError(
            f"the times in {column.name!r} start after midnight and end on it, so they may be "
            "the ends of their intervals: pass --time-marks end, or --time-marks start"
        )
    return "start"
