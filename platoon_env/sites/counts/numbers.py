"""A column of counts as numbers, whichever mark is its decimal one."""

import math
import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from platoon_env.sites.counts.table import Column, Table, tidy
from platoon_env.sites.site import MOST_TRUCKS_AN_HOUR
from platoon_env.utils.types import Floats

DECIMAL_MARKS = {"point": ".", "comma": ","}
_BLANKS = {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
_THOUSANDS = {"point": "[, '\u2019]", "comma": "[. '\u2019]"}


def number(cell: str, decimal: str = "point") -> float | None:
    """The number in a cell, or None if it is not one when read with that decimal mark.

    >>> number("1.234,5", "comma"), number("1.234,5", "point")
    (1234.5, None)
    """
    mark = DECIMAL_MARKS[decimal]
    thousands = _THOUSANDS[decimal]
    cell = cell.removeprefix("'")
    whole = rf"\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+"
    if not re.fullmatch(rf"[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", cell):
        return None
    return float(re.sub(thousands, "", cell).replace(mark, "."))


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_mostly_numbers(column: Column) -> bool:
    sample = [cell for cell in column.texts[:200] if not is_blank(cell)]
    numeric = [any(number(cell, mark) is not None for mark in DECIMAL_MARKS) for cell in sample]
    return 2 * sum(numeric) > len(sample)


def same_value(cell: str, value: str) -> bool:
    """Whether a cell holds what a user typed, whatever its case, padding or leading zeros."""
    value = tidy(value)
    if number(value) is None:
        return cell.casefold() == value.casefold()
    return number(cell) == number(value)


def counts_in(
    table: Table, column: Column, decimal: str | None, missing: Collection[str]
) -> Floats:
    """Each row's count, and NaN where it is blank or one of the codes in `missing`."""
    cells = [
        cell
        for cell in column.texts
        if not is_blank(cell) and not any(same_value(cell, code) for code in missing)
    ]
    marks = list(DECIMAL_MARKS) if decimal is None else [decimal]
    readings = [{cell: number(cell, mark) for cell in cells} for mark in marks]
    faults = [[cell for cell in cells if not _is_count(one[cell])] for one in readings]
    sound = [reading for reading, wrong in zip(readings, faults, strict=True) if not wrong]
    if not sound:
        cell = min(faults, key=len)[0]
        raise ValueError(
            f"{table.place_of(column, cell)}, which is not a count from 0 to "
            f"{MOST_TRUCKS_AN_HOUR:,} written like the others: correct it, or if it stands for no "
            f'count, pass --missing="{cell[:60]}"'
        )
    for cell in cells:
        if sound[0][cell] != sound[-1][cell]:
            raise ValueError(
                f"{table.place_of(column, cell)}, which is {sound[0][cell]:g} with --decimal point "
                f"and {sound[-1][cell]:g} with --decimal comma: pass one of them"
            )
    return column.by_row([sound[0].get(cell, math.nan) for cell in column.texts])


def check_no_codes(table: Table, column: Column, counts: Floats) -> None:
    """Refuse counts that stand far above the rest, as a counter's code for a fault does."""
    values = np.unique(counts[~np.isnan(counts)])
    for below, value in pairwise(values):
        is_nines = value in (999, 9999) and value > 2 * below
        if is_nines or (value > 10 * max(below, 5) and np.mean(counts >= value) < 0.25):
            cell = column.texts[column.codes[np.argmax(counts == value)]]
            raise ValueError(
                f"{table.place_of(column, cell)}, and no count lies between that and {below:g}. "
                f'If it stands for no count, pass --missing="{cell}", and if it is real, '
                "--as-written"
            )


def _is_count(value: float | None) -> bool:
    return value is not None and 0 <= value <= MOST_TRUCKS_AN_HOUR
