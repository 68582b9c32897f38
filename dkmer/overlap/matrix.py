"""The matrix of shared k-mers, as the code that reports on a comparison sees it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.overlap.rows import SHARED, Rows


class Matrix(Protocol):
    """A square matrix that gives blocks of its rows on demand, and is never held whole."""

    @property
    def entries(self) -> Array:
        """For each row, an upper bound on the number of its entries that are not zero."""

    @property
    def overhead(self) -> int:
        """The fixed cost of a call of `rows`, as the number of entries that would cost as much."""

    def rows(
        self, first: int, stop: int, memory: int, weighting: int = SHARED, first_column: int = 0
    ) -> Rows:
        """Rows `first` up to `stop`. Every weighting gives the same entries other values.

        The entries before `first_column` are not wanted, and may be left out.
        """


@dataclass(frozen=True, eq=False)
class DenseMatrix:
    """A small matrix in memory. Its values are indexed by weighting, row and column."""

    values: Array
    overhead: int = 0

    @property
    def entries(self) -> Array:
        return np.count_nonzero(self.values[SHARED], axis=1)

    def rows(
        self, first: int, stop: int, memory: int, weighting: int = SHARED, first_column: int = 0
    ) -> Rows:
        return Rows.of(first, self.values[weighting, first:stop])
