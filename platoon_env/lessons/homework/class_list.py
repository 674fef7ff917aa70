"""Reads a class list: a name on each line, or a table with headings in a CSV file or a workbook."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import openpyxl

from platoon_env.lessons.homework.table import extended
from platoon_env.utils.spreadsheets import as_shown
from platoon_env.utils.text import encoding_of

# The headings that need no flag. Case, spaces and punctuation do not count.
WHOLE_NAME = {"name", "student", "studentname", "fullname"}
FIRST_NAME = {"firstname", "givenname"}
LAST_NAME = {"lastname", "surname", "familyname"}
ID = {"id", "studentid", "idnumber", "studentnumber"}
HEADINGS = WHOLE_NAME | FIRST_NAME | LAST_NAME | ID
ADVICE = "pass --name with the heading of the names, and --id with that of any ids"

Row = list[str]


class ClassList(NamedTuple):
    """The students' names, their ids if the list has any, and all its columns by heading."""

    names: list[str]
    ids: list[str] | None
    columns: dict[str, list[str]]


def read_class_list(
    file: Path, name_headings: Sequence[str], id_heading: str | None, encoding: str | None
) -> ClassList:
    """The students in a file. Where no heading is given, the usual ones are looked for."""
    asked = [*name_headings, *filter(None, [id_heading])]
    known = HEADINGS | {_simplified(heading) for heading in asked}
    is_workbook = file.suffix.lower() in (".xlsx", ".xlsm")
    try:
        rows = _workbook_rows(file, known) if is_workbook else _text_rows(file, known, encoding)
        if not is_workbook and rows[-1]:
            raise ValueError(f"in row {len(rows)}, a quote is not closed")
        top = _heading_row(rows, known)
        if top is None and (asked or _width(rows) > 1):
            raise ValueError(f"no row of headings was found. Add one if there is none, or {ADVICE}")
        if top is None:
            students = _read_lines(["".join(row) for row in rows if any(row)])
        else:
            students = _read_table(rows, top, name_headings, id_heading)
        if not students.names:
            raise ValueError("it has no names: put one on each line")
        for name in students.names:
            if _simplified(name) in known:
                raise ValueError(f"{name!r} is no student: keep one row of headings, at the top")
            if "\n" in name:
                raise ValueError(f"{name[:60]!r} has a line break in it, or a quote is not closed")
    except (ValueError, LookupError, csv.Error) as error:
        raise ValueError(f"{file}: {error}") from None
    return students


def _workbook_rows(file: Path, known: set[str]) -> list[Row]:
    try:
        workbook = openpyxl.load_workbook(file, data_only=True)
    except (BadZipFile, KeyError, SyntaxError):
        raise ValueError("it is damaged, or is no Excel workbook") from None
    rows_of = {sheet: [list(map(as_shown, row)) for row in sheet.rows] for sheet in workbook}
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


def _text_rows(file: Path, known: set[str], encoding: str | None) -> list[Row]:
    data = file.read_bytes()
    text = data.decode(encoding or encoding_of(data)).removeprefix("\ufeff")

    def split_at(separator: str) -> list[Row]:
        lines = io.StringIO(text + "\n\n", newline=None)  # ends in [], unless a quote is open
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


def _read_lines(names: list[str]) -> ClassList:
    """A name on each line. A first line that stands out may be a heading, and we do not guess."""
    if len(names) > 1:
        first, *others = names
        is_unusual = sum(_shape(name) == _shape(first) for name in others) < len(others) / 3
        is_out_of_order = len(others) >= 6 and others == sorted(others) and first > others[0]
        own_words = set(first.split()) - set(others[0].split())  # as in "Student List"
        if is_unusual or is_out_of_order or HEADINGS & set(map(_simplified, own_words)):
            advice = f'pass --name "{first}", and if it is a student, put a line "Name" above it'
            raise ValueError(f"its first line is unlike the others. If it is a heading, {advice}")
    return ClassList(names, None, {})


def _shape(line: str) -> list[bool]:
    """Whether it has a space, a digit, a comma, a colon, an @ and a last word in lower case."""
    marks = [bool(re.search(mark, line)) for mark in (r"\s", r"\d", ",", ":", "@")]
    return [*marks, line.split()[-1].islower()]


def _read_table(
    rows: list[Row], top: int, name_headings: Sequence[str], id_heading: str | None
) -> ClassList:
    headings = rows[top]
    name_columns, id_columns = _choose_columns(headings, name_headings, id_heading)
    body = {number: row for number, row in enumerate(rows[top + 1 :], top + 2) if any(row)}
    table = [row + [""] * len(headings) for row in body.values()]
    names = [" ".join(row[column] for column in name_columns).strip() for row in table]
    ids = ["".join(row[column] for column in id_columns) for row in table]
    for (number, row), name, student_id in zip(body.items(), names, ids, strict=True):
        if any(row[len(headings) :]):
            raise ValueError(f"row {number} has more cells than headings: put names in quotes")
        if not name or (not student_id and any(ids)):
            fault = f"({name!r}) has no id" if name else "has no name"
            raise ValueError(f"row {number} {fault}: fill that in, or delete the row")
    columns: dict[str, list[str]] = {}
    for column, heading in enumerate(headings):
        cells = [row[column] for row in table]
        if heading or any(cells):
            columns = extended(columns, {heading or f"column {column + 1}": cells})
    return ClassList(names, ids if any(ids) else None, columns)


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
