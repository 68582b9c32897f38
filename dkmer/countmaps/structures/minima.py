"""Count-Min (Cormode and Muthukrishnan) and Max-Min: a key's answer is the least of its cells."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy import int64, uint64

from dkmer.countmaps.structures.grid import Grid, cell_of
from dkmer.errors import InputError
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import Keys, as_integers, as_keys, hash_key
from dkmer.kernels.packing import pack_numbers, unpack_numbers, width_of

_SUM, _MAX, _CONSERVATIVE = range(3)
_LARGEST = 2**63 - 1


class _Minima(Grid):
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
        sketch._cells = unpack_numbers(words, sketch.rows * sketch.columns, width)
        return sketch


class MaxMin(_Minima):
    """Each cell keeps only its rarest label. A key's answer is the commonest of its cells'."""

    __doc__ = f"{__doc__}\n\n{Grid.__doc__}"

    def add(self, keys: Keys, labels: int | Array | Iterable[int]) -> None:
        """Add pairs. A key's label must be its final one; adding it twice is fine."""
        rows = as_keys(keys)
        ranks = self._spectrum.ranks_of(as_integers(labels, "labels", len(rows)))
        _add(rows, len(self._labels) - 1 - ranks, self._shape(), _MAX, self._cells)

    def merge(self, other: Self) -> None:
        self._check_alike(other)
        np.maximum(self._cells, other._cells, out=self._cells)

    def query(self, keys: Keys) -> Array:
        return self._labels[::-1][self._least(keys)]


class CountMin(_Minima):
    """Each cell is a sum of counts. A count that is the commonest label is not added.

    So give each key's whole count at once. To add counts in steps, leave nothing out:
    ``CountMin({}, rows=4, columns=10_000)``.
    """

    __doc__ = f"{__doc__}\n\n{Grid.__doc__}"

    def add(
        self, keys: Keys, counts: int | Array | Iterable[int], *, conservative: bool = False
    ) -> None:
        """Add counts. `conservative` raises each cell only as far as the key's estimate needs."""
        rows = as_keys(keys)
        numbers = as_integers(counts, "counts", len(rows))
        if numbers.min(initial=0) < 0:
            raise InputError("counts cannot be negative")
        numbers = np.where(numbers == self._labels[-1], 0, numbers)
        _add(rows, numbers, self._shape(), _CONSERVATIVE if conservative else _SUM, self._cells)

    def merge(self, other: Self) -> None:
        self._check_alike(other)
        self._cells += np.minimum(other._cells, _LARGEST - self._cells)

    def query(self, keys: Keys) -> Array:
        least = self._least(keys)
        return np.where(least == 0, self._labels[-1], least)


@step
def _least_cell(hashed: Any, shape: Any, cells: Array) -> Any:
    least = cells[uint64(cell_of(hashed, 0, shape[1]))]
    for row in range(1, shape[0]):
        least = min(least, cells[uint64(cell_of(hashed, row, shape[1]))])
    return least


@kernel
def _add(keys: Array, values: Array, shape: Any, rule: int, cells: Array) -> None:
    for key in range(len(keys)):
        hashed, value = hash_key(keys, key, shape[2]), values[key]
        if rule == _CONSERVATIVE:
            value += min(_least_cell(hashed, shape, cells), _LARGEST - value)
        for row in range(shape[0] if value else 0):
            cell = uint64(cell_of(hashed, row, shape[1]))
            if rule == _SUM:
                cells[cell] += min(value, _LARGEST - cells[cell])
            else:
                cells[cell] = max(cells[cell], value)


@kernel
def _query(keys: Array, shape: Any, cells: Array, found: Array) -> None:
    for key in range(len(keys)):
        found[key] = _least_cell(hash_key(keys, key, shape[2]), shape, cells)
