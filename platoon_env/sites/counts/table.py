"""Find the table in a file, under any titles, and hold it by column."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.rows import Reading, Row, readings
from platoon_env.utils import checks, text
from platoon_env.utils.types import Array, Bools, Ints

MOST_ROWS = 5_000_000  # a year of quarter hours at 142 sites
MOST_COLUMNS = 1000
_ROWS_SEARCHED = 300  # for the header
_ROWS_OF_A_TABLE = 12  # fewer rows of numbers than this may be details above the real table
_ROWS_A_BLOCK = 2000
_NUMBER_OR_TIME = re.compile(
    r"'?[-+]?\d([\d\s.,:/'\u2019+\-\u2013TZhe]|[ap]\.?m|to|bis|uhr)*|.{0,30}\d:\d\d.{0,20}", re.I
)


@dataclass(frozen=True, eq=False)
class Column:
    """Each different text once, and for each row which it has. So each is parsed only once."""

    name: str
    texts: list[str]
    codes: Ints  # [row], into `texts`

    def rows(self, keep: Bools) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column(self.name, [self.texts[code] for code in used], codes.astype(np.int32))

    def rewritten(self, rewrite: Callable[[str], str]) -> "Column":
        code_book: dict[str, int] = {}
        codes = [code_book.setdefault(rewrite(cell), len(code_book)) for cell in self.texts]
        return Column(self.name, list(code_book), np.array(codes, np.int32)[self.codes])

    def by_row(self, by_text: Sequence[object]) -> Array:
        """Spread a value for each text over the rows."""
        values: Array = np.asarray(by_text)[self.codes]
        return values


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of equal length, and the line of the file that each row is on."""

    columns: list[Column]
    lines: Ints

    def rows(self, keep: Bools) -> "Table":
        if keep.all():
            return self
        return Table([column.rows(keep) for column in self.columns], self.lines[keep])

    def column(self, flag: str, name: str) -> Column:
        """The column that a flag names, whatever the case and the punctuation."""
        if not isinstance(name, str):
            raise TypeError(checks.complaint(flag, "a column's name", name))
        found = [column for column in self.columns if column.name == name]
        found = found or [one for one in self.columns if names.key(one.name) == names.key(name)]
        if len(found) > 1:
            raise ValueError(f"{flag}: {len(found)} columns are named {name!r}: rename the others")
        if not found:
            checks.choice(flag, name, [column.name for column in self.columns])
        return found[0]

    def place_of(self, column: Column, cell: str) -> str:
        """Where a text first stands, for a message."""
        row = np.argmax(column.codes == column.texts.index(cell))
        return f"line {self.lines[row]:,} has {cell[:60]!r} in {column.name!r}"


class _Header(NamedTuple):
    line: int
    names: list[str]
    last_line: int  # after any row of units


def listing(texts: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(repr(one[:60]) for one in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def read_table(
    path: Path, wanted: Sequence[str], sheet: str | None, encoding: str | None, notes: list[str]
) -> Table:
    """The file's table. `wanted` are names that the user gave, which help to find its header."""
    with readings(path, sheet, encoding) as ways:
        reading, header = _choose(ways, wanted)
        notes.append(f"It is {reading.description}, and the header is on line {header.line:,}.")
        return _by_column(header.names, _data_rows(reading, header, notes))


def _choose(ways: list[Reading], wanted: Sequence[str]) -> tuple[Reading, _Header]:
    found = []
    errors = []
    for reading in ways:
        try:
            header = _find_header(reading, wanted)
        except ValueError as error:
            if reading.sheet is not None:
                raise
            errors.append(error)  # quotes only make sense with the right separator
            continue
        if header is not None and not (errors and reading is ways[-1]):
            found.append((reading, header))
    if not found and errors:
        raise errors[0]
    if not found:
        raise ValueError(
            "found no header with rows of counts under it. The table needs a line that names its "
            "columns, such as hour,trucks, and then a row (not a column) for each hour or part of "
            "an hour"
        )
    sheets = [reading.sheet for reading, _ in found if reading.sheet is not None]
    if len(sheets) > 1:
        raise ValueError(f"the sheets {listing(sheets)} each hold a table: choose with --sheet")
    return found[0]


def _find_header(reading: Reading, wanted: Sequence[str]) -> _Header | None:
    """The first row of names that has a table under it, or else the one with the most rows."""
    filled = (row for row in reading.rows() if _filled(row[1]) > 1)
    sample = islice(filled, _ROWS_SEARCHED)
    found: list[tuple[int, _Header]] = []
    headings: list[Row] = []
    for are_names, group in groupby(sample, key=lambda row: _are_names(row[1])):
        rows = list(group)
        if are_names:
            headings = rows
        elif headings:
            line, cells = max(headings, key=lambda row: _likeness(row[1], wanted))
            header = _Header(line, [_unpadded(cell) for cell in cells], headings[-1][0])
            rows_of_counts = sum(_numbers_in(cells) > 1 for _, cells in rows)
            header = next((one for _, one in found if one.names == header.names), header)
            found.append((min(rows_of_counts, _ROWS_OF_A_TABLE), header))
    rows_of_counts, best = max(found, key=lambda one: one[0], default=(0, None))
    return best if rows_of_counts else None


def _unpadded(cell: str) -> str:
    return " ".join(cell.split())


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMBER_OR_TIME.fullmatch(cell.strip())) for cell in cells)


def _are_names(cells: list[str]) -> bool:
    return not _numbers_in(cells) or any(names.says_only_time(cell) for cell in cells[:1])


def _likeness(cells: list[str], wanted: Sequence[str]) -> tuple[int, int, bool, bool]:
    """Ranks the rows that could be the header: a title, group names, the names, or units."""
    keys = {names.key(cell) for cell in cells if cell.strip()}
    return (
        sum(names.key(name) in keys for name in wanted),
        len(keys),
        any(names.says_trucks(cell) for cell in cells),
        any(names.says_time(cell) for cell in cells),
    )


def _data_rows(reading: Reading, header: _Header, notes: list[str]) -> Iterator[Row]:
    """The rows under the header, each as wide as it is."""
    width = len(header.names)
    if width > MOST_COLUMNS:
        raise ValueError(f"the table has {width:,} columns, and the limit is {MOST_COLUMNS:,}")
    short = []
    for line, cells in reading.rows():
        if line <= header.last_line:
            continue
        if len(cells) > width:
            if _filled(cells[width:]) and _numbers_in(cells):
                raise ValueError(
                    f"line {line:,} has {len(cells)} cells, but the header on line {header.line:,} "
                    f"has {width}: name every column, and put quotes around a cell that holds the "
                    "separator, such as a decimal comma"
                )
            cells = cells[:width]
        elif len(cells) < width:
            if reading.sheet is None and _numbers_in(cells):
                short.append(line)
            cells += [""] * (width - len(cells))
        yield line, cells
    if short:
        notes.append(
            f"The last cells are missing from {text.count(len(short), 'row')} (first on line "
            f"{short[0]:,}), and were taken as blank."
        )


def _by_column(column_names: list[str], rows: Iterator[Row]) -> Table:
    code_books: list[dict[str, int]] = [defaultdict(count().__next__) for _ in column_names]
    codes: list[list[Ints]] = [[] for _ in column_names]
    lines = []
    rows_read = 0
    while block := list(islice(rows, _ROWS_A_BLOCK)):
        rows_read += len(block)
        if rows_read > MOST_ROWS:
            raise ValueError(f"the table has more than the limit of {MOST_ROWS:,} rows: split it")
        lines.append(np.array([line for line, _ in block]))
        by_column = zip(*(cells for _, cells in block), strict=True)
        for code_book, blocks, cells in zip(code_books, codes, by_column, strict=True):
            coded = map(code_book.__getitem__, cells)
            blocks.append(np.fromiter(coded, np.int32, len(cells)))
    columns = []
    for i, name in enumerate(column_names):
        padded = Column(name or f"column {i + 1}", list(code_books[i]), np.concatenate(codes[i]))
        columns.append(padded.rewritten(_unpadded))
        codes[i].clear()
    return Table(columns, np.concatenate(lines))


def without_remarks(table: Table, notes: list[str]) -> Table:
    """Leave out empty rows, totals, footnotes and a header that is repeated."""
    filled = np.zeros(len(table.lines), bool)
    has_number = np.zeros_like(filled)
    is_total = np.zeros_like(filled)
    is_header = np.ones_like(filled)
    for column in table.columns:
        filled |= column.by_row([bool(cell) for cell in column.texts])
        numeric = [bool(_NUMBER_OR_TIME.fullmatch(cell)) for cell in column.texts]
        has_number |= column.by_row(numeric)
        is_header &= column.by_row([cell in ("", column.name) for cell in column.texts])
        is_total |= _totals(column, numeric)
    remarks = filled & (is_total | is_header | ~has_number)
    if remarks.any():
        notes.append(
            f"Left out {text.count(int(remarks.sum()), 'row')} of totals or remarks (first on line "
            f"{table.lines[remarks][0]:,})."
        )
    return table.rows(filled & ~remarks)


def _totals(column: Column, numeric: list[bool]) -> Bools:
    """Rows that say "Total" just now and then. A direction named so is for --where to choose."""
    labels = [
        not is_number and len(cell) < 20 and names.says_total(cell)
        for cell, is_number in zip(column.texts, numeric, strict=True)
    ]
    totals: Bools = column.by_row(labels)
    is_a_series = totals.sum() >= 24 and not any(numeric)
    return totals & (not is_a_series)
