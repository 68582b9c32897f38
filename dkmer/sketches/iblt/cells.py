"""The cells of an IBLT, and how they are packed.

Each cell of a table has a count, which is an int64, and a sum, which is a row of words: the XOR of
its keys, with the XOR of their checksums in the bits above. A key has one cell in each slice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ZERO, copy_bits, get_bits, put_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.keys import below, hash_key, nth_hash
from dkmer.kernels.packing import width_of, words_for

SEED = -3  # No other structure hashes with this seed.
CHECKSUM, FINGERPRINT, SAMPLING = -1, -2, -3
"""The numbers of a key's hashes that have a special use. Those from 0 on pick its cells."""

# For each number of slices, the cells per key above which a large table can be peeled (Goodrich and
# Mitzenmacher).
THRESHOLDS = {3: 1.222, 4: 1.295, 5: 1.425, 6: 1.570, 7: 1.721}

# These are columns of a packed table's record.
_END_WORD, _LEAST_COUNT, _COUNT_BITS, _FINGERPRINT_SUM = range(4)


class TableShape(NamedTuple):
    """The size of a table, and of each of its cells."""

    slices: int
    slice_cells: int
    key_bits: int
    checksum_bits: int

    @classmethod
    def holding(cls, keys: int, slices: int, key_bits: int, checksum_bits: int) -> "TableShape":
        """The shape of a table that peels `keys` keys more than 99 times in 100.

        A small table needs more cells than the threshold says, and enough of them that two keys are
        unlikely to share all their cells.
        """
        cells = (THRESHOLDS[slices] + 0.015) * keys + 2.5 * math.sqrt(keys) + 24
        cells_to_separate = (keys**2 / 2 / 0.002) ** (1 / slices)
        return cls(
            slices, math.ceil(max(cells / slices, cells_to_separate)), key_bits, checksum_bits
        )

    @property
    def cells(self) -> int:
        return self.slices * self.slice_cells

    @property
    def words(self) -> int:
        """The number of words in a cell's sum."""
        return words_for(1, self.key_bits + self.checksum_bits)

    def packed_words(self, count_bits: Array) -> Array:
        """The words that packed tables take, given the width of each one's counts."""
        return -(-self.cells * (self.key_bits + self.checksum_bits + count_bits) // 64)

    def check_packed(self, records: Array, word_count: int) -> None:
        """Raise ValueError unless the records are those of one run of tables in so many words."""
        count_bits = records[:, _COUNT_BITS]
        is_sound = (
            self.slices in THRESHOLDS
            and 0 <= self.checksum_bits <= 32
            and min(self.slice_cells - 1, self.key_bits) > 0
            and self.cells * self.key_bits <= 64 * word_count
            and ((count_bits >= 0) & (count_bits < 64)).all()
            and np.array_equal(np.cumsum(self.packed_words(count_bits)), records[:, _END_WORD])
            and records[-1, _END_WORD] == word_count
        )
        if not is_sound:
            raise ValueError("its tables do not fit their words")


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
        entry = np.zeros(shape.words, uint64)
        _insert(as_kernel_array(keys), as_kernel_array(tables, int64), sign, shape, entry, self)

    def merge(self, other: "Tables", sign: int = 1) -> None:
        """Add other tables to these, or with a sign of -1 subtract them."""
        self.sums[:] ^= other.sums
        self.counts[:] += sign * other.counts
        self.fingerprints[:] += other.fingerprints if sign > 0 else -other.fingerprints

    def packed(self, shape: TableShape) -> tuple[Array, Array]:
        """Pack the tables into a record each, and their words. docs/format.md has the layout."""
        least_counts = self.counts.min(axis=1)
        count_bits = np.array(
            [width_of(row - least) for row, least in zip(self.counts, least_counts, strict=True)]
        )
        sum_bits = shape.key_bits + shape.checksum_bits
        ends = np.cumsum(shape.packed_words(count_bits))
        records = np.column_stack([ends, least_counts, count_bits, self.fingerprints.view(int64)])
        words = np.zeros(ends[-1], uint64)
        _pack(self.sums, self.counts, records, sum_bits, words)
        return records, words

    @classmethod
    def unpacked(cls, shape: TableShape, records: Array, words: Array) -> "Tables":
        """Make tables of what `packed` returned."""
        tables = cls.empty(shape, len(records))
        tables.fingerprints[:] = records[:, _FINGERPRINT_SUM].view(uint64)
        sum_bits = shape.key_bits + shape.checksum_bits
        _unpack(as_kernel_array(words), as_kernel_array(records), sum_bits, tables)
        return tables


@step
def cell_of(hashed: uint64, slice: int, shape: TableShape) -> uint64:
    """The cell that a key with this hash has in a slice."""
    return uint64(slice * shape.slice_cells + below(nth_hash(hashed, slice), shape.slice_cells))


@step
def checksum_of(hashed: uint64, shape: TableShape) -> uint64:
    """The top bits of a hash. It is shifted twice, since one shift by 64 bits is undefined."""
    return nth_hash(hashed, CHECKSUM) >> 32 >> (32 - shape.checksum_bits)


@kernel
def _insert(
    keys: Array, table_of_key: Array, sign: int, shape: TableShape, entry: Array, tables: Tables
) -> None:
    """Insert or delete keys. `entry` is a buffer for one key with its checksum."""
    for key in range(len(keys)):
        hashed = hash_key(keys, key, SEED)
        table = uint64(table_of_key[key])
        for word in range(len(entry)):
            entry[word] = keys[key, word] if word < keys.shape[1] else ZERO
        put_bits(entry, shape.key_bits, checksum_of(hashed, shape), shape.checksum_bits)
        tables.fingerprints[table] += uint64(sign) * nth_hash(hashed, FINGERPRINT)
        for slice in range(shape.slices):
            cell = cell_of(hashed, slice, shape)
            tables.counts[table, cell] += sign
            for word in range(len(entry)):
                tables.sums[table, cell, word] ^= entry[word]


@kernel
def _pack(sums: Array, counts: Array, records: Array, sum_bits: int, words: Array) -> None:
    at = 0
    for table in range(len(records)):
        least = records[table, _LEAST_COUNT]
        count_bits = records[table, _COUNT_BITS]
        for cell in range(counts.shape[1]):
            at = put_bits(words, at, uint64(counts[table, cell] - least), count_bits)
            at = copy_bits(words, at, sums[table, cell], 0, sum_bits)
        at = (at + 63) // 64 * 64


@kernel
def _unpack(words: Array, records: Array, sum_bits: int, tables: Tables) -> None:
    at = 0
    for table in range(len(records)):
        least = records[table, _LEAST_COUNT]
        count_bits = records[table, _COUNT_BITS]
        for cell in range(tables.counts.shape[1]):
            tables.counts[table, cell] = least + int64(get_bits(words, at, count_bits))
            copy_bits(tables.sums[table, cell], 0, words, at + count_bits, sum_bits)
            at += count_bits + sum_bits
        at = (at + 63) // 64 * 64
