"""Keeping users' text as text, out of a workbook and into a CSV file."""

import re
from typing import Any


def as_text(cell: Any) -> Any:
    """A cell on one line, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(cell, str):
        return cell
    line = " ".join(cell.replace("\0", " ").splitlines())
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line


def as_shown(cell: Any) -> str:
    """A workbook's cell. A whole number has the zeros and the text that its format adds."""
    text = "" if cell.value is None else str(cell.value).strip()
    whole = re.fullmatch(r"(\d+)(\.0)?", text)
    if cell.data_type != "n" or not whole:
        return text.removesuffix(" 00:00:00")  # a date has no time of day
    # Colours, padding and the formats of negative numbers do not matter here.
    parts = re.findall(r'".*?"|\\?.', re.sub(r"\[.*?]|_.|#|;.*", "", cell.number_format))
    if "0" not in parts or set(parts) & set(".,%E?"):
        return whole[1]
    digits = list(whole[1].zfill(parts.count("0")))
    shown = [digits.pop() if part == "0" else part.strip('"\\') for part in reversed(parts)][::-1]
    shown.insert(parts.index("0"), "".join(digits))  # those that the format has no place for
    return "".join(shown)
