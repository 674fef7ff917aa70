"""A table held by column, so that each different text is parsed only once."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from platoon_env.sites.counts import names
from platoon_env.sites.counts.rows import Row
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Ints

MOST_ROWS = 5_000_000  # a year of quarter hours at 142 sites
_ROWS_A_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class Column:
    """Each different text once, and for each row which it has."""

    name: str
    letter: str  # as in a spreadsheet
    heading: str  # the name, and any units under it
    texts: list[str]
    codes: Ints  # [row], into `texts`

    def rows(self, keep: Bools) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return replace(self, texts=[self.texts[i] for i in used], codes=codes.astype(np.int32))

    def rewritten(self, rewrite: Callable[[str], str]) -> "Column":
        code_book: dict[str, int] = {}
        codes = [code_book.setdefault(rewrite(cell), len(code_book)) for cell in self.texts]
        return replace(self, texts=list(code_book), codes=np.array(codes, np.int32)[self.codes])

    def by_row(self, by_text: Sequence[object]) -> Array:
        """Spread a value for each text over the rows."""
        values: Array = np.asarray(by_text)[self.codes]
        return values


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, and the line of the file that each row is on."""

    columns: list[Column]
    lines: Ints

    def rows(self, keep: Bools) -> "Table":
        if not keep.any():
            raise ValueError("no row is left that counts an hour, or a part of an hour")
        if keep.all():
            return self
        return Table([column.rows(keep) for column in self.columns], self.lines[keep])

    def column(self, flag: str, name: str) -> Column:
        """The column that a flag means: by its name, however it is spelled, or by its letter."""
        found = [one for one in self.columns if one.name == name]
        found = found or [
            one
            for one in self.columns
            if same_name(one.name, name) or name in (one.letter, one.heading)
        ]
        if len(found) > 1:
            raise ValueError(
                f"{flag}: {name!r} could be any of {column_listing(found)}: give the column's "
                "letter, or a name that only it has"
            )
        if not found:
            checks.choice(flag, name, [column.name for column in self.columns])
        return found[0]

    def place_of(self, column: Column, cell: str) -> str:
        """Where a text first stands, for a message."""
        row = np.argmax(column.codes == column.texts.index(cell))
        return f"line {self.lines[row]:,} has {cell[:60]!r} in {column.name!r}"


def tidy(cell: str) -> str:
    """Without padding, and with one form for each accent, digit and space."""
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def same_name(one: str, other: str) -> bool:
    first, second = ("".join(names.words(tidy(name))) or name for name in (one, other))
    return first == second


def listing(texts: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(repr(one[:60]) for one in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def column_listing(columns: Sequence[Column]) -> str:
    shown = [f"{column.heading[:60]!r} ({column.letter})" for column in columns[:30]]
    return ", ".join(shown) + (" and more" if len(columns) > 30 else "")


def by_column(header: list[list[str]], rows: Iterator[Row]) -> Table:
    """`header` is the row of names and any rows of units. All rows have the same width."""
    code_books: list[dict[str, int]] = [defaultdict(count().__next__) for _ in header[0]]
    codes: list[list[Ints]] = [[] for _ in header[0]]
    lines: list[Ints] = []
    while block := list(islice(rows, _ROWS_A_BLOCK)):
        if len(lines) * _ROWS_A_BLOCK + len(block) > MOST_ROWS:
            raise ValueError(f"the table has more than the limit of {MOST_ROWS:,} rows: split it")
        lines.append(np.array([line for line, _ in block]))
        for i, cells in enumerate(zip(*(cells for _, cells in block), strict=True)):
            codes[i].append(np.array([code_books[i][cell] for cell in cells], np.int32))
    columns = []
    for i, cells in enumerate(zip(*header, strict=True)):
        name = tidy(cells[0]) or f"column {_letter(i)}"
        heading = tidy(" ".join([name, *cells[1:]]))
        column = Column(name, _letter(i), heading, list(code_books[i]), np.concatenate(codes[i]))
        columns.append(column.rewritten(tidy))
        codes[i].clear()
    return Table(columns, np.concatenate(lines))


def _letter(index: int) -> str:
    before, last = divmod(index, 26)
    return (_letter(before - 1) if before else "") + chr(ord("A") + last)
