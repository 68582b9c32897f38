"""List the keys by which two tables differ.

A cell with a count of 1 or -1 may hold one key, or three. Without a checksum a few such cells pass
for one, and a *false key*, which neither table has, is taken out. It then turns up again with the
opposite sign, and the two cancel. Whatever happens, a list is returned only if it accounts for
every cell and for the fingerprints of the two whole sets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ZERO, get_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.keys import hash_key, nth_hash
from dkmer.kernels.packing import words_for
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.sketches.iblt.cells import (
    FINGERPRINT,
    SEED,
    Tables,
    TableShape,
    cell_of,
    checksum_of,
)

_BATCH = 1 << 16  # A batch has at most this many pairs, and ends once it has more keys than this.


class Peeled(NamedTuple):
    """The outcome for some pairs of tables."""

    pairs: Array
    estimates: Array
    """For a pair that is too different to peel, about how many keys differ. Otherwise it is 0."""
    offsets: Array
    keys: Array
    """Pair p has the keys ``keys[offsets[p]:offsets[p + 1]]``."""
    signs: Array
    """A sign is 1 for a key that only the first table has, and -1 for one of the second."""


class _Difference(NamedTuple):
    """One table less another, as it is being peeled."""

    sums: Array
    flat_sums: Array
    """A view of `sums` in one dimension, for the loops that vectorise."""
    counts: Array
    emptied: Array
    """For each cell, whether a key was found alone in it and taken out."""
    queue: Array
    """The cells that may hold one key."""
    key_cells: Array
    """The current key's cell in each slice."""

    @classmethod
    def of_shape(cls, shape: TableShape, most_keys: int) -> "_Difference":
        sums = np.empty((shape.cells, shape.words), uint64)
        return cls(
            sums=sums,
            flat_sums=sums.reshape(-1),
            counts=np.empty(shape.cells, int64),
            emptied=np.empty(shape.cells, bool),
            queue=np.empty(shape.cells + shape.slices * most_keys + 1, int32),
            key_cells=np.empty(shape.slices, uint64),
        )


def peel(shape: TableShape, first: Tables, second: Tables, pairs: Array) -> Iterator[Peeled]:
    """Peel each pair of a table of `first` and one of `second`, a batch at a time."""
    most_keys = 2 * shape.cells  # `_peel` gives up on a pair after this many.
    keys = np.empty((_BATCH + most_keys, words_for(1, shape.key_bits)), uint64)
    signs = np.empty(_BATCH + most_keys, int64)
    difference = _Difference.of_shape(shape, most_keys)
    first, second = _flattened(first), _flattened(second)
    while len(pairs):
        batch = as_kernel_array(pairs[:_BATCH])
        estimates = np.zeros(len(batch), int64)
        offsets = np.zeros(len(batch) + 1, int64)
        may_cancel = np.zeros(len(batch), bool)
        out = Peeled(batch, estimates, offsets, keys, signs)
        done = _peel_pairs(first, second, shape, difference, out, may_cancel)
        for pair in np.flatnonzero(may_cancel):
            listed = slice(offsets[pair], offsets[pair + 1])
            if not _cancel(keys[listed], signs[listed]):
                signs[listed] = 0
                estimates[pair] = shape.cells
        kept = np.flatnonzero(signs[: offsets[done]])
        offsets = kept.searchsorted(offsets[: done + 1])
        yield Peeled(batch[:done], estimates[:done], offsets, keys.take(kept, axis=0), signs[kept])
        pairs = pairs[done:]


def _flattened(tables: Tables) -> Tables:
    """View each table's sums as one row of words."""
    return tables._replace(sums=tables.sums.reshape(len(tables.sums), -1))


def _cancel(keys: Array, signs: Array) -> bool:
    """Add up each key's signs in one of its entries. Returns whether every sum is 1, 0 or -1."""
    rows = np.column_stack([keys, signs.view(uint64)])
    sort_rows(rows)
    return _add_signs(rows, keys, signs)


@kernel
def _add_signs(rows: Array, keys: Array, signs: Array) -> bool:
    """Copy sorted rows back into `keys` and `signs`, with a key's sum in its last entry."""
    last = rows.shape[1] - 1
    for row in range(len(rows)):
        for word in range(last):
            keys[row, word] = rows[row, word]
        signs[row] = int64(rows[row, last])
        if row and compare_rows(rows, row - 1, rows, row, last) == 0:
            signs[row] += signs[row - 1]
            signs[row - 1] = 0
    for row in range(len(rows)):  # noqa: SIM110
        if abs(signs[row]) > 1:
            return False
    return True


@step
def _subtract(first: Tables, i: int, second: Tables, j: int, difference: _Difference) -> int:
    """Take table j from table i, and queue the cells that may hold one key. Returns how many."""
    left_sums, right_sums = first.sums[i], second.sums[j]
    for word in range(uint64(len(difference.flat_sums))):
        difference.flat_sums[word] = left_sums[word] ^ right_sums[word]
    counts = difference.counts
    left_counts, right_counts = first.counts[i], second.counts[j]
    for cell in range(uint64(len(counts))):
        counts[cell] = left_counts[cell] - right_counts[cell]
        difference.emptied[cell] = False
    queued = 0
    for cell in range(uint64(len(counts))):
        # To spare a branch, every cell is written, and the next overwrites one that is not wanted.
        difference.queue[uint64(queued)] = cell
        queued += abs(counts[cell]) == 1
    return queued


@step
def _read_key(
    difference: _Difference, cell: uint64, shape: TableShape, keys: Array, at: uint64
) -> tuple[uint64, bool]:
    """Copy a cell's sum to ``keys[at]``, and find that key's cells.

    Returns its hash, and whether it seems to be alone: it hashes here, and its checksum fits.
    """
    cell_sum = difference.sums[cell]
    for word in range(keys.shape[1]):
        keys[at, word] = get_bits(cell_sum, 64 * word, min(shape.key_bits - 64 * word, 64))
    hashed = hash_key(keys, at, SEED)
    belongs_here = False
    for slice in range(shape.slices):
        difference.key_cells[slice] = cell_of(hashed, slice, shape)
        belongs_here |= difference.key_cells[slice] == cell
    if not belongs_here:
        return hashed, False
    checksum = get_bits(cell_sum, shape.key_bits, shape.checksum_bits)
    return hashed, checksum == checksum_of(hashed, shape)


@step
def _peel(
    difference: _Difference, queued: int, shape: TableShape, out: Peeled, at: int
) -> tuple[int, uint64, bool]:
    """Take lone keys out of the queued cells, and list them in `out` from place `at`.

    Returns the next place, the signed sum of the keys' fingerprints, and whether any may be false.
    """
    sums, counts = difference.sums, difference.counts
    stop = at + 2 * len(counts)
    head = 0
    fingerprint = ZERO
    may_cancel = False
    while head < queued and at < stop:
        cell = uint64(difference.queue[uint64(head)])
        head += 1
        sign = counts[cell]
        if abs(sign) != 1:
            continue
        hashed, is_alone = _read_key(difference, cell, shape, out.keys, uint64(at))
        if not is_alone:
            continue
        for slice in range(shape.slices):
            key_cell = difference.key_cells[slice]
            # No true key is in a cell that a true key emptied.
            may_cancel |= difference.emptied[key_cell]
            counts[key_cell] -= sign
            difference.queue[uint64(queued)] = key_cell
            queued += abs(counts[key_cell]) == 1
        for word in range(sums.shape[1]):
            key_word = sums[cell, word]
            for slice in range(shape.slices):
                sums[difference.key_cells[slice], word] ^= key_word
        difference.emptied[cell] = True
        out.signs[uint64(at)] = sign
        at += 1
        fingerprint += uint64(sign) * nth_hash(hashed, FINGERPRINT)
    return at, fingerprint, may_cancel


@step
def _is_empty(difference: _Difference) -> bool:
    set_bits = ZERO
    for word in range(uint64(len(difference.flat_sums))):
        set_bits |= difference.flat_sums[word]
    for cell in range(uint64(len(difference.counts))):
        set_bits |= uint64(difference.counts[cell])
    return set_bits == ZERO


@step
def _estimate(left: Array, right: Array, shape: TableShape) -> int64:
    """Estimate how many keys differ from the variance of the difference of two tables' counts.

    Each such key adds 1 or -1 to one cell of each slice.
    """
    total = squares = 0.0
    for cell in range(len(left)):
        total = total + left[cell] - right[cell]
        squares += (left[cell] - right[cell]) ** 2.0
    spread = squares - total * total / len(left)
    return int64(spread / (shape.slices * (1 - 1 / shape.slice_cells))) + 1


@kernel
def _peel_pairs(
    first: Tables,
    second: Tables,
    shape: TableShape,
    difference: _Difference,
    out: Peeled,
    may_cancel: Array,
) -> int:
    """Peel the pairs of `out` for as long as their keys are sure to fit. Returns how many."""
    for pair in range(len(out.pairs)):
        i, j = out.pairs[pair, 0], out.pairs[pair, 1]
        start = out.offsets[pair]
        if start > _BATCH:
            return pair
        queued = _subtract(first, i, second, j, difference)
        stop, fingerprint, may_have_false_keys = _peel(difference, queued, shape, out, start)
        if fingerprint == first.fingerprints[i] - second.fingerprints[j] and _is_empty(difference):
            out.offsets[pair + 1] = stop
            may_cancel[pair] = may_have_false_keys
        else:
            out.offsets[pair + 1] = start
            out.estimates[pair] = _estimate(first.counts[i], second.counts[j], shape)
    return len(out.pairs)
