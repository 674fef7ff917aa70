"""A CSV file for a teacher's spreadsheet."""

import csv
import io
from pathlib import Path
from typing import Any

from platoon_env.storage.files import write_atomically
from platoon_env.utils.spreadsheets import as_text


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows that have the same keys, as UTF-8 with the mark by which Excel knows it."""
    text = io.StringIO()
    # Text is quoted, so that a semicolon in it cannot start a cell where that is the separator.
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    table.writerow(rows[0])
    table.writerows([as_text(cell) for cell in row.values()] for row in rows)
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))
