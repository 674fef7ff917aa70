"""A sparse matrix as three plain arrays, for compiled loops.

Making a SciPy matrix takes longer than a small model's whole step, so a chain does without one
until it needs SciPy's algorithms.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from platoon_env.utils.compiling import compiled, helper, unsigned
from platoon_env.utils.types import Floats, Ints

Matrix = Any  # a SciPy `csr_array`

_SHORT = 32  # entries, whose plain sum has no more rounding than the bounds allow for


class Rows(NamedTuple):
    """Row `i` has the entries from `first[i]` up to `first[i + 1]`. A target may be there twice."""

    first: Ints
    target: Ints
    probability: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "Rows":
        return cls(matrix.indptr, matrix.indices, matrix.data)

    @classmethod
    def from_counts(cls, counts: Ints, target: Ints, probability: Floats) -> "Rows":
        """From the number of entries in each row, and all the entries in that order."""
        first = np.zeros(len(counts) + 1, np.int32)
        np.cumsum(counts, out=first[1:])
        return cls(first, target.astype(np.int32, copy=False), probability)

    def to_scipy(self, n_columns: int) -> Matrix:
        """It shares these arrays."""
        entries = self.probability, self.target, self.first
        return sparse.csr_array(entries, shape=(len(self.first) - 1, n_columns))

    def expect(self, by_column: Floats) -> Floats:
        """`matrix @ by_column`."""
        return _expect(*self, by_column)

    def spread(self, by_row: Floats, n_columns: int) -> Floats:
        """`by_row @ matrix`."""
        return _spread(*self, by_row, n_columns)

    def differences(self, by_column: Floats, by_row: Floats) -> tuple[Floats, Floats]:
        """`matrix @ by_column - by_row` for rows that sum to 1, and the size of each one's terms.

        It subtracts first, so that large values which lie close together leave little rounding.
        """
        return _differences(*self, by_column, by_row)

    def take(self, rows: Ints) -> "Rows":
        """`matrix[rows]`."""
        return Rows(*_take(*self, rows))


@helper
def entries_of(first: Ints, row: int) -> range:
    return range(unsigned(first[unsigned(row)]), unsigned(first[unsigned(row + 1)]))


@helper
def _mean(
    first: Ints, target: Ints, probability: Floats, row: int, by_column: Floats, less: float
) -> float:
    """A row's mean of `by_column - less`. Its rounding does not grow with the row's length."""
    total = lost = 0.0
    if first[unsigned(row + 1)] - first[unsigned(row)] <= _SHORT:
        for k in entries_of(first, row):
            total += probability[k] * (by_column[unsigned(target[k])] - less)
        return total
    for k in entries_of(first, row):  # what each addition loses is found exactly, and kept
        term = probability[k] * (by_column[unsigned(target[k])] - less)
        before, total = total, total + term
        added = total - before
        lost += (before - (total - added)) + (term - added)
    return total + lost if math.isfinite(total) else total


@compiled
def _expect(first: Ints, target: Ints, probability: Floats, by_column: Floats) -> Floats:
    by_row = np.empty(len(first) - 1)
    for row in range(len(by_row)):
        by_row[row] = _mean(first, target, probability, row, by_column, 0.0)
    return by_row


@compiled
def _spread(
    first: Ints, target: Ints, probability: Floats, by_row: Floats, n_columns: int
) -> Floats:
    by_column = np.zeros(n_columns)
    for row in range(len(by_row)):
        weight = by_row[row]
        if weight != 0:
            for k in entries_of(first, row):
                by_column[unsigned(target[k])] += probability[k] * weight
    return by_column


@compiled
def _differences(
    first: Ints, target: Ints, probability: Floats, by_column: Floats, by_row: Floats
) -> tuple[Floats, Floats]:
    sums, sizes = np.zeros(len(by_row)), np.zeros(len(by_row))
    for row in range(len(by_row)):
        sums[row] = _mean(first, target, probability, row, by_column, by_row[row])
        for k in entries_of(first, row):
            sizes[row] += probability[k] * abs(by_column[unsigned(target[k])] - by_row[row])
    return sums, sizes


@compiled
def _take(first: Ints, target: Ints, probability: Floats, rows: Ints) -> tuple[Ints, Ints, Floats]:
    n_entries = 0
    for row in rows:
        n_entries += int(first[unsigned(row + 1)] - first[unsigned(row)])
    starts = np.zeros(len(rows) + 1, np.int32)
    targets, probabilities = np.empty(n_entries, np.int32), np.empty(n_entries)
    end = 0
    for i, row in enumerate(rows):
        for k in entries_of(first, row):
            targets[unsigned(end)], probabilities[unsigned(end)] = target[k], probability[k]
            end += 1
        starts[i + 1] = end
    return starts, targets, probabilities
