"""A column of times as the intervals of the day that its rows count.

A date is only ever a label that tells days apart, so 01/02/2024 needs no guess about its month.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.numbers import number
from platoon_env.sites.counts.table import Column, Table
from platoon_env.utils import text
from platoon_env.utils.types import Ints

MINUTES_A_DAY = 1440
TIME_MARKS = ("start", "end")

_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    rf"(?:{_MONTH},? )?"  # a weekday
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    rf"|\d{{1,2}}\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d{{1,2}},? \d{{4}})"
)
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)? ?(?P<zone>z|utc|gmt|[a-z]{1,3}[sde]t|[+-]\d\d:?\d\d)?",
    re.I,
)
_RANGE = re.compile(r"(.+?) ?(?:-|\u2013|to|bis) ?(.+)")
_SPREADSHEET_DATES = (20_000, 80_000)  # days since 1899, for the years 1954 to 2119
_NEARLY_ALL = 0.9
_UTC = ("z", "utc", "+00:00", "+0000")


class Moment(NamedTuple):
    """What one cell says."""

    minute: int  # since midnight, up to 1440
    date: str = ""
    zone: str = ""
    length: int | None = None  # in minutes, if the cell is a range such as 07:00-08:00


@dataclass(frozen=True, eq=False)
class Intervals:
    """For each row, which of the day's equal intervals it counts, and on which date."""

    minutes: int  # the length of one
    index: Ints  # [row], from midnight
    date: Ints  # [row]: equal on equal dates, and all 0 if the column has none

    @property
    def per_day(self) -> int:
        return MINUTES_A_DAY // self.minutes


def clock_text(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def date_in(cell: str) -> str:
    """The date that a cell starts with, or "" if none."""
    found = _DATE.match(cell)
    return found[0] if found else ""


def has_clock_times(column: Column) -> bool:
    """Whether it holds several times of day, written so that they can be nothing else."""
    clock = re.compile(r":|\d ?[ap]\.?m", re.I)
    cells = [cell for cell in column.texts[:5000] if clock.search(cell) or date_in(cell)]
    return len({moment.minute for moment in map(_written, cells) if moment}) > 1


def intervals_in(
    table: Table, column: Column, minutes: Column | None, marks: str | None, notes: list[str]
) -> Intervals:
    """Read the times, with a column of minutes if the hour stands alone."""
    moments = _moments(table, column)
    minute = column.by_row([moment.minute for moment in moments])
    _, date = np.unique([moment.date for moment in moments], return_inverse=True)
    date = date[column.codes]
    if minutes is not None and not (minute % 60).any():
        minute = minute + _minutes_past(table, minutes, column, minute)
        notes.append(f"The minutes are in {minutes.name!r}.")

    lengths = {moment.length for moment in moments} - {None}
    if lengths:
        marks = "start"
    elif np.mean(minute % 5 == 4) > _NEARLY_ALL:
        minute = _ends_after_last_minutes(minute, notes)
        marks = "end"
    length = math.gcd(60, *np.unique(minute).tolist())
    if lengths - {length}:
        raise ValueError(
            f"the ranges in {column.name!r} must all be an hour long, or all the same part of an "
            "hour, and start on the hour"
        )
    if length < 5 and len(np.unique(minute)) < MINUTES_A_DAY // length // 2:
        stray = column.texts[column.codes[np.argmax(minute % 5 > 0)]]
        raise ValueError(f"{table.place_of(column, stray)}, which is out of step with the rest")

    marks = marks or _marks_of(column, minute, date, length)
    if marks == "start" and minute.max() >= MINUTES_A_DAY:
        raise ValueError(
            f"{column.name!r} reaches 24:00, where no interval starts. Hours must run from 0 to 23 "
            "(starts) or from 1 to 24 (ends); if these are ends, pass --time-marks end"
        )
    span = "an hour" if length == 60 else f"{length} minutes"
    other = "end" if marks == "start" else "start"
    doubt = "" if lengths else f" (if not: --time-marks {other})"
    notes.append(f"Each row counts {span}, and {column.name!r} gives its {marks}{doubt}.")
    if all(moment.zone.casefold() in _UTC for moment in moments):
        notes.append("The times are in UTC, and so is the timetable.")
    start = minute - length if marks == "end" else minute
    return Intervals(length, start % MINUTES_A_DAY // length, date)


def _ends_after_last_minutes(minute: Ints, notes: list[str]) -> Ints:
    """Some counters stamp a row with the last minute that they measured: 00:14, at times 00:13."""
    usual = minute % 5 == 4
    length = math.gcd(60, *np.unique(minute[usual] + 1).tolist())
    if not usual.all():
        early = text.count(int((~usual).sum()), "row")
        notes.append(f"Took {early} stamped before an interval's last minute as that interval.")
    ends: Ints = (minute // length + 1) * length
    return ends


def _marks_of(column: Column, minute: Ints, date: Ints, length: int) -> str:
    """Whether the times are the starts of their intervals, or the ends."""
    if names.says_start(column.name):
        return "start"
    if names.says_end(column.name):
        return "end"
    if minute.max() == MINUTES_A_DAY and minute.min() > 0:
        return "end"
    days = np.unique(date)
    with_midnight = np.unique(date[minute == 0])
    with_more = np.unique(date[minute > 0])
    if len(days) > 1 and len(with_midnight) == len(with_more) == len(days) - 1:
        raise ValueError(
            f"one day in {column.name!r} has only 00:00 and another starts at "
            f"{clock_text(length)} or later, so the times may be the ends of their intervals: "
            "pass --time-marks end, or --time-marks start"
        )
    return "start"


def _minutes_past(table: Table, minutes: Column, hours: Column, hour_starts: Ints) -> Ints:
    values = [number(cell) for cell in minutes.texts]
    for cell, value in zip(minutes.texts, values, strict=True):
        if value not in range(61):
            raise ValueError(f"{table.place_of(minutes, cell)}, which is not a minute from 0 to 60")
    past: Ints = minutes.by_row(values).astype(int)
    if len(values) == 1:  # the length of the interval, or a constant 0
        return np.zeros_like(past)
    if (hour_starts + past).max() > MINUTES_A_DAY:
        raise ValueError(f"with minutes in {minutes.name!r}, {hours.name!r} must run from 0 to 23")
    return past


def _moments(table: Table, column: Column) -> list[Moment]:
    """Read every cell. Bare numbers mean what the column as a whole shows them to mean."""
    values = [_bare_number(cell) for cell in column.texts]
    bare = [value for value in values if value is not None]
    whole = all(value.is_integer() for value in bare)
    hundreds = sum(100 <= value <= 2400 for value in bare)
    decimals = {round(100 * value) % 100 for value in bare}
    if len(bare) < len(values):
        style = "hours"
    elif whole and 2 * hundreds > len(bare):
        style = "hhmm"
    elif not whole and max(bare) <= 1:
        style = "days"
    elif 30 in decimals and decimals <= set(range(0, 60, 5)):
        style = "h.mm"  # 7.30 is half past seven, as 7.5 is among decimal hours
    else:
        style = "hours"
    moments = []
    for cell, value in zip(column.texts, values, strict=True):
        moment = _written(cell) if value is None else _numbered(value, style)
        if moment is None:
            raise ValueError(
                f"{table.place_of(column, cell)}, which is not an hour from 0 to 24, a clock time "
                "or a timestamp: correct it, or name another column with --time"
            )
        moments.append(moment)
    return moments


def _bare_number(cell: str) -> float | None:
    value = number(cell)
    if value is None:
        value = number(cell, "comma")
    return value if value is not None and 0 <= value < _SPREADSHEET_DATES[1] else None


def _numbered(value: float, style: str) -> Moment | None:
    if value >= _SPREADSHEET_DATES[0]:
        stamp = datetime(1899, 12, 30) + timedelta(minutes=round(value * MINUTES_A_DAY))
        return Moment(60 * stamp.hour + stamp.minute, str(stamp.date()))
    if style in ("hhmm", "h.mm"):
        hour, minute = divmod(round(value if style == "hhmm" else 100 * value), 100)
        return _moment(hour, minute)
    return _moment(*divmod(round(value * (MINUTES_A_DAY if style == "days" else 60)), 60))


def _written(cell: str) -> Moment | None:
    cell = " ".join(unicodedata.normalize("NFKC", cell).removeprefix("'").split())
    date = date_in(cell)
    rest = cell[len(date) :].lstrip("T ,_")
    if date and not rest:  # spreadsheets leave out the time at midnight
        return Moment(0, date)
    moment = _range(rest) if not date else None
    moment = moment or _clock(rest) or _range(rest)
    return None if moment is None else moment._replace(date=date)


def _range(cell: str) -> Moment | None:
    found = _RANGE.fullmatch(cell)
    if not found:
        return None
    start = _clock(found[1])
    end = _clock(found[2])
    if start is None or end is None:
        return None
    length = (end.minute - start.minute) % MINUTES_A_DAY
    if length % 5 == 4:  # 07:00-07:59
        length += 1
    return start._replace(length=length)


def _clock(cell: str) -> Moment | None:
    found = _CLOCK.fullmatch(cell)
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    moment = _moment(hour, int(found["minute"] or 0))
    if moment is None:
        return None
    return moment._replace(zone=found["zone"] or "")


def _moment(hour: int, minute: int) -> Moment | None:
    since_midnight = 60 * hour + minute
    return Moment(since_midnight) if minute < 60 and since_midnight <= MINUTES_A_DAY else None
