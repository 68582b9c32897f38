"""Count the k-mers of each bin in a hash table that fits the cache.

The table is emptied whenever it fills, which keeps memory fixed however lopsided a bin is. A k-mer
can therefore come out more than once, and `add_up` later sums its rows.

The steps take `wide`, which says that k is above 32, so that a k-mer needs two words.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from dkmer.counts.duplicates import Merged
from dkmer.counts.parameters import Counting
from dkmer.counts.superkmers import LENGTH_BITS, SuperkmerLayout
from dkmer.engine.threads import reusable_words
from dkmer.kernels.bits import LOW_HALF, ONE, THREE, ZERO, get_bits
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import lesser, other_strand_of, to_keys

_ODD, _OTHER_ODD = uint64(0x9E3779B97F4A7C15), uint64(0xD6E8FEB86659FD93)
_BATCH_KMERS = 256  # This many k-mers are decoded before any is looked up.
_FEWEST_SLOT_BITS = 12
_SLOTS_PER_SUPERKMER = 16

# The columns of a batch: the two words of a k-mer's number, and its count or its sample id.
_LOW, _HIGH, _VALUE = range(3)
# The elements of a cursor, which says where the next super-k-mer is.
_BIN, _ROW = range(2)


class _TallyOptions(NamedTuple):
    forward: bool
    by_sample: bool
    """The table lists the distinct pairs of a k-mer and a sample, and counts nothing."""


class _TallyTable(NamedTuple):
    """A hash table with linear probing."""

    batch: Array
    """The k-mers that wait to be looked up."""
    slots: Array
    """Each slot holds the number of a row plus one, or 0 if it is free."""
    rows: Array
    """Each row is a k-mer's number, and then its count or its sample id."""


def with_sample_ids(
    superkmers: Array, sample_ids: Array, layout: SuperkmerLayout, counting: Counting
) -> Array:
    """The super-k-mers, with the local id in each tag replaced by ``sample_ids[local_id]``.

    A sample id of -1 becomes all ones, which drops the super-k-mer. No other id matters unless
    samples are counted, so without document frequency the others become 0 or stay as they are.
    """
    if not counting.document_frequency and sample_ids.min() >= 0:
        return superkmers
    shift = uint64(64 - layout.id_bits - LENGTH_BITS)
    all_ones = uint64((1 << layout.id_bits) - 1)
    local_ids = (superkmers[:, -1] >> shift) & all_ones
    row_ids = sample_ids[local_ids.view(int64)]
    kept_ids = row_ids.view(uint64) if counting.document_frequency else ZERO
    new_ids = np.where(row_ids < 0, all_ones, kept_ids)
    superkmers = superkmers.copy()
    superkmers[:, -1] ^= (local_ids ^ new_ids) << shift
    return superkmers


def tally(
    merged: Merged, layout: SuperkmerLayout, counting: Counting, buffer_bytes: int
) -> Iterator[Array]:
    """Yield rows of a key and its count, or with document frequency of a key and a sample id.

    Each array has up to `buffer_bytes`, and is overwritten when the next is asked for.
    """
    capacity = max(buffer_bytes // (8 * counting.words + 8), 1 << _FEWEST_SLOT_BITS)
    table = _TallyTable(
        batch=np.empty((_BATCH_KMERS + (1 << LENGTH_BITS), 3), uint64),
        slots=reusable_words("slots", capacity).view(uint32),
        rows=reusable_words("tallies", capacity * (counting.words + 1)).reshape(capacity, -1),
    )
    options = _TallyOptions(counting.forward, by_sample=counting.document_frequency)
    cursor = np.zeros(2, int64)
    while cursor[_ROW] < merged.starts[-1]:
        rows = table.rows[: _tally(merged, cursor, layout, options, table)]
        to_keys(rows, layout.k)
        yield rows


@kernel
def _tally(
    merged: Merged,
    cursor: Array,
    layout: SuperkmerLayout,
    options: _TallyOptions,
    table: _TallyTable,
) -> int:
    """Fill the table's rows, a bin at a time, and move the cursor on. Returns how many rows."""
    starts = merged.starts
    count = 0
    while cursor[_ROW] < starts[len(starts) - 1]:
        in_bin = starts[cursor[_BIN] + 1] - cursor[_ROW]
        if in_bin == 0:
            cursor[_BIN] += 1
            continue
        # The bin uses 2 ** bits slots, and fills at most half of them.
        bits = min(bit_length(in_bin * _SLOTS_PER_SUPERKMER), bit_length(len(table.rows)) - 1)
        bits = max(bits, _FEWEST_SLOT_BITS)
        if count + (1 << (bits - 1)) > len(table.rows):
            break
        for slot in range(uint64(1 << bits)):
            table.slots[slot] = 0
        # With a constant for `wide`, LLVM makes a copy of the steps for each width.
        if layout.k > 32:
            count = _fill_table(merged, cursor, layout, options, True, table, bits, count)
        else:
            count = _fill_table(merged, cursor, layout, options, False, table, bits, count)
    return count


@step
def _fill_table(
    merged: Merged,
    cursor: Array,
    layout: SuperkmerLayout,
    options: _TallyOptions,
    wide: bool,
    table: _TallyTable,
    bits: int,
    count: int,
) -> int:
    """Tally until the cursor's bin ends or half the slots are taken. Returns the new count."""
    row = cursor[_ROW]
    stop = merged.starts[cursor[_BIN] + 1]
    most_rows = count + (1 << (bits - 1))
    while row < stop and count + len(table.batch) <= most_rows:
        waiting = 0
        while waiting <= _BATCH_KMERS and row < stop:
            waiting = _decode(merged, row, layout, options, wide, table.batch, waiting)
            row += 1
        count = _insert(table, waiting, wide, options.by_sample, bits, count)
    cursor[_ROW] = row
    return count


@step
def _decode(
    merged: Merged,
    row: int,
    layout: SuperkmerLayout,
    options: _TallyOptions,
    wide: bool,
    batch: Array,
    waiting: int,
) -> int:
    """Add a super-k-mer's k-mers to those waiting in the batch. Returns how many now wait."""
    k = layout.k
    forward = options.forward
    superkmer = merged.superkmers[uint64(row)]
    tag = superkmer[uint64(layout.words - 1)] >> (64 - layout.id_bits - LENGTH_BITS)
    sample_id = tag & ~(~ZERO << layout.id_bits)
    value = sample_id if options.by_sample else uint64(merged.copies[uint64(row)])
    kmers: int = int64(tag >> layout.id_bits) + 1

    # A row has its first base lowest and a number has it highest, so the complement of the row's
    # first k bases is already the number of the first k-mer's other strand.
    top_bits = 2 * k - 64 if wide else 2 * k
    top_mask = ~ZERO >> (64 - top_bits)
    back_high = ~superkmer[1] & top_mask if wide else ZERO
    back_low = ~superkmer[0] if wide else ~superkmer[0] & top_mask
    high, low = other_strand_of(back_high, back_low, k)
    if not wide:
        high = ZERO  # It is zero already, but LLVM cannot know that.

    later_bases = get_bits(superkmer, 2 * k, 2 * kmers - 2)
    for place in range(uint64(waiting), uint64(waiting + kmers)):
        kmer_high, kmer_low = (high, low) if forward else lesser(high, low, back_high, back_low)
        batch[place, _LOW] = kmer_low
        batch[place, _HIGH] = kmer_high
        batch[place, _VALUE] = value
        # The next base enters one strand at the bottom, and its complement the other at the top.
        base = later_bases & THREE
        later_bases >>= 2
        complement = (base ^ THREE) << (top_bits - 2)
        if wide:
            high = ((high << 2) | (low >> 62)) & top_mask
            low = (low << 2) | base
            back_low = (back_low >> 2) | (back_high << 62)
            back_high = (back_high >> 2) | complement
        else:
            low = ((low << 2) | base) & top_mask
            back_low = (back_low >> 2) | complement
    return waiting + kmers


@step
def _insert(
    table: _TallyTable, waiting: int, wide: bool, by_sample: bool, bits: int, count: int
) -> int:
    """Add the waiting k-mers to a table that has `count` rows. Returns the new count."""
    rows = table.rows
    last = uint64(2 if wide else 1)
    slot_mask = uint64((1 << bits) - 1)
    for place in range(uint64(waiting)):
        low = table.batch[place, _LOW]
        high = table.batch[place, _HIGH] if wide else ZERO
        value = table.batch[place, _VALUE]
        sample_id = value if by_sample else ZERO
        mixed = low ^ ((high + (sample_id << 32)) * _OTHER_ODD)
        slot = ((mixed ^ (mixed >> 29)) * _ODD) >> (64 - bits)
        while True:
            row = uint64(table.slots[slot]) - ONE
            if row == ~ZERO:  # The slot is free.
                row = uint64(count)
                rows[row, _LOW] = low
                rows[row, _HIGH] = high  # Unless k is wide, the next line overwrites this.
                rows[row, last] = value
                table.slots[slot] = (row + ONE) & LOW_HALF
                count += 1
                break
            same_kmer = rows[row, _LOW] == low and (not wide or rows[row, _HIGH] == high)
            if same_kmer and (not by_sample or rows[row, last] == sample_id):
                rows[row, last] += ZERO if by_sample else value
                break
            slot = (slot + ONE) & slot_mask
    return count
