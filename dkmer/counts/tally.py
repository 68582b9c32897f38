"""Count the k-mers of each cell in a hash table that fits the cache.

The table is emptied whenever it fills, so a k-mer can come out more than once; `sums` adds those
up. That keeps memory fixed however lopsided a cell is.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import int64, uint32, uint64

from dkmer.counts.parameters import Counting
from dkmer.counts.superkmers import LENGTH_BITS, SuperkmerLayout
from dkmer.kernels.bits import LOW_HALF, ONE, THREE, ZERO, get_bits
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import lesser, other_strand_of, to_keys

_ODD, _OTHER_ODD = uint64(0x9E3779B97F4A7C15), uint64(0xD6E8FEB86659FD93)
_BATCH = 256  # k-mers that are spelled out before any is looked up
_FEWEST_BITS = 12


def assign(stretches: Array, numbers: Array, shape: SuperkmerLayout, counting: Counting) -> Array:
    """Drop the stretches of owners numbered -1, and if samples matter put them for the owners."""
    if not counting.document_frequency and numbers.min() >= 0:
        return stretches
    shift, mask = uint64(64 - shape.owner_bits - LENGTH_BITS), uint64((1 << shape.owner_bits) - 1)
    owners = (stretches[:, -1] >> shift) & mask
    samples, stretches = numbers[owners.view(int64)], stretches.copy()
    marks = np.where(samples < 0, mask, samples.view(uint64) * counting.document_frequency)
    stretches[:, -1] ^= (owners ^ marks) << shift
    return stretches


def tally(
    stretches: Array, starts: Array, shape: SuperkmerLayout, counting: Counting, size: int
) -> Iterator[Array]:
    """Yield rows of a key and its count, or with document frequency a key and a sample.

    Cell c is the stretches from ``starts[p, c]`` to ``starts[p, c + 1]`` for every p. Each array
    has up to `size` bytes, and is good until the next is asked for.
    """
    room = max(size // (8 * counting.words + 8), 1 << _FEWEST_BITS)
    rows = np.empty((room, counting.words + 1), uint64)
    slots, batch = np.empty(2 * room, uint32), np.empty((_BATCH + 32, 3), uint64)
    place = np.array([0, 0, starts[0, 0]], int64)
    while place[0] < starts.shape[1] - 1:
        count = _tally(
            stretches, starts, place, tuple(shape), counting.forward,
            counting.document_frequency, batch, slots, rows,
        )  # fmt: skip
        to_keys(rows[:count], shape.k)
        yield rows[:count]


@step
def _unroll(stretch: Array, shape: Any, forward: Any, wide: Any, batch: Array, count: Any) -> Any:
    """Add a stretch's k-mers to the batch as (low, high, owner). Returns the new count."""
    k, _, words, owner_bits, _ = shape
    tag = stretch[uint64(words - 1)] >> (64 - owner_bits - LENGTH_BITS)
    kmers, owner = int64(tag >> owner_bits) + 1, tag & ~(~ZERO << owner_bits)
    if owner == ~(~ZERO << owner_bits):
        return count  # dropped
    # Bases that have the first lowest are, complemented, the other strand's number.
    top_bits = 2 * k - 64 if wide else 2 * k
    keep = ~ZERO >> (64 - top_bits)
    back_high = ~stretch[1] & keep if wide else ZERO
    back_low = ~stretch[0] if wide else ~stretch[0] & keep
    high, low = other_strand_of(back_high, back_low, k)
    high, coming = high if wide else ZERO, get_bits(stretch, 2 * k, 2 * kmers - 2)
    for place in range(uint64(count), uint64(count + kmers)):
        kmer = (high, low) if forward else lesser(high, low, back_high, back_low)
        batch[place, 0], batch[place, 1], batch[place, 2] = kmer[1], kmer[0], owner
        base, coming = coming & THREE, coming >> 2
        entering = (base ^ THREE) << (top_bits - 2)
        if wide:
            high, low = ((high << 2) | (low >> 62)) & keep, (low << 2) | base
            back_high, back_low = (back_high >> 2) | entering, (back_low >> 2) | (back_high << 62)
        else:
            low, back_low = ((low << 2) | base) & keep, (back_low >> 2) | entering
    return count + kmers


@step
def _insert(
    batch: Array, size: Any, wide: Any, by_sample: Any, slots: Array, bits: Any,
    rows: Array, count: Any,
) -> Any:  # fmt: skip
    """Add a batch to the table. A slot holds a row's number plus one. Returns the new count."""
    last, mask = uint64(2 if wide else 1), uint64((1 << bits) - 1)
    for place in range(uint64(size)):
        low, high = batch[place, 0], batch[place, 1] if wide else ZERO
        sample = batch[place, 2] if by_sample else ZERO
        mixed = low ^ ((high + (sample << 32)) * _OTHER_ODD)
        slot = ((mixed ^ (mixed >> 29)) * _ODD) >> (64 - bits)
        while True:
            row = uint64(slots[slot]) - ONE
            if row == ~ZERO:
                row = uint64(count)
                rows[row, 0], rows[row, 1] = low, high
                rows[row, last], slots[slot] = sample if by_sample else ONE, (row + ONE) & LOW_HALF
                count += 1
                break
            same = rows[row, 0] == low and (not wide or rows[row, 1] == high)
            if same and (not by_sample or rows[row, last] == sample):
                rows[row, last] += ZERO if by_sample else ONE
                break
            slot = (slot + ONE) & mask
    return count


@step
def _fill_table(
    stretches: Array, starts: Array, place: Array, shape: Any, forward: Any, wide: Any,
    by_sample: Any, batch: Array, slots: Array, bits: Any, rows: Array, count: Any,
) -> Any:  # fmt: skip
    """Tally from `place`, (cell, piece, stretch), until the cell ends or the table is half full."""
    cell, piece, at, full = place[0], place[1], place[2], count + (1 << bits - 1)
    while piece < len(starts) and count + len(batch) <= full:
        size = 0
        while size <= _BATCH and piece < len(starts):
            if at < starts[piece, cell + 1]:
                size = _unroll(stretches[uint64(at)], shape, forward, wide, batch, size)
                at += 1
            else:
                piece += 1
                at = starts[piece, cell] if piece < len(starts) else starts[0, cell + 1]
        count = _insert(batch, size, wide, by_sample, slots, bits, rows, count)
    ended = piece == len(starts)
    place[0], place[1], place[2] = cell + ended, 0 if ended else piece, at
    return count


@kernel
def _tally(
    stretches: Array, starts: Array, place: Array, shape: Any, forward: bool, by_sample: bool,
    batch: Array, slots: Array, rows: Array,
) -> int:  # fmt: skip
    """Fill `rows` with numbers and counts, moving `place` on. Returns how many."""
    count = 0
    while place[0] < starts.shape[1] - 1:
        in_cell = 0
        for piece in range(len(starts)):
            in_cell += starts[piece, place[0] + 1] - starts[piece, place[0]]
        bits = max(min(bit_length(in_cell * 6), bit_length(len(rows)) - 1), _FEWEST_BITS)
        if count + (1 << bits - 1) > len(rows):
            break
        for slot in range(uint64(1 << bits if in_cell else 0)):
            slots[slot] = 0
        job = stretches, starts, place, shape, forward
        # One source, which LLVM copies for each width.
        if shape[0] > 32:
            count = _fill_table(*job, True, by_sample, batch, slots, bits, rows, count)
        else:
            count = _fill_table(*job, False, by_sample, batch, slots, bits, rows, count)
    return count
