"""Find the table in a file. Its rows hold numbers, and its header has words above them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from platoon_env.sites.counts import names
from platoon_env.sites.counts.numbers import is_blank
from platoon_env.sites.counts.rows import Reading, Row
from platoon_env.sites.counts.table import Table, by_column, listing, same_name, tidy

_ROWS_SEARCHED = 300  # for the header
_ROWS_SEARCHED_FOR_COUNTS = 50_000  # a counter may be off for its first months
_ROWS_OF_A_TABLE = 12  # fewer rows of numbers than this are details, such as a sheet of notes


def is_numeric(cell: str) -> bool:
    """Whether it looks like a number, a date or a time."""
    return bool(re.match(r"\s*['+-]?\d|.{0,40}\d:\d\d", cell))


def find_table(
    readings: list[Reading], wanted: Sequence[str], notes: list[str]
) -> tuple[Reading, Table]:
    """The sheet or separator that gives a table. `wanted` are the names that the user gave."""
    wanted = [name for name in wanted if not re.fullmatch("[A-Z]{1,2}", name)]  # no letters
    found = []
    for reading in readings:
        if header := _header(reading, wanted):
            found.append((reading, header))
            if reading.sheet is None:
                break
    if not found:
        raise ValueError(
            "found no header with rows of counts under it. The file must be CSV or .xlsx, with a "
            "line such as hour,trucks and then a row (not a column) for each hour or part of one"
        )
    if len(found) > 1:
        sheets = listing([reading.sheet.title for reading, _ in found])
        raise ValueError(f"the sheets {sheets} each hold a table: choose with --sheet")
    reading, header = found[0]
    line, column_names = header[0]
    width = len(column_names)
    notes.append(f"It is {reading.description}, and the header is on line {line:,}.")
    headings = [(cells + [""] * width)[:width] for _, cells in header]
    return reading, by_column(headings, _rows_under(reading, line, width))


def _header(reading: Reading, wanted: Sequence[str]) -> list[Row]:
    """The row of names and the rows under it that lead to the counts, or [] if there is none."""
    rows = list(islice((row for row in reading.rows() if _filled(row[1])), _ROWS_SEARCHED))
    top = islice(reading.rows(), _ROWS_SEARCHED_FOR_COUNTS)
    body = list(islice((cells for _, cells in top if _numbers(cells) > 1), _ROWS_SEARCHED))
    if len(body) < _ROWS_OF_A_TABLE:
        return []
    numbers_in = Counter(i for cells in body for i, cell in enumerate(cells) if is_numeric(cell))
    numeric = {i for i, numbers in numbers_in.items() if 2 * numbers > len(body)}

    def words_above_numbers(cells: list[str]) -> int:
        above = [tidy(cell) for i, cell in enumerate(cells) if i in numeric]
        return sum(not is_numeric(cell) and not is_blank(cell) for cell in above)

    def likeness(i: int) -> tuple[int, ...]:
        """Ranks the names above a title, a row of groups or a row of units."""
        cells = rows[i][1]
        return (
            sum(same_name(cell, name) for cell in cells for name in wanted),
            words_above_numbers(cells),
            -abs(_filled(cells) - _filled(body[len(body) // 2])),
            sum(names.mentions(cell, names.TIMES | names.ENDS | names.TRUCKS) for cell in cells),
            not "".join(cells).strip().endswith((")", "]")),
            i,
        )

    # The counts start with three rows in a run that have numbers and no words.
    is_count = [_numbers(cells) > 0 and not words_above_numbers(cells) for _, cells in rows]
    start = next((i for i in range(len(rows)) if all(is_count[i : i + 3])), len(rows))
    candidates = [i for i in range(start) if words_above_numbers(rows[i][1])]
    if not candidates:
        return []
    best = max(candidates, key=likeness)
    return [rows[best], *(row for row in rows[best + 1 : start] if not _numbers(row[1]))]


def _rows_under(reading: Reading, header_line: int, width: int) -> Iterator[Row]:
    """The rows after the header that are not empty, each as wide as it is."""
    for line, cells in reading.rows():
        if line <= header_line or not "".join(cells).strip():
            continue
        if len(cells) > width and _filled(cells[width:]) and _numbers(cells) > 1:
            raise ValueError(
                f"line {line:,} has {len(cells)} cells, but the header on line {header_line:,} "
                f"has {width}: name every column, and put quotes around a cell that holds the "
                "separator, such as a decimal comma"
            )
        yield line, cells[:width] + [""] * (width - len(cells))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _numbers(cells: list[str]) -> int:
    return sum(map(is_numeric, cells))
