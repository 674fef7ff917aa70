"""Reads a class list: a name on each line, or a table with headings in a CSV file or a workbook."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import charset_normalizer
import openpyxl

# The headings that need no flag. Case, spaces and punctuation do not count.
WHOLE_NAME = {"name", "student", "studentname", "fullname"}
FIRST_NAME = {"firstname", "givenname"}
LAST_NAME = {"lastname", "surname", "familyname"}
ID = {"id", "studentid", "idnumber", "studentnumber"}
HEADINGS = WHOLE_NAME | FIRST_NAME | LAST_NAME | ID
ADVICE = "pass --name with the heading of the names, and --id with that of any ids"

Row = list[str]


class ClassList(NamedTuple):
    """The students' names, and their ids if the list has any."""

    names: list[str]
    ids: list[str] | None


def read_class_list(file: Path, name_headings: Sequence[str], id_heading: str | None) -> ClassList:
    """The students in a file. Where no heading is given, the usual ones are looked for."""
    asked = [*name_headings, *filter(None, [id_heading])]
    known = HEADINGS | {_simplified(heading) for heading in asked}
    is_workbook = file.suffix.lower() in (".xlsx", ".xlsm")
    try:
        rows = _workbook_rows(file, known) if is_workbook else _text_rows(file, known)
        top = _heading_row(rows, known)
        if top is None and (asked or _width(rows) > 1):
            raise ValueError(f"no row of headings was found. Add one if there is none, or {ADVICE}")
        if top is None:
            students = ClassList(["".join(row) for row in rows if any(row)], None)
        else:
            students = _read_table(rows, top, name_headings, id_heading)
        if not students.names:
            raise ValueError("it has no names: put one on each line")
        for name in students.names:
            if _simplified(name) in known:
                raise ValueError(f"{name!r} is no student: keep one row of headings, at the top")
            if "\n" in name:
                raise ValueError(f"{name[:60]!r} has a line break in it, or a quote is not closed")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file}: {error}") from None
    return students


def _workbook_rows(file: Path, known: set[str]) -> list[Row]:
    try:
        workbook = openpyxl.load_workbook(file, data_only=True)
    except (BadZipFile, KeyError, SyntaxError):
        raise ValueError("it is damaged, or is no Excel workbook") from None
    rows_of = {
        sheet: [["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values]
        for sheet in workbook
    }
    in_use = [sheet for sheet, rows in rows_of.items() if _width(rows)]
    sheets = [
        sheet for sheet in in_use if _heading_row(rows_of[sheet], known) is not None
    ] or in_use
    if len(sheets) != 1:
        raise ValueError(f"{len(sheets)} of its sheets could be the class: save the one as CSV")
    for number, row in sheets[0].row_dimensions.items():
        if row.hidden:
            raise ValueError(f"row {number} is hidden: show it if it counts, or else delete it")
    return rows_of[sheets[0]]


def _text_rows(file: Path, known: set[str]) -> list[Row]:
    # A list of names is too little text to tell the older encodings apart, so they are refused.
    text = charset_normalizer.from_path(file, cp_isolation=["utf_8", "utf_16"], threshold=1).best()
    if text is None:
        raise ValueError("it is not UTF-8 text: save it as 'CSV UTF-8', or as an .xlsx workbook")

    def split_at(separator: str) -> list[Row]:
        lines = io.StringIO(str(text), newline=None)
        table = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in table]

    readings = {separator: split_at(separator) for separator in "\t;|,"}
    headed = [
        (len(rows[top]), rows)
        for rows in readings.values()
        if (top := _heading_row(rows, known)) is not None
    ]
    if headed:
        return max(headed, key=lambda reading: reading[0])[1]
    if file.suffix.lower() != ".csv":
        del readings[","]  # in a plain list, "Stone, Ada" is one name
    return max(readings.values(), key=lambda rows: max(map(len, rows), default=0))


def _heading_row(rows: list[Row], known: set[str]) -> int | None:
    """The first row with a known heading. What is above it must be narrower, as a title is."""
    for number, row in enumerate(rows):
        if known & set(map(_simplified, row)) and _width([row]) > _width(rows[:number]):
            return number
    return None


def _read_table(
    rows: list[Row], top: int, name_headings: Sequence[str], id_heading: str | None
) -> ClassList:
    headings = rows[top]
    name_columns, id_columns = _choose_columns(headings, name_headings, id_heading)
    names, ids = {}, {}
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if any(row[len(headings) :]):
            raise ValueError(f"row {number} has more cells than headings: put names in quotes")
        if any(row):
            cells = row + [""] * len(headings)
            names[number] = " ".join(cells[column] for column in name_columns).strip()
            ids[number] = "".join(cells[column] for column in id_columns)
    has_ids = any(ids.values())
    for number, name in names.items():
        if not name or (has_ids and not ids[number]):
            fault = f"({name!r}) has no id" if name else "has no name"
            raise ValueError(f"row {number} {fault}: fill that in, or delete the row")
    return ClassList(list(names.values()), list(ids.values()) if has_ids else None)


def _choose_columns(
    headings: Row, name_headings: Sequence[str], id_heading: str | None
) -> tuple[list[int], list[int]]:
    """The columns that make up the name, and the column of the id if there is one."""
    listed = ", ".join(repr(heading) for heading in headings if heading)

    def among(wanted: set[str]) -> list[int]:
        return [column for column, text in enumerate(headings) if _simplified(text) in wanted]

    def named(heading: str) -> int:
        found = among({_simplified(heading)})
        if len(found) != 1:
            raise ValueError(f"{heading!r} must be exactly one of its headings: {listed}")
        return found[0]

    ids = among(ID) if id_heading is None else [named(id_heading)]
    whole, first, last = among(WHOLE_NAME), among(FIRST_NAME), among(LAST_NAME)
    if name_headings:
        names = [named(heading) for heading in name_headings]
    elif len(first) == len(last) == 1:
        names = first + last
    elif len(whole) == 1 and not first + last:
        names = whole
    else:
        names = among(HEADINGS) if _width([headings]) == 1 else []  # as in a list of ids alone
    if not names or len(ids) > 1:
        raise ValueError(f"its headings are {listed}: {ADVICE}")
    return names, [column for column in ids if column not in names]


def _width(rows: list[Row]) -> int:
    """The most cells that one row fills."""
    return max((sum(map(bool, row)) for row in rows), default=0)


def _simplified(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold()) or heading
