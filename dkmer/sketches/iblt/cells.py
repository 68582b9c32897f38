"""The cells of an IBLT, and how they are packed.

A table is `counts`, an int64 a cell, and `sums`, a row of words a cell: the XOR of its keys, with
the XOR of their checksums in the bits above. A key has one cell in each slice.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ZERO, copy_bits, get_bits, put_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.keys import below, hash_key, nth_hash
from dkmer.kernels.packing import width_of, words_for

SEED = -3  # no other structure's
CHECKSUM, FINGERPRINT, SAMPLING = -1, -2, -3
"""Which of a key's hashes serves for what. Those from 0 on pick its cells."""

# Cells a key from which peeling succeeds as a table grows, by slices (Goodrich and Mitzenmacher).
THRESHOLDS = {3: 1.222, 4: 1.295, 5: 1.425, 6: 1.570, 7: 1.721}


class TableShape(NamedTuple):
    slices: int
    slice_cells: int
    key_bits: int
    checksum_bits: int

    @classmethod
    def holding(cls, keys: int, slices: int, key_bits: int, checksum_bits: int) -> "TableShape":
        """A table that peels `keys` keys more than 99 times in 100.

        A small one needs more than the threshold, and enough that no two keys share every cell.
        """
        cells = (THRESHOLDS[slices] + 0.015) * keys + 2.5 * math.sqrt(keys) + 24
        apart = (keys**2 / 2 / 0.002) ** (1 / slices)
        return cls(slices, math.ceil(max(cells / slices, apart)), key_bits, checksum_bits)

    @property
    def cells(self) -> int:
        return self.slices * self.slice_cells

    @property
    def words(self) -> int:
        return words_for(1, self.key_bits + self.checksum_bits)


class Tables(NamedTuple):
    """Tables of one shape, each with the sum of its keys' 64-bit fingerprints."""

    sums: Array
    counts: Array
    fingerprints: Array

    @classmethod
    def empty(cls, shape: TableShape, count: int) -> "Tables":
        sums = np.zeros((count, shape.cells, shape.words), uint64)
        return cls(sums, np.zeros((count, shape.cells), int64), np.zeros(count, uint64))

    def insert(self, shape: TableShape, keys: Array, tables: Array, sign: int = 1) -> None:
        """Insert each key into the table of that number, or with a sign of -1 delete it."""
        probe = np.zeros((1, shape.words), uint64)
        _insert(
            as_kernel_array(keys), as_kernel_array(tables, int64), sign, tuple(shape), probe, *self
        )

    def merge(self, other: "Tables", sign: int = 1) -> None:
        self.sums[:] ^= other.sums
        self.counts[:] += sign * other.counts
        self.fingerprints[:] += other.fingerprints if sign > 0 else -other.fingerprints

    def packed(self, shape: TableShape) -> tuple[Array, Array]:
        """A row for each table, and their words. docs/format.md has the layout."""
        least = self.counts.min(axis=1)
        widths = np.array(
            [width_of(one - low) for one, low in zip(self.counts, least, strict=True)]
        )
        bits = shape.key_bits + shape.checksum_bits
        ends = np.cumsum(-(-shape.cells * (bits + widths) // 64))
        records = np.column_stack([ends, least, widths, self.fingerprints.view(int64)])
        words = np.zeros(ends[-1], uint64)
        _pack(self.sums, self.counts, records, bits, words)
        return records, words

    @classmethod
    def unpacked(cls, shape: TableShape, records: Array, words: Array) -> "Tables":
        tables, bits = cls.empty(shape, len(records)), shape.key_bits + shape.checksum_bits
        tables.fingerprints[:] = records[:, 3].view(uint64)
        _unpack(as_kernel_array(words), as_kernel_array(records), bits, tables.sums, tables.counts)
        return tables


@step
def cell_of(hashed: Any, slice: Any, shape: Any) -> Any:
    return uint64(slice * shape[1] + below(nth_hash(hashed, slice), shape[1]))


@step
def checksum_of(hashed: Any, shape: Any) -> Any:
    return nth_hash(hashed, CHECKSUM) >> 32 >> (32 - shape[3])


@kernel
def _insert(
    keys: Array, tables: Array, sign: int, shape: Any, probe: Array,
    sums: Array, counts: Array, fingerprints: Array,
) -> None:  # fmt: skip
    for key in range(len(keys)):
        hashed, table = hash_key(keys, key, SEED), uint64(tables[key])
        for word in range(probe.shape[1]):
            probe[0, word] = keys[key, word] if word < keys.shape[1] else ZERO
        put_bits(probe[0], shape[2], checksum_of(hashed, shape), shape[3])
        fingerprints[table] += uint64(sign) * nth_hash(hashed, FINGERPRINT)
        for slice in range(shape[0]):
            cell = cell_of(hashed, slice, shape)
            counts[table, cell] += sign
            for word in range(probe.shape[1]):
                sums[table, cell, word] ^= probe[0, word]


@kernel
def _pack(sums: Array, counts: Array, records: Array, bits: int, words: Array) -> None:
    at = 0
    for table in range(len(records)):
        least, width = records[table, 1], records[table, 2]
        for cell in range(counts.shape[1]):
            at = put_bits(words, at, uint64(counts[table, cell] - least), width)
            at = copy_bits(words, at, sums[table, cell], 0, bits)
        at = (at + 63) // 64 * 64


@kernel
def _unpack(words: Array, records: Array, bits: int, sums: Array, counts: Array) -> None:
    at = 0
    for table in range(len(records)):
        least, width = records[table, 1], records[table, 2]
        for cell in range(counts.shape[1]):
            counts[table, cell] = least + int64(get_bits(words, at, width))
            copy_bits(sums[table, cell], 0, words, at + width, bits)
            at += width + bits
        at = (at + 63) // 64 * 64
