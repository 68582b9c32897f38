"""Sorted keys and their counts as blocks of bits. docs/format.md has the grammar."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ZERO, get_bits, get_gamma, put_bits, put_gamma
from dkmer.kernels.blocks import END_WORD, FIRST_HASH, SPARE_WORDS, Encoded, GarbledError
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.kmers import key_words

KMERS, LOW_BITS, COLUMNS = range(2, 5)
"""The further columns of the table of blocks, and how many it has in all."""

_BLOCK_KMERS = 1 << 14


def encode(rows: Array, k: int) -> Encoded:
    words = np.zeros(len(rows) * (rows.shape[1] + 2) + 4, uint64)
    blocks = np.zeros((len(rows) // _BLOCK_KMERS + 1, COLUMNS), int64)
    return Encoded.trimmed(blocks[: _encode(rows, k, words, blocks)], words)


def decode(encoded: Encoded, k: int) -> Array:
    rows = np.empty((encoded.blocks[:, KMERS].sum(), key_words(k) + 1), uint64)
    if not _decode(*encoded.padded(), k, rows):
        raise GarbledError
    return rows


@kernel
def _encode(rows: Array, k: int, words: Array, blocks: Array) -> int:
    unused, last, start, at, block = max(64 - 2 * k, 0), uint64(rows.shape[1] - 1), 0, 0, 0
    while start < len(rows):
        stop = min(start + _BLOCK_KMERS, len(rows))
        while stop < len(rows) and rows[stop, 0] >> 32 == rows[stop - 1, 0] >> 32:
            stop += 1
        previous = (rows[start, 0] >> 32 << 32) >> unused
        mean_gap = ((rows[stop - 1, 0] >> unused) - previous) // uint64(stop - start)
        low_bits = bit_length(mean_gap >> 1)
        for row in range(uint64(start), uint64(stop)):
            gap, previous = (rows[row, 0] >> unused) - previous, rows[row, 0] >> unused
            at = put_gamma(words, at, int64(gap >> low_bits) + 1)
            at = put_bits(words, at, gap & ~(~ZERO << low_bits), low_bits)
            at = put_bits(words, at, rows[row, 1], 2 * k - 64) if k > 32 else at
            at = put_gamma(words, at, int64(rows[row, last]))
        at = (at + 63) // 64 * 64
        blocks[block, FIRST_HASH], blocks[block, END_WORD] = rows[start, 0] >> 32, at // 64
        blocks[block, KMERS], blocks[block, LOW_BITS] = stop - start, low_bits
        start, block = stop, block + 1
    return block


@kernel
def _decode(blocks: Array, words: Array, k: int, rows: Array) -> bool:
    unused, last, start, at = max(64 - 2 * k, 0), uint64(rows.shape[1] - 1), 0, 0
    for block in range(len(blocks)):
        key = (uint64(blocks[block, FIRST_HASH]) << 32) >> unused
        low_bits, stop = blocks[block, LOW_BITS] & 63, start + blocks[block, KMERS]
        for row in range(uint64(start), uint64(stop)):
            high, at = get_gamma(words, at)
            key += (uint64(high - 1) << low_bits) | get_bits(words, at, low_bits)
            rows[row, 0], at = key << unused, at + low_bits
            if k > 32:
                rows[row, 1], at = get_bits(words, at, 2 * k - 64), at + 2 * k - 64
            count, at = get_gamma(words, at)
            rows[row, last] = count
            if at > 64 * (len(words) - SPARE_WORDS) or count < 1:
                return False
        start, at = stop, (at + 63) // 64 * 64
    return True
