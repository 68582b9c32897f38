"""Buckets as a stream of bits, in blocks that can be read alone. docs/format.md has the grammar."""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import LOW_HALF, ONE, get_bits, get_gamma, put_bits, put_gamma
from dkmer.kernels.blocks import END_WORD, FIRST_HASH, HASHES, SPARE_WORDS, Encoded, GarbledError
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import (
    BUCKET_FLANKS,
    KEY,
    REPEATS,
    SCANNED_FLANKS,
    SCANNED_TRIM,
    TRIM,
    RowLayout,
    flank_words,
)
from dkmer.sketches.bucketed.fields import (
    GARBLED,
    Dimensions,
    get_colours,
    get_flanks,
    put_colours,
    put_flanks,
)

SUPERKMERS, COLOURS, COLUMNS = range(2, 5)
"""The columns that this codec adds to the table of blocks, and the number of columns in all."""

# A block ends with the bucket that passes either of these.
_BLOCK_BITS = 1 << 18
_BLOCK_COLOURS = 1 << 15


class _Decoded(NamedTuple):
    """The fields of `Buckets`, with its starts and stops as one array of offsets."""

    rows: Array
    offsets: Array
    colours: Array
    counts: Array


def encode(scanned: Array, scheme: RowLayout, samples: int) -> Encoded:
    """Encode normalised rows, whose samples are numbered below `samples`."""
    rows, counts = _sorted_bucket_rows(scanned, scheme)
    most_words_a_row = rows.shape[1] + (4 if scheme.abundance else 2)
    words = np.zeros(len(rows) * most_words_a_row + 2, uint64)
    most_blocks = len(words) * 64 // _BLOCK_BITS + len(rows) // _BLOCK_COLOURS + 1
    blocks = np.zeros((most_blocks, COLUMNS), int64)
    count = _encode(rows, counts, Dimensions(scheme.flank, scheme.window, samples), words, blocks)
    return Encoded.trimmed(blocks[:count], words)


def decode(encoded: Encoded, scheme: RowLayout, samples: int, first_sample: int = 0) -> Buckets:
    """Decode whole blocks, numbering their samples from `first_sample`."""
    row_count = encoded.blocks[:, SUPERKMERS].sum()
    colour_count = encoded.blocks[:, COLOURS].sum()
    out = _Decoded(
        rows=np.zeros((row_count, BUCKET_FLANKS + flank_words(scheme)), uint64),
        offsets=np.zeros(row_count + 1, int64),
        colours=np.empty(colour_count, int32),
        counts=np.empty(colour_count if scheme.abundance else 0, int64),
    )
    blocks, words = encoded.padded()
    dimensions = Dimensions(scheme.flank, scheme.window, samples)
    is_sound = _decode(blocks, words, dimensions, first_sample, out)
    if not is_sound or out.offsets[-1] != colour_count:
        raise GarbledError
    return Buckets(out.rows, out.offsets[:-1], out.offsets[1:], out.colours, out.counts)


def _sorted_bucket_rows(scanned: Array, scheme: RowLayout) -> tuple[Array, Array]:
    """Turn scanned rows into sorted bucket rows that end in their sample, and any abundances."""
    width = scanned.shape[1]
    sample_column = width - 1
    rows = np.empty((len(scanned), width + 1 if scheme.abundance else width), uint64)
    rows[:, KEY] = (scanned[:, KEY] & ~LOW_HALF) | (scanned[:, SCANNED_TRIM] & TRIM)
    rows[:, BUCKET_FLANKS:sample_column] = scanned[:, SCANNED_FLANKS:]
    rows[:, sample_column] = scanned[:, KEY] & LOW_HALF
    if scheme.abundance:
        rows[:, width] = (scanned[:, SCANNED_TRIM] >> REPEATS) + ONE
    sort_rows(rows, ordered_bits=32)
    counts = rows[:, width:].astype(int64).reshape(-1)
    return as_kernel_array(rows[:, :width]), counts


@kernel
def _encode(rows: Array, counts: Array, dimensions: Dimensions, words: Array, blocks: Array) -> int:
    """Encode sorted bucket rows, one for each colour, onto zeros. Returns the number of blocks."""
    key_columns = rows.shape[1] - 1
    row = at = block = 0
    while row < len(rows):
        first_row = row
        first_bit = at
        previous_hash = int64(rows[row, KEY] >> 32)
        blocks[block, FIRST_HASH] = previous_hash
        usual_gap = 0  # This moving average sets how many low bits of a gap are written plainly.
        while row < len(rows) and at - first_bit < _BLOCK_BITS and row - first_row < _BLOCK_COLOURS:
            bucket_hash = int64(rows[row, KEY] >> 32)
            gap = bucket_hash - previous_hash
            low_bits = bit_length(usual_gap >> 1)
            at = put_gamma(words, at, (gap >> low_bits) + 1)
            at = put_bits(words, at, uint64(gap & ((1 << low_bits) - 1)), low_bits)
            previous_hash = bucket_hash
            usual_gap = (7 * usual_gap + gap) >> 3
            bucket_start = row
            has_more = True
            while has_more:
                # The rows from `row` up to `stop` are the colours of one super-k-mer.
                stop = row + 1
                while stop < len(rows) and not compare_rows(rows, row, rows, stop, key_columns):
                    stop += 1
                at = put_flanks(words, at, rows, row, dimensions, row == bucket_start)
                at = put_colours(words, at, rows, row, stop, dimensions.samples)
                if len(counts):
                    for colour in range(row, stop):
                        at = put_gamma(words, at, counts[colour])
                row = stop
                has_more = row < len(rows) and int64(rows[row, KEY] >> 32) == bucket_hash
                at = put_bits(words, at, uint64(has_more), 1)
                blocks[block, SUPERKMERS] += 1
        at = (at + 63) // 64 * 64
        blocks[block, END_WORD] = at // 64
        blocks[block, COLOURS] = row - first_row
        block += 1
    return block


@kernel
def _decode(
    blocks: Array, words: Array, dimensions: Dimensions, first_sample: int, out: _Decoded
) -> bool:
    """Decode blocks onto zeros. Returns False if they are garbled."""
    end = 64 * (len(words) - SPARE_WORDS)
    previous_hash = -1
    row = at = colour_count = 0
    for block in range(len(blocks)):
        bucket_hash = blocks[block, FIRST_HASH]
        stop = row + blocks[block, SUPERKMERS]
        usual_gap = 0
        starts_bucket = True
        while row < stop:
            if starts_bucket:
                high, at = get_gamma(words, at)
                low_bits = bit_length(usual_gap >> 1)
                gap = ((high - 1) << low_bits) | int64(get_bits(words, at, low_bits))
                at += low_bits
                bucket_hash += gap
                usual_gap = (7 * usual_gap + gap) >> 3
                if not previous_hash < bucket_hash < HASHES or gap < 0:
                    return False
            previous_hash = bucket_hash
            out.rows[row, KEY] = uint64(bucket_hash) << 32
            at = get_flanks(words, at, out.rows, row, dimensions, starts_bucket)
            if not 0 <= at <= end:
                return False
            at, colour_count = get_colours(
                words, at, dimensions.samples, first_sample, out.colours, colour_count
            )
            if at == GARBLED:
                return False
            if len(out.counts):
                for colour in range(out.offsets[row], colour_count):
                    out.counts[colour], at = get_gamma(words, at)
                    if at > end or out.counts[colour] < 1:
                        return False
            starts_bucket = not get_bits(words, at, 1)
            at += 1
            row += 1
            out.offsets[row] = colour_count
        at = (at + 63) // 64 * 64
    return True
