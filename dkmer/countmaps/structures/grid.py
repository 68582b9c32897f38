"""What Set-Min, Max-Min and Count-Min share: rows of cells, and a cell in each row for a key."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy import uint64

from dkmer.checks import check_alike, check_int
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array, as_kernel_array, step
from dkmer.kernels.keys import below, nth_hash


class GridShape(NamedTuple):
    """All that decides which cells a key has."""

    rows: int
    columns: int
    seed: int


class Grid:
    """A sketch of each key's label. The public subclasses document the arguments."""

    def __init__(
        self,
        spectrum: Mapping[int, int],
        epsilon: float = 0.01,
        *,
        rows: int | None = None,
        columns: int | None = None,
        seed: int = 0,
    ) -> None:
        self._spectrum = spectrum if isinstance(spectrum, Spectrum) else Spectrum(spectrum)
        if (rows is None) != (columns is None):
            raise OptionError("give both rows and columns, or neither")
        if rows is None and not self._spectrum.supports.any():
            raise OptionError("an empty spectrum gives no size; give rows and columns")
        if rows is None:
            rows, columns = self._spectrum.dimensions(epsilon)
        self._set_shape(rows, columns, seed)
        self._labels = self._spectrum.labels
        self._clear()

    @property
    def labels(self) -> list[int]:
        """The labels of the spectrum.

        Returns:
            The labels from the rarest to the commonest. Of equally rare ones, the larger is first.
        """
        return self._labels.tolist()

    def _set_shape(self, rows: int | None, columns: int | None, seed: int) -> None:
        self.rows = check_int("rows", rows, 1, 255)
        self.columns = check_int("columns", columns, 1, 2**32 - 1)
        self.seed = check_int("seed", seed, 0, 2**32 - 1)

    def _clear(self) -> None:
        """Make the empty cells."""
        raise NotImplementedError

    def _check_alike(self, other: Self) -> None:
        check_alike(self, other, "labels", "rows", "columns", "seed")

    def _shape(self) -> GridShape:
        return GridShape(self.rows, self.columns, self.seed)

    def _header(self, *extras: int) -> Array:
        """The header of a stored sketch, with any further numbers that its class needs."""
        fixed = [self.rows, self.columns, self.seed, len(extras)]
        return np.concatenate([[*fixed, *extras], self._labels])

    @classmethod
    def _from_header(cls, header: Array) -> tuple[Self, list[int]]:
        """A sketch that can only be asked, and the further numbers of its header."""
        sketch = cls.__new__(cls)
        rows, columns, seed, extra_count = header[:4].tolist()
        sketch._set_shape(rows, columns, seed)
        rest = header[4:]
        if not 0 <= extra_count < len(rest):
            raise ValueError("it has no labels")
        sketch._labels = as_kernel_array(rest[extra_count:])
        return sketch, rest[:extra_count].tolist()


@step
def cell_of(hashed: uint64, row: int, columns: int) -> int:
    """A key's cell in one row, as an index into all the rows end to end."""
    return row * columns + below(nth_hash(hashed, row), columns)
