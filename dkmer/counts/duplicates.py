"""Merge the equal super-k-mers of each bin, so that their k-mers are looked up once.

In reads of any depth, most super-k-mers come many times, and one lookup here saves ten or so in the
tally. FastK (Myers) counts in the same two steps.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from dkmer.counts.superkmers import LENGTH_BITS, MOST_WORDS, SuperkmerLayout
from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import GOLDEN

_MOST_SLOT_BITS = 19  # The table is emptied whenever it is half full, so that it stays in cache.


class Binned(NamedTuple):
    """Pieces of super-k-mers, end to end. Each piece is in order of bin."""

    superkmers: Array
    starts: Array
    """Bin b is the rows from ``starts[piece, b]`` to ``starts[piece, b + 1]`` of every piece."""


class Merged(NamedTuple):
    """Super-k-mers in order of bin. In a very large bin, one can still come more than once."""

    superkmers: Array
    copies: Array
    """How many super-k-mers each row stands for."""
    starts: Array
    """The row at which each bin starts, and last the number of rows."""


def merge_duplicates(binned: Binned, layout: SuperkmerLayout, by_sample: bool) -> Merged:
    """Unless they are merged `by_sample`, the super-k-mers lose their sample ids."""
    merged = Merged(
        superkmers=np.empty_like(binned.superkmers),
        copies=np.empty(len(binned.superkmers), uint32),
        starts=np.zeros(binned.starts.shape[1], int64),
    )
    _merge(binned, layout, by_sample, np.empty(1 << _MOST_SLOT_BITS, uint32), merged)
    return merged


@kernel
def _merge(
    binned: Binned, layout: SuperkmerLayout, by_sample: bool, slots: Array, merged: Merged
) -> None:
    """Fill `merged`. Each slot holds the number of one of its rows plus one, or 0 if it is free."""
    starts = binned.starts
    id_mask = ~(~ZERO << layout.id_bits) << (64 - layout.id_bits - LENGTH_BITS)
    kept_bits = ~ZERO if by_sample else ~id_mask
    count = 0
    for bin in range(starts.shape[1] - 1):
        in_bin = 0
        for piece in range(len(starts)):
            in_bin += starts[piece, bin + 1] - starts[piece, bin]
        bits = min(bit_length(in_bin) + 2, bit_length(len(slots)) - 1)
        full_at = count
        for piece in range(len(starts)):
            for row in range(uint64(starts[piece, bin]), uint64(starts[piece, bin + 1])):
                if count == full_at:
                    for slot in range(uint64(1 << bits)):
                        slots[slot] = 0
                    full_at = count + (1 << (bits - 1))
                superkmer = binned.superkmers[row]
                was_dropped = superkmer[uint64(layout.words - 1)] & id_mask == id_mask
                if not was_dropped:
                    count = _add(superkmer, kept_bits, slots, bits, merged, count)
        merged.starts[bin + 1] = count


@step
def _add(
    superkmer: Array, kept_bits: uint64, slots: Array, bits: int, merged: Merged, count: int
) -> int:
    """Add a super-k-mer to `count` merged rows. Returns how many there now are."""
    rows = merged.superkmers
    last = uint64(len(superkmer) - 1)
    last_word = superkmer[last] & kept_bits
    hashed = last_word
    for column in range(uint64(MOST_WORDS - 1)):  # A constant bound lets LLVM unroll the loop.
        if column < last:
            hashed = (hashed ^ (hashed >> 29)) * GOLDEN + superkmer[column]
    slot = ((hashed ^ (hashed >> 29)) * GOLDEN) >> (64 - bits)
    while slots[slot]:
        row = uint64(slots[slot]) - ONE
        difference = rows[row, last] ^ last_word
        for column in range(uint64(MOST_WORDS - 1)):
            if column < last:
                difference |= rows[row, column] ^ superkmer[column]
        if difference == ZERO:
            merged.copies[row] += 1
            return count
        slot = (slot + ONE) & ~(~ZERO << bits)
    row = uint64(count)
    for column in range(uint64(MOST_WORDS - 1)):
        if column < last:
            rows[row, column] = superkmer[column]
    rows[row, last] = last_word
    merged.copies[row] = 1
    slots[slot] = count + 1
    return count + 1
