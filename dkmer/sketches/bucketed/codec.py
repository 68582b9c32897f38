"""Buckets as a stream of bits, in blocks that can be read alone. docs/format.md has the grammar."""

from typing import Any

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import (
    LOW_HALF,
    ODD_BITS,
    ONE,
    THREE,
    ZERO,
    copy_bits,
    get_bits,
    get_gamma,
    put_bits,
    put_gamma,
)
from dkmer.kernels.blocks import END_WORD, FIRST_HASH, HASHES, SPARE_WORDS, Encoded, GarbledError
from dkmer.kernels.intrinsics import bit_length, count_ones, trailing_zeros
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import REPEATS, TRIM, RowLayout, flank_words, kmer_range

SUPERKMERS, COLOURS, COLUMNS = range(2, 5)
"""The further columns of the table of blocks, and how many it has in all."""

_BLOCK_BITS, _BLOCK_COLOURS = 1 << 18, 1 << 15  # a block ends with the bucket that passes either


def encode(scanned: Array, scheme: RowLayout, samples: int) -> Encoded:
    """Encode normalised rows, of samples numbered below `samples`."""
    width = scanned.shape[1]
    rows = np.empty((len(scanned), width + scheme.abundance), uint64)
    rows[:, 0] = (scanned[:, 0] & ~LOW_HALF) | (scanned[:, 1] & TRIM)
    rows[:, 1 : width - 1] = scanned[:, 2:]
    rows[:, width - 1] = scanned[:, 0] & LOW_HALF
    if scheme.abundance:
        rows[:, width] = (scanned[:, 1] >> REPEATS) + ONE
    sort_rows(rows)
    counts, rows = rows[:, width:].astype(int64).reshape(-1), as_kernel_array(rows[:, :width])
    words = np.zeros(len(rows) * (width + 2 + 2 * scheme.abundance) + 2, uint64)
    most = len(words) * 64 // _BLOCK_BITS + len(rows) // _BLOCK_COLOURS + 1
    blocks, form = np.zeros((most, COLUMNS), int64), (scheme.flank, scheme.window)
    count = _encode(rows, counts, form, (samples - 1).bit_length(), words, blocks)
    return Encoded.trimmed(blocks[:count], words)


def decode(encoded: Encoded, scheme: RowLayout, samples: int, first_sample: int = 0) -> Buckets:
    """Decode whole blocks, numbering their samples from `first_sample`."""
    count, colour_count = encoded.blocks[:, SUPERKMERS].sum(), encoded.blocks[:, COLOURS].sum()
    rows = np.zeros((count, 1 + flank_words(scheme)), uint64)
    offsets, colours = np.zeros(count + 1, int64), np.empty(colour_count, int32)
    counts = np.empty(colour_count * scheme.abundance, int64)
    is_sound = _decode(
        *encoded.padded(), (scheme.flank, scheme.window), samples, first_sample,
        rows, offsets, colours, counts,
    )  # fmt: skip
    if not is_sound or offsets[-1] != colour_count:
        raise GarbledError
    return Buckets(rows, offsets[:-1], offsets[1:], colours, counts)


@step
def _changed_bases(rows: Array, row: Any, column: Any) -> Any:
    """The low bit of each base of a word that differs from the row before."""
    difference = rows[row, column] ^ rows[row - 1, column]
    return (difference | (difference >> 1)) & ODD_BITS


@step
def _put_flanks(words: Array, at: Any, rows: Array, row: Any, form: Any, first: Any) -> Any:
    """Write the trim, then the bases: as edits to the bucket's previous ones if that is shorter."""
    flank, window = form
    trim, trim_bits = rows[row, 0] & LOW_HALF, bit_length(flank)
    at = put_bits(words, at, uint64(trim != ZERO), 1)
    if trim:
        at = put_bits(words, at, (trim & uint64(255)) | ((trim >> 8) << trim_bits), 2 * trim_bits)
    head, stop = kmer_range(trim, window)
    literal_bits = 2 * (stop - 1 + flank - head)
    if not first:
        edits, place_bits = 0, bit_length(2 * flank - 1)
        for column in range(1, rows.shape[1] - 1):
            edits += count_ones(_changed_bases(rows, row, column))
        edited = edits * (place_bits + 4) < literal_bits
        at = put_bits(words, at, uint64(edited), 1)
        if edited:
            at = put_gamma(words, at, edits + 1)
            for column in range(1, rows.shape[1] - 1):
                changed = _changed_bases(rows, row, column)
                while changed:
                    bit = trailing_zeros(changed)
                    changed &= changed - ONE
                    change = ((rows[row, column] ^ rows[row - 1, column]) >> bit) & THREE
                    place = uint64(32 * (column - 1) + bit // 2)
                    at = put_bits(words, at, (place << 2) | change, place_bits + 2)
            return at
    return copy_bits(words, at, rows[row], 64 + 2 * head, literal_bits)


@step
def _get_flanks(words: Array, at: Any, rows: Array, row: Any, form: Any, first: Any) -> Any:
    """The inverse of `_put_flanks`, onto a row that holds only its hash. -1 if they are garbled."""
    flank, window = form
    trim_bits = bit_length(flank)
    at += 1
    if get_bits(words, at - 1, 1):
        head, tail = get_bits(words, at, trim_bits), get_bits(words, at + trim_bits, trim_bits)
        if int64(head + tail) >= window:
            return -1
        rows[row, 0] |= head | (tail << 8)
        at += 2 * trim_bits
    if not first:
        at += 1
        if get_bits(words, at - 1, 1):
            for column in range(1, rows.shape[1]):
                rows[row, column] = rows[row - 1, column]
            edits, at = get_gamma(words, at)
            edit_bits = bit_length(2 * flank - 1) + 2
            for _ in range(edits - 1):
                edit = int64(get_bits(words, at, edit_bits))
                if edit >> 2 >= flank + window - 1 or at > 64 * (len(words) - SPARE_WORDS):
                    return -1
                rows[row, 1 + (edit >> 7)] ^= uint64(edit & 3) << ((edit >> 1) & 62)
                at += edit_bits
            return at
    start, stop = kmer_range(rows[row, 0], window)
    literal_bits = 2 * (stop - 1 + flank - start)
    copy_bits(rows[row], 64 + 2 * start, words, at, literal_bits)
    return at + literal_bits


@step
def _put_colours(words: Array, at: Any, rows: Array, start: Any, stop: Any, bits: Any) -> Any:
    """Write the first sample, then stretches of consecutive ones: length, more?, gap."""
    last = rows.shape[1] - 1
    at, length = put_bits(words, at, rows[start, last], bits), 1
    for row in range(start + 1, stop):
        gap = int64(rows[row, last] - rows[row - 1, last]) - 1
        if gap:
            at = put_gamma(words, put_bits(words, put_gamma(words, at, length), ONE, 1), gap)
            length = 0
        length += 1
    return put_gamma(words, at, length) + 1


@kernel
def _encode(
    rows: Array, counts: Array, form: Any, sample_bits: int, words: Array, blocks: Array
) -> int:
    """Encode sorted grouped rows onto zeros. Returns the number of blocks."""
    key_columns, row, at, block = rows.shape[1] - 1, 0, 0, 0
    while row < len(rows):
        first_row, first_bit = row, at
        blocks[block, FIRST_HASH] = previous = int64(rows[row, 0] >> 32)
        usual_gap = 0
        while row < len(rows) and at - first_bit < _BLOCK_BITS and row - first_row < _BLOCK_COLOURS:
            bucket, first, more = int64(rows[row, 0] >> 32), row, True
            gap, low_bits = bucket - previous, bit_length(usual_gap >> 1)
            at = put_gamma(words, at, (gap >> low_bits) + 1)
            at = put_bits(words, at, uint64(gap & ((1 << low_bits) - 1)), low_bits)
            previous, usual_gap = bucket, (7 * usual_gap + gap) >> 3
            while more:
                stop = row + 1
                while stop < len(rows) and not compare_rows(rows, row, rows, stop, key_columns):
                    stop += 1
                at = _put_flanks(words, at, rows, row, form, row == first)
                at = _put_colours(words, at, rows, row, stop, sample_bits)
                for colour in range(row, min(stop, len(counts))):
                    at = put_gamma(words, at, counts[colour])
                row, more = stop, stop < len(rows) and int64(rows[stop, 0] >> 32) == bucket
                at = put_bits(words, at, uint64(more), 1)
                blocks[block, SUPERKMERS] += 1
        at = (at + 63) // 64 * 64
        blocks[block, END_WORD], blocks[block, COLOURS] = at // 64, row - first_row
        block += 1
    return block


@kernel
def _decode(
    blocks: Array, words: Array, form: Any, samples: int, first_sample: int,
    rows: Array, offsets: Array, colours: Array, counts: Array,
) -> bool:  # fmt: skip
    row, at, held, end, previous = 0, 0, 0, 64 * (len(words) - SPARE_WORDS), -1
    sample_bits = bit_length(samples - 1)
    for block in range(len(blocks)):
        bucket, usual_gap, stop = blocks[block, FIRST_HASH], 0, row + blocks[block, SUPERKMERS]
        first = True
        while row < stop:
            if first:
                high, at = get_gamma(words, at)
                low_bits = bit_length(usual_gap >> 1)
                gap = ((high - 1) << low_bits) | int64(get_bits(words, at, low_bits))
                at, bucket, usual_gap = at + low_bits, bucket + gap, (7 * usual_gap + gap) >> 3
                if not previous < bucket < HASHES or gap < 0:
                    return False
            rows[row, 0], previous = uint64(bucket) << 32, bucket
            at = _get_flanks(words, at, rows, row, form, first)
            if not 0 <= at <= end:
                return False
            sample = int64(get_bits(words, at, sample_bits))
            at += sample_bits
            while True:
                length, at = get_gamma(words, at)
                if (
                    at > end
                    or sample < 0
                    or not 0 < length <= min(samples - sample, len(colours) - held)
                ):
                    return False
                for member in range(length):
                    colours[uint64(held + member)] = first_sample + sample + member
                held, at = held + length, at + 1
                if not get_bits(words, at - 1, 1):
                    break
                gap, at = get_gamma(words, at)
                sample += length + gap
            for colour in range(offsets[row], min(held, len(counts))):
                counts[colour], at = get_gamma(words, at)
                if at > end or counts[colour] < 1:
                    return False
            first = not get_bits(words, at, 1)
            row, at = row + 1, at + 1
            offsets[row] = held
        at = (at + 63) // 64 * 64
    return True
