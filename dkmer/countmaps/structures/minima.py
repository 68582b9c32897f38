"""Count-Min (Cormode and Muthukrishnan) and Max-Min: a key's answer is the least of its cells."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy import int64, uint64

from dkmer.countmaps.structures.grid import Grid, GridShape, LabelGrid, cell_of
from dkmer.errors import InputError
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import Keys, as_integers, as_keys, hash_key
from dkmer.kernels.packing import pack_numbers, unpack_numbers, width_of

_SUM, _MAX, _CONSERVATIVE = range(3)  # The rules by which a value changes its cells.
_LARGEST = 2**63 - 1  # A sum stops here.


class _Minima(Grid):
    """A grid in which each cell is one number."""

    def _clear(self) -> None:
        self._cells = np.zeros(self.rows * self.columns, int64)

    def _least(self, keys: Keys) -> Array:
        rows = as_keys(keys)
        least = np.empty(len(rows), int64)
        _query(rows, self._shape(), self._cells, least)
        return least

    def _arrays(self) -> tuple[Array, Array]:
        width = width_of(self._cells)
        return self._header(width), pack_numbers(self._cells, width)

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        sketch, (width,) = cls._from_header(header)
        if width == 0:  # Every cell is 0, so one stands for any number of them.
            sketch.rows = sketch.columns = 1
        sketch._cells = unpack_numbers(words, sketch.rows * sketch.columns, width)
        return sketch


class MaxMin(_Minima, LabelGrid):
    """A sketch of each key's label, in which each cell keeps only its rarest label.

    A key's answer is the commonest of its cells' labels. Keys are integers, rows of integers, or
    strings.

    Args:
        spectrum: For each label, which is any integer, the number of keys that have it. The
            commonest label is not stored: it is the answer when the sketch has no other.
        epsilon: Gives the sketch the size of a `SetMin` with this `epsilon`, above 0 and at
            most 1. It does not bound this sketch's error.
        rows: The number of rows, 1 to 255. With `columns`, it sets the size instead of `epsilon`.
        columns: The number of cells in a row, 1 to 2**32 - 1. Give it together with `rows`.
        seed: The seed of the hash functions, 0 to 2**32 - 1.

    Attributes:
        rows: The number of rows.
        columns: The number of cells in a row.
        seed: The seed of the hash functions.

    Raises:
        OptionError: An argument is out of range, only one of `rows` and `columns` is given, or
            neither is given and the spectrum is empty.
        InputError: The spectrum holds something other than 64-bit integers.

    Example:
        >>> sketch = dkmer.MaxMin({1: 2, 7: 1}, rows=4, columns=100)
        >>> sketch.add(["ACGT", "GGCA", "TTAC"], [1, 7, 1])
        >>> sketch.query(["GGCA", "ACGT"]).tolist()
        [7, 1]
    """

    def _add_ranks(self, rows: Array, ranks: Array) -> None:
        # A cell counts from the commonest label, so that an empty cell stands for that one.
        rarities = len(self._labels) - 1 - ranks
        _add(rows, rarities, self._shape(), _MAX, self._cells)

    def merge(self, other: Self) -> None:
        """Add all the keys of another sketch to this one. The two may share keys.

        Args:
            other: A sketch that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not a MaxMin with the same `labels`, `rows`, `columns` and
                `seed`.
        """
        self._check_alike(other)
        np.maximum(self._cells, other._cells, out=self._cells)

    def _labels_of(self, keys: Keys) -> Array:
        commonest_first = self._labels[::-1]
        return commonest_first[self._least(keys)]

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        sketch = super()._from_arrays(header, words)
        if sketch._cells.max() >= len(sketch._labels):
            raise ValueError("a cell has no label")
        return sketch


class CountMin(_Minima):
    """A sketch of each key's count, in which each cell is a sum of counts.

    A count that equals the spectrum's commonest is not added, so give each key's whole count at
    once. To add counts in steps, leave nothing out: ``CountMin({}, rows=4, columns=10_000)``.
    Keys are integers, rows of integers, or strings.

    Args:
        spectrum: For each count, the number of keys that have it. The
            commonest count is not stored: it is the answer when the sketch has no other.
        epsilon: Gives the sketch the size of a `SetMin` with this `epsilon`, above 0 and at
            most 1. It does not bound this sketch's error.
        rows: The number of rows, 1 to 255. With `columns`, it sets the size instead of `epsilon`.
        columns: The number of cells in a row, 1 to 2**32 - 1. Give it together with `rows`.
        seed: The seed of the hash functions, 0 to 2**32 - 1.

    Attributes:
        rows: The number of rows.
        columns: The number of cells in a row.
        seed: The seed of the hash functions.

    Raises:
        OptionError: An argument is out of range, only one of `rows` and `columns` is given, or
            neither is given and the spectrum is empty.
        InputError: The spectrum holds something other than 64-bit integers.

    Example:
        >>> sketch = dkmer.CountMin({}, rows=4, columns=100)
        >>> sketch.add(["ACGT", "GGCA"], [2, 7])
        >>> sketch.add(["ACGT"], 1)
        >>> sketch.query(["ACGT", "GGCA", "TTAC"]).tolist()
        [3, 7, 0]
    """

    def add(
        self, keys: Keys, counts: int | Array | Iterable[int], *, conservative: bool = False
    ) -> None:
        """Add to the keys' counts. A cell stops at 2**63 - 1.

        Args:
            keys: Integers, rows of integers, or strings.
            counts: One count for all the keys, or one for each.
            conservative: Raise each cell only as far as the key's estimate needs. The errors are
                then smaller, but depend on the order of the keys.

        Raises:
            InputError: The keys are not all integers or all strings, or the counts are negative,
                are not 64-bit integers, or are not as many as the keys.
        """
        rows = as_keys(keys)
        numbers = as_integers(counts, "counts", len(rows))
        if numbers.min(initial=0) < 0:
            raise InputError("counts cannot be negative")
        commonest = self._labels[-1]
        numbers = np.where(numbers == commonest, 0, numbers)
        _add(rows, numbers, self._shape(), _CONSERVATIVE if conservative else _SUM, self._cells)

    def merge(self, other: Self) -> None:
        """Add the counts of another sketch to this one, cell by cell.

        Args:
            other: A sketch that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not a CountMin with the same `labels`, `rows`, `columns` and
                `seed`.
        """
        self._check_alike(other)
        self._cells += np.minimum(other._cells, _LARGEST - self._cells)

    def query(self, keys: Keys) -> Array:
        """Estimate each key's count.

        Args:
            keys: Integers, rows of integers, or strings.

        Returns:
            An int64 array with the least of each key's cells, or the commonest count if that is 0.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        least = self._least(keys)
        commonest = self._labels[-1]
        return np.where(least == 0, commonest, least)


@step
def _least_cell(hashed: uint64, shape: GridShape, cells: Array) -> int:
    least = cells[uint64(cell_of(hashed, 0, shape.columns))]
    for row in range(1, shape.rows):
        least = min(least, cells[uint64(cell_of(hashed, row, shape.columns))])
    return least


@kernel
def _add(keys: Array, values: Array, shape: GridShape, rule: int, cells: Array) -> None:
    for key in range(len(keys)):
        hashed = hash_key(keys, key, shape.seed)
        value = values[key]
        if rule == _CONSERVATIVE:
            value += min(_least_cell(hashed, shape, cells), _LARGEST - value)
        if value == 0:
            continue
        for row in range(shape.rows):
            cell = uint64(cell_of(hashed, row, shape.columns))
            if rule == _SUM:
                cells[cell] += min(value, _LARGEST - cells[cell])
            else:
                cells[cell] = max(cells[cell], value)


@kernel
def _query(keys: Array, shape: GridShape, cells: Array, answers: Array) -> None:
    for key in range(len(keys)):
        answers[key] = _least_cell(hash_key(keys, key, shape.seed), shape, cells)
