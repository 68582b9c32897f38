"""Rows of the matrix of shared k-mers.

A *weighting* says what a shared k-mer adds: 1, the lesser of its two abundances, or their product.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array

SHARED, MINIMA, PRODUCTS = WEIGHTINGS = range(3)
UNKNOWN = -1
"""Stands for the number of shared k-mers of a pair whose IBLTs are too different to decode."""


class Rows(NamedTuple):
    """Consecutive rows of a sparse matrix, from row `first`, each in order of column."""

    first: int
    offsets: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, first: int, matrix: Array) -> "Rows":
        """Make sparse rows from dense ones."""
        rows, columns = np.nonzero(matrix)
        offsets = rows.searchsorted(np.arange(len(matrix) + 1))
        return cls(first, offsets, columns.astype(int32), matrix[rows, columns])

    @classmethod
    def zeros(cls, first: int, count: int, room: int = 0) -> "Rows":
        """Rows without entries, with room for a kernel to write some."""
        return cls(first, np.zeros(count + 1, int64), np.empty(room, int32), np.empty(room, int64))

    @classmethod
    def join(cls, pieces: Sequence["Rows"]) -> "Rows":
        """Put one or more pieces together, each of which starts where the last one stopped."""
        if len(pieces) == 1:
            return pieces[0]
        lengths = np.concatenate([[0], *(np.diff(piece.offsets) for piece in pieces)])
        return cls(
            pieces[0].first,
            np.cumsum(lengths),
            np.concatenate([piece.columns for piece in pieces]),
            np.concatenate([piece.values for piece in pieces]),
        )

    def head(self, count: int) -> "Rows":
        """The first rows, without any spare room."""
        end = self.offsets[count]
        return Rows(self.first, self.offsets[: count + 1], self.columns[:end], self.values[:end])

    def row_numbers(self) -> Array:
        """The row of each entry."""
        numbers = np.arange(self.first, self.first + len(self.offsets) - 1, dtype=int32)
        return np.repeat(numbers, np.diff(self.offsets))

    def dense(self, width: int) -> Array:
        """The rows as a dense matrix of `width` columns."""
        height = len(self.offsets) - 1
        if len(self.values) == height * width:
            return self.values.reshape(height, width)
        matrix = np.zeros((height, width), int64)
        matrix[self.row_numbers() - self.first, self.columns] = self.values
        return matrix
