"""What Set-Min, Max-Min and Count-Min share: rows of cells, and a cell in each row for a key."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy import uint64

from dkmer.checks import check_alike, check_int
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array, as_kernel_array, step
from dkmer.kernels.keys import Keys, as_integers, as_keys, below, nth_hash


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


class LabelGrid(Grid):
    """A sketch whose cells hold the ranks of labels, and not sums. A subclass says how."""

    def add(self, keys: Keys, labels: int | Array | Iterable[int]) -> None:
        """Add keys with their labels, at any time. Adding a pair again changes nothing.

        Args:
            keys: Integers, rows of integers, or strings.
            labels: One label for all the keys, or one for each. A key's label must be its final
                one, since it cannot be taken back.

        Raises:
            InputError: The keys are not all integers or all strings, the labels are not as many
                integers, or a label is not in the spectrum.
        """
        rows = as_keys(keys)
        self._add_ranks(rows, self._spectrum.ranks_of(as_integers(labels, "labels", len(rows))))

    def query(self, keys: Keys) -> Array:
        """Estimate each key's label.

        Args:
            keys: Integers, rows of integers, or strings.

        Returns:
            An int64 array with a label for each key. For a key that was not added, it is arbitrary.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        return self._labels_of(keys)

    def _add_ranks(self, rows: Array, ranks: Array) -> None:
        raise NotImplementedError

    def _labels_of(self, keys: Keys) -> Array:
        raise NotImplementedError


@step
def cell_of(hashed: uint64, row: int, columns: int) -> int:
    """A key's cell in one row, as an index into all the rows end to end."""
    return row * columns + below(nth_hash(hashed, row), columns)
