"""A CSV file for a teacher's spreadsheet."""

import csv
import io
import itertools
from pathlib import Path
from typing import Any

from platoon_env.storage.files import write_atomically
from platoon_env.utils.spreadsheets import as_text


def extended(row: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """A row with more columns at its end. A heading that is taken gets a number: `score (2)`."""
    row = dict(row)
    for heading, cell in more.items():
        free = heading = " ".join(heading.split())
        numbers = itertools.count(2)
        while free in row:
            free = f"{heading} ({next(numbers)})"
        row[free] = cell
    return row


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows that have the same keys, as UTF-8 with the mark by which Excel knows it."""
    text = io.StringIO()
    # Text is quoted, so that a semicolon in it cannot start a cell where that is the separator.
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    table.writerow(map(as_text, rows[0]))
    table.writerows([as_text(cell) for cell in row.values()] for row in rows)
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))
