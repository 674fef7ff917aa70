"""`read_counts`: a file of truck counts as 24 hourly means, with an account of how it was read."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from platoon_env.sites.counts import columns, means, names
from platoon_env.sites.counts.numbers import DECIMAL_MARKS, counts_in
from platoon_env.sites.counts.table import Table, listing, read_table, without_remarks
from platoon_env.sites.counts.times import TIME_MARKS, intervals_in
from platoon_env.sites.site import HOURS
from platoon_env.utils import checks, text
from platoon_env.utils.files import PathLike, as_path

COUNTS_PER = ("row", "hour")


@dataclass(frozen=True, repr=False)
class Counts(text.Summary):
    r"""A site's mean day. Print it to see what was understood.

    Attributes:
        trucks_per_hour: The mean number of trucks in each of the 24 hours, from midnight.
        source: Where the counts are from.
        notes: Sentences on how the file was read, and on anything that was left out.

    Example:
        >>> from pathlib import Path
        >>> rows = [f"{hour},{10 * hour}" for hour in range(1, 25)]  # each hour by its end
        >>> _ = Path("counts.csv").write_text("\n".join(["hour,trucks", *rows]))
        >>> pe.read_counts("counts.csv").trucks_per_hour[:3]
        (10.0, 20.0, 30.0)
    """

    trucks_per_hour: tuple[float, ...]
    source: str
    notes: tuple[str, ...] = ()

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {}
        for hour in range(0, HOURS, 12):
            shown = [f"{trucks:6.1f}" for trucks in self.trucks_per_hour[hour : hour + 12]]
            values[f"from {hour:02}:00"] = " ".join(shown)
        return wrapped(f"Trucks an hour: {self.source}"), values, [*map(wrapped, self.notes)]


def wrapped(sentences: str) -> str:
    """For a terminal, with flags and paths kept whole."""
    return textwrap.fill(
        sentences, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


@dataclass(frozen=True)
class _Request:
    """The arguments of `read_counts`, checked."""

    count: list[str]
    time: str | None
    where: dict[str, list[str]]
    add: list[str]
    average: list[str]
    average_repeats: bool
    time_marks: str | None
    counts_per: str | None
    decimal: str | None
    missing: list[str]


def read_counts(
    path: PathLike,
    *,
    count: str | Sequence[str] | None = None,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    add: str | Sequence[str] | None = None,
    average: str | Sequence[str] | None = None,
    average_repeats: bool = False,
    time_marks: str | None = None,
    counts_per: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Counts:
    """Read a CSV or .xlsx table that has a row for each hour, or part of an hour.

    Most files need few of the arguments. Where a file leaves doubt, the error names the flag of
    `platoon site` that settles it, and each flag is the argument of the same name.

    Args:
        path: The file, of at most 5 million rows and 1 GB.
        count: The column of truck counts, or several to add up.
        time: The column of hours, clock times or timestamps.
        where: Keeps the rows that have, in each column named, the value or one of the values given.
        add: Columns whose values are parts of one count, such as lanes.
        average: Columns whose values are to be averaged over, as days are.
        average_repeats: Average rows for the same time that no column tells apart.
        time_marks: Whether a time is the "start" or the "end" of what its row counts.
        counts_per: Whether a row shorter than an hour holds the trucks of that "row", or a rate
            for an "hour".
        decimal: The counts' decimal mark, "point" or "comma".
        missing: A code that stands for no count, such as -1, or a list of them.
        sheet: The name of a workbook's sheet.
        encoding: A text file's encoding, if it is none of UTF-8, UTF-16, UTF-32 and Windows-1252.

    Returns:
        The 24 hourly means, and notes on how they were made.

    Raises:
        ValueError: If an hour has no count, sites are mixed, or anything would need a guess.

    Example:
        >>> import pathlib, tempfile
        >>> import platoon_env as pe
        >>> rows = [f"{site};{hour};{10 * hour},5" for site in "AB" for hour in range(1, 25)]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "counts.csv")
        ...     _ = file.write_text("\\n".join(["site;hour;trucks", *rows]))
        ...     counts = pe.read_counts(file, where={"site": "A"})
        >>> counts.trucks_per_hour[:3]
        (10.5, 20.5, 30.5)
    """
    file = as_path("path", path)
    if not isinstance(where, Mapping | None):
        raise TypeError(checks.complaint("where", "a dict from column to value", where))
    for name, value in {"time": time, "sheet": sheet, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise TypeError(checks.complaint(name, "a name, or None", value))
    request = _Request(
        count=_texts(count),
        time=time,
        where={str(name): _texts(values) or [""] for name, values in (where or {}).items()},
        add=_texts(add),
        average=_texts(average),
        average_repeats=checks.flag("average_repeats", average_repeats),
        time_marks=_option("time_marks", time_marks, TIME_MARKS),
        counts_per=_option("counts_per", counts_per, COUNTS_PER),
        decimal=_option("decimal", decimal, list(DECIMAL_MARKS)),
        missing=_texts(missing),
    )
    try:
        return _read(file, request, sheet, encoding)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, list | tuple | set | range | np.ndarray)
    return [str(one) for one in (given if several else [given])]


def _option(name: str, value: Any, options: Sequence[str]) -> str | None:
    return None if value is None else checks.choice(name, value, options)


def _read(file: Path, request: _Request, sheet: str | None, encoding: str | None) -> Counts:
    notes: list[str] = []
    wanted = [*request.count, *_texts(request.time), *request.where]
    table = without_remarks(read_table(file, wanted, sheet, encoding, notes), notes)
    all_rows = len(table.lines)
    if not all_rows:
        raise ValueError("the table has no rows of counts")
    table = columns.selected(table, request.where)
    conditions = [f"{name}={' or '.join(values)}" for name, values in request.where.items()]
    if conditions:
        notes.append(f"Kept the {len(table.lines):,} of {all_rows:,} rows that match --where.")

    seen = _observations(table, request, notes)
    means.check_one_site(seen)
    if not request.average_repeats:
        means.check_no_repeats(seen, notes)
    means.check_equal_intervals(seen)
    trucks_per_hour = means.hourly_means(seen, notes).tolist()
    return Counts(tuple(trucks_per_hour), ", ".join([file.name, *conditions]), tuple(notes))


def _observations(table: Table, request: _Request, notes: list[str]) -> means.Observations:
    """Give each column its role, and read the times and the counts."""
    if request.time is None:
        time = columns.time_column(table)
    else:
        time = table.column("--time", request.time)
    minutes = columns.minute_column(table)
    added = [table.column("--add", name) for name in request.add]
    averaged = [table.column("--average", name) for name in request.average]
    counted = [table.column("--count", name) for name in request.count]
    taken = [time, *added, *averaged, *counted]
    if len(set(taken)) < len(taken):
        raise ValueError("--time, --count, --add and --average must each name different columns")
    timing = [time] if minutes is None or minutes in taken else [time, minutes]
    averaged += columns.day_columns(table, taken)
    filters = [table.column("--where", name) for name in request.where]
    counted = counted or [columns.count_column(table, [*timing, *added, *averaged, *filters])]

    counts = np.zeros(len(table.lines))
    for column in counted:
        counts += counts_in(table, column, request.decimal, request.missing)
    parts = f", added up over {listing([column.name for column in added])}" if added else ""
    notes.append(f"The counts are {' + '.join(repr(column.name) for column in counted)}{parts}.")
    intervals = intervals_in(
        table, time, minutes if minutes in timing else None, request.time_marks, notes
    )
    if intervals.minutes < 60:
        if request.counts_per is None and names.says_per_hour(counted[0].name):
            raise ValueError(
                f"rows are {intervals.minutes} minutes apart, but {counted[0].name!r} sounds like "
                "an hourly rate: pass --counts-per hour if it is, or --counts-per row"
            )
        if request.counts_per == "hour":
            counts *= intervals.minutes / 60
            notes.append("They are hourly rates, so an hour is the mean of its rows.")
        else:
            notes.append("An hour is the sum of its rows (if they are rates: --counts-per hour).")
    read = [column.name for column in [*timing, *counted]]
    return means.Observations(table, counts, intervals, averaged, added, read)
