"""A text file or a workbook as rows of text, in each of the ways that it might be meant."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env.utils import checks

MOST_BYTES = 1_000_000_000

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells

# In order of preference, since a comma may be a decimal mark, and a space may be padding.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"%PDF": "a PDF: the counts must be in a CSV or .xlsx file",
    b"PAR1": "a Parquet file: save it as CSV",
}


class Reading(NamedTuple):
    """One way to read a file: with one separator, or from one sheet."""

    description: str
    rows: Callable[[], Iterator[Row]]  # each call starts again from the top
    sheet: str | None = None


@contextmanager
def readings(path: Path, sheet: str | None, encoding: str | None) -> Iterator[list[Reading]]:
    """The ways to read a file. Its content says what kind it is, whatever its name."""
    with path.open("rb") as file:
        _check_size(path.stat().st_size)
        data = file.read(MOST_BYTES + 1)  # a pipe has no size
    _check_size(len(data))
    if not data.strip():
        raise ValueError("the file is empty")
    for signature, complaint in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise ValueError(f"the file is {complaint}")
    if data.startswith(b"PK\x03\x04"):
        with closing(_workbook(data)) as workbook, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield _sheets(workbook, sheet)
        return
    if sheet is not None:
        raise ValueError("--sheet is for .xlsx files, and this is a text file")
    encoding = _encoding_of(data) if encoding is None else _checked_encoding(data, encoding)
    yield [
        Reading(f"{encoding} text with {name}", partial(_text_rows, data, encoding, separator))
        for separator, name in _SEPARATORS.items()
    ]


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"the file holds more than the limit of {MOST_BYTES:,} bytes: split it")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    if start.count(0) > len(start) // 4:  # UTF-16 writes a zero byte beside each digit
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8" if _decodes(data, "utf-8") else "cp1252"


def _checked_encoding(data: bytes, encoding: str) -> str:
    try:
        fits = _decodes(data, encoding)
    except LookupError:
        allowed = "the name of an encoding, such as cp1250 or shift_jis"
        raise ValueError(checks.complaint("--encoding", allowed, encoding)) from None
    if not fits:
        raise ValueError(f"the file is not in the encoding {encoding!r}: check --encoding")
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    text = io.TextIOWrapper(io.BytesIO(data), encoding)
    try:
        while text.read(2**20):
            pass
    except UnicodeError:
        return False
    return True


def _text_rows(data: bytes, encoding: str, separator: str) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    lines = (line.lstrip("\ufeff\x1a") for line in text)  # joined files have marks in the middle
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num > number and _has_rows_inside(cells, separator):
                raise csv.Error("it has a quotation mark that is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number:,} cannot be read: {error}") from None


def _has_rows_inside(cells: list[str], separator: str) -> bool:
    row_with_a_number = re.compile(rf"\n.*{re.escape(separator)} *\d")
    return any(row_with_a_number.search(cell) for cell in cells)


def _workbook(data: bytes) -> Any:
    import openpyxl

    with _as_damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    _check_size(unpacked)
    with _as_damage(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)


@contextmanager
def _as_damage() -> Iterator[None]:
    """openpyxl lets through the errors of zipfile, zlib and any XML parser."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"the file is damaged, or is an archive but no .xlsx workbook ({error}): "
            "unpack it, or save it again as .xlsx or CSV"
        ) from error


def _sheets(workbook: Any, chosen: str | None) -> list[Reading]:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    titles = list(sheets) if chosen is None else [checks.choice("--sheet", chosen, sheets)]
    return [
        Reading(f"sheet {title!r}", partial(_sheet_rows, sheets[title]), title) for title in titles
    ]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a size
    with _as_damage():
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_cell_text(cell) for cell in cells]


def _cell_text(cell: object) -> str:
    """A typed cell, as text that can be read in one way only."""
    if cell is None:
        return ""
    if isinstance(cell, datetime) and cell.year == 1900:  # how Excel holds the clock time 24:00
        cell = timedelta(days=cell.day, hours=cell.hour, minutes=cell.minute)
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):  # a filled-down series drifts by milliseconds
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, float) and re.fullmatch(r"\d+\.\d{3}", str(cell)):
        return f"{cell}0"  # 1.234 could be a thousand and more, but 1.2340 cannot
    return str(cell)
