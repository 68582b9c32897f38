"""Write and read the fields of one super-k-mer: its trim, its flanks and its colours.

docs/format.md has the grammar. Each step takes a position in bits, and returns the next one.
"""

from typing import NamedTuple

from numpy import int64, uint64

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
from dkmer.kernels.blocks import SPARE_WORDS
from dkmer.kernels.intrinsics import bit_length, count_ones, trailing_zeros
from dkmer.kernels.jit import Array, step
from dkmer.overlap.layout import BUCKET_FLANKS, KEY, kmer_range

GARBLED = -1
"""What a step returns in place of a position if it reads something that no encoder writes."""


class Dimensions(NamedTuple):
    """The numbers that set the widths of the fields."""

    flank: int
    window: int
    samples: int


@step
def _changed_bases(rows: Array, row: int, column: int) -> uint64:
    """A mask with the low bit of each base of a word that differs from the row before."""
    difference = rows[row, column] ^ rows[row - 1, column]
    return (difference | (difference >> 1)) & ODD_BITS


@step
def put_flanks(
    words: Array, at: int, rows: Array, row: int, dimensions: Dimensions, starts_bucket: bool
) -> int:
    """Write a row's trim and then its bases, as edits to the previous row if that is shorter."""
    trim = rows[row, KEY] & LOW_HALF
    trim_bits = bit_length(dimensions.flank)
    at = put_bits(words, at, uint64(trim != ZERO), 1)
    if trim:
        at = put_bits(words, at, (trim & uint64(255)) | ((trim >> 8) << trim_bits), 2 * trim_bits)
    head, stop = kmer_range(trim, dimensions.window)
    literal_bits = 2 * (stop - 1 + dimensions.flank - head)
    if not starts_bucket:
        sample_column = rows.shape[1] - 1
        place_bits = bit_length(2 * dimensions.flank - 1)
        edits = 0
        for column in range(BUCKET_FLANKS, sample_column):
            edits += count_ones(_changed_bases(rows, row, column))
        is_edited = edits * (place_bits + 4) < literal_bits
        at = put_bits(words, at, uint64(is_edited), 1)
        if is_edited:
            at = put_gamma(words, at, edits + 1)
            for column in range(BUCKET_FLANKS, sample_column):
                changed = _changed_bases(rows, row, column)
                while changed:
                    bit = trailing_zeros(changed)
                    changed &= changed - ONE
                    change = ((rows[row, column] ^ rows[row - 1, column]) >> bit) & THREE
                    place = uint64(32 * (column - BUCKET_FLANKS) + bit // 2)
                    at = put_bits(words, at, (place << 2) | change, place_bits + 2)
            return at
    return copy_bits(words, at, rows[row], 64 * BUCKET_FLANKS + 2 * head, literal_bits)


@step
def get_flanks(
    words: Array, at: int, rows: Array, row: int, dimensions: Dimensions, starts_bucket: bool
) -> int:
    """Read what `put_flanks` wrote, onto a row that holds only its hash."""
    flank = dimensions.flank
    window = dimensions.window
    is_trimmed = get_bits(words, at, 1)
    at += 1
    if is_trimmed:
        trim_bits = bit_length(flank)
        head, tail = get_bits(words, at, trim_bits), get_bits(words, at + trim_bits, trim_bits)
        if int64(head + tail) >= window:
            return GARBLED
        rows[row, KEY] |= head | (tail << 8)
        at += 2 * trim_bits
    if not starts_bucket:
        is_edited = get_bits(words, at, 1)
        at += 1
        if is_edited:
            for column in range(BUCKET_FLANKS, rows.shape[1]):
                rows[row, column] = rows[row - 1, column]
            edits_and_one, at = get_gamma(words, at)
            edit_bits = bit_length(2 * flank - 1) + 2
            for _ in range(edits_and_one - 1):
                edit = int64(get_bits(words, at, edit_bits))
                place, change = edit >> 2, uint64(edit & 3)
                if place >= flank + window - 1 or at > 64 * (len(words) - SPARE_WORDS):
                    return GARBLED
                rows[row, BUCKET_FLANKS + (place >> 5)] ^= change << 2 * (place & 31)
                at += edit_bits
            return at
    start, stop = kmer_range(rows[row, KEY], window)
    literal_bits = 2 * (stop - 1 + flank - start)
    copy_bits(rows[row], 64 * BUCKET_FLANKS + 2 * start, words, at, literal_bits)
    at += literal_bits
    return at


@step
def put_colours(words: Array, at: int, rows: Array, start: int, stop: int, samples: int) -> int:
    """Write the samples of the rows from `start` up to `stop`, as runs of consecutive numbers.

    The first sample is written in full. Then each run has its length, a bit for whether another run
    follows and, if one does, the gap before it.
    """
    sample_column = rows.shape[1] - 1
    at = put_bits(words, at, rows[start, sample_column], bit_length(samples - 1))
    length = 1
    for row in range(start + 1, stop):
        gap = int64(rows[row, sample_column] - rows[row - 1, sample_column]) - 1
        if gap:
            at = put_gamma(words, at, length)
            at = put_bits(words, at, ONE, 1)
            at = put_gamma(words, at, gap)
            length = 0
        length += 1
    return put_gamma(words, at, length) + 1  # The last bit is a zero, which is already there.


@step
def get_colours(
    words: Array, at: int, samples: int, first_sample: int, colours: Array, count: int
) -> tuple[int, int]:
    """Read what `put_colours` wrote, behind the `count` colours that are already there.

    Samples are numbered from `first_sample`. Returns the next position, and the new count.
    """
    end = 64 * (len(words) - SPARE_WORDS)
    sample_bits = bit_length(samples - 1)
    sample = int64(get_bits(words, at, sample_bits))
    at += sample_bits
    while True:
        length, at = get_gamma(words, at)
        if at > end or sample < 0 or not 0 < length <= min(samples - sample, len(colours) - count):
            return GARBLED, count
        for offset in range(length):
            colours[uint64(count + offset)] = first_sample + sample + offset
        count += length
        has_more = get_bits(words, at, 1)
        at += 1
        if not has_more:
            return at, count
        gap, at = get_gamma(words, at)
        sample += length + gap
