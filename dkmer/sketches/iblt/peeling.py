"""List the keys by which two tables differ.

A cell with a count of 1 or -1 may hold one key, or three. Without a checksum a few such cells pass
for one, and a key that never was is taken out. It then turns up with the opposite sign, and the two
cancel. Whatever happens, a list is returned only if it accounts for every cell and for the
fingerprints of the two whole sets.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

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

_ROOM = 1 << 16  # keys that are listed at a time


class Peeled(NamedTuple):
    """The outcome for some pairs of tables."""

    pairs: Array
    estimates: Array
    """For each pair 0, or if it is too different to peel, about how many keys differ."""
    offsets: Array
    keys: Array
    """Those of pair p are from ``offsets[p]`` to ``offsets[p + 1]``."""
    signs: Array
    """1 for a key of the first table alone, -1 for one of the second."""


def peel(shape: TableShape, first: Tables, second: Tables, pairs: Array) -> Iterator[Peeled]:
    """Peel each pair of a table of `first` and one of `second`, a batch at a time."""
    most, key_words = 2 * shape.cells, words_for(1, shape.key_bits)
    keys, signs = np.empty((_ROOM + most, key_words), uint64), np.empty(_ROOM + most, int64)
    sums = np.empty((shape.cells, shape.words), uint64)
    work = (
        sums, np.empty(shape.cells, int64), np.empty(shape.cells + shape.slices * most + 1, int32),
        np.empty(shape.slices, uint64), np.empty(shape.cells, bool), sums.reshape(-1),
    )  # fmt: skip
    sides = [(one.sums.reshape(len(one.sums), -1), *one[1:]) for one in (first, second)]
    while len(pairs):
        some = as_kernel_array(pairs[:_ROOM])
        estimates, offsets = np.zeros(len(some), int64), np.zeros(len(some) + 1, int64)
        tangled = np.zeros(len(some), bool)
        done = _peel_pairs(
            sides[0], sides[1], some, tuple(shape), work, keys, signs, offsets, estimates, tangled
        )
        for pair in np.flatnonzero(tangled):
            own = slice(offsets[pair], offsets[pair + 1])
            if not _cancel(keys[own], signs[own]):
                signs[own], estimates[pair] = 0, shape.cells
        kept = np.flatnonzero(signs[: offsets[done]])
        offsets = kept.searchsorted(offsets[: done + 1])
        yield Peeled(some[:done], estimates[:done], offsets, keys.take(kept, axis=0), signs[kept])
        pairs = pairs[done:]


def _cancel(keys: Array, signs: Array) -> bool:
    """Add up each key's signs, leaving 0 for its other entries. A sum must be 1, 0 or -1."""
    rows = np.column_stack([keys, signs.view(uint64)])
    sort_rows(rows)
    return _add_signs(rows, keys, signs)


@kernel
def _add_signs(rows: Array, keys: Array, signs: Array) -> bool:
    last = rows.shape[1] - 1
    for row in range(len(rows)):
        for word in range(last):
            keys[row, word] = rows[row, word]
        signs[row] = int64(rows[row, last])
        if row and compare_rows(rows, row - 1, rows, row, last) == 0:
            signs[row], signs[row - 1] = signs[row] + signs[row - 1], 0
    for row in range(len(rows)):  # noqa: SIM110
        if abs(signs[row]) > 1:
            return False
    return True


@step
def _subtract(first: Any, i: Any, second: Any, j: Any, work: Any) -> Any:
    """Leave the difference in `work`, and queue the cells that may hold one key. Says how many."""
    _, counts, queue, _, emptied, flat = work
    left, right = first[0][i], second[0][j]
    for word in range(uint64(len(flat))):
        flat[word] = left[word] ^ right[word]
    left_counts, right_counts, queued = first[1][i], second[1][j], 0
    for cell in range(uint64(len(counts))):
        counts[cell], emptied[cell] = left_counts[cell] - right_counts[cell], False
    for cell in range(uint64(len(counts))):
        queue[uint64(queued)] = cell
        queued += abs(counts[cell]) == 1
    return queued


@step
def _lone_key(cell: Any, shape: Any, work: Any, keys: Array, at: Any) -> Any:
    """Put a cell's key at keys[at]. Returns its hash, and whether it seems to be alone."""
    sums, places = work[0], work[3]
    for word in range(keys.shape[1]):
        keys[at, word] = get_bits(sums[cell], 64 * word, min(shape[2] - 64 * word, 64))
    hashed, at_home = hash_key(keys, at, SEED), False
    for slice in range(shape[0]):
        places[slice] = cell_of(hashed, slice, shape)
        at_home |= places[slice] == cell
    return hashed, at_home and get_bits(sums[cell], shape[2], shape[3]) == checksum_of(
        hashed, shape
    )


@step
def _peel(queued: Any, shape: Any, work: Any, keys: Array, signs: Array, at: Any) -> Any:
    """Returns the next place in `keys`, their fingerprint, and whether any may cancel."""
    sums, counts, queue, places, emptied, _ = work
    head, stop, fingerprint, tangled = 0, at + 2 * len(counts), ZERO, False
    while head < queued and at < stop:
        cell, head = uint64(queue[uint64(head)]), head + 1
        sign = counts[cell]
        if abs(sign) != 1:
            continue
        hashed, alone = _lone_key(cell, shape, work, keys, uint64(at))
        if not alone:
            continue
        for slice in range(shape[0]):
            other = places[slice]
            tangled |= emptied[other]  # no true key is in a cell that a true key emptied
            counts[other] -= sign
            queue[uint64(queued)] = other
            queued += abs(counts[other]) == 1
        for word in range(sums.shape[1]):
            held = sums[cell, word]
            for slice in range(shape[0]):
                sums[places[slice], word] ^= held
        emptied[cell], signs[uint64(at)], at = True, sign, at + 1
        fingerprint += uint64(sign) * nth_hash(hashed, FINGERPRINT)
    return at, fingerprint, tangled


@step
def _is_empty(work: Any) -> Any:
    flat, counts, left = work[5], work[1], ZERO
    for word in range(uint64(len(flat))):
        left |= flat[word]
    for cell in range(uint64(len(counts))):
        left |= uint64(counts[cell])
    return left == ZERO


@step
def _estimate(left: Array, right: Array, shape: Any) -> Any:
    """Each differing key adds 1 or -1 to a cell of each slice, so the counts' spread tells."""
    total = squares = 0.0
    for cell in range(len(left)):
        total, squares = (
            total + left[cell] - right[cell],
            squares + (left[cell] - right[cell]) ** 2.0,
        )
    return int64((squares - total * total / len(left)) / (shape[0] * (1 - 1 / shape[1]))) + 1


@kernel
def _peel_pairs(
    first: Any, second: Any, pairs: Array, shape: Any, work: Any,
    keys: Array, signs: Array, offsets: Array, estimates: Array, tangled: Array,
) -> int:  # fmt: skip
    """Peel pairs while their keys fit. Returns how many."""
    for pair in range(len(pairs)):
        i, j, start = pairs[pair, 0], pairs[pair, 1], offsets[pair]
        if start > _ROOM:
            return pair
        stop, fingerprint, ghosts = _peel(
            _subtract(first, i, second, j, work), shape, work, keys, signs, start
        )
        if fingerprint == first[2][i] - second[2][j] and _is_empty(work):
            offsets[pair + 1], tangled[pair] = stop, ghosts
        else:
            offsets[pair + 1], estimates[pair] = start, _estimate(first[1][i], second[1][j], shape)
    return len(pairs)
