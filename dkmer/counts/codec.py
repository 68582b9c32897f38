"""Sorted keys and their counts as blocks of bits. docs/format.md has the grammar.

A key is stored as its gap from the one before. A gap's low bits are written as they are, and the
rest in Elias's gamma code. Each block chooses the number of low bits from its mean gap.
"""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ONE, ZERO, get_bits, get_gamma, put_bits, put_gamma
from dkmer.kernels.blocks import END_WORD, FIRST_HASH, SPARE_WORDS, Encoded, GarbledError
from dkmer.kernels.intrinsics import bit_length, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import key_words

KMERS, LOW_BITS, COLUMNS = range(2, 5)
"""The further columns of the table of blocks, and how many it has in all."""

_BLOCK_KMERS = 1 << 14
_LAST_BIT = uint64(1 << 63)
_MEAN_GAMMA_BITS = 5  # The tops of a block's gaps average under 2, so their codes take under this.


def encode(rows: Array, k: int) -> Encoded:
    """Encode rows of a key and its count, which are in order of key."""
    blocks = np.zeros((len(rows) // _BLOCK_KMERS + 1, COLUMNS), int64)
    count_bits = 2 * int(rows[:, -1].max(initial=0)).bit_length()
    row_bits = 2 * k + _MEAN_GAMMA_BITS + count_bits
    words = np.zeros(len(rows) * row_bits // 64 + len(blocks) + 4, uint64)
    block_count = _encode(rows, k, words, blocks)
    return Encoded.trimmed(blocks[:block_count], words)


def decode(encoded: Encoded, k: int) -> Array:
    """The rows that `encode` was given. Raises GarbledError if it cannot have written these."""
    rows = np.empty((encoded.blocks[:, KMERS].sum(), key_words(k) + 1), uint64)
    blocks, words = encoded.padded()
    if not _decode(blocks, words, k, rows):
        raise GarbledError
    return rows


@kernel
def _encode(rows: Array, k: int, words: Array, blocks: Array) -> int:
    """Fill `words` and `blocks`. Returns the number of blocks."""
    unused_bits = max(64 - 2 * k, 0)  # A short key sits at the top of its word.
    count_column = uint64(rows.shape[1] - 1)
    start = 0
    at = 0
    block = 0
    while start < len(rows):
        stop = min(start + _BLOCK_KMERS, len(rows))
        while stop < len(rows) and rows[stop, 0] >> 32 == rows[stop - 1, 0] >> 32:
            stop += 1  # No hash may be in two blocks.
        first_hash = rows[start, 0] >> 32
        previous = (first_hash << 32) >> unused_bits
        mean_gap = ((rows[stop - 1, 0] >> unused_bits) - previous) // uint64(stop - start)
        low_bits = bit_length(mean_gap >> 1)
        for row in range(uint64(start), uint64(stop)):
            key = rows[row, 0] >> unused_bits
            gap = key - previous
            previous = key
            at = put_gamma(words, at, int64(gap >> low_bits) + 1)
            at = put_bits(words, at, gap & ~(~ZERO << low_bits), low_bits)
            if k > 32:
                at = put_bits(words, at, rows[row, 1], 2 * k - 64)
            at = put_gamma(words, at, int64(rows[row, count_column]))
        at = (at + 63) // 64 * 64
        blocks[block, FIRST_HASH] = first_hash
        blocks[block, END_WORD] = at // 64
        blocks[block, KMERS] = stop - start
        blocks[block, LOW_BITS] = low_bits
        start = stop
        block += 1
    return block


@step
def _decode_within(word: uint64, low_bits: int) -> tuple[uint64, int64, int]:
    """A short key's gap and count, and their bits. These hold only if that is fewer than 64.

    Most k-mers fit one word, which spares each field a wait for the memory.
    """
    gap_zeros = trailing_zeros(word | _LAST_BIT)
    low_start = 2 * gap_zeros + 1
    count_start = low_start + low_bits
    rest = word >> (count_start & 63)
    count_zeros = trailing_zeros(rest | _LAST_BIT)
    gap_top = _gamma_value(word, gap_zeros) - ONE
    gap = (gap_top << low_bits) | ((word >> (low_start & 63)) & ~(~ZERO << low_bits))
    return gap, int64(_gamma_value(rest, count_zeros)), count_start + 2 * count_zeros + 1


@step
def _gamma_value(word: uint64, zeros: int) -> uint64:
    return ((word >> zeros >> 1) & ~(~ZERO << zeros)) | (ONE << zeros)


@kernel
def _decode(blocks: Array, words: Array, k: int, rows: Array) -> bool:
    """Fill `rows`. Returns False if the bits run out or give an impossible count."""
    unused_bits = max(64 - 2 * k, 0)
    count_column = uint64(rows.shape[1] - 1)
    start = 0
    at = 0
    for block in range(len(blocks)):
        key = (uint64(blocks[block, FIRST_HASH]) << 32) >> unused_bits
        low_bits = blocks[block, LOW_BITS] & 63
        stop = start + blocks[block, KMERS]
        for row in range(uint64(start), uint64(stop)):
            gap, count, length = _decode_within(get_bits(words, at, 64), low_bits)
            if k <= 32 and length < 64:
                at += length
            else:
                gap_top, at = get_gamma(words, at)
                gap = (uint64(gap_top - 1) << low_bits) | get_bits(words, at, low_bits)
                at += low_bits
                if k > 32:
                    rows[row, 1] = get_bits(words, at, 2 * k - 64)
                    at += 2 * k - 64
                count, at = get_gamma(words, at)
            key += gap
            rows[row, 0] = key << unused_bits
            rows[row, count_column] = count
            if at > 64 * (len(words) - SPARE_WORDS) or count < 1:
                return False
        start = stop
        at = (at + 63) // 64 * 64
    return True
