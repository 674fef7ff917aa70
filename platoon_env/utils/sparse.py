"""Sparse matrices of probabilities, in a form that compiled loops can read without SciPy."""

from typing import Any, NamedTuple

import numpy as np

from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.types import Array, Floats, Ints


class Rows(NamedTuple):
    """Compressed sparse rows. Row `i` owns the entries from `first[i]` up to `first[i + 1]`.

    Entry `k` leads to `target[k]` with `probability[k]`. A row may list a target twice, and a
    probability may be 0. Both index arrays are int32.
    """

    first: Ints
    target: Ints
    probability: Floats

    @classmethod
    def from_scipy(cls, matrix: Any) -> "Rows":
        """The rows of a SciPy CSR matrix."""
        first = np.asarray(matrix.indptr, np.int32)
        return cls(first, np.asarray(matrix.indices, np.int32), matrix.data)

    @classmethod
    def from_grid(cls, target: Ints, probability: Floats) -> "Rows":
        """Rows of equal length, from two arrays `[row, entry]`."""
        first = np.arange(0, target.size + 1, target.shape[1], dtype=np.int32)
        return cls(first, np.asarray(target.ravel(), np.int32), probability.ravel())

    @property
    def n_rows(self) -> int:
        return len(self.first) - 1

    @property
    def n_entries(self) -> int:
        return len(self.target)

    def span(self, row: int) -> slice:
        """Where one row's entries are."""
        return slice(self.first[row], self.first[row + 1])

    def sources(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.n_rows, dtype=np.int32), np.diff(self.first))

    def to_scipy(self, n_columns: int) -> Any:
        """A copy as a SciPy CSR matrix, with no target twice and no stored zeros."""
        from scipy import sparse

        parts = self.probability, self.target, self.first
        matrix = sparse.csr_matrix(parts, shape=(self.n_rows, n_columns), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def take(self, chosen: Ints) -> "Rows":
        """The chosen rows, in that order."""
        first = np.zeros(len(chosen) + 1, np.int32)
        _count_rows.sized(len(chosen))(self, chosen, first)
        taken = Rows(first, np.empty(first[-1], np.int32), np.empty(first[-1]))
        _copy_rows.sized(taken.n_entries)(self, chosen, taken)
        return taken

    def expect(self, values: Floats) -> Floats:
        """For each row, the expected value of its target: the matrix times `values`."""
        expected = np.empty(self.n_rows)
        _expect.sized(self.n_entries)(self, values, expected)
        return expected

    def spread(self, weights: Floats, n_columns: int) -> Floats:
        """Where a weight on each row goes: `weights` times the matrix."""
        arrived = np.zeros(n_columns)
        _spread.sized(self.n_entries)(self, weights, arrived)
        return arrived


def gather(values: Array, indices: Ints) -> Array:
    """`values[indices]`, without NumPy's copy of int32 indices as int64."""
    gathered = np.empty(indices.shape, values.dtype)
    _gather.sized(indices.size)(values, indices.ravel(), gathered.ravel())
    return gathered


@LeanKernel
def _copy_rows(rows: Rows, chosen: Ints, taken: Rows) -> None:
    k = unsigned(0)
    for i in range(len(chosen)):
        source = unsigned(rows.first[unsigned(chosen[i])])
        end = unsigned(taken.first[i + 1])
        while k < end:
            taken.target[k] = rows.target[source]
            taken.probability[k] = rows.probability[source]
            source += unsigned(1)
            k += unsigned(1)


@LeanKernel
def _count_rows(rows: Rows, chosen: Ints, first: Ints) -> None:
    for i in range(len(chosen)):
        row = unsigned(chosen[i])
        first[i + 1] = first[i] + (rows.first[row + unsigned(1)] - rows.first[row])


@LeanKernel
def _gather(values: Array, indices: Ints, gathered: Array) -> None:
    for i in range(len(indices)):
        gathered[i] = values[np.uint32(indices[i])]


@LeanKernel
def _expect(rows: Rows, values: Floats, expected: Floats) -> None:
    k = unsigned(0)
    for row in range(len(expected)):
        total = 0.0
        end = unsigned(rows.first[row + 1])
        while k < end:  # a `for` would be unrolled, which costs more than it saves on short rows
            total += rows.probability[k] * values[np.uint32(rows.target[k])]
            k += unsigned(1)
        expected[row] = total


@LeanKernel
def _spread(rows: Rows, weights: Floats, arrived: Floats) -> None:
    for row in range(len(weights)):
        if weights[row] != 0:
            for k in range(unsigned(rows.first[row]), unsigned(rows.first[row + 1])):
                arrived[unsigned(rows.target[k])] += weights[row] * rows.probability[k]
