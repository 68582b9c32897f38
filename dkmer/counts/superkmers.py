"""Cut runs into stretches whose k-mers have one minimizer, which chooses the stretch's cell.

Every occurrence of a k-mer then lands in one cell, at about two bytes each. A stretch is a row of
words: its bases from the low end, and at the top of the last word its owner, then its k-mers less
one in LENGTH_BITS. Stretches live only in scratch space.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint8, uint16, uint32, uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.mmers import hash_mmer, hash_mmers, pack_codes, window_minima
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import order_by_bin

LENGTH_BITS = 5
_TILE = 1 << 12  # k-mers; a tile's hashes stay in the first-level cache
_SPAN = _TILE + 256


class SuperkmerLayout(NamedTuple):
    """How the stretches of one job are laid out."""

    k: int
    m: int
    words: int
    owner_bits: int
    most_kmers: int

    @classmethod
    def of(cls, k: int, owner_bits: int) -> "SuperkmerLayout":
        m, tag_bits = min(max(k - 10, 5), k, 11), owner_bits + LENGTH_BITS
        words = -(-(2 * (k + min(k - m, 19)) + tag_bits) // 64)
        most = min((64 * words - tag_bits) // 2 - k + 1, 1 << LENGTH_BITS)
        return cls(k, m, words, owner_bits, most)


def cut(
    shape: SuperkmerLayout, cells: int, runs: Iterator[Runs], size: int
) -> Iterator[tuple[Array, Array]]:  # fmt: skip
    """Yield up to `size` bytes of stretches at a time, by cell, with where each cell starts."""
    room = max(size // (8 * shape.words), _TILE)
    rows, row_cells, count = np.empty((room, shape.words), uint64), np.empty(room, uint16), 0
    packed = np.zeros(_SPAN // 32 + 8, uint64)
    buffers = (
        packed.view(uint8), packed, np.empty(_SPAN, uint8), np.empty((2, _SPAN), uint32),
        np.empty(_SPAN, int32), rows, row_cells,
    )  # fmt: skip
    for some in runs:
        at = 0
        while at < some.ends[-1]:
            at, count = _cut(some.quads(), *some[:3], at, count, tuple(shape), cells, *buffers)
            if count + _TILE > room:
                yield order_by_bin(rows[:count], row_cells[:count], cells)
                count = 0
    if count:
        yield order_by_bin(rows[:count], row_cells[:count], cells)


@kernel
def _cut(
    quads: Array, codes: Array, ends: Array, owners: Array, at: int, count: int, shape: Any,
    cells: int, packed_bytes: Array, bases: Array, fours: Array, pair: Array, changes: Array,
    rows: Array, row_cells: Array,
) -> tuple[int, int]:  # fmt: skip
    """Cut tiles from base `at` while rows fit. Returns the next base and the rows now held."""
    k, m, words, owner_bits, most = shape
    total, run, tag_shift = ends[len(ends) - 1], 0, 64 - owner_bits - LENGTH_BITS
    while at < total and count + _TILE <= len(rows):
        size = max(min(_TILE, total - k + 1 - at), 0)
        pack_codes(quads, at // 4, (size + k) // 4 + 1, packed_bytes)
        hash_mmers(codes[at:], size + k - m, m, fours, pair[0])
        minima, found = pair[window_minima(pair, size, k - m + 1)], 0
        for place in range(uint64(1), uint64(size)):
            changes[uint64(found)] = place
            found += minima[place] != minima[place - uint64(1)]
        changes[found], start, change = size, max(ends[run - 1] - at, 0) if run else 0, 0
        while start < size:
            if at + start + k > ends[run]:
                start, run = max(start, ends[run] - at), run + 1
                continue
            while changes[uint64(change)] <= start:
                change += 1
            stop = min(int64(changes[uint64(change)]), ends[run] - k + 1 - at, start + most)
            row, word, shift = rows[uint64(count)], uint64(start >> 5), 2 * (start & 31)
            for column in range(uint64(4)):
                if column < uint64(words):
                    after = bases[word + column + uint64(1)] << 1
                    row[column] = (bases[word + column] >> shift) | (after << (63 - shift))
            tag = uint64((stop - start - 1) << owner_bits | owners[run]) << tag_shift
            row[uint64(words - 1)] = (row[uint64(words - 1)] & ~(~ZERO << tag_shift)) | tag
            # A minimum is small, so it is hashed again.
            spread = uint64(hash_mmer(minima[uint64(start)])) * uint64(cells)
            row_cells[uint64(count)], count, start = spread >> 32, count + 1, stop
            change += changes[uint64(change)] == stop
        at += _TILE
    return at, count
