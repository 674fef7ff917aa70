"""A text file or a workbook as numbered rows of text."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env.utils import checks
from platoon_env.utils.text import encoding_of

MOST_BYTES = 1_000_000_000

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells

# In order of preference, since a comma may be a decimal mark, and a space may be padding.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Reading(NamedTuple):
    """One way to read a file: with one separator, or from one sheet."""

    description: str
    rows: Callable[[], Iterator[Row]]  # each call starts again from the top
    sheet: Any = None


def readings(path: Path, sheet: str | None, encoding: str | None) -> list[Reading]:
    """The ways to read a file. Its content says what kind it is, whatever its name."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    _check_size(len(data))
    if not data.strip():
        raise ValueError("the file is empty")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, sheet)
    if sheet is not None:
        raise ValueError("--sheet is for .xlsx files, and this is a text file")
    encoding = encoding or encoding_of(data)
    return [
        Reading(f"{encoding} text with {name}", partial(_text_rows, data, encoding, separator))
        for separator, name in _SEPARATORS.items()
    ]


def hidden_lines(sheet: Any) -> list[int]:
    """The rows that a sheet hides. openpyxl tells only if it holds every cell in memory."""
    with sheet._get_source() as xml:
        found = re.findall(rb'row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"', xml.read())
    return [int(line) for line in found]


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"the file holds more than the limit of {MOST_BYTES:,} bytes: split it")


def _text_rows(data: bytes, encoding: str, separator: str) -> Iterator[Row]:
    line = 1
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding)
        lines = (one.strip("\ufeff\x1a \n") + "\n" for one in text)  # joined files repeat the BOM
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num > line and re.search(rf"\n.*[{separator}] *\d", "\n".join(cells)):
                raise csv.Error("it has a quotation mark that is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line:,} cannot be read: {error}") from None
    except (LookupError, UnicodeError):
        allowed = "the file's encoding, such as cp1250 or shift_jis"
        raise ValueError(checks.complaint("--encoding", allowed, encoding)) from None


def _sheets(data: bytes, chosen: str | None) -> list[Reading]:
    import openpyxl

    with _reading_a_workbook(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    _check_size(unpacked)
    with _reading_a_workbook():
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if chosen is not None:
        sheets = {chosen: sheets[checks.choice("--sheet", chosen, sheets)]}
    return [
        Reading(f"sheet {title!r}", partial(_sheet_rows, sheet), sheet)
        for title, sheet in sheets.items()
    ]


@contextmanager
def _reading_a_workbook() -> Iterator[None]:
    """openpyxl lets through the errors of zipfile, zlib and any XML parser."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"the file is damaged, or is an archive but no .xlsx workbook ({error}): "
            "unpack it, or save it again as .xlsx or CSV"
        ) from error


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a size
    with _reading_a_workbook():
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield line, [_cell_text(cell.value, cell.number_format) for cell in cells]


def _cell_text(value: object, number_format: str | None) -> str:
    """A typed cell, as text that can be read in one way only."""
    if value is None:
        return ""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # a filled-down series drifts by milliseconds
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, int | float) and "%" in (number_format or ""):
        return f"{100 * value:g}%"
    if isinstance(value, float) and re.fullmatch(r"\d+\.\d{3}", str(value)):
        return f"{value}0"  # 1.234 could be a thousand and more, but 1.2340 cannot
    return str(value)
