"""Keeping users' text as text in a CSV file."""

from typing import Any


def as_text(cell: Any) -> Any:
    """A cell on one line, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(cell, str):
        return cell
    line = " ".join(cell.replace("\0", " ").splitlines())
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line
