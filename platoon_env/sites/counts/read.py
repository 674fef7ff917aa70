"""`read_counts`: a file of truck counts as 24 hourly means, with an account of how it was read."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from platoon_env.sites.counts import columns, doubts, gaps, names, selection
from platoon_env.sites.counts.header import find_table
from platoon_env.sites.counts.means import Observations, hourly_means
from platoon_env.sites.counts.numbers import check_no_codes, counts_in
from platoon_env.sites.counts.rows import hidden_lines, readings
from platoon_env.sites.counts.table import Column, column_listing
from platoon_env.sites.counts.times import check_one_zone, intervals_in
from platoon_env.sites.site import HOURS
from platoon_env.storage.files import PathLike, as_path
from platoon_env.utils import checks, text

CHOICES = {
    "time_marks": ("start", "end"),
    "counts_per": ("row", "hour"),
    "decimal": ("point", "comma"),
    "hidden_rows": ("keep", "skip"),
    "absent_rows": ("zero", "skip"),
}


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
    hidden_rows: str | None = None,
    absent_rows: str | None = None,
    skip_zero_runs: bool = False,
    as_written: bool = False,
) -> Counts:
    """Read a CSV or .xlsx table that has a row for each hour, or part of an hour.

    Most files need few of the arguments. Where a file leaves doubt, the error names the flag of
    `platoon site` that settles it, and each flag is the argument of the same name. A column is
    given by its name or by its letter.

    Titles, totals and footnotes are skipped, and a blank is never read as zero. Clock times are
    taken as written. A file with a column per hour, or a row per vehicle, must be reshaped first.
    Zeros and absent rows are a doubt only if they move an hour's mean by over 1%:

    - A run of zeros is improbable if the chance that all of that day's trucks miss it is under one
      in a million, given how other days spread theirs. A single day goes by the counts on either
      side. A run may go unnoticed if it hides only a few dozen trucks, if several days all have it,
      or if it begins or ends a single day.
    - Absent rows are taken for an outage if the file writes zeros elsewhere, or if they would be
      improbable as zeros. Gaps at one time of day, on several days and over a tenth of all, are
      always a doubt. A date with no row is not counted: if no truck passed, give it a row with a 0.
    - A column may name sites if its values last for whole days and their counts differ by over 1%.
      It is accepted if it repeats weekly for two weeks, or has a name such as "month" or "weather".
      For any other column that only describes the day, pass it as `average`.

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
        hidden_rows: Whether to "keep" or "skip" the rows that a workbook hides.
        absent_rows: Whether a time with no row had "zero" trucks, or has no count, to "skip".
        skip_zero_runs: Leave out improbable runs of zeros, as from a counter that was off.
        as_written: Accept what looks like a code, a total, a counter that was off or mixed zones.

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
    _check_choices(time_marks=time_marks, counts_per=counts_per, decimal=decimal)
    _check_choices(hidden_rows=hidden_rows, absent_rows=absent_rows)
    checks.flag("average_repeats", average_repeats)
    checks.flag("skip_zero_runs", skip_zero_runs)
    checks.flag("as_written", as_written)
    filters = {str(name): _texts(values) or [""] for name, values in (where or {}).items()}

    notes: list[str] = []
    with _reading(file):
        wanted = [*_texts(count), *_texts(time), *filters]
        reading, table = find_table(readings(file, sheet, encoding), wanted, notes)
        table = selection.selected(table, filters, notes)
        times = columns.time_column(table) if time is None else table.column("--time", time)
        time_at = table.columns.index(times)
        table = selection.without_remarks(table, times, notes)
        if reading.sheet is not None:
            table = selection.without_hidden(table, hidden_lines(reading.sheet), hidden_rows, notes)
        if average_repeats:
            table = selection.without_copies(table, notes)

        roles = columns.roles(table, time_at, _texts(count), _texts(add), _texts(average), filters)
        intervals = intervals_in(table, roles.time, roles.minutes, time_marks, notes)
        each = [counts_in(table, column, decimal, _texts(missing)) for column in roles.counted]
        for column, values in zip(roles.counted, each, strict=True):
            if not as_written:
                check_no_codes(table, column, values)
        parts = f", added up over {column_listing(roles.added)}" if roles.added else ""
        notes.append(f"The counts are {column_listing(roles.counted)}{parts}.")
        if intervals.minutes < 60 and _are_rates(roles.counted, counts_per, notes):
            each = [values * (intervals.minutes / 60) for values in each]

        seen = Observations(table, np.sum(each, axis=0), intervals, roles, average_repeats)
        doubts.check_one_site(seen)
        if not average_repeats:
            doubts.check_no_repeats(seen, notes)
        sums, counted = seen.sums_by(seen.part, seen.day)
        counted = gaps.with_absent_rows(seen, sums, counted, absent_rows)
        if absent_rows != "zero":
            doubts.check_equal_intervals(seen)
        if skip_zero_runs or not as_written:
            is_dead = gaps.zero_runs(seen, each, counted, skip_zero_runs, notes)
            sums, counted = sums * ~is_dead, counted * ~is_dead
        if not as_written:
            check_one_zone(table, roles.time)
            for column in [*roles.added, *roles.averaged]:
                doubts.check_no_totals(seen, column)
        trucks_per_hour = hourly_means(seen, sums, counted, notes).tolist()
    conditions = [f"{name}={' or '.join(values)}" for name, values in filters.items()]
    return Counts(tuple(trucks_per_hour), ", ".join([file.name, *conditions]), tuple(notes))


def _check_choices(**given: str | None) -> None:
    for name, value in given.items():
        if value is not None:
            checks.choice(name, value, CHOICES[name])


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    """Put the file's name in front of any error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, list | tuple | set | range | np.ndarray)
    return [str(one) for one in (given if several else [given])]


def _are_rates(counted: list[Column], counts_per: str | None, notes: list[str]) -> bool:
    """Whether rows shorter than an hour hold hourly rates. The numbers alone cannot tell."""
    if counts_per is None and not all(names.is_only(one.heading, names.COUNTS) for one in counted):
        raise ValueError(
            f"each row is part of an hour. Pass --counts-per row if {column_listing(counted)} "
            "counts the trucks of that row, or --counts-per hour if it is an hourly rate"
        )
    if counts_per == "hour":
        notes.append("They are hourly rates, so an hour is the mean of its rows.")
    else:
        notes.append("An hour is the sum of its rows (if they are rates: --counts-per hour).")
    return counts_per == "hour"
